"""Measuring a project's yarns."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from yarntrack.errors import YarnTrackError
from yarntrack.fabric import FAMILIES, Fabric
from yarntrack.io.files import PathLike, write_text
from yarntrack.measurement import Weave
from yarntrack.measurement.fibres import ByFamily, fibre_areas
from yarntrack.measurement.inspection import Inspection
from yarntrack.project import Project
from yarntrack.workflow import fabrics
from yarntrack.yarns import Progress, Stack, Tracks


def measure(
    project: Project,
    *,
    sections: bool = True,
    also: Sequence[PathLike] = (),
    progress: Progress | None = None,
    tex: ByFamily = None,
    density: ByFamily = None,
) -> Inspection:
    """Measure every family of a project, and any that it avoids, and look for defects.

    Args:
        project: A project that has been tracked.
        sections: Whether to add sections, contacts and volumes, without which no voxel is read.
        also: The folders of other projects on the same scan, to be measured with it.
        progress: Called often with a few words and the share that is done.
        tex: The yarns' grams a kilometre, for the fibre fraction; or one for each family's name.
        density: Likewise, the fibres' grams a cubic centimetre.
    """
    members, notes = fabrics.members(project, also)
    sizes = (one.voxel_size for one in (project, *(member.project for member in members)))
    voxel_size = next(filter(None, sizes), None)
    if voxel_size is None:
        notes.append("The voxel size is not known, so lengths are in voxels: give --voxel-size.")
    each = [(member, weave) for member in members for weave in _weaves(member, voxel_size)]
    weaves = [weave for _, weave in each]
    if not sections and (tex is not None or density is not None):
        raise YarnTrackError("The fibre fraction needs the sections: leave out --no-sections.")
    if not sections and not members[0].project.binders():
        return Inspection(weaves, notes)

    from yarntrack.measurement.diving import curve_table
    from yarntrack.measurement.solids import Solids

    fabric, solids = fabrics.fabric_of(project, members), None
    others = {curve.family for curve in fabric.curves if not curve.offcut}
    others -= {weave.name for weave in weaves}
    if sections:
        fibres = fibre_areas(tex, density, fabric.families, fabric.unit)
        solids = Solids(fabric, _greys(project, fabric), fibres, progress)
        for member, weave in each:
            solids.describe(weave)
            if member.model.is_self_taught:
                weave.measure_sections(member.project.stack, progress)
    diving = {family: curve_table(fabric, family) for family in sorted(others)}
    return Inspection(weaves, notes, solids, diving)


def _weaves(
    member: fabrics.Member, voxel_size: tuple[float, float, float] | None
) -> Iterator[Weave]:
    """The member's yarns, with each direction of a braid apart."""
    project, tracks = member.project, member.family.tracks
    names = np.full(len(tracks), member.name)
    if project.is_whole:
        names = np.take(FAMILIES, project.directions(tracks))
    shape = tuple(
        stop - start
        for start, stop in np.take(project.region, project.orientation.order, 0).tolist()
    )
    for name in np.unique(names).tolist():
        own = names == name
        some = tracks if own.all() else Tracks.of(map(tracks.__getitem__, tracks.yarn[own]))
        family, metric = replace(member.family, tracks=some), member.model.section.metric
        yield Weave(family, shape, voxel_size, metric, name, project.names, member.labels[own])


def _greys(project: Project, fabric: Fabric) -> Stack:
    return project.scan.along(0, [(part.start, part.stop) for part in fabric.region])


def solid_yarns(project: Project) -> str:
    """The report's section on the yarns as solids, for which only a small block is labelled."""
    from yarntrack.report.solid_yarns import sample_block, solid_section
    from yarntrack.segmentation.tiled_labels import TiledLabels

    fabric = fabrics.fabric(project)
    assert isinstance(fabric.labels, TiledLabels)
    box = sample_block(fabric)
    return solid_section(fabric, box, fabric.labels.alone(box), project.scan.array[box])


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
    spreadsheets.write_table(folder / "unsure.csv", spreadsheets.defect_table(inspection, True))
    spreadsheets.write_table(folder / "maps.csv", spreadsheets.map_table(inspection))
    if inspection.solids:
        spreadsheets.write_table(
            folder / "contacts.csv", spreadsheets.contact_table(inspection.solids)
        )
    else:  # those of earlier tracks must not pass for these
        (folder / "contacts.csv").unlink(missing_ok=True)
    write_text(folder / "index.html", weave_page(project.folder.name, inspection))
    return folder / "index.html"
