"""The regular wave that a woven yarn follows, whatever presses its centroid off it."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from scipy.linalg import solveh_banded

from yarntrack.tracking.tracking_tuning import REFINING
from yarntrack.yarns import Floats


def on_their_wave(heights: Sequence[Floats], most: float) -> list[Floats]:
    """Each path's heights moved, by less than `most`, towards a wave of the period they share."""
    period = shared_period(heights)
    if period is None:
        return list(heights)
    return [
        h + most * np.tanh((_wave(h, period) - h) / most) if len(h) > period else h for h in heights
    ]


def shared_period(heights: Sequence[Floats]) -> float | None:
    """In slabs: that of the strongest wave in the paths' slopes, if it is of use."""
    longest = [
        np.diff(h)
        for h in sorted(heights, key=len)[-REFINING.sample :]
        if len(h) > REFINING.periods[0]
    ]
    if not longest:
        return None
    size = max(8 * len(longest[-1]), 4096)
    power = sum(np.abs(np.fft.rfft(slopes - slopes.mean(), size)) ** 2 for slopes in longest)
    period = size / max(int(np.argmax(power)), 1)
    return period if REFINING.periods[0] <= period <= REFINING.periods[1] else None


def _wave(heights: Floats, period: float) -> Floats:
    """The nearest path under a penalty that a line, and a sine of this period, do not pay."""
    turn, count = 2 * np.pi / period, len(heights)
    stencil = np.convolve([1, -2 * np.cos(turn), 1], [1, -2, 1]) * REFINING.regular**0.5 / turn**4
    bands = np.zeros((5, count))
    for d in range(5):
        bands[d, : count - d] = np.convolve(np.ones(count - 4), stencil[: 5 - d] * stencil[d:])
    bands[0] += 1
    line = np.linspace(heights[0], heights[-1], count)  # taken out, to keep rounding small
    return np.asarray(line + solveh_banded(bands, heights - line, lower=True))
