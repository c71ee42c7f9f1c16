"""Scores against the true paths of a simulated scan, for tests and benchmarks.

The tolerance is the ellipse of the nominal section, whose half-axes are `radii`.
"""

from __future__ import annotations

import numpy as np
from scipy.spatial import KDTree

from yarntrack.evaluation.matching import Counts, pair_up
from yarntrack.yarns import Floats, Track, Tracks

EXIT_SLACK = 10  # slices between a yarn's cut and the end of its track


def counts_on(z: int, centres: Floats, truth: Tracks, radii: Floats) -> Counts:
    """Match (n, 2) centres to the true yarns of slice `z`, whatever the ids."""
    true = truth.on_slice(z).centres
    hits = len(pair_up(true, centres, np.diag(1 / np.asarray(radii)))[0])
    return Counts(hits, len(centres) - hits, len(true) - hits)


def score(tracks: Tracks, truth: Tracks, slices: int, radii: Floats) -> dict[str, float]:
    """The figures that docs/benchmarks.md defines, for the yarns that run along the stack."""
    places = {"third": slices // 3, "two_thirds": 2 * slices // 3, "end": slices - 1}
    result = {
        f"f1_{name}": counts_on(z, tracks.on_slice(z).centres, truth, radii).f1
        for name, z in places.items()
    }
    pairs = _tied(tracks, truth, radii)
    result["valid"] = sum(_holds(*pair, slices, radii) for pair in pairs) / np.sum(truth.first == 0)
    offsets = np.concatenate([np.empty((0, 2)), *(_offset(*pair) for pair in pairs)])
    near = offsets[np.linalg.norm(offsets / radii, axis=1) <= 1]
    result["rms_voxels"] = np.sqrt(np.sum(near**2) / len(near)) if len(near) else np.nan
    exits = [
        abs(track.last - path.last) <= EXIT_SLACK
        for track, path in pairs
        if path.last < slices - 1 - EXIT_SLACK
    ]
    if exits:
        result["exits_on_time"] = float(np.mean(exits))
    result["tracks_per_yarn"] = len(tracks) / len(truth)
    return {name: float(value) for name, value in result.items()}


def score_weft(tracks: Tracks, truth: Tracks, radii: Floats) -> dict[str, float]:
    """Recall and precision over all points, whatever the ids."""
    true, found = (family.points().position / (0.5, *radii) for family in (truth, tracks))

    def covered(points: Floats, by: Floats) -> float:
        near = KDTree(by).query(points, distance_upper_bound=1.5)[0] <= 1
        return float(near.mean()) if len(points) else 0.0

    return {
        "recall": covered(true, found),
        "precision": covered(found, true),
        "tracks_per_yarn": len(tracks) / len(truth),
    }


def validity(tracks: Tracks, truth: Tracks, slices: int, radii: Floats) -> dict[int, bool]:
    """By track id, whether each track that starts on a yarn of slice 0 counts as `valid`."""
    pairs = _tied(tracks, truth, radii)
    return {track.yarn: _holds(track, path, slices, radii) for track, path in pairs}


def _tied(tracks: Tracks, truth: Tracks, radii: Floats) -> list[tuple[Track, Track]]:
    found, true = tracks.on_slice(0), truth.on_slice(0)
    rows = pair_up(found.centres, true.centres, np.diag(1 / np.asarray(radii)))
    return [(tracks[found.yarn[i]], truth[true.yarn[j]]) for i, j in zip(*rows, strict=True)]


def _offset(track: Track, path: Track) -> Floats:
    shared = min(track.last, path.last) + 1
    return track.centres[:shared] - path.centres[:shared]


def _holds(track: Track, path: Track, slices: int, radii: Floats) -> bool:
    slack = EXIT_SLACK if path.last < slices - 1 else 0
    near = np.linalg.norm(_offset(track, path) / radii, axis=1) <= 1
    return bool(near.all() and track.last >= path.last - slack)
