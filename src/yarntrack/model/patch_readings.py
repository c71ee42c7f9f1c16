"""Readers that look only where they are asked to, and how they find new yarns."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from yarntrack.imaging.neighbours import strongest_apart
from yarntrack.imaging.patches import patches
from yarntrack.imaging.slabs import Source, context
from yarntrack.model.measures import lengths
from yarntrack.model.model_tuning import FINDING
from yarntrack.model.slab_reader import (
    CERTAIN,
    Reading,
    Readings,
    SlabReader,
    least_odds,
    read_ahead,
    within,
)
from yarntrack.yarns import Floats, Mask


class PatchReader(SlabReader):
    reach: int  # slabs on each side that it sees too

    @abstractmethod
    def read(self, slabs: Sequence[Floats], places: Floats, metric: Floats) -> Reading: ...

    def find(
        self, slabs: Sequence[Floats], metric: Floats, threshold: float, taken: Floats
    ) -> Reading:
        """Let bright places away from `taken` centres point at their yarn, and keep one each."""
        slab = slabs[len(slabs) // 2]
        strides = np.maximum(FINDING.stride / np.linalg.norm(metric, axis=0), 1).astype(int)
        bright = slab[:: strides[0], :: strides[1]] > FINDING.bright
        if len(taken):
            cells = np.clip(np.rint(taken / strides).astype(int), 0, np.array(bright.shape) - 1)
            covered = np.zeros_like(bright)
            covered[cells[:, 0], cells[:, 1]] = True
            bright &= ~ndimage.binary_dilation(covered)
        least = least_odds(threshold)
        places = np.argwhere(bright) * strides.astype(float)
        for margin in FINDING.slacks:
            reading = self.read(slabs, places, metric)
            doubt = (reading.variances * (metric**2).sum(axis=0)).sum(axis=1)
            moved = lengths(reading.centres - places, metric)
            likely = (reading.odds > least - margin) & within(reading.centres, slab.shape)
            scores = np.minimum(reading.odds, CERTAIN) - FINDING.doubt * doubt - moved
            rows = np.flatnonzero(likely & (moved < FINDING.settled + margin))
            apart = FINDING.thinned if margin else FINDING.apart
            rows = rows[best_beside(taken, reading.centres[rows], scores[rows], metric, apart)]
            places = reading.centres[rows]
        return reading[rows]

    def on(self, slabs: Source, metric: Floats) -> Readings:
        return PatchReadings(slabs, self, metric)


@dataclass
class PatchReadings(Readings):
    slabs: Source
    reader: PatchReader
    metric: Floats

    def read(self, k: int, places: Floats, slopes: Floats | None = None) -> Reading | None:
        seen = context(self.slabs, k, self.reader.reach)
        return None if seen is None else self.reader.read(seen, places, self.metric)

    def find(self, k: int, threshold: float, taken: Floats) -> Reading | None:
        seen = context(self.slabs, k, self.reader.reach)
        return None if seen is None else self.reader.find(seen, self.metric, threshold, taken)

    def blankness(self, k: int, places: Floats) -> Floats | float:
        if not self.reader.bright_yarns or (slab := self.slabs[k]) is None:
            return 0.0
        seen = patches([slab], np.rint(places), (7, 7)).reshape(len(places), -1)
        return np.asarray(np.maximum(1 - seen.std(axis=1) / FINDING.flat, 0))

    def prepare(self, k: int, direction: int, pool: ThreadPoolExecutor) -> None:
        read_ahead(self.slabs, k, direction, self.reader.reach, pool)


def best_beside(taken: Floats, found: Floats, scores: Floats, metric: Floats, apart: float) -> Mask:
    """Which of the `found` centres are `apart` from the `taken` ones and from all better ones."""
    scores = np.append(np.full(len(taken), np.inf), scores)
    return strongest_apart(np.concatenate([taken, found]), scores, metric, apart)[len(taken) :]
