"""Files for other programs.

Positions are along the scan's own axes, named as in `axes`, with its first voxel's centre at 0.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from yarntrack._version import __version__
from yarntrack.errors import YarnTrackError


@dataclass(frozen=True)
class Kind:
    """`options` are those arguments of `export`, of the ones that not all take, which it does."""

    title: str
    suffixes: tuple[str, ...]
    options: tuple[str, ...] = ()


_TABLE = (".csv", ".xlsx")
_LINES = ("thickness_along_z",)
_TUBES = (*_LINES, "region")
_MESH = (*_TUBES, "element_size")

# A suffix alone means the first kind that has it.
KINDS = {
    "yarns": Kind("Table of yarns", _TABLE),
    "paths": Kind("Table of points along the yarns", _TABLE),
    "defects": Kind("Table of defects", _TABLE),
    "maps": Kind("Table of the maps' cells", _TABLE),
    "surfaces": Kind("Yarn surfaces for ParaView", (".vtp",), _TUBES),
    "centrelines": Kind("Centrelines for ParaView", (".vtp",), _LINES),
    "texgen": Kind("TexGen model", (".tg3",), _TUBES),
    "abaqus": Kind("Abaqus beams", (".inp",), _LINES),
    "voxels": Kind("Voxel mesh for CalculiX, Abaqus or ParaView", (".inp", ".vti"), _MESH),
    "labels": Kind("Label volume", (".tif", ".tiff", ".zarr", ".nrrd")),
    "rois": Kind("ImageJ ROI set", (".zip",)),
    "stl": Kind("Closed STL surfaces", (".stl", ".zip"), _MESH),
    "flat": Kind("The scan as it was tracked", (".tif", ".tiff")),
}


def kind_for(path: Path, kind: str | None = None, options: Sequence[str] = ()) -> str:
    """The kind of export that a file name and the options given ask for, or the one named."""
    if kind is not None and kind not in KINDS:
        raise YarnTrackError(f"There is no export called {kind}: choose from {', '.join(KINDS)}.")
    candidates = [kind] if kind else list(KINDS)
    suited = [name for name in candidates if path.suffix.lower() in KINDS[name].suffixes]
    if not suited:
        suffixes = dict.fromkeys(suffix for name in candidates for suffix in KINDS[name].suffixes)
        fault = f"does not suit the {kind} export" if kind else "does not tell what to export"
        raise YarnTrackError(f"The name {path.name} {fault}: end it in {' or '.join(suffixes)}.")
    for name in suited:
        if {*options} <= {*KINDS[name].options}:
            return name
    option = next(option for option in options if option not in KINDS[suited[0]].options)
    others = " or ".join(name for name in KINDS if option in KINDS[name].options)
    raise YarnTrackError(
        f"The {suited[0]} export takes no --{option.replace('_', '-')}: "
        f"leave it out, or export {others}."
    )


def origin_note(unit: str, tolerance: float | None = None) -> str:
    """What a file says about itself."""
    note = f"Written by Yarn Tracker {__version__}. Lengths are in {unit}."
    return note if not tolerance else f"{note} Paths are thinned to {tolerance:.3g} {unit}."
