"""From a project with one tracked family to one that holds the whole textile."""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING

from yarntrack.errors import NoYarnsError, RunWarning, YarnTrackError
from yarntrack.fabric import CROSSING, NO_SWEEP, Curve, curves_of
from yarntrack.project import Project, creation, fabric_file, merging, staleness
from yarntrack.project.assembly import grid_of
from yarntrack.project.fabric_file import Stored
from yarntrack.project.loading import load
from yarntrack.workflow.computing import TRACKING
from yarntrack.workflow.finding_part import within
from yarntrack.yarns import Progress, Tracks

if TYPE_CHECKING:
    from yarntrack.model import Model

_LOST_WEFT = "Other yarns cross these along axis {axis}, but could not be followed."


def check_first(project: Project) -> None:
    if project.whole() or project.avoid:
        raise YarnTrackError(
            f"{project.folder} holds the second family of a scan: ask for all families in the "
            "project of the first."
        )


def complete(
    project: Project, track: Callable[[Project, Progress], Tracks], progress: Progress
) -> None:
    """Find, follow and save the weft, the binders and the offcuts of a tracked project.

    `track` follows one family. A weft that is there and up to date is left as it is.
    """
    from yarntrack.fitting.family_search import other_families
    from yarntrack.segmentation.binders import find_binders

    check_first(project)
    project.family()
    model = project.model()
    assert model is not None
    staleness.note_unfinished(project.files, begun=[NO_SWEEP])
    progress("Looking for other families", 0.0)
    others, weft = other_families(project.stack, model), project.weft()
    if weft is None and others.crossing is not None:
        weft = start_weft(project, project.orientation.order[others.crossing])
    if weft is not None and (weft.stale() or weft.tracks() is None):
        _track_weft(weft, model, track, progress)
    progress("Following the yarns that the sides cut", 0.0)
    offcuts = [curve for each in (project, weft) if each for curve in _offcuts(each)]
    binders = []
    if others.binder_model is not None:
        grid = grid_of([project.files], [others.binder_model])
        binders = find_binders(grid, others.binder_model, project.orientation, progress)
    progress("Saving the tracks", 0.0)
    work = load(project, skip=("reference",))
    curves = within(project, merging.with_others(work, binders, offcuts))
    fabric_file.write(project.files, Stored(curves, work.shift))
    project.flush()
    staleness.note_unfinished(project.files, done=[NO_SWEEP, CROSSING])


def start_weft(project: Project, axis: int | None = None) -> Project:
    """The project's weft, started if need be along this axis or the other one of the layers."""
    check_first(project)
    project = project.as_tracked()
    if project.weft() is None:
        model = project.model()
        if axis is None:
            wide = 2 if model is None else 1 + int(model.section.radii.argmax())
            axis = project.orientation.order[wide]
        creation.start_weft(project.files, axis, _needs_fading(model))
    weft = project.weft()
    assert weft is not None
    return weft


def _needs_fading(model: Model | None) -> bool:
    """The general reader tells the families apart itself."""
    return model is not None and model.is_self_taught


def _track_weft(
    weft: Project, warp: Model, track: Callable[[Project, Progress], Tracks], progress: Progress
) -> None:
    def told(text: str, share: float) -> None:
        progress(text if text == TRACKING else f"Weft: {text[0].lower()}{text[1:]}", share)

    with weft.lock():
        weft.update(avoid=weft.files.root.path if _needs_fading(warp) else None)
        try:
            track(weft, told)
        except NoYarnsError:
            cure = f"Open {weft.folder} in the viewer, annotate a few of them, and run again."
            weft.save_warnings([RunWarning(_LOST_WEFT.format(axis=weft.axis), cure)])


def _offcuts(project: Project) -> list[Curve]:
    from yarntrack.segmentation.offcuts import continued, find_offcuts

    model, tracks = project.model(), project.tracks()
    if model is None or not tracks:
        return []
    found = find_offcuts(project.stack, model, tracks)
    sweep, metric = project.files.sweep, model.section.metric
    offcuts = curves_of(found, project.orientation, sweep, metric, offcut=True)
    if not project.directions(tracks).any():
        return offcuts
    # A lone corner of a braid's yarn has no direction, and so no family.
    owners = continued(found, tracks, metric, model.sampling.binning[0]).tolist()
    return [offcut for offcut, owner in zip(offcuts, owners, strict=True) if owner >= 0]
