"""Yarns seen otherwise than across: lengthwise cuts, lines in 3D, and the other family."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.ndimage import gaussian_filter1d

from yarntrack.yarns import Family, Floats, Orientation, Stack, Track, Tracks

CUT_SMOOTHING = 30  # slices: a cut follows the drift of a yarn, and so shows its crimp and jumps
CUT_REACH = 5  # in yarn radii: two neighbours on either side
CUT_OVERRUN = 20  # slices
MOST_SEGMENTS = 60_000
MOST_CROSSING_POINTS = 2_000_000


@dataclass(frozen=True, eq=False)
class Cuts:
    """Two images, (across, slices), along a track: one cut along rows, the other along columns.

    They begin on slice `first`, and go a little past the track's ends to show if its yarn does.
    `middle` is the (m, 2) position in the slices that the middle row of each image shows.
    """

    track: Track
    first: int
    middle: Floats
    images: tuple[Floats, ...]


def lengthwise(stack: Stack, track: Track, first: int, last: int, radii: Floats) -> Cuts:
    """Cuts along as much of a track as lies between two slices."""
    first = max(first, track.first - CUT_OVERRUN, 0)
    last = min(last, track.last + CUT_OVERRUN, stack.shape[0] - 1)
    path = track.centres.take(np.arange(first, last + 1) - track.first, 0, mode="clip").astype(
        float
    )
    middle = gaussian_filter1d(path, CUT_SMOOTHING, axis=0, mode="nearest")
    reach = np.ceil(CUT_REACH * radii + np.abs(path - middle).max(axis=0)).astype(int)
    images = tuple(np.empty((2 * half + 1, len(path)), np.float32) for half in reach)
    on = np.clip(np.rint(path).astype(int), 0, np.array(stack.shape[1:]) - 1)
    for step, (row, column) in enumerate(on):
        plane = stack[first + step]
        for side, line in enumerate((plane[:, column], plane[row])):
            across = middle[step, side] + np.arange(-reach[side], reach[side] + 1)
            images[side][:, step] = np.interp(across, np.arange(len(line)), line, np.nan, np.nan)
    return Cuts(track.between(first, last), first, middle, images)


def segments(tracks: Tracks, orientation: Orientation) -> tuple[Floats, Floats]:
    """The tracks as (n, 2, 3) starts and steps in the scan, and the row in `tracks` of each.

    When there are too many to draw, yarns are left out rather than their crimp.
    """
    stride = 6
    every = int(np.ceil(len(tracks.centres) / stride / MOST_SEGMENTS)) or 1
    rows = np.sort(np.random.default_rng(0).permutation(len(tracks))[::every])
    lines, owners = [np.empty((0, 2, 3))], [np.empty(0)]
    for row in rows:
        path = orientation.to_scan(tracks[tracks.yarn[row]].position)
        path = path[np.unique([*range(0, len(path), stride), len(path) - 1])]
        lines.append(np.stack([path[:-1], np.diff(path, axis=0)], axis=1))
        owners.append(np.full(len(path) - 1, row))
    return np.concatenate(lines), np.concatenate(owners)


class Crossings:
    """Where the yarns of another family pass through each slice of this stack."""

    def __init__(self, family: Family, orientation: Orientation) -> None:
        self.family = family
        every = max(3, len(family.tracks.centres) // MOST_CROSSING_POINTS)
        if family.orientation.axis == orientation.axis:
            every, self._reach = 1, 0.5
        else:
            side = family.orientation.order.index(orientation.axis) - 1
            self._reach = float(family.radii[side])
        own = family.tracks.points().position[::every]
        position = orientation.to_stack(family.orientation.to_scan(own))
        position = position[np.argsort(position[:, 0])]
        self._slices, self._centres = position[:, 0].copy(), position[:, 1:]

    def on_slice(self, z: int) -> Floats:
        bounds = np.array([z - self._reach, z + self._reach], self._slices.dtype)
        return self._centres[slice(*np.searchsorted(self._slices, bounds))]

    def plain_near(self, z: int) -> int:
        """The slice closest to `z` on which many of the yarns show: they may lie between slices."""
        counts = np.bincount(np.rint(self._slices[self._slices >= 0]).astype(int), minlength=1)
        full = np.flatnonzero(counts >= 0.7 * counts.max())
        return int(full[np.abs(full - z).argmin()])
