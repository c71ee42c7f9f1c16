"""Opening a scan without reading it."""

from __future__ import annotations

import hashlib
import math
import threading
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from yarntrack.errors import YarnTrackError
from yarntrack.io import limits
from yarntrack.io.files import PathLike
from yarntrack.io.regions import Region, RegionLike, region_of
from yarntrack.io.scans.choice import datasets_in, is_scan, open_volume
from yarntrack.io.scans.padding import Cylinder, find_cylinder, nan_level
from yarntrack.io.scans.raw import RawOptions
from yarntrack.io.scans.stacks import Slices, working_type
from yarntrack.io.scans.volumes import Volume, Voxels, VoxelSize, from_array, plane, unpacked
from yarntrack.io.scans.voxel_sizes import Sizing
from yarntrack.yarns import Orientation

__all__ = ["Scan", "is_scan", "open_scan", "reopen_scan", "voxel_size_of"]


def open_scan(
    path: PathLike,
    *,
    shape: Sequence[int] | str | None = None,
    dtype: Any = None,
    dataset: str | None = None,
    offset: int | str | None = None,
) -> Scan:
    """Open the scan at `path` in any supported format, or the reconstruction in a scanner's folder.

    A raw file needs its (z, y, x) `shape` and its `dtype`, such as "uint16" or, for big-endian,
    ">u2", and the `offset` in bytes of its first voxel if a header comes before it. `dataset`
    chooses among several volumes in a file or a folder.
    """
    return _open(Path(path).expanduser().absolute(), dataset, RawOptions(shape, dtype, offset))


def reopen_scan(places: Sequence[Path], fingerprint: str, **options: Any) -> Scan | None:
    """The scan that was once opened at one of `places`, whatever else has come to lie there."""
    given = RawOptions(options.get("shape"), options.get("dtype"), options.get("offset"), True)
    faults = []
    for path in places:
        try:
            if (scan := _open(path, options.get("dataset"), given)).fingerprint == fingerprint:
                return scan
        except YarnTrackError as error:
            faults.append(error)
        for name in datasets_in(path):
            with suppress(YarnTrackError):
                if (scan := _open(path, name, given)).fingerprint == fingerprint:
                    return scan
    if faults and len(faults) == len(places):
        raise faults[-1]
    return None


def _open(path: Path, dataset: str | None, given: RawOptions) -> Scan:
    volume = open_volume(path, dataset, given)
    voxels = unpacked(volume.voxels)
    check_contrast(voxels, path)
    options = {
        "shape": None if given.shape is None else list(voxels.shape),
        "dtype": None if given.dtype is None else voxels.dtype.str,
        "dataset": dataset,
        "offset": int(str(given.offset)) if str(given.offset).strip().isdecimal() else None,
    }
    kept = {key: value for key, value in options.items() if value}
    return Scan(replace(volume, voxels=voxels), path, kept)


def voxel_size_of(size: float | Sequence[float] | None) -> VoxelSize | None:
    """Check one side, or the sides along z, y and x, in microns."""
    if size is None:
        return None
    sides = np.atleast_1d(np.asarray(size, float))
    if sides.shape not in ((1,), (3,)) or not (np.isfinite(sides) & (sides > 0)).all():
        raise YarnTrackError(
            f"The voxel size {size} is not a length: give one positive number of microns, "
            "or three along z, y and x."
        )
    z, y, x = np.broadcast_to(sides, 3).tolist()
    return z, y, x


_CONTENT_SLICES = 16


