"""MetaImage and NRRD. Their own libraries load a volume whole, so the headers are read here."""

from __future__ import annotations

import itertools
import math
import re
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from yarntrack.io import limits
from yarntrack.io.scans.headers import Fields, header_lines
from yarntrack.io.scans.raw import Encoding, Layout, data_file
from yarntrack.io.scans.volumes import Volume
from yarntrack.io.scans.voxel_sizes import sizing

_BOOLEAN = {"True": True, "False": False, "1": True, "0": False}
_META_TYPES = {
    "MET_UCHAR": "u1",
    "MET_USHORT": "u2",
    "MET_FLOAT": "f4",
    "MET_CHAR": "i1",
    "MET_SHORT": "i2",
    "MET_UINT": "u4",
    "MET_INT": "i4",
    "MET_DOUBLE": "f8",
    "MET_ULONG": "u4",
    "MET_LONG": "i4",
    "MET_ULONG_LONG": "u8",
    "MET_LONG_LONG": "i8",
}
_NRRD_TYPES = {
    name: code
    for code, names in {
        "u1": "uchar,unsigned char,uint8,uint8_t",
        "u2": "ushort,unsigned short,unsigned short int,uint16,uint16_t",
        "f4": "float",
        "f8": "double",
        "i1": "signed char,int8,int8_t",
        "i2": "short,short int,signed short,signed short int,int16,int16_t",
        "i4": "int,signed int,int32,int32_t",
        "u4": "uint,unsigned int,uint32,uint32_t",
        "i8": "longlong,long long int,signed long long,signed long long int,int64,int64_t",
        "u8": "ulonglong,unsigned long long,unsigned long long int,uint64,uint64_t",
    }.items()
    for name in names.split(",")
}
_NRRD_ENCODINGS: dict[str, Encoding] = {
    "raw": "raw",
    "gzip": "gzip",
    "gz": "gzip",
    "bzip2": "bzip2",
    "bz2": "bzip2",
    "ascii": "text",
    "text": "text",
    "txt": "text",
}


def open_metaimage(path: Path) -> Volume:
    lines, end = header_lines(
        path, lambda line: bool(re.match(r"\s*ElementDataFile.*LOCAL$", line, re.I))
    )
    fields = Fields(path, lines)
    sides = fields.integers("DimSize", fields.integer("NDims"))
    colours = fields.integer("ElementNumberOfChannels", "1")
    if math.prod(sides[3:]) != 1:
        raise fields.wrong("DimSize", "the three sizes of one volume")
    big = any(
        fields.choice(key, _BOOLEAN, "False")
        for key in ("BinaryDataByteOrderMSB", "ElementByteOrderMSB")
    )
    dtype = np.dtype("<>"[big] + fields.choice("ElementType", _META_TYPES))
    encoding: Encoding = "zlib" if fields.choice("CompressedData", _BOOLEAN, "False") else "raw"
    if not fields.choice("BinaryData", _BOOLEAN, "True"):
        encoding = "text"
    local = fields.text("ElementDataFile").upper() == "LOCAL"
    offset = fields.integer("HeaderSize", "0") or (end if local else 0)
    shape = (*sides[2::-1], *([colours] if colours != 1 and len(sides) > 2 else []))
    layout = Layout(path, shape, dtype, encoding, offset)
    files = [path] if local else _files(path, fields, "ElementDataFile", lines, layout)
    spacing = fields.lengths("ElementSpacing") or fields.lengths("ElementSize")
    found = sizing(spacing[2::-1], fields.get("DistanceUnits"), f"spacing of {path.name}")
    return layout.volume(files, found)


def open_nrrd(path: Path) -> Volume:
    lines, end = header_lines(path, lambda line: not line)
    if not lines[0].startswith("NRRD000"):
        raise ValueError("it does not start with NRRD")
    fields = Fields(path, (ln for ln in lines if not re.match(r"#|[^:]*:=", ln)), ":")
    sides = fields.integers("sizes", fields.integer("dimension"))
    if len(sides) > 4 or (len(sides) == 4 and sides[0] > 4 and sides[3] != 1):
        raise fields.wrong("sizes", "the three sizes of one volume")
    coloured = len(sides) == 4 and sides[0] <= 4
    space = slice(coloured, coloured + 3)
    order = fields.choice("endian", {"little": "<", "big": ">"}, "little")
    dtype = np.dtype(order + fields.choice("type", _NRRD_TYPES))
    encoding = fields.choice("encoding", _NRRD_ENCODINGS)
    fields.choice("line skip", {"0": None}, "0")
    skip = fields.integer("byte skip", "0")
    # In a compressed file, the bytes to skip are unpacked ones.
    inner, skip = (0, skip) if encoding in ("raw", "text") else (max(skip, 0), 0)
    local = not fields.get("data file")
    offset = skip + end if local and skip >= 0 else skip
    layout = Layout(path, tuple(sides[: space.stop][::-1]), dtype, encoding, offset, inner)
    files = [path] if local else _files(path, fields, "data file", lines, layout)

    spacing: Sequence[object] = fields.get("spacings").split()[space]
    units = re.findall(r'"([^"]*)"', fields.get("units"))[space]
    if vectors := re.findall(r"\(([^)]*)\)", fields.get("space directions")):
        spacing = [math.hypot(*map(float, vector.split(","))) for vector in vectors[:3]]
        units = re.findall(r'"([^"]*)"', fields.get("space units"))[:3]
    return layout.volume(files, sizing(spacing[::-1], units[::-1], f"spacing of {path.name}"))


def _files(path: Path, fields: Fields, key: str, lines: list[str], layout: Layout) -> list[Path]:
    """One file, the files listed after the header, or a numbered series such as s%03d.raw 1 9 1."""
    value = fields.text(key)
    names = [value]
    if re.fullmatch(r"LIST(\s+\dD?)?", value):
        after = next(at for at, line in enumerate(lines) if line.endswith(value)) + 1
        names = list(filter(None, lines[after:]))
    elif series := re.fullmatch(r"([^%]*%\d{0,2}d[^%]*?)((?:\s+-?\d+){2,4})", value):
        first, last, step, *_ = *map(int, series[2].split()), 1
        if not step:
            raise fields.wrong(key, "a series with a step of 1")
        numbers = range(first, last + (1 if step > 0 else -1), step)
        names = [series[1] % number for number in itertools.islice(numbers, limits.SIDE)]
    return [data_file(path, name, layout, len(names) == 1) for name in names]
