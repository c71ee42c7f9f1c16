"""Choosing afresh which stretches belong together, where a crossing tow hid pressed yarns.

While it is hidden a track only coasts, and may come out on the next yarn. The yarn that it left is
then found again as a stray piece, so the linking that leaves the fewest loose ends is the true one.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import min_weight_full_bipartite_matching
from scipy.spatial import KDTree

from yarntrack.model.dynamics import PASSING
from yarntrack.tracking.joining import Strand, spliced, widthwise
from yarntrack.tracking.swerves import swerves
from yarntrack.yarns import NO_ID, Floats, Mask

_HIDDEN, _SOLID = 2, 3  # the fewest slabs of a faint stretch, and of a plain one between two
_APART = 22  # slabs of gap or overlap, at most
_LOOSE = 1.1  # sections: what an end costs that is linked to nothing
_FOLLOWED = 0.8  # of its cost is left to a link that the track itself made
_WAIT = 0.03  # sections for each slab of gap or overlap
_SLOPE, _HEADING = 6, 24  # slabs over which an end's slope is taken, and its way along the layers
_SCRAP = 8  # slabs; a shorter leftover is no yarn
_BRIEF = 4  # slabs; a shorter part has no heading


def relinked(strands: list[Strand], metric: Floats, slabs: int) -> list[Strand]:
    """The strands cut where they were hidden or swerve, and linked again at the least cost."""
    doubtful = swerves([strand.rows["centre"] for strand in strands], metric)
    cut = [_stretches(*both) for both in zip(strands, doubtful, strict=True)]
    parts = [part for own in cut for part in own]
    if not parts:
        return strands
    owner = np.repeat(np.arange(len(strands)), [len(own) for own in cut])
    followed = np.append(owner[1:] == owner[:-1], False)
    following = _matched(_links(parts, followed, metric), parts, slabs)
    result = []
    for at in sorted(set(range(len(parts))) - set(following.values())):
        chain, start = [], at
        while True:
            after = following.get(at)
            if not (followed[at] and after == at + 1):
                own = [part.yarn != NO_ID for part in parts[start : at + 1]]
                whole = _between(strands[owner[at]], parts[start].first, parts[at].last)
                chain.append(whole if any(own) else replace(whole, yarn=NO_ID))
                if after is None:
                    break
                start = after
            at = after or 0
        strand = chain[0] if len(chain) == 1 else spliced(chain)
        if strand.yarn != NO_ID or len(strand.rows) >= min(_SCRAP, len(strands[owner[at]].rows)):
            result.append(strand)
    return result


def _stretches(strand: Strand, doubtful: Mask) -> list[Strand]:
    """The parts between its faint or doubtful stretches. The one with its origin keeps the id."""
    faint = (strand.rows["odds"] <= 0) | doubtful
    faint[[0, -1]] = False  # so that a hidden end is a part too
    edges = (np.flatnonzero(np.diff(faint)) + strand.first + 1).reshape(-1, 2)
    parts: list[Strand] = []
    first = strand.first
    for start, stop in edges.tolist():
        seeded = strand.yarn != NO_ID and start <= strand.origin < stop
        solid = not parts or start - first >= _SOLID
        if stop - start >= _HIDDEN and solid and not seeded:
            parts.append(_between(strand, first, start - 1))
            first = stop
    parts.append(_between(strand, first, strand.last))
    return [p if p.first <= p.origin <= p.last else replace(p, yarn=NO_ID) for p in parts]


def _in_lane(path: Floats, across: Floats | None) -> Floats:
    """The path moved sideways onto the line that most of its beginning keeps to."""
    if across is None or len(path) < 2:
        return path
    places = path @ across
    off = places - np.median(np.diff(places[: 2 * _HEADING])) * np.arange(len(path))
    return np.asarray(path - np.outer(off - np.median(off[:_HEADING]), across))


def _between(strand: Strand, first: int, last: int) -> Strand:
    rows = strand.rows[first - strand.first : last + 1 - strand.first]
    own = zip((first == strand.first, last == strand.last), strand.beyond, strict=True)
    before, after = (beyond if is_end else 1.0 for is_end, beyond in own)
    return Strand(strand.yarn, strand.origin, first, rows, (before, after))


def _links(parts: list[Strand], followed: Floats, metric: Floats) -> dict[tuple[int, int], float]:
    """The cost of going on from one part with another, where that may be worth it."""
    scale = (4 * _LOOSE, 4 * _LOOSE, _APART)
    ends = np.array([(*metric @ p.rows["centre"][-1], p.last) for p in parts]) / scale
    starts = np.array([(*metric @ p.rows["centre"][0], p.first) for p in parts]) / scale
    sideways, links = np.linalg.svd(metric)[2][1], {}
    across = widthwise(metric)
    heads = [_in_lane(p.rows["centre"], across) for p in parts]
    tails = [_in_lane(p.rows["centre"][::-1], across)[::-1] for p in parts]
    leaving = [_slope(tail[-_HEADING:]) @ sideways for tail in tails]
    entering = [_slope(head[:_HEADING]) @ sideways for head in heads]
    for i, near in enumerate(KDTree(ends).query_ball_tree(KDTree(starts), 1, p=np.inf)):
        for j in near:
            turns = abs(leaving[i] - entering[j]) > PASSING  # into the other family of a braid
            if turns and min(len(tails[i]), len(heads[j])) >= _BRIEF:
                continue
            if (cost := _cost(parts[i], parts[j], tails[i], heads[j], metric)) < 2 * _LOOSE:
                links[i, j] = cost
        if followed[i]:
            links[i, i + 1] = _FOLLOWED * links.get((i, i + 1), 2 * _LOOSE)
    return links


def _cost(before: Strand, after: Strand, ours: Floats, theirs: Floats, metric: Floats) -> float:
    """In sections: how far apart the two are where they come nearest."""
    drops_seed = before.yarn != NO_ID and after.first <= before.origin
    if before.first >= after.first or before.last >= after.last or drops_seed:
        return np.inf
    span = after.first - before.last
    if span <= 0:
        gaps = theirs[: 1 - span] - ours[span - 1 :]
    else:
        gaps = theirs[:1] - ours[-1] - span * _slope(ours[-_SLOPE:], theirs[:_SLOPE])
    return float(np.linalg.norm(gaps @ metric.T, axis=1).min() + _WAIT * abs(span))


def _slope(*paths: Floats) -> Floats:
    steps = sum(len(path) - 1 for path in paths)
    return np.asarray(sum(path[-1] - path[0] for path in paths) / max(steps, 1))


def _matched(
    links: dict[tuple[int, int], float], parts: list[Strand], slabs: int
) -> dict[int, int]:
    """The part that follows each. An end may instead take a column of its own, and stay loose.

    A scrap may follow itself, which leaves it out: it must not draw a long one aside.
    """
    count = len(parts)
    opening = [_LOOSE * (part.first > 0) for part in parts]
    costs = {(i, j): cost - opening[j] for (i, j), cost in links.items()}
    for i, part in enumerate(parts):
        costs[i, count + i] = _LOOSE * (part.last < slabs - 1)
        if part.yarn == NO_ID:
            costs[i, i] = 2 * _LOOSE * len(part.rows) / _SCRAP - opening[i]
    # All are made positive, as a sparse matrix has no entries of zero.
    matrix = sparse.csr_array((2 * _LOOSE + np.array([*costs.values()]), np.transpose([*costs])))
    pairs = zip(*min_weight_full_bipartite_matching(matrix), strict=True)
    return {int(i): int(j) for i, j in pairs if j < count and j != i}
