"""Yarns seen otherwise than across: lengthwise cuts, and lines in 3D."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.ndimage import gaussian_filter1d

from yarntrack.evaluation.validity import centres_at
from yarntrack.fabric import Curve
from yarntrack.yarns import NO_ID, Floats, Ints, Orientation, Points, Stack, Track, Tracks

CUT_SMOOTHING = 30  # slices: a cut follows the drift of a yarn, and so shows its crimp and jumps
CUT_REACH = 5  # in yarn radii: two neighbours on either side
CUT_OVERRUN = 20  # slices
MOST_SEGMENTS = 60_000
CURVE_STRIDE = 3  # places of a free curve to a segment
MOST_IN_PLANE = 8_000
PICK_PIXELS = 8


@dataclass(frozen=True, eq=False)
class Cuts:
    """Two images, (across, slices), along a track: one cut along rows, the other along columns.

    They begin on slice `first`, and go a little past the track's ends to show if its yarn does.
    They pass through the (m, 2) `path`, and `middle` is what the middle row of each image shows.
    For each image, `others` has the other tracks' offsets from that row, NaN outside the cut.
    `places` are the yarn's own, in the stack: a binder has many on one slice.
    """

    track: Track
    first: int
    path: Floats
    middle: Floats
    images: tuple[Floats, ...]
    others: tuple[Floats, ...]
    places: Floats


def lengthwise(
    stack: Stack, tracks: Tracks, points: Points, first: int, last: int, radii: Floats
) -> Cuts:
    """Cuts along as much of one yarn's `points` as lies between two slices."""
    slices, on_slice = np.unique(points.slices, return_inverse=True)
    means = [np.bincount(on_slice, axis) / np.bincount(on_slice) for axis in points.centres.T]
    yarn = int(points.yarn[0])
    track = Tracks.through(Points(np.full(len(slices), yarn), np.column_stack([slices, *means])))[
        yarn
    ]
    first = max(first, track.first - CUT_OVERRUN, 0)
    last = min(last, track.last + CUT_OVERRUN, stack.shape[0] - 1)
    path = track.centres.take(np.arange(first, last + 1) - track.first, 0, mode="clip").astype(
        float
    )
    middle = gaussian_filter1d(path, CUT_SMOOTHING, axis=0, mode="nearest")
    points = points[(points.slices >= first) & (points.slices <= last)]
    aside = np.abs(points.centres - middle[points.slices - first]).max(axis=0, initial=0)
    reach = np.ceil(CUT_REACH * radii + aside).astype(int)
    images = tuple(np.empty((2 * half + 1, len(path)), np.float32) for half in reach)
    on = np.clip(np.rint(path).astype(int), 0, np.array(stack.shape[1:]) - 1)
    for step, (row, column) in enumerate(on):
        plane = stack[first + step]
        for side, line in enumerate((plane[:, column], plane[row])):
            across = middle[step, side] + np.arange(-reach[side], reach[side] + 1)
            images[side][:, step] = np.interp(across, np.arange(len(line)), line, np.nan, np.nan)
    z = np.arange(first, last + 1)
    near: set[int] = set()
    for step in range(0, len(z), 10):
        frame = tracks.on_slice(int(z[step]))
        near.update(frame.yarn[(np.abs(frame.centres - path[step]) < reach).all(axis=1)].tolist())
    ids = np.array(sorted(near - {yarn}), int)
    beside = centres_at(tracks, np.repeat(ids, len(z)), np.tile(z, len(ids))).reshape(-1, len(z), 2)
    cut = np.abs(beside - path) <= radii
    others = tuple(np.where(cut[..., 1 - s], beside[..., s] - middle[:, s], np.nan) for s in (0, 1))
    return Cuts(track.between(first, last), first, path, middle, images, others, points.position)


def owners(tracks: Tracks, rows: Ints) -> tuple[Ints, Ints]:
    """The yarn and the slice of each of these rows of the tracks' centres."""
    index = np.searchsorted(tracks.offsets, rows, side="right") - 1
    return tracks.yarn[index], tracks.first[index] + rows - tracks.offsets[index]


def in_plane(tracks: Tracks, side: int, at: float, reach: float) -> tuple[Ints, Floats]:
    """The rows of the centres within `reach` of one row (side 0) or column (1) of every slice.

    Also their (n, 3) positions, moved into that plane.
    """
    rows = np.flatnonzero(np.abs(tracks.centres[:, side] - np.float32(at)) <= reach)
    z = owners(tracks, rows)[1]
    kept = z % (len(rows) // MOST_IN_PLANE + 1) == 0
    position = np.column_stack([z[kept], tracks.centres[rows[kept]]]).astype(float)
    position[:, 1 + side] = at
    return rows[kept], position


def segments(
    tracks: Tracks, orientation: Orientation, chosen: int | None = None
) -> tuple[Floats, Ints]:
    """The tracks as (n, 2, 3) starts and steps in the scan, and each one's row of the centres.

    When there are too many to draw, yarns are left out rather than their crimp, but never `chosen`.
    """
    stride = 6
    every = int(np.ceil(len(tracks.centres) / stride / MOST_SEGMENTS)) or 1
    drawn = np.random.default_rng(0).permutation(len(tracks))[::every]
    drawn = np.union1d(drawn, np.flatnonzero(tracks.yarn == chosen))
    starts = [np.arange(tracks.offsets[i], tracks.offsets[i + 1] - 1, stride) for i in drawn]
    rows = np.concatenate([np.empty(0, int), *starts])
    last = np.repeat(tracks.offsets[drawn + 1] - 1, [len(each) for each in starts])
    ends = np.minimum(rows + stride, last)
    begin, end = (
        orientation.to_scan(np.column_stack([owners(tracks, at)[1], tracks.centres[at]]))
        for at in (rows, ends)
    )
    return np.stack([begin, end - begin], axis=1), (rows + ends) // 2


def curve_segments(curves: Sequence[Curve]) -> tuple[Floats, Ints]:
    """The same for any curves, with each segment's yarn."""
    paths = [np.vstack([c.path[:-1:CURVE_STRIDE], c.path[-1:]]) for c in curves]
    parts = [np.stack([path[:-1], np.diff(path, axis=0)], axis=1) for path in paths]
    yarn = np.repeat([curve.yarn for curve in curves], [len(part) for part in parts])
    return np.concatenate([np.empty((0, 2, 3)), *parts]), yarn.astype(np.int64)


@dataclass(frozen=True, eq=False)
class Lines:
    """(n, 2, 3) starts and steps in the scan, with the yarn and the RGBA colour of each."""

    segments: Floats
    yarn: Ints
    colours: Floats
    width: float

    def under(self, matrix: Floats, eye: Floats, ray: Floats, pixel: float) -> int | None:
        """The nearest yarn on a ray of the world, into which `matrix` takes the scan."""
        start = self.segments[:, 0] @ matrix[:3, :3].T + matrix[:3, 3] - eye
        step = self.segments[:, 1] @ matrix[:3, :3].T
        flat, along = (each - np.outer(each @ ray, ray) for each in (start, step))
        share = np.clip(-(flat * along).sum(1) / np.maximum((along**2).sum(1), 1e-12), 0, 1)
        aside = np.linalg.norm(flat + share[:, None] * along, axis=1)
        aside[self.yarn == NO_ID] = np.inf
        if aside.min() > max(PICK_PIXELS * pixel, self.width):
            return None
        hits = np.flatnonzero(aside <= max(aside.min(), self.width / 2))
        return int(self.yarn[hits[(start[hits] @ ray).argmin()]])
