"""The steps of a run, each on a project folder. Nothing here prints.

Slices and positions are the stack's. Only `run` takes the project's lock: whoever calls the single
steps holds it, as the viewer does for as long as it is open.
"""

from __future__ import annotations

import threading
import time
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING
from weakref import WeakKeyDictionary

import numpy as np

from yarntrack.errors import YarnTrackError
from yarntrack.evaluation import validity
from yarntrack.io.files import write_text
from yarntrack.project import Project, corrections
from yarntrack.yarns import NO_ID, Floats, Points, Progress, Stack, Tracks

if TYPE_CHECKING:
    from yarntrack.model import Model
    from yarntrack.report.result import Result
    from yarntrack.tracking import Tracker

TRACKING = "Tracking"  # the stage during which `progress` may raise and lose nothing
CHECKPOINT_SECONDS = 5.0
CHECKPOINT_SHARE = 0.03  # of the run's time, at most

_warm = threading.Event()
_cleared: WeakKeyDictionary[Project, tuple[object, Stack]] = WeakKeyDictionary()


def _silent(stage: str, share: float) -> None:
    pass


def _warm_up(progress: Progress | None) -> None:
    from yarntrack.tracking import warm_up

    if not _warm.is_set():
        warm_up(progress)
        _warm.set()


def stack(project: Project) -> Stack:
    """The slices that the tracker sees: without the family that the project avoids, if any."""
    slices, avoid = project.stack, project.avoid
    if avoid is None:
        return slices
    from yarntrack.tracking import Occupied

    if not Project.is_project(avoid):
        raise YarnTrackError(
            f"The other family's project is no longer at {avoid}: give its new place with --avoid."
        )
    saved = [path.stat().st_mtime_ns for path in avoid.glob("computed/tracks.npz")]
    key = (id(slices), avoid, saved)
    if project not in _cleared or _cleared[project][0] != key:
        _cleared[project] = key, Occupied(slices, Project.open(avoid).family(), project.orientation)
    return _cleared[project][1]


def fit(project: Project, progress: Progress | None = None) -> Model:
    """Learn the model from the annotations or, with none, from the scan, and save it."""
    from yarntrack.fitting import fit_model

    _warm_up(progress)
    annotations, seeds = project.points("annotations"), project.points("seeds")
    model = fit_model(
        stack(project), annotations, project.settings, seeds=seeds or None, progress=progress
    )
    project.save_model(model)
    return model


def adapted(project: Project, model: Model) -> Model:
    """Another scan's model, in the grey levels of this project's scan."""
    from yarntrack.fitting.transfer import transferred

    return transferred(model, stack(project))


def ready_model(project: Project, progress: Progress | None = None) -> Model:
    """The saved model, fitted first if it is missing or out of date."""
    model = None if "model" in project.stale() else project.model()
    return model or fit(project, progress)


def start_points(project: Project) -> Points:
    """A person's seeds, with the detected centres that they neither rejected nor replaced."""
    seeds, detected = project.points("seeds"), project.detected()
    if len(seeds):
        detected = detected[np.isin(detected.slices, seeds.slices)]
    rejected = project.points("rejected")
    return corrections.start_centres(detected, seeds, rejected, _model(project).section.metric)


def start_slice(project: Project) -> int:
    slices = start_points(project).slices
    if len(slices):
        return int(np.bincount(slices).argmax())
    settings, (first, stop) = project.settings, project.region[project.axis]
    if settings.start_slice is not None:
        return settings.start_slice
    last = stop - first - 1
    plainest = min(_model(project).start_slice, last)
    return {"forward": 0, "backward": last, "both": plainest}[settings.direction]


def detect(project: Project, z: int | None = None, save: bool = True) -> Points:
    """Find the centres on slice `z`, by default the start slice. Saved ones start the run."""
    from yarntrack.tracking import detection

    model = ready_model(project)
    z = start_slice(project) if z is None else z
    found = detection.detect(stack(project), z, model, project.settings.threshold)
    seeds = project.points("seeds")
    known = Points.joined(seeds, project.points("annotations"), project.detected()).on_slice(z)
    if len(known):
        found = corrections.renumber(found, known, seeds.yarn, model.section.metric)
    if save:
        project.save_detected(found)
    return found


def pins(project: Project) -> Points:
    """The points that tracks are forced through: a person's pins and, if so set, annotations."""
    own = project.points("pins")
    if not project.settings.pin_annotations:
        return own
    metric = _model(project).section.metric
    named = _as_pins(project.points("annotations"), start_points(project), metric)
    slices = max(project.shape)
    repinned = np.isin(named.yarn * slices + named.slices, own.yarn * slices + own.slices)
    return Points.joined(named[~repinned], own)


def _as_pins(annotations: Points, seeds: Points, metric: Floats) -> Points:
    """Annotations under the ids of the seeds that they lie on, which may be numbered apart."""
    annotations = annotations[annotations.yarn != NO_ID]
    ids, row = np.unique(annotations.yarn, return_inverse=True)
    seeds = seeds[seeds.yarn != NO_ID]
    seed = corrections.nearest(annotations, seeds, metric)
    met = seed >= 0
    if not len(seeds) or (
        met.any() and np.mean(annotations.yarn[met] == seeds.yarn[seed[met]]) > 0.9
    ):
        return annotations
    renamed = corrections.fresh_ids(np.concatenate([ids, seeds.yarn]), len(ids))
    renamed[row[met]] = seeds.yarn[seed[met]]
    return replace(annotations, yarn=renamed[row])


