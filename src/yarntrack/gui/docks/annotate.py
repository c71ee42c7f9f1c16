"""Annotate: a few yarns on a few slices, at one click a point, from which the model is learnt."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
from qtpy.QtWidgets import QSpinBox

from yarntrack.fabric import FAMILIES
from yarntrack.gui import dialogs, figures, tasks
from yarntrack.gui.canvas import marks
from yarntrack.gui.canvas.marks import Marks, Style
from yarntrack.gui.canvas.mouse import BOX, Click
from yarntrack.gui.docks.step import DONE, STALE, TO_DO, Step, warning
from yarntrack.gui.docks.widgets import choice, count, note, row, tipped
from yarntrack.gui.importing import offer_drawn, offer_file, tell_size
from yarntrack.gui.session import Session
from yarntrack.project.edits import annotating
from yarntrack.project.work import Edit
from yarntrack.yarns import NO_ID, Floats, Points, Tracks

if TYPE_CHECKING:
    from matplotlib.figure import Figure

FOLLOW, FILL = "follow one yarn", "fill one slice"
TO_WEFT, TO_WARP = "To the weft", "To the warp"
TRAIL = np.array([0.25, 0.5, 0.75])[:, None, None]


class Annotate(Step):
    title = "Annotate"
    purpose = "Click on a few yarns, so that the tracker learns what they look like."
    mouse_help = (
        "<b>Click</b> place · <b>Shift+click</b> new yarn · <b>drag</b> move · "
        "<b>right-click</b> delete ·"
    )

    def __init__(self, session: Session) -> None:
        super().__init__(session)
        self.yarn: int | None = None  # the one being followed, or last clicked
        self.habit = choice(
            "Follow one yarn: each click jumps on by the stride. Fill one slice: click on many "
            "yarns here; a click beside a ghost continues that yarn.",
            FOLLOW,
            FILL,
        )
        self.habit.activated.connect(lambda _: self._follow(None))
        self.stride = tipped(QSpinBox(), "How many slices lie between two annotated ones.")
        self.stride.setRange(1, 9999)
        self.stride.setValue(annotating.STRIDE)
        self.stride.setSuffix(" slices")
        self.stride.setStyleSheet("min-width: 100px")
        self.enough = note(lines=3)
        add = self.action
        self.snap = add(
            "Snap to the nearest centre",
            "Move each click to the middle of the yarn under it. This fits a first model.",
            self._on_helper,
            "S",
            checkbox=True,
        )
        switch = add("Switch", "Switch between following and filling.", self._switch, "F")
        new = add("New yarn", "Leave this yarn and go back to where it began.", self._new, "N")
        back = add("Back", "Go back by the stride.", lambda: self._jump(-1), "A")
        on = add("Forward", "Go on by the stride.", lambda: self._jump(1), "D")
        delete = add(
            "Delete", "Delete the circled point.", self._delete, "Del", self._no_chosen_point
        )
        carry = add(
            "Carry to the next slice",
            "Propose where each yarn annotated here is one stride further on.",
            self._carry,
            "C",
            self.busy,
            self._nothing_to_carry,
        )
        accept = add(
            "Accept",
            "Make the proposals on this slice yours. Drag or right-click any wrong ones first.",
            lambda: session.do(annotating.accept(session.work, session.stage.z)),
            "Y",
            self._no_proposals,
        )
        load = add("Import…", "Read points from a table, ImageJ ROIs or labels.", self._import)
        drawn = add(
            "From a layer",
            "Take what you drew in a Points, Shapes or Labels layer: the selected one, or the top. "
            "Outlines also give the yarn size.",
            lambda: offer_drawn(session),
        )
        self.family = add(
            TO_WEFT,
            "Turn to the slices across the other family, to teach the tracker those yarns.",
            lambda: tasks.turn(session),
            None,
            self.busy,
        )
        size = add(
            "Drag the yarn size",
            "Then drag a box tightly around one yarn's section.",
            lambda: self.arm(BOX),
            "B",
            self.off_slice,
        )
        self.preview = add(
            "Preview",
            "Show the sections that the model sees on this slice. Click on any that it misses, and "
            "fit again. This fits a first model.",
            self._on_helper,
            "V",
            checkbox=True,
        )
        fit = add(
            "Fit the model",
            "Learn the yarns' section, slope and spacing, and plot them.",
            lambda: tasks.fit(session),
            "M",
            self.busy,
        )
        self.lay_out(
            row("Click to", self.habit, switch, wide=self.habit),
            row("Stride", self.stride, back, on),
            row(self.snap, self.preview),
            row(new, delete, size),
            row(load, drawn, self.family),
            row(carry, accept),
            self.enough,
            row(fit, self.next_button("Initialise")),
        )

    def state(self) -> str:
        work = self.session.work
        return TO_DO if work.model is None else STALE if "model" in work.stale else DONE

    def reset(self) -> None:
        self.yarn = self.armed = None
        session, work = self.session, self.session.work
        if session.is_open:
            first, stride = annotating.plan(work.slices)
            self.stride.setValue(stride)
            if work.tracks is None and work.start_slice is None and not len(work.annotations):
                session.stage.go_to(first)

    def describe(self) -> str:
        work = self.session.work
        across = self.session.shown_as(FAMILIES[work.sweep])
        self.family.setText(TO_WEFT if across == "warp" else TO_WARP)
        points = work.annotations
        room = int(np.prod(self.session.stage.shape[1:] / (2 * work.radii)))
        yarns, lacking = annotating.progress(points, room)
        made, wants = (
            f"{count(len(points), 'point')} on {count(yarns, 'yarn')}",
            " and ".join(lacking),
        )
        verdict = f"Still to annotate: {wants}." if wants else "That is enough."
        model = {
            TO_DO: "No model yet." if len(points) else "You may also skip annotating.",
            STALE: warning("The model is out of date: fit it again."),
            DONE: "The model is fitted: sections are {:.1f} x {:.1f} voxels.".format(
                *2 * work.radii
            ),
        }
        self.enough.setText(f"{made}. {verdict} {model[self.state()]}")
        if self.armed:
            return "<b>Drag a box around one yarn</b>, or press the button again to leave it."
        if proposals := len(work.proposals.on_slice(self.session.stage.z)):
            return f"{count(proposals, 'proposal')} here: drag the wrong ones, then accept."
        if not self._following:
            return "Click on the middle of each yarn in a patch of neighbours."
        if self.yarn is None:
            return "Click on the middle of a yarn. The view then jumps on by the stride."
        return f"Following yarn {self.session.name(self.yarn)}: click on it again."

    def legend(self) -> list[Style]:
        styles = [marks.PLACED, marks.PROPOSED, marks.PREVIOUS, marks.EXPECTED, marks.CHOSEN]
        return styles + [marks.SEEN] * self.previews()

    def previews(self) -> bool:
        return self.preview.isChecked()

    def _seen(self, z: int) -> Floats:
        session, work = self.session, self.session.work
        if work.model is None or not self.previews():
            return np.empty((0, 2))
        every = session.derived(tasks.candidates, session.project, z, work.model)
        return every.centres[every.extra["score"] >= work.threshold] if every else np.empty((0, 2))

    def encircle(self, z: int, outline: Floats) -> None:
        session, size = self.session, np.ptp(outline, axis=0)[None]
        session.do(annotating.with_size(Edit("change the yarn size", {}), session.work, size))
        tell_size(session)

    def marks(self, z: int) -> list[Marks]:
        work = self.session.work
        own, proposed = work.annotations.on_slice(z), work.proposals.on_slice(z)
        ghosts = annotating.ghosts(work.annotations, z)
        expected = ghosts.expected[~np.isin(ghosts.expected.yarn, proposed.yarn)]
        moves = ghosts.expected.centres - ghosts.previous
        # A short way from cross to ring needs no dots, and thousands of them slow the view.
        far = np.linalg.norm(moves, axis=1) > 2 * self.session.stage.diameter
        trails = ghosts.previous[far] + TRAIL * moves[far]
        shown = Points.joined(own, proposed, expected)
        path = Tracks.through(work.annotations[work.annotations.yarn == self.yarn]).centres
        return [
            Marks(marks.SEEN, self._seen(z)),
            Marks(marks.PATH, np.concatenate([trails.reshape(-1, 2), path[::3]])),
            Marks(marks.PREVIOUS, ghosts.previous, ghosts.expected.yarn),
            Marks(marks.EXPECTED, expected.centres, expected.yarn),
            Marks(marks.PROPOSED, proposed.centres, proposed.yarn),
            Marks(marks.PLACED, own.centres, own.yarn),
            Marks(marks.CHOSEN, shown.centres[shown.yarn == self.yarn]),
        ]

    def _real(self, z: int) -> Points:
        work = self.session.work
        return Points.joined(work.annotations.on_slice(z), work.proposals.on_slice(z))

    def handles(self, z: int) -> Points:
        real, expected = self._real(z), annotating.ghosts(self.session.work.annotations, z).expected
        return Points.joined(real, expected[~np.isin(expected.yarn, real.yarn)])

    @property
    def _following(self) -> bool:
        return self.habit.currentText() == FOLLOW

    def _follow(self, yarn: int | None) -> None:
        self.yarn = None if yarn == NO_ID else yarn
        self.session.changed.emit()

    def click(self, click: Click) -> None:
        work, hit = self.session.work, click.hit
        if hit is not None and not click.shift and hit.yarn[0] != self.yarn:
            own = work.annotations.on_slice(click.z)
            if (own.position == hit.position).all(axis=1).any():
                self._follow(int(hit.yarn[0]))
                return
        centre = self._snapped(click)
        if click.shift:
            yarn = annotating.new_yarn(work)
        elif self._following and self.yarn is not None and not self._is_elsewhere(click):
            yarn = self.yarn
        elif hit is not None:
            yarn = int(hit.yarn[0])
        else:
            yarn = annotating.yarn_at(work, click.z, centre)
        self._place(click.z, centre, yarn)

    def _is_elsewhere(self, click: Click) -> bool:
        """A click far from the followed yarn's point on this slice must not take its place."""
        work = self.session.work
        own = work.annotations.on_slice(click.z)
        offsets = (own.centres[own.yarn == self.yarn] - click.centre) @ work.metric.T
        return bool((np.linalg.norm(offsets, axis=1) > 1).any())

    def drop(self, hit: Points, click: Click) -> None:
        self.yarn = None if hit.yarn[0] == NO_ID else int(hit.yarn[0])
        centre = self._snapped(click)
        self.session.do(annotating.place(self.session.work, click.z, centre, hit.yarn[0], hit))

    def _place(self, z: int, centre: Floats, yarn: int) -> None:
        session, stage = self.session, self.session.stage
        session.document.check_writable()
        self.yarn = yarn
        session.do(annotating.place(session.work, z, centre, yarn))
        if not self._following:
            return
        following = annotating.next_slice(session.work, yarn, z, self.stride.value())
        if following is None:
            self._new()
        else:
            stage.go_to(following)
            stage.keep_in_sight(centre)

    def _snapped(self, click: Click) -> Floats:
        model = self.session.work.model
        if model is None or not self.snap.isChecked():
            return click.centre
        return annotating.snapped(self.session.project.stack, model, click.z, click.centre)

    def remove(self, hit: Points) -> None:
        if (self._real(int(hit.slices[0])).position == hit.position).all(axis=1).any():
            self.session.do(annotating.remove(self.session.work, hit))

    def _chosen_point(self) -> Points:
        real = self._real(self.session.stage.z)
        return real[real.yarn == self.yarn]

    def _no_chosen_point(self) -> str | None:
        return None if len(self._chosen_point()) else "Click on a point of this slice first."

    def _delete(self) -> None:
        self.remove(self._chosen_point()[:1])

    def _new(self) -> None:
        points = self.session.work.annotations
        slices = points.slices[points.yarn == self.yarn]
        self._follow(None)
        if len(slices) and self._following:
            self.session.stage.go_to(slices.min())

    def _switch(self) -> None:
        self.habit.setCurrentText(FILL if self._following else FOLLOW)
        self._follow(None)

    def _jump(self, direction: int) -> None:
        stage = self.session.stage
        z = stage.z + direction * self.stride.value()
        # The scan's end cuts a stride short, and the way back should still meet the annotations.
        made = np.unique(self.session.work.annotations.slices)
        passed = made[((made - stage.z) * direction > 0) & ((z - made) * direction > 0)]
        stage.go_to(passed[::direction][0] if len(passed) else z)

    def _on_helper(self) -> None:
        if (self.snap.isChecked() or self.previews()) and not self.busy():
            tasks.fit_if_needed(self.session, even_if_stale=False)
        self.session.changed.emit()

    def _carried(self) -> Points:
        here = self.session.work.annotations.on_slice(self.session.stage.z)
        return here[here.yarn != NO_ID]

    def _nothing_to_carry(self) -> str | None:
        if self.session.stage.z >= self.session.stage.shape[0] - 1:
            return "This is the last slice."
        return None if len(self._carried()) else "Annotate or accept some yarns here first."

    def _carry(self) -> None:
        stage = self.session.stage
        self.habit.setCurrentText(FILL)
        to = min(stage.z + self.stride.value(), stage.shape[0] - 1)
        tasks.carry(self.session, self._carried(), to)

    def _no_proposals(self) -> str | None:
        here = self.session.work.proposals.on_slice(self.session.stage.z)
        return None if len(here) else "There are no proposals on this slice: carry some here."

    def _import(self) -> None:
        if path := dialogs.existing_file(self, "Import points"):
            offer_file(self.session, path)

    def plotted(self) -> tuple[Any, ...]:
        model = self.session.work.model
        return () if model is None else (model,)

    def plot(self, figure: Figure) -> None:
        figures.model(figure, *self.plotted())
