"""Undo and redo, of every edit to any yarn or sweep."""

from __future__ import annotations

from dataclasses import dataclass, replace

from yarntrack.project.work import SETUP_FIELDS, Edit, Work, applied

KEPT_BYTES = 400e6  # of the yarns of earlier runs; the oldest edits are forgotten beyond this


@dataclass(frozen=True, eq=False)
class UndoStep:
    """The `work` on the other side of an edit. It shares with the present one what is the same."""

    label: str
    work: Work
    z: int | None  # the slice of `sweep` where it happened, so that undoing can show it
    sweep: int
    is_shared: bool  # it changed nothing that belongs to one sweep
    touches_results: bool
    size: int  # bytes of yarns that it replaced


class History:
    """The present work, and the steps that lead back and forth from it."""

    def __init__(self, work: Work) -> None:
        self.work = work
        self.past: list[UndoStep] = []
        self.future: list[UndoStep] = []

    def do(self, edit: Edit) -> None:
        old, self.work = self.work, applied(self.work, edit)
        gone = (
            set(old.curves or ()) - set(self.work.curves or ()) if "curves" in edit.changes else ()
        )
        size = sum(curve.path.nbytes + curve.confidence.nbytes for curve in gone)
        shared = SETUP_FIELDS.isdisjoint(edit.changes)
        self.past.append(
            UndoStep(edit.label, old, edit.z, old.sweep, shared, edit.touches_results, size)
        )
        self.future.clear()
        while len(self.past) > 1 and sum(step.size for step in self.past) > KEPT_BYTES:
            del self.past[0]

    def undo(self) -> UndoStep:
        return self._take(self.past.pop(), self.future)

    def redo(self) -> UndoStep:
        return self._take(self.future.pop(), self.past)

    def _take(self, step: UndoStep, record: list[UndoStep]) -> UndoStep:
        record.append(replace(step, work=self.work))
        # A change to one sweep's points is seen only on that sweep's slices.
        stays = step.is_shared and step.work.other is not None
        self.work = step.work.along(self.work.sweep if stays else step.sweep)
        return step
