"""From what was typed on the Scan tab to a project."""

from __future__ import annotations

from pathlib import Path
from typing import Any

from yarntrack.errors import YarnTrackError
from yarntrack.io.regions import region_of
from yarntrack.io.scans import Scan
from yarntrack.project import Project, ScanMissingError
from yarntrack.workflow.finding_part import first_axis


def microns(text: str | None) -> list[float] | None:
    words = (text or "").replace(", ", " ").split()
    words = words[0].split(",") if len(words) == 1 and words[0].count(",") == 2 else words
    try:
        return [float(word.replace(",", ".")) for word in words] or None
    except ValueError as error:
        raise YarnTrackError(
            f"The voxel size '{text}' is not a number: give microns, such as 140."
        ) from error


def project_in(
    folder: Path, scan: Scan, options: dict[str, Any], find_axis: bool = False
) -> Project:
    """The project that is there, with its settings, or else a new one, perhaps on its best axis."""
    if options["avoid"]:
        Project.open(options["avoid"]).family()
    if not Project.is_project(folder):
        if find_axis:
            options = options | {"axis": first_axis(scan.along(0, options["region"]))}
        return Project.create(folder, scan, **options)
    old = Project.open(folder)
    asked = options["axis"], region_of(options["region"], scan.shape), options["avoid"]
    sides = options["voxel_size"]
    same_size = sides is None or tuple(sides * 3)[:3] == old.voxel_size
    try:
        alike = asked == (old.axis, old.region, old.avoid and str(old.avoid)) and same_size
        if alike and old.scan.fingerprint == scan.fingerprint:
            return old  # untouched, since another viewer may have it open
    except ScanMissingError:
        pass
    settings = old.settings
    if asked[:2] != (old.axis, old.region):  # slices are counted from the region's first
        settings = settings.model_copy(update={"start_slice": None})
    return Project.create(folder, scan, settings=settings, **options)
