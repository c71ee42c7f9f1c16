"""Patches with known answers, cut from a sample of the scan in which some yarns are known."""

from __future__ import annotations

import numpy as np
from scipy.spatial import KDTree

from yarntrack.model.network import Examples
from yarntrack.model.scorer import SLOPE_UNIT, Scorer
from yarntrack.patches import patches
from yarntrack.yarns import Floats, Ints, Tracks

_ON, _OFF = 0.9, 1.25  # in sections: nearer a centre is on a yarn, and farther is on none
_BESIDE = 1.6  # this near a known yarn there is no room for an unknown one
_COUNT = 32_000


def extents(metric: Floats) -> Floats:
    """How far the section reaches from its centre along its middle row and column."""
    return 1 / np.linalg.norm(metric, axis=0)


def cut_examples(
    volume: Floats,
    known: Tracks,
    metric: Floats,
    scorer: Scorer,
    complete: bool,
    rng: np.random.Generator,
) -> Examples:
    """`known` is in the volume's pixels and slabs. Unless `complete`, it may lack yarns."""
    size, units = scorer.size, scorer.radii
    points = known.points()
    slab, centres = points.slices, points.centres.astype(np.float64)
    slopes = np.concatenate([np.gradient(track.centres, axis=0) for track in known])

    # Most places are near a known centre, as the tracker's will be; the rest are anywhere.
    source = rng.integers(len(slab), size=_COUNT)
    source = source[np.argsort(slab[source], kind="stable")]
    scatter = rng.choice([0.35, 0.7, 2.5], _COUNT, p=[0.4, 0.35, 0.25])[:, None]
    places = centres[source] + scatter * rng.normal(size=(_COUNT, 2)) @ np.linalg.inv(metric).T
    anywhere = rng.random(_COUNT) < 0.05
    places[anywhere] = rng.random((anywhere.sum(), 2)) * volume.shape[1:]
    pixels = np.clip(np.rint(places).astype(np.int64), 0, np.array(volume.shape[1:]) - 1)
    k = slab[source]
    tree = KDTree(np.column_stack([centres @ metric.T, 100.0 * slab]), balanced_tree=False)
    distance, nearest = tree.query(np.column_stack([pixels @ metric.T, 100.0 * k]), 1, 0, 2, 3.0)
    nearest = np.minimum(nearest, len(slab) - 1)
    offsets, slopes = centres[nearest] - pixels, slopes[nearest]

    seen = _patches(volume, k, pixels, scorer, rng)
    middle = seen[:, 1, size[0] // 2 - 1 : size[0] // 2 + 2, size[1] // 2 - 1 : size[1] // 2 + 2]
    empty = (distance > _OFF) & (complete | (distance < _BESIDE) | (middle.mean(axis=(1, 2)) < 0.5))
    present = np.where(distance < _ON, 1.0, np.where(empty, 0.0, np.nan))
    cut = _cut_some(
        seen, offsets, slopes * scorer.reach, metric, np.flatnonzero(distance < _ON), rng
    )
    present[cut], distance[cut] = 0.0, np.inf

    # A half turn and a reversal leave a weave as it was, and keep centres from drifting aside.
    turned, back = rng.random((2, _COUNT)) < 0.5
    seen[turned] = seen[turned][:, :, ::-1, ::-1]
    seen[back] = seen[back][:, ::-1]
    offsets[turned] *= -1
    slopes[turned ^ back] *= -1
    flat = seen.reshape(_COUNT, -1)
    flat *= np.exp(rng.normal(0, 0.12, (_COUNT, 1))).astype(np.float32)
    flat += rng.normal(0, 0.05, (_COUNT, 1)).astype(np.float32)
    answers = (offsets / units, slopes / units / SLOPE_UNIT, distance < _OFF, present)
    return Examples(flat, *(answer.astype(np.float32) for answer in answers))


def _patches(
    volume: Floats, k: Ints, pixels: Ints, scorer: Scorer, rng: np.random.Generator
) -> Floats:
    """Some patches lack a side, as they do at the scan's ends and beside damaged slices."""
    size, reach = scorer.size, scorer.reach
    seen = np.empty((len(k), 3, *size), np.float32)
    bounds = np.searchsorted(k, np.arange(len(volume) + 1))
    for slab in range(len(volume)):
        rows = slice(bounds[slab], bounds[slab + 1])
        around = [j if 0 <= j < len(volume) else slab for j in (slab - reach, slab, slab + reach)]
        seen[rows] = patches([volume[j] for j in around], pixels[rows], size)
    lacking = np.flatnonzero(rng.random(len(k)) < 0.05)
    seen[lacking, 0] = seen[lacking, 1]
    return seen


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
    rows = candidates[rng.random(len(candidates)) < 0.12]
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
