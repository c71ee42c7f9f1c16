"""Amira and Avizo .am files on a uniform lattice. No kept library reads them, let alone lazily."""

from __future__ import annotations

import re
from pathlib import Path

import numpy as np

from yarntrack.errors import YarnTrackError
from yarntrack.io.scans.headers import header_lines
from yarntrack.io.scans.raw import Encoding, Layout
from yarntrack.io.scans.volumes import Volume
from yarntrack.io.scans.voxel_sizes import Sizing, sizing, unless_default

_TYPES = {"byte": "u1", "sbyte": "i1", "short": "i2", "ushort": "u2", "int": "i4", "uint": "u4"}
_TYPES |= {"float": "f4", "double": "f8"}
_CODECS: dict[str, Encoding] = {"": "raw", "HxZip": "zlib", "HxByteRLE": "runs"}
_FIELD = r"^Lattice\s*\{\s*(\w+)\s*(?:\[(\d+)\])?[^}]*\}[\s=]*@(\d+)(?:\s*\(\s*(\w+))?"


def open_amira(path: Path) -> Volume:
    lines, end = header_lines(path, lambda line: bool(re.fullmatch(r"@\d+", line)))
    if not re.match(r"#\s*(AmiraMesh|Avizo)", lines[0]) or not lines[-1].startswith("@"):
        raise ValueError("it has no header that leads to data")
    text = "\n".join(line for line in lines if not line.startswith("#"))
    lattice = re.search(r"^define\s+Lattice\s+(\d+)\s+(\d+)\s+(\d+)", text, re.MULTILINE)
    fields = re.findall(_FIELD, text, re.MULTILINE)
    uniform = _parameter(text, "CoordType") in ("", "uniform")
    if not lattice or not uniform or len(fields) != 1 or f"@{fields[0][2]}" != lines[-1]:
        raise YarnTrackError(
            f"{path} is not one image on a uniform lattice: save the scan alone, as a volume."
        )
    kind, colours, _, codec = fields[0]
    if kind not in _TYPES or codec not in _CODECS:
        raise NotImplementedError(f"{kind} {codec}")
    shape = tuple(int(side) for side in lattice.groups()[::-1])
    # Plain BINARY is big-endian.
    dtype = np.dtype(("<" if "LITTLE-ENDIAN" in lines[0] else ">") + _TYPES[kind])
    encoding = "text" if "ASCII" in lines[0] else _CODECS[codec]
    sides = (*shape, int(colours)) if colours else shape
    layout = Layout(path, sides, dtype, encoding, end, spare=2)  # a line end follows the data
    return layout.volume([path], _sizing(text, shape, path))


def _parameter(text: str, name: str) -> str:
    """The last value, since the history of earlier steps comes first and repeats the names."""
    values = re.findall(rf'(?:^|[{{,])\s*{name}\s+"?([^",}}\n]*)', text, re.MULTILINE)
    return values[-1].strip() if values else ""


def _sizing(text: str, shape: tuple[int, ...], path: Path) -> Sizing:
    try:
        box = np.array(_parameter(text, "BoundingBox").split(), float).reshape(3, 2)[::-1]
    except ValueError:
        return Sizing()
    # The box runs from the centre of the first voxel to that of the last.
    sides = np.diff(box)[:, 0] / np.maximum(np.array(shape) - 1, 1)
    units = re.findall(r"\bUnits\s*\{([^}]*)", text)
    unit = _parameter(units[-1], "Coordinates") if units else ""
    return unless_default(sizing(sides.tolist(), unit, f"BoundingBox of {path.name}"))
