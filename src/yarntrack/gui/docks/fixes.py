"""The Review step's tools for mending tracks."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from yarntrack.errors import YarnTrackError
from yarntrack.gui import tasks
from yarntrack.gui.canvas.mouse import Click
from yarntrack.gui.docks.step import Step
from yarntrack.gui.docks.widgets import row
from yarntrack.project.edits import fixing
from yarntrack.yarns import Floats, Points

ADD, SWAP = "add", "swap"


class Fixes:
    """Adding and swapping take a second click on the canvas, and are `armed` until it comes."""

    def __init__(self, step: Step) -> None:
        self._step, self._session = step, step.session
        self._armed: str | None = None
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
            "Delete", "Delete the chosen yarn.", self._delete, "Del", self.none_chosen, step.busy
        )
        new = add(
            "Add",
            "Then click on a yarn that has no track: it is followed in both directions.",
            lambda: self._arm(ADD),
            "N",
            step.no_tracks,
            self._running,
        )
        swap = add(
            "Swap",
            "Then click on another yarn: the two take over each other's paths from this slice on.",
            lambda: self._arm(SWAP),
            "X",
            *here,
        )
        self.widget = row("Yarn", *ends, delete, new, swap)

    def none_chosen(self) -> str | None:
        tracks, yarn = self._session.work.tracks, self._session.chosen
        chosen = tracks is not None and yarn is not None and yarn in tracks
        return None if chosen else "Choose a yarn first, on the image or in the table."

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
        }.get(self._armed or "")

    def _arm(self, tool: str) -> None:
        self._armed = None if self._armed == tool else tool
        self._session.changed.emit()

    def disarm(self) -> None:
        self._armed = None

    def pending(self, z: int) -> Floats:
        if self._session.jobs.current is None:
            self._pending.clear()
        return np.reshape([click.centre for click in self._pending if click.z == z], (-1, 2))

    def click(self, click: Click) -> None:
        session, armed = self._session, self._armed
        hit = None if click.hit is None else int(click.hit.yarn[0])
        if armed == ADD:
            self.pin(None, click)
        elif armed == SWAP and session.chosen is not None:
            if hit is None or hit == session.chosen:
                raise YarnTrackError("That is no other yarn's centre: click on one to swap with.")
            _refuse(self._step.busy())
            self.disarm()
            session.do(fixing.swap(session.work, session.chosen, hit, click.z))
        elif click.shift:
            _refuse(self.none_chosen())
            self.pin(session.chosen, click)
        else:
            session.choose(hit)

    def pin(self, yarn: int | None, click: Click) -> None:
        _refuse(self._running())
        self.disarm()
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
        if self._session.chosen is not None:
            self._session.do(fixing.delete(self._session.work, self._session.chosen))


def _refuse(reason: str | None) -> None:
    if reason:
        raise YarnTrackError(reason)
