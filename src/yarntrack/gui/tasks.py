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
from yarntrack.fabric import CROSSING, FIRST, Curves
from yarntrack.gui.canvas import marks
from yarntrack.gui.jobs import CancelledError, Job
from yarntrack.gui.messages import notify, tell
from yarntrack.gui.session import Session
from yarntrack.project import Project
from yarntrack.project.edits import annotating, centres, fixing
from yarntrack.project.loading import load
from yarntrack.project.point_tables import FIXES
from yarntrack.project.work import Edit, Work, changed_settings, computed, made_ready
from yarntrack.workflow import computing, finding_part
from yarntrack.workflow.all_families import start_weft
from yarntrack.workflow.assessment import Stream
from yarntrack.yarns import Floats, Points, Stack, Tracks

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


def _with_part(session: Session, then: Callable[[Session], None]) -> None:
    """Go on once the textile has been found, in its flat frame if it needs one."""
    document, project, work = session.document, session.project, session.work
    document.check_writable()
    computing.check_trackable(work)

    def done(_: None) -> None:
        document.settle()
        if finding_part.may_lay_flat(project):
            session.close()
            with project.lock():
                finding_part.lay_flat(project)
            session.open(project)
            tell(*finding_part.notes(project))
        then(session)

    def compute(job: Job) -> None:
        document.settle()
        finding_part.examine(project, job.progress)

    if work.annotations or work.start_points or work.other or project.files.frame:
        then(session)
    else:
        session.jobs.submit(Job(finding_part.FINDING, compute, done))


def track(session: Session) -> None:
    """Track every yarn, first making again the model and the detections if they are out of date."""
    _with_part(session, _track)


def _track(session: Session) -> None:
    document, project = session.document, session.project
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
            if work.is_tracked:  # a finished result is not given up unasked
                return lambda: setattr(session, "stopped", run)
            curves = run.so_far(work)
            return lambda: _keep_partial(session, curves)
        job.title, job.share = "Smoothing and checking the tracks", None
        curves, warnings = run.result()
        curves.tracks(work.sweep, work.orientation)  # or the window would wait for them
        with suppress(YarnTrackError):  # a full disk must not cost the tracks
            project.save_notes(run.notes)
            project.clear_checkpoint()

        def keep() -> None:
            label = "track the yarns"
            session.do(computed(label, session.work, work, curves=curves, warnings=warnings))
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
    """Find and track the other families, after the warp unless its tracks are up to date."""
    session.document.check_writable()
    session.turn(FIRST)
    if session.work.tracks and "tracks" not in session.work.stale:
        _track_all(session)
    else:
        _with_part(session, _track_all)


def _track_all(session: Session) -> None:
    document = session.document
    if not session.work.tracks or "tracks" in session.work.stale:
        _track(session)

    def compute(job: Job) -> tuple[Work, Exception | None]:
        def progress(title: str, share: float) -> None:
            job.progress("Tracking the weft" if title == workflow.TRACKING else title, share)

        document.settle(table=True)
        try:
            workflow.track_others(document.project, progress)
        except (CancelledError, YarnTrackError) as error:  # the weft may be done all the same
            return load(document.project, []), error
        return load(document.project, []), None

    def done(result: tuple[Work, Exception | None]) -> None:
        found, error = result
        _take_families(session, found, "track all families")
        if error is None:
            counts = Counter(curve.family for curve in found.curves or () if not curve.offcut)
            tell(f"All families are tracked: {', '.join(f'{n:,} {f}' for f, n in counts.items())}.")
        elif isinstance(error, YarnTrackError):
            notify(error)

    session.jobs.submit(Job("Looking for other families", compute, done))


def _take_families(session: Session, found: Work, label: str) -> None:
    """Make an edit of what a step has changed in the project's folder."""
    names = "curves", "other", *(("shift", *FIXES) if found.shift != session.work.shift else ())
    session.do(Edit(label, {name: getattr(found, name) for name in names}))


def turn(session: Session) -> None:
    """Go from the slices across the warp to those across the weft, or back."""
    document, work = session.document, session.work
    if avoid := document.view(FIRST).avoid:
        document.settle()
        session.open(Project.open(avoid))
        return
    if work.other is None:
        document.check_writable()
        document.settle()
        weft = start_weft(document.project)
        session.do(Edit("start the weft", {"other": load(document.project, []).other}))
        tell(f"This is the weft, along {'zyx'[weft.axis]}: annotate a few yarns, then track it.")
    session.turn(FIRST if work.sweep == CROSSING else CROSSING)


def take_partial(session: Session) -> None:
    """Put the tracks of the run that was stopped in place of the finished ones."""
    stopped, session.stopped = session.stopped, None
    if stopped is not None:
        keep = partial(_keep_partial, session)
        session.jobs.submit(
            Job("Smoothing the tracks", lambda _: stopped.so_far(session.work), keep)
        )


def _keep_partial(session: Session, curves: Curves) -> None:
    changes = {"curves": curves, "warnings": (), "stale": session.work.stale | {"tracks"}}
    session.do(Edit("keep the unfinished run", changes))


def pin(session: Session, yarn: int | None, place: Floats, family: str, extend: bool) -> None:
    """Pin or `extend` a yarn to a place of the scan, or (None) add one of this `family` there."""
    document = session.document
    document.check_writable()

    def stack(sweep: int) -> Stack:
        return computing.stack(document.view(sweep))

    def compute(job: Job) -> tuple[int, Edit]:
        _warm_up(job)
        work = session.work
        if yarn is None:
            edit = fixing.add(work, stack, family, place)
        else:
            edit = (fixing.extend if extend else fixing.pin)(work, stack, yarn, place)
        return max(edit.patch) if yarn is None else yarn, made_ready(work, edit)

    def done(result: tuple[int, Edit]) -> None:
        pinned, edit = result
        others = fixing.side_effects(session.work, edit, pinned)
        changes = "; ".join(_change(session, *other) for other in others.items())
        session.chosen, session.selected, session.affected = pinned, frozenset(), frozenset(others)
        document.do(edit)  # the job's end shows it, and once is enough
        if others:
            tell(f"The pin on yarn {session.name(pinned)} also {changes}. Check, or undo.")
        elif (new := session.chosen_curve) is not None and len(new.path) == 1:
            tell("This yarn is one point so far: press Extend, and click where it goes on.")

    def failed(error: BaseException) -> None:
        if not isinstance(error, fixing.RefusedError):
            session.do(fixing.pin_only(session.work, yarn, family, place))
        notify(error)

    session.jobs.submit(Job("Tracking through the pin", compute, done, failed, is_edit=True))


def _change(session: Session, yarn: int, span: Floats | None) -> str:
    if span is None or session.work.curves is None:
        return f"took all of track {session.name(yarn)}"
    axis = session.work.along(session.work.curves[yarn].sweep).orientation.axis
    where = "on slices" if axis == session.project.axis else f"from {'zyx'[axis]} ="
    return f"changed yarn {session.name(yarn)} {where} {span[0, axis]:.0f} to {span[1, axis]:.0f}"
