"""Make the reader's weights from simulated scenes alone.

python training/train.py [--rounds 1 2] [--scenes N] [--steps N] [--to FILE]
"""

from __future__ import annotations

import argparse
import warnings
from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from itertools import islice
from multiprocessing import get_context
from pathlib import Path

import numpy as np
import onnx
import torch
from examples import CROP, example
from network import OFFSET_UNIT, Network, Shipped
from scenes import BROAD, HARD, Dice, Mix, Scene, scene
from stepping import Stepper
from torch import Tensor
from torch.nn import functional

from yarntrack.model.reader_network import BINDER, CONTEXT, CUT, WEIGHTS

BATCH = 12
HIT = 0.5  # half-axes; a vote that lands this near its section's centre is to be trusted


@dataclass(frozen=True)
class Round:
    """A squeezed section's pixels count up to `squeezed` times, and a binder's `binder` times."""

    mix: Mix
    rate: float
    squeezed: float
    binder: float


# The second goes on from the first's weights. Yarns are lost where they have the fewest pixels.
ROUNDS = {1: Round(BROAD, 4e-3, 1, 1), 2: Round(HARD, 2.5e-3, 8, 1.5)}


def losses(
    logits: Tensor, votes: Tensor, inside: Tensor, answers: Tensor, plan: Round
) -> list[Tensor]:
    rare = answers[:, 8].pow(1.3).clamp(1, plan.squeezed)
    rare = torch.where(answers[:, 0] == CUT, rare, 1)
    weight = inside[:, 0] * (0.3 + 0.7 * answers[:, 7]) * rare**0.4
    weight *= torch.where(answers[:, 0] == BINDER, plan.binder, 1)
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
    count, taught = 0.35 * cut.numel(), taught * rare[:, ::2, ::2]
    return [
        (classes * weight).mean(),
        1.5 * (miss * taught).sum() / count,
        0.25 * (size * taught).sum() / count,
        0.25 * (slope * taught).sum() / count,
        0.5 * (trust * inside[:, 0, ::2, ::2]).mean(),
    ]


def train(network: Network, drawn: Iterator[Scene], steps: int, plan: Round) -> Iterator[int]:
    """Take in one more scene a step while they last. Yields when there is progress to save."""
    dice, scenes = Dice(np.random.default_rng(0)), list(islice(drawn, 100))
    stepper = Stepper(network, plan.rate, steps)
    # Half precision is twice as quick on processors that have it, and far slower on others.
    half = torch.ops.mkldnn._is_mkldnn_bf16_supported()
    for step in range(1, steps + 1):
        scenes += islice(drawn, 1)
        network.train()
        batch = [example(scenes[i], dice) for i in dice.rng.integers(len(scenes), size=BATCH)]
        slabs, inside, answers = (torch.from_numpy(np.stack(p)) for p in zip(*batch, strict=True))
        with torch.autocast("cpu", torch.bfloat16, enabled=half):
            logits, votes = network(slabs, inside)
        if stepper.step(losses(logits, votes, inside, answers, plan)):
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


def restore(network: Network, path: Path) -> None:
    """Take back the weights that `export` wrote."""
    graph = onnx.load(path).graph
    stored = {i.name: torch.tensor(onnx.numpy_helper.to_array(i)) for i in graph.initializer}
    state = {name.removeprefix("network."): value for name, value in stored.items()}
    # The exporter folds a matrix into an unnamed kernel; the norm that follows gives its name.
    kernels = {node.output[0]: node.input[1] for node in graph.node if node.op_type == "Conv"}
    for node in graph.node:
        if node.op_type == "BatchNormalization":
            name = node.input[1].removeprefix("network.").replace("norm.weight", "matrix")
            state[name] = stored[kernels[node.input[0]]].permute(0, 2, 3, 1).flatten(1)
    wanted = network.state_dict()
    network.load_state_dict({n: v if "tracked" in n else state[n] for n, v in wanted.items()})


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--rounds", type=int, nargs="+", choices=ROUNDS, default=list(ROUNDS))
    parser.add_argument("--scenes", type=int, default=4500, help="in each round")
    parser.add_argument("--steps", type=int, default=16000, help="in each round")
    parser.add_argument("--to", type=Path, default=WEIGHTS)
    options = parser.parse_args()
    torch.set_num_threads(1)  # the other core draws the scenes
    for number in options.rounds:
        torch.manual_seed(0)
        network, plan = Network(), ROUNDS[number]
        if number > 1:
            restore(network, options.to)
        seeds = range((number - 1) * options.scenes, number * options.scenes)
        with get_context("spawn").Pool(1) as pool:
            drawn = pool.imap(partial(scene, mix=plan.mix), seeds)
            for _ in train(network, drawn, options.steps, plan):
                export(network, options.to)


if __name__ == "__main__":
    main()
