"""The Review step's tools for mending tracks."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from yarntrack.errors import YarnTrackError
from yarntrack.gui import tasks
from yarntrack.gui.canvas.mouse import Click
from yarntrack.gui.docks.step import Step
from yarntrack.gui.docks.widgets import row
from yarntrack.gui.messages import tell
from yarntrack.project.edits import fixing
from yarntrack.yarns import Floats, Points

ADD, SWAP = "add", "swap"


class Fixes:
    """Adding and swapping take a click on the canvas, and the step is `armed` until it comes."""

    def __init__(self, step: Step) -> None:
        self._step, self._session = step, step.session
        self._pending: list[Click] = []  # pins whose yarns are still being tracked
        add, here = step.action, (self.none_chosen, step.busy, self._absent)
        ends = [
            add(text, f"Cut off the chosen yarn {side} this slice.", self._ender(way), key, *here)
            for text, side, way, key in (
                ("Begin", "before", -1, "B"),
                ("End", "after", 1, "E"),
            )
        ]
        delete = add(
            "Delete", "Delete the chosen yarns.", self._delete, "Del", self.none_targeted, step.busy
        )
        new = add(
            "Add",
            "Then click on a yarn that has no track: it is followed in both directions.",
            lambda: step.arm(ADD),
            "N",
            step.no_tracks,
            self._running,
        )
        swap = add(
            "Swap",
            "Then click on another yarn: the two take over each other's paths from this slice on.",
            lambda: step.arm(SWAP),
            "X",
            *here,
        )
        self.widget = row("Yarn", *ends, delete, new, swap)

    def none_chosen(self) -> str | None:
        tracks, yarn = self._session.work.tracks, self._session.chosen
        chosen = tracks is not None and yarn is not None and yarn in tracks
        return None if chosen else "Choose a yarn first, on the image or in the table."

    def none_targeted(self) -> str | None:
        return (
            None if self._session.targets else "Choose yarns first, on the image or in the table."
        )

    def _absent(self) -> str | None:
        here = self._session.chosen in self._step.handles(self._session.stage.z).yarn
        return None if here else "The chosen yarn is not on this slice."

    def _running(self) -> str | None:
        job = self._session.jobs.current
        return None if job is None or job.is_edit else self._step.busy()

    def prompt(self) -> str | None:
        return {
            ADD: "<b>Click on the yarn to add</b>, or press Add again to leave it.",
            SWAP: "<b>Click on the yarn to swap with</b>, or press Swap again to leave it.",
        }.get(self._step.armed or "")

    def pending(self, z: int) -> Floats:
        if self._session.jobs.current is None:
            self._pending.clear()
        return np.reshape([click.centre for click in self._pending if click.z == z], (-1, 2))

    def click(self, click: Click) -> None:
        session, armed = self._session, self._step.armed
        hit = None if click.hit is None else int(click.hit.yarn[0])
        if armed == ADD:
            self.pin(None, click)
        elif armed == SWAP and session.chosen is not None:
            if hit is None or hit == session.chosen:
                raise YarnTrackError("That is no other yarn's centre: click on one to swap with.")
            _refuse(self._step.busy())
            self._step.armed = None
            session.do(fixing.swap(session.work, session.chosen, hit, click.z))
        elif click.shift:
            _refuse(self.none_chosen())
            self.pin(session.chosen, click)
        else:
            session.choose(hit)

    def pin(self, yarn: int | None, click: Click) -> None:
        _refuse(self._running())
        self._step.armed = None
        self._pending.append(click)
        tasks.pin(self._session, yarn, click.z, click.centre)

    def unpin(self, hit: Points) -> None:
        pins = self._session.work.pins.on_slice(int(hit.slices[0]))
        if hit.yarn[0] in pins.yarn:
            _refuse(self._step.busy())
            self._session.do(fixing.unpin(self._session.work, pins[pins.yarn == hit.yarn[0]]))

    def _ender(self, direction: int) -> Callable[[], None]:
        def end() -> None:
            session = self._session
            if session.chosen is not None:
                session.do(fixing.end(session.work, session.chosen, session.stage.z, direction))

        return end

    def _delete(self) -> None:
        session, yarns = self._session, self._session.targets
        session.do(fixing.delete(session.work, *sorted(yarns)))
        if len(yarns) > 1:
            tell(f"{len(yarns):,} yarns are deleted. Undo brings them back.")


def _refuse(reason: str | None) -> None:
    if reason:
        raise YarnTrackError(reason)
