"""The long steps as jobs: each reads the work when its turn comes, and ends in one edit."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, Any

from yarntrack import workflow
from yarntrack.errors import YarnTrackError
from yarntrack.gui.canvas import marks
from yarntrack.gui.jobs import CancelledError, Job
from yarntrack.gui.messages import notify, tell
from yarntrack.gui.session import Session
from yarntrack.project import Project
from yarntrack.project.edits import annotating, centres, fixing
from yarntrack.project.work import Edit, Work, changed_settings, computed, made_ready
from yarntrack.workflow import computing, fabrics
from yarntrack.workflow.assessment import Stream
from yarntrack.yarns import Floats, Points, Tracks

if TYPE_CHECKING:
    from yarntrack.model import Model

FAINTEST = 0.05  # how low the threshold's slider goes


def _warm_up(job: Job) -> None:
    computing.warm_up(None if job.is_edit else job.progress)


def fit(session: Session) -> None:
    session.document.check_writable()

    def compute(job: Job) -> tuple[Work, Model]:
        work = session.work
        return work, computing.fit(session.project, work, job.progress)

    def done(result: tuple[Work, Model]) -> None:
        before, model = result
        session.do(computed("fit the model", session.work, before, model=model))
        tell(*model.notes)

    session.jobs.submit(Job("Fitting the model", compute, done))


def fit_if_needed(session: Session, even_if_stale: bool = True) -> None:
    session.document.check_writable()
    if session.work.needs_fit and (even_if_stale or session.work.model is None):
        fit(session)


def carry(session: Session, points: Points, to: int) -> None:
    def compute(job: Job) -> Points:
        from yarntrack.tracking import carry

        _warm_up(job)
        return carry(computing.stack(session.project), session.work.fitted, points, to)

    def done(carried: Points) -> None:
        session.do(annotating.propose(session.work, to, carried))
        session.stage.go_to(to)

    fit_if_needed(session, even_if_stale=False)
    session.jobs.submit(Job("Carrying the yarns", compute, done))


def candidates(project: Project, z: int, model: Model) -> Points:
    """Every spot that the threshold's slider could take for a yarn, with its score."""
    from yarntrack.tracking.detection import detect

    return detect(computing.stack(project), z, model, FAINTEST)


def heat(project: Project, z: int, model: Model) -> Floats:
    from yarntrack.tracking.detection import heatmap

    return heatmap(computing.stack(project), z, model)


def outlines(project: Project, z: int, model: Model, tracks: Tracks | None) -> Any:
    """An RGBA picture of the sections' rims on slice `z`: the tracks', or those the model sees."""
    from yarntrack.tracking import detection

    stack = computing.stack(project)
    found = detection.detect(stack, z, model) if tracks is None else tracks.on_slice(z)
    labels = detection.outlines(stack, z, model, found.centres)
    return marks.edges(labels, found.yarn, model.section.radii)


def detect(session: Session, z: int, threshold: float | None = None) -> None:
    def compute(job: Job) -> Points:
        _warm_up(job)
        work = session.work
        if threshold is not None:
            work = replace(work, settings=changed_settings(work, threshold=threshold))
        return computing.detect(session.project, work, z)

    def done(found: Points) -> None:
        session.do(centres.detect(session.work, z, found, threshold))

    session.jobs.submit(Job("Detecting centres", compute, done))


def _detect_if_stale(session: Session) -> None:
    def compute(job: Job) -> tuple[Work, Points] | None:
        work = session.work
        if "detected" not in work.stale:
            return None
        _warm_up(job)
        z = int(work.detected.slices[0])
        return work, centres.named(work, z, computing.detect(session.project, work, z))

    def done(result: tuple[Work, Points] | None) -> None:
        if result is not None:
            session.do(computed("detect centres", session.work, result[0], detected=result[1]))

    session.jobs.submit(Job("Detecting centres", compute, done))


