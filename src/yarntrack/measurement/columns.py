"""Sorting yarns into columns and layers, from who lies above whom."""

from __future__ import annotations

from collections import defaultdict
from itertools import pairwise

import numpy as np
from scipy.spatial import KDTree

from yarntrack.measurement.lattice import EMPTY, Lattice
from yarntrack.measurement.paths import Paths
from yarntrack.measurement.samples import between
from yarntrack.yarns import Floats, Ints

VOTING_SLICES = 16
MOST_HOLES = 0.15  # the share of empty places at which a lattice is no longer believed
SIDEWAYS_COSTS = (3.0, 7.0)  # the next yarn of a column lies straight above, not merely close


def find_lattice(paths: Paths, axes: Floats) -> Lattice | None:
    """Sort the yarns into columns along `axes[0]`. None if they do not lie in regular ones."""
    best, fewest = None, MOST_HOLES
    for sideways_cost in SIDEWAYS_COSTS:
        lattice = _lattice(paths, axes, sideways_cost)
        if lattice is None or (lattice.owner != EMPTY).sum(axis=2).max() < 2:
            continue
        stacked = lattice.enclosed()[0]
        holes = (stacked & (lattice.owner == EMPTY)).sum() / max(stacked.sum(), 1)
        if holes < fewest:
            best, fewest = lattice, holes
        if fewest < MOST_HOLES / 10:
            break
    return best


def _lattice(paths: Paths, axes: Floats, sideways_cost: float) -> Lattice | None:
    tracks = paths.samples.tracks
    columns = _chains(_links(paths, axes, sideways_cost), tracks.first, tracks.last)
    if sum(tracks.lengths[list(c)].sum() for c in columns) < 0.7 * tracks.lengths.sum():
        return None
    column, layer = np.full((2, len(tracks)), EMPTY)
    for index, members in enumerate(columns):
        column[list(members)] = index
        layer[list(members)] = np.array(list(members.values())) - min(members.values())
    if (column.max() + 1) * (layer.max() + 1) > 8 * len(tracks):
        return None
    return Lattice(paths, axes, *_numbered(Lattice(paths, axes, column, layer)))


def _links(paths: Paths, axes: Floats, sideways_cost: float) -> list[tuple[int, int, int]]:
    """(yarn, the next of its column, layers between them), the surest first."""
    tracks = paths.samples.tracks
    shares = (np.arange(VOTING_SLICES) + 0.5) / VOTING_SLICES
    # Quantiles, so that the votes are taken where the yarns are.
    slices = np.unique(np.rint(np.quantile(paths.samples.slice[::7], shares)))
    present = (tracks.first <= slices[:, None]) & (slices[:, None] <= tracks.last)
    place = np.full((*present.shape, 2), np.nan, np.float32)
    station, owner = np.nonzero(present)
    place[present] = between(paths.centres, paths.samples.rows(owner, slices[station])) @ axes.T
    low, high = _mutually_next(place * np.array([1, sideways_cost], np.float32))
    if len(low) < max(0.35 * len(owner), 1):
        return []
    pair, votes = np.unique(low * len(tracks) + high, return_counts=True)
    low, high = np.divmod(pair, len(tracks))
    step = np.nanmean(place[:, high] - place[:, low], axis=0)
    rises = np.repeat(step[:, 0], votes)
    pitch = np.median(rises)
    if np.median(np.abs(rises - pitch)) > 0.17 * pitch:
        return []
    layers = np.maximum(np.rint(step[:, 0] / pitch - 0.15), 1)
    steady = np.flatnonzero(votes > 0.5 * (present[:, low] & present[:, high]).sum(axis=0))
    order = steady[np.lexsort((np.abs(step[steady, 1]), -votes[steady]))]
    return [(int(low[i]), int(high[i]), int(layers[i])) for i in order]


