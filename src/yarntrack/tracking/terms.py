"""The energy terms. A method is a list of them."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from yarntrack.imaging.kernels import kernel
from yarntrack.model.mixture import Mixture
from yarntrack.tracking.solver import System
from yarntrack.tracking.tracking_tuning import PAPER
from yarntrack.yarns import Floats, Ints


@dataclass(frozen=True)
class HeatTerm:
    """The paper's E1: minus the correlation of the image with the fundamental mode.

    Away from a peak the true Hessian is indefinite and Newton's step would climb, so its
    eigenvalues are made positive unless `exact` is set.
    """

    image: Floats
    mode: Floats
    exact: bool = False

    def add_to(self, system: System) -> None:
        heat = heat_at(self.image, self.mode, system.centres)
        blocks = -heat[:, [3, 4, 4, 5]].reshape(-1, 2, 2)
        system.energy -= float(heat[:, 0].sum())
        system.gradient -= heat[:, 1:3]
        system.blocks += blocks if self.exact else _absolute(blocks)


@dataclass(frozen=True)
class StepTerm:
    """The paper's E2: each step from `previous` against the mixture's likeliest component."""

    previous: Floats
    steps: Mixture
    weight: float

    def add_to(self, system: System) -> None:
        component, _ = self.steps.assign(system.centres - self.previous)
        targets = self.previous + self.steps.means[component]
        precisions = self.weight * self.steps.precisions[component]
        system.pull(np.arange(len(targets)), targets, precisions)


@dataclass(frozen=True)
class LatticeTerm:
    """The paper's E3: each pair of neighbours, once, against its likeliest component."""

    pairs: Ints
    vectors: Mixture
    weight: float

    def add_to(self, system: System) -> None:
        first, second = self.pairs.T
        component, distance = self.vectors.assign(system.centres[second] - system.centres[first])
        known = distance <= PAPER.stranger
        component = component[known]
        precisions = self.weight * self.vectors.precisions[component]
        system.tie(self.pairs[known], self.vectors.means[component], precisions)


@dataclass(frozen=True)
class TargetTerm:
    """Each of `yarns` is expected at its target: where it was read, or where it was heading."""

    yarns: Ints
    targets: Floats
    precisions: Floats

    def add_to(self, system: System) -> None:
        system.pull(self.yarns, self.targets, self.precisions)


@dataclass(frozen=True)
class PairTerm:
    """Each pair of neighbours is expected to be parted by its vector."""

    pairs: Ints
    vectors: Floats
    precisions: Floats

    def add_to(self, system: System) -> None:
        system.tie(self.pairs, self.vectors, self.precisions)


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