def track(session: Session) -> None:
    """Track every yarn, first making again the model and the detections if they are out of date."""
    document, project = session.document, session.project
    computing.check_trackable(session.work)
    fit_if_needed(session)
    _detect_if_stale(session)
    session.stopped = None

    def compute(job: Job) -> Callable[[], None]:
        _warm_up(job)
        work = document.settle()
        run = computing.Run(project, work, job.progress)
        session.stream = stream = Stream(work)
        try:
            run.follow(stream.add)
        except CancelledError:
            if work.tracks is not None:  # a finished result is not given up unasked
                return lambda: setattr(session, "stopped", run)
            tracks = run.so_far()
            return lambda: _keep_partial(session, tracks)
        job.title, job.share = "Smoothing and checking the tracks", None
        tracks, warnings = run.result()
        with suppress(YarnTrackError):  # a full disk must not cost the tracks
            project.save_notes(run.notes)
            project.clear_checkpoint()

        def keep() -> None:
            label = "track the yarns"
            session.do(computed(label, session.work, work, tracks=tracks, warnings=warnings))
            tell(*run.notes)

        return keep

    def done(keep: Callable[[], None]) -> None:
        session.stream = None
        keep()

    def failed(error: BaseException) -> None:
        session.stream = None
        notify(error)

    session.jobs.submit(Job("Tracking", compute, done, failed))


def track_all(session: Session) -> None:
    """Find and track the other families, after this one unless its tracks are up to date."""
    document, work = session.document, session.work
    document.check_writable()
    if not work.tracks or "tracks" in work.stale:
        track(session)

    def compute(job: Job) -> dict[str, int]:
        def progress(title: str, share: float) -> None:
            job.progress("Tracking the weft" if title == workflow.TRACKING else title, share)

        document.settle(table=True)
        workflow.track_others(document.project, progress)
        return Counter(c.family for c in fabrics.fabric(document.project).curves if not c.offcut)

    def done(counts: dict[str, int]) -> None:
        session.show_family()
        each = ", ".join(f"{count:,} {family}" for family, count in counts.items())
        way = " To review the weft, choose it under Family on the Review tab."
        tell(f"All families are tracked: {each}.{way * ('weft' in counts)}")

    session.jobs.submit(Job("Looking for other families", compute, done))


def take_partial(session: Session) -> None:
    """Put the tracks of the run that was stopped in place of the finished ones."""
    stopped, session.stopped = session.stopped, None
    if stopped is not None:
        keep = partial(_keep_partial, session)
        session.jobs.submit(Job("Smoothing the tracks", lambda _: stopped.so_far(), keep))


def _keep_partial(session: Session, tracks: Tracks) -> None:
    changes = {"tracks": tracks, "warnings": (), "stale": session.work.stale | {"tracks"}}
    session.do(Edit("keep the unfinished run", changes))


def pin(session: Session, yarn: int | None, z: int, centre: Floats) -> None:
    """Pin a yarn, or (None) add one, and track it again."""
    session.document.check_writable()

    def which() -> int:
        return annotating.new_yarn(session.work) if yarn is None else yarn

    def compute(job: Job) -> tuple[int, Edit]:
        _warm_up(job)
        pinned = which()
        edit = fixing.pin(session.work, computing.stack(session.project), pinned, z, centre)
        return pinned, made_ready(session.work, edit)

    def done(result: tuple[int, Edit]) -> None:
        pinned, edit = result
        others = fixing.side_effects(session.work, edit, pinned)
        session.chosen, session.selected, session.affected = pinned, frozenset(), frozenset(others)
        session.document.do(edit)  # the job's end shows it, and once is enough
        if others:
            changes = "; ".join(_change(session, *other) for other in others.items())
            tell(f"The pin on yarn {session.name(pinned)} also {changes}. Check, or undo.")

    def failed(error: BaseException) -> None:
        session.do(fixing.pin_only(session.work, which(), z, centre))
        notify(error)

    session.jobs.submit(Job("Tracking through the pin", compute, done, failed, is_edit=True))


def _change(session: Session, yarn: int, span: tuple[int, int] | None) -> str:
    if span is None:
        return f"took all of track {session.name(yarn)}"
    first, last = map(session.stage.number, span)
    return f"changed yarn {session.name(yarn)} on slices {first} to {last}"
