"""The paper's step: section, motion and arrangement, by five Gauss-Newton iterations a slice."""

from __future__ import annotations

from concurrent.futures import ThreadPoolExecutor
from functools import partial

import numpy as np

from yarntrack.imaging.kernels import kernel
from yarntrack.imaging.neighbours import close_pairs, fix_positions
from yarntrack.imaging.patches import patches
from yarntrack.imaging.slabs import Source
from yarntrack.model import Model
from yarntrack.model.measures import lengths, window_around
from yarntrack.model.mixture import Mixture
from yarntrack.model.slab_reader import CERTAIN, read_ahead
from yarntrack.tracking.confidence import risk_of
from yarntrack.tracking.slab_tracks import DAMAGED, ROW, Table
from yarntrack.tracking.solver import System, minimise
from yarntrack.tracking.sweep import BLIND
from yarntrack.tracking.tracking_tuning import PAPER
from yarntrack.yarns import Floats, Ints


def scaled_mode(model: Model) -> Floats:
    """The fundamental mode, scaled so that a typical yarn in a slab scores 1."""
    gain = abs(model.sampling.contrast) / model.section.response
    return (model.section.modes[0] * gain).astype(np.float32)


def in_material(slab: Floats, centres: Floats, metric: Floats) -> Floats:
    """The log-odds that centres are inside the part: their section is brighter than air."""
    size, offsets = window_around(metric)
    core = lengths(offsets, metric) <= PAPER.core
    seen = patches([slab], np.rint(centres), size)
    grey = seen.reshape(len(centres), len(core)) @ (core / core.sum()).astype(np.float32)
    return PAPER.steepness * (grey - PAPER.material)


class PaperRules:
    """Rules for a sweep. The model's statistics are converted to pixels of a slab."""

    patience, compacted, threads = 10 * CERTAIN, False, 1

    def __init__(self, slabs: Source, model: Model, iterations: int = PAPER.iterations) -> None:
        self.slabs, self.shape, self._iterations = slabs, slabs.shape, iterations
        self.alpha, self.beta = model.alpha, model.beta * model.arrangement.strength
        self._radius = model.arrangement.radius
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
        pairs = close_pairs(previous * self._factors, self._radius if self.beta else 0)

        def add_terms(system: System) -> None:
            add_section(system, slab, self._mode)
            add_motion(system, previous, self._steps[direction], self.alpha)
            if self.beta:
                add_arrangement(system, pairs, self._vectors, self.beta)

        mend = partial(fix_positions, metric=self._metric)
        centres = minimise(add_terms, previous, self._longest_step, self._iterations, mend)
        evidence = in_material(slab, centres, self._metric)
        heads["centre"], heads["slope"] = centres, direction * (centres - previous)
        heads["odds"] = evidence
        # This method's only sign of trouble is a track that stays off the heatmap's peaks.
        off_peak = 1 - heat_at(slab, self._mode, centres)[:, 0]
        heads["unsure"] += PAPER.signs * (off_peak - heads["unsure"])
        heads["risk"] = risk_of(heads["unsure"])
        return evidence

    def search(self, k: int, taken: Floats) -> Table:
        """The paper's method starts no yarn after the first slice."""
        return np.zeros(0, ROW)

    def prepare(self, k: int, direction: int, pool: ThreadPoolExecutor) -> None:
        read_ahead(self.slabs, k, direction, 0, pool)


def add_section(system: System, image: Floats, mode: Floats, exact: bool = False) -> None:
    """The paper's E1: minus the correlation of the image with the fundamental mode.

    Away from a peak the true Hessian is indefinite and Newton's step would climb, so its
    eigenvalues are made positive unless `exact` is set.
    """
    heat = heat_at(image, mode, system.centres)
    blocks = -heat[:, [3, 4, 4, 5]].reshape(-1, 2, 2)
    system.energy -= float(heat[:, 0].sum())
    system.gradient -= heat[:, 1:3]
    system.blocks += blocks if exact else _absolute(blocks)


def add_motion(system: System, previous: Floats, steps: Mixture, weight: float) -> None:
    """The paper's E2: each step from `previous` against the mixture's likeliest component."""
    component, _ = steps.assign(system.centres - previous)
    system.pull(previous + steps.means[component], weight * steps.precisions[component])


def add_arrangement(system: System, pairs: Ints, vectors: Mixture, weight: float) -> None:
    """The paper's E3: each pair of neighbours, once, against its likeliest component."""
    component, distance = vectors.assign(system.centres[pairs[:, 1]] - system.centres[pairs[:, 0]])
    known = distance <= PAPER.stranger
    component = component[known]
    system.tie(pairs[known], vectors.means[component], weight * vectors.precisions[component])


def _absolute(blocks: Floats) -> Floats:
    """Symmetric 2 x 2 blocks with the absolute values of their eigenvalues: the root of B²."""
    squares = blocks @ blocks
    root = np.abs(blocks[:, 0, 0] * blocks[:, 1, 1] - blocks[:, 0, 1] ** 2)[:, None, None]
    trace = (squares[:, 0, 0] + squares[:, 1, 1])[:, None, None]
    return (squares + root * np.eye(2)) / np.sqrt(trace + 2 * root + 1e-30)


@kernel
def heat_at(image: Floats, mode: Floats, centres: Floats) -> Floats:
    """The heatmap at (n, 2) centres and its derivatives by y, x, yy, yx and xx, as (n, 6).

    Correlations are taken only on the 4 x 4 pixels around a centre. A cubic B-spline through them
    has exact, continuous derivatives. The image repeats its border.
    """
    rows, cols = mode.shape
    result = np.zeros((len(centres), 6))
    window = np.empty((rows + 3) * (cols + 3) + 3, np.float32)
    taps = np.zeros(rows * (cols + 3), np.float32)  # padded, so that one long loop vectorises
    for row in range(rows):
        for col in range(cols):
            taps[row * (cols + 3) + col] = mode[row, col]
    window[-3:] = 0
    spline = np.empty((2, 3, 4))
    for index in range(len(centres)):
        top = int(np.floor(centres[index, 0])) - 1 - rows // 2
        left = int(np.floor(centres[index, 1])) - 1 - cols // 2
        for row in range(rows + 3):
            source = image[min(max(top + row, 0), image.shape[0] - 1)]
            for col in range(cols + 3):
                window[row * (cols + 3) + col] = source[min(max(left + col, 0), len(source) - 1)]
        for axis in range(2):
            fraction = centres[index, axis] - np.floor(centres[index, axis])
            for knot in range(4):
                gap = fraction + 1 - knot
                outer, inner = 2 - abs(gap), max(1 - abs(gap), 0.0)
                spline[axis, 0, knot] = (outer**3 - 4 * inner**3) / 6
                spline[axis, 1, knot] = (2 * inner**2 - outer**2 / 2) * np.sign(gap)
                spline[axis, 2, knot] = outer - 4 * inner
        for i in range(4):
            for j in range(4):
                shifted, heat = window[i * (cols + 3) + j :], np.float32(0)
                for tap in range(len(taps)):
                    heat += taps[tap] * shifted[tap]
                result[index, 0] += heat * spline[0, 0, i] * spline[1, 0, j]
                result[index, 1] += heat * spline[0, 1, i] * spline[1, 0, j]
                result[index, 2] += heat * spline[0, 0, i] * spline[1, 1, j]
                result[index, 3] += heat * spline[0, 2, i] * spline[1, 0, j]
                result[index, 4] += heat * spline[0, 1, i] * spline[1, 1, j]
                result[index, 5] += heat * spline[0, 0, i] * spline[1, 2, j]
    return result
