"""What neighbours do to each other: swerve alike, keep their room, and never share a yarn."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import NDArray

from yarntrack.imaging.neighbours import close_pairs
from yarntrack.model.dynamics import Dynamics
from yarntrack.model.measures import lengths
from yarntrack.model.model_tuning import DYNAMICS, FINDING
from yarntrack.model.slab_reader import CERTAIN
from yarntrack.tracking.slab_tracks import Table
from yarntrack.tracking.solver import System
from yarntrack.tracking.tracking_tuning import STEP, SWEEP
from yarntrack.yarns import Floats, Ints, Mask


class NeighbourTerms:
    """The pairs of neighbours on one slab. Indices past the heads are the settled yarns.

    A pair's lower rank follows and the higher one feels nothing, so that a newly found track,
    which may be a ghost, cannot drag an old one, and nothing drags a settled one.
    """

    def __init__(
        self,
        heads: Table,
        expected: Floats,
        settled: Table,
        direction: int,
        metric: Floats,
        dynamics: Dynamics,
    ) -> None:
        self._heads, self._metric, self._settled = heads, metric, settled["centre"]
        before = np.concatenate([heads["centre"], self._settled - direction * settled["slope"]])
        self._expected = np.concatenate([expected, self._settled])
        self._rank = np.concatenate([heads["age"] >= SWEEP.lasting, np.full(len(settled), 2)])
        self._dynamics, self._room = dynamics, dynamics.room
        touching = dynamics.room / np.linalg.norm(metric, -2)
        pairs = close_pairs(before, max(dynamics.reach, touching))
        self._pairs = pairs.compress(pairs[:, 0] < len(heads), axis=0) if len(settled) else pairs
        self._was, self._will = _gaps(before, self._pairs), _gaps(self._expected, self._pairs)
        self._apart = lengths(self._will, metric)
        self._close = self._apart < self._room
        if (axis := dynamics.straight_axis) is not None:  # a braid's yarns pass each other
            self._close &= np.abs(self._will - self._was)[:, axis] < DYNAMICS.passing
        self._alike = (self._pairs[:0], self._was[:0], self._apart[:0])

    def add_together(self, system: System, weight: float) -> None:
        """Neighbours that were seen to move alike keep about the vector between them."""
        precisions = self._dynamics.couplings(self._was)
        use = (self._apart > FINDING.apart) & (precisions[:, 0, 0] + precisions[:, 1, 1] > 0)
        pairs, was, will, precisions = _rows(use, self._pairs, self._was, self._will, precisions)
        self._alike = (pairs, was, precisions[:, 0, 0] + precisions[:, 1, 1])
        vectors = was + STEP.lasting * (will - was)
        self._springs(system, pairs, vectors, STEP.together * weight * precisions)

    def add_room(self, system: System) -> None:
        """Where columns merge, two old yarns are pushed apart along the line between them."""
        pairs, gaps, apart = _rows(self._close, self._pairs, self._will, self._apart)
        pairs, gaps, apart = _rows(self._rank[pairs].all(axis=1) & (apart > 0), pairs, gaps, apart)
        normals = gaps @ (self._metric.T @ self._metric) / apart[:, None]
        precisions = STEP.firmness * normals[:, :, None] * normals[:, None, :]
        self._springs(system, pairs, gaps * (self._room / apart[:, None]), precisions)

    def give_way(self, read: Floats, evidence: Floats) -> None:
        """Of two tracks that read one yarn, the newer or less steady one loses evidence."""
        heads, pairs = self._heads, _rows(self._apart < 2, self._pairs)[0]
        gaps = _gaps(np.concatenate([read, self._settled]), pairs)
        pairs = pairs[lengths(gaps, self._metric) < FINDING.near]
        if not len(pairs):
            return
        standing = np.full(len(self._expected), np.inf)
        standing[: len(heads)] = heads["trust"] + np.minimum(heads["age"] / SWEEP.mature, 1)
        first, second = pairs[:, 0], pairs[:, 1]
        losers = np.asarray(np.where(standing[first] < standing[second], first, second))
        # Two old yarns that merge will part again; a new one has only found a yarn twice.
        old = heads["age"][losers] >= SWEEP.mature
        evidence[losers] = np.minimum(evidence[losers], np.where(old, -CERTAIN / 4, -CERTAIN))
        heads["doubt"][losers[~old]] += 2 * CERTAIN
        heads["trust"][losers] *= STEP.yielding  # so that the same one gives way on the next slab

    def strain(self, centres: Floats) -> Floats:
        """How far each head's step to `centres` was from that of the neighbours it moves with."""
        pairs, was, weights = self._alike
        pulls = (_gaps(np.concatenate([centres, self._settled]), pairs) - was) * weights[:, None]
        ends, count = pairs.T.ravel(), len(self._expected)
        total = np.bincount(ends, np.tile(weights, 2), count) + STEP.faint_tie
        strain = [np.bincount(ends, np.concatenate([-pull, pull]), count) for pull in pulls.T]
        return (strain / total).T[: len(centres)]

    def squeeze(self) -> Floats:
        """How far each head is inside the room of another old yarn, in sections."""
        pairs, apart = _rows(self._close, self._pairs, self._apart)
        squeeze = np.zeros(len(self._expected))
        by_old = self._rank[pairs[:, ::-1]] > 0
        np.maximum.at(squeeze, pairs, (self._room - apart)[:, None] * by_old)
        return squeeze[: len(self._heads)]

    def _springs(self, system: System, pairs: Ints, vectors: Floats, precisions: Floats) -> None:
        lead = self._rank[pairs[:, 1]] - self._rank[pairs[:, 0]]
        if not lead.any():
            system.tie(pairs, vectors, precisions)
            return
        unequal, led, gaps, stiffness = _rows(lead != 0, pairs, lead > 0, vectors, precisions)
        followers, leaders = np.where(led, unequal.T, unequal.T[::-1])
        targets = self._expected[leaders] - np.where(led[:, None], gaps, -gaps)
        system.tie(*_rows(lead == 0, pairs, vectors, precisions))
        system.pull(targets, stiffness, followers)


def _gaps(centres: Floats, pairs: Ints) -> Floats:
    return centres.take(pairs[:, 1], axis=0) - centres.take(pairs[:, 0], axis=0)


def _rows(which: Mask, *arrays: NDArray[Any]) -> list[NDArray[Any]]:
    rows = np.flatnonzero(which)
    return [array.take(rows, axis=0) for array in arrays]
