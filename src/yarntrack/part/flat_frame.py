"""The map between a scan and its textile laid flat."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.spatial import KDTree

from yarntrack.imaging.kernels import kernel
from yarntrack.yarns import Floats

_GUESSES = 40_000  # places in the scan at which a first guess of `to_flat` is kept


@dataclass(frozen=True, eq=False)
class FlatFrame:
    """Flat z runs along the warp, y through the thickness and x along the weft.

    `knots[i, j, k]` is the scan's (z, y, x) at the flat place `step * (i, j, k)`. Between knots the
    map is trilinear, and beyond them it goes straight on. A closed tube has a `period`: the flat
    axis and the length after which it repeats. Its flat scan is longer than that.
    """

    knots: Floats
    step: int
    period: tuple[int, float] | None = None

    @property
    def shape(self) -> tuple[int, int, int]:
        z, y, x = ((count - 1) * self.step for count in self.knots.shape[:3])
        return z, y, x

    def to_scan(self, places: Floats) -> Floats:
        """The scan's (n, 3) places at these flat ones."""
        return _mapped(self.knots, _rows(places) / self.step)

    def to_flat(self, places: Floats) -> Floats:
        """The inverse. Of a place that a tube's flat scan shows twice, the one further inside."""
        places = _rows(places)
        guesses, corner, pitch = self._guesses
        flat = _inverted(self.knots, places, guesses, corner, pitch) * self.step
        if self.period:
            axis, length = self.period
            start = (self.shape[axis] - length) / 2
            flat[:, axis] = (flat[:, axis] - start) % length + start
        return flat

    @cached_property
    def _guesses(self) -> tuple[Floats, Floats, float]:
        """The nearest knot to each place of a coarse grid, and that grid's corner and pitch."""
        index = np.indices(self.knots.shape[:3])[:, ::2, ::2, ::2].reshape(3, -1).T
        if self.period:
            axis, length = self.period
            index = index[np.abs(index[:, axis] * self.step - self.shape[axis] / 2) <= length / 2]
        places = self.knots[*index.T].astype(float)
        corner, sides = places.min(axis=0), np.ptp(places, axis=0) + self.step
        pitch = max(2.0 * self.step, (sides.prod() / _GUESSES) ** (1 / 3))
        grid = np.moveaxis(np.indices((sides // pitch + 2).astype(int)), 0, -1) * pitch + corner
        return index[KDTree(places).query(grid, eps=0.1)[1]].astype(float), corner, float(pitch)


def _rows(places: Floats) -> Floats:
    return np.array(places, float, order="C").reshape(-1, 3)


@kernel
def _evaluate(knots: Floats, at: Floats, into: Floats) -> None:
    """Write the place at knot index `at` to row 3 of `into`, and its derivatives to rows 0 to 2."""
    z = min(max(at[0], 0.0), knots.shape[0] - 1.0)
    y = min(max(at[1], 0.0), knots.shape[1] - 1.0)
    x = min(max(at[2], 0.0), knots.shape[2] - 1.0)
    i = min(int(z), knots.shape[0] - 2)
    j = min(int(y), knots.shape[1] - 2)
    k = min(int(x), knots.shape[2] - 2)
    u, v, w = z - i, y - j, x - k
    for axis in range(3):
        a, b = float(knots[i, j, k, axis]), float(knots[i, j + 1, k, axis])
        c, d = float(knots[i + 1, j, k, axis]), float(knots[i + 1, j + 1, k, axis])
        da, db = knots[i, j, k + 1, axis] - a, knots[i, j + 1, k + 1, axis] - b
        dc, dd = knots[i + 1, j, k + 1, axis] - c, knots[i + 1, j + 1, k + 1, axis] - d
        a, b, c, d = a + w * da, b + w * db, c + w * dc, d + w * dd
        near, far = a + v * (b - a), c + v * (d - c)
        along, through = far - near, (1 - u) * (b - a) + u * (d - c)
        across = (1 - u) * (da + v * (db - da)) + u * (dc + v * (dd - dc))
        beyond = along * (at[0] - z) + through * (at[1] - y) + across * (at[2] - x)
        into[0, axis], into[1, axis], into[2, axis] = along, through, across
        into[3, axis] = near + u * along + beyond


@kernel
def _mapped(knots: Floats, at: Floats) -> Floats:
    result, local = np.full_like(at, np.nan), np.empty((4, 3))
    for row in range(len(at)):
        if math.isfinite(at[row, 0] + at[row, 1] + at[row, 2]):
            _evaluate(knots, at[row], local)
            for axis in range(3):
                result[row, axis] = local[3, axis]
    return result


@kernel
def _inverted(
    knots: Floats, places: Floats, guesses: Floats, corner: Floats, pitch: float
) -> Floats:
    """Newton's method, which keeps its best try where the map folds, as on a tube's axis."""
    result, m, at = np.full_like(places, np.nan), np.empty((4, 3)), np.empty(3)
    for row in range(len(places)):
        z, y, x = places[row, 0], places[row, 1], places[row, 2]
        if not math.isfinite(z + y + x):
            continue
        i = int(min(max((z - corner[0]) / pitch + 0.5, 0), guesses.shape[0] - 1))
        j = int(min(max((y - corner[1]) / pitch + 0.5, 0), guesses.shape[1] - 1))
        k = int(min(max((x - corner[2]) / pitch + 0.5, 0), guesses.shape[2] - 1))
        for axis in range(3):
            at[axis] = guesses[i, j, k, axis]
        least = np.inf
        for _ in range(10):
            _evaluate(knots, at, m)
            dz, dy, dx = z - m[3, 0], y - m[3, 1], x - m[3, 2]
            miss = dz * dz + dy * dy + dx * dx
            if miss < least:
                least = miss
                result[row, 0], result[row, 1], result[row, 2] = at[0], at[1], at[2]
            if miss < 1e-5:
                break
            for axis in range(3):  # Cramer's rule
                p, q = (axis + 1) % 3, (axis + 2) % 3
                cz = m[p, 1] * m[q, 2] - m[p, 2] * m[q, 1]
                cy = m[p, 2] * m[q, 0] - m[p, 0] * m[q, 2]
                cx = m[p, 0] * m[q, 1] - m[p, 1] * m[q, 0]
                volume = m[axis, 0] * cz + m[axis, 1] * cy + m[axis, 2] * cx
                if abs(volume) > 1e-6:
                    at[axis] += (dz * cz + dy * cy + dx * cx) / volume
    return result
