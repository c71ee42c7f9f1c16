"""Looking for yarns that no track is on."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from scipy import ndimage
from scipy.special import expit, logit

from yarntrack.imaging.neighbours import strongest_apart
from yarntrack.model.scorer import Reader, Reading
from yarntrack.tracking.sweep import CERTAIN
from yarntrack.yarns import Floats, Mask

APART = 1.1  # sections; a new yarn is at least this far from the others
_LOWEST_THRESHOLD = 1e-5
_STRIDE = 1.25  # radii between the places that are asked
_BRIGHT = 0.5  # between air at 0 and yarn at 1
# Places are read, moved and thinned three times: the slack in log-odds and sections, and the gap.
_ROUNDS = ((2.0, 0.4), (1.0, 0.4), (0.0, APART))
_SETTLED = 0.6  # sections that a yarn's own centre may still move
_DOUBT = 20  # log-odds lost for each squared section of a reading's variance


def least_odds(threshold: float) -> float:
    """The log-odds at which a reading's `score` reaches the threshold."""
    if threshold > 1:
        return np.inf
    return float(min(logit(max(threshold, _LOWEST_THRESHOLD)), CERTAIN))


def within(centres: Floats, shape: tuple[int, ...]) -> Mask:
    return np.asarray(((centres >= -0.5) & (centres <= np.subtract(shape, 0.5))).all(axis=1))


def score(odds: Floats) -> Floats:
    """The chance that a yarn is there, counted as 1 for a plain one."""
    return np.where(odds >= CERTAIN, 1.0, expit(odds))


def find_yarns(
    slabs: Sequence[Floats], reader: Reader, metric: Floats, threshold: float, taken: Floats
) -> Reading:
    """Let the bright places away from `taken` centres point at their yarn, and keep one each."""
    slab = slabs[len(slabs) // 2]
    strides = np.maximum(_STRIDE / np.linalg.norm(metric, axis=0), 1).astype(int)
    bright = slab[:: strides[0], :: strides[1]] > _BRIGHT
    if len(taken):
        cells = np.clip(np.rint(taken / strides).astype(int), 0, np.array(bright.shape) - 1)
        covered = np.zeros_like(bright)
        covered[cells[:, 0], cells[:, 1]] = True
        bright &= ~ndimage.binary_dilation(covered)
    least = least_odds(threshold)
    places = np.argwhere(bright) * strides.astype(float)
    for margin, apart in _ROUNDS:
        reading = reader.read(slabs, places)
        doubt = (reading.variances * (metric**2).sum(axis=0)).sum(axis=1)
        moved = np.linalg.norm((reading.centres - places) @ metric.T, axis=1)
        inside = within(reading.centres, slab.shape)
        rows = np.flatnonzero(
            (reading.odds > least - margin) & inside & (moved < _SETTLED + margin)
        )
        scores = np.minimum(reading.odds[rows], CERTAIN) - _DOUBT * doubt[rows] - moved[rows]
        scores = np.concatenate([np.full(len(taken), np.inf), scores])
        both = np.concatenate([taken, reading.centres[rows]])
        rows = rows[strongest_apart(both, scores, metric, apart)[len(taken) :]]
        places = reading.centres[rows]
    return reading[rows]
