"""The headers of industrial scanners: Phoenix .pcr, VGStudio .vgi and Nikon .xtekct."""

from __future__ import annotations

import math
import re
from pathlib import Path
from typing import NamedTuple

import numpy as np

from yarntrack.errors import YarnTrackError
from yarntrack.io.scans.headers import Fields, section, sections
from yarntrack.io.scans.raw import Layout, data_file
from yarntrack.io.scans.volumes import Volume
from yarntrack.io.scans.voxel_sizes import Sizing, sizing, unless_default
from yarntrack.io.text import read_text

_PHOENIX_TYPES = {"1": "u1", "5": "<u2", "10": "<f4"}
_NIKON_TYPES = {1: "u1", 2: "<u2", 4: "<f4"}  # by bytes a voxel
_VGI_KINDS = {"unsigned integer": "u", "signed integer": "i", "integer": "i", "float": "f"}


class ScannerHeader(NamedTuple):
    """What can be said of a volume without its voxels. `names` are the files that hold them."""

    fields: Fields
    shape: tuple[int, ...]
    sizing: Sizing
    names: list[str]


def phoenix_header(path: Path) -> ScannerHeader:
    fields = section(path, "volumedata")
    shape = tuple(fields.integer(f"Volume_Size{axis}") for axis in "ZYX")
    named = not path.with_suffix(".vol").exists() and fields.get("VOL_File")
    found = sizing(fields.lengths("VoxelSizeRec") * 3, "mm", f"VoxelSizeRec of {path.name}")
    return ScannerHeader(fields, shape, found, [named or f"{path.stem}.vol"])


def open_phoenix(path: Path) -> Volume:
    fields, shape, found, names = phoenix_header(path)
    layout = Layout(path, shape, np.dtype(fields.choice("Format", _PHOENIX_TYPES)))
    return layout.volume([data_file(path, names[0], layout)], found)


def _stating(parts: list[tuple[str, Fields]], key: str, *names: str) -> Fields:
    """The first section that gives `key`, of those that match each of `names` in turn."""
    found = [fields for name in names for title, fields in parts if re.fullmatch(name, title)]
    return next((fields for fields in found if fields.get(key)), found[0])


def _of_bytes(parts: list[tuple[str, Fields]], key: str) -> Fields:
    # [file1] describes the bytes, and [representation] what VGStudio turns them into.
    return _stating(parts, key, r"file\d+", "representation")


def vgi_header(path: Path) -> ScannerHeader:
    parts = sections(path, read_text(path))
    files = [fields for name, fields in parts if re.fullmatch(r"file\d+", name)]
    if not files:
        raise YarnTrackError(f"{path} has no [file1] section: copy or export it again.")
    if sum(name == "file1" for name, _ in parts) > 1:
        raise YarnTrackError(f"{path} holds several volumes: export the one to track alone.")
    width, height, depth = _of_bytes(parts, "Size").integers("Size", 3)
    geometry = _stating(parts, "resolution", "geometry", r"file\d+")
    sides = geometry.lengths("resolution")[::-1]
    found = unless_default(sizing(sides, geometry.get("unit"), f"resolution of {path.name}"))
    names = [fields.text("Name") for fields in files]
    return ScannerHeader(files[0], (depth * len(files), height, width), found, names)


def open_vgi(path: Path) -> Volume:
    parts = sections(path, read_text(path))
    fields, shape, found, names = vgi_header(path)
    if fields.get("FileFormat", "raw").casefold() != "raw":
        raise YarnTrackError(
            f"{path} describes images of the format {fields.get('FileFormat')[:20]}, not raw "
            "voxels: give their stack, or the folder that holds them."
        )
    kind = _of_bytes(parts, "Datatype").choice("Datatype", _VGI_KINDS)
    sizes = {str(8 * size): size for size in ((4, 8) if kind == "f" else (1, 2, 4))}
    size = _of_bytes(parts, "BitsPerElement").choice("BitsPerElement", sizes)
    order = ">" if "big" in (fields.get("Endian") + fields.get("ByteOrder")).lower() else "<"
    skip = fields.integer("SkipHeader", "0")
    layout = Layout(path, shape, np.dtype(f"{order}{kind}{size}"), offset=skip)
    notes = []
    if any("1" in fields.get("Mirror") for _, fields in parts):
        notes.append(
            f"{path.name} tells VGStudio to show the scan mirrored; positions here follow the "
            "voxels as they are stored."
        )
    files = [data_file(path, name, layout, len(names) == 1) for name in names]
    return layout.volume(files, found, *notes)


def nikon_sizing(fields: Fields, path: Path) -> Sizing:
    sides = [next(iter(fields.lengths(f"VoxelSize{axis}")), None) for axis in "ZYX"]
    return sizing(sides, fields.get("Units", "mm"), f"VoxelSize of {path.name}")


def open_nikon(path: Path, data: Path) -> Volume:
    """A .vol that has lost its .vgi. Only its length tells the type."""
    fields = section(path, "xtekct")
    shape = tuple(fields.integer(f"Voxels{axis}") for axis in "ZYX")
    each = data.stat().st_size / max(math.prod(shape), 1)
    dtype = next((code for size, code in _NIKON_TYPES.items() if size == each), "<f4")
    return Layout(path, shape, np.dtype(dtype)).volume([data], nikon_sizing(fields, path))
