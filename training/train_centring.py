"""Make the centring network's weights from simulated scenes alone.

python training/train_centring.py [--scenes N] [--steps N] [--to FILE]
"""

from __future__ import annotations

import argparse
import warnings
from pathlib import Path

import numpy as np
import torch
from network import Convolution, Residual
from ribbons import SHAPE, ribbons, stretch
from scenes import Dice
from stepping import Stepper
from torch import Tensor, nn
from torch.nn import functional

from yarntrack.model.centring_network import COLUMNS, OFFSETS, ROWS, WEIGHTS

WIDTHS = (24, 40, 56, 64)
SCENES_A_STEP, RIBBONS_A_SCENE = 6, 4


class Centring(nn.Module):
    """A U-Net over rows and slabs, which takes the rows two at a time."""

    def __init__(self) -> None:
        super().__init__()
        inputs, depths = (2 * (len(COLUMNS) + 2), *WIDTHS), (1, 2, 2, 2)
        self.down = nn.ModuleList(
            nn.Sequential(
                Convolution(inputs[level], width, *((2, 3) if level else (1, 1))),
                nn.ReLU(),
                *(Residual(width) for _ in range(depths[level])),
            )
            for level, width in enumerate(WIDTHS)
        )
        self.narrow = nn.ModuleList(Convolution(WIDTHS[i + 1], WIDTHS[i], 1, 1) for i in range(3))
        self.up = nn.ModuleList(Residual(width) for width in WIDTHS[:3])
        self.head = nn.Conv2d(WIDTHS[0], 4, 1)

    def forward(self, x: Tensor) -> tuple[Tensor, Tensor]:
        x = torch.cat([x[:, :, 0::2], x[:, :, 1::2]], 1).clamp(-4, 4)
        x, skips = x.contiguous(memory_format=torch.channels_last), []
        for block in self.down:
            skips.append(x := block(x))
        for level in (2, 1, 0):
            wider = functional.interpolate(self.narrow[level](x), scale_factor=2.0, mode="nearest")
            x = self.up[level](skips[level] + wider)
        x = self.head(x)
        inside, centroid = (x[:, i : i + 2].transpose(1, 2).flatten(1, 2) for i in (0, 2))
        return (inside, centroid) if self.training else (inside.sigmoid(), centroid.softmax(1))


def losses(inside: Tensor, centroid: Tensor, own: Tensor, offsets: Tensor) -> list[Tensor]:
    rows = torch.tensor(OFFSETS, dtype=torch.float32)[:, None]
    # Slabs on which the track is out of its yarn, or nearly, are the ones that matter.
    astray = 1 - own[:, ROWS // 2 - 2 : ROWS // 2 + 2].mean(1, keepdim=True)
    weight = 1 + 2 * functional.max_pool1d(astray, 7, 1, 3)
    wrong = functional.binary_cross_entropy_with_logits(inside, own, reduction="none")
    share = (1 - (rows - offsets[:, None]).abs()).relu()
    missed = -(share * centroid.log_softmax(1))
    return [8 * (wrong * weight * torch.exp(-(rows**2) / 72)).mean(), 16 * (missed * weight).mean()]


def export(network: Centring, path: Path) -> None:
    warnings.filterwarnings("ignore", module="torch.onnx|network|__main__")
    torch.onnx.export(
        network.eval(),
        (torch.zeros(2, len(COLUMNS) + 2, ROWS, SHAPE[0]),),
        path,
        input_names=["ribbons"],
        output_names=["inside", "centroid"],
        dynamic_axes={"ribbons": {0: "tracks", 3: "slabs"}},
        opset_version=17,
        dynamo=False,
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--scenes", type=int, default=2000)
    parser.add_argument("--steps", type=int, default=9000)
    parser.add_argument("--to", type=Path, default=WEIGHTS)
    options = parser.parse_args()
    torch.set_num_threads(1)
    torch.manual_seed(0)
    network, dice = Centring(), Dice(np.random.default_rng(0))
    stepper, scenes = Stepper(network, 5e-3, options.steps), [stretch(seed) for seed in range(50)]
    for step in range(options.steps):
        if len(scenes) < options.scenes and step % 2:
            scenes.append(stretch(len(scenes)))
        interest = np.array([scene.interest.sum() for scene in scenes]) ** 0.7
        chosen = dice.rng.choice(len(scenes), SCENES_A_STEP, p=interest / interest.sum())
        batch = [ribbons(scenes[index], RIBBONS_A_SCENE, dice) for index in chosen]
        seen, *answers = (torch.from_numpy(np.concatenate(p)) for p in zip(*batch, strict=True))
        if stepper.step(losses(*network.train()(seen), *answers)):
            export(network, options.to)


if __name__ == "__main__":
    main()
