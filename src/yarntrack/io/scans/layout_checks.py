"""Noticing from raw voxels that their byte order, or the order of their sizes, was given wrongly.

A scan is smooth: a voxel is like the next, like the one a row on and like the one a slice on.
"""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import NDArray

_RUNS, _RUN = 16, 2**13  # how many stretches of the file are looked at, and their voxels
_FEWEST = 1000  # differing pairs, for any verdict


def likelier_layout(voxels: NDArray[Any]) -> tuple[tuple[int, ...], np.dtype[Any]]:
    """The shape and type of contiguous (z, y, x) voxels, changed only on clear evidence."""
    flat = voxels.reshape(-1)
    with np.errstate(all="ignore"):
        if _is_swapped(_sample(flat, 0, 0)):
            flat = flat.view(flat.dtype.newbyteorder())
        return _likelier_shape(flat, voxels.shape), flat.dtype


def _sample(flat: NDArray[Any], lag: int, reach: int) -> NDArray[Any]:
    """Stretches spread over all but the last `reach` voxels, each moved on by `lag`."""
    room = len(flat) - reach
    run = min(_RUN, room // _RUNS)
    starts = (lag + (2 * each + 1) * (room - run) // (2 * _RUNS) for each in range(_RUNS))
    return np.concatenate([flat[start : start + run] for start in starts], dtype=flat.dtype)


def _is_swapped(values: NDArray[Any]) -> bool:
    if values.itemsize == 1 or len(values) < _FEWEST:
        return False
    if values.dtype.kind == "f":
        given, swapped = (_absurd(each) for each in (values, values.byteswap()))
        return given > 0.25 and swapped < given / 4
    # The high byte changes slowly, and the low one is noise.
    lanes = values.astype(values.dtype.newbyteorder("<")).view(np.uint8).reshape(len(values), -1)
    high, low = lanes[:, -1], lanes[:, 0]
    rough, smooth = (np.abs(np.diff(lane).view(np.int8).astype(int)).mean() for lane in (high, low))
    telling = smooth > 0 or values.itemsize > 2
    return bool(telling and smooth < rough / 2 and len(np.unique(high)) > 16)


def _absurd(values: NDArray[Any]) -> float:
    """The share of floats that no grey level is as large or as small as."""
    sizes = np.abs(values[np.isfinite(values) & (values != 0)].astype(float))
    return float(np.mean((sizes > 1e15) | (sizes < 1e-15))) if len(sizes) else 0.0


def _likelier_shape(flat: NDArray[Any], shape: tuple[int, ...]) -> tuple[int, ...]:
    reach = 2 * len(flat) // min(shape)
    if len(flat) - reach < _FEWEST:
        return shape
    here = _sample(flat, 0, reach).astype(float)

    def roughness(lag: int) -> float:
        steps = np.abs(_sample(flat, lag, reach) - here)
        steps = steps[np.isfinite(steps)]
        return float(steps.mean()) if np.count_nonzero(steps) > _FEWEST else np.nan

    def dip(count: int, unit: int) -> float:
        """Low at the true length of a row or a slice, which is smoother than lengths near it."""
        near = (roughness((count + way * max(1, count // 4)) * unit) for way in (-1, 1))
        return roughness(count * unit) / min(near)

    def better(count: int, given: int, unit: int) -> bool:
        gain = roughness(count * unit) / roughness(given * unit)
        # A weave repeats, so a length that is smooth in its own right is hard to displace.
        return dip(count, unit) < 0.9 and gain < (0.85 if dip(given, unit) > 0.9 else 0.6)

    depth, height, width = shape
    if rows := [side for side in (depth, height) if better(side, width, 1)]:
        row = min(rows, key=roughness)
        rest = [height if row == depth else depth, width]
        tall, deep = sorted(rest, key=lambda side: dip(side, row))
        return deep, tall, row
    return (height, depth, width) if better(depth, height, width) else shape
