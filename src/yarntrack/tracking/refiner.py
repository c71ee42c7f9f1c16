"""The one refiner: each track's final path, now that both sides of every slab are known."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from yarntrack.imaging.kernels import kernel
from yarntrack.imaging.slabs import Slabs, Source
from yarntrack.model import Model
from yarntrack.tracking.centring import centred
from yarntrack.tracking.confidence import along
from yarntrack.tracking.slab_tracks import SlabTrack, TrackTable
from yarntrack.tracking.tracking_tuning import REFINING
from yarntrack.yarns import NO_ID, Floats, Track


def refined(
    tracks: list[SlabTrack],
    model: Model,
    slabs: Source | None = None,
    check: Callable[[], object] = lambda: None,
) -> list[SlabTrack]:
    """The tracks smoothed and, if the `slabs` may be read again, centred. `check` may raise."""
    if model.dynamics is None:  # the paper's method keeps the sweep's centres
        return tracks
    # A squeezed tow's centroid swings to wherever there is room, and its axis does not.
    stiffness = model.dynamics.stiffness * (REFINING.stiffer if model.is_compacted else 1)
    tracks = [t.moved(smoothed(t.rows["mark"], t.rows["weight"], stiffness)) for t in tracks]
    if slabs is None or not model.is_compacted:
        return tracks
    tracks = centred(tracks, slabs, model, check)
    return without_doubles(tracks, model.pixel_metric / model.dynamics.room)


def without_doubles(tracks: list[SlabTrack], metric: Floats) -> list[SlabTrack]:
    """Leave out each found track that mostly lies on one which outlasts it both ways.

    Such a pair began on two lobes of a squeezed tow. Yarns are at least 1 apart by `metric`.
    """
    table, kept = TrackTable(tracks), np.ones(len(tracks), bool)
    pairs = table.owner[table.meetings(metric / REFINING.double)]
    for pair, count in zip(*np.unique(pairs, axis=0, return_counts=True), strict=True):
        for short, long in (pair[::-1], pair):
            one, other = tracks[short], tracks[long]
            within = other.first <= one.first and one.last <= other.last and kept[long]
            if within and one.yarn == NO_ID and count >= REFINING.mostly * len(one.rows):
                kept[short] = False
    return [tracks[index] for index in np.flatnonzero(kept)]


def smoothed(marks: Floats, weights: Floats, stiffness: Floats) -> Floats:
    """The path nearest to the (n, 2) marks once its squared bends are penalised."""
    path = np.empty(marks.shape)
    for axis, stiff in enumerate(stiffness):
        values, weight = marks[:, axis].astype(float), weights[:, axis].astype(float)
        # Smoothing flattens a yarn's wave a little; smoothing what it took away gives that back.
        once = _whittaker(values, weight, stiff)
        path[:, axis] = once + _whittaker(values - once, weight, stiff)
    return path


def track_of(track: SlabTrack, slabs: Slabs) -> Track:
    """From a track's slabs to every slice, with a confidence for each point."""
    on_slabs = np.empty((len(track.rows), 3))
    on_slabs[:, :2] = slabs.to_voxels(track.rows["centre"].astype(float))
    on_slabs[:, 2] = along(track.rows, track.origin - track.first)
    middles = slabs.middle(np.arange(track.first, track.last + 1))
    first, stop = slabs.slices(track.first).start, slabs.slices(track.last).stop
    limits = np.array([*slabs.stack.shape[1:], 2], np.float64) - 1
    values = _on_slices(middles - first, on_slabs, stop - first, limits)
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
