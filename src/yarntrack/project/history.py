"""Undo and redo."""

from __future__ import annotations

from yarntrack.project.work import Edit, Work, applied

KEPT_BYTES = 400e6  # of the tracks of earlier runs; the oldest edits are forgotten beyond this


class History:
    """The present work, and the edits that lead back and forth from it."""

    def __init__(self, work: Work) -> None:
        self.work = work
        self.past: list[Edit] = []
        self.future: list[Edit] = []

    def do(self, edit: Edit) -> None:
        self._apply(edit, self.past)
        self.future.clear()
        while len(self.past) > 1 and sum(edit.size for edit in self.past) > KEPT_BYTES:
            del self.past[0]

    def undo(self) -> Edit:
        return self._apply(self.past.pop(), self.future)

    def redo(self) -> Edit:
        return self._apply(self.future.pop(), self.past)

    def _apply(self, edit: Edit, record: list[Edit]) -> Edit:
        self.work, inverse = applied(self.work, edit)
        record.append(inverse)
        return edit
