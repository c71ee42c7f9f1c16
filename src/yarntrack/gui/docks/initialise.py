"""Initialise: all the centres of one slice, to start from or to be scored against."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
from qtpy.QtCore import Qt
from qtpy.QtWidgets import QLabel, QSlider

from yarntrack.evaluation import lattice_checks
from yarntrack.gui import tasks
from yarntrack.gui.canvas import marks
from yarntrack.gui.canvas.marks import Marks, Style
from yarntrack.gui.canvas.mouse import Click
from yarntrack.gui.docks.step import DONE, STALE, TO_DO, Step, warning
from yarntrack.gui.docks.widgets import count, note, row, tipped
from yarntrack.gui.messages import notifying
from yarntrack.gui.session import Session
from yarntrack.project.corrections import nearest, standing
from yarntrack.project.edits import centres
from yarntrack.project.work import Work
from yarntrack.yarns import NO_ID, Floats, Points

if TYPE_CHECKING:
    from yarntrack.model import Model


def _flagged(work: Work, z: int) -> tuple[int, Floats, Floats]:
    """A slice's likely misses and doubles."""
    shown = Points.joined(*centres.on_slice(work, z)).centres
    return z, centres.likely_misses(work, z, shown), lattice_checks.doubles(shown, work.metric)


def _threshold(work: Work) -> float:
    return work.threshold if work.settings.threshold is None else work.settings.threshold


