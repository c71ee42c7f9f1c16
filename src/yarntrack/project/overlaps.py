"""Which curves are one and the same yarn, as they lie on each other."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from scipy.spatial import KDTree

from yarntrack.fabric import FIRST, Curve
from yarntrack.yarns import Floats, Ints, Orientation, Points

TRACE_POINTS = 9
_SAME_PATH = 0.5  # half-heights by which a ticked yarn may move and keep its tick


def probes(curve: Curve) -> Floats:
    """The few places by which a yarn is known again."""
    return curve.path[np.unique(np.linspace(0, len(curve.path) - 1, TRACE_POINTS).astype(int))]


def trace(curve: Curve) -> Points:
    places = probes(curve).astype(float)
    sweep = {"sweep": np.full(len(places), float(curve.followed_by))} if curve.followed_by else {}
    return Points(np.full(len(places), curve.yarn), places, sweep)


def followers(traces: Points, curves: Sequence[Curve]) -> list[Curve]:
    """The curves that still run from end to end as one of these `trace`s does."""
    if not (len(traces) and curves):
        return []
    traces = traces[np.argsort(traces.yarn, kind="stable")]
    each = np.split(traces.position, np.flatnonzero(np.diff(traces.yarn)) + 1)
    starts = KDTree([curve.path[0] for curve in curves]).query([places[0] for places in each])[1]
    return [
        curve
        for curve, places in zip(map(curves.__getitem__, starts), each, strict=True)
        if len(now := probes(curve)) == len(places)
        and np.linalg.norm(now - places, axis=1).max() <= _SAME_PATH * curve.radii[0]
    ]


def in_space(metric: Floats, orientation: Orientation) -> Floats:
    """A section's metric for the scan's (z, y, x). Along the yarn, a half-width counts as 1."""
    space = np.eye(3) * np.linalg.svd(metric)[1][-1]
    space[1:, 1:] = metric
    return space[:, np.argsort(orientation.order)]


def lying_on(curves: Sequence[Curve], others: Sequence[Curve], metric: Floats) -> list[Curve]:
    """Those of the `curves` that are, for most of their length, within a section of the others."""
    if not (curves and others):
        return []
    near = KDTree(np.concatenate([other.path for other in others]) @ metric.T)
    places = list(map(probes, curves))
    on = np.isfinite(near.query(np.concatenate(places) @ metric.T, distance_upper_bound=1)[0])
    shares = np.split(on, np.cumsum([len(each) for each in places])[:-1])
    return [curve for curve, share in zip(curves, shares, strict=True) if share.mean() > 0.5]


def known_by(traces: Points, curves: Sequence[Curve], metric: Floats) -> set[Curve]:
    """The curves that pass through most of one of the `trace`s, and are not far longer."""
    if not (len(traces) and curves):
        return set()
    near, found = KDTree(np.concatenate([curve.path for curve in curves]) @ metric.T), set()
    owner = np.repeat(np.arange(len(curves)), [len(curve.path) for curve in curves])
    for yarn in np.unique(traces.yarn):
        places = traces.position[traces.yarn == yarn]
        apart, rows = near.query(places @ metric.T)
        hits = np.bincount(owner[rows], apart <= 1)
        curve = curves[int(hits.argmax())]
        span, theirs = (np.ptp(each, axis=0).max() + 1 for each in (places, curve.path))
        if hits.max() > 0.75 * len(places) and theirs <= 2 * span:
            found.add(curve)
    return found


def crowns(curves: Sequence[Curve], metric: Floats, placed: Ints) -> set[Curve]:
    """The warp's tracks on a binder, which looks like warp where it runs flat.

    Each lies within the other's section. A yarn whose id a person `placed` is neither.
    """
    own = set(placed.tolist())
    found = [curve for curve in curves if curve.yarn not in own]
    warp = [curve for curve in found if curve.sweep == FIRST]
    binders = [curve for curve in found if curve.family == "binder"]
    width = max([1.0, *(binder.radii[1] for binder in binders)])
    return set(lying_on(lying_on(warp, binders, metric), binders, np.eye(3) / width))
