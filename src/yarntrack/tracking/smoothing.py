"""From a track's slabs to a smooth track on every slice, with a confidence for each point."""

from __future__ import annotations

import numpy as np

from yarntrack.imaging.kernels import kernel
from yarntrack.imaging.slabs import Slabs
from yarntrack.tracking.confidence import along
from yarntrack.tracking.slab_tracks import SlabTrack
from yarntrack.yarns import Floats, Track


def smoothed(marks: Floats, weights: Floats, stiffness: Floats) -> Floats:
    """The path nearest to the (n, 2) marks once its squared bends are penalised."""
    return _smooth_twice(marks.astype(np.float64), weights.astype(np.float64), stiffness)


def track_of(track: SlabTrack, slabs: Slabs) -> Track:
    centres = slabs.to_voxels(track.rows["centre"].astype(float))
    middles = slabs.middle(np.arange(track.first, track.last + 1))
    first, stop = slabs.slices(track.first).start, slabs.slices(track.last).stop
    limits = np.array([*slabs.stack.shape[1:], 2], np.float64) - 1
    values = _on_slices(
        middles - first,
        np.column_stack([centres, along(track.rows, track.origin - track.first)]),
        stop - first,
        limits,
    )
    return Track(track.yarn, first, values[:, :2], values[:, 2])


@kernel
def _on_slices(knots: Floats, values: Floats, count: int, limits: Floats) -> Floats:
    """Join the rows of `values` by lines, which run on past the ends, within 0 to `limits`."""
    result = np.empty((count, values.shape[1]), np.float32)
    low = 0
    for z in range(count):
        while low + 2 < len(knots) and knots[low + 1] < z:
            low += 1
        high = min(low + 1, len(knots) - 1)
        share = (z - knots[low]) / (knots[high] - knots[low]) if high > low else 0.0
        for column in range(values.shape[1]):
            value = values[low, column] + share * (values[high, column] - values[low, column])
            result[z, column] = min(max(value, 0.0), limits[column])
    return result


@kernel
def _smooth_twice(marks: Floats, weights: Floats, stiffness: Floats) -> Floats:
    """Smoothing flattens a yarn's wave a little; smoothing what it took away gives that back."""
    path, left = np.zeros(marks.shape), np.empty(len(marks))
    for axis in (0, 1, 0, 1):
        for i in range(len(marks)):
            left[i] = marks[i, axis] - path[i, axis]
        more = _whittaker(left, weights[:, axis], stiffness[axis])
        for i in range(len(marks)):
            path[i, axis] += more[i]
    return path


@kernel
def _whittaker(values: Floats, weights: Floats, stiffness: float) -> Floats:
    """Solve (W + stiffness DᵀD) path = W values, D the second difference, by banded elimination."""
    count = len(values)
    band, path = np.zeros((count + 2, 3)), np.zeros(count + 2)
    for i in range(count):
        band[i, 0] += weights[i]
        path[i] = weights[i] * values[i]
        if i + 2 < count:
            band[i, 0] += stiffness
            band[i, 1] -= 2 * stiffness
            band[i, 2] += stiffness
            band[i + 1, 0] += 4 * stiffness
            band[i + 1, 1] -= 2 * stiffness
            band[i + 2, 0] += stiffness
    for i in range(count):
        near, far = band[i, 1] / band[i, 0], band[i, 2] / band[i, 0]
        band[i + 1, 0] -= near * band[i, 1]
        band[i + 1, 1] -= near * band[i, 2]
        band[i + 2, 0] -= far * band[i, 2]
        path[i + 1] -= near * path[i]
        path[i + 2] -= far * path[i]
    for i in range(count - 1, -1, -1):
        path[i] = (path[i] - band[i, 1] * path[i + 1] - band[i, 2] * path[i + 2]) / band[i, 0]
    return path[:count]
