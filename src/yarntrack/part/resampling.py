"""A scan as the tracker should see it, made a box at a time."""

from __future__ import annotations

import itertools
import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from yarntrack.imaging.binning import plain
from yarntrack.imaging.kernels import kernel
from yarntrack.part.flat_frame import FlatFrame
from yarntrack.part.mask import TextileMask
from yarntrack.yarns import Floats, Ints

SOURCE_BYTES = 2**26  # the most that is read from the scan at once
_CHUNK = 16  # slices that are made together
_TILE = 256  # voxels of a row at once: a whole slanted row would push its neighbours out of cache


class PartView:
    """`voxels` laid flat by any `frame`, and `grey` outside them and outside any `mask`."""

    ndim = 3

    def __init__(
        self, voxels: Any, mask: TextileMask | None, frame: FlatFrame | None, grey: float
    ) -> None:
        self.shape: tuple[int, ...] = frame.shape if frame else tuple(voxels.shape)
        self.dtype = plain(np.zeros((1, 1), np.dtype(voxels.dtype).name)).dtype
        self.chunks = (_CHUNK, self.shape[1], _CHUNK)
        self._voxels, self._grey, self._bent = voxels, grey, frame is not None
        self._frame = frame or _as_it_lies(self.shape, round(mask.pitch[1]) if mask else 16)
        self._kept = _kept_knots(self._frame, mask)
        self._mesh = np.array([*np.moveaxis(self._frame.knots, -1, 0), self._kept])
        self._low, self._high = np.zeros(3, np.int64), np.array(voxels.shape, np.int64)
        if mask:
            self._low[0], self._high[0] = mask.slices

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> NDArray[Any]:
        return np.asarray(self[:, :, :], dtype)

    def __getitem__(self, box: tuple[slice, slice, slice]) -> NDArray[Any]:
        spans = [range(side)[part] for side, part in zip(self.shape, box, strict=True)]
        if not all(spans):
            return np.empty([len(span) for span in spans], self.dtype)
        start = np.array([min(span[0], span[-1]) for span in spans])
        sides = [abs(span[-1] - span[0]) + 1 for span in spans]
        block = np.full(sides, self._grey + 0.5 * (self.dtype.kind == "u"), self.dtype)
        self._fill(block, start, start, start + sides)
        return block[tuple(slice(None, None, span.step) for span in spans)]

    def _fill(self, block: NDArray[Any], corner: Ints, start: Ints, stop: Ints) -> None:
        """Make the voxels from `start` to `stop` of a block whose first one is `corner`."""
        step, voxels = self._frame.step, self._voxels
        low, high = self._low, self._high
        if not (
            isinstance(voxels, np.ndarray)
            and voxels.flags.c_contiguous
            and voxels.dtype == self.dtype
        ):
            box = tuple(map(slice, start // step, (stop - 1) // step + 2))
            if not self._kept[box].any():
                return
            places = self._frame.knots[box].reshape(-1, 3)
            reached = (
                (places.min(axis=0) - 1, places.max(axis=0) + 3) if self._bent else (start, stop)
            )
            low, high = np.clip(reached, low, high).astype(np.int64)
            if (high <= low).any():
                return
            axis = int((stop - start).argmax())
            if (high - low).prod() * self.dtype.itemsize > SOURCE_BYTES and stop[axis] - start[
                axis
            ] > step:
                middle = (start + stop) // 2
                self._fill(block, corner, start, np.where(np.arange(3) == axis, middle, stop))
                self._fill(block, corner, np.where(np.arange(3) == axis, middle, start), stop)
                return
            source = voxels[tuple(map(slice, low.tolist(), high.tolist()))]
        else:
            source = voxels[low[0] : high[0]]
        if self._bent and min(source.shape) < 2:  # no place lies between its voxels
            return
        grid = np.array([corner, start, stop, low])
        rounding = 0.5 * (self.dtype.kind == "u")
        source, tile = plain(np.asarray(source, self.dtype)), step * max(_TILE // step, 1)
        for left in range(start[2] // tile * tile, stop[2], tile):
            grid[1:3, 2] = max(left, start[2]), min(left + tile, stop[2])
            _resample(source, self._mesh, step, grid, self._bent, self._grey, rounding, block)


def _as_it_lies(shape: tuple[int, ...], step: int) -> FlatFrame:
    step = max(step, math.ceil((math.prod(shape) / 1e6) ** (1 / 3)))
    index = np.indices([math.ceil(side / step) + 1 for side in shape], np.float32)
    return FlatFrame(np.ascontiguousarray(np.moveaxis(index, 0, -1) * step), step)


def _kept_knots(frame: FlatFrame, mask: TextileMask | None) -> Floats:
    """1 at the knots next to anything that is kept. From there the scan fades to plain grey."""
    kept = np.full(frame.knots.shape[:3], mask is None)
    if mask:
        places = frame.knots.reshape(-1, 3)
        for shift in itertools.product((-0.4 * frame.step, 0.4 * frame.step), repeat=3):
            kept |= mask.covers(places + shift).reshape(kept.shape)
    return kept.astype(np.float32)


@kernel
def _resample(
    source: NDArray[Any],
    mesh: Floats,
    step: int,
    grid: Ints,
    bent: bool,
    grey: float,
    rounding: float,
    block: NDArray[Any],
) -> None:
    """Make a box of the block, leaving alone the voxels that are left out altogether.

    `mesh` holds the knots' z, y and x and the share that is kept at each.
    `grid` holds the block's first voxel, the box's start and stop, and the source's first voxel.
    """
    corner, start, stop, origin = grid
    fill, half, one = np.float32(grey), np.float32(rounding), np.float32(1)
    # A row between two rows of knots is a blend of the two.
    upper, lower, here = np.empty((3, 4, mesh.shape[3] * step), np.float32)
    kept = mesh[3]
    for z in range(start[0], stop[0]):
        if not (bent or 0 <= z - origin[0] < len(source)):
            continue
        i, u = z // step, z % step / step
        for j in range(start[1] // step, (stop[1] - 1) // step + 1):
            shown = np.flatnonzero(
                kept[i, j] + kept[i, j + 1] + kept[i + 1, j] + kept[i + 1, j + 1]
            )
            if not len(shown):
                continue
            left, right = max((shown[0] - 1) * step, start[2]), min((shown[-1] + 1) * step, stop[2])
            if left >= right:
                continue
            for n in range(0 if bent else 3, 4):
                values, shift = mesh[n], origin[n] if n < 3 else 0
                _spread(values[i, j], values[i + 1, j], u, shift, step, left, right, upper[n])
                _spread(
                    values[i, j + 1], values[i + 1, j + 1], u, shift, step, left, right, lower[n]
                )
            for y in range(max(j * step, start[1]), min((j + 1) * step, stop[1])):
                v = np.float32(y % step / step)
                for n in range(0 if bent else 3, 4):
                    first, second, blend = upper[n, left:right], lower[n, left:right], here[n]
                    for x in range(len(first)):
                        blend[x] = first[x] + v * (second[x] - first[x])
                if bent:
                    greys = _interpolate(source, here, right - left, fill)
                else:
                    straight = source[z - origin[0], y - origin[1], left - origin[2] :]
                    greys = straight[: right - left].astype(np.float32)
                row, keep = block[z - corner[0], y - corner[1], left - corner[2] :], here[3]
                for x in range(len(greys)):
                    row[x] = greys[x] + (one - keep[x]) * (fill - greys[x]) + half


@kernel
def _spread(
    near: Floats,
    far: Floats,
    share: float,
    shift: int,
    step: int,
    left: int,
    right: int,
    into: Floats,
) -> None:
    """Blend two rows of knots, and interpolate them at the voxels from `left` to `right`."""
    for k in range(left // step, (right - 1) // step + 1):
        base = near[k] + share * (far[k] - near[k])
        rise = (near[k + 1] + share * (far[k + 1] - near[k + 1]) - base) / step
        for x in range(step):
            into[np.uint64(k * step + x)] = base - shift + x * rise


@kernel
def _interpolate(source: NDArray[Any], places: Floats, count: int, outside: Any) -> Floats:
    """The trilinear greys at `places[:3, :count]`.

    Loops without a branch, into arrays of their own, are vectorised and take half the time.
    """
    depth, height, width = source.shape
    flat, one = source.reshape(-1), np.uint64(1)
    down, deeper = np.uint64(width), np.uint64(width * height)
    zs, ys, xs = places[0, :count], places[1, :count], places[2, :count]
    far_z, far_y, far_x = np.float32(depth - 1), np.float32(height - 1), np.float32(width - 1)
    index, greys = np.empty(len(zs), np.int64), np.empty(len(zs), np.float32)
    for n in range(len(zs)):
        z, y, x = zs[n], ys[n], xs[n]
        inside = (z >= 0) & (y >= 0) & (x >= 0) & (z < far_z) & (y < far_y) & (x < far_x)
        index[n] = (np.int32(z) * height + np.int32(y)) * width + np.int32(x) if inside else -1
    for n in range(len(zs)):
        at = np.uint64(max(index[n], 0))
        u, v, w = zs[n] - np.floor(zs[n]), ys[n] - np.floor(ys[n]), xs[n] - np.floor(xs[n])
        a, b = np.float32(flat[at]), np.float32(flat[at + down])
        a += w * (np.float32(flat[at + one]) - a)
        b += w * (np.float32(flat[at + down + one]) - b)
        at += deeper
        c, d = np.float32(flat[at]), np.float32(flat[at + down])
        c += w * (np.float32(flat[at + one]) - c)
        d += w * (np.float32(flat[at + down + one]) - d)
        a, c = a + v * (b - a), c + v * (d - c)
        greys[n] = a + u * (c - a)
    for n in range(len(zs)):
        greys[n] = outside if index[n] < 0 else greys[n]
    return greys
