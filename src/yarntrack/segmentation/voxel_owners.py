"""Sharing a block's cells out among the yarns of all families.

Each family says how likely a cell is to be its own, and which of its yarns has it. The general
reader also sees the other families, so two readings along different axes correct each other.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.ndimage import gaussian_filter, uniform_filter1d
from scipy.spatial import KDTree

from yarntrack.fabric import Curve
from yarntrack.imaging.binning import to_binned
from yarntrack.imaging.kernels import kernel
from yarntrack.model import Model
from yarntrack.model.reader_network import BINDER, CUT, LENGTHWISE
from yarntrack.segmentation.grid import Block, Grid
from yarntrack.segmentation.network_fields import CLASSES, FULL, TO_CENTRE, NetworkFields
from yarntrack.segmentation.segmentation_tuning import OWNERS
from yarntrack.yarns import Floats, Ints, Orientation, Tracks

_WINDOW = 2.4  # half-axes around a centre in which cells may be its own
_LANDING = 1.1  # half-axes from a centre within which a cell's vote must land
_RIM, _SOFT = 1.12, 0.5  # half-axes at which a section read from its greys must end; over how many


@dataclass(frozen=True, eq=False)
class Tracked:
    """The yarns that were followed along one axis. Track `i` has the label `labels[i]`."""

    model: Model
    orientation: Orientation
    tracks: Tracks
    labels: Ints


def voxel_owners(
    grid: Grid, block: Block, families: Sequence[Tracked], curves: Sequence[Curve], dtype: np.dtype
) -> tuple[Ints, Ints]:
    """The label of each cell of the block's core, and from 0 to 255 how clearly it won."""
    shape, count = tuple(block.high - block.low), len(families) + bool(curves)
    chances, labels = np.zeros((count, *shape), np.uint8), np.zeros((count, *shape), dtype)
    readers = [index for index, family in enumerate(families) if not family.model.is_self_taught]
    for index, family in enumerate(families):
        order = family.orientation.order
        mine, seen = labels[index].transpose(order), chances.transpose(0, *np.add(order, 1))
        if index not in readers:
            _by_greys(grid, block.turned(order), family, seen[index], mine)
            continue
        weights = np.zeros((count, 4), np.float32)
        for other, theirs in enumerate(families):
            if theirs.orientation.axis != family.orientation.axis and other in readers:
                weights[other, LENGTHWISE] = OWNERS.crosswise
        weights[index, CUT] = 1
        weights /= 1 + OWNERS.crosswise * (len({families[i].orientation.axis for i in readers}) - 1)
        weights[len(families) :, BINDER] = 1 / len(readers)
        _by_network(grid, block.turned(order), family, FULL * weights, seen, mine)
    for index in readers:  # the slabs' mirrors differ, and so do their errors
        axis = families[index].orientation.axis
        chances[index] = uniform_filter1d(chances[index], OWNERS.along, axis, mode="nearest")
    if curves:
        spare = np.zeros((3, *shape), np.uint8)
        for index in readers:
            spare[families[index].orientation.axis] |= chances[index] * (labels[index] == 0)
        if families and not readers:  # nothing tells kinds of yarn apart, so a track comes first
            sampling = families[0].model.sampling
            yarn = (block.greys[block.core] - sampling.air) / sampling.contrast
            chances[-1] = OWNERS.untracked * FULL * yarn.clip(0, 1)
        _by_curves(grid, block, curves, spare, chances[-1], labels[-1])
    won, margin = np.empty(shape, dtype), np.empty(shape, np.uint8)
    _decide(chances.reshape(count, -1), labels.reshape(count, -1), won.ravel(), margin.ravel())
    return won, margin


def _centres(grid: Grid, block: Block, family: Tracked, cell: int) -> tuple[Ints, Floats, Floats]:
    """The labels of the yarns on one plane, their centres from the core's corner, and slopes."""
    tracks, order = family.tracks, family.orientation.order
    shift = (grid.origin - family.orientation.origin)[order]
    z = int(shift[0]) + cell * grid.factor + grid.factor // 2
    present = np.flatnonzero((tracks.first <= z) & (z <= tracks.last))
    rows = tracks.offsets[present] + z - tracks.first[present]
    before = np.maximum(rows - 2, tracks.offsets[present])
    after = np.minimum(rows + 2, tracks.offsets[present + 1] - 1)
    slopes = tracks.centres[after] - tracks.centres[before]
    centres = to_binned(tracks.centres[rows] - shift[1:], grid.factor) - block.low[1:]
    return family.labels[present], centres, slopes / np.maximum(after - before, 1)[:, None]


