"""Binders, which dive too steeply to be followed from slice to slice.

The general reader marks their voxels. Each connected run of those is thinned to a curve by the
distance along it, and runs that continue each other are joined.
"""

from __future__ import annotations

from collections.abc import Iterator
from itertools import product

import numpy as np
from scipy import ndimage, sparse
from scipy.sparse import csgraph
from scipy.spatial import KDTree

from yarntrack.fabric import Curve
from yarntrack.imaging.binning import binned
from yarntrack.model import Model
from yarntrack.model.reader_network import BINDER
from yarntrack.segmentation.grid import Grid
from yarntrack.segmentation.network_fields import TILE, FieldReader
from yarntrack.yarns import Floats, Ints, Orientation, Progress

_LIKELY = 0.4
_TOUCHING = 1.8  # spots apart, which takes in the diagonals
_PIECE, _WHOLE = 3, 12  # the least length of a piece, and of a binder, in its thicknesses
_LONGEST_GAP = 10  # thicknesses
_ALIGNED = 0.5  # the cosine between the ends of two pieces that continue each other
_BRIDGED = 0.3  # the confidence across a gap


def find_binders(
    grid: Grid, model: Model, orientation: Orientation, progress: Progress
) -> list[Curve]:
    """In the scan's voxels, numbered from 0. `model` has a general reader along `orientation`."""
    spots, chances, spacing = _spots(grid, model, orientation.order, progress)
    if len(spots) < _WHOLE:
        return []
    pieces = list(_pieces(spots, chances, spacing))
    if not pieces:
        return []
    sizes = np.array([radii for _, radii in pieces])
    lengths = [len(piece) for piece, _ in pieces]
    radii = np.quantile(sizes, 0.5, axis=0, weights=lengths, method="inverted_cdf")
    thickness = 2 * np.sqrt(radii.prod())
    paths = _joined([p for p, _ in pieces if _length(p) > _PIECE * thickness], thickness)
    paths = [_even(path, thickness) for path in paths if _length(path) > _WHOLE * thickness]
    curves = []
    for yarn, path in enumerate(sorted(paths, key=lambda path: path[:, 1:3].mean(axis=0).sum())):
        path = path if path[0, 0] <= path[-1, 0] else path[::-1]
        places = grid.to_voxels(path[:, np.argsort(orientation.order)])
        size = (float(radii[0] * grid.factor), float(radii[1] * grid.factor))
        curves.append(Curve(yarn, yarn + 1, "binder", places, path[:, 3], size))
    return curves


def _spots(
    grid: Grid, model: Model, order: list[int], progress: Progress
) -> tuple[Floats, Floats, Floats]:
    """Where binders are, as (slice, row, column) in cells; how surely; and the spots' spacing."""
    reader, tiles = FieldReader(model, grid.factor), list(grid.tiles(TILE))
    side, found = max(reader.step, 2), [np.empty((0, 4), np.float32)]
    for done, (low, high) in enumerate(tiles):
        block = grid.block(low, high, reader.margin).turned(order)
        for cell, field in reader.slabs(block):
            share = (cell - block.low[0]) / (block.high[0] - block.low[0])
            progress("Following the binders", (done + min(max(share, 0), 1)) / len(tiles))
            chance = binned(np.pad(field[BINDER], (0, side - 1), "edge"), (side, side))
            where = np.argwhere(chance > _LIKELY)
            places = where * side + (side - 1) / 2 + block.low[1:]
            rows = np.column_stack([np.full(len(where), cell), places, chance[*where.T]])
            if cell - block.low[0] >= -0.5 and cell < block.high[0] - 0.5:
                found.append(rows.astype(np.float32))
    every = np.concatenate(found)
    return every[:, :3], every[:, 3], np.full(3, float(side))


