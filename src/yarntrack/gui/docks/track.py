"""Track: follow every yarn through the scan, and watch the centres come in."""

from __future__ import annotations

from yarntrack.gui import tasks
from yarntrack.gui.canvas.colourings import LEGENDS, VALIDITY, by_validity
from yarntrack.gui.canvas.marks import Marks, Style
from yarntrack.gui.docks.expert import ExpertForm
from yarntrack.gui.docks.step import DONE, STALE, STALE_TRACKS, TO_DO, Step, warning
from yarntrack.gui.docks.widgets import count, folded, row
from yarntrack.gui.session import Session
from yarntrack.project.work import Edit, changed_settings
from yarntrack.settings import Settings


def tracked_marks(session: Session, z: int) -> list[Marks]:
    """The centres of the run in progress or, failing that, of the last one."""
    if (stream := session.stream) is not None:
        return by_validity(stream.on_slice(z), stream) if z in stream.frames else []
    if session.work.tracks is None:
        return []
    assessment = session.assessment
    judge = None if assessment is None else assessment.evaluation
    return session.visible(by_validity(session.work.tracks.on_slice(z), judge))


class TrackStep(Step):
    title = "Track"
    purpose = "Follow every yarn through the scan."

    def __init__(self, session: Session) -> None:
        super().__init__(session)
        self.form = ExpertForm(session)
        start = self.action(
            "Track the yarns",
            "Follow every yarn from the start slice, or go on with a run that was stopped. What is "
            "missing or out of date is made first. Your pins and fixes are kept.",
            self.start,
            "T",
            self.busy,
        )
        everything = self.action(
            "Track all families",
            "Track these yarns if need be, then find and track the weft and the binders, all into "
            "this project. Your fixes to any of them are kept.",
            self._start_all,
            None,
            self.busy,
            self._second_family,
        )
        self.follow = self.action(
            "Show the slice being tracked",
            "Move through the scan with the tracker. Moving the slider yourself turns this off.",
            self._forget_lead,
            "F",
            checkbox=True,
        )
        self.follow.setChecked(True)
        only = Settings.model_fields["only_seeds"]
        self.only = self.action(
            str(only.title), str(only.description), self._toggle_only, None, checkbox=True
        )
        self.expert = folded(
            "Expert settings",
            "Everything here is learnt from the scan unless you fill it in.",
            self.form.container.native,
        )
        self.lay_out(
            row(start, everything, self.next_button("Review", self.no_tracks)),
            self.only,
            self.follow,
            self.expert,
        )
        session.jobs.ticked.connect(self._on_tick)

    def start(self) -> None:
        self._forget_lead()
        tasks.track(self.session)

    def _start_all(self) -> None:
        self._forget_lead()
        tasks.track_all(self.session)

    def _second_family(self) -> str | None:
        avoids = self.session.project.files.root.avoid is not None
        return "This project avoids another: ask for all families in that one." if avoids else None

    def _toggle_only(self) -> None:
        work = self.session.work
        settings = changed_settings(work, only_seeds=not work.settings.only_seeds)
        self.session.do(Edit("change 'Only my centres'", {"settings": settings}))

    def enter(self) -> None:
        self._forget_lead()

    def _forget_lead(self) -> None:
        self.session.led_to = None

    def _on_tick(self) -> None:
        stream = self.session.stream
        if stream is None or stream.newest is None:
            return
        stage = self.session.stage
        if not self.isVisible():
            self.session.moved.emit()
            return
        if self.session.led_to not in (None, stage.z):
            self.follow.setChecked(False)
        leads = self.follow.isChecked() and stage.across
        self.session.led_to = stream.newest if leads else None
        if self.session.led_to is not None and self.session.led_to != stage.z:
            stage.go_to(self.session.led_to)
        else:
            self.session.moved.emit()

    def state(self) -> str:
        work = self.session.work
        return TO_DO if work.tracks is None else STALE if "tracks" in work.stale else DONE

    def describe(self) -> str:
        self.form.refresh()
        work, stream = self.session.work, self.session.stream
        self.only.setChecked(work.settings.only_seeds)
        if stream is not None and stream.newest is not None:
            frame = stream.on_slice(stream.newest)
            at = self.session.stage.number(frame.z)
            return f"Tracking {count(len(frame.yarn), 'yarn')}, now on slice {at}."
        if self.session.jobs.current is not None:
            return f"{self.session.jobs.current.title}…"
        if work.tracks is None:
            return "Press 'Track the yarns'. Whatever you skipped is done automatically."
        summary = f"{count(len(work.tracks), 'yarn')} tracked."
        return (
            f"{summary} {warning(STALE_TRACKS) if self.state() == STALE else 'Review them next.'}"
        )

    def legend(self) -> list[Style]:
        return LEGENDS[VALIDITY]

    def marks(self, z: int) -> list[Marks]:
        return tracked_marks(self.session, z)
