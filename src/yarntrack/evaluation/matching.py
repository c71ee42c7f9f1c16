"""Tracked centres against reference centres on one slice."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
from scipy.optimize import linear_sum_assignment
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components
from scipy.spatial import KDTree

from yarntrack.yarns import Floats, Frame, Ints, Mask, Points

FORBIDDEN = 1e6  # dearer than any set of allowed pairs, so that as many as possible are made
SOLVED_AT_ONCE = 300  # contested pairs; more are first split into independent groups


@dataclass(frozen=True)
class Counts:
    """True and false positives and false negatives. A figure that they cannot give is NaN.

    `fp` is None where the reference is partial: a track that nobody annotated may well be right.
    """

    tp: int
    fp: int | None
    fn: int

    @property
    def sensitivity(self) -> float:
        return _share(self.tp, self.tp + self.fn)

    @property
    def precision(self) -> float:
        return math.nan if self.fp is None else _share(self.tp, self.tp + self.fp)

    @property
    def accuracy(self) -> float:
        return math.nan if self.fp is None else _share(self.tp, self.tp + self.fp + self.fn)

    @property
    def f1(self) -> float:
        return math.nan if self.fp is None else _share(self.tp, self.tp + (self.fp + self.fn) / 2)


@dataclass(frozen=True, eq=False)
class SliceMatch:
    """Row numbers in `frame` (true and false positives) and in `reference` (the other two)."""

    frame: Frame
    reference: Points
    complete: bool
    true_positives: Ints
    found: Ints  # the reference point of each true positive
    false_positives: Ints
    false_negatives: Ints

    @property
    def z(self) -> int:
        return self.frame.z

    @property
    def counts(self) -> Counts:
        fp = len(self.false_positives) if self.complete else None
        return Counts(len(self.true_positives), fp, len(self.false_negatives))


def match_slice(
    frame: Frame,
    reference: Points,
    metric: Floats,
    complete: bool = False,
    left_out: Mask | None = None,
) -> SliceMatch:
    """Match a slice's tracked centres to its reference points, one to one.

    Reference points marked `left_out` count for nothing, and nor do the tracks on them.
    """
    found, tracked = pair_up(reference.centres, frame.centres, metric)
    counted = np.ones(len(reference), bool) if left_out is None else ~left_out
    missed, spare = counted.copy(), np.full(len(frame.yarn), complete)
    missed[found] = spare[tracked] = False
    hits = counted[found]
    return SliceMatch(
        frame,
        reference,
        complete,
        tracked[hits],
        found[hits],
        np.flatnonzero(spare),
        np.flatnonzero(missed),
    )


def pair_up(first: Floats, second: Floats, metric: Floats) -> tuple[Ints, Ints]:
    """Rows of two (n, 2) arrays, paired one to one within the ellipse `|metric @ d| <= 1`.

    There are as many pairs as possible, and among such pairings this is the closest.
    """
    trees = (KDTree(centres @ metric.T, balanced_tree=False) for centres in (first, second))
    near = KDTree.sparse_distance_matrix(*trees, 1.0, output_type="ndarray")
    i, j = near["i"], near["j"]
    alone = (np.bincount(i)[i] == 1) & (np.bincount(j)[j] == 1)
    pairs = [(i[alone], j[alone])]
    for group in _groups(near[~alone]):
        rows, row = np.unique(group["i"], return_inverse=True)
        cols, col = np.unique(group["j"], return_inverse=True)
        cost = np.full((len(rows), len(cols)), FORBIDDEN)
        cost[row, col] = group["v"]
        row, col = linear_sum_assignment(cost)
        allowed = cost[row, col] < FORBIDDEN
        pairs.append((rows[row[allowed]], cols[col[allowed]]))
    i, j = np.concatenate(pairs, axis=1)
    order = np.argsort(i)
    return i[order], j[order]


def _groups(near: np.ndarray) -> list[np.ndarray]:
    """Split candidate pairs into groups of a handy size that share no point."""
    if len(near) <= SOLVED_AT_ONCE:
        return [near]
    i, j = near["i"], near["j"] + near["i"].max() + 1
    links = coo_array((np.ones(len(near)), (i, j)), shape=(j.max() + 1,) * 2)
    label = connected_components(links, directed=False)[1][i]
    order = np.argsort(label, kind="stable")
    cuts = np.searchsorted(label[order], label[order][SOLVED_AT_ONCE::SOLVED_AT_ONCE])
    return np.split(near[order], cuts)


def _share(part: float, whole: float) -> float:
    return part / whole if whole else math.nan
