"""How yarns move from slab to slab, alone and with their neighbours."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from scipy.spatial import KDTree

from yarntrack.imaging.neighbours import close_pairs
from yarntrack.model.json_arrays import Array
from yarntrack.model.model_tuning import DYNAMICS
from yarntrack.yarns import Floats, Mask, Tracks

_SECTORS = 18


@dataclass(frozen=True, eq=False)
class Dynamics:
    """In pixels and slabs. A step is `momentum` times the last, plus noise of variance `agility`.

    `slopes` is the variance of steps. Yarns within `reach` are neighbours; `together[s]` is the
    precision of the difference of their steps when the direction between them is in sector s.
    Two centres keep `room` sections apart. Along `straight_axis` a step does not fade at all.
    """

    momentum: float
    agility: Array
    slopes: Array
    reach: float
    together: Array
    room: float = DYNAMICS.room
    straight_axis: int | None = None

    @property
    def momenta(self) -> Floats:
        return np.where(np.arange(2) == self.straight_axis, 1.0, self.momentum)

    @property
    def stiffness(self) -> Floats:
        """The weight of a finished path's squared bends, along each axis."""
        return 2 / self.agility

    def couplings(self, vectors: Floats) -> Floats:
        return self.together.take(_sector(vectors), axis=0)

    def ties(self, vectors: Floats) -> Mask:
        """Whether yarns that lie so to each other move together at all."""
        return np.asarray(self.together.any(axis=(1, 2)))[_sector(vectors)]


def unknown_dynamics(radii: Floats) -> Dynamics:
    """Lively yarns that owe nothing to their neighbours."""
    agility, slopes = np.outer(DYNAMICS.lively, radii) ** 2
    return Dynamics(DYNAMICS.momentum, agility, slopes, 0.0, np.zeros((_SECTORS, 2, 2)))


def widthwise(metric: Floats) -> Floats | None:
    """The direction of a tow's width, if it is flat."""
    _, stretches, axes = np.linalg.svd(metric)
    return axes[1] if stretches[0] > DYNAMICS.flat * stretches[1] else None


def stiff_sideways(dynamics: Dynamics, radii: Floats) -> Dynamics:
    """A flat tow bends easily through its thickness and hardly in its plane, as a ribbon does.

    That is what keeps it from turning into the tow that it crosses.
    """
    thin, wide = np.argsort(radii).tolist()
    if radii[wide] < DYNAMICS.flat * radii[thin]:
        return dynamics
    agility = np.array(dynamics.agility)
    ribbon = agility[thin] * (radii[thin] / radii[wide]) ** DYNAMICS.ribbon
    agility[wide] = min(agility[wide], ribbon)
    return replace(dynamics, agility=agility, straight_axis=wide)


def stacked(dynamics: Dynamics, normal: Floats, compacted: bool = False) -> Dynamics:
    """Tie only the yarns that lie on each other along the layers' `normal`, and those firmly.

    Two columns move alike for a moment in each wave, and a firm tie would hold them there.
    """
    firmness = (DYNAMICS.compacted_in_step if compacted else DYNAMICS.in_step) * _column(normal)
    return replace(dynamics, together=dynamics.together * firmness[:, None, None])


def darting(dynamics: Dynamics, radii: Floats) -> Dynamics:
    """Where there is room, a weft darts between columns far more sharply than on average."""
    sharper = np.where(radii == radii.min(), DYNAMICS.darting, 1)
    return replace(dynamics, agility=dynamics.agility * sharper)


def fit_dynamics(
    tracks: Tracks, radii: Floats, reach: float | None = None, pressed_along: Floats | None = None
) -> Dynamics:
    """Learn from tracks given in pixels and slabs.

    A column of yarns that are pressed along a normal leans and sways, and is learnt as one.
    """
    points = tracks.points()
    yarn, slab, centres = points.yarn, points.slices, points.centres.astype(np.float64)
    bent = np.flatnonzero(yarn[: -2 * DYNAMICS.lag] == yarn[2 * DYNAMICS.lag :]) + DYNAMICS.lag
    if len(bent) < DYNAMICS.fewest_bends:
        return unknown_dynamics(radii)
    bends = centres[bent + DYNAMICS.lag] - 2 * centres[bent] + centres[bent - DYNAMICS.lag]
    agility = np.mean(bends**2, axis=0) / (2 / 3 * DYNAMICS.lag**3)
    agility = np.maximum(agility, (DYNAMICS.least_bend * radii) ** 2)

    rows = np.flatnonzero(yarn[:-4] == yarn[4:]) + 2
    steps = (centres[rows + 2] - centres[rows - 2]) / 4
    floor = np.diag((DYNAMICS.least_step * radii) ** 2)
    spread = steps.T @ steps / len(steps) + floor
    # Slabs are laid side by side, so that one search finds the neighbours on all of them.
    places = centres[rows] + np.outer(slab[rows], (0, 1)) * (np.ptp(centres) + 100 * radii.max())
    if reach is None:
        sixth = KDTree(places).query(places[:: len(places) // 2000 + 1], [7])[0]
        sixth = np.minimum(sixth, DYNAMICS.reach[1] * radii.max())
        reach = DYNAMICS.reach[0] * float(np.quantile(sixth, 0.4))
    first, second = close_pairs(places, reach).T
    sector, gaps = _sector(places[second] - places[first]), steps[second] - steps[first]
    together = np.zeros((_SECTORS, 2, 2))
    for index in np.flatnonzero(np.bincount(sector, minlength=_SECTORS) >= DYNAMICS.fewest_pairs):
        together[index] = _excess_precision(gaps[sector == index], 2 * spread, floor)
    if pressed_along is not None:
        column = _column(pressed_along)
        own = gaps[column[sector]]
        sideways = pressed_along[::-1] * (1, -1) / np.hypot(*pressed_along)
        # A braid's yarns lie on each other only while they cross.
        if len(own) >= DYNAMICS.fewest_pairs and np.std(own @ sideways) < DYNAMICS.passing:
            together[column] = _excess_precision(_usual(own, floor), 2 * spread, floor)
    return Dynamics(DYNAMICS.momentum, agility, np.diag(spread).copy(), reach, together)


def _usual(gaps: Floats, floor: Floats) -> Floats:
    """Without the outliers: one stray track would untie all the yarns."""
    kept = gaps
    for _ in range(DYNAMICS.trims):
        precision = np.linalg.inv(kept.T @ kept / len(kept) + 2 * floor)
        kept = gaps[(gaps @ precision * gaps).sum(axis=1) < DYNAMICS.stray]
    return kept


def _excess_precision(gaps: Floats, independent: Floats, floor: Floats) -> Floats:
    """What these differences of steps tell beyond those of two unrelated yarns."""
    # Barely alike is not alike: a slight, lasting pull from other columns makes every yarn lag.
    precision = np.linalg.inv(gaps.T @ gaps / len(gaps) + 2 * floor)
    values, vectors = np.linalg.eigh(precision - DYNAMICS.alike * np.linalg.inv(independent))
    return (vectors * np.maximum(values, 0)) @ vectors.T


def _column(normal: Floats) -> Mask:
    """The sectors in which yarns lie on each other."""
    apart = (np.arange(_SECTORS) - _sector(normal[None])) % _SECTORS
    return np.asarray(np.minimum(apart, _SECTORS - apart) <= 1)


def _sector(vectors: Floats) -> np.ndarray:
    angle = np.arctan2(vectors[:, 1], vectors[:, 0])
    return np.rint(angle * (_SECTORS / np.pi)).astype(np.int64) % _SECTORS
