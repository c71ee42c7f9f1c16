"""The yarns of another family, as they pass through the slices and cuts of the open one."""

from __future__ import annotations

from dataclasses import replace
from functools import cached_property

import numpy as np

from yarntrack.fabric import Curve
from yarntrack.gui.canvas import marks, views
from yarntrack.gui.canvas.marks import Style
from yarntrack.workflow.other_families import OtherFamilies
from yarntrack.yarns import Family, Floats, Orientation

MOST_POINTS = 2_000_000


class Crossings:
    """`position` is (n, 3) in the stack, in the order of the slices.

    A point counts as in a plane that is within its `reach` along the stack's three axes.
    """

    def __init__(
        self, style: Style, yarns: Family | tuple[Curve, ...], orientation: Orientation
    ) -> None:
        self.style, self._yarns = style, yarns
        if isinstance(yarns, Family):
            every = max(3, len(yarns.tracks.centres) // MOST_POINTS)
            every = 1 if yarns.orientation.axis == orientation.axis else every
            places = yarns.orientation.to_scan(yarns.tracks.points().position[::every])
            reach = np.array([every / 2, *yarns.radii])[np.argsort(yarns.orientation.order)]
        else:
            places = np.concatenate([curve.path for curve in yarns])
            reach = np.full(3, max(2, np.median([curve.radii[0] for curve in yarns])))
        position = orientation.to_stack(places)
        self.position, self.reach = position[np.argsort(position[:, 0])], reach[orientation.order]
        self._slices = self.position[:, 0].copy()

    def between(self, first: float, last: float) -> Floats:
        bounds = np.array([first, last], self._slices.dtype)
        return self.position[slice(*np.searchsorted(self._slices, bounds))]

    def on_slice(self, z: int) -> Floats:
        return self.between(z - self.reach[0], z + self.reach[0])[:, 1:]

    def in_plane(self, side: int, at: float) -> Floats:
        """The points near one row (side 0) or column (1) of every slice, moved into that plane."""
        near = self.position[np.abs(self.position[:, 1 + side] - at) <= self.reach[1 + side]]
        near = near[:: len(near) // views.MOST_IN_PLANE + 1].astype(float)
        near[:, 1 + side] = at
        return near

    def in_cut(self, cuts: views.Cuts, side: int) -> Floats:
        """The (n, 2) slices, and offsets from its middle row, of the points in one image."""
        near = self.between(cuts.first, cuts.first + len(cuts.path) - 1)
        step = np.rint(near[:, 0]).astype(int) - cuts.first
        offset = near[:, 1 + side] - cuts.middle[step, side]
        cut = np.abs(near[:, 2 - side] - cuts.path[step, 1 - side]) <= self.reach[2 - side]
        cut &= np.abs(offset) <= len(cuts.images[side]) / 2
        return np.column_stack([near[cut, 0], offset[cut]])

    def plain_near(self, z: int) -> int:
        """The slice closest to `z` on which many of the yarns show: they may lie between slices."""
        counts = np.bincount(np.rint(self._slices[self._slices >= 0]).astype(int), minlength=1)
        full = np.flatnonzero(counts >= 0.7 * counts.max())
        return int(full[np.abs(full - z).argmin()])

    @cached_property
    def segments(self) -> Floats:
        """(n, 2, 3) starts and steps in the scan."""
        if isinstance(self._yarns, Family):
            return views.segments(self._yarns.tracks, self._yarns.orientation)[0]
        every = sum(len(curve.path) for curve in self._yarns) // (2 * views.MOST_SEGMENTS) + 1
        paths = (curve.path[::2] for curve in self._yarns[::every])
        return np.concatenate([np.stack([p[:-1], np.diff(p, axis=0)], axis=1) for p in paths])


def crossings_of(others: OtherFamilies, orientation: Orientation) -> tuple[Crossings, ...]:
    crossing = replace(marks.OTHER_FAMILY, meaning=others.crossing_name), others.crossing
    both = crossing, (marks.BINDER, others.binders)
    return tuple(Crossings(style, yarns, orientation) for style, yarns in both if yarns)
