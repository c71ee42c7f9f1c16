"""Zeiss Xradia .txm: an OLE container with one stream for each slice."""

from __future__ import annotations

import threading
import weakref
from pathlib import Path
from typing import Any

import numpy as np
import olefile
from numpy.typing import NDArray

from yarntrack.io import limits
from yarntrack.io.files import reading
from yarntrack.io.scans.volumes import Volume, from_planes, single_slice
from yarntrack.io.scans.voxel_sizes import sizing

_TYPES = {2: "i1", 3: "u1", 4: "<i2", 5: "<u2", 6: "<i4", 7: "<u4", 10: "<f4", 11: "<f8"}
_A_FOLDER = 100  # slices


def open_txm(path: Path) -> Volume:
    # At its default the library pads a stream that was cut short.
    ole = olefile.OleFileIO(str(path), raise_defects=olefile.DEFECT_INCORRECT)
    try:
        volume = _volume(ole, path)
    except BaseException:
        ole.close()
        raise
    weakref.finalize(volume.voxels, ole.close)
    return volume


def _volume(ole: Any, path: Path) -> Volume:
    def number(name: str, dtype: str = "<u4") -> Any:
        return np.frombuffer(ole.openstream(f"ImageInfo/{name}").read(4), dtype)[0].item()

    shape = tuple(number(name) for name in ("NoOfImages", "ImageHeight", "ImageWidth"))
    limits.check_shape(shape, path)
    if shape[0] == 1:
        raise single_slice(path)
    if (code := number("DataType")) not in _TYPES:
        raise NotImplementedError(f"data type {code}")
    dtype = np.dtype(_TYPES[code])
    streams = [f"ImageData{z // _A_FOLDER + 1}/Image{z + 1}" for z in range(shape[0])]
    for stream in streams:
        if not ole.exists(stream) or ole.get_size(stream) != shape[1] * shape[2] * dtype.itemsize:
            raise ValueError(f"{stream} is missing or of another size")
    lock = threading.Lock()

    def read(z: int) -> NDArray[Any]:
        with lock, reading(path, "a Zeiss volume"):
            return np.frombuffer(ole.openstream(streams[z]).read(), dtype).reshape(shape[1:])

    side = number("PixelSize", "<f4") if ole.exists("ImageInfo/PixelSize") else 0
    found = sizing([side] * 3, "um", f"PixelSize of {path.name}")
    # Following a stream's sectors is slow enough to be worth doing once.
    return Volume(from_planes(shape, dtype, read, compressed=True), found, files=(path,))
