"""Joining the pieces of binders: across a gap, and from one dive over a weft to the next."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import product

import numpy as np
from scipy import ndimage
from scipy.spatial import KDTree

from yarntrack.yarns import Floats, Ints

# Lengths are in thicknesses of a binder.
_TOUCHING, _LONGEST_GAP, _LONGEST_CROWN = 1.5, 10, 40
_ALIGNED = 0.5  # the cosine between two ends that continue each other, or that both dive one way
_BRIDGED = 0.3  # the confidence across a gap
_RISES = np.linspace(-0.5, 2, 11)  # how far a crown may lie beyond the ends of its dives
_SEEN = 0.2  # the mean chance of a yarn along a crown
_LEANING = 0.93  # of the distance between two dives' other ends


@dataclass(frozen=True)
class _Join:
    """`bridge` leads from end `a` to end `b`. Piece `i` has the ends `2 * i` and `2 * i + 1`."""

    rank: tuple[int, float]
    a: int
    b: int
    bridge: Floats


def length_of(path: Floats) -> float:
    return float(np.linalg.norm(np.diff(path[:, :3], axis=0), axis=1).sum())


def joined(pieces: list[Floats], thickness: float, material: Ints) -> list[Floats]:
    """Pieces are rows of slice, row, column and confidence. `material` is 255 in any yarn."""
    pieces = _chained(pieces, list(_across_gaps(pieces, thickness)))
    return _chained(pieces, list(_over_crowns(pieces, thickness, material)))


def _ends(pieces: list[Floats], reach: int) -> tuple[Floats, Floats]:
    """Each end's place, and the direction in which the piece leaves there."""
    ends = [end[:, :3] for piece in pieces for end in (piece[::-1], piece)]
    tips = np.array([end[-1] for end in ends]).reshape(-1, 3)
    ways = tips - np.array([end[max(len(end) - reach, 0)] for end in ends]).reshape(-1, 3)
    return tips, ways / (np.linalg.norm(ways, axis=1, keepdims=True) + 1e-9)


def _across_gaps(pieces: list[Floats], thickness: float) -> Iterator[_Join]:
    tips, ways = _ends(pieces, 5)
    for a, b in KDTree(tips).query_pairs(_LONGEST_GAP * thickness):
        gap = tips[b] - tips[a]
        aside = max(np.linalg.norm(np.cross(gap, ways[end])) for end in (a, b))
        ahead = min(gap @ ways[a], -gap @ ways[b])
        facing = -ways[a] @ ways[b] > _ALIGNED and aside < thickness + 0.4 * ahead
        if facing or np.linalg.norm(gap) < _TOUCHING * thickness:
            bridge = np.append((tips[a] + tips[b]) / 2, _BRIDGED)[None]
            yield _Join((0, float(np.linalg.norm(gap) + 2 * aside)), a, b, bridge)


def _over_crowns(pieces: list[Floats], thickness: float, material: Ints) -> Iterator[_Join]:
    tips, ways = _ends(pieces, int(3 * thickness) + 2)
    outward = ways * (0, 1, 1)
    outward /= np.linalg.norm(outward, axis=1, keepdims=True) + 1e-9
    for a, near in enumerate(KDTree(tips).query_ball_point(tips, _LONGEST_CROWN * thickness)):
        # The next dive along the warp, in the same plane and ending at the same surface.
        gaps = tips[near] - tips[a]
        aside = np.linalg.norm(gaps[:, 1:] - np.outer(gaps @ outward[a], outward[a, 1:]), axis=1)
        fits = (gaps[:, 0] > thickness) & (aside < thickness + 0.1 * gaps[:, 0])
        fits &= np.abs(gaps @ outward[a]) < 2 * thickness + 0.3 * gaps[:, 0]
        fits &= outward[near] @ outward[a] > _ALIGNED
        if not fits.any():
            continue
        b = near[int(np.where(fits, gaps[:, 0], np.inf).argmin())]
        span = tips[b, 0] - tips[a, 0]
        line = np.linspace(tips[a], tips[b], int(span) + 3)[1:-1]
        inner = line[len(line) // 6 : len(line) - len(line) // 6]
        tried = inner + thickness * _RISES[:, None, None] * outward[a]
        seen = ndimage.map_coordinates(material, tried.T, float, 1).T.mean(axis=1) / 255
        rise = thickness * np.average(_RISES, weights=seen**4 + 1e-12)
        beyond = line + thickness * outward[a]
        hidden = ((beyond < 0) | (beyond > np.subtract(material.shape, 1))).any(axis=1).mean() > 0.5
        if seen.max() > _SEEN:
            sure = np.full(len(line), max(seen.max(), _BRIDGED))
            yield _Join((0, -seen.max()), a, b, np.column_stack([line + rise * outward[a], sure]))
        elif hidden and span < _LEANING * (tips[b ^ 1, 0] - tips[a ^ 1, 0]):
            # The crown is outside the scan, but its two dives lean towards each other.
            yield _Join((1, span), a, b, np.column_stack([beyond, np.full(len(line), _BRIDGED)]))


def _chained(pieces: list[Floats], joins: list[_Join]) -> list[Floats]:
    """Make the best joins first, one for each end, and never a ring."""
    partner: dict[int, tuple[int, Floats]] = {}
    chain = np.arange(len(pieces))
    for join in sorted(joins, key=lambda join: join.rank):
        a, b = join.a, join.b
        if a not in partner and b not in partner and chain[a // 2] != chain[b // 2]:
            partner[a], partner[b] = (b, join.bridge), (a, join.bridge[::-1])
            chain[chain == chain[b // 2]] = chain[a // 2]
    paths: dict[int, Floats] = {}
    for index, side in product(range(len(pieces)), (0, 1)):
        end, parts = 2 * index + side, []
        if end not in partner and chain[index] not in paths:
            while True:
                parts.append(pieces[end // 2][:: -1 if end % 2 else 1])
                if end ^ 1 not in partner:
                    break
                end, bridge = partner[end ^ 1]
                parts.append(bridge)
            paths[chain[index]] = np.concatenate(parts)
    return list(paths.values())
