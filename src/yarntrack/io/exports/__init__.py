"""Files for other programs.

Positions are (x, y, z) along the scan's own axes, with the centre of its first voxel at 0.
"""

from __future__ import annotations

from dataclasses import dataclass
from pathlib import Path

from yarntrack.errors import YarnTrackError


@dataclass(frozen=True)
class Kind:
    title: str
    suffixes: tuple[str, ...]


_TABLE = (".csv", ".xlsx")

# A suffix alone means the first kind that has it.
KINDS = {
    "yarns": Kind("Table of yarns", _TABLE),
    "paths": Kind("Table of points along the yarns", _TABLE),
    "defects": Kind("Table of defects", _TABLE),
    "maps": Kind("Table of the maps' cells", _TABLE),
    "surfaces": Kind("Yarn surfaces for ParaView", (".vtp",)),
    "centrelines": Kind("Centrelines for ParaView", (".vtp",)),
    "texgen": Kind("TexGen model", (".tg3",)),
    "abaqus": Kind("Abaqus beams", (".inp",)),
    "labels": Kind("Label volume", (".tif", ".tiff", ".zarr", ".nrrd")),
    "rois": Kind("ImageJ ROI set", (".zip",)),
}


def kind_for(path: Path, kind: str | None = None) -> str:
    """The kind of export that a file name asks for, checked against the one named."""
    if kind is not None and kind not in KINDS:
        raise YarnTrackError(f"There is no export called {kind}: choose from {', '.join(KINDS)}.")
    candidates = [kind] if kind else list(KINDS)
    for name in candidates:
        if path.suffix.lower() in KINDS[name].suffixes:
            return name
    suffixes = dict.fromkeys(suffix for name in candidates for suffix in KINDS[name].suffixes)
    fault = f"does not suit the {kind} export" if kind else "does not tell what to export"
    raise YarnTrackError(f"The name {path.name} {fault}: end it in {' or '.join(suffixes)}.")
