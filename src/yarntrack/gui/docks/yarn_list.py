"""The Review step's two tables: the yarns, with their filters, and the scores of each slice."""

from __future__ import annotations

from typing import Any

import numpy as np
from magicgui.widgets import CheckBox, Container, FloatSpinBox
from qtpy.QtCore import Qt
from qtpy.QtWidgets import QTabWidget, QWidget

from yarntrack.fabric import FAMILIES
from yarntrack.gui.docks.widgets import TableView, choice, column, row
from yarntrack.gui.session import Session
from yarntrack.workflow.assessment import OFFCUT, Assessment
from yarntrack.yarns import Ints

ALL = "all"
YARN_COLUMNS = {
    "Yarn": "The yarn's id.",
    "Family": "An offcut is a yarn of which a side of the scan leaves less than half.",
    "Valid": "The share of its reference points that the track passes through.",
    "Sure": "The tracker's confidence, from 0 to 1, where it is least sure.",
    "Slice": "The slice where it first goes wrong or, failing that, is least sure.",
    "Length": "In slices along the yarn, or for a binder in voxels.",
    "✓": "Whether you have ticked it, as it runs now.",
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

    def __init__(self, session: Session, *reference: QWidget) -> None:
        super().__init__()
        self._session = session
        self.assessment: Assessment | None = None
        self.rows: Ints = np.empty(0, int)
        self._marked: frozenset[int] = frozenset()  # as the table last heard of them
        self.yarns = TableView(
            "Every yarn, worst first. Click on a row to go to where that yarn needs checking, or "
            "on a heading to sort. Ctrl+click chooses several.",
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
        self.addTab(column(*reference, self.slices, wide=self.slices), "Reference")
        self._kinds: list[str] = []
        self.family = choice("List the yarns of one family. A yarn that you add is of that family.")
        self.family.setMinimumContentsLength(len(OFFCUT) + 1)
        self.family.setStyleSheet("padding-top: 1px; padding-bottom: 1px")
        self.family.activated.connect(lambda _: self._on_filter())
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
        kinds = () if self.assessment is None else self.assessment.kinds
        # A yarn can be added to a family that has none yet.
        self._kinds = [k for k in (*FAMILIES, OFFCUT) if k in kinds or k in ("weft", "binder")]
        names = list(dict.fromkeys([ALL, *map(self._session.shown_as, self._kinds)]))
        if names != [self.family.itemText(at) for at in range(self.family.count())]:
            kept = self.family.currentText()
            self.family.clear()
            self.family.addItems(names)
            self.family.setCurrentIndex(max(self.family.findText(kept), 0))

    @property
    def kind(self) -> str | None:
        """The family that is listed, or the offcuts, or None for all."""
        shown = self.family.currentText()
        return next((kind for kind in self._kinds if self._session.shown_as(kind) == shown), None)

    def _on_filter(self) -> None:
        self._fill_yarns()
        self._session.changed.emit()

    def _fill_yarns(self) -> None:
        self._marked = frozenset()
        if (every := self.assessment) is None:
            self.rows = np.empty(0, int)
            self.yarns.fill()
            return
        self.rows = rows = every.matching(
            self.shorter.value or None,
            self.less_sure.value or None,
            self.unchecked.value,
            self.kind,
        )
        names = self._session.project.names
        self.yarns.fill(
            (every.yarn[rows], lambda yarn: names.get(yarn, str(yarn))),
            (every.kinds[rows], self._session.shown_as),
            (every.percent[rows], "{:.0f}%".format),
            (every.confidence[rows], "{:.2f}".format),
            (self._session.stage.number(np.rint(every.trouble[rows, 0]).astype(int)), str),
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
