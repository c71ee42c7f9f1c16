"""The headers of industrial scanners: Phoenix .pcr and VGStudio .vgi."""

from __future__ import annotations

import re
from pathlib import Path

import numpy as np

from yarntrack.errors import YarnTrackError
from yarntrack.io.scans.headers import Fields, sections
from yarntrack.io.scans.raw import Layout, data_file
from yarntrack.io.scans.volumes import Volume, microns
from yarntrack.io.text import read_text

_PHOENIX_TYPES = {"1": "u1", "5": "<u2", "10": "<f4"}
_VGI_KINDS = {"unsigned integer": "u", "signed integer": "i", "integer": "i", "float": "f"}


def open_phoenix(path: Path) -> Volume:
    fields = dict(sections(path, read_text(path))).get("volumedata", Fields(path, ()))
    shape = tuple(fields.integer(f"Volume_Size{axis}") for axis in "ZYX")
    layout = Layout(path, shape, np.dtype(fields.choice("Format", _PHOENIX_TYPES)))
    named = not path.with_suffix(".vol").exists() and fields.get("VOL_File")
    file = data_file(path, named or f"{path.stem}.vol", layout)
    return Volume(layout.voxels([file]), microns(fields.lengths("VoxelSizeRec") * 3, "mm"))


def open_vgi(path: Path) -> Volume:
    parts = sections(path, read_text(path))
    files = [fields for name, fields in parts if re.fullmatch(r"file\d+", name)]
    if not files:
        raise YarnTrackError(f"{path} has no [file1] section: copy or export it again.")
    if sum(name == "file1" for name, _ in parts) > 1:
        raise YarnTrackError(f"{path} holds several volumes: export the one to track alone.")

    def first(section: str, key: str) -> Fields:
        found = (fields for name, fields in parts if name == section and fields.get(key))
        return next(found, files[0])

    def stating(key: str) -> Fields:
        # [file1] describes the bytes, and [representation] what VGStudio turns them into.
        return files[0] if files[0].get(key) else first("representation", key)

    files[0].choice("FileFormat", {"raw": None}, "raw")
    width, height, depth = stating("Size").integers("Size", 3)
    kind = stating("Datatype").choice("Datatype", _VGI_KINDS)
    sizes = {str(8 * size): size for size in ((4, 8) if kind == "f" else (1, 2, 4))}
    size = stating("BitsPerElement").choice("BitsPerElement", sizes)
    order = ">" if "big" in (files[0].get("Endian") + files[0].get("ByteOrder")).lower() else "<"
    skip = files[0].integer("SkipHeader", "0")
    shape = (depth * len(files), height, width)
    layout = Layout(path, shape, np.dtype(f"{order}{kind}{size}"), offset=skip)
    names = [fields.text("Name") for fields in files]
    voxels = layout.voxels([data_file(path, name, layout, len(names) == 1) for name in names])

    geometry = first("geometry", "resolution")
    sides = geometry.lengths("resolution")[::-1]
    # VGStudio writes a resolution of 1 where it knows none.
    known = not all(re.fullmatch(r"1(\.0*)?", side) for side in sides)
    voxel_size = microns(sides, geometry.get("unit", "mm")) if known else None
    notes = []
    if any("1" in fields.get("Mirror") for _, fields in parts):
        notes.append(
            f"{path.name} tells VGStudio to show the scan mirrored; positions here follow the "
            "voxels as they are stored."
        )
    return Volume(voxels, voxel_size, tuple(notes))
