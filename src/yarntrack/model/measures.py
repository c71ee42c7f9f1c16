"""Sizes and distances by a section's metric, which maps its ellipse to the unit circle."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike
from scipy.spatial import KDTree

from yarntrack.yarns import Floats, Ints


def lengths(vectors: Floats | Ints, metric: Floats) -> Floats:
    """Of (n, 2) vectors, in sections."""
    y, x = metric @ vectors.T
    return np.sqrt(y * y + x * x)


def nearest_of(centres: Floats, places: Floats, metric: Floats) -> tuple[Floats, Ints]:
    """For each place, the sections to the nearest of the centres, and which that is."""
    return KDTree(centres @ metric.T).query(places @ metric.T)


def extents(metric: Floats) -> Floats:
    """How far the section reaches from its centre along its middle row and column."""
    return 1 / np.linalg.norm(metric, axis=0)


def half_box(metric: Floats) -> Floats:
    """Half the sides of the box around the section."""
    return np.sqrt(np.diag(np.linalg.inv(metric.T @ metric)))


def window_around(metric: Floats, reach: float = 1.0) -> tuple[tuple[int, int], Ints]:
    """The size of a window that holds `reach` sections, and its pixels' (n, 2) offsets."""
    half = np.ceil(reach * np.abs(np.linalg.inv(metric)).sum(axis=1)).astype(int)
    size = (2 * half[0] + 1, 2 * half[1] + 1)
    return size, np.indices(size).reshape(2, -1).T - half


def weighted_median(values: ArrayLike, weights: ArrayLike, axis: int = 0) -> Floats:
    return np.quantile(values, 0.5, axis, weights=weights, method="inverted_cdf")  # type: ignore
