"""From a project with one tracked family to one that holds the whole textile."""

from __future__ import annotations

from collections.abc import Callable

from yarntrack.errors import NoYarnsError, RunWarning, YarnTrackError
from yarntrack.project import Project
from yarntrack.project.families import FOLDER
from yarntrack.workflow.computing import TRACKING
from yarntrack.workflow.fabrics import grid_of
from yarntrack.yarns import Progress, Tracks

_LOST_WEFT = "Other yarns cross these along axis {axis}, but could not be followed."


def complete(
    project: Project, track: Callable[[Project, Progress], Tracks], progress: Progress
) -> None:
    """Find, follow and save the weft, the binders and the offcuts of a tracked project.

    `track` follows one family. A weft that is there and up to date is left as it is.
    """
    from yarntrack.fitting.family_search import other_families
    from yarntrack.segmentation.binders import find_binders

    if project.whole() or project.avoid:
        raise YarnTrackError(
            f"{project.folder} holds the second family of a scan: ask for all families in the "
            "project of the first."
        )
    project.family()
    model = project.model()
    assert model is not None
    progress("Looking for other families", 0.0)
    others, weft = other_families(project.stack, model), project.weft()
    if weft or others.crossing is not None:
        axis = weft.axis if weft else project.orientation.order[others.crossing or 0]
        weft = _weft(project, axis, weft, avoiding=model.is_self_taught)
        with weft.lock():
            if weft.stale() or weft.tracks() is None:
                _track_weft(weft, track, progress)
            if weft.tracks():
                _find_offcuts(weft, progress)
    _find_offcuts(project, progress)
    binders = []
    if others.binder_model is not None:
        grid = grid_of([project], [others.binder_model])
        binders = find_binders(grid, others.binder_model, project.orientation, progress)
    progress("Saving the tracks", 0.0)
    project.save_binders(binders)


def _weft(project: Project, axis: int, old: Project | None, avoiding: bool) -> Project:
    # An image that had no file has been copied into the project.
    scan = project.scan if project.scan.path else Project.open(project.folder).scan
    return Project.create(
        project.folder / FOLDER / "weft",
        scan,
        axis=axis,
        region=project.region,
        voxel_size=project.voxel_size,
        settings=old.settings if old else None,
        # The general reader tells the families apart itself.
        avoid=project.folder if avoiding else None,
    )


def _track_weft(
    weft: Project, track: Callable[[Project, Progress], Tracks], progress: Progress
) -> None:
    def told(text: str, share: float) -> None:
        progress(text if text == TRACKING else f"Weft: {text[0].lower()}{text[1:]}", share)

    try:
        track(weft, told)
    except NoYarnsError:
        cure = f"Open {weft.folder} in the viewer, annotate a few of them, and run again."
        weft.save_warnings([RunWarning(_LOST_WEFT.format(axis=weft.axis), cure)])


def _find_offcuts(project: Project, progress: Progress) -> None:
    from yarntrack.segmentation.offcuts import find_offcuts

    progress("Following the yarns that the sides cut", 0.0)
    model = project.model()
    assert model is not None
    project.save_offcuts(find_offcuts(project.stack, model, project.family().tracks))
