"""From pieces to yarns: drop the ghosts, and join the pieces that continue each other."""

from __future__ import annotations

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy.spatial import KDTree

from yarntrack.tracking.confidence import JOINT, is_enclosed, likeness, risk_of_ending
from yarntrack.tracking.pieces import Pieces, Table
from yarntrack.tracking.sweep import DAMAGED
from yarntrack.yarns import NO_ID, Floats

_SHORTEST = 8  # slabs on which a yarn that nobody seeded must be seen
_FAINT = 0.36  # of a typical yarn's log-odds: a tail that reads worse is cut off
_PLAIN = 0.8  # of the same: a brief track that reads worse is a ghost
_GONE = -4.0  # log-odds
_BEST_ODDS = 9.0  # a typical yarn is not taken to read better than this
_LONG = 0.15  # of a typical yarn's length: a track this long is no ghost, however faint
_SEEN = 0.6  # of its slabs must show a yarn that nobody seeded
_BEYOND = 8  # slabs past an end that say whether the yarn goes on
_NEAR = 5.0  # sections within which an end and a start are compared at all
_TURN = 2.0  # slabs over which a difference in slope counts against a link
_GAP_ODDS, _GAP_WEIGHT = -6.0, 0.1  # of the rows that bridge a gap, where nothing was read
_GAP_SLABS, _GAP_SLICES = 4, 16  # the longest gap among loose fibres, and in a lattice
_FLAT = 2.0  # the width over height of a flat tow
_HELD = 0.3  # half-widths from a side
_TURNING = 16  # slabs on each side of a turn
_SHARP = (1.2, 0.45)  # least change of a sharp one: in pixels a slab, and in half-widths
_GAP_SECTIONS = (1.2, 1.1)  # how far apart among loose fibres, and how much more in a lattice


@dataclass(frozen=True)
class Bridge:
    """How far apart an end and a start may be to be one yarn: in slabs, and in sections."""

    slabs: int
    sections: float


def bridge_for(order: float, step: int) -> Bridge:
    """Loose fibres meet end to end by chance. The yarns of a lattice (`order` 1) hardly ever do."""
    return Bridge(
        round(_GAP_SLABS + order * max(_GAP_SLICES / step - _GAP_SLABS, 0)),
        _GAP_SECTIONS[0] + _GAP_SECTIONS[1] * order,
    )


@dataclass
class Strand:
    """One yarn's rows on the slabs from `first` on. It was seeded or found on slab `origin`.

    `beyond` is how much the slabs before and after it looked like a yarn.
    """

    yarn: int
    origin: int
    first: int
    rows: Table
    beyond: tuple[float, float] = (0.0, 0.0)

    @property
    def last(self) -> int:
        return self.first + len(self.rows) - 1

    @property
    def read(self) -> Floats:
        """The log-odds of its slabs but the damaged, which speak neither for nor against it."""
        odds = self.rows["odds"]
        return np.asarray(odds if (odds == DAMAGED).all() else odds[odds != DAMAGED])


