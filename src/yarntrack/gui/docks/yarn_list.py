"""The Review step's two tables: the yarns, with their filters, and the scores of each slice."""

from __future__ import annotations

from typing import Any

import numpy as np
from magicgui.widgets import CheckBox, Container, FloatSpinBox
from qtpy.QtCore import Qt
from qtpy.QtWidgets import QAbstractButton, QTabWidget

from yarntrack.errors import YarnTrackError
from yarntrack.fabric import FAMILIES
from yarntrack.gui.docks.widgets import TableView, choice, column, row
from yarntrack.gui.messages import notifying
from yarntrack.gui.session import Session
from yarntrack.workflow.assessment import Assessment
from yarntrack.yarns import Ints

BOTH = "both biases"
YARN_COLUMNS = {
    "Yarn": "The track's id.",
    "Valid": "The share of its reference points that the track passes through.",
    "Sure": "The tracker's confidence, from 0 to 1, where it is least sure.",
    "Check at": "The slice where it first goes wrong or, failing that, is least sure.",
    "Length": "In slices.",
    "Checked": "Whether you have ticked it, as it runs now.",
}
SLICE_COLUMNS = {
    "Slice": "A slice with reference points.",
    "TP": "Reference points that a track passes through.",
    "FP": "Tracks with no reference point. They are counted on complete slices only.",
    "FN": "Reference points that no track passes through.",
    "F1": "2 TP / (2 TP + FP + FN).",
    "Complete": "Whether every yarn is marked on this slice.",
}


class YarnList(QTabWidget):
    """`rows` are those of the assessment that pass the filters, in the order of the table's."""

    def __init__(self, session: Session, complete: QAbstractButton) -> None:
        super().__init__()
        self._session = session
        self.assessment: Assessment | None = None
        self.rows: Ints = np.empty(0, int)
        self._marked: frozenset[int] = frozenset()  # as the table last heard of them
        self.yarns = TableView(
            "Worst first. Click on a row to go to where that yarn needs checking, or on a heading "
            "to sort. Ctrl+click chooses several.",
            YARN_COLUMNS,
        )
        self.slices = TableView("Click on a row to go to that slice.", SLICE_COLUMNS)
        self.shorter = FloatSpinBox(max=10**6, step=10, tooltip="List only tracks of fewer slices.")
        self.less_sure = FloatSpinBox(max=1, step=0.1, tooltip="List only less confident tracks.")
        self.unchecked = CheckBox(text="Unchecked", tooltip="Leave out the yarns that you ticked.")
        for box, title in ((self.shorter, "length"), (self.less_sure, "sure")):
            box.native.setPrefix(f"{title} < ")
            box.native.setSpecialValueText(f"{title}: any")
            box.native.setStyleSheet("QAbstractSpinBox { padding: 1px 0px; }")
            box.native.setKeyboardTracking(False)
            box.native.setStepType(box.native.StepType.DefaultStepType)
        self.shorter.native.setDecimals(0)
        fields: list[Any] = [self.shorter, self.less_sure, self.unchecked]
        self.filters = Container(widgets=fields, layout="horizontal", labels=False)
        self.filters.margins = (0, 0, 0, 0)
        self.filters.changed.connect(self._on_filter)
        self.addTab(column(self.filters.native, self.yarns, wide=self.yarns), "Yarns")
        self.addTab(column(complete, self.slices, wide=self.slices), "Slices")
        self.family = choice(
            "List the yarns of one family. The warp and the weft are corrected one at a time, so "
            "choosing the other opens its project. Binders cannot be edited."
        )
        self.family.setMinimumContentsLength(len(BOTH))
        self.family.setStyleSheet("padding-top: 1px; padding-bottom: 1px")
        self.family.activated.connect(self._on_family)
        self.setCornerWidget(row("Family", self.family), Qt.Corner.TopRightCorner)
        self.setStyleSheet("QTabBar::tab { padding: 2px 10px; }")

    @property
    def listed(self) -> Ints:
        """The ids of the yarns that pass the filters."""
        return np.empty(0, int) if self.assessment is None else self.assessment.yarn[self.rows]

    def show_assessment(self, assessment: Assessment | None) -> None:
        new, self.assessment = assessment is not self.assessment, assessment
        self._list_families()
        if new:
            self._fill_yarns()
            self._fill_slices()
        if (targets := self._session.targets) != self._marked:
            self._marked = targets
            self.yarns.select(np.flatnonzero(np.isin(self.listed, list(targets))))

    def _list_families(self) -> None:
        others, box = self._session.others, self.family
        biases = [] if self.assessment is None else np.unique(self.assessment.family).tolist()
        names = ["weft" if others.in_weft else "warp"]
        if any(biases) and not others.in_weft:
            names = [BOTH if all(biases) else "all", *(FAMILIES[index] for index in biases)]
        names += [others.crossing_name] * (others.folder is not None)
        if names != [box.itemText(at) for at in range(box.count())]:
            kept = box.currentText() if box.currentIndex() > 0 else ""
            box.clear()
            box.addItems(names)
            box.setCurrentIndex(max(box.findText(kept), 0))

    def _on_family(self, index: int) -> None:
        session = self._session
        if session.others.folder is None or index < self.family.count() - 1:
            self._on_filter()
            return
        self.family.setCurrentIndex(0)
        self._on_filter()
        with notifying():
            if (job := session.jobs.current) is not None and not job.is_edit:
                raise YarnTrackError(f"{job.title}: wait for it, or press Stop.")
            session.open_crossing()

    def _on_filter(self) -> None:
        self._fill_yarns()
        self._session.changed.emit()

    def _fill_yarns(self) -> None:
        self._marked = frozenset()
        if (every := self.assessment) is None:
            self.rows = np.empty(0, int)
            self.yarns.fill()
            return
        family = FAMILIES.index(self.family.currentText()) if self.family.currentIndex() else None
        self.rows = rows = every.matching(
            self.shorter.value or None, self.less_sure.value or None, self.unchecked.value, family
        )
        names = self._session.project.names
        self.yarns.fill(
            (every.yarn[rows], lambda yarn: names.get(yarn, str(yarn))),
            (every.percent[rows], "{:.0f}%".format),
            (every.confidence[rows], "{:.2f}".format),
            (self._session.stage.number(every.trouble[rows]), str),
            (every.length[rows], str),
            (every.checked[rows], _tick),
        )

    def _fill_slices(self) -> None:
        if self.assessment is None:
            self.slices.fill()
            return
        evaluation = self.assessment.evaluation
        matches = evaluation.matches.values()
        counts = np.array([(m.counts.tp, m.counts.fp, m.counts.fn) for m in matches], float)
        self.slices.fill(
            (self._session.stage.number(evaluation.slices), str),
            *((each, "{:.0f}".format) for each in counts.reshape(-1, 3).T),
            ([match.counts.f1 for match in matches], "{:.3f}".format),
            ([match.complete for match in matches], _tick),
        )


def _tick(done: bool) -> str:
    return "✓" if done else ""
