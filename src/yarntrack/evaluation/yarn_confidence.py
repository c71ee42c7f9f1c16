"""How sure the tracker is of each yarn as a whole, which needs no reference."""

from __future__ import annotations

import numpy as np
from scipy.ndimage import uniform_filter1d

from yarntrack.yarns import Floats, Ints, Tracks

STRETCH = 15  # slices; a jump to a neighbour takes about this long, and noise is briefer


def weakest(tracks: Tracks) -> tuple[Floats, Ints]:
    """Each track's mean confidence over its least sure stretch, and the slice in its middle."""
    lowest, where = np.empty(len(tracks)), np.empty(len(tracks), np.int64)
    for row, track in enumerate(tracks):
        lowest[row], where[row] = least_sure(track.confidence)
    return lowest, where + tracks.first


def least_sure(confidence: Floats) -> tuple[float, int]:
    mean = uniform_filter1d(confidence, STRETCH, mode="reflect")
    return float(mean.min()), int(mean.argmin())


def along(tracks: Tracks, slices: int) -> tuple[Ints, Floats]:
    """The number of tracks on each slice and their mean confidence, NaN where there are none."""
    count, total = np.zeros(slices, np.int64), np.zeros(slices)
    for track in tracks:
        count[track.first : track.last + 1] += 1
        total[track.first : track.last + 1] += track.confidence
    return count, total / np.where(count, count, np.nan)