def _pieces(spots: Floats, chances: Floats, spacing: Floats) -> Iterator[tuple[Floats, Floats]]:
    """Each connected run as rows of place and confidence, with its section's half-axes."""
    pairs = KDTree(spots / spacing).query_pairs(_TOUCHING, output_type="ndarray")
    steps = np.linalg.norm(spots[pairs[:, 0]] - spots[pairs[:, 1]], axis=1) + 1e-6
    graph = sparse.csr_array((steps, tuple(pairs.T.astype(np.int32))), (len(spots),) * 2)
    count, piece = csgraph.connected_components(graph, directed=False)
    # The farthest spot from any spot is at one end.
    ends = np.unique(piece, return_index=True)[1]
    for _ in range(2):
        along = csgraph.dijkstra(graph, False, ends, min_only=True)
        ends = np.array(ndimage.maximum_position(along, piece, np.arange(count)))[:, 0]
    ranked = np.argsort(piece, kind="stable")
    for rows in np.split(ranked, np.cumsum(np.bincount(piece))[:-1]):
        ring = np.unique((along[rows] / (2 * spacing.max())).astype(int), return_inverse=True)[1]
        if ring.max() >= _PIECE:
            values = np.column_stack([spots[rows], chances[rows]])
            path = np.column_stack([np.bincount(ring, v) for v in values.T])
            path /= np.bincount(ring)[:, None]
            path = ndimage.gaussian_filter1d(path, 1, axis=0, mode="nearest")
            area = len(rows) * spacing.prod() / max(_length(path), 1)
            yield path, _half_axes(spots[rows] - path[ring, :3], area)


def _half_axes(offsets: Floats, area: float) -> Floats:
    width = max(
        2 * float(np.sqrt(np.linalg.eigvalsh(np.cov(offsets.T))[-1])), np.sqrt(area / np.pi)
    )
    return np.array([area / np.pi / width, width])


def _joined(pieces: list[Floats], thickness: float) -> list[Floats]:
    """Join the ends that face each other, the nearest first."""
    if not pieces:
        return []
    ends = [end for piece in pieces for end in (piece[::-1], piece)]
    tips = np.array([end[-1, :3] for end in ends])
    ways = tips - [end[max(len(end) - 5, 0), :3] for end in ends]
    ways /= np.linalg.norm(ways, axis=1, keepdims=True) + 1e-9
    offers = []
    for a, b in KDTree(tips).query_pairs(_LONGEST_GAP * thickness):
        gap = tips[b] - tips[a]
        aside = max(np.linalg.norm(np.cross(gap, ways[end])) for end in (a, b))
        ahead = min(gap @ ways[a], -gap @ ways[b])
        near = np.linalg.norm(gap) < 1.5 * thickness
        if near or (-ways[a] @ ways[b] > _ALIGNED and aside < thickness + 0.4 * ahead):
            offers.append((float(np.linalg.norm(gap) + 2 * aside), a, b))
    partner: dict[int, int] = {}
    chain: Ints = np.arange(len(pieces))
    for _, a, b in sorted(offers):
        if a not in partner and b not in partner and chain[a // 2] != chain[b // 2]:
            partner[a], partner[b] = b, a
            chain[chain == chain[b // 2]] = chain[a // 2]
    paths, done = [], set()
    for index, side in product(range(len(pieces)), (0, 1)):
        end, parts = 2 * index + side, []
        if end in partner or chain[index] in done:
            continue
        done.add(chain[index])
        while True:
            parts.append(ends[end ^ 1])
            if (end ^ 1) not in partner:
                break
            end, tip = partner[end ^ 1], tips[end ^ 1]
            parts.append(np.append((tip + tips[end]) / 2, _BRIDGED)[None])
        paths.append(np.concatenate(parts))
    return paths


def _length(path: Floats) -> float:
    return float(np.linalg.norm(np.diff(path[:, :3], axis=0), axis=1).sum())


def _even(path: Floats, thickness: float) -> Floats:
    """The path with its places a cell apart, and without ripples far smaller than its section."""
    run = np.append(0, np.cumsum(np.linalg.norm(np.diff(path[:, :3], axis=0), axis=1)))
    even = np.column_stack([np.interp(np.arange(run[-1]), run, column) for column in path.T])
    return np.asarray(ndimage.gaussian_filter1d(even, thickness / 4, axis=0, mode="nearest"))
