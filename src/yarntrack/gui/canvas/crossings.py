"""The yarns that do not cross the slices as tracks do, as they pass through slices and cuts."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable
from functools import cached_property, lru_cache

import numpy as np

from yarntrack.fabric import NO_SWEEP, Curve
from yarntrack.gui.canvas import marks, views
from yarntrack.project.assembly import Assembly
from yarntrack.project.work import Work
from yarntrack.workflow.assessment import OFFCUT
from yarntrack.yarns import NO_ID, Floats, Ints, Orientation, Points

MOST_POINTS = 2_000_000
Reach = tuple[float, ...]


class Crossings:
    """The yarns of one family. `points` are in the stack, in the order of the slices.

    A point counts as in a plane that is within its `reach` along the stack's three axes. Yarns
    that are not the project's `own` have no ids, and so cannot be chosen.
    """

    def __init__(
        self, curves: tuple[Curve, ...], reach: Reach, orientation: Orientation, own: bool
    ) -> None:
        self.curves, self._own, first = curves, own, curves[0]
        self.kinds = {first.family, *[OFFCUT] * first.offcut}
        self.style = marks.of_family(first.family, first.offcut)
        self.reach, every = np.take(reach, orientation.order), 1
        if first.sweep != NO_SWEEP and self.reach.argmin() > 0:  # they lie in the slices
            every = max(3, sum(len(curve.path) for curve in curves) // MOST_POINTS)
            self.reach = np.maximum(self.reach, every / 2)
        paths = [curve.path[::every] for curve in curves]
        yarn = np.repeat([self._id(curve) for curve in curves], [len(path) for path in paths])
        points = Points(yarn, np.concatenate(paths)).to_stack(orientation)
        self.points = points[np.argsort(points.position[:, 0])]
        self._slices = self.points.position[:, 0].copy()

    def _id(self, curve: Curve) -> int:
        return curve.yarn if self._own else NO_ID

    def between(self, first: float, last: float) -> Points:
        bounds = np.array([first, last], self._slices.dtype)
        return self.points[slice(*np.searchsorted(self._slices, bounds))]

    def on_slice(self, z: int) -> Points:
        """Each point keeps its own place, which may be a little off the slice."""
        return self.between(z - self.reach[0], z + self.reach[0])

    def in_plane(self, side: int, at: float) -> Points:
        """The points near one row (side 0) or column (1) of every slice, moved into that plane."""
        near = self.points[np.abs(self.points.centres[:, side] - at) <= self.reach[1 + side]]
        near = near[:: len(near) // views.MOST_IN_PLANE + 1]
        near.position[:, 1 + side] = at
        return near

    def in_cut(self, cuts: views.Cuts, side: int) -> Floats:
        """The (n, 2) slices, and offsets from its middle row, of the points in one image."""
        near = self.between(cuts.first, cuts.first + len(cuts.path) - 1)
        places = near.position[near.yarn != cuts.track.yarn]
        step = np.rint(places[:, 0]).astype(int) - cuts.first
        offset = places[:, 1 + side] - cuts.middle[step, side]
        cut = np.abs(places[:, 2 - side] - cuts.path[step, 1 - side]) <= self.reach[2 - side]
        cut &= np.abs(offset) <= len(cuts.images[side]) / 2
        return np.column_stack([places[cut, 0], offset[cut]])

    @cached_property
    def segments(self) -> tuple[Floats, Ints]:
        """(n, 2, 3) starts and steps in the scan, and each one's yarn. Of very many, only some."""
        points = sum(len(curve.path) for curve in self.curves)
        some = self.curves[:: points // (views.CURVE_STRIDE * views.MOST_SEGMENTS) + 1]
        segments, yarn = views.curve_segments(some)
        return segments, yarn if self._own else np.full(len(yarn), NO_ID)


_crossings = lru_cache(maxsize=16)(Crossings)  # an edit leaves most families as they were


def crossings_of(work: Work, outside: Assembly | None) -> tuple[Crossings, ...]:
    """All but the tracks of the work's sweep, with the yarns of other projects on the scan."""
    reaches = {each.sweep: _reach(each.orientation, each.radii) for each in work.sweeps}
    own = (curve for curve in work.curves or () if curve.followed_by != work.sweep)
    found = list(_by_family(own, reaches, work.orientation, True))
    for swept in outside.sweeps if outside else ():
        reaches = {swept.files.sweep: _reach(swept.files.orientation, swept.model.section.radii)}
        found += _by_family(swept.curves, reaches, work.orientation, False)
    return (*found, *_by_family(outside.free if outside else (), {}, work.orientation, False))


def _reach(orientation: Orientation, radii: Floats) -> Reach:
    return tuple(np.array([0.5, *radii])[np.argsort(orientation.order)].tolist())


def _by_family(
    curves: Iterable[Curve], reaches: dict[int, Reach], orientation: Orientation, own: bool
) -> Iterable[Crossings]:
    groups = defaultdict(list)
    for curve in curves:
        groups[curve.offcut, curve.sweep == NO_SWEEP, curve.family].append(curve)
    for _, group in sorted(groups.items()):
        thickness = max(2.0, float(np.median([curve.radii[0] for curve in group])))
        reach = reaches.get(group[0].sweep, (thickness,) * 3)
        yield _crossings(tuple(group), reach, orientation, own)
