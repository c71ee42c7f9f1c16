"""One id a yarn, although a person may number the weft's seeds as they did the warp's.

The weft's files keep such ids. Wherever all yarns are together, they are raised by a round number.
"""

from __future__ import annotations

from collections.abc import Collection, Iterable, Sequence
from dataclasses import replace
from itertools import count

from yarntrack.fabric import CROSSING, Curve
from yarntrack.yarns import NO_ID, Mask, Points

ROUND = 1000


def shift_for(weft: Iterable[int], others: Iterable[int]) -> int:
    """The least round number that takes the weft's ids clear of the others."""
    own, taken = set(weft) - {NO_ID}, set(others)
    return next(by for by in count(0, ROUND) if taken.isdisjoint(yarn + by for yarn in own))


def shifted_curves(curves: Iterable[Curve], by: int) -> list[Curve]:
    return [c.numbered(c.yarn + by) if c.followed_by == CROSSING else c for c in curves]


def shifted_points(points: Points, by: int, which: Mask | bool = True) -> Points:
    if not by:
        return points
    return replace(points, yarn=points.yarn + by * (which & (points.yarn != NO_ID)))


def clear_of(
    curves: Sequence[Curve], taken: Collection[int], known: Iterable[int] = ()
) -> list[Curve]:
    """The curves, of which those with a `taken` id get one above all, and above the `known`."""
    spare = count(int(max([0, *taken, *known, *(curve.yarn for curve in curves)])) + 1)
    return [curve.numbered(next(spare)) if curve.yarn in taken else curve for curve in curves]
