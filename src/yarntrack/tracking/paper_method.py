"""The paper's step: section, motion and arrangement, by five Gauss-Newton iterations a slice."""

from __future__ import annotations

from concurrent.futures import ThreadPoolExecutor

import numpy as np

from yarntrack.imaging.neighbours import close_pairs, fix_positions
from yarntrack.imaging.patches import patches
from yarntrack.imaging.slabs import Source
from yarntrack.model import Model
from yarntrack.model.slab_reader import CERTAIN, read_ahead
from yarntrack.tracking.confidence import risk_of
from yarntrack.tracking.slab_tracks import DAMAGED, ROW, Table
from yarntrack.tracking.solver import Term, minimise
from yarntrack.tracking.sweep import BLIND
from yarntrack.tracking.terms import HeatTerm, LatticeTerm, StepTerm, heat_at
from yarntrack.tracking.tracking_tuning import PAPER
from yarntrack.yarns import Floats


def scaled_mode(model: Model) -> Floats:
    """The fundamental mode, scaled so that a typical yarn in a slab scores 1."""
    gain = abs(model.sampling.contrast) / model.section.response
    return (model.section.modes[0] * gain).astype(np.float32)


def in_material(slab: Floats, centres: Floats, metric: Floats) -> Floats:
    """The log-odds that centres are inside the part: their section is brighter than air."""
    half = np.ceil(np.abs(np.linalg.inv(metric)).sum(axis=1)).astype(int)
    offsets = np.indices(2 * half + 1).reshape(2, -1).T - half
    core = np.linalg.norm(offsets @ metric.T, axis=1) <= PAPER.core
    seen = patches([slab], np.rint(centres), (2 * half[0] + 1, 2 * half[1] + 1))
    grey = seen.reshape(len(centres), len(core)) @ (core / core.sum()).astype(np.float32)
    return PAPER.steepness * (grey - PAPER.material)


class PaperRules:
    """Rules for a sweep. The model's statistics are converted to pixels of a slab."""

    patience, compacted, threads = 10 * CERTAIN, False, 1

    def __init__(self, slabs: Source, model: Model, iterations: int = PAPER.iterations) -> None:
        self.slabs, self.shape, self._iterations = slabs, slabs.shape, iterations
        self.alpha, self.beta = model.alpha, model.beta * model.arrangement.strength
        self._model = model
        self._factors = np.array(model.sampling.binning[1:], float)
        self._mode, self._metric = scaled_mode(model), model.pixel_metric
        self._steps = {way: model.motion.scaled(way / self._factors) for way in (1, -1)}
        self._vectors = model.arrangement.scaled(1 / self._factors)
        self._longest_step = PAPER.longest_step / np.linalg.norm(self._metric, 2)

    def advance(self, k: int, direction: int, heads: Table, settled: Table) -> Floats:
        slab, previous = self.slabs[k], heads["centre"].copy()
        if slab is None:
            heads["odds"] = DAMAGED
            return np.full(len(heads), BLIND)
        terms: list[Term] = [
            HeatTerm(slab, self._mode),
            StepTerm(previous, self._steps[direction], self.alpha),
        ]
        if self.beta:
            pairs = close_pairs(previous * self._factors, self._model.arrangement.radius)
            terms.append(LatticeTerm(pairs, self._vectors, self.beta))
        centres = minimise(
            terms,
            previous,
            iterations=self._iterations,
            longest_step=self._longest_step,
            mend=lambda centres: fix_positions(centres, self._metric),
        )
        evidence = in_material(slab, centres, self._metric)
        heads["centre"], heads["slope"] = centres, direction * (centres - previous)
        heads["odds"] = evidence
        # This method's only sign of trouble is a track that stays off the heatmap's peaks.
        heads["unsure"] += PAPER.signs * (
            1 - heat_at(slab, self._mode, centres)[:, 0] - heads["unsure"]
        )
        heads["risk"] = risk_of(heads["unsure"])
        return evidence

    def search(self, k: int, taken: Floats) -> Table:
        """The paper's method starts no yarn after the first slice."""
        return np.zeros(0, ROW)

    def prepare(self, k: int, direction: int, pool: ThreadPoolExecutor) -> None:
        read_ahead(self.slabs, k, direction, 0, pool)
