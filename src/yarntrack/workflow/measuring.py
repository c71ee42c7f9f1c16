"""Measuring a project's yarns."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np

from yarntrack.errors import RunWarning, YarnTrackError
from yarntrack.io.files import PathLike, write_text
from yarntrack.measurement import Weave
from yarntrack.measurement.bend import Bend
from yarntrack.measurement.fibres import ByFamily, fibre_areas
from yarntrack.measurement.inspection import Inspection
from yarntrack.project import Project, point_tables
from yarntrack.project.assembly import Assembly, Swept, assemble
from yarntrack.workflow.caveats import caveats
from yarntrack.yarns import Family, Progress, Stack, Tracks

_CUBIC = 0.02  # by which a voxel's sides may differ
_NOT_CUBIC = RunWarning(
    "The part was laid flat as if its voxels were cubes, so its lengths are not true.",
    "Resample the scan to cubic voxels, or run it with --as-it-lies.",
)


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
    whole = assembled(project, also)
    notes, voxel_size = list(whole.notes), whole.voxel_size
    if voxel_size is None:
        notes.append("The voxel size is not known, so lengths are in voxels: give --voxel-size.")
    each = [(swept, weave) for swept in whole.sweeps for weave in _weaves(swept, voxel_size)]
    weaves, doubts = [weave for _, weave in each], caveats(project, also)
    if not weaves:
        raise YarnTrackError(f"{project.folder} has no warp or weft left: track them again.")
    if not sections and (tex is not None or density is not None):
        raise YarnTrackError("The fibre fraction needs the sections: leave out --no-sections.")
    tracked = {weave.name for weave in weaves}
    free = [curve for curve in whole.free if not curve.offcut]
    notes += [
        f"Yarn {curve.yarn} does not run along the {curve.family}, so it is left out of that "
        "family's table: move it to the binders to measure it."
        for curve in free
        if curve.family in tracked
    ]
    others = sorted({curve.family for curve in free} - tracked)
    bend = Bend(whole.space, whole.fabric) if whole.space else None
    if bend and voxel_size and np.ptp(voxel_size) > _CUBIC * min(voxel_size):
        doubts.append(str(_NOT_CUBIC))
    if not (sections or others):
        return Inspection(weaves, notes, warnings=doubts, bend=bend)

    from yarntrack.measurement.diving import curve_table
    from yarntrack.measurement.solids import Solids

    fabric, solids = whole.fabric, None
    if sections:
        fibres = fibre_areas(tex, density, fabric.families, fabric.unit)
        solids = Solids(fabric, _greys(whole), fibres, progress)
        for swept, weave in each:
            solids.describe(weave)
            if swept.model.is_self_taught:
                weave.measure_sections(swept.files.stack, progress)
    diving = {family: curve_table(fabric, family) for family in others}
    return Inspection(weaves, notes, solids, diving, doubts, bend)


def assembled(project: Project, also: Sequence[PathLike] = ()) -> Assembly:
    """The yarns that are measured and exported together. A lone family is just "yarns"."""
    return assemble(project.files, also, alone="yarns")


def _weaves(swept: Swept, voxel_size: tuple[float, float, float] | None) -> Iterator[Weave]:
    """The yarns of a sweep, with each direction of a braid apart."""
    files, section, tracks = swept.files, swept.model.section, swept.tracks
    names = np.array([curve.family for curve in swept.curves])
    labels = np.array([curve.label for curve in swept.curves])
    shape = tuple(np.diff(files.region)[files.orientation.order, 0].tolist())
    for name in np.unique(names).tolist():
        own = names == name
        some = tracks if own.all() else Tracks.of(map(tracks.__getitem__, tracks.yarn[own]))
        family = Family(some, files.orientation, np.asarray(section.radii))
        given = point_tables.names(files).of
        yield Weave(family, shape, voxel_size, section.metric, name, given, labels[own])


def _greys(whole: Assembly) -> Stack:
    box = [(part.start, part.stop) for part in whole.fabric.region]
    return whole.sweeps[0].files.volume.along(0, box)


def solid_yarns(project: Project) -> str:
    """The report's section on the yarns as solids, for which only a small block is labelled."""
    from yarntrack.report.solid_yarns import sample_block, solid_section

    whole = assembled(project)
    box = sample_block(whole.fabric)
    greys = whole.sweeps[0].files.volume.array[box]
    return solid_section(whole.fabric, box, whole.labels.alone(box), greys)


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
