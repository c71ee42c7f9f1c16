"""What every scan format opens to: voxels that are mapped, or decoded on demand."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from yarntrack.errors import YarnTrackError
from yarntrack.io import limits
from yarntrack.io.files import reading
from yarntrack.io.scans.voxel_sizes import Sizing
from yarntrack.io.scans.voxel_sizes import VoxelSize as VoxelSize

Box = tuple[slice, ...]  # one slice an axis, each with a start and a stop and no step


@dataclass(frozen=True, eq=False)
class Chunked:
    """Voxels that can only be had a whole chunk at a time."""

    shape: tuple[int, ...]
    dtype: np.dtype[Any]
    chunks: tuple[int, ...]
    read: Callable[[Box], NDArray[Any]]
    compressed: bool = True
    whole: Callable[[], Voxels] | None = None  # for one stream, which is unpacked when first read

    def __getitem__(self, box: Box) -> NDArray[Any]:
        return self.read(box)


Voxels = NDArray[Any] | Chunked


@dataclass(frozen=True, eq=False)
class Volume:
    """(z, y, x) voxels, their size, remarks for the user, and where the voxels are from."""

    voxels: Voxels
    sizing: Sizing = field(default_factory=Sizing)
    notes: tuple[str, ...] = ()
    files: tuple[Path, ...] = ()
    dataset: str = ""  # its name in a file of several

    @property
    def all_notes(self) -> tuple[str, ...]:
        return (*self.notes, *filter(None, [self.sizing.doubt]))


def is_packed(voxels: Voxels) -> bool:
    return isinstance(voxels, Chunked) and voxels.whole is not None


def unpacked(voxels: Voxels) -> Voxels:
    """The voxels, once those of a compressed stream are in a file that can be mapped."""
    return voxels.whole() if isinstance(voxels, Chunked) and voxels.whole else voxels


def plane(voxels: Voxels, z: int) -> NDArray[Any]:
    """One slice along axis 0, as stored."""
    return voxels[slice(z, z + 1), slice(0, voxels.shape[1]), slice(0, voxels.shape[2])][0]


def from_planes(
    shape: Sequence[int], dtype: Any, read: Callable[[int], NDArray[Any]], compressed: bool
) -> Chunked:
    """Voxels stored as one image for each z."""

    def read_box(box: Box) -> NDArray[Any]:
        block = np.empty([part.stop - part.start for part in box], dtype)
        for index, z in enumerate(range(box[0].start, box[0].stop)):
            block[index] = read(z)[box[1:]]
        return block

    return Chunked(tuple(shape), np.dtype(dtype), (1, *shape[1:]), read_box, compressed)


def from_array(array: Any, name: object, axes: str | None = None) -> Voxels:
    """The grey (z, y, x) voxels of an array of NumPy, h5py, Zarr or dask.

    Axes of length 1 are dropped. `axes` has a letter an axis, with S for red, green and blue.
    """
    shape = tuple(int(side) for side in array.shape)
    dtype = np.dtype(array.dtype)
    if dtype.kind not in "buif":
        raise YarnTrackError(f"{name} holds {dtype}, not grey levels: export it as a grey volume.")
    space, colour = spatial_axes(shape, name, axes)
    size = tuple(shape[axis] for axis in space)
    limits.check_shape(size, name)

    def select(box: Box) -> tuple[slice | int, ...]:
        parts = dict(zip(space, box, strict=True))
        return tuple(parts.get(a, slice(None) if a == colour else 0) for a in range(len(shape)))

    if isinstance(array, np.ndarray) and colour is None:
        return np.asarray(array)[select((slice(None),) * 3)]

    def read(box: Box) -> NDArray[Any]:
        with reading(str(name), "a scan"):
            block = np.asarray(array[select(box)])
        if colour is None:
            return block
        return grey(np.moveaxis(block, sum(axis < colour for axis in space), -1))

    stored = getattr(array, "chunksize", None) or getattr(array, "chunks", None)
    chunks = tuple(min(int(stored[a]), shape[a]) for a in space) if stored else (1, *size[1:])
    limits.check_bytes(math.prod(chunks) * dtype.itemsize, limits.CHUNK_BYTES, f"A chunk of {name}")
    return Chunked(size, dtype, chunks, read, compressed=bool(stored))


def spatial_axes(
    shape: Sequence[int], name: object, axes: str | None = None
) -> tuple[list[int], int | None]:
    """The three axes of space, and the axis of colour if there is one."""
    long = [axis for axis, side in enumerate(shape) if side != 1]
    colour = None
    if axes and "S" in axes and axes.index("S") in long:
        colour = axes.index("S")
    elif not axes and len(long) > 2 and shape[long[-1]] in (3, 4):
        colour = long[-1]
    space = [axis for axis in long if axis != colour]
    if len(space) < 3:
        raise single_slice(name)
    if len(space) > 3:
        raise several_channels(name, shape)
    return space, colour


def several_channels(name: object, shape: Sequence[int]) -> YarnTrackError:
    return YarnTrackError(
        f"{name} has several channels or time points ({limits.by(shape)}): "
        "save the one to track as a volume of its own."
    )


class SingleSliceError(YarnTrackError):
    """An image where a volume is needed."""


def single_slice(name: object) -> YarnTrackError:
    return SingleSliceError(
        f"{name} holds a single slice, and yarns are followed through many: "
        "give the whole stack, or the folder that holds all its slices."
    )


def grey(image: NDArray[Any]) -> NDArray[Any]:
    """Drop a last axis of grey and alpha, or of red, green, blue and perhaps alpha."""
    first = image[..., 0]
    if image.shape[-1] < 3 or all(np.array_equal(first, image[..., band]) for band in (1, 2)):
        return first
    return image[..., :3].mean(axis=-1, dtype=np.float32).astype(image.dtype)


def unequal(name: object, found: str, expected: str) -> YarnTrackError:
    return YarnTrackError(
        f"{name} is {found}, but the first slice is {expected}: "
        "export all slices again with one size and type."
    )
