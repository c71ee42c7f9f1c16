"""The demo's folder: an open weave with a project for each family, and a compacted textile."""

from __future__ import annotations

from dataclasses import replace
from pathlib import Path
from typing import Any

from yarntrack.errors import YarnTrackError
from yarntrack.io.files import atomic, write_text, writing
from yarntrack.project import Project
from yarntrack.simulation import simulate
from yarntrack.workflow.inputs import prepare
from yarntrack.yarns import Progress

VOXEL_SIZE, TEXTILE_VOXEL_SIZE = 140.0, 60.0  # microns
ABOUT = "ABOUT.txt"
NAMES = ABOUT, "scan", "warp", "weft", "textile", "bent"
TEXT = """Made by 'yarntrack demo'. Nothing here is real data.

scan/     a simulated CT scan, simulated clicks on it, and its true paths
warp/     the project for the yarns along z
weft/     the project for the yarns along x, whose report.html shows both families
textile/  what 'run --all' makes of scan/textile.tif, a simulated compacted textile
bent/     the warp of scan/bent.tif, a simulated part that turns a right angle
"""


def demo_scan(folder: Path, progress: Progress | None = None) -> Path:
    """Write the scan into `folder`, unless an earlier demo did. Returns the folder."""
    about = folder / ABOUT
    with writing(folder):
        ours = about.is_file() and about.read_bytes().startswith(TEXT[:24].encode())
        # Earlier releases made fewer projects, and their note lists those.
        listed = about.read_text(encoding="utf-8", errors="replace") if ours else ""
        for name in NAMES[ours:]:
            if f"\n{name}/" not in listed and (folder / name).exists():
                raise YarnTrackError(
                    f"The demo would overwrite {folder / name}: choose a new folder with -o."
                )
        write_text(about, TEXT)
        if not all((folder / "scan" / name).exists() for name in ("scan.json", "scan.tif")):
            simulate("demo").write(folder / "scan", progress)
    return folder


def warp_project(folder: Path) -> Project:
    return _project(folder, "warp", "", seeds=folder / "scan" / "seeds.csv")


def weft_project(folder: Path) -> Project:
    return _project(folder, "weft", "weft_", axis=2, avoid=folder / "warp")


def textile_project(folder: Path, progress: Progress) -> Project:
    """A small orthogonal weave, whose tows touch and whose binders dive straight through it."""
    import tifffile

    from yarntrack.simulation.packed import PACKED_PRESETS, PackedPreset, PackedSample

    scan, project = folder / "scan" / "textile.tif", folder / "textile"
    if (project / "tracks.csv").exists():
        return Project.open(project)
    progress("Simulating a compacted textile", 0.0)
    textile = replace(PACKED_PRESETS["orthogonal"].textile, radii=(5.5, 14), layers=3)
    voxels = PackedSample(PackedPreset((120, 90, 140), textile, blur=0.9, noise=0.08)).scan
    with atomic(scan) as partial:
        tifffile.imwrite(partial, voxels, photometric="minisblack")
    return prepare(scan, project, voxel_size=TEXTILE_VOXEL_SIZE)


def bent_project(folder: Path, progress: Progress) -> Project:
    import tifffile

    from yarntrack.simulation.bent import BENT_PRESETS, BentSample

    scan, project = folder / "scan" / "bent.tif", folder / "bent"
    if (project / "tracks.csv").exists():
        return Project.open(project)
    progress("Simulating a bent part", 0.0)
    with atomic(scan) as partial:
        tifffile.imwrite(partial, BentSample(BENT_PRESETS["elbow"]).scan, photometric="minisblack")
    return prepare(scan, project, voxel_size=TEXTILE_VOXEL_SIZE)


def _project(folder: Path, name: str, prefix: str, **options: Any) -> Project:
    # What a person changed in an earlier demo stays.
    if (folder / name / "tracks.csv").exists():
        return Project.open(folder / name)
    scan = folder / "scan"
    return prepare(
        scan / "scan.tif",
        folder / name,
        annotations=scan / f"{prefix}annotations.csv",
        reference=scan / f"{prefix}reference.csv",
        complete="all",
        voxel_size=VOXEL_SIZE,
        **options,
    )
