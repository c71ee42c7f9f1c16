"""A scan as slices along any of its axes, read in an order that suits how it is stored."""

from __future__ import annotations

import itertools
import math
import operator
import os
import threading
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from yarntrack.io.regions import Region
from yarntrack.io.scans import scratch
from yarntrack.io.scans.volumes import Chunked, Voxels
from yarntrack.yarns import Orientation

Image = NDArray[Any]

BRICK_BYTES = 2**25
BAND_BYTES = 160 * 2**20
RECENT_BYTES = 2**25
_WORD = 8  # bytes
_BAND_WORDS = 16  # two cache lines, which processors fetch as a pair


def working_type(dtype: np.dtype[Any]) -> np.dtype[Any]:
    """The type in which slices are handed out: one that compiled code can take."""
    native = np.dtype(dtype.name)
    return np.dtype({"bool": "u1", "float16": "f4"}.get(dtype.name, native))


class Slices:
    """Read-only, contiguous slices of a region along `axis`. Safe to use from several threads."""

    ndim = 3

    def __init__(
        self, voxels: Voxels, axis: int, region: Region, mend: Callable[[Image, int], Image]
    ) -> None:
        order = Orientation(axis).order
        self.shape = tuple(region[each][1] - region[each][0] for each in order)
        self.dtype = dtype = working_type(voxels.dtype)
        read = _slicer(voxels, order, region)

        @lru_cache(max(2, RECENT_BYTES // (math.prod(self.shape[1:]) * dtype.itemsize)))
        def recent(index: int) -> Image:
            image = mend(np.require(read(index), dtype, ["C", "A"]), index).view()
            image.flags.writeable = False
            return image

        self._recent = recent

    def __len__(self) -> int:
        return self.shape[0]

    def __getitem__(self, index: int) -> Image:
        return self._recent(range(len(self))[operator.index(index)])


def _slicer(voxels: Voxels, order: list[int], region: Region) -> Callable[[int], Image]:
    if isinstance(voxels, Chunked):
        return _Bricks(voxels, order, region).read
    view = voxels[tuple(slice(*pair) for pair in region)].transpose(order)
    if view.strides[0] != view.itemsize or not view.itemsize <= _WORD <= len(view):
        return view.__getitem__
    if _fits_memory(voxels.nbytes):
        return _Bands(view).read
    # Each band would read the whole file from the disk again.
    slowest = np.abs(voxels.strides).argmax()
    chunks = tuple(1 if a == slowest else n for a, n in enumerate(voxels.shape))
    chunked = Chunked(voxels.shape, voxels.dtype, chunks, voxels.__getitem__)
    return _Bricks(chunked, order, region).read


def _fits_memory(size: int) -> bool:
    import psutil

    return bool(size < 0.6 * psutil.virtual_memory().total)


def _copy(source: Image, into: Image) -> None:
    """Copy a (slice, row, column) view a row at a time, so that a transposition stays in cache."""
    if np.abs(source.strides).argmin() == 2:
        into[...] = source
        return
    for row in range(source.shape[1]):
        for start in range(0, source.shape[2], 512):
            into[:, row, start : start + 512] = source[:, row, start : start + 512]


class _Bands:
    """Slices across the fastest axis of an array, where one alone would waste each cache line.

    A band of slices is transposed at once, in words of eight bytes. A slice is then every word's
    low end, which a narrowing cast extracts far faster than a strided copy.
    """

    def __init__(self, view: Image) -> None:
        self._view, self._per_word = view, _WORD // view.itemsize
        words = min(_BAND_WORDS, BAND_BYTES // (view[0].size * _WORD), len(view) // self._per_word)
        self._width = max(words, 1) * self._per_word
        self._bands: dict[int, Image] = {}
        self._spare: Image | None = None  # fresh memory costs as much as the transposition
        self._lock = threading.Lock()
        # Bands that do not all fit the budget go to a scratch file, or else are made again.
        self._most = max(2, 2 * BAND_BYTES // view[: self._width].nbytes)
        spill = len(view) > self._most * self._width
        room = _fits_memory(2 * view.nbytes) and scratch.has_room(2 * view.nbytes)
        self._scratch = scratch.Scratch(view.nbytes) if spill and room else None

    def read(self, index: int) -> Image:
        view = self._view
        first = min(index - index % self._width, len(view) - self._width)
        word, lane = divmod(index - first, self._per_word)
        size = view[0].size * _WORD
        start = word * size + lane * view.itemsize
        with self._lock:
            band = self._bands.pop(first) if first in self._bands else self._make(first)
            self._bands[first] = band
            words = band[start : start + size].view("<u8")
            return words.astype(f"<u{view.itemsize}").view(view.dtype).reshape(view.shape[1:])

    def _make(self, first: int) -> Image:
        """The bytes of a band, and one more word for the last slice to be cast from."""
        source = np.moveaxis(self._view[first : first + self._width], 0, -1).view("<u8")
        source = np.moveaxis(source, -1, 0)
        band = self._spare
        if self._scratch is None and len(self._bands) >= self._most:
            band = self._bands.pop(next(iter(self._bands)))
        if band is None:
            band = np.zeros(source.nbytes + _WORD, np.uint8)
        _copy(source, band[:-_WORD].view("<u8").reshape(source.shape))
        if self._scratch is None:
            return band
        self._spare = band
        return self._scratch.mapped(self._scratch.append(band))


class _Bricks:
    """Slices of chunked voxels. Each chunk is decoded once, turned, and kept in a scratch file."""

    def __init__(self, voxels: Chunked, order: list[int], region: Region) -> None:
        self._voxels, self._order = voxels, order
        self._region = [region[axis] for axis in order]
        self._dtype = working_type(voxels.dtype)
        sides = [voxels.chunks[axis] for axis in order]
        size = math.prod(stop - start for start, stop in region) * self._dtype.itemsize
        self._keep = sides[0] > 1 or (voxels.compressed and scratch.has_room(2 * size))
        for axis in (2, 1):
            growth = max(1, BRICK_BYTES // (math.prod(sides) * self._dtype.itemsize))
            sides[axis] = min(sides[axis] * growth, voxels.shape[order[axis]])
        self._thickness = sides[0]
        self._cuts = [_cut(*pair, side) for pair, side in zip(self._region, sides, strict=True)]
        self._workers = 1 if math.prod(sides) * self._dtype.itemsize > 2 * BRICK_BYTES else 3
        self._scratch = scratch.Scratch(size)
        self._starts: dict[int, list[int]] = {}
        self._lock = threading.Lock()

    def read(self, index: int) -> Image:
        (first, _), (top, bottom), (left, right) = self._region
        layer = (first + index) // self._thickness - first // self._thickness
        boxes = list(itertools.product([self._cuts[0][layer]], *self._cuts[1:]))
        if not self._keep:
            return self._decode((boxes[0][0], slice(top, bottom), slice(left, right)))[0]
        if layer not in self._starts:
            self._unpack(layer, boxes)
        image = np.empty((bottom - top, right - left), self._dtype)
        for (slices, rows, cols), start in zip(boxes, self._starts[layer], strict=True):
            part = image[rows.start - top : rows.stop - top, cols.start - left : cols.stop - left]
            piece = np.ascontiguousarray(part)
            self._scratch.read(start + (first + index - slices.start) * piece.nbytes, piece)
            if piece is not part:
                part[...] = piece
        return image

    def _unpack(self, layer: int, boxes: list[tuple[slice, ...]]) -> None:
        if len(boxes) == 1:
            self._starts[layer] = [self._store(boxes[0])]
            return
        with self._lock:
            if layer in self._starts:
                return
            pool = ThreadPoolExecutor(min(self._workers, os.cpu_count() or 1))
            try:
                self._starts[layer] = list(pool.map(self._store, boxes))
            finally:
                pool.shutdown(cancel_futures=True)

    def _store(self, box: tuple[slice, ...]) -> int:
        source = self._decode(box)
        if source.flags.c_contiguous and source.dtype == self._dtype:
            return self._scratch.append(source)
        brick = np.empty(source.shape, self._dtype)
        _copy(source, brick)
        return self._scratch.append(brick)

    def _decode(self, box: tuple[slice, ...]) -> Image:
        in_scan = tuple(box[self._order.index(axis)] for axis in range(3))
        return self._voxels[in_scan].transpose(self._order)


def _cut(start: int, stop: int, side: int) -> list[slice]:
    """Split a range at the multiples of `side`."""
    edges = [start, *range(start // side * side + side, stop, side), stop]
    return [slice(*pair) for pair in itertools.pairwise(edges)]
