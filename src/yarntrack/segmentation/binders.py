"""Binders, which dive too steeply to be followed from slice to slice.

The general reader marks their voxels. Each connected run of those is thinned to a curve by the
distance along it, and the linker makes whole binders of those pieces.
"""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
from scipy import ndimage, sparse
from scipy.sparse import csgraph
from scipy.spatial import KDTree

from yarntrack.fabric import Curve
from yarntrack.imaging.binning import binned, to_voxels
from yarntrack.model import Model
from yarntrack.model.reader_network import BINDER, CUT
from yarntrack.segmentation.binder_crowns import crowns
from yarntrack.segmentation.grid import Grid
from yarntrack.segmentation.network_fields import TILE, NetworkFields
from yarntrack.segmentation.segmentation_tuning import BINDER_LINKS, BINDERS
from yarntrack.tracking.linker import Piece, chains, path_of, possible_links
from yarntrack.yarns import Floats, Ints, Orientation, Progress

_FULL = 255
_TOUCHING = 1.8  # spots apart, which takes in the diagonals


def find_binders(
    grid: Grid, model: Model, orientation: Orientation, progress: Progress
) -> list[Curve]:
    """In the scan's voxels, numbered from 0. `model` has a general reader along `orientation`."""
    binder, material, side = _read(grid, model, orientation.order, progress)
    paths, radii = binder_paths(binder, material)
    thickness = 2 * np.sqrt(radii.prod())
    curves = []
    for yarn, path in enumerate(sorted(paths, key=lambda path: path[:, 1:3].mean(axis=0).sum())):
        path = path if path[0, 0] <= path[-1, 0] else path[::-1]
        path[:, :3] = to_voxels(path[:, :3], side)
        path = _even(path, thickness * side)
        places = path[:, np.argsort(orientation.order)].clip(0, grid.shape - 1)
        height, width = (radii * side * grid.factor).tolist()
        curves.append(
            Curve(yarn, yarn + 1, "binder", grid.to_voxels(places), path[:, 3], (height, width))
        )
    return curves


def binder_paths(binder: Ints, material: Ints) -> tuple[list[Floats], Floats]:
    """From the chances that `_read` gives: rows of place and confidence, and the half-axes."""
    spots = np.argwhere(binder > BINDERS.likely * _FULL)
    runs = list(_runs(spots, binder[*spots.T] / _FULL)) if len(spots) >= BINDERS.whole else []
    if not runs:
        return [], np.zeros(2)
    sizes, lengths = [radii for _, radii in runs], [len(path) for path, _ in runs]
    radii = np.quantile(sizes, 0.5, axis=0, weights=lengths, method="inverted_cdf")
    thickness = 2 * np.sqrt(radii.prod())
    paths = [path for path, _ in runs if length_of(path) > BINDERS.piece * thickness]
    pieces = [Piece(path[:, :3] / thickness) for path in paths]
    links = possible_links(pieces, BINDER_LINKS)
    gaps = {
        (a, b): np.append(
            (paths[a // 2][-(a % 2), :3] + paths[b // 2][-(b % 2), :3]) / 2, BINDERS.bridged
        )[None]
        for a, b in links
    }
    paths = [path_of(chain, paths, gaps) for chain in chains(pieces, links, BINDER_LINKS.loose)]
    if paths:  # only whole dives show where their crowns must be
        links, over = crowns(paths, thickness, material)
        found = chains([Piece(path[:, :3]) for path in paths], links, loose=1)
        paths = [path_of(chain, paths, over) for chain in found]
    return [path for path in paths if length_of(path) > BINDERS.whole * thickness], radii


def length_of(path: Floats) -> float:
    return float(np.linalg.norm(np.diff(path[:, :3], axis=0), axis=1).sum())


def _read(grid: Grid, model: Model, order: list[int], progress: Progress) -> tuple[Ints, Ints, int]:
    """The chances, up to 255, of a binder and of a binder or a cut yarn, in spots of so many cells.

    Where a binder runs flat over the surface, it is read as one more yarn cut across.
    """
    reader, tiles = NetworkFields(model, grid.factor), list(grid.tiles(TILE))
    side = max(reader.step, 2)
    found = np.zeros((2, *-(-grid.shape[order] // side)), np.uint8)
    for done, (low, high) in enumerate(tiles):
        start, stop = low // side, -(-high // side)
        block = grid.block(start * side, np.minimum(stop * side, grid.shape), reader.margin)
        first, top, left = start[order]
        count = (stop - start)[order][0]
        for plane, field in enumerate(reader.planes(block.turned(order))):
            if plane % side == side // 2 or plane == 0:
                progress("Following the binders", (done + plane / side / count) / len(tiles))
                for into, chance in zip(
                    found, (field[BINDER], field[BINDER] + field[CUT]), strict=True
                ):
                    spots = binned(np.pad(chance, (0, side - 1), "edge"), (side, side))
                    rows, cols = spots.shape
                    at = np.s_[first + plane // side : first + plane // side + 2]
                    into[at, top : top + rows, left : left + cols] = _FULL * spots.clip(0, 1)
    return found[0], found[1], side


def _runs(spots: Ints, chances: Floats) -> Iterator[tuple[Floats, Floats]]:
    """Each connected run as rows of place and confidence, with its section's half-axes."""
    pairs = KDTree(spots).query_pairs(_TOUCHING, output_type="ndarray")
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
        ring = np.unique((along[rows] / 2).astype(int), return_inverse=True)[1]
        if ring.max() >= BINDERS.piece:
            values = np.column_stack([spots[rows], chances[rows]])
            path = np.column_stack([np.bincount(ring, v) / np.bincount(ring) for v in values.T])
            path = ndimage.gaussian_filter1d(path, 1, axis=0, mode="nearest")
            area = len(rows) / max(length_of(path), 1)
            yield path, _half_axes(spots[rows] - path[ring, :3], area)


def _half_axes(offsets: Floats, area: float) -> Floats:
    width = max(
        2 * float(np.sqrt(np.linalg.eigvalsh(np.cov(offsets.T))[-1])), np.sqrt(area / np.pi)
    )
    return np.array([area / np.pi / width, width])


def _even(path: Floats, thickness: float) -> Floats:
    """The path with its places a cell apart, and without ripples far smaller than its section."""
    run = np.append(0, np.cumsum(np.linalg.norm(np.diff(path[:, :3], axis=0), axis=1)))
    even = np.column_stack([np.interp(np.arange(run[-1]), run, column) for column in path.T])
    return np.asarray(ndimage.gaussian_filter1d(even, thickness / 4, axis=0, mode="nearest"))
