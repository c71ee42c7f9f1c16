"""From a strand's slabs to a smooth track on every slice, with a confidence for each point."""

from __future__ import annotations

import numpy as np
from scipy.special import expit

from yarntrack.kernels import kernel
from yarntrack.slabs import Slabs
from yarntrack.tracking.joining import Strand
from yarntrack.tracking.pieces import Table
from yarntrack.yarns import Floats, Track


def smoothed(rows: Table, stiffness: Floats | None) -> Floats:
    """The path nearest to the rows' marks once its squared bends are penalised."""
    if stiffness is None:
        return np.asarray(rows["centre"], np.float64)
    marks, weights = (np.ascontiguousarray(rows[name].T, np.float64) for name in ("mark", "weight"))
    path = np.zeros_like(marks)
    # Smoothing flattens a yarn's wave a little; smoothing what it took away gives that back.
    for axis in (0, 1, 0, 1):
        path[axis] += _whittaker(marks[axis] - path[axis], weights[axis], float(stiffness[axis]))
    return path.T


def track_of(strand: Strand, slabs: Slabs, stiffness: Floats | None) -> Track:
    rows = strand.rows
    centres = slabs.to_voxels(smoothed(rows, stiffness))
    middles = slabs.middle(np.arange(strand.first, strand.last + 1))
    slices = np.arange(slabs.slices(strand.first).start, slabs.slices(strand.last).stop)
    # A track reaches half a slab past its last middles, along its slope there.
    if len(rows) > 1:
        before, after = 2 * centres[0] - centres[1], 2 * centres[-1] - centres[-2]
        knots = np.r_[2 * middles[0] - middles[1], middles, 2 * middles[-1] - middles[-2]]
        centres = np.vstack([before, centres, after])
    else:
        knots = middles
    path = np.empty((len(slices), 2), np.float32)
    for axis in (0, 1):
        path[:, axis] = np.interp(slices, knots, centres[:, axis])
    np.clip(path, 0, np.array(slabs.stack.shape[1:], np.float32) - 1, out=path)
    confidence = np.interp(slices, middles, _confidence(strand)).astype(np.float32)
    return Track(strand.yarn, int(slices[0]), path, confidence)


def _confidence(strand: Strand) -> Floats:
    """How likely a yarn is here, times how likely it is still the one that was started.

    After a jump a track looks perfect on its new yarn, so past risk is never forgotten.
    """
    rows = strand.rows
    risk = np.convolve(rows["risk"], np.ones(3) / 3)[1:-1]
    origin = min(max(strand.origin - strand.first, 0), len(rows) - 1)
    risk[origin:] = np.maximum.accumulate(risk[origin:])
    risk[origin::-1] = np.maximum.accumulate(risk[origin::-1])
    return expit(rows["odds"]) / (1 + (risk / 0.5) ** 2)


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