def _by_network(
    grid: Grid, block: Block, family: Tracked, weights: Floats, chances: Ints, labels: Ints
) -> None:
    metric = family.model.section.metric * grid.factor
    reader = NetworkFields(family.model, grid.factor)
    last = grid.shape[family.orientation.order] - 1
    limits = np.array([-block.low[1:], last[1:] - block.low[1:]], float)
    own = int(weights[:, CUT].argmax())
    for plane, field in enumerate(reader.planes(block)):
        names, centres, _ = _centres(grid, block, family, block.low[0] + plane)
        ways = field[TO_CENTRE] * (OWNERS.followed / np.maximum(field[CUT], 0.02))
        # A yarn far larger than the family's usual one reaches as much further.
        inside = ways[:, ::3, ::3][:, field[CUT, ::3, ::3] > 0.5]
        size = float(np.quantile(np.hypot(*metric @ inside), 0.99)) if inside.size else 1.0
        nearest, depth = _nearest(centres, ways, metric, limits, max(size, 1.0))
        labels[plane] = np.append(names, 0)[nearest]
        seen = np.tensordot(weights, field[CLASSES], 1)
        np.maximum(seen[own], weights[own, CUT] * (depth < OWNERS.core), out=seen[own])
        chances[:, plane] += seen.astype(np.uint8)


def _by_greys(grid: Grid, block: Block, family: Tracked, chances: Ints, labels: Ints) -> None:
    model, sampling = family.model, family.model.sampling
    metric = model.section.metric * grid.factor
    along, *window = block.core
    for plane, image in enumerate(block.greys[along]):
        names, centres, slopes = _centres(grid, block, family, block.low[0] + plane)
        nearest, depth = _depths(centres, slopes, metric, labels.shape[1:])
        labels[plane] = np.append(names, 0)[nearest]
        if model.reader and not model.reader.bright_yarns:  # it may be known by its rim alone
            chance = 0.5 + (1 - depth) / _SOFT
        else:
            greys = gaussian_filter(image, OWNERS.smoothing, truncate=2)[*window]
            yarn = np.maximum((greys - sampling.air) / sampling.contrast, depth < OWNERS.core)
            chance = np.minimum(yarn, 0.5 + (_RIM - depth) / _SOFT)
            chance *= 1 + 0.1 * (_RIM - np.minimum(depth, _RIM))  # the deeper family wins
        chances[plane] = FULL * chance.clip(0, 1)


