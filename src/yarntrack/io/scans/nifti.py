"""NIfTI and Analyze. nibabel reads the header, and the voxels are mapped as raw ones are."""

from __future__ import annotations

import math
from dataclasses import replace
from pathlib import Path
from typing import Any

import nibabel
import numpy as np

from yarntrack.errors import YarnTrackError
from yarntrack.io.scans.raw import Layout, data_file
from yarntrack.io.scans.volumes import Volume, from_planes, plane, several_channels, unpacked
from yarntrack.io.scans.voxel_sizes import sizing, unless_default

_UNITS = {1: "m", 2: "mm", 3: "um"}  # by the low bits of xyzt_units


def open_nifti(path: Path) -> Volume:
    image: Any = nibabel.load(path, mmap=False)
    stored, header = image.dataobj, image.header
    if math.prod(stored.shape[3:]) != 1:
        raise several_channels(path, stored.shape)
    colours = (len(stored.dtype.names),) if stored.dtype.names else ()
    dtype = np.dtype("u1") if colours else stored.dtype
    if dtype.kind not in "buif":
        raise YarnTrackError(f"{path} holds {dtype}, not grey levels: export it as a grey volume.")
    layout = Layout(path, (*stored.shape[2::-1], *colours), dtype, offset=stored.offset)
    if path.suffix.lower() == ".gz":
        layout = replace(layout, encoding="gzip", offset=0, skip=stored.offset)
    file = data_file(path, f"{path.stem}.img", layout) if path.suffix.lower() == ".hdr" else path

    unit = _UNITS.get(int(header.get("xyzt_units", 0)) % 8, "")
    found = sizing(header.get_zooms()[2::-1], unit, f"pixdim of {path.name}")
    volume = layout.volume([file], unless_default(found))
    if stored.slope >= 0:
        return volume
    # Any other scaling leaves the picture as it is, but this one turns dark to bright.
    voxels = unpacked(volume.voxels)
    scaled = from_planes(
        voxels.shape, "f4", lambda z: plane(voxels, z) * float(stored.slope) + stored.inter, False
    )
    return replace(volume, voxels=scaled)
