"""Evenly spaced places along every yarn, held end to end so that sums over yarns are array work."""

from __future__ import annotations

import numpy as np
from scipy.linalg import solveh_banded

from yarntrack.yarns import Floats, Ints, Tracks


class Samples:
    """Places at most `stride` slices apart, from each track's first slice to its last.

    Yarns are named by their index in `tracks`. Each has two samples or more, so a track of one
    slice has the same place twice.
    """

    def __init__(self, tracks: Tracks, stride: int) -> None:
        self.tracks, self.stride = tracks, stride
        self.steps = np.maximum(-(-(tracks.lengths - 1) // stride), 1)
        self.step = np.maximum(tracks.lengths - 1, 1e-6) / self.steps
        self.last = np.cumsum(self.steps + 1) - 1
        self.first = self.last - self.steps
        self.owner = np.repeat(np.arange(len(tracks)), self.steps + 1)
        self.index = np.arange(len(self.owner)) - self.spread(self.first)
        self.slice = self.spread(tracks.first) + self.index * self.spread(self.step)

    def __len__(self) -> int:
        return len(self.owner)

    def spread(self, values: np.ndarray) -> np.ndarray:
        """One value a yarn, repeated for each of its samples."""
        return np.repeat(values, self.steps + 1, axis=0)

    def centres(self) -> Floats:
        """The tracks' (row, column) at the samples."""
        tracks = self.tracks
        row = self.slice + self.spread(tracks.offsets[:-1] - tracks.first)
        return between(tracks.centres, row)

    def rows(self, owner: Ints, z: Floats | Ints) -> Floats:
        """The fractional rows at which these yarns cross slices `z`, held within each yarn."""
        index = (z - self.tracks.first[owner]) / self.step[owner]
        return self.first[owner] + np.clip(index, 0, self.steps[owner])

    def nearest(self, owner: Ints, z: Floats | Ints) -> Ints:
        return np.rint(self.rows(owner, z)).astype(np.int64)

    def mean(self, values: Floats) -> Floats:
        """Each yarn's mean, leaving out NaN."""
        known = np.isfinite(values)
        count = np.add.reduceat(known, self.first, dtype=np.int64)
        total = np.add.reduceat(np.where(known, values, 0), self.first)
        return total / np.where(count, count, np.nan)

    def largest(self, values: Floats) -> Floats:
        return np.fmax.reduceat(values, self.first)

    def integral(self, values: Floats) -> Floats:
        """Each yarn's integral over its slices, by trapezoids."""
        ends = (values[self.first] + values[self.last]) / 2
        return (np.add.reduceat(values, self.first) - ends) * self.step

    def slope(self, values: Floats) -> Floats:
        """The change of (m, 2) values from slice to slice."""
        ahead = np.diff(values, axis=0, append=values[-1:])
        ahead[self.last] = ahead[self.last - 1]
        slope = (ahead + np.roll(ahead, 1, axis=0)) / 2
        slope[self.first] = ahead[self.first]
        # Central differences flatten a wave by a percent, which is two in its crimp.
        bend = np.diff(slope, 2, axis=0, prepend=slope[:1], append=slope[-1:])
        bend[self.first] = bend[self.last] = 0
        return (slope - bend / 6) / self.spread(self.step)[:, None]

    def running_mean(self, values: Floats, window: Floats) -> tuple[Floats, Floats]:
        """Means of (m, k) values over each yarn's `window` of slices, and the rows they belong to.

        Near an end the window stays inside the yarn, so its middle is no longer the sample's row.
        """
        half = self.spread(np.minimum(window / self.step, self.steps) / 2)
        inside = np.clip(self.index, half, self.spread(self.steps) - half)
        middle = inside + self.spread(self.first)
        total = np.cumsum(values, axis=0) - values / 2
        mean = (between(total, middle + half) - between(total, middle - half)) / (2 * half[:, None])
        return mean, middle

    def smoothed(self, values: Floats, wavelength: float) -> Floats:
        """(m, k) values without ripples shorter than `wavelength` slices (Whittaker's smoother)."""
        difference = np.array([1.0, -3.0, 3.0, -1.0])
        frequency = np.minimum(2 * np.pi * self.step / wavelength, np.pi)
        stiffness = self.spread(np.where(self.steps >= 3, 2 * np.sin(frequency / 2), np.inf) ** -6)
        stiffness[self.index + 3 > self.spread(self.steps)] = 0  # no difference spans two yarns
        bands = np.zeros((4, len(self) + 3))
        bands[0] = 1
        for i in range(4):
            for j in range(i, 4):
                bands[j - i, i : i + len(self)] += difference[i] * difference[j] * stiffness
        return solveh_banded(bands[:, : len(self)], values, lower=True, check_finite=False)


def between(values: Floats, rows: Floats) -> Floats:
    """(m, k) values interpolated at fractional rows."""
    below = np.clip(rows.astype(np.int64), 0, len(values) - 1)
    low, high = values.take(below, axis=0), values.take(below + 1, axis=0, mode="clip")
    return low + (high - low) * (rows - below)[:, None]
