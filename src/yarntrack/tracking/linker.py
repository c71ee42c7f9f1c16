"""The one linker: which pieces of yarn continue each other, at the least total cost.

A piece is a polyline in any direction. Whoever proposes pieces scales their space, so that a unit
across a yarn is about its half-axis and a piece's points lie about a unit apart.
`possible_links` prices the pairs of ends, and `chains` chooses among them.
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from scipy import optimize, sparse
from scipy.spatial import KDTree

from yarntrack.tracking.tracking_tuning import LinkTuning
from yarntrack.yarns import NO_ID, Floats, Ints

# Piece `i` has the ends `2 * i`, at its first point, and `2 * i + 1`, at its last.
Pair = tuple[int, int]  # of ends
Links = dict[Pair, float]  # what linking each would cost
Chain = list[int]  # the end by which each of its pieces is entered: an odd one runs backwards


@dataclass(frozen=True, eq=False)
class Piece:
    """`path` is (n, 3). `yarn` is an id that a person gave. Leaving it out costs `worth`."""

    path: Floats
    yarn: int = NO_ID
    worth: float = np.inf


def possible_links(
    pieces: Sequence[Piece], tuning: LinkTuning, onward: Floats | None = None
) -> Links:
    """The links that cost less than two loose ends: by how far they miss, turn, and lie apart.

    If all pieces run along the unit vector `onward`, a link leads from a last point to a first.
    """
    if len(pieces) < 2:
        return {}
    inward = np.arange(max(int(tuning.reach) + 1, tuning.heading))
    ends = [end for piece in pieces for end in (piece.path, piece.path[::-1])]
    tails = np.array([end[np.minimum(inward, len(end) - 1)] for end in ends], float)
    tips, moves = tails[:, 0], tails[:, 0] - tails[:, tuning.heading - 1]
    a, b = _facing(tips, tuning, onward)
    gaps, ways = tips[b] - tips[a], moves[a] - moves[b]
    ways = _unit(ways if onward is None else ways + 1e-6 * onward)
    along = (gaps * ways).sum(axis=1)
    miss = np.linalg.norm(gaps - along[:, None] * ways, axis=1)
    for row in np.flatnonzero(along <= 0):  # overlapping ends miss by their nearest approach
        miss[row] = np.sqrt(((tails[a[row], :, None] - tails[b[row]]) ** 2).sum(axis=2).min())
    turn = np.linalg.norm(_unit(moves[a]) + _unit(moves[b]), axis=1)
    turn *= moves[a].any(axis=1) & moves[b].any(axis=1)
    costs = miss + tuning.turn * turn + tuning.apart * np.abs(along)
    rows = np.flatnonzero((costs < 2 * tuning.loose) & (turn < np.sqrt(2)))  # never a hairpin
    return {(int(a[row]), int(b[row])): float(costs[row]) for row in rows}


def chains(pieces: Sequence[Piece], links: Links, loose: float) -> list[Chain]:
    """The pieces in chains, with the least sum of links, `loose` ends and pieces left out.

    No chain is a ring or has two ids. Pieces of one id are chained, in the order given.
    A piece that is left out is a chain by itself: it only must not draw others aside.
    """
    # Each option takes up two ends, and gains their price less its own cost.
    gains = {_pair(*ends): 2 * loose - cost for ends, cost in links.items()}
    named: dict[int, list[int]] = {}
    for index, piece in enumerate(pieces):
        if piece.yarn != NO_ID:
            named.setdefault(piece.yarn, []).append(index)
        elif piece.worth < 2 * loose:
            gains[2 * index, 2 * index + 1] = 2 * loose - piece.worth
    forced: list[Pair] = []
    barred: list[list[Pair]] = []
    while True:  # the rules are seldom broken, so each is added only when it has been
        taken = {end for ends in forced for end in ends}
        free = {ends: gain for ends, gain in gains.items() if gain > 0 and taken.isdisjoint(ends)}
        chosen = [*forced, *_matching(free, barred, forced)]
        found, rings = _walked(len(pieces), chosen)
        wrong = [*rings, *(run for chain in found for run in _between_ids(chain, pieces))]
        chain_of = {end // 2: index for index, chain in enumerate(found) for end in chain}
        parted = [
            (2 * i + 1, 2 * j)
            for own in named.values()
            for i, j in pairwise(own)
            if chain_of.get(i) != chain_of.get(j)
        ]
        if not wrong and not parted:
            return found
        barred += wrong
        forced += [] if wrong else parted


def path_of(chain: Chain, paths: Sequence[Floats], bridges: Mapping[Pair, Floats]) -> Floats:
    """A chain's `paths` end to end, with any of the `bridges` that lead from one end to another."""
    parts = []
    for before, end in pairwise([-1, *chain]):
        if (before ^ 1, end) in bridges:
            parts.append(bridges[before ^ 1, end])
        elif (end, before ^ 1) in bridges:
            parts.append(bridges[end, before ^ 1][::-1])
        parts.append(paths[end // 2][:: -1 if end % 2 else 1])
    return np.concatenate(parts)


def _facing(tips: Floats, tuning: LinkTuning, onward: Floats | None) -> tuple[Ints, Ints]:
    """The pairs of ends that are near enough to be priced."""
    if onward is None:
        a, b = KDTree(tips).query_pairs(tuning.reach, output_type="ndarray").T
        return a[a // 2 != b // 2], b[a // 2 != b // 2]
    # Lengths along the way are squeezed, so that a search does not take in the whole lattice.
    along, aside = tips @ onward, 4 * tuning.loose
    across = tips - np.outer(along, onward)
    places = np.column_stack([across / aside, along / (tuning.reach + 1e-6)])
    near = KDTree(places[1::2]).sparse_distance_matrix(KDTree(places[::2]), 1, np.inf, "ndarray")
    near.sort(order=["i", "j"])
    a, b = 2 * near["i"] + 1, 2 * near["j"]
    further = (along[a - 1] < along[b]) & (along[a] < along[b + 1])
    return a[further], b[further]


def _pair(a: int, b: int) -> Pair:
    return min(a, b), max(a, b)


def _unit(vectors: Floats) -> Floats:
    return np.asarray(vectors / (np.linalg.norm(vectors, axis=1, keepdims=True) + 1e-30))


def _matching(gains: Links, barred: list[list[Pair]], forced: list[Pair]) -> list[Pair]:
    """The options with the most gain that share no end, and make up none of the `barred` sets."""
    options = list(gains)
    if not options:
        return []
    column = {ends: index for index, ends in enumerate(options)}
    rows, columns = np.ravel(options).tolist(), np.arange(len(options)).repeat(2).tolist()
    limits = [1] * (max(rows) + 1)
    for links in barred:
        own = [column[ends] for ends in links if ends in column]
        rows, columns = rows + [len(limits)] * len(own), columns + own
        limits.append(len(set(links) - set(forced)) - 1)
    uses = sparse.csr_array((np.ones(len(rows)), (rows, columns)), (len(limits), len(options)))
    best = optimize.milp(
        -np.array([*gains.values()]),
        integrality=1,
        bounds=(0, 1),
        constraints=optimize.LinearConstraint(uses, ub=limits),
        options={"mip_rel_gap": 0},
    )
    return [(a, b) for (a, b), x in zip(options, best.x, strict=True) if x > 0.5 and a != b ^ 1]


def _walked(count: int, links: list[Pair]) -> tuple[list[Chain], list[list[Pair]]]:
    """The chains that these links make of so many pieces, and the links of each ring."""
    partner = dict(links) | {b: a for a, b in links}
    found, rings, seen = [], [], set()
    for start in sorted(range(2 * count), key=lambda end: (end in partner, end % 2)):
        chain, end = [], start
        while end >= 0 and end // 2 not in seen:
            chain.append(end)
            seen.add(end // 2)
            end = partner.get(end ^ 1, -1)
        if chain and start in partner:
            rings.append([_pair(end, partner[end]) for end in chain])
        elif chain:
            found.append(chain)
    return found, rings


def _between_ids(chain: Chain, pieces: Sequence[Piece]) -> Iterator[list[Pair]]:
    """The links that lead from a piece with one id to a piece with another."""
    named = [at for at, end in enumerate(chain) if pieces[end // 2].yarn != NO_ID]
    for one, other in pairwise(named):
        if pieces[chain[one] // 2].yarn != pieces[chain[other] // 2].yarn:
            yield [_pair(a ^ 1, b) for a, b in pairwise(chain[one : other + 1])]