def strands_of(pieces: Pieces, slabs: int) -> list[Strand]:
    """The pieces as they are, but for those too brief to be a yarn."""
    return _yarns(_every_strand(pieces), min(_SHORTEST, slabs // 2))


def cleaned_strands(
    pieces: Pieces, slabs: int, metric: Floats, bridge: Bridge | None, stub: int = 1
) -> list[Strand]:
    """The pieces trimmed, joined and rid of ghosts, by the standard of the scan's typical yarn.

    A yarn that the scan's end cuts off must be `stub` slabs long.
    """
    strands = _every_strand(pieces)
    if not strands:
        return strands
    lengths = np.array([len(strand.rows) for strand in strands])
    medians = _medians([strand.read for strand in strands])
    odds, length = np.quantile([medians, lengths], 0.5, 1, weights=lengths, method="inverted_cdf")
    strands = [_trimmed(strand, slabs, _FAINT * max(odds, 1.0)) for strand in strands]
    if bridge:
        strands = _joined(_yarns(strands, 1), metric, bridge)
    yarns = []
    brief = bridge.slabs if bridge else _SHORTEST // 2  # no longer than a gap, so no surer
    for strand in strands:
        plain = strand.read.mean() > _PLAIN * min(odds, _BEST_ODDS)
        # A yarn cut off by the scan's end may be very short. Elsewhere, among long yarns, a brief
        # track is a ghost unless it reads as well as they do.
        cropped = strand.first == 0 or strand.last == slabs - 1
        shortest = (stub if cropped else brief) if plain else max(brief, _SHORTEST)
        long = len(strand.rows) >= min(_LONG * length, 4 * _SHORTEST)
        if strand.yarn != NO_ID or (
            (plain or long) and _yarns([strand], min(shortest, slabs // 2))
        ):
            yarns.append(strand)
    return yarns


def weigh_ends(
    strands: list[Strand], pieces: Pieces, slabs: int, metric: Floats, order: float
) -> None:
    """Raise the risk where strands stop short of the scan's ends. `order` is the lattice's."""
    centres = lru_cache(None)(lambda k: pieces.on(k)["centre"] @ metric.T)
    for strand in strands:
        rows = strand.rows
        for end, k in ((0, strand.first - 1), (-1, strand.last + 1)):
            if 0 <= k < slabs:
                enclosed = order and is_enclosed(centres(k) - metric @ rows["centre"][end])
                risk = risk_of_ending(rows["risk"][end], strand.beyond[end], order * enclosed)
                rows["risk"][end] = risk


def widthwise(metric: Floats) -> Floats | None:
    """The direction of a tow's width, if it is flat."""
    _, stretches, axes = np.linalg.svd(metric)
    return axes[1] if stretches[0] > _FLAT * stretches[1] else None


def weigh_turns(strands: list[Strand], metric: Floats, sides: tuple[int, ...]) -> None:
    """Raise the risk where a track turns sideways. A flat tow cannot: it was left at a crossing."""
    if (across := widthwise(metric)) is None:
        return
    half_width = 1 / np.linalg.norm(metric @ across)
    for strand in strands:
        sideways = strand.rows["centre"] @ across
        if np.ptp(sideways) < half_width:  # a centroid wanders that far within its own tow
            continue
        span = _TURNING
        turns = np.abs(sideways[2 * span :] - 2 * sideways[span:-span] + sideways[: -2 * span])
        risk = strand.rows["risk"][span:-span]
        sharp = turns > max(_SHARP[0] * span, _SHARP[1] * half_width)
        # A centre that leaves the scan is held on its side, which is no turn of the yarn's.
        inward = np.minimum(strand.rows["centre"], np.subtract(sides, 1) - strand.rows["centre"])
        held = inward[:, np.abs(across).argmax()] < _HELD * half_width
        sharp &= ~(held[2 * span :] | held[: -2 * span])
        risk[sharp] = np.maximum(risk[sharp], 0)


def _every_strand(pieces: Pieces) -> list[Strand]:
    columns = (pieces.table[name].tolist() for name in ("yarn", "origin", "tips", "beyond"))
    yarn, origin, tips, beyond = columns
    return [Strand(yarn[i], origin[i], tips[i][0], rows, tuple(beyond[i])) for i, rows in pieces]


def _medians(arrays: list[Floats]) -> Floats:
    """Arrays of one length go together: thousands of brief sorts would starve a window's thread."""
    lengths, medians = np.array([len(array) for array in arrays]), np.empty(len(arrays))
    for length in np.unique(lengths):
        alike = np.flatnonzero(lengths == length)
        medians[alike] = np.median([arrays[index] for index in alike], axis=1)
    return medians


def _trimmed(strand: Strand, slabs: int, level: float) -> Strand:
    """Cut the tails that read worse than `level`: a cut yarn's track may linger on the weft."""
    odds = strand.rows["odds"]
    gains = np.where(odds == DAMAGED, 0, np.clip(odds - level, -3 * level, level))
    origin = strand.origin - strand.first
    start, stop = 0, len(gains)
    # At the scan's own ends a yarn is only cut if it is plainly gone.
    if strand.last < slabs - 1 or odds[-1] < _GONE:
        stop = int(np.cumsum(gains).argmax()) + 1
    if strand.first > 0 or odds[0] < _GONE:
        start = stop - 1 - int(np.cumsum(gains[:stop][::-1]).argmax())
    if strand.yarn != NO_ID:
        start, stop = min(start, origin), max(stop, origin + 1)
    cuts = (odds[:start][::-1], odds[stop:])
    before, after = (
        float(likeness(cut[:_BEYOND]).sum() + max(_BEYOND - len(cut), 0) * further) / _BEYOND
        for cut, further in zip(cuts, strand.beyond, strict=True)
    )
    rows = strand.rows[start:stop]
    return Strand(strand.yarn, strand.origin, strand.first + start, rows, (before, after))


def _yarns(strands: list[Strand], shortest: int) -> list[Strand]:
    return [
        strand
        for strand in strands
        if strand.yarn != NO_ID
        or np.count_nonzero(strand.read > 0) >= max(shortest, _SEEN * len(strand.read))
    ]


def _joined(strands: list[Strand], metric: Floats, bridge: Bridge) -> list[Strand]:
    """Link ends to the starts that they run into, the closest first."""
    if len(strands) < 2:
        return strands
    scale = (_NEAR, _NEAR, bridge.slabs + 1)
    ends = np.array([(*metric @ s.rows["centre"][-1], s.last) for s in strands]) / scale
    starts = np.array([(*metric @ s.rows["centre"][0], s.first) for s in strands]) / scale
    near = KDTree(ends).query_ball_tree(KDTree(starts), 1, p=np.inf)
    links = sorted(
        (cost, i, j)
        for i, others in enumerate(near)
        for j in others
        if min(len(strands[i].rows), len(strands[j].rows)) > 2
        and (cost := _link_cost(strands[i], strands[j], metric)) < bridge.sections
    )
    chains = {index: [index] for index in range(len(strands))}  # each member names its chain
    for _, i, j in links:
        before, after = chains[i], chains[j]
        chain = before + after
        seeded = sum(strands[index].yarn != NO_ID for index in chain)
        if before[-1] == i and after[0] == j and seeded < 2:
            chains.update(dict.fromkeys(chain, chain))
    whole = [[strands[index] for index in chain] for i, chain in chains.items() if chain[0] == i]
    return [chain[0] if len(chain) == 1 else spliced(chain) for chain in whole]


def _link_cost(before: Strand, after: Strand, metric: Floats) -> float:
    if before.first >= after.first or before.last >= after.last:
        return np.inf
    if after.first <= before.last:
        gap = after.rows["centre"][0] - before.rows["centre"][after.first - before.first]
        return float(np.linalg.norm(metric @ gap))
    span = after.first - before.last
    slopes = before.rows["slope"][-3:].mean(axis=0), after.rows["slope"][:3].mean(axis=0)
    gap = after.rows["centre"][0] - before.rows["centre"][-1] - span * (slopes[0] + slopes[1]) / 2
    return float(
        np.linalg.norm(metric @ gap) + _TURN * np.linalg.norm(metric @ (slopes[1] - slopes[0]))
    )


def spliced(chain: list[Strand]) -> Strand:
    """One strand of several that follow each other. Its joints are doubted."""
    rows = chain[0].rows
    for strand in chain[1:]:
        rows = rows[: strand.first - chain[0].first]
        bridge = np.repeat(rows[-1:], strand.first - chain[0].first - len(rows))
        ends = rows["centre"][-1], strand.rows["centre"][0]
        bridge["centre"], bridge["odds"] = np.linspace(*ends, len(bridge) + 2)[1:-1], _GAP_ODDS
        bridge["mark"], bridge["weight"] = bridge["centre"], _GAP_WEIGHT
        rows = np.concatenate([rows, bridge, strand.rows])
        joint = strand.first - chain[0].first
        rows["risk"][joint] = max(rows["risk"][joint], JOINT)
    named = max(chain, key=lambda strand: (strand.yarn != NO_ID, len(strand.rows)))
    return Strand(
        named.yarn, named.origin, chain[0].first, rows, (chain[0].beyond[0], chain[-1].beyond[1])
    )
