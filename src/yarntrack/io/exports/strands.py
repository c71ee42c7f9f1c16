"""Thinned paths with their sections: the geometry that every export writes."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from itertools import pairwise

import numpy as np

from yarntrack._version import __version__
from yarntrack.measurement import Table, Weave
from yarntrack.yarns import Floats, Ints, Tracks

SEGMENTS_AT_ONCE = 5000


def thinned(tracks: Tracks, scale: Floats, tolerance: float, longest: int) -> Ints:
    """The rows to keep so that straight lines through them pass within `tolerance` of the rest.

    This is Douglas and Peucker's method, on all yarns at once. Distances are taken within the
    slice, after multiplying by `scale`, and kept rows are at most `longest` slices apart.
    """
    keep = np.full(len(tracks.centres), tolerance == 0)
    for start, stop in pairwise(tracks.offsets):
        pieces = -(-(stop - 1 - start) // longest)
        keep[np.linspace(start, stop - 1, pieces + 1).round().astype(int)] = True
    kept = np.flatnonzero(keep)
    for at in range(0, len(kept) - 1, SEGMENTS_AT_ONCE):
        ends = kept[at : at + SEGMENTS_AT_ONCE + 1]
        a, b = ends[:-1], ends[1:]
        while (inner := b - a > 1).any():
            a, b = a[inner], b[inner]
            count = b - a - 1
            starts = np.cumsum(count) - count
            segment = np.repeat(np.arange(len(a)), count)
            ahead = np.arange(len(segment)) - starts[segment] + 1
            rows = a[segment] + ahead
            first = tracks.centres[a].astype(float)
            step = (tracks.centres[b] - first) / (b - a)[:, None]
            off = (tracks.centres[rows] - first[segment] - step[segment] * ahead[:, None]) * scale
            distance = np.hypot(off[:, 0], off[:, 1])
            worst = np.maximum.reduceat(distance, starts)
            middle = np.maximum.reduceat(np.where(distance == worst[segment], rows, 0), starts)
            far = worst > tolerance
            keep[middle[far]] = True
            a, b = np.r_[a[far], middle[far]], np.r_[middle[far], b[far]]
    return np.flatnonzero(keep)


def section_sizes(weave: Weave) -> Floats:
    """(m, 2) height and width at the samples. Where none was measured, the family's usual one."""
    sizes = np.tile(weave.size, (len(weave.samples), 1))
    for size, name in zip(sizes.T, ("height", "width"), strict=True):
        values = weave.sections.get(name, np.empty(0))
        if np.isfinite(values).any():
            usual = float(np.nanmedian(values))
            size[:] = np.clip(np.nan_to_num(values, nan=usual), usual / 4, usual * 2.5)
    return sizes


def labels_of(weaves: Sequence[Weave]) -> list[Ints]:
    """Each yarn's value in a label volume: its id plus 1, and a round offset for later families."""
    labels, offset = [], 0
    for weave in weaves:
        ids = weave.tracks.yarn
        plain = ids.min() >= 0 and ids.max() < 10**7
        labels.append(offset + 1 + (ids if plain else np.arange(len(ids))))
        unit = 10 ** len(str(labels[-1].max() - offset))
        offset = (labels[-1].max() // unit + 1) * unit
    return labels


def origin_note(unit: str, tolerance: float | None = None) -> str:
    """What a file says about itself."""
    note = f"Written by Yarn Tracker {__version__}. Lengths are in {unit}."
    return note if not tolerance else f"{note} Paths are thinned to {tolerance:.3g} {unit}."


class Strands:
    """The nodes of one family's thinned paths, yarn after yarn, in (x, y, z) and physical units.

    `owner` is a node's index into the tracks, and `sample` the measurement nearest to it.
    `up` and `side` are the section's unit axes; (side, up, tangent) is right-handed.
    """

    def __init__(self, weave: Weave, tolerance: float) -> None:
        self.weave, tracks = weave, weave.tracks
        # Sections change along a straight yarn too.
        longest = max(round(4 * weave.size[1] / weave.spacing[0]), 1)
        self.rows = thinned(tracks, weave.spacing[1:], tolerance, longest)
        self.owner = np.searchsorted(tracks.offsets, self.rows, side="right") - 1
        self.offsets = np.searchsorted(self.rows, tracks.offsets)
        z = self.rows + (tracks.first - tracks.offsets[:-1])[self.owner]
        self.sample = weave.samples.nearest(self.owner, z)
        self.voxels = weave.orientation.to_scan(np.column_stack([z, tracks.centres[self.rows]]))
        self.position = (self.voxels * weave.voxel)[:, ::-1]
        self.height, self.width = section_sizes(weave)[self.sample].T

        to_xyz = np.argsort(weave.orientation.order)[::-1]
        slope = weave.paths.slope[self.sample]
        self.tangent = _unit(np.column_stack([np.ones(len(z)), slope])[:, to_xyz])
        self.thickness_axis = np.r_[0, weave.axes[0]][to_xyz]
        self.side = _unit(np.cross(self.thickness_axis, self.tangent))
        self.up = np.cross(self.tangent, self.side)

    def __len__(self) -> int:
        return len(self.rows)

    def yarns(self) -> Iterator[tuple[int, slice]]:
        """Each yarn's id and nodes. A track of one slice has no length, and is left out."""
        for yarn, (start, stop) in zip(self.weave.tracks.yarn, pairwise(self.offsets), strict=True):
            if stop - start > 1:
                yield int(yarn), slice(start, stop)

    def values(self) -> Table:
        """The measurements at each node."""
        weave = self.weave
        column, layer = weave.places()
        whole = {"yarn": weave.tracks.yarn, "column": column, "layer": layer}
        values: Table = {name: value[self.owner] for name, value in whole.items()}
        values |= {weave.heading(name): value[self.sample] for name, value in weave.along.items()}
        return values | {"confidence": weave.tracks.confidence[self.rows]}


def _unit(vectors: Floats) -> Floats:
    return vectors / np.linalg.norm(vectors, axis=1, keepdims=True)