class Scan:
    """A grey (z, y, x) volume. `voxel_size` is in microns, and `notes` are for the user."""

    def __init__(
        self, volume: Volume, path: Path | None = None, options: dict[str, Any] | None = None
    ) -> None:
        self.path = path
        self.options = options or {}  # what open_scan needs to open it again
        self.shape: tuple[int, ...] = tuple(volume.voxels.shape)
        self.dtype = working_type(volume.voxels.dtype)
        self.voxel_size = volume.sizing.size
        self.notes = volume.all_notes
        self._voxels = volume.voxels
        self._stacks: dict[tuple[int, Region], Slices] = {}
        self._lock = threading.Lock()

    @classmethod
    def of(
        cls,
        array: Any,
        voxel_size: float | Sequence[float] | None = None,
        path: PathLike | None = None,
    ) -> Scan:
        """Wrap a volume that is already open: an array of NumPy, dask, Zarr or h5py."""
        own = array.scan if isinstance(array, LazyArray) else None
        voxels = own._voxels if own else from_array(array, path or "The image")
        size = voxel_size_of(voxel_size) or (own.voxel_size if own else None)
        where = Path(path).absolute() if path else own.path if own else None
        return cls(Volume(voxels, Sizing(size)), where, own.options if own else None)

    @property
    def array(self) -> Any:
        """The whole scan for a viewer. Only the voxels that are indexed are read."""
        voxels = self._voxels
        if isinstance(voxels, np.ndarray) and voxels.dtype == self.dtype:
            return voxels
        return LazyArray(self)

    def along(self, axis: int, region: RegionLike = None) -> Slices:
        """The slices of `region` along `axis`, with any padding filled."""
        if axis not in (0, 1, 2):
            raise YarnTrackError(f"A scan has no axis {axis}: choose 0 (z), 1 (y) or 2 (x).")
        box = region_of(region, self.shape)
        sides = [stop - start for start, stop in box]
        limits.check_shape([sides.pop(axis), *sides], f"The scan along axis {axis}")
        orientation = Orientation(axis, (box[0][0], box[1][0], box[2][0]))

        def mend(image: NDArray[Any], index: int) -> NDArray[Any]:
            if image.dtype.kind == "f" and not (known := np.isfinite(image)).all():
                image = np.where(known, image, image.dtype.type(self._nan_level))
            return self._cylinder.filled(image, index, orientation) if self._cylinder else image

        with self._lock:
            if (axis, box) not in self._stacks:
                self._stacks[axis, box] = Slices(self._voxels, axis, box, mend)
            return self._stacks[axis, box]

    def planes(self) -> Iterator[NDArray[Any]]:
        """Every slice along axis 0, with its padding as it is."""
        return (plane(self._voxels, z).astype(self.dtype) for z in range(self.shape[0]))

    @cached_property
    def fingerprint(self) -> str:
        """A digest of two slices: equal for one scan in any format, and unlike another scan's."""
        return self._digest((0, self.shape[0] // 2))

    @cached_property
    def content(self) -> str:
        """The same of slices from end to end, which tells a scan from its unfinished copy."""
        return self._digest(np.linspace(0, self.shape[0] - 1, _CONTENT_SLICES).astype(int).tolist())

    def _digest(self, slices: Sequence[int]) -> str:
        digest = hashlib.sha256(repr(self.shape).encode())
        for z in slices:
            with np.errstate(over="ignore"):
                digest.update(np.nan_to_num(plane(self._voxels, z).astype("<f4")).tobytes())
        return digest.hexdigest()[:16]

    @cached_property
    def _nan_level(self) -> float:
        return nan_level(self._voxels)

    @cached_property
    def _cylinder(self) -> Cylinder | None:
        return find_cylinder(self._voxels)


class LazyArray:
    """A scan that has to be decoded, indexed like an array with integers and slices."""

    ndim = 3

    def __init__(self, scan: Scan) -> None:
        self.scan = scan
        self.shape, self.dtype, self.size = scan.shape, scan.dtype, math.prod(scan.shape)

    def __len__(self) -> int:
        return self.shape[0]

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> NDArray[Any]:
        return np.asarray(self[:], dtype)

    def __getitem__(self, key: Any) -> NDArray[Any]:
        parts = list(key) if isinstance(key, tuple) else [key]
        gap = next((at for at, part in enumerate(parts) if part is Ellipsis), len(parts))
        parts[gap : gap + 1] = [slice(None)] * (3 - gap - len(parts[gap + 1 :]))
        chosen = [np.arange(side)[part] for side, part in zip(self.shape, parts, strict=True)]
        # Reading across the stored axis unpacks the scan, which only a whole cut is worth.
        axis = next((at for at in range(3) if chosen[at].size == 1), 0)
        if chosen[0].size <= 32:
            axis = 0
        stack, within = self.scan.along(axis), (*parts[:axis], *parts[axis + 1 :])
        if chosen[axis].ndim == 0:
            return stack[int(chosen[axis])][within]
        block = np.empty([each.size for each in chosen if each.ndim], self.dtype)
        target = np.moveaxis(block, sum(each.ndim for each in chosen[:axis]), 0)
        for at, index in enumerate(chosen[axis]):
            target[at] = stack[index][within]
        return block


def check_contrast(voxels: Voxels, path: Path) -> None:
    # No yarn is short enough to hide between these slices.
    depth = voxels.shape[0]
    for z in (0, depth // 2, *range(1, depth, max(1, depth // 100))):
        image = plane(voxels, z)
        if np.fmin.reduce(image, axis=None) < np.fmax.reduce(image, axis=None):
            return
    raise YarnTrackError(
        f"{path} is constant, with one grey level all over each slice: "
        "check the reconstruction and the grey range with which it was exported."
    )
