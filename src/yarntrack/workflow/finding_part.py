"""Finding the textile in a project's scan, and deciding whether to lay it flat."""

from __future__ import annotations

from dataclasses import replace
from typing import TYPE_CHECKING
from weakref import WeakKeyDictionary

import numpy as np

from yarntrack.errors import RunWarning
from yarntrack.fabric import Curves
from yarntrack.io.regions import region_of
from yarntrack.io.scans.stacks import Slices
from yarntrack.project import Project, archives, fabric_file, part_file, point_tables
from yarntrack.project.folder import Folder, is_project
from yarntrack.project.part_file import StoredPart
from yarntrack.yarns import Points, Progress

if TYPE_CHECKING:
    from yarntrack.part import FoundPart

FINDING = "Finding the textile"
_ON_SLICES = ("annotations", "seeds", "reference", "candidates")  # tables that are about slices
_NEARLY_FLAT = 0.9  # the mean cosine to the scan's axes, above which a part is tracked well as is
_UNFLATTENED = RunWarning(
    "The part is bent or askew, and is tracked as it lies because this project has points or "
    "results on the scan's own slices.",
    "Run the scan alone into a new folder, which lays it flat, and correct the yarns there.",
)
_found: WeakKeyDictionary[Slices, FoundPart] = WeakKeyDictionary()


def _part_in(stack: Slices) -> FoundPart:
    from yarntrack.part import find_part

    if stack not in _found:
        _found[stack] = find_part(stack)
    return _found[stack]


def first_axis(stack: Slices) -> int:
    """The scan's axis along which to begin. In a bent part, that is the family nearest to z."""
    from yarntrack.fitting import family_search

    return 0 if _part_in(stack).frame else family_search.first_axis(stack)


def examine(project: Project, progress: Progress | None = None) -> None:
    """Look for the textile, unless that has been done, and leave out what is none.

    A person's region or points overrule what was found.
    """
    root, manifest = project.files.root, project.files.root.manifest
    if manifest.settings.as_it_lies:
        return
    stored = old = part_file.read(root.computed)
    if stored is None or stored.source != root.source:
        if progress:
            progress(FINDING, 0.0)
        part = _part_in(root.scan.along(0, manifest.region))
        stored = StoredPart(part, root.source, manifest.region, False, False)
    masked = _may_mask(root, stored)
    if stored is not old or masked != stored.masked:
        part_file.write(root.computed, replace(stored, masked=masked))


def _may_mask(root: Folder, stored: StoredPart) -> bool:
    whole = stored.region == region_of(None, root.manifest.shape)
    if stored.part.mask is None or not (whole or stored.flat):
        return False
    tables = (_marks(files, name) for files in root.sweeps() for name in ("seeds", "pins"))
    places = Points.joined(*tables, _marks(root, "annotations")).position
    return bool(stored.part.mask.contains(places - np.array(stored.region)[:, 0]).all())


def _marks(files: Folder, name: str) -> Points:
    return point_tables.read(files.as_scanned(), name)


def may_lay_flat(project: Project) -> bool:
    """Whether the part has a frame that is not used, and no work hangs on the scan's slices."""
    root = project.files.root
    stored = root.found_part
    if stored is None or stored.flat or stored.part.frame is None or root.weft() is not None:
        return False
    settings = root.manifest.settings
    if settings.start_slice is not None or settings.method == "paper":
        return False
    if root.avoid and not (is_project(root.avoid) and Folder.open(root.avoid).as_tracked().frame):
        return False
    detected = point_tables.read_file(root, root.computed / "detected.csv")
    return not (detected or any(_marks(root, name) for name in _ON_SLICES))


def lay_flat(project: Project) -> None:
    root = project.files.root
    assert root.found_part is not None
    fabric_file.flush(root)
    of_other_slices = "model.json", "detected.csv", "checkpoint.npz"
    archives.remove(*(root.computed / name for name in of_other_slices))
    stored = replace(root.found_part, flat=True)
    root.mark_present_format()
    part_file.write(root.computed, replace(stored, masked=_may_mask(root, stored)))


def prepare_part(project: Project, progress: Progress | None = None) -> None:
    """Examine the scan, and lay its textile flat if that is possible and needed."""
    project.files.notice_scan()
    examine(project, progress)
    if may_lay_flat(project):
        lay_flat(project)


def within(project: Project, curves: Curves) -> Curves:
    """The yarns as far as they are in the textile, and once each where a flat tube shows two."""
    stored, space = project.files.found_part, project.files.space
    kept = space.one_turn(curves) if space else list(curves)
    if stored is not None and stored.masked and (mask := stored.part.mask):
        for at, curve in enumerate(kept):
            rows = np.flatnonzero(
                mask.contains(space.frame.to_scan(curve.path) if space else curve.path)
            )
            kept[at] = curve.part(slice(rows[0], rows[-1] + 1) if len(rows) else slice(0))
    elif space is None:
        return curves
    return Curves.of(kept, curves.found, curves.source)


def doubts(project: Project) -> list[RunWarning]:
    """What the part's shape leaves in doubt about a run of its first family."""
    stored = project.files.found_part
    if stored is None or project.whole():
        return []
    unused = None if stored.flat else stored.space
    bent = unused is not None and unused.nearness.max(axis=1).min() < _NEARLY_FLAT
    return [*stored.part.doubts, *[_UNFLATTENED] * bool(bent)]


def notes(project: Project) -> list[str]:
    stored = project.files.found_part
    if stored is None or not (stored.flat or stored.masked):
        return []
    done = ["laid flat"] * stored.flat + ["parted from what surrounds it"] * stored.masked
    shown = " Slices, pictures and maps are of the flat part." * stored.flat
    return [f"The textile was {' and '.join(done)}; --as-it-lies prevents that.{shown}"]
