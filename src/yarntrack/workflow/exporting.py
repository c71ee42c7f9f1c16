"""Writing a project's yarns for other programs."""

from __future__ import annotations

import math
from collections.abc import Sequence
from pathlib import Path

from yarntrack.errors import YarnTrackError
from yarntrack.io.exports import KINDS, kind_for
from yarntrack.io.files import PathLike
from yarntrack.measurement.inspection import Inspection
from yarntrack.project import RESERVED, Project
from yarntrack.workflow.measuring import measure, part_of
from yarntrack.yarns import Progress

TOLERANCE = 0.25  # of the voxel's shortest side


def export(
    project: Project,
    kind: str | None,
    path: PathLike,
    *,
    tolerance: float | None = None,
    also: Sequence[PathLike] = (),
    overwrite: bool = False,
    inspection: Inspection | None = None,
    progress: Progress | None = None,
) -> str:
    """Write the yarns for another program, and return a sentence on what was written.

    Args:
        project: A project that has been tracked.
        kind: Such as "centrelines", "texgen" or "labels"; None lets the suffix choose.
        path: The file to write.
        tolerance: How far a thinned path may stray, in millimetres or, failing a size, in voxels.
        also, progress: As for `measure`.
        overwrite: Whether an existing file may be replaced.
        inspection: What `measure` gave for the present tracks, which saves measuring again.
    """
    path = Path(path).expanduser().absolute()
    kind = kind_for(path, kind)
    if tolerance is not None and not (math.isfinite(tolerance) and tolerance >= 0):
        raise YarnTrackError(f"A tolerance of {tolerance} is not a distance: give 0 or more.")
    _check_target(project, path, overwrite)
    sections = kind not in ("defects", "rois")
    stages = 2 if kind == "labels" else 1
    if inspection is None or (sections and not all(w.sections for w in inspection.weaves)):
        first = part_of(progress, 0, stages)
        inspection = measure(project, sections=sections, also=also, progress=first)
    weaves, unit = inspection.weaves, inspection.unit
    if tolerance is None:
        tolerance = TOLERANCE * float(weaves[0].voxel.min())

    thinned = _write(kind, path, inspection, project.shape, tolerance, part_of(progress, 1, 2))
    counts = " and ".join(f"{len(weave.tracks):,} {weave.name}" for weave in weaves)
    said = f"{KINDS[kind].title}: wrote {path}, with {counts}{' yarns' * (len(weaves) > 1)}"
    said += ", in the scan's voxels" if kind in ("labels", "rois") else f", in {unit}"
    if unit != "mm" and kind not in ("labels", "rois"):
        said += " since the voxel size is not known"
    return said + (f", thinned to {tolerance:.3g} {unit}." if thinned and tolerance else ".")


def _write(
    kind: str,
    path: Path,
    inspection: Inspection,
    shape: tuple[int, ...],
    tolerance: float,
    progress: Progress | None,
) -> bool:
    """Returns whether this kind of file holds thinned paths."""
    from yarntrack.io.exports import abaqus, labels, paraview, rois, spreadsheets, texgen
    from yarntrack.io.exports.strands import Strands, origin_note

    if kind == "labels":
        labels.write_labels(path, inspection.weaves, shape, origin_note(inspection.unit), progress)
        return False
    whole = {
        "yarns": spreadsheets.yarn_table,
        "defects": spreadsheets.defect_table,
        "maps": spreadsheets.map_table,
    }
    if kind in whole:
        spreadsheets.write_table(path, whole[kind](inspection))
        return False
    families = [Strands(weave, tolerance) for weave in inspection.weaves]
    if kind == "paths":
        spreadsheets.write_table(path, spreadsheets.path_table(families))
        return True
    write = {
        "centrelines": paraview.write_centrelines,
        "surfaces": paraview.write_surfaces,
        "texgen": texgen.write_texgen,
        "abaqus": abaqus.write_abaqus,
        "rois": rois.write_rois,
    }[kind]
    if kind == "rois":
        note = origin_note("voxels", tolerance / float(inspection.weaves[0].voxel.min()))
    else:
        note = origin_note(inspection.unit, tolerance)
    write(path, families, note)
    return True


def _check_target(project: Project, path: Path, overwrite: bool) -> None:
    """Refuse to write over a scan or a project's own files, and over anything else unasked."""
    target = path.resolve()
    for folder in target.parents:
        if Project.is_project(folder) and target.relative_to(folder).parts[0].lower() in RESERVED:
            raise YarnTrackError(f"{path} is part of a project: export under another name.")
    if not target.exists():
        return
    try:
        scan = project.scan.path and project.scan.path.resolve()
    except YarnTrackError:  # it is not there, so it is not at risk
        scan = None
    if scan and (target.is_relative_to(scan) or scan.is_relative_to(target)):
        raise YarnTrackError(f"{path} is the scan itself: export under another name.")
    if target.is_dir() and not (
        path.suffix.lower() == ".zarr" and (target / "zarr.json").is_file()
    ):
        raise YarnTrackError(f"{path} is a folder: export under another name.")
    if not overwrite:
        raise YarnTrackError(f"{path} already exists: choose another name, or give --overwrite.")
