"""How far a yarn moves from one slice to the next."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy.interpolate import CubicSpline

from yarntrack.errors import YarnTrackError
from yarntrack.model.json_arrays import Array
from yarntrack.model.mixture import Mixture, fit_mixture, thinned
from yarntrack.yarns import NO_ID, Points

_LEAST_VARIANCE = 1e-4  # perfectly straight annotations must not freeze the yarns


@dataclass(frozen=True, eq=False)
class Motion(Mixture):
    """The distribution of steps in voxels a slice, and a sample of the steps themselves."""

    steps: Array


def splines(points: Points) -> Iterator[CubicSpline]:
    """A curve from slice to centre for each yarn that has points on two slices or more."""
    points = points[points.yarn != NO_ID]
    points = points[np.argsort(points.yarn, kind="stable")]
    for rows in np.split(np.arange(len(points)), np.flatnonzero(np.diff(points.yarn)) + 1):
        slices, first = np.unique(points[rows].slices, return_index=True)
        if len(slices) > 1:
            yield CubicSpline(slices, points.centres[rows[first]], bc_type="natural")


def fit_motion(points: Points, components: int = 1) -> Motion:
    """Spline each yarn, then difference: a long step divided by its length would be too small."""
    paths = [curve(np.arange(curve.x[0], curve.x[-1] + 1)) for curve in splines(points)]
    if not paths:
        raise YarnTrackError(
            "No yarn is annotated on two slices, so steps cannot be learnt; "
            "give the points of one yarn the same id."
        )
    steps = thinned(np.concatenate([np.diff(path, axis=0) for path in paths]), 20_000)
    mixture = fit_mixture(steps, min(components, max(len(steps) // 10, 1)), _LEAST_VARIANCE)
    sample = steps[:4000].astype(np.float32)
    return Motion(mixture.weights, mixture.means, mixture.covariances, sample)
