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
from yarntrack.model.measures import weighted_median
from yarntrack.model.reader_network import BINDER, CUT
from yarntrack.segmentation.grid import Grid
from yarntrack.segmentation.network_fields import FULL, TILE, NetworkFields
from yarntrack.segmentation.segmentation_tuning import BINDER_LINKS, BINDERS
from yarntrack.tracking.linker import Links, Pair, Piece, chains, path_of, possible_links
from yarntrack.yarns import Floats, Ints, Orientation, Progress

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
        size = tuple((radii * side * grid.factor).tolist())
        curves.append(Curve(yarn, yarn + 1, "binder", grid.to_voxels(places), path[:, 3], size))
    return curves


def binder_paths(binder: Ints, material: Ints) -> tuple[list[Floats], Floats]:
    """From the chances that `_read` gives: rows of place and confidence, and the half-axes."""
    spots = np.argwhere(binder > BINDERS.likely * FULL)
    runs = list(_runs(spots, binder[*spots.T] / FULL)) if len(spots) >= BINDERS.whole else []
    if not runs:
        return [], np.zeros(2)
    radii = weighted_median([radii for _, radii in runs], [len(path) for path, _ in runs])
    thickness = 2 * np.sqrt(radii.prod())
    paths = [path for path, _ in runs if length_of(path) > BINDERS.piece * thickness]
    pieces = [Piece(path[:, :3] / thickness) for path in paths]
    links = possible_links(pieces, BINDER_LINKS)
    tips = [path[end, :3] for path in paths for end in (0, -1)]
    gaps = {(a, b): np.append((tips[a] + tips[b]) / 2, BINDERS.bridged)[None] for a, b in links}
    paths = [path_of(chain, paths, gaps) for chain in chains(pieces, links, BINDER_LINKS.loose)]
    if paths:  # only whole dives show where their crowns must be
        links, over = _crowns(paths, thickness, material)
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
                chances = field[BINDER], field[BINDER] + field[CUT]
                for into, chance in zip(found, chances, strict=True):
                    spots = binned(np.pad(chance, (0, side - 1), "edge"), (side, side))
                    rows, cols = spots.shape
                    at = np.s_[first + plane // side : first + plane // side + 2]
                    into[at, top : top + rows, left : left + cols] = FULL * spots.clip(0, 1)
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
    spread = float(np.sqrt(np.linalg.eigvalsh(np.cov(offsets.T))[-1]))
    width = max(2 * spread, np.sqrt(area / np.pi))
    return np.array([area / np.pi / width, width])


def _even(path: Floats, thickness: float) -> Floats:
    """The path with its places a cell apart, and without ripples far smaller than its section."""
    run = np.append(0, np.cumsum(np.linalg.norm(np.diff(path[:, :3], axis=0), axis=1)))
    even = np.column_stack([np.interp(np.arange(run[-1]), run, column) for column in path.T])
    return np.asarray(ndimage.gaussian_filter1d(even, thickness / 4, axis=0, mode="nearest"))


def _crowns(
    pieces: list[Floats], thickness: float, material: Ints
) -> tuple[Links, dict[Pair, Floats]]:
    """The links from one dive over a weft to the next, which cost under 2, and the path of each.

    Pieces and paths are rows of slice, row, column and confidence. `material` is 255 in any yarn.
    """
    ends = [end[:, :3] for piece in pieces for end in (piece, piece[::-1])]
    tips = np.array([end[0] for end in ends])
    ways = tips - np.array([end[: int(3 * thickness) + 2][-1] for end in ends])
    links, paths, rises = {}, {}, np.linspace(*BINDERS.rises, 11)
    outward = ways * (0, 1, 1)
    outward /= np.linalg.norm(outward, axis=1, keepdims=True) + 1e-9
    longest = BINDERS.longest_crown * thickness
    for a, near in enumerate(KDTree(tips).query_ball_point(tips, longest)):
        # The next dive along the warp, in the same plane and ending at the same surface.
        gaps = tips[near] - tips[a]
        aside = np.linalg.norm(gaps[:, 1:] - np.outer(gaps @ outward[a], outward[a, 1:]), axis=1)
        fits = (gaps[:, 0] > thickness) & (aside < thickness + 0.1 * gaps[:, 0])
        fits &= np.abs(gaps @ outward[a]) < 2 * thickness + 0.3 * gaps[:, 0]
        fits &= outward[near] @ outward[a] > BINDERS.aligned
        fits &= tips[a ^ 1, 0] - tips[a, 0] < gaps[:, 0] / 2  # never back along its own piece
        if not fits.any():
            continue
        b = near[int(np.where(fits, gaps[:, 0], np.inf).argmin())]
        span = tips[b, 0] - tips[a, 0]
        line = np.linspace(tips[a], tips[b], int(span) + 3)[1:-1]
        inner = line[len(line) // 6 : len(line) - len(line) // 6]
        tried = inner + thickness * rises[:, None, None] * outward[a]
        seen = ndimage.map_coordinates(material, tried.T, float, 1).T.mean(axis=1) / 255
        rise = thickness * np.average(rises, weights=seen**4 + 1e-12)
        beyond = line + thickness * outward[a]
        hidden = ((beyond < 0) | (beyond > np.subtract(material.shape, 1))).any(axis=1).mean() > 0.5
        if seen.max() > BINDERS.seen:
            sure = np.full(len(line), max(seen.max(), BINDERS.bridged))
            links[a, b] = 1 - seen.max()
            paths[a, b] = np.column_stack([line + rise * outward[a], sure])
        elif hidden and span < BINDERS.leaning * (tips[b ^ 1, 0] - tips[a ^ 1, 0]):
            # The crown is outside the scan, but its two dives lean towards each other.
            links[a, b] = 1 + span / (span + longest)
            paths[a, b] = np.column_stack([beyond, np.full(len(line), BINDERS.bridged)])
    return links, paths
