"""Which centres are near each other."""

from __future__ import annotations

import numpy as np

from yarntrack.imaging.kernels import kernel
from yarntrack.yarns import Floats, Ints, Mask


def close_pairs(centres: Floats, radius: float) -> Ints:
    """Each pair i < j of (n, 2) centres at most `radius` apart, as (m, 2).

    A grid of cells is ten times quicker than a k-d tree that is built anew for every slice.
    """
    if len(centres) < 2 or radius <= 0:
        return np.empty((0, 2), np.int64)
    return _pairs_by_cells(np.ascontiguousarray(centres, np.float64), float(radius))


def strongest_apart(centres: Floats, scores: Floats, metric: Floats, distance: float) -> Mask:
    """Keep each centre unless a kept one with a higher score is within `distance` sections."""
    order = np.argsort(-scores, kind="stable")
    pairs = close_pairs(centres[order] @ metric.T, distance)
    keep = np.empty(len(centres), bool)
    keep[order] = _survivors(pairs[np.argsort(pairs[:, 0], kind="stable")], len(centres))
    return keep


def fix_positions(centres: Floats, metric: Floats, least: float = 1.0) -> Floats:
    """Push apart centres that are closer than `least` in the section's metric."""
    mapped = centres @ metric.T
    for sweep in range(8):
        i, j = close_pairs(mapped, least * 0.999).T
        if not len(i):
            if not sweep:
                return centres
            break
        gap = mapped[j] - mapped[i]
        gap[~gap.any(axis=1)] = (1e-6, 0)  # equal centres have no direction to part in
        length = np.linalg.norm(gap, axis=1, keepdims=True)
        push = gap / length * (least - length) / 2
        np.add.at(mapped, i, -push)
        np.add.at(mapped, j, push)
    return mapped @ np.linalg.inv(metric).T


@kernel
def _survivors(pairs: Ints, count: int) -> Mask:
    keep = np.ones(count, np.bool_)
    for pair in range(len(pairs)):
        if keep[pairs[pair, 0]]:
            keep[pairs[pair, 1]] = False
    return keep


@kernel
def _pairs_by_cells(centres: Floats, radius: float) -> Ints:
    count = len(centres)
    top, left, bottom, right = np.inf, np.inf, -np.inf, -np.inf
    for i in range(count):
        top, bottom = min(top, centres[i, 0]), max(bottom, centres[i, 0])
        left, right = min(left, centres[i, 1]), max(right, centres[i, 1])
    height, width = bottom - top, right - left
    # Cells grow when centres are sparse, so that there are never many more cells than centres.
    size = max(radius, np.sqrt(height * width / (4 * count)), max(height, width) / (4 * count))
    rows, cols = int(height / size) + 3, int(width / size) + 3
    newest, older = np.full(rows * cols, -1), np.full(count, -1)
    cells = np.empty(count, np.int64)
    for i in range(count):
        cell = (int((centres[i, 0] - top) / size) + 1) * cols + int((centres[i, 1] - left) / size)
        cells[i] = cell + 1
        older[i], newest[cell + 1] = newest[cell + 1], i
    room = 6 * count
    while True:
        pairs, found = np.empty((room, 2), np.int64), 0
        for i in range(count):
            for around in range(9):
                j = newest[cells[i] + (around // 3 - 1) * cols + around % 3 - 1]
                while j > i:
                    dy, dx = centres[i, 0] - centres[j, 0], centres[i, 1] - centres[j, 1]
                    if dy * dy + dx * dx <= radius * radius:
                        if found < room:
                            pairs[found, 0], pairs[found, 1] = i, j
                        found += 1
                    j = older[j]
        if found <= room:
            return pairs[:found]
        room = found
