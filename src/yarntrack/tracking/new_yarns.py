"""Looking for yarns that no track is on."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from scipy import ndimage

from yarntrack.imaging.neighbours import strongest_apart
from yarntrack.model.scorer import Reader, Reading
from yarntrack.tracking.sweep import CERTAIN
from yarntrack.yarns import Floats

APART = 1.1  # sections; a new yarn is at least this far from the others


def find_yarns(
    slabs: Sequence[Floats], reader: Reader, metric: Floats, threshold: float, taken: Floats
) -> Reading:
    """Let the bright places away from `taken` centres point at their yarn, and keep one each."""
    slab = slabs[len(slabs) // 2]
    strides = np.maximum(1.25 / np.linalg.norm(metric, axis=0), 1).astype(int)
    bright = slab[:: strides[0], :: strides[1]] > 0.5
    if len(taken):
        cells = np.clip(np.rint(taken / strides).astype(int), 0, np.array(bright.shape) - 1)
        covered = np.zeros_like(bright)
        covered[cells[:, 0], cells[:, 1]] = True
        bright &= ~ndimage.binary_dilation(covered)
    least = np.log(threshold / (1 - threshold)) if 0 < threshold < 1 else 24 * threshold - 12
    places = np.argwhere(bright) * strides.astype(float)
    for margin, apart in ((2.0, 0.4), (1.0, 0.4), (0.0, APART)):
        reading = reader.read(slabs, places)
        doubt = (reading.variances * (metric**2).sum(axis=0)).sum(axis=1)
        moved = np.linalg.norm((reading.centres - places) @ metric.T, axis=1)
        inside = ((reading.centres >= -0.5) & (reading.centres <= np.array(slab.shape) - 0.5)).all(
            1
        )
        rows = np.flatnonzero((reading.odds > least - margin) & inside & (moved < 0.6 + margin))
        scores = np.minimum(reading.odds[rows], CERTAIN) - 20 * doubt[rows] - moved[rows]
        scores = np.concatenate([np.full(len(taken), np.inf), scores])
        both = np.concatenate([taken, reading.centres[rows]])
        rows = rows[strongest_apart(both, scores, metric, apart)[len(taken) :]]
        places = reading.centres[rows]
    slopes = None if reading.slopes is None else reading.slopes[rows]
    return Reading(places, reading.variances[rows], slopes, reading.odds[rows])
