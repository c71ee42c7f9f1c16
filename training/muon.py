"""The Muon optimiser (Jordan et al., 2024), in single precision.

Torch's own works in bfloat16 alone, which takes as long as the network on processors without it.
"""

from __future__ import annotations

from collections.abc import Iterable

import torch
from torch import Tensor

_QUINTIC = (3.4445, -4.775, 2.0315)  # five rounds of it bring every singular value near 1
_MOMENTUM, _DECAY = 0.95, 0.03


def _orthogonal(matrix: Tensor) -> Tensor:
    if matrix.shape[0] > matrix.shape[1]:
        return _orthogonal(matrix.T).T
    matrix = matrix / (matrix.norm() + 1e-7)
    for _ in range(5):
        gram = matrix @ matrix.T
        matrix = _QUINTIC[0] * matrix + (_QUINTIC[1] * gram + _QUINTIC[2] * gram @ gram) @ matrix
    return matrix


class Muon(torch.optim.Optimizer):
    """Its steps are as large as AdamW's at the same rate."""

    def __init__(self, matrices: Iterable[Tensor], rate: float) -> None:
        super().__init__(matrices, {"lr": rate})

    @torch.no_grad()
    def step(self) -> None:
        (group,) = self.param_groups
        for matrix in group["params"]:
            mean = self.state[matrix].setdefault("mean", torch.zeros_like(matrix))
            mean.lerp_(matrix.grad, 1 - _MOMENTUM)
            way = _orthogonal(matrix.grad.lerp(mean, _MOMENTUM))
            matrix -= group["lr"] * (_DECAY * matrix + 0.2 * max(matrix.shape) ** 0.5 * way)