def _by_curves(
    grid: Grid, block: Block, curves: Sequence[Curve], spare: Ints, chances: Ints, labels: Ints
) -> None:
    """Cells go to the nearest free curve, which may be a binder or a yarn that a person drew.

    Where it runs along an axis it is read as that axis's family, whose `spare` chances it takes.
    """
    counts = [len(curve.path) for curve in curves]
    places = grid.to_cells(np.concatenate([curve.path for curve in curves])) - block.low
    heights, widths = np.repeat([curve.radii for curve in curves], counts, axis=0).T / grid.factor
    axes = np.concatenate([np.abs(np.gradient(c.path, axis=0)).argmax(axis=1) for c in curves])
    reach = OWNERS.binder_reach * widths.max()
    near = np.flatnonzero(((places > -reach) & (places < np.add(labels.shape, reach))).all(axis=1))
    if not len(near):
        return
    for core in np.unique(cores := 2 * OWNERS.core * heights[near]):
        ball = np.argwhere(np.ones((2 * int(core) + 1,) * 3)) - int(core)
        ball = ball[np.linalg.norm(ball, axis=1) <= core]
        cells = np.rint(places[near[cores == core], None] + ball).astype(int)
        chances[*cells[((cells >= 0) & (cells < labels.shape)).all(axis=2)].T] = FULL
    cells = np.argwhere(np.maximum(chances, spare.max(axis=0)) > FULL // 8)
    apart, nearest = KDTree(places[near]).query(cells, distance_upper_bound=reach)
    rows = near[nearest % len(near)]
    within = apart <= OWNERS.binder_reach * widths[rows]
    at, rows = tuple(cells[within].T), rows[within]
    labels[at] = np.repeat([curve.label for curve in curves], counts)[rows]
    chances[at] += np.minimum(spare[axes[rows], *at], FULL - chances[at])


@kernel
def _nearest(
    centres: Floats, ways: Floats, metric: Floats, limits: Floats, size: float
) -> tuple[Ints, Floats]:
    """For each cell the centre that its vote lands nearest to, or -1, and its own depth in that."""
    height, width = ways.shape[1:]
    nearest = np.full((height, width), -1, np.int64)
    best = np.full((height, width), (size * _LANDING) ** 2, np.float32)
    depth = np.full((height, width), 9, np.float32)
    a, b, c, d = metric[0, 0], metric[0, 1], metric[1, 0], metric[1, 1]
    scale = size * _WINDOW / abs(a * d - b * c)
    tall, wide = scale * np.hypot(b, d), scale * np.hypot(a, c)
    for index in range(len(centres)):
        y, x = centres[index]
        for row in range(max(int(y - tall), 0), min(int(y + tall) + 2, height)):
            for col in range(max(int(x - wide), 0), min(int(x + wide) + 2, width)):
                # A centre beyond the scan's side is kept on that side, and so is a vote for it.
                dy = min(max(row + ways[0, row, col], limits[0, 0]), limits[1, 0]) - y
                dx = min(max(col + ways[1, row, col], limits[0, 1]), limits[1, 1]) - x
                apart = (a * dy + b * dx) ** 2 + (c * dy + d * dx) ** 2
                if apart < best[row, col]:
                    best[row, col], nearest[row, col] = apart, index
                    dy, dx = row - y, col - x
                    depth[row, col] = np.sqrt((a * dy + b * dx) ** 2 + (c * dy + d * dx) ** 2)
    return nearest, depth


@kernel
def _depths(
    centres: Floats, slopes: Floats, metric: Floats, shape: tuple[int, int]
) -> tuple[Ints, Floats]:
    """For each cell the yarn that it is deepest in, or -1, and that depth: 1 is the rim."""
    nearest, depth = np.full(shape, -1, np.int64), np.full(shape, _RIM + _SOFT, np.float32)
    a, b, c, d = metric[0, 0], metric[0, 1], metric[1, 0], metric[1, 1]
    for index in range(len(centres)):
        (y, x), (rise, drift) = centres[index], slopes[index]
        # A slice cuts a sloping yarn obliquely, which lengthens its section.
        stretch = np.sqrt(1 + rise * rise + drift * drift)
        scale = (_RIM + _SOFT / 2) * stretch / abs(a * d - b * c)
        tall, wide = scale * np.hypot(b, d), scale * np.hypot(a, c)
        for row in range(max(int(y - tall), 0), min(int(y + tall) + 2, shape[0])):
            for col in range(max(int(x - wide), 0), min(int(x + wide) + 2, shape[1])):
                along = (rise * (row - y) + drift * (col - x)) / (stretch * (1 + stretch))
                dy, dx = row - y - along * rise, col - x - along * drift
                apart = np.sqrt((a * dy + b * dx) ** 2 + (c * dy + d * dx) ** 2)
                if apart < depth[row, col]:
                    depth[row, col], nearest[row, col] = apart, index
    return nearest, depth


@kernel
def _decide(chances: Ints, labels: Ints, won: Ints, margin: Ints) -> None:
    for cell in range(len(won)):
        first, second, label = 0, 0, 0
        for family in range(len(chances)):
            chance = int(chances[family, cell]) if labels[family, cell] else 0
            if chance > first:
                first, second, label = chance, first, labels[family, cell]
            elif chance > second:
                second = chance
        rest = max(FULL - first - second, 0)
        won[cell] = label if first > rest else 0
        margin[cell] = min(abs(first - max(second, rest)) + 1, FULL)
