"""The demo's folder: a simulated scan, and a project for each of its two families."""

from __future__ import annotations

from pathlib import Path
from typing import Any

from yarntrack.errors import YarnTrackError
from yarntrack.io.files import write_text, writing
from yarntrack.project import Project
from yarntrack.simulation import simulate
from yarntrack.workflow.inputs import prepare
from yarntrack.yarns import Progress

VOXEL_SIZE = 140.0  # microns
ABOUT = "ABOUT.txt"
TEXT = """Made by 'yarntrack demo'. Nothing here is real data.

scan/  a simulated CT scan, simulated clicks on it, and its true paths
warp/  the project for the yarns along z
weft/  the project for the yarns along x, whose report.html shows both families
"""


def demo_scan(folder: Path, progress: Progress | None = None) -> Path:
    """Write the scan into `folder`, unless an earlier demo did. Returns the folder."""
    about = folder / ABOUT
    with writing(folder):
        ours = about.is_file() and about.read_bytes().startswith(TEXT[:24].encode())
        for name in () if ours else (ABOUT, "scan", "warp", "weft"):
            if (folder / name).exists():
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