class Initialise(Step):
    title = "Initialise"
    purpose = "Mark every yarn on one slice: tracking starts from these centres."
    mouse_help = "<b>Click</b> add · <b>drag</b> move · <b>right-click</b> delete or dismiss ·"

    def __init__(self, session: Session) -> None:
        super().__init__(session)
        self._chosen: Points | None = None
        self._visited: Floats | None = None  # the flag last zoomed in on
        self.threshold = tipped(
            QSlider(Qt.Orientation.Horizontal),
            "How much like a yarn a spot must look. Lower finds more yarns, and more false ones.",
        )
        self.threshold.setRange(round(100 * tasks.FAINTEST), 120)
        self.threshold.setTracking(False)
        self.threshold.sliderMoved.connect(lambda _: session.moved.emit())
        self.threshold.valueChanged.connect(self._on_threshold)
        self.level, self.flags = QLabel(), note()
        self.level.setFixedWidth(36)
        add, free = self.action, (self.busy, self.off_slice)
        detect = add(
            "Detect",
            "Find the yarns on this slice. The centres that you added or deleted stay so.",
            self._detect,
            "R",
            *free,
            self._checked_already,
        )
        self.heatmap = add(
            "Heatmap",
            "Show how much each spot looks like the middle of a yarn.",
            session.changed.emit,
            "H",
            self._no_model,
            checkbox=True,
        )
        steps = [
            add(text, "Zoom in on a likely miss or double.", run, key, self._no_flags)
            for text, run, key in (
                ("Previous flag", lambda: self._visit(-1), "A"),
                ("Next flag", lambda: self._visit(1), "D"),
            )
        ]
        delete = add("Delete", "Delete the circled centre.", self._delete, "Del", self._none_chosen)
        start = add(
            "Start from this slice",
            "Track from this slice's centres instead.",
            lambda: session.do(centres.move_start(session.work, session.stage.z)),
            None,
            *free,
            self._not_a_new_start,
        )
        back = add(
            "Go to the start slice", "Show the start centres.", self.enter, "G", self._no_start
        )
        self.complete = add(
            "Complete reference slice",
            "Tick when every yarn here has exactly one centre. Tracks are then scored against "
            "these centres, and any other track on this slice counts as false.",
            self._mark_complete,
            "K",
            self.off_slice,
            self._no_centres,
            checkbox=True,
        )
        self.lay_out(
            row(detect, self.heatmap),
            row("Threshold", self.threshold, self.level, wide=self.threshold),
            self.flags,
            row(*steps, delete),
            self.complete,
            row(start, back),
            self.next_button("Track"),
        )

    def state(self) -> str:
        work = self.session.work
        return TO_DO if work.start_slice is None else STALE if "detected" in work.stale else DONE

    def enter(self) -> None:
        work = self.session.work
        if work.start_slice is not None or work.model is not None:
            self.session.stage.go_to(work.origin)

    def describe(self) -> str:
        work, stage = self.session.work, self.session.stage
        z, sliding = stage.z, self.threshold.isSliderDown()
        self.complete.setChecked(z in work.complete_slices)
        reason = self._no_model() or self.off_slice() or self._checked_already()
        self.threshold.setEnabled(reason is None)
        self.level.setToolTip(reason or "")
        if work.model is not None and not sliding and not self.busy():
            self.threshold.blockSignals(True)
            self.threshold.setValue(round(100 * _threshold(work)))
            self.threshold.blockSignals(False)
        self.level.setText(f"{self.threshold.sliderPosition() / 100:.2f}" if work.model else "")
        misses, doubles = self._flags()
        self.flags.setText(f"Flagged: {len(misses)} likely missed, {len(doubles)} double.")
        if not stage.inside:
            return "Go to a slice across the yarns."
        placed, found = self._centres(z)
        here = f"{count(len(placed) + len(found), 'centre')}, {len(placed)} of them yours"
        if work.start_slice is None:
            return "Go to a slice on which the yarns are clear, and press Detect."
        if z == work.start_slice:
            outdated = warning("They are out of date: detect again.")
            advice = outdated if self.state() == STALE else "Check the flags, then track."
            return f"<b>Start slice {stage.number(z)}</b>: {here}. {advice}"
        start = f"Tracking starts from slice {stage.number(work.start_slice)}."
        if z in work.complete_slices:
            return f"<b>Reference slice {stage.number(z)}</b>: {here}. {start}"
        return f"{start} Here: {here}. For a reference slice: detect, correct, tick it complete."

    def _candidates(self, z: int, model: Model) -> Points | None:
        session = self.session
        return session.derived(tasks.candidates, session.project, z, model)

    def _centres(self, z: int) -> tuple[Points, Points]:
        """The centres to show: while the slider is held, those that its threshold would give."""
        work = self.session.work
        placed, found = centres.on_slice(work, z)
        if work.model is not None and (len(found) or self.threshold.isSliderDown()):
            every = self._candidates(z, work.model)  # asked for early, to be there when wanted
            if every is not None and self.threshold.isSliderDown():
                found = every[every.extra["score"] >= self.threshold.sliderPosition() / 100]
                found = found[standing(found, placed, work.rejected, work.metric)]
        return placed, found

    def _flags(self) -> tuple[Floats, Floats]:
        work, z, nothing = self.session.work, self.session.stage.z, np.empty((0, 2))
        if work.model is None or not self._is_dense(z):
            return nothing, nothing
        flagged = self.session.derived(_flagged, work, z, or_last=True)
        return flagged[1:] if flagged and flagged[0] == z else (nothing, nothing)

    def _is_dense(self, z: int) -> bool:
        """Holes among a few sparse reference points mean nothing."""
        work = self.session.work
        return z == work.start_slice or z in work.complete_slices or z in work.candidates.slices

    def legend(self) -> list[Style]:
        return [marks.DETECTED, marks.PLACED, marks.LIKELY_MISS, marks.DOUBLE]

    def marks(self, z: int) -> list[Marks]:
        placed, found = self._centres(z)
        misses, doubles = self._flags()
        return [
            Marks(marks.DETECTED, found.centres, found.yarn),
            Marks(marks.PLACED, placed.centres, placed.yarn),
            Marks(marks.LIKELY_MISS, misses),
            Marks(marks.DOUBLE, doubles),
            Marks(marks.CHOSEN, self._circled().centres),
        ]

    def heat(self, z: int) -> Any:
        session, model = self.session, self.session.work.model
        if model is None or not self.heatmap.isChecked():
            return None
        return session.derived(tasks.heat, session.project, z, model)

    def handles(self, z: int) -> Points:
        return Points.joined(self._shown(z), self._misses(z))

    def _shown(self, z: int) -> Points:
        return Points.joined(*centres.on_slice(self.session.work, z))

    def _misses(self, z: int) -> Points:
        misses = self._flags()[0]
        return Points.on_one_slice(z, misses, [NO_ID] * len(misses))

    def _is_miss(self, hit: Points | None) -> bool:
        return hit is not None and bool((self._flags()[0] == hit.centres).all(axis=1).any())

    def click(self, click: Click) -> None:
        self._chosen = None if click.shift or self._is_miss(click.hit) else click.hit
        if self._chosen is None:
            self.session.do(centres.change(self.session.work, click.z, None, click.centre))
        else:
            self.session.changed.emit()

    def drop(self, hit: Points, click: Click) -> None:
        gone = None if self._is_miss(hit) else hit
        self.session.do(centres.change(self.session.work, click.z, gone, click.centre))

    def remove(self, hit: Points) -> None:
        work, z = self.session.work, int(hit.slices[0])
        dismissed = self._is_miss(hit)
        self.session.do(
            centres.dismiss(work, hit) if dismissed else centres.change(work, z, hit, None)
        )

    def _circled(self) -> Points:
        if self._chosen is None:
            return Points()
        here = self._shown(self.session.stage.z)
        return here[nearest(here, self._chosen, np.eye(2), 1e-6) >= 0][:1]

    def _delete(self) -> None:
        self.remove(self._circled())

    def _detect(self) -> None:
        tasks.fit_if_needed(self.session)
        tasks.detect(self.session, self.session.stage.z)

    def _on_threshold(self, value: int) -> None:
        with notifying():
            self.session.document.check_writable()
            tasks.detect(self.session, self.session.stage.z, value / 100)

    def _visit(self, by: int) -> None:
        """Go through the flags from left to right, also when the last one has since been mended."""
        places = sorted(map(tuple, np.concatenate(self._flags())[:, ::-1].round(1)))[::by]
        last = None if self._visited is None else tuple(self._visited[::-1])
        later = [at for at in places if last is None or (at > last if by > 0 else at < last)]
        self._visited = np.array((later or places)[0][::-1])
        self.session.stage.go_to(self.session.stage.z, self._visited, close_up=True)

    def _mark_complete(self) -> None:
        work, z = self.session.work, self.session.stage.z
        self.session.do(centres.mark_complete(work, z, z not in work.complete_slices))

    def _no_model(self) -> str | None:
        return "Press Detect first." if self.session.work.model is None else None

    def _no_flags(self) -> str | None:
        return None if sum(map(len, self._flags())) else "Nothing is flagged on this slice."

    def _none_chosen(self) -> str | None:
        return None if len(self._circled()) else "Click on a centre first."

    def _no_start(self) -> str | None:
        return "There are no start centres yet." if self.state() == TO_DO else None

    def _no_centres(self) -> str | None:
        z = self.session.stage.z
        some = len(self._shown(z)) or z in self.session.work.complete_slices
        return None if some else "Detect or click the centres of this slice first."

    def _checked_already(self) -> str | None:
        work, z = self.session.work, self.session.stage.z
        done = z in work.complete_slices and not centres.is_start(work, z)
        return "This slice is ticked as complete: untick it first." if done else None

    def _not_a_new_start(self) -> str | None:
        if self.session.stage.z == self.session.work.start_slice:
            return "This is the start slice."
        return self._no_centres()
