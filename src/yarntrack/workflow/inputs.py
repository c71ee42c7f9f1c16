"""From what a user gives to a project that is ready to run. Slices are the whole scan's."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal

import numpy as np
from pydantic import ValidationError

from yarntrack.errors import YarnTrackError
from yarntrack.io.files import PathLike
from yarntrack.io.regions import RegionLike, region_of
from yarntrack.io.scans import Scan, open_scan
from yarntrack.project import Project
from yarntrack.settings import Settings
from yarntrack.workflow.finding_part import first_axis
from yarntrack.yarns import Points

if TYPE_CHECKING:
    from yarntrack.model import Model


def prepare(
    source: PathLike | Scan,
    folder: PathLike | None = None,
    *,
    annotations: PathLike | None = None,
    seeds: PathLike | None = None,
    reference: PathLike | None = None,
    complete: Iterable[int] | Literal["all"] | None = None,
    axis: int | Literal["auto"] | None = None,
    region: RegionLike = None,
    voxel_size: float | Iterable[float] | None = None,
    avoid: PathLike | None = None,
    tell: Callable[[str], object] = lambda note: None,
    **settings: Any,
) -> Project:
    """Start a project for a scan, or open one, which then keeps whatever is not given.

    Args:
        source: A scan's path, what `open_scan` returned, or a project's folder.
        folder: Where a scan's project is kept.
        annotations: A file with centres of a few yarns on a few slices, to learn from.
        seeds: A file with centres to start from, whose ids are kept.
        reference: A file with true centres, used only for scores.
        complete: The reference slices on which every yarn is marked, or "all".
        axis: The scan's axis that the yarns run along; 0 for a new project. With "auto",
            another is taken if yarns do not run along that one.
        region: A box to work in, as "0:500,:,100:", three slices or three pairs.
        voxel_size: One side or three along z, y and x, in microns; by default the file's.
        avoid: The project of the other family, whose yarns are in the way.
        tell: Called with each sentence that the user should read.
        **settings: Fields of `Settings`.
    """
    if not isinstance(source, Scan) and Project.is_project(source):
        project = _reopened(source, folder, None if axis == "auto" else axis, region)
        kept = project.settings.model_dump()
    else:
        project, kept = _started(source, folder, axis or 0, region, avoid, settings), {}
        for note in project.scan.notes:
            tell(note)
    with project.lock():
        if settings.get("start_slice") is not None:
            z = settings["start_slice"] = stack_slice(project, settings["start_slice"])
            if (project.detected().slices != z).any():
                project.save_detected(Points())
        changes: dict[str, Any] = {"settings": _settings(kept | settings)}
        if voxel_size is not None:
            changes["voxel_size"] = voxel_size
        if avoid is not None:
            changes["avoid"] = _avoidable(avoid, project.folder, project.shape, project.axis)
        project.update(**changes)
        tables = {"annotations": annotations, "seeds": seeds, "reference": reference}
        for name, path in tables.items():
            if path is None and not kept and len(project.points(name)):
                tell(f"Using the {name} already in {project.folder}.")
            if path is not None and (backup := project.import_points(name, path)):
                tell(f"The project's earlier table of {name} is kept as {backup}.")
                if name == "reference":
                    project.update(complete_slices=())
        while project.notes:
            tell(project.notes.pop(0))
        if complete is not None:
            project.update(complete_slices=_complete(project, complete))
    return project


def stack_slice(project: Project, z: int) -> int:
    """The stack's number for the scan's slice `z`."""
    first, stop = project.region[project.axis]
    if not first <= z < stop:
        raise YarnTrackError(
            f"There is no slice {z} along axis {project.axis}: give one from {first} to {stop - 1}."
        )
    return z - first


def saved_model(folder: PathLike) -> Model:
    """The model of another project, to apply to a scan of the same design."""
    model = Project.open(folder).model()
    if model is None:
        raise YarnTrackError(f"{folder} holds no model yet: fit one there first.")
    return model


def _started(
    source: PathLike | Scan,
    folder: PathLike | None,
    axis: int | Literal["auto"],
    region: RegionLike,
    avoid: PathLike | None,
    settings: Mapping[str, Any],
) -> Project:
    scan = source if isinstance(source, Scan) else open_scan(source)
    if folder is None:
        raise YarnTrackError("The results need a folder: name one with -o DIR.")
    checked = _settings(settings).model_copy(update={"start_slice": None})
    if axis == "auto":
        begun = Project.is_project(folder) and Project.open(folder).tracks() is not None
        axis = Project.open(folder).axis if begun else first_axis(scan.along(0, region))
    if avoid is not None:
        _avoidable(avoid, Path(folder), scan.shape, axis)
    return Project.create(folder, scan, axis=axis, region=region, settings=checked)


def _reopened(
    source: PathLike, folder: PathLike | None, axis: int | None, region: RegionLike
) -> Project:
    project = Project.open(source)
    if folder is not None and Path(folder).resolve() != project.folder.resolve():
        raise YarnTrackError(
            f"{source} is a project, which keeps its results in its own folder: leave out -o, "
            "or give the scan in its place."
        )
    moved = region is not None and region_of(region, project.shape) != project.region
    if moved or axis not in (None, project.axis):
        raise YarnTrackError(
            f"{source} is a project with its own axis and region: to choose others, give the scan "
            "and a folder with -o."
        )
    return project


def _settings(values: Mapping[str, Any]) -> Settings:
    try:
        return Settings(**values)
    except ValidationError as error:
        fault = error.errors()[0]
        name, rule = str(fault["loc"][0]), fault["msg"].replace("Input", "it", 1)
        if name not in Settings.model_fields:
            rule = f"the settings are {', '.join(Settings.model_fields)}"
        raise YarnTrackError(
            f"The {name.replace('_', ' ')} cannot be {fault['input']}: {rule}."
        ) from None


def _avoidable(avoid: PathLike, folder: Path, shape: Iterable[int], axis: int) -> Path:
    other = Project.open(avoid)
    if other.folder.resolve() == folder.resolve():
        raise YarnTrackError(
            "A project cannot avoid itself: give the second family its own folder."
        )
    if tuple(other.shape) != tuple(shape):
        raise YarnTrackError(
            f"{avoid} was tracked on a scan of another size: give --avoid a project on this scan."
        )
    if other.axis == axis:
        raise YarnTrackError(
            f"The yarns of {avoid} run along axis {axis} too: give the second family's own axis "
            "with --axis."
        )
    other.family()
    return other.folder


def _complete(project: Project, complete: Iterable[int] | Literal["all"]) -> list[int]:
    points = project.points("reference") or project.points("annotations")
    marked = np.unique(points.slices).tolist()
    if not marked:
        raise YarnTrackError("There are no reference points to be complete: give --reference.")
    if isinstance(complete, str):
        return marked
    for z in (complete := list(complete)):
        if stack_slice(project, z) not in marked:
            raise YarnTrackError(
                f"Slice {z} has no reference points, so it cannot be complete: name slices on "
                "which every yarn is marked."
            )
    return [stack_slice(project, z) for z in complete]
