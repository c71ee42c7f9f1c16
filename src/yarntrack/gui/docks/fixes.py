"""The Review step's tools for mending a yarn of any family."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from qtpy.QtWidgets import QAbstractButton

from yarntrack.errors import YarnTrackError
from yarntrack.fabric import FAMILIES, SWEEP_OF
from yarntrack.gui import tasks
from yarntrack.gui.canvas.mouse import Click
from yarntrack.gui.docks.step import Step
from yarntrack.gui.docks.widgets import Reason, choice, column, row
from yarntrack.gui.messages import notifying, tell
from yarntrack.project.edits import fixing
from yarntrack.yarns import Floats, Points

ADD, SWAP, EXTEND, JOIN = "Add", "Swap", "Extend", "Join"
MOVE = "Move to…"


class Fixes:
    """Some tools take a click on the canvas, and the step is `armed` until it comes.

    `listed` gives the family that the list is filtered to, if any.
    """

    def __init__(self, step: Step, listed: Callable[[], str | None]) -> None:
        self._step, self._session, self._listed = step, step.session, listed
        self._pending: list[Click] = []  # pins whose yarns are still being tracked
        add, free = step.action, (self.none_chosen, step.busy)
        here = (*free, self._absent)

        def arming(tool: str, tip: str, key: str, *blocked: Reason) -> QAbstractButton:
            return add(tool, f"Then click {tip}", lambda: step.arm(tool), key, *blocked)

        ends = [
            add(text, f"Cut off the chosen yarn {side} its ring.", self._ender(way), key, *here)
            for text, side, way, key in (("Begin", "before", -1, "B"), ("End", "after", 1, "E"))
        ]
        split = add(
            "Split", "Make two yarns of the chosen one, at its ring.", self._split, "S", *here
        )
        extend = arming(
            EXTEND, "where the chosen yarn goes on, beyond one of its ends.", "G", *free
        )
        join = arming(JOIN, "on the yarn that is more of the chosen one.", "J", *free)
        delete = add(
            "Delete", "Delete the chosen yarns.", self._delete, "Del", self.none_targeted, step.busy
        )
        tip = "on a yarn that has no track. It joins the family that the list is filtered to."
        new = arming(ADD, tip, "N", step.no_tracks, self._running)
        tip = "on another yarn: the two take over each other's paths from there on."
        swap = arming(SWAP, tip, "X", *here)
        self.family = choice("Move the chosen yarns to another family.", MOVE, *FAMILIES)
        self.family.activated.connect(self._move)
        self.widget = column(row(*ends, extend, split, join), row(new, delete, swap, self.family))

    def refresh(self) -> None:
        self.family.setEnabled(not (self.none_targeted() or self._step.busy()))

    def none_chosen(self) -> str | None:
        chosen = self._session.chosen_curve is not None
        return None if chosen else "Choose a yarn first, on the image or in the table."

    def none_targeted(self) -> str | None:
        return (
            None if self._session.targets else "Choose yarns first, on the image or in the table."
        )

    def spot(self, z: int) -> Points:
        """The chosen yarn's point on this slice: of several, the nearest to where it was chosen."""
        session, here = self._session, self._step.handles(z)
        own = here[here.yarn == session.chosen]
        if len(own) < 2:
            return own
        near = np.append(z, session.stage.in_view[1] if session.spot is None else session.spot)
        return own[np.linalg.norm(own.position - near, axis=1).argsort()[:1]]

    def _place(self, position: Floats) -> Floats:
        return self._session.stage.orientation.to_scan(np.asarray(position, float))

    def _at_spot(self) -> tuple[int, Floats]:
        spot = self.spot(self._session.stage.z)
        return int(spot.yarn[0]), self._place(spot.position[0])

    def _absent(self) -> str | None:
        here = len(self.spot(self._session.stage.z))
        return None if here else "The chosen yarn is not on this slice."

    def _running(self) -> str | None:
        job = self._session.jobs.current
        return None if job is None or job.is_edit else self._step.busy()

    def _new_family(self) -> str:
        listed = self._listed()
        return listed if listed in SWEEP_OF and listed else FAMILIES[self._session.work.sweep]

    def prompt(self) -> str | None:
        what = {
            ADD: f"on the {self._session.shown_as(self._new_family())} yarn to add",
            SWAP: "on the yarn to swap with",
            EXTEND: "where the yarn goes on",
            JOIN: "on the yarn to join it to",
        }.get(tool := self._step.armed or "")
        return what and f"<b>Click {what}</b>, or press {tool} again to leave it."

    def pending(self, z: int) -> Floats:
        if self._session.jobs.current is None:
            self._pending.clear()
        return np.reshape([click.centre for click in self._pending if click.z == z], (-1, 2))

    def click(self, click: Click) -> None:
        session, armed, chosen = self._session, self._step.armed, self._session.chosen
        hit = None if click.hit is None else int(click.hit.yarn[0])
        if armed == ADD:
            self._follow(click, None)
        elif armed in (SWAP, JOIN) and chosen is not None:
            if click.hit is None or hit is None or hit == chosen:
                raise YarnTrackError(
                    f"That is no other yarn's centre: click on one to {armed.lower()} with."
                )
            _refuse(self._step.busy())
            self._step.armed, place = None, self._place(click.hit.position[0])
            if armed == SWAP:
                session.do(fixing.swap(session.work, chosen, hit, place))
            else:
                session.do(fixing.join(session.work, chosen, hit))
        elif armed == EXTEND or click.shift:
            _refuse(self.none_chosen())
            self._follow(click, chosen, extend=armed == EXTEND)
        else:
            session.choose(hit, click.centre)

    def drop(self, hit: Points, click: Click) -> None:
        self._follow(click, int(hit.yarn[0]))

    def _follow(self, click: Click, yarn: int | None, extend: bool = False) -> None:
        _refuse(self._running())
        self._step.armed, here = None, self._step.handles(click.z)
        # A yarn that lies in the slice may have its centre a little off it, and stays there.
        own = here.position[here.yarn == yarn]
        z = (
            own[np.linalg.norm(own[:, 1:] - click.centre, axis=1).argmin(), 0]
            if len(own)
            else click.z
        )
        self._pending.append(click)
        self._session.spot = click.centre
        place = self._place(np.append(z, click.centre))
        tasks.pin(self._session, yarn, place, self._new_family(), extend)

    def pins(self, z: int) -> Points:
        """The pins that show on this slice, in the stack."""
        work, here = self._session.work, self._step.handles(z)
        pins = work.pins.to_stack(work.orientation)
        lying = np.isin(pins.yarn, here.yarn[here.position[:, 0] != z])
        reach = np.where(lying, np.abs(here.position[:, 0] - z).max(initial=0), 0) + 0.5
        return pins[np.abs(pins.position[:, 0] - z) <= reach]

    def unpin(self, hit: Points) -> None:
        session, pins = self._session, self.pins(self._session.stage.z)
        own = pins[pins.yarn == hit.yarn[0]]
        apart = np.linalg.norm(own.centres - hit.centres, axis=1)
        if len(own) and (
            hit.yarn[0] in (session.work.tracks or ()) or apart.min() < 2 * session.stage.diameter
        ):
            _refuse(self._step.busy())
            place = self._place(own.position[apart.argmin()])
            session.do(fixing.unpin(session.work, int(hit.yarn[0]), place))

    def _ender(self, direction: int) -> Callable[[], None]:
        session = self._session
        return lambda: session.do(fixing.end(session.work, *self._at_spot(), direction))

    def _split(self) -> None:
        session = self._session
        session.do(edit := fixing.split(session.work, *self._at_spot()))
        tell(f"From its ring on, this is now yarn {max(edit.patch)}.")

    def _move(self, index: int) -> None:
        session = self._session
        self.family.setCurrentIndex(0)
        with notifying():
            _refuse(self.none_targeted() or self._step.busy())
            if index:
                session.do(fixing.move(session.work, session.targets, FAMILIES[index - 1]))

    def _delete(self) -> None:
        session, yarns = self._session, self._session.targets
        session.do(fixing.delete(session.work, *sorted(yarns)))
        if len(yarns) > 1:
            tell(f"{len(yarns):,} yarns are deleted. Undo brings them back.")


def _refuse(reason: str | None) -> None:
    if reason:
        raise YarnTrackError(reason)
