"""The steps of a run, each on a project folder. Nothing here prints.

Slices and positions are the stack's. Only `run` takes the project's lock: whoever calls the single
steps holds it, as the viewer does for as long as it is open.
"""

from __future__ import annotations

from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

from yarntrack.errors import YarnTrackError
from yarntrack.evaluation import validity
from yarntrack.fabric import NO_SWEEP
from yarntrack.io.files import write_text
from yarntrack.project import Project, staleness
from yarntrack.project.edits import centres
from yarntrack.project.loading import in_files, load, save_run
from yarntrack.project.work import Work
from yarntrack.workflow import computing, finding_part
from yarntrack.workflow.all_families import check_first, complete
from yarntrack.workflow.caveats import caveats
from yarntrack.workflow.computing import stack
from yarntrack.workflow.finding_part import prepare_part
from yarntrack.yarns import Points, Progress, Stack, Tracks

if TYPE_CHECKING:
    from yarntrack.model import Model
    from yarntrack.report.result import Result

REFITTING = "The annotations or settings have changed, so the model is fitted again"


def _silent(stage: str, share: float) -> None:
    pass


def _inputs(project: Project, *skip: str) -> Work:
    return load(project, skip=("tracks", "reference", *skip))


def fit(project: Project, progress: Progress | None = None) -> Model:
    """Learn the model from the scan, the annotations, the pins and the deletions, and save it.

    Args:
        project: What `prepare` returned.
        progress: Called often with a few words and the share that is done; it may raise to stop.
    """
    project = project.as_tracked()
    # The old model, if it can be read, says how far a deletion reaches.
    work = load(project, damage=[], skip=("tracks", "reference"))
    model = computing.fit(project, work, progress)
    project.save_model(model)
    return model


def adapted(project: Project, model: Model) -> Model:
    """Another scan's model, in the grey levels of this project's scan."""
    from yarntrack.fitting.transfer import transferred

    prepare_part(project)
    return transferred(model, stack(project.as_tracked()))


def ready_model(project: Project, progress: Progress | None = None) -> Model:
    """The saved model, fitted first if it is missing or out of date."""
    if "model" not in project.stale():
        return project.model() or fit(project, progress)
    (progress or _silent)(REFITTING, 0.0)
    return fit(project, progress)


def start_points(project: Project) -> Points:
    """A person's seeds, with the detected centres that they neither rejected nor replaced."""
    return _inputs(project).start_points


def start_slice(project: Project) -> int:
    return _inputs(project).origin


def pins(project: Project) -> Points:
    """The points that tracks are forced through: a person's pins and, if so set, annotations."""
    return _inputs(project).run_pins


def detect(project: Project, z: int | None = None, save: bool = True) -> Points:
    """Find the yarn centres on one slice, fitting first if the model is missing or out of date.

    Args:
        project: What `prepare` returned.
        z: A slice of the project's stack; by default the start slice.
        save: Whether the next run starts from these centres.
    """
    ready_model(project)
    if (tracked := project.as_tracked()).files.frame != project.files.frame:
        found = tracked.files.to_scan(detect(tracked, z, save).to_scan(tracked.orientation))
        return found.to_stack(project.orientation)
    project = tracked
    work = load(project, damage=[])
    z = work.origin if z is None else z
    found = in_files(work, "detected", centres.named(work, z, computing.detect(project, work, z)))
    if save:
        project.save_detected(found)
    return found


def track(project: Project, progress: Progress | None = None) -> Tracks:
    """Follow the yarns and save tracks.csv. A run that was stopped goes on from its checkpoint.

    A model or detections that are out of date are made again first. Any doubts about the result
    are then in `project.warnings()`.

    Args:
        project: What `prepare` returned.
        progress: As for `fit`. If it raises during tracking, a checkpoint is saved.
    """
    progress, given, project = progress or _silent, project, project.as_tracked()
    computing.check_trackable(_inputs(project, "model"))
    staleness.note_unfinished(project.files, begun=[project.files.sweep])
    prepare_part(project, progress)
    computing.warm_up(progress)
    ready_model(project, progress)
    if "detected" in project.stale():
        detect(project, int(project.detected().slices[0]))
    work = _inputs(project)
    running = computing.Run(project, work, progress)
    running.follow()
    curves, doubts = running.result()
    progress("Saving the tracks", 0.0)
    save_run(project, replace(work, curves=curves, warnings=doubts))
    project.save_notes(running.notes)
    project.clear_checkpoint()
    staleness.note_unfinished(project.files, done=[project.files.sweep])
    return given.family().tracks


