"""The long steps as jobs: each reads the work when its turn comes, and ends in one edit."""

from __future__ import annotations

from contextlib import suppress
from typing import TYPE_CHECKING

from yarntrack import workflow
from yarntrack.errors import YarnTrackError
from yarntrack.gui.jobs import CancelledError, Job
from yarntrack.gui.messages import notify, tell
from yarntrack.gui.session import Session
from yarntrack.io.files import write_text
from yarntrack.project import Project
from yarntrack.project.corrections import apply_corrections, start_centres
from yarntrack.project.edits import annotating, centres, fixing
from yarntrack.project.work import Edit, Work
from yarntrack.workflow.assessment import Stream
from yarntrack.yarns import Floats, Points, Tracks

if TYPE_CHECKING:
    from yarntrack.model import Model

FAINTEST = 0.05  # how low the threshold's slider goes


def _model(work: Work) -> Model:
    if work.model is None:
        raise YarnTrackError("There is no model yet: press 'Fit the model' on the Annotate tab.")
    return work.model


def _warm_up(job: Job) -> None:
    from yarntrack.tracking import warm_up

    warm_up(None if job.is_edit else job.progress)


def fit(session: Session) -> None:
    session.document.check_writable()

    def compute(job: Job) -> tuple[Work, Model]:
        from yarntrack.fitting import fit_model

        _warm_up(job)
        work, stack = session.work, workflow.stack(session.project)
        # Beside detections, a person's seeds are a few odd corrections, not a fair sample.
        seeds = work.seeds if len(work.seeds) and not len(work.detected) else None
        return work, fit_model(
            stack, work.annotations, work.settings, seeds=seeds, progress=job.progress
        )

    def done(result: tuple[Work, Model]) -> None:
        before, model = result
        stale = session.work.outdated_by(before) | {"tracks"}
        session.do(Edit("fit the model", {"model": model, "stale": stale}))
        tell(*model.notes)

    session.jobs.submit(Job("Fitting the model", compute, done))


def fit_if_needed(session: Session, even_if_stale: bool = True) -> None:
    session.document.check_writable()
    if session.work.model is None or (even_if_stale and "model" in session.work.stale):
        fit(session)


def carry(session: Session, points: Points, to: int) -> None:
    def compute(job: Job) -> Points:
        from yarntrack.tracking import carry

        _warm_up(job)
        return carry(workflow.stack(session.project), _model(session.work), points, to)

    def done(carried: Points) -> None:
        session.do(annotating.propose(session.work, to, carried))
        session.stage.go_to(to)

    fit_if_needed(session, even_if_stale=False)
    session.jobs.submit(Job("Carrying the yarns", compute, done))


def candidates(project: Project, z: int, model: Model) -> Points:
    """Every spot that the threshold's slider could take for a yarn, with its score."""
    from yarntrack.tracking.detection import detect

    return detect(workflow.stack(project), z, model, FAINTEST)


def heat(project: Project, z: int, model: Model) -> Floats:
    from yarntrack.tracking.detection import heatmap

    return heatmap(workflow.stack(project), z, model)


def threshold_of(work: Work) -> float:
    return _model(work).threshold if work.settings.threshold is None else work.settings.threshold


def detect(session: Session, z: int | None = None, threshold: float | None = None) -> None:
    """Detect on slice `z`, or on the one that the model suggests."""

    def compute(job: Job) -> tuple[int, Points]:
        from yarntrack.tracking.detection import detect

        _warm_up(job)
        work = session.work
        at = work.origin if z is None else z
        level = threshold_of(work) if threshold is None else threshold
        return at, detect(workflow.stack(session.project), at, _model(work), level)

    def done(result: tuple[int, Points]) -> None:
        session.do(centres.detect(session.work, *result, threshold))
        if z is None:
            session.stage.go_to(result[0])

    session.jobs.submit(Job("Detecting centres", compute, done))


def track(session: Session) -> None:
    """Track every yarn, first fitting and detecting if that is still to do."""
    document = session.document
    notes: list[str] = []
    fit_if_needed(session)
    if session.work.start_slice is None:
        detect(session)

    def compute(job: Job) -> tuple[Work, Tracks, bool]:
        _warm_up(job)
        work = document.work
        if not len(start_centres(work.detected, work.seeds, work.rejected, work.metric)):
            raise YarnTrackError("There are no start centres: detect or click some in Initialise.")
        document.settle()
        tracker, whole = workflow.tracker(document.project), False
        session.stream = stream = Stream(work)
        with suppress(CancelledError):
            for frame in tracker:
                stream.add(frame)
                job.progress("Tracking", tracker.progress)
            whole = True
        job.title, job.share = "Smoothing the tracks", None
        tracks = apply_corrections(tracker.tracks(), work.ends, work.deleted, work.metric)
        notes.extend(tracker.notes)
        with suppress(YarnTrackError):  # a full disk must not cost the tracks
            write_text(document.project.computed / "notes.txt", "\n".join(notes))
        return work, tracks, whole

    def done(result: tuple[Work, Tracks, bool]) -> None:
        before, tracks, whole = result
        session.stream, work = None, session.work
        stale = (work.stale & {"model"}) | work.outdated_by(before)
        if stale or not whole:
            stale |= {"tracks"}
        session.do(Edit("track the yarns", {"tracks": tracks, "stale": stale}))
        tell(*notes)

    def failed(error: BaseException) -> None:
        session.stream = None
        notify(error)

    session.jobs.submit(Job("Tracking", compute, done, failed))


def pin(session: Session, yarn: int | None, z: int, centre: Floats) -> None:
    """Pin a yarn, or (None) add one, and track it again."""
    session.document.check_writable()

    def which() -> int:
        return annotating.new_yarn(session.work) if yarn is None else yarn

    def compute(job: Job) -> tuple[int, Edit]:
        _warm_up(job)
        pinned = which()
        return pinned, fixing.pin(session.work, workflow.stack(session.project), pinned, z, centre)

    def done(result: tuple[int, Edit]) -> None:
        session.chosen = result[0]
        session.do(result[1])

    def failed(error: BaseException) -> None:
        session.do(fixing.pin_only(session.work, which(), z, centre))
        notify(error)

    session.jobs.submit(Job("Tracking through the pin", compute, done, failed, is_edit=True))
