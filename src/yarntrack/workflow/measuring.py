"""Measuring a project's yarns."""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path

from yarntrack.errors import YarnTrackError
from yarntrack.io.files import PathLike, write_text
from yarntrack.measurement import Weave
from yarntrack.measurement.inspection import Inspection
from yarntrack.project import Project
from yarntrack.yarns import Progress


def measure(
    project: Project,
    *,
    sections: bool = True,
    also: Sequence[PathLike] = (),
    progress: Progress | None = None,
) -> Inspection:
    """Measure the yarns of a project and of the family that it avoids, and look for defects.

    Args:
        project: A project that has been tracked.
        sections: Whether to add widths and heights, without which no voxel is read.
        also: The folders of other projects on the same scan, to be measured with it.
        progress: Called often with a few words and the share that is done.
    """
    projects, notes = _families(project, also)
    voxel_size = project.voxel_size or next((p.voxel_size for p in projects if p.voxel_size), None)
    if voxel_size is None:
        notes.append("The voxel size is not known, so lengths are in voxels: give --voxel-size.")
    names = ["yarns"] if len(projects) == 1 else ["warp", "weft"]
    names += [f"family{number}" for number in range(3, len(projects) + 1)]
    weaves = []
    for each, name in zip(projects, names, strict=True):
        family, model = each.family(), each.model()
        shape = tuple(each.region[a][1] - each.region[a][0] for a in each.orientation.order)
        metric = model.section.metric if model else None
        weaves.append(Weave(family, shape, voxel_size, metric, name, each.names))
        if sections:
            share = part_of(progress, len(weaves) - 1, len(projects))
            weaves[-1].measure_sections(project.scan.along(each.axis, each.region), share)
    return Inspection(weaves, notes)


def _families(project: Project, also: Sequence[PathLike]) -> tuple[list[Project], list[str]]:
    """The projects to measure together, the warp first."""
    projects, notes = [project, *map(Project.open, also)], []
    if project.avoid:
        try:
            other = Project.open(project.avoid)
            other.family()
            projects.insert(0, other)
        except YarnTrackError:
            notes.append(f"The other family is left out: {project.avoid} has no tracks any more.")
    projects = list({each.folder.resolve(): each for each in projects}.values())
    for each in projects:
        if each.shape != project.shape:
            raise YarnTrackError(
                f"{each.folder} is a project on another scan: "
                f"give one that was tracked on the same scan as {project.folder}."
            )
    return sorted(projects, key=lambda each: (each.avoid is not None, each.axis)), notes


def part_of(progress: Progress | None, index: int, count: int) -> Progress | None:
    if progress is None:
        return None
    return lambda text, share: progress(text, (index + share) / count)


def save_measurements(project: Project, inspection: Inspection) -> Path:
    """Write the tables and a page of maps into the project, and return the page."""
    from yarntrack.io.exports import spreadsheets
    from yarntrack.report.measurements import weave_page

    folder = project.folder / "measurements"
    spreadsheets.write_table(folder / "yarns.csv", spreadsheets.yarn_table(inspection))
    spreadsheets.write_table(folder / "defects.csv", spreadsheets.defect_table(inspection))
    spreadsheets.write_table(folder / "maps.csv", spreadsheets.map_table(inspection))
    write_text(folder / "index.html", weave_page(project.folder.name, inspection))
    return folder / "index.html"
