"""Places on one slice where the centres look wrong: holes in the lattice, and doubles."""

from __future__ import annotations

import numpy as np
from scipy.spatial import Delaunay, KDTree, QhullError
from scipy.spatial.distance import cdist

from yarntrack.yarns import Floats

FEWEST = 12  # centres needed to tell what is usual
HOLE = 1.3  # a gap this many times wider than those around it has room for a yarn
NO_LATTICE = 0.15  # where gaps typically differ by this share, a wide one means nothing
_SPACING = np.sqrt(3)  # gaps' radii from a centre to the next, in a lattice of equal triangles
WIDEST_OPENING = np.radians(140)  # seen from a hole, there are yarns on every side
WIDEST_BESIDE_REMOVED = np.radians(160)  # a centre was there, so less is asked


def doubles(centres: Floats, metric: Floats) -> Floats:
    """The midpoints, (n, 2), of pairs of centres too close together to be two yarns."""
    pairs = KDTree(centres @ metric.T).query_pairs(1.2, output_type="ndarray")
    return centres[pairs].mean(axis=1)


def holes(centres: Floats, metric: Floats, removed: Floats | None = None) -> Floats:
    """The middles, (n, 2), of gaps among the centres that could hold a yarn.

    The lattice is judged with the `removed` centres put back, so that deleting one more adds a
    hole and changes no other.
    """
    gone = np.reshape([] if removed is None else removed, (-1, 2))
    if len(centres) + len(gone) < FEWEST or not len(centres):
        return np.empty((0, 2))
    try:
        even = _evening(np.concatenate([centres, gone]), metric)
        points, gone = centres @ even.T, gone @ even.T
        if len(gone):  # one that was moved, or was half of a double, has left no room
            middles, _, usual = _gaps(np.concatenate([points, gone]))
            spacing = _SPACING * usual[KDTree(middles).query(gone)[1]]
            gone = gone[KDTree(points).query(gone)[0] > 0.6 * spacing]
        points = np.concatenate([points, gone])
        middles, radii, usual = _gaps(points)
    except (QhullError, np.linalg.LinAlgError):  # a single row of yarns has no inside
        return np.empty((0, 2))
    if np.median(np.abs(radii / usual - 1)) > NO_LATTICE:
        return np.empty((0, 2))
    tree, spacing = KDTree(points), _SPACING * usual
    wide = np.argsort(-radii / usual)[: int((radii > HOLE * usual).sum())]
    # The widest circle of a gap lies between its holes if it has two, so the rows are asked first.
    ends = _row_ends(points, tree, float(np.median(spacing)))
    ends = ends[(cdist(ends, middles[wide]) < radii[wide]).any(axis=1)]
    near = KDTree(middles)
    local = spacing[near.query(ends)[1]]
    free = tree.query(ends)[0] > 0.6 * local
    places = list(zip(ends[free], 1.35 * local[free], 0.7 * local[free], strict=True))
    places += [(middles[row], 1.3 * radii[row], radii[row]) for row in wide]
    found: list[Floats] = []
    for at, reach, room in places:
        new = all(np.linalg.norm(at - other) > room for other in found)
        if new and _opening(tree, at, reach) < WIDEST_OPENING:
            found.append(at)
    for at, apart in zip(gone, spacing[near.query(gone)[1]], strict=True):
        new = all(np.linalg.norm(at - other) > 0.4 * apart for other in found)
        if new and _opening(tree, at, 1.6 * apart) < WIDEST_BESIDE_REMOVED:
            found.append(at)
    return np.reshape(found, (-1, 2)) @ np.linalg.inv(even).T


def _opening(tree: KDTree, at: Floats, reach: float) -> float:
    """The widest angle in which there is no point within reach of a place."""
    rim = tree.data[tree.query_ball_point(at, reach)] - at
    angles = np.sort(np.arctan2(*rim[rim.any(axis=1)].T))
    return float(np.diff(angles, append=angles[:1] + 2 * np.pi).max()) if len(angles) else np.inf


def _gaps(points: Floats) -> tuple[Floats, Floats, Floats]:
    """The `_empty_circles`, and the usual radius around each."""
    middles, radii = _empty_circles(points)
    around = KDTree(middles).query(middles, min(40, len(middles)))[1].reshape(len(middles), -1)
    return middles, radii, np.median(radii[around], axis=1)


def _row_ends(points: Floats, tree: KDTree, spacing: float) -> Floats:
    """Empty places to which several rows of centres lead, those with the most rows first."""
    pairs = tree.query_pairs(1.35 * spacing, output_type="ndarray")
    before, last = points[np.concatenate([pairs, pairs[:, ::-1]]).T]
    ends = 2 * last - before
    ends = ends[tree.query(ends)[0] > 0.6 * spacing]
    groups = [ends[rows] for rows in KDTree(ends).query_ball_point(ends, 0.35 * spacing)]
    agreed = sorted((group for group in groups if len(group) > 1), key=len, reverse=True)
    return np.reshape([group.mean(axis=0) for group in agreed], (-1, 2))


def _evening(centres: Floats, metric: Floats) -> Floats:
    """The linear map after which neighbours are equally far apart in every direction."""
    for _ in range(3):
        points = centres @ metric.T
        corners = points[Delaunay(points).simplices]
        edges = (corners - np.roll(corners, 1, axis=1)).reshape(-1, 2)
        lengths = np.linalg.norm(edges, axis=1)
        edges = edges[lengths < 2.5 * np.median(lengths)]
        metric = np.linalg.inv(np.linalg.cholesky(edges.T @ edges / len(edges))) @ metric
    return metric


def _empty_circles(points: Floats) -> tuple[Floats, Floats]:
    """Centres and radii of the circles through three points that hold no other."""
    corners = points[Delaunay(points).simplices]
    sides = corners[:, 1:] - corners[:, :1]
    sound = np.abs(np.linalg.det(sides)) > 1e-6
    offsets = np.linalg.solve(2 * sides[sound], (sides[sound] ** 2).sum(axis=2)[..., None])[..., 0]
    return corners[sound, 0] + offsets, np.linalg.norm(offsets, axis=1)
