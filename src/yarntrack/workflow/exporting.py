"""Writing a project's yarns for other programs."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path

from yarntrack.errors import RunWarning, YarnTrackError
from yarntrack.fabric import Box3, Curve, Fabric
from yarntrack.io.exports import KINDS, kind_for, origin_note
from yarntrack.io.exports.axes import AS_SCANNED, Axes, axes_note, thickness_last
from yarntrack.io.files import PathLike
from yarntrack.io.regions import RegionLike, region_of
from yarntrack.measurement.inspection import Inspection
from yarntrack.project import RESERVED, Project
from yarntrack.workflow.caveats import caveats
from yarntrack.workflow.measuring import assembled, measure, part_of
from yarntrack.yarns import Progress

TOLERANCE = 0.25  # of the voxel's shortest side
_TABLES = ("yarns", "defects", "maps")
_MEASURED = (*_TABLES, "paths", "centrelines", "surfaces", "abaqus")
_ONE_THICKNESS = ("surfaces", "abaqus", "texgen")
_BENT = RunWarning(
    "The part is bent or askew, and these sections are turned as if its layers lay square.",
    "Export it as voxels, stl or labels for their true shapes.",
)

Written = tuple[Iterable[Curve], str]  # the yarns in a file, and how the sentence on it ends


def export(
    project: Project,
    kind: str | None,
    path: PathLike,
    *,
    tolerance: float | None = None,
    element_size: float | None = None,
    region: RegionLike = None,
    thickness_along_z: bool = False,
    also: Sequence[PathLike] = (),
    overwrite: bool = False,
    inspection: Inspection | None = None,
    progress: Progress | None = None,
) -> str:
    """Write the yarns for another program, and return a sentence on what was written.

    Any warnings about the yarns follow it, a line each.

    Args:
        project: A project that has been tracked.
        kind: Such as "centrelines", "voxels" or "labels"; None lets the suffix choose.
        path: The file to write.
        tolerance: How far a thinned path may stray, in millimetres or, failing a size, in voxels.
        element_size: The side of a voxel mesh's cubes, or about that of STL facets, in that unit.
        region: The box of the scan to make a model of, as in "0:200,:,100:300".
        thickness_along_z: Whether to turn a model so that Z runs through the textile.
        also, progress: As for `measure`.
        overwrite: Whether an existing file may be replaced.
        inspection: What `measure` gave for the present tracks, which saves measuring again.
    """
    path = Path(path).expanduser().absolute()
    given = {"element_size": element_size is not None, "region": region is not None}
    given["thickness_along_z"] = thickness_along_z
    kind = kind_for(path, kind, [option for option in given if given[option]])
    if tolerance is not None and not (math.isfinite(tolerance) and tolerance >= 0):
        raise YarnTrackError(f"A tolerance of {tolerance} is not a distance: give 0 or more.")
    if element_size is not None and not (math.isfinite(element_size) and element_size > 0):
        raise YarnTrackError(f"An element size of {element_size} is not a length: give above 0.")
    _check_target(project, path, overwrite)
    whole = assembled(project, also)
    fabric = whole.in_scan
    box = None if region is None else _box(region, fabric)

    sections = kind != "defects"
    if kind in _MEASURED and (
        inspection is None or (sections and not all(w.sections for w in inspection.weaves))
    ):
        stages = 2 if kind == "surfaces" else 1
        first, progress = part_of(progress, 0, stages), part_of(progress, 1, 2)
        inspection = measure(project, sections=sections, also=also, progress=first)
    if tolerance is None:
        tolerance = TOLERANCE * float(fabric.voxel.min())
    axes = thickness_last(fabric.thickness_axis) if thickness_along_z else AS_SCANNED
    job = _Export(kind, path, fabric, inspection, tolerance, element_size, box, axes, progress)
    curves, ending = _flat_scan(project, job) if kind == "flat" else job.write()

    counts = Counter(curve.family for curve in curves)
    yarns = " and ".join(f"{count:,} {family}" for family, count in counts.items())
    said = f"{KINDS[kind].title}: wrote {path}, with {yarns}{' yarns' * ('yarns' not in counts)}"
    if kind in ("labels", "rois"):
        said += f", in the scan's voxels{ending}"
    elif kind == "flat":
        said += f", in voxels{ending}"
    else:
        unknown = "" if fabric.voxel_size else " since the voxel size is not known"
        said += f", in {fabric.unit}{unknown}{ending}" + f" {axes_note(axes)}" * thickness_along_z
    bent = [str(_BENT)] * bool(whole.space and kind in _ONE_THICKNESS)
    return "\n".join([said, *caveats(project, also), *bent])


def _flat_scan(project: Project, job: _Export) -> Written:
    from yarntrack.io.exports.flat_scan import write_scan

    files = project.files.as_tracked()
    write_scan(job.path, files.volume, job.progress)
    return job.fabric.curves, ", laid flat." if files.frame else ", as it lies."


def _box(region: RegionLike, fabric: Fabric) -> Box3:
    """As much of the region as was tracked."""
    z, y, x = box = [
        slice(max(start, whole.start), min(stop, whole.stop))
        for (start, stop), whole in zip(
            region_of(region, fabric.labels.shape), fabric.region, strict=True
        )
    ]
    if any(part.stop - part.start < 2 for part in box):
        tracked = ",".join(f"{part.start}:{part.stop}" for part in fabric.region)
        raise YarnTrackError(f"The region was not tracked: give a box within {tracked}.")
    return z, y, x


@dataclass(frozen=True)
class _Export:
    kind: str
    path: Path
    fabric: Fabric
    inspection: Inspection | None
    tolerance: float
    element_size: float | None
    box: Box3 | None
    axes: Axes
    progress: Progress | None

    def write(self) -> Written:
        if self.kind in _TABLES:
            return self._table()
        if self.kind in ("voxels", "stl"):
            return self._mesh()
        if self.kind == "labels":
            return self._labels()
        curves = self._tubes() if self.kind in ("surfaces", "texgen") else self._lines()
        thinned = f", thinned to {self.tolerance:.3g} {self.fabric.unit}" * (self.tolerance > 0)
        return curves, f"{thinned}."

    def _note(self, tolerance: float | None = None) -> str:
        return f"{origin_note(self.fabric.unit, tolerance)} {axes_note(self.axes)}"

    def _table(self) -> Written:
        from yarntrack.io.exports import spreadsheets

        assert self.inspection is not None
        table = {
            "yarns": spreadsheets.yarn_table,
            "defects": spreadsheets.defect_table,
            "maps": spreadsheets.map_table,
        }[self.kind]
        spreadsheets.write_table(self.path, table(self.inspection))
        return (curve for curve in self.fabric.curves if not curve.offcut), "."

    def _labels(self) -> Written:
        from yarntrack.io.exports.labels import write_labels

        write_labels(self.path, self.fabric, origin_note(self.fabric.unit), self.progress)
        return self.fabric.curves, "."

    def _lines(self) -> list[Curve]:
        from yarntrack.io.exports import abaqus, paraview, rois, spreadsheets
        from yarntrack.io.exports.node_values import NodeValues
        from yarntrack.io.exports.strands import strands_of

        fabric, path, note = self.fabric, self.path, self._note(self.tolerance)
        strands = strands_of(fabric, self.tolerance, self.axes)
        if self.kind == "rois":
            in_voxels = self.tolerance / float(fabric.voxel.min())
            rois.write_rois(path, strands, origin_note("voxels", in_voxels))
        else:
            assert self.inspection is not None
            values = NodeValues(fabric, self.inspection)
            if self.kind == "paths":
                spreadsheets.write_table(path, spreadsheets.path_table(strands, values))
            elif self.kind == "centrelines":
                paraview.write_centrelines(path, strands, values, note)
            else:
                abaqus.write_abaqus(path, strands, values, note, self.axes)
        return [strand.curve for strand in strands]

    def _tubes(self) -> list[Curve]:
        from yarntrack.io.exports import paraview, texgen
        from yarntrack.io.exports.node_values import NodeValues
        from yarntrack.io.exports.tubes import box_corners, tubes_of

        fabric, note = self.fabric, self._note(self.tolerance)
        tubes = tubes_of(fabric, self.tolerance, self.axes, self.box, self.progress)
        if self.kind == "texgen":
            corners = box_corners(fabric, self.box or fabric.region, self.axes)
            texgen.write_texgen(self.path, tubes, corners, note)
        else:
            assert self.inspection is not None
            paraview.write_surfaces(self.path, tubes, NodeValues(fabric, self.inspection), note)
        return [tube.curve for tube in tubes]

    def _mesh(self) -> Written:
        from yarntrack.io.exports import stl, voxel_image, voxel_input
        from yarntrack.io.exports.voxel_mesh import VoxelMesh, default_size

        fabric, size = self.fabric, self.element_size
        if self.kind == "stl" and size is None:
            size = default_size(fabric, stl.ELEMENTS_A_HEIGHT)
        mesh = VoxelMesh(fabric, size, self.axes, self.box, part_of(self.progress, 0, 2))
        writing, side = part_of(self.progress, 1, 2), f"{mesh.size:.3g} {fabric.unit}"
        if self.kind == "stl":
            curves = stl.write_stl(self.path, mesh, self._note(), writing)
            return curves, f", with facets of about {side}.{mesh.warning()}"
        if self.path.suffix.lower() == ".vti":
            voxel_image.write_voxel_image(self.path, mesh, self._note(), writing)
        else:
            voxel_input.write_voxel_input(self.path, mesh, self._note(), writing)
        curves = [fabric.curves[index] for index in mesh.meshed]
        return curves, f", as {mesh.owner.size:,} elements of {side}.{mesh.warning()}"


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