def tracker(project: Project) -> Tracker:
    """A tracker on the project's saved model, start centres and pins."""
    from yarntrack.tracking import Tracker

    model, seeds = _model(project), start_points(project)
    return Tracker(stack(project), model, seeds, project.settings, pins=pins(project) or None)


def finish(project: Project, tracker: Tracker, progress: Progress = _silent) -> Tracks:
    """Lay a person's corrections over the tracker's paths, and save them."""
    ends, deleted = project.points("ends"), project.points("deleted")
    metric = _model(project).section.metric
    found = tracker.tracks()
    if not len(found):
        project.clear_checkpoint()
        raise YarnTrackError(
            "No yarn could be followed: check the axis, the region and the threshold, "
            "or annotate a few yarns."
        )
    tracks = corrections.apply_corrections(found, ends, deleted, metric)
    progress("Saving the tracks", 0.0)
    project.save_tracks(tracks)
    write_text(project.computed / "notes.txt", "\n".join(tracker.notes))
    project.clear_checkpoint()
    return tracks


def track(project: Project, progress: Progress | None = None) -> Tracks:
    """Follow the yarns and save tracks.csv. A run that was stopped goes on from its checkpoint."""
    progress = progress or _silent
    _warm_up(progress)
    ready_model(project, progress)
    state = project.checkpoint()
    progress(TRACKING if state is None else "Resuming from the checkpoint", 0.0)
    running = tracker(project)
    if state is not None:
        running.restore(state)
    due = time.monotonic() + CHECKPOINT_SECONDS
    for _ in running:
        try:
            progress(TRACKING, running.progress)
        except BaseException:
            project.save_checkpoint(running.checkpoint())
            raise
        if (began := time.monotonic()) >= due:
            project.save_checkpoint(running.checkpoint())
            cost = time.monotonic() - began
            due = began + max(CHECKPOINT_SECONDS, cost / CHECKPOINT_SHARE)
    return finish(project, running, progress)


def evaluate(project: Project, tracks: Tracks | None = None) -> validity.Evaluation:
    """Score the saved tracks, or `tracks`, against the reference or else the annotations."""
    tracks = project.family().tracks if tracks is None else tracks
    metric = _model(project).section.metric
    reference = validity.combined(
        project.points("reference"), project.points("annotations"), metric
    )
    start, seeds = start_slice(project), start_points(project)
    # The tracker takes seeds on other slices as pins.
    forced = Points.joined(project.points("pins"), seeds[seeds.slices != start])
    if project.settings.pin_annotations:
        annotations = project.points("annotations")
        forced = Points.joined(forced, annotations[annotations.yarn != NO_ID])
    return validity.evaluate(tracks, reference, metric, start, project.complete_slices, forced)


def notes(project: Project) -> list[str]:
    """What a user should know before trusting the project's results."""
    said = list(_model(project).notes)
    for path in project.computed.glob("notes.txt"):
        said += path.read_text(encoding="utf-8", errors="replace").splitlines()
    if "tracks" in project.stale():
        said.append("The project has changed since it was tracked: track again to take that in.")
    return said


def write_report(project: Project, evaluation: validity.Evaluation | None = None) -> Path:
    """Write the project's self-contained report.html."""
    from yarntrack.report.measurements import weave_section
    from yarntrack.report.page import page
    from yarntrack.workflow.measuring import measure

    seen: Stack = project.stack
    avoided = None
    if project.avoid is not None:
        with suppress(YarnTrackError):  # it has gone, and the weave's section says so
            seen, other = stack(project), Project.open(project.avoid)
            avoided = _result(other, other.stack)
    result = _result(project, seen, evaluation)
    weave = weave_section(measure(project, sections=False)) if len(result.tracks) else ""
    path = project.folder / "report.html"
    write_text(path, page(result, avoided, [*project.scan.notes, *notes(project)], weave))
    return path


def run(
    project: Project, progress: Progress | None = None, model: Model | None = None
) -> validity.Evaluation:
    """Fit, track, score and write the report. A `model` from another scan replaces the fit."""
    progress = progress or _silent
    with project.lock():
        if model is not None:
            project.save_model(adapted(project, model))
        elif project.checkpoint() is None:
            fit(project, progress)
        evaluation = evaluate(project, track(project, progress))
        progress("Writing the report", 0.0)
        write_report(project, evaluation)
    return evaluation


def _result(project: Project, seen: Stack, evaluation: validity.Evaluation | None = None) -> Result:
    from yarntrack.report.result import Result

    tracks = project.family().tracks
    name = f"Yarns along {'zyx'[project.axis]} ({project.folder.name})"
    evaluation = evaluation or evaluate(project, tracks)
    return Result(name, project, seen, _model(project), tracks, evaluation)


def _model(project: Project) -> Model:
    model = project.model()
    if model is None:
        raise YarnTrackError(f"{project.folder} holds no model yet: fit one, or run it first.")
    return model
