"""The reader's network: a small U-Net over a slab and its neighbours."""

from __future__ import annotations

import torch
from torch import Tensor, nn
from torch.nn import functional

from yarntrack.model.reader_network import CONTEXT

WIDTHS = (32, 48, 64, 96)  # at a half, a quarter, an eighth and a sixteenth of the resolution
OFFSET_UNIT = (4.0, 10.0)  # pixels
_FINE, _COARSE = 4, 7  # outputs for each pixel (classes), and for each block of two by two


class Convolution(nn.Module):
    """Its weights are kept as a matrix, which is what the Muon optimiser takes."""

    def __init__(self, inputs: int, outputs: int, stride: int = 1, size: int = 3) -> None:
        super().__init__()
        self.stride, self.size = stride, size
        self.matrix = nn.Parameter(torch.randn(outputs, size * size * inputs) / size / inputs**0.5)
        self.norm = nn.BatchNorm2d(outputs, momentum=0.03)

    def forward(self, x: Tensor) -> Tensor:
        weight = self.matrix.view(self.matrix.shape[0], self.size, self.size, -1).permute(
            0, 3, 1, 2
        )
        return self.norm(functional.conv2d(x, weight, None, self.stride, self.size // 2))


class Residual(nn.Module):
    def __init__(self, width: int) -> None:
        super().__init__()
        self.convolution = Convolution(width, width)

    def forward(self, x: Tensor) -> Tensor:
        return functional.relu(x + self.convolution(x))


def levelled(slabs: Tensor, inside: Tensor) -> Tensor:
    """The slabs in the contrast of their surroundings, so that air nearby hides no faint tow."""
    middle = slabs[:, len(CONTEXT) // 2].unsqueeze(1).clamp(-4, 4) * inside
    sums = functional.avg_pool2d(torch.cat([inside, middle, middle * middle], 1), 8)
    sums = functional.avg_pool2d(sums, 3, 1, 1)
    share = sums[:, :1] + 1e-4
    mean = sums[:, 1:2] / share
    gain = 1 / ((sums[:, 2:] / share - mean * mean).relu() + 0.03).sqrt()
    local = functional.interpolate(torch.cat([mean, gain], 1), scale_factor=8.0, mode="bilinear")
    return torch.cat([((slabs - local[:, :1]) * local[:, 1:]).clamp(-4, 4) * inside, middle], 1)


class Network(nn.Module):
    def __init__(self) -> None:
        super().__init__()
        inputs, depths = (4 * (len(CONTEXT) + 1), *WIDTHS), (1, 2, 2, 3)
        self.down = nn.ModuleList(
            nn.Sequential(
                Convolution(inputs[level], width, *((2, 3) if level else (1, 1))),
                nn.ReLU(),
                *(Residual(width) for _ in range(depths[level])),
            )
            for level, width in enumerate(WIDTHS)
        )
        self.narrow = nn.ModuleList(Convolution(WIDTHS[i + 1], WIDTHS[i], 1, 1) for i in range(3))
        self.up = nn.ModuleList(
            nn.Sequential(*(Residual(width) for _ in range(depth)))
            for width, depth in zip(WIDTHS, (1, 2, 2), strict=False)
        )
        self.head = nn.Conv2d(WIDTHS[0], 4 * _FINE + _COARSE, 1)

    def forward(self, slabs: Tensor, inside: Tensor) -> tuple[Tensor, Tensor]:
        """Each pixel's logits of class; each block's offset, log half-axes, slope and trust."""
        with torch.autocast("cpu", enabled=False):
            x = functional.pixel_unshuffle(levelled(slabs, inside), 2)
        x, skips = x.contiguous(memory_format=torch.channels_last), []
        for block in self.down:
            skips.append(x := block(x))
        for level in (2, 1, 0):
            wider = functional.interpolate(self.narrow[level](x), scale_factor=2.0, mode="nearest")
            x = self.up[level](skips[level] + wider)
        x = self.head(x).float()
        return functional.pixel_shuffle(x[:, : 4 * _FINE], 2), x[:, 4 * _FINE :]


class Shipped(nn.Module):
    """The network with its outputs in the units that `model/reader_network.py` documents."""

    def __init__(self, network: Network) -> None:
        super().__init__()
        self.network = network

    def forward(self, slabs: Tensor, inside: Tensor) -> tuple[Tensor, Tensor]:
        logits, votes = self.network(slabs, inside)
        unit = torch.tensor(OFFSET_UNIT).view(1, 2, 1, 1)
        parts = (votes[:, :2] * unit, votes[:, 2:4].exp() * unit, votes[:, 4:6])
        return logits.softmax(1) * inside, torch.cat([*parts, votes[:, 6:].sigmoid()], 1)
