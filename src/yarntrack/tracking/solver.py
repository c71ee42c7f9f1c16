"""One sparse Gauss-Newton system for all the yarns of a slice."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from yarntrack.imaging.kernels import kernel
from yarntrack.tracking.tracking_tuning import PAPER
from yarntrack.yarns import Floats, Ints

_RESIDUAL = 1e-8  # of the linear solve, squared and relative to its start


class System:
    """The energy at (n, 2) centres, with its gradient and its Hessian in 2 x 2 blocks.

    `blocks` is the Hessian's diagonal. Each of the `pairs` has minus its `couplings` off it.
    """

    def __init__(self, centres: Floats) -> None:
        self.centres = np.ascontiguousarray(centres, np.float64)
        self.energy = 0.0
        self.gradient = np.zeros((len(centres), 2))
        self.blocks = np.zeros((len(centres), 2, 2))
        self.pairs: Ints = np.empty((0, 2), np.int64)
        self.couplings: Floats = np.empty((0, 2, 2))

    def pull(self, targets: Floats, precisions: Floats, yarns: Ints | None = None) -> None:
        """Add half the squared Mahalanobis distance from its target of each yarn, or of `yarns`."""
        yarns = np.arange(len(targets)) if yarns is None else yarns
        self._add(np.column_stack([yarns, np.full(len(yarns), -1)]), -targets, precisions)

    def tie(self, pairs: Ints, vectors: Floats, precisions: Floats) -> None:
        """The same for the vector from the first yarn of each pair to the second."""
        self._add(pairs, vectors, precisions)
        self.pairs = np.concatenate([self.pairs, pairs])
        self.couplings = np.concatenate([self.couplings, precisions])

    def solve(self) -> Floats:
        return _conjugate_gradient(self.gradient, self.blocks, self.pairs, self.couplings)

    def _add(self, pairs: Ints, vectors: Floats, precisions: Floats) -> None:
        self.energy += _add_springs(
            self.centres,
            np.ascontiguousarray(pairs, np.int64),
            np.ascontiguousarray(vectors, np.float64),
            np.require(precisions, np.float64, ["C", "W"]),
            self.gradient,
            self.blocks,
        )


def minimise(
    add_terms: Callable[[System], None],
    centres: Floats,
    longest_step: float,
    iterations: int = PAPER.iterations,
    mend: Callable[[Floats], Floats] | None = None,
) -> Floats:
    """Move the centres downhill on the sum of the terms; `mend` has the last word on each step."""
    for _ in range(iterations):
        system = System(centres)
        add_terms(system)
        step = system.solve()
        length = np.hypot(step[:, :1], step[:, 1:])
        centres = centres + step / np.maximum(length / longest_step, 1)
        if mend:
            centres = mend(centres)
        if np.linalg.norm(length) <= PAPER.converged:
            break
    return centres


@kernel
def _add_springs(
    centres: Floats, pairs: Ints, vectors: Floats, precisions: Floats, gradient: Floats,
    blocks: Floats,
) -> float:  # fmt: skip
    """A second yarn of -1 stands for the origin, which does not move."""
    energy = 0.0
    for pair in range(len(pairs)):
        i, j = pairs[pair, 0], pairs[pair, 1]
        dy, dx = -centres[i, 0] - vectors[pair, 0], -centres[i, 1] - vectors[pair, 1]
        if j >= 0:
            dy, dx = dy + centres[j, 0], dx + centres[j, 1]
        for axis in range(2):
            force = precisions[pair, axis, 0] * dy + precisions[pair, axis, 1] * dx
            energy += force * (dx if axis else dy) / 2
            gradient[i, axis] -= force
            blocks[i, axis, 0] += precisions[pair, axis, 0]
            blocks[i, axis, 1] += precisions[pair, axis, 1]
            if j >= 0:
                gradient[j, axis] += force
                blocks[j, axis, 0] += precisions[pair, axis, 0]
                blocks[j, axis, 1] += precisions[pair, axis, 1]
    return energy


@kernel
def _conjugate_gradient(gradient: Floats, blocks: Floats, pairs: Ints, couplings: Floats) -> Floats:
    """The Hessian is strongly diagonal, so its own blocks are a good preconditioner."""
    count = len(gradient)
    step, heading, bent = np.zeros((count, 2)), np.zeros((count, 2)), np.zeros((count, 2))
    residual, eased = np.zeros((count, 2)), np.zeros((count, 2))
    for i in range(count):
        residual[i, 0], residual[i, 1] = -gradient[i, 0], -gradient[i, 1]
    goal, previous = 0.0, 1.0
    for iteration in range(200):
        size = 0.0
        for i in range(count):
            a, b, c = blocks[i, 0, 0], blocks[i, 0, 1], blocks[i, 1, 1]
            inverse = 1 / (a * c - b * b)
            eased[i, 0] = (c * residual[i, 0] - b * residual[i, 1]) * inverse
            eased[i, 1] = (a * residual[i, 1] - b * residual[i, 0]) * inverse
            size += eased[i, 0] * residual[i, 0] + eased[i, 1] * residual[i, 1]
        if iteration == 0:
            goal = size * _RESIDUAL
        if not size > goal:
            break
        for i in range(count):
            y = heading[i, 0] = eased[i, 0] + size / previous * heading[i, 0]
            x = heading[i, 1] = eased[i, 1] + size / previous * heading[i, 1]
            bent[i, 0] = blocks[i, 0, 0] * y + blocks[i, 0, 1] * x
            bent[i, 1] = blocks[i, 1, 0] * y + blocks[i, 1, 1] * x
        for pair in range(len(pairs)):
            i, j = pairs[pair, 0], pairs[pair, 1]
            for axis in range(2):
                a, b = couplings[pair, axis, 0], couplings[pair, axis, 1]
                bent[i, axis] -= a * heading[j, 0] + b * heading[j, 1]
                bent[j, axis] -= a * heading[i, 0] + b * heading[i, 1]
        curvature = 0.0
        for i in range(count):
            curvature += heading[i, 0] * bent[i, 0] + heading[i, 1] * bent[i, 1]
        for i in range(count):
            for axis in range(2):
                step[i, axis] += size / curvature * heading[i, axis]
                residual[i, axis] -= size / curvature * bent[i, axis]
        previous = size
    return step
