"""Where a yarn's neighbours lie."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.spatial import KDTree

from yarntrack.imaging.neighbours import close_pairs
from yarntrack.model.json_arrays import Array
from yarntrack.model.mixture import Mixture, fit_symmetric_mixture, thinned
from yarntrack.model.model_tuning import ARRANGEMENT, SECTION
from yarntrack.yarns import Floats, Points


@dataclass(frozen=True, eq=False)
class Arrangement(Mixture):
    """The distribution of vectors to neighbours, in voxels. Components come in opposite pairs.

    `strength` runs from 0, for centres strewn at random, to 1 for a clear lattice.
    """

    radius: float
    count: int
    strength: float
    vectors: Array


def fit_arrangement(
    points: Points, metric: Floats, radius: float | None = None, count: int | None = None
) -> Arrangement:
    """Fit on every slice's pairs. Too few of them give a mixture with no components."""
    slices = np.unique(points.slices)
    groups = [points.on_slice(z).centres for z in slices[:: len(slices) // SECTION.most_slices + 1]]
    shell_radius, shell_count = _first_shell([group for group in groups if len(group) > 1])
    radius = shell_radius if radius is None else radius
    gaps = [np.diff(group[close_pairs(group, radius)], axis=1)[:, 0] for group in groups]
    one_way = thinned(np.concatenate([np.empty((0, 2)), *gaps]), ARRANGEMENT.most_pairs)
    sample = np.concatenate([one_way, -one_way], dtype=np.float32)
    count = shell_count if count is None else count
    half = min((count + 1) // 2, len(one_way) // ARRANGEMENT.pairs_a_component)
    if not half:
        return Arrangement(np.empty(0), np.empty((0, 2)), np.empty((0, 2, 2)), radius, 0, 0, sample)

    least_variance = 0.01 / float(np.linalg.det(metric))  # a tenth of the section's radius
    tied = fit_symmetric_mixture(one_way, _opposite_means(one_way, half), least_variance)
    order = _order(tied, one_way)
    return Arrangement(tied.weights, tied.means, tied.covariances, radius, 2 * half, order, sample)


def _first_shell(groups: list[Floats]) -> tuple[float, int]:
    """The radius and size of the first ring of neighbours: those with nothing between them.

    A column annotated alone has no side neighbours, so only the best surrounded centres speak.
    """
    lengths, crowding = [], []
    for centres in groups:
        probes = thinned(centres, ARRANGEMENT.most_probes)
        count = min(ARRANGEMENT.candidates, len(centres) - 1)
        distance, index = KDTree(centres).query(probes, range(2, count + 2))
        gaps = centres[index] - probes[:, None]
        # Gabriel's rule: another centre in or on the circle across the pair parts them.
        inside = np.einsum("nkd,njd->njk", gaps, gaps) - distance[:, None, :] ** 2
        between = (inside > -0.05 * distance[:, :, None] ** 2).sum(axis=2) > 1  # itself, too
        padding = ((0, 0), (0, ARRANGEMENT.candidates - count))
        lengths.append(np.pad(np.where(between, np.nan, distance), padding, constant_values=np.nan))
        crowding.append(distance[:, min(5, count - 1)] * (ARRANGEMENT.candidates / count))
    if not lengths:
        return 0.0, 0
    reach = np.concatenate(crowding)
    factor, quantile = ARRANGEMENT.surrounded
    shells = np.concatenate(lengths)[reach <= factor * np.quantile(reach, quantile)]
    # The far side of a gap between annotated columns is no neighbour.
    shells[shells > ARRANGEMENT.farthest * np.nanmedian(shells[:, 0])] = np.nan
    count = 2 * round(float(np.isfinite(shells).sum(axis=1).mean()) / 2)
    return 1.05 * float(np.nanquantile(shells, 0.95)), max(count, 2)


def _opposite_means(vectors: Floats, count: int) -> Floats:
    """Starting means, one of each opposite pair: the middles of equal shares of the directions."""
    angle = np.arctan2(vectors[:, 1], vectors[:, 0])
    # The first share is centred on the best-defined direction, so that no cluster is cut in two.
    density = np.exp(50 * np.cos(2 * (angle[:200, None] - angle))).sum(axis=1)
    turned = angle - angle[density.argmax()] + np.pi / (2 * count)
    folded = np.where((np.sin(turned) < 0)[:, None], -vectors, vectors)
    shares = np.array_split(folded[np.argsort(turned % np.pi)], count)
    return np.array([np.median(share, axis=0) for share in shares])


def _order(mixture: Mixture, vectors: Floats) -> float:
    """How much better the mixture explains the vectors than the same vectors turned at random."""
    turn = np.exp(2j * np.pi * np.random.default_rng(0).random(len(vectors)))
    turned = (vectors[:, 0] + 1j * vectors[:, 1]) * turn
    found = np.median(np.log(mixture.density(vectors) + 1e-30))
    chance = np.median(np.log(mixture.density(np.column_stack([turned.real, turned.imag])) + 1e-30))
    overfit = 3 * len(mixture.weights) / len(vectors)
    begins, plain = ARRANGEMENT.order
    return float(np.clip((found - chance - begins - overfit) / plain, 0, 1))