def _mutually_next(place: Floats) -> tuple[Ints, Ints]:
    """Pairs of yarns that are each other's nearest within a cone along the first axis.

    `place` is (slices, yarns, 2). A pair is listed once for each slice on which that holds, and
    is judged by its mean offset on all of them, since yarns wander but keep their column.
    """
    yarns = place.shape[1]
    neighbourhoods = []
    for centres in place:
        here = np.flatnonzero(np.isfinite(centres[:, 0]))
        if len(here) > 1:
            near = KDTree(centres[here]).query(centres[here], min(9, len(here)))[1]
            neighbourhoods.append((here, near, here[:, None] * yarns + here[near]))
    pairs = np.unique(np.concatenate([np.empty(0, int), *(n[2].ravel() for n in neighbourhoods)]))
    offset = np.nanmean(place[:, pairs % yarns] - place[:, pairs // yarns], axis=0)
    low, high = [np.empty(0, int)], [np.empty(0, int)]
    for here, near, pair in neighbourhoods:
        up, side = np.moveaxis(offset[np.searchsorted(pairs, pair)], 2, 0)
        rows, distance = np.arange(len(here)), np.hypot(up, side)
        # A yarn with none in its cone gets itself.
        above, below = (
            near[rows, np.where(sign * up > np.abs(side), distance, np.inf).argmin(axis=1)]
            for sign in (1, -1)
        )
        mutual = (above != rows) & (below[above] == rows)
        low.append(here[mutual])
        high.append(here[above[mutual]])
    return np.concatenate(low), np.concatenate(high)


def _chains(links: list[tuple[int, int, int]], first: Ints, last: Ints) -> list[dict[int, int]]:
    """Join linked yarns into {yarn: layer}, unless two would share a place, as after a stray."""
    chain: dict[int, dict[int, int]] = {}
    start, stop = first.tolist(), last.tolist()

    def side_by_side(a: int, b: int) -> bool:
        shared = min(stop[a], stop[b]) - max(start[a], start[b])
        return shared > 0.5 * min(stop[a] - start[a], stop[b] - start[b])

    for low, high, layers in links:
        one, other = chain.setdefault(low, {low: 0}), chain.setdefault(high, {high: 0})
        if one is other:
            continue
        shift = one[low] + layers - other[high]
        if len(one) < len(other):
            one, other, shift = other, one, -shift
        moved = defaultdict(list)
        for yarn, layer in other.items():
            moved[layer + shift].append(yarn)
        if not any(side_by_side(a, b) for a, at in one.items() for b in moved.get(at, ())):
            one.update({yarn: layer + shift for yarn, layer in other.items()})
            chain.update(dict.fromkeys(other, one))
    return [members for members in {id(c): c for c in chain.values()}.values() if len(members) > 1]


def _numbered(draft: Lattice) -> tuple[Ints, Ints]:
    """Columns in their order across the part, and layers that match from column to column."""
    present = draft.owner != EMPTY
    pitch = float(np.nanmedian(draft.layer_gaps())) if present[..., 1].any() else np.nan
    count = present.sum(axis=2)
    layers = np.arange(present.shape[2])
    # Where each column's layer 0 lies on each station, whether or not a yarn is there.
    base = np.nansum(draft.place - np.outer(layers * pitch, (1, 0)), axis=2)
    base /= np.where(count, count, np.nan)[..., None]
    drift = draft.paths.main_slope() @ draft.axes[1] * draft.paths.spacing[0] * draft.stations
    size = count.sum(axis=0)
    across = np.nansum((base[..., 1] - drift[:, None]) * count, axis=0) / np.maximum(size, 1)
    order = [int(c) for c in np.argsort(across) if size[c]]
    typical = np.diff(across[order])[size[order][1:] >= np.median(size)]
    width = float(np.median(typical)) if len(typical) else 0.0

    def rise(a: int, b: int) -> float:
        """How many layers higher chain b's layer 0 lies than chain a's."""
        both = base[:, b, 0] - base[:, a, 0]
        if np.isnan(both).all():
            both = np.nanmean(base[:, b, :1], axis=0) - np.nanmean(base[:, a, :1], axis=0)
        return float(np.nan_to_num(np.nanmean(both) / pitch))

    def clash(a: int, b: int) -> bool:
        taken = np.nonzero(present[:, b])
        at = taken[1] + round(rise(a, b))
        within = (at >= 0) & (at < len(layers))
        return bool(present[taken[0][within], a, at[within]].sum() > 0.2 * size[[a, b]].min())

    # Chains that lie in line are one column: it was split by a gap or by lost tracks.
    groups: list[list[int]] = []
    for c in order:
        in_line = groups and across[c] - across[groups[-1][-1]] < 0.4 * width
        if in_line and not any(clash(other, c) for other in groups[-1]):
            groups[-1].append(c)
        else:
            groups.append([c])
    mains = [max(group, key=lambda c: size[c]) for group in groups]
    # A few strayed tracks between two full columns are not a column.
    for i in range(len(mains) - 2, 0, -1):
        left, middle, right = mains[i - 1 : i + 2]
        if (
            size[middle] < 0.3 * size[[left, right]].min()
            and across[right] - across[left] < 1.5 * width
        ):
            del mains[i], groups[i]
    rises = np.array([rise(a, b) for a, b in pairwise(mains)])
    # By the stagger's pattern or, where there is none, by the nearest yarn: whichever is tighter.
    ways = (_whole_layers(rises, size[mains]), np.rint(rises).astype(int))
    tops = (present.any(axis=0) * layers).max(axis=1)[mains]
    shifts = min(
        (np.r_[0, np.cumsum(way)] for way in ways), key=lambda s: (s + tops).max() - s.min()
    )
    number, shift = np.full(len(size) + 1, EMPTY), np.zeros(len(size) + 1, int)
    for index, (group, main) in enumerate(zip(groups, mains, strict=True)):
        number[group] = index
        shift[group] = [shifts[index] + round(rise(main, c)) for c in group]
    chain, layer = _with_strays(draft, pitch)
    column, layer = number[chain], layer + shift[chain]
    return column, np.where(column == EMPTY, EMPTY, layer - layer[column != EMPTY].min())


def _with_strays(draft: Lattice, pitch: float) -> tuple[Ints, Ints]:
    """Columns and layers, now also of the yarns too short for the vote that fit a free place."""
    column, layer = draft.column.copy(), draft.layer.copy()
    samples = draft.paths.samples
    strays = np.flatnonzero(column == EMPTY)
    stations = draft.station((samples.tracks.first + samples.tracks.last)[strays] / 2)
    rows = samples.rows(strays, draft.stations[stations])
    places = between(draft.paths.centres, rows) @ draft.axes.T
    for yarn, station, place in zip(strays, stations, places, strict=True):
        up, side = np.moveaxis((place - draft.place[station]) / pitch, 2, 0)
        cost = np.nan_to_num(np.hypot(up, SIDEWAYS_COSTS[0] * side), nan=np.inf)
        cell = np.unravel_index(cost.argmin(), cost.shape)
        if cost[cell] < 2.5 and abs(side[cell]) < 0.4:
            at = cell[1] + round(up[cell])
            if not 0 <= at < cost.shape[1] or draft.owner[station, cell[0], at] == EMPTY:
                column[yarn], layer[yarn] = cell[0], at
    return column, layer


def _whole_layers(rises: Floats, sizes: Ints) -> Ints:
    """The part of each rise from column to column that is whole layers, not stagger or camber.

    Stagger alternates and camber changes slowly, so what remains is like the rise two columns
    before. The count starts at the three fullest columns, whose first yarns are taken as level.
    """
    whole = np.zeros(len(rises), int)
    if len(rises) < 2:
        return np.trunc(rises * 1.3).astype(int)
    start = int(np.argmax(sizes[:-2] + sizes[1:-1] + sizes[2:]))
    whole[start : start + 2] = np.trunc(rises[start : start + 2] * 1.05)
    for steps, back in ((range(start + 2, len(rises)), -2), (range(start - 1, -1, -1), 2)):
        for i in steps:
            whole[i] = round(rises[i] - (rises[i + back] - whole[i + back]))
    return whole
