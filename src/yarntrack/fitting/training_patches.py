"""Patches with known answers, cut from a sample of the scan in which some yarns are known."""

from __future__ import annotations

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.spatial import KDTree

from yarntrack.fitting.fitting_tuning import SCORER_FIT
from yarntrack.fitting.scorer_training import Examples
from yarntrack.model.measures import lengths
from yarntrack.model.model_tuning import FINDING
from yarntrack.model.scorer import SLOPE_UNIT, Scorer
from yarntrack.yarns import Floats, Ints, Tracks


def cut_examples(
    volume: Floats,
    known: Tracks,
    metric: Floats,
    scorer: Scorer,
    count: int,
    complete: bool,
    rng: np.random.Generator,
) -> Examples:
    """`known` is in the volume's pixels and slabs. Unless `complete`, it may lack yarns."""
    size, units = scorer.size, scorer.radii
    points = known.points()
    slab, centres = points.slices, points.centres.astype(np.float64)
    rows = np.arange(len(slab))
    before = np.maximum(rows - 1, np.repeat(known.offsets[:-1], known.lengths))
    after = np.minimum(rows + 1, np.repeat(known.offsets[1:] - 1, known.lengths))
    slopes = (centres[after] - centres[before]) / np.maximum(after - before, 1)[:, None]

    # Most places are near a known centre, as the tracker's will be; the rest are anywhere.
    source = rng.integers(len(slab), size=count)
    # Some lie just past a track's end, where the yarn still shows on one side but is gone.
    past = np.zeros(count, np.int64)
    ends = np.concatenate([known.offsets[:-1], known.offsets[1:] - 1])
    ways = np.repeat([-1, 1], len(known))
    chosen = rng.integers(len(ends), size=count // 12)
    source[: len(chosen)] = ends[chosen]
    past[: len(chosen)] = ways[chosen] * rng.integers(1, scorer.reach + 1, len(chosen))
    past = np.clip(slab[source] + past, 0, len(volume) - 1) - slab[source]
    scatter = rng.choice([0.35, 0.7, 2.5], count, p=[0.4, 0.35, 0.25])[:, None]
    places = centres[source] + past[:, None] * slopes[source]
    places += scatter * rng.normal(size=(count, 2)) @ np.linalg.inv(metric).T
    anywhere = rng.random(count) < 0.05
    places[anywhere] = rng.random((anywhere.sum(), 2)) * volume.shape[1:]
    pixels = np.clip(np.rint(places).astype(np.int64), 0, np.array(volume.shape[1:]) - 1)
    k = slab[source] + past
    tree = KDTree(np.column_stack([centres @ metric.T, 100.0 * slab]), balanced_tree=False)
    distance, nearest = tree.query(np.column_stack([pixels @ metric.T, 100.0 * k]), 1, 0, 2, 3.0)
    nearest = np.minimum(nearest, len(slab) - 1)
    offsets, slopes = centres[nearest] - pixels, slopes[nearest]

    # A half turn and a reversal leave a weave as it was, and keep centres from drifting aside.
    turn, way = rng.choice([1, -1], (2, count, 1))
    offsets, slopes = turn * offsets, turn * way * slopes
    around = k[:, None] + way * scorer.reach * np.array([-1, 0, 1])
    # Some patches lack a side, as they do at the scan's ends and beside damaged slices.
    lacking = (around < 0) | (around >= len(volume)) | (rng.random((count, 3)) < 0.03)
    seen = _turned_patches(volume, np.where(lacking, k[:, None], around), pixels, turn[:, 0], size)
    middle = seen[:, 1, size[0] // 2 - 1 : size[0] // 2 + 2, size[1] // 2 - 1 : size[1] // 2 + 2]
    dark = middle.mean(axis=(1, 2)) < 0.5
    # A bright place past an end may be the yarn of a track that was lost.
    known_here = (past == 0) & (complete | (distance < SCORER_FIT.beside))
    empty = (distance > SCORER_FIT.off) & (dark | known_here)
    on = distance < FINDING.same
    offsets += _nudge_some(seen, offsets, metric, np.flatnonzero(on), rng)
    distance[on] = lengths(offsets[on], metric)
    on = distance < FINDING.same
    present = np.where(on, 1.0, np.where(empty, 0.0, np.nan))
    cut = _cut_some(seen, offsets, slopes * scorer.reach, metric, np.flatnonzero(on), rng)
    present[cut], distance[cut] = 0.0, np.inf

    flat = seen.reshape(count, -1)
    flat *= np.exp(rng.normal(0, 0.12, (count, 1))).astype(np.float32)
    flat += rng.normal(0, 0.05, (count, 1)).astype(np.float32)
    answers = (offsets / units, slopes / units / SLOPE_UNIT, distance < SCORER_FIT.off, present)
    return Examples(flat, *(answer.astype(np.float32) for answer in answers))


def _turned_patches(
    volume: Floats, slabs: Ints, pixels: Ints, turns: Ints, size: tuple[int, int]
) -> Floats:
    """(n, 3, rows, columns) patches from (n, 3) slabs, upside down where the turn is -1."""
    padded = np.pad(volume, [(0, 0), *((side // 2, side // 2) for side in size)])
    seen = sliding_window_view(padded, size, (1, 2))[slabs, pixels[:, :1], pixels[:, 1:]]
    seen[turns < 0] = seen[turns < 0, :, ::-1, ::-1]
    return seen


def _nudge_some(
    seen: Floats, offsets: Floats, metric: Floats, candidates: Ints, rng: np.random.Generator
) -> Floats:
    """Shift some yarns by a pixel among their neighbours, and return every patch's shift.

    Otherwise the network would place a yarn by its column, and miss one that is out of line.
    """
    shifts = np.zeros_like(offsets)
    grid = np.indices(seen.shape[2:]).transpose(1, 2, 0) - np.array(seen.shape[2:]) // 2
    chosen = rng.permutation(candidates)[: int(SCORER_FIT.nudged * len(candidates))]
    ways = [(1, 0), (-1, 0), (0, 1), (0, -1)]
    for rows, shift in zip(np.array_split(chosen, len(ways)), ways, strict=True):
        shifts[rows] = shift
        gaps = (grid - (offsets[rows] + np.divide(shift, 2))[:, None, None]) @ metric.T
        inside = (gaps[..., 0] ** 2 + gaps[..., 1] ** 2 < 1.6**2)[:, None]
        seen[rows] = np.where(inside, np.roll(seen[rows], shift, (2, 3)), seen[rows])
    return shifts


def _cut_some(
    seen: Floats,
    offsets: Floats,
    drifts: Floats,
    metric: Floats,
    candidates: Ints,
    rng: np.random.Generator,
) -> Ints:
    """Rub out some yarns, and return the patches that lost theirs on the middle slab.

    A sound sample has no hole in its lattice. Without these the network would learn to infer a
    yarn from its neighbours, and would follow a broken one through thin air.
    """
    rows = candidates[rng.random(len(candidates)) < SCORER_FIT.cut]
    gone = np.array([(1, 1, 1), (1, 1, 0), (1, 0, 0)])[rng.choice(3, len(rows), p=[0.4, 0.3, 0.3])]
    size = np.array(seen.shape[2:])
    grid = (np.indices(seen.shape[2:]).reshape(2, -1).T - size // 2) @ metric.T
    where = (offsets[rows, None] + drifts[rows, None] * np.c_[[-1, 0, 1]]) @ metric.T
    gaps = (grid[:, axis].astype("f4") - where[..., axis, None].astype("f4") for axis in (0, 1))
    shape = 0.5 + 0.5 * np.tanh((1.05 - np.sqrt(sum(gap * gap for gap in gaps))) / 0.45)
    flat = seen[rows].reshape(shape.shape)
    level = (flat * shape**3).sum(axis=2) / (shape**4).sum(axis=2)
    level *= gone * rng.uniform(0.7, 1.0, (len(rows), 1))
    flat -= level[..., None] * shape

    # A yarn of the other family often crosses just where a yarn was cut, and looks much like it.
    crossed = np.flatnonzero(rng.random(len(rows)) < 0.5)
    count = len(crossed)
    angle = rng.normal(0, 0.3, (count, 1)) + np.pi / 2 * (rng.random((count, 1)) < 0.5)
    normal = np.hstack([np.cos(angle), np.sin(angle)])
    across = normal @ grid.T - (normal * where[crossed, 1]).sum(axis=1, keepdims=True)
    across = np.abs(across + rng.normal(0, 0.3, (count, 1)))
    stripe = 0.5 + 0.5 * np.tanh((rng.uniform(0.5, 0.9, (count, 1)) - across) / 0.45)
    shown = rng.uniform(0.7, 1.0, (count, 3)) * (rng.random((count, 3)) < (0.5, 1, 0.5))
    stripes = (stripe[:, None] * shown[..., None]).astype(np.float32)
    flat[crossed] += stripes * np.clip(1 - flat[crossed], 0, 1)
    seen[rows] = flat.reshape(-1, *seen.shape[1:])
    return rows[gone[:, 1] == 1]
