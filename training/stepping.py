"""The steps of a training run, and its progress."""

from __future__ import annotations

import time

import numpy as np
import torch
from muon import Muon
from torch import Tensor, nn


class Stepper:
    def __init__(self, network: nn.Module, rate: float, steps: int) -> None:
        self._network, self._steps, self._done = network, steps, 0
        matrices = [p for name, p in network.named_parameters() if name.endswith("matrix")]
        others = [p for name, p in network.named_parameters() if not name.endswith("matrix")]
        self._optimisers = [
            Muon(matrices, rate),
            torch.optim.AdamW(others, rate, betas=(0.9, 0.98), weight_decay=0, fused=True),
        ]
        self._schedules = [
            torch.optim.lr_scheduler.LambdaLR(
                o, lambda n: min((n + 1) / 60, 1, 1.3 * (1 - n / steps))
            )
            for o in self._optimisers
        ]
        self._began, self._seen = time.monotonic(), []

    def step(self, losses: list[Tensor]) -> bool:
        """Go down the sum of the losses, and tell whether there is progress to save."""
        self._network.zero_grad()
        sum(losses).backward()
        torch.nn.utils.clip_grad_norm_(self._network.parameters(), 2.0)
        for stepper in (*self._optimisers, *self._schedules):
            stepper.step()
        self._seen.append([loss.item() for loss in losses])
        self._done += 1
        if self._done % 500 and self._done < self._steps:
            return False
        minutes, means = (time.monotonic() - self._began) / 60, np.mean(self._seen, 0).round(3)
        print(f"{self._done}/{self._steps}, {minutes:.1f} min:", means, flush=True)
        self._seen = []
        return True