def track_others(project: Project, progress: Progress | None = None) -> None:
    """Add every other family to a tracked project, and all their yarns to its tracks.csv."""
    complete(project.as_tracked(), track, progress or _silent)
    project.save_notes(note for note in _run_notes(project) if note != computing.DROPPED)


def evaluate(project: Project, tracks: Tracks | None = None) -> validity.Evaluation:
    """Score tracks against the project's reference or, if it has none, its annotations.

    Args:
        project: A project that has a model.
        tracks: What to score; by default the project's own.
    """
    tracks = project.family().tracks if tracks is None else tracks
    _model(project)
    return computing.evaluate(load(project, skip=("tracks",)), tracks)


def notes(project: Project) -> list[str]:
    """What a user should know before trusting the project's results."""
    return [*finding_part.notes(project), *_model(project).notes, *_run_notes(project)]


def _run_notes(project: Project) -> list[str]:
    path = project.computed / "notes.txt"
    return path.read_text(encoding="utf-8", errors="replace").splitlines() if path.exists() else []


def write_report(project: Project, evaluation: validity.Evaluation | None = None) -> Path:
    """Write the project's self-contained report.html, and return its path.

    Args:
        project: A project that has been tracked.
        evaluation: Its scores, if they are at hand.
    """
    from yarntrack.imaging.kernels import one_blas_thread
    from yarntrack.workflow.measuring import measure, solid_yarns

    if project.as_tracked().files.frame != project.files.frame:
        evaluation = None
    project = project.as_tracked()
    seen: Stack = project.stack
    crossing, any_yarns = None, len(project.family().tracks) > 0
    # The weave is measured while the plots are loaded and drawn.
    with one_blas_thread(), ThreadPoolExecutor(1) as pool:
        inspection = pool.submit(measure, project, sections=False) if any_yarns else None
        solids = pool.submit(solid_yarns, project) if any_yarns else None
        from yarntrack.report.measurements import weave_section
        from yarntrack.report.page import page

        def measured() -> tuple[str, str]:
            weave = weave_section(inspection.result()) if inspection else ""
            return solids.result() if solids else "", weave

        if project.avoid is not None:
            with suppress(YarnTrackError):  # it has gone, and the weave's section says so
                seen, other = stack(project), Project.open(project.avoid).as_tracked()
                crossing = _result(other, other.stack)
        elif (weft := project.weft()) and weft.tracks():
            crossing = _result(weft, weft.stack)
        said = [*project.scan.notes, *notes(project)]
        doubts = caveats(project)
        text = page(_result(project, seen, evaluation), crossing, doubts, said, measured)
    write_text(path := project.folder / "report.html", text)
    return path


def write_overlay(project: Project, z: int, found: Points) -> Path:
    """Write a picture of slice `z` with these centres on it, and return its path."""
    from yarntrack.report.centres_picture import save_centres

    # A scan's own folder has no room reserved for it, having been made by any release.
    path = (project.folder if project.shape[0] == 1 else project.computed) / "overlay.png"
    save_centres(path, project.stack[z], found.centres, _model(project).section.radii)
    return path


def run(
    project: Project,
    progress: Progress | None = None,
    model: Model | None = None,
    *,
    all_families: bool = False,
) -> validity.Evaluation:
    """Fit, track, score and write the report, keeping other runs out of the folder meanwhile.

    Args:
        project: What `prepare` returned.
        progress: As for `track`.
        model: Another project's `model()`, to be applied in place of a fit.
        all_families: Whether to go on to the weft and the binders, as `track_others` does.
    """
    progress = progress or _silent
    with project.lock():
        computing.check_trackable(_inputs(project, "model"))
        if all_families:
            check_first(project)
        begun = [project.files.sweep, *[NO_SWEEP] * all_families]
        # What an earlier run left undone is no longer asked for, unless part of it is there.
        alone = not all_families and project.files.weft() is None
        staleness.note_unfinished(project.files, begun, done=[NO_SWEEP] * alone)
        prepare_part(project, progress)
        if model is not None:
            project.save_model(adapted(project, model))
        elif project.checkpoint() is None:
            fit(project, progress)
        evaluation = evaluate(project, track(project, progress))
        if all_families:
            track_others(project, progress)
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
