"""Make the reader's weights from simulated scenes alone.

python training/train.py [--scenes N] [--steps N] [--to FILE]
"""

from __future__ import annotations

import argparse
import time
import warnings
from collections.abc import Iterator
from itertools import islice
from multiprocessing import get_context
from pathlib import Path

import numpy as np
import torch
from examples import CROP, example
from network import OFFSET_UNIT, Network, Shipped
from scenes import Dice, Scene, scene
from torch import Tensor
from torch.nn import functional

from yarntrack.model.reader_network import CONTEXT, CUT, WEIGHTS

BATCH = 12
HIT = 0.5  # half-axes; a vote that lands this near its section's centre is to be trusted


def losses(logits: Tensor, votes: Tensor, inside: Tensor, answers: Tensor) -> list[Tensor]:
    weight = inside[:, 0] * (0.3 + 0.7 * answers[:, 7])
    classes = functional.cross_entropy(logits, answers[:, 0].long(), reduction="none")
    # A block votes from its middle, for the section that its first pixel is in.
    block = answers[:, :, ::2, ::2]
    cut = (block[:, 0] == CUT) * inside[:, 0, ::2, ::2]
    taught = cut * block[:, 7]
    unit, radii = torch.tensor(OFFSET_UNIT).view(1, 2, 1, 1), block[:, 3:5].clamp(min=2)
    miss = ((votes[:, :2] * unit - block[:, 1:3] + 0.5) / radii).square().sum(1).add(0.004).sqrt()
    size = (votes[:, 2:4] - (radii / unit).log()).abs().sum(1)
    slope = (votes[:, 4:6] - block[:, 5:7]).abs().sum(1)
    hit = torch.sigmoid((HIT - miss.detach()) * 12) * taught
    trust = functional.binary_cross_entropy_with_logits(votes[:, 6], hit, reduction="none")
    count = 0.35 * cut.numel()
    return [
        (classes * weight).mean(),
        1.5 * (miss * taught).sum() / count,
        0.25 * (size * taught).sum() / count,
        0.25 * (slope * taught).sum() / count,
        0.5 * (trust * inside[:, 0, ::2, ::2]).mean(),
    ]


def train(network: Network, drawn: Iterator[Scene], steps: int) -> Iterator[int]:
    """Take in one more scene a step while they last. Yields when there is progress to save."""
    dice, scenes = Dice(np.random.default_rng(0)), list(islice(drawn, 100))
    matrices = [p for name, p in network.named_parameters() if name.endswith("matrix")]
    others = [p for name, p in network.named_parameters() if not name.endswith("matrix")]
    optimisers = [
        torch.optim.Muon(matrices, 4e-3, weight_decay=0.03, adjust_lr_fn="match_rms_adamw"),
        torch.optim.AdamW(others, 4e-3, betas=(0.9, 0.98), weight_decay=0, fused=True),
    ]
    schedules = [
        torch.optim.lr_scheduler.LambdaLR(o, lambda n: min((n + 1) / 60, 1, 1.3 * (1 - n / steps)))
        for o in optimisers
    ]
    # Half precision is twice as quick on processors that have it, and far slower on others.
    half = torch.ops.mkldnn._is_mkldnn_bf16_supported()
    began, seen = time.monotonic(), []
    for step in range(1, steps + 1):
        scenes += islice(drawn, 1)
        network.train()
        batch = [example(scenes[i], dice) for i in dice.rng.integers(len(scenes), size=BATCH)]
        slabs, inside, answers = (torch.from_numpy(np.stack(p)) for p in zip(*batch, strict=True))
        with torch.autocast("cpu", torch.bfloat16, enabled=half):
            logits, votes = network(slabs, inside)
        parts = losses(logits, votes, inside, answers)
        network.zero_grad()
        sum(parts).backward()
        torch.nn.utils.clip_grad_norm_(network.parameters(), 2.0)
        for stepper in (*optimisers, *schedules):
            stepper.step()
        seen.append([part.item() for part in parts])
        if step % 500 == 0 or step == steps:
            minutes = (time.monotonic() - began) / 60
            print(f"{step}/{steps}, {minutes:.1f} min:", np.mean(seen, 0).round(3), flush=True)
            seen = []
            yield step


def export(network: Network, path: Path) -> None:
    warnings.filterwarnings("ignore", module="torch.onnx|network|__main__")
    free = {2: "rows", 3: "columns"}
    torch.onnx.export(
        Shipped(network).eval(),
        (torch.zeros(1, len(CONTEXT), *CROP), torch.ones(1, 1, *CROP)),
        path,
        input_names=["slabs", "inside"],
        output_names=["classes", "votes"],
        dynamic_axes={"slabs": free, "inside": free},
        opset_version=17,
        dynamo=False,
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--scenes", type=int, default=4500)
    parser.add_argument("--steps", type=int, default=16000)
    parser.add_argument("--to", type=Path, default=WEIGHTS)
    options = parser.parse_args()
    torch.manual_seed(0)
    torch.set_num_threads(1)  # the other core draws the scenes
    network = Network()
    with get_context("spawn").Pool(1) as pool:
        for _ in train(network, pool.imap(scene, range(options.scenes)), options.steps):
            export(network, options.to)


if __name__ == "__main__":
    main()
