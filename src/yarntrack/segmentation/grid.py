"""The binned copy of a scan on which voxels are labelled, a tile at a time."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import pairwise, product

import numpy as np

from yarntrack.imaging.binning import binned, to_binned, to_voxels
from yarntrack.imaging.slabs import Sampling
from yarntrack.yarns import Floats, Ints, Stack


@dataclass(frozen=True)
class Block:
    """The cells from `low` up to `high` are wanted. `greys` starts at `corner`, further out."""

    low: Ints
    high: Ints
    corner: Ints
    greys: Floats

    @property
    def core(self) -> tuple[slice, ...]:
        return tuple(map(slice, self.low - self.corner, self.high - self.corner))

    def turned(self, order: Sequence[int]) -> Block:
        axes = list(order)
        return Block(self.low[axes], self.high[axes], self.corner[axes], self.greys.transpose(axes))


class Grid:
    """Cells of `factor` voxels a side, in the `stack` along z whose first voxel is at `origin`.

    `sampling` tells the damaged slices, for each of which a sound one nearby stands in.
    """

    def __init__(
        self, stack: Stack, origin: Sequence[int], factor: int, sampling: Sampling | None = None
    ) -> None:
        self.stack, self.origin, self._sampling = stack, np.array(origin), sampling
        self.factor = min(factor, *stack.shape)
        self.shape = np.array(stack.shape) // self.factor

    def to_cells(self, voxels: Floats) -> Floats:
        """From the scan's (z, y, x)."""
        return to_binned(voxels - self.origin, self.factor)

    def to_voxels(self, cells: Floats) -> Floats:
        return to_voxels(cells, self.factor) + self.origin

    def edges(self, sides: Sequence[int]) -> list[Ints]:
        """Where each axis is cut into even tiles of at most these sides."""
        counts = -(-self.shape // sides)
        return [np.arange(n + 1) * size // n for size, n in zip(self.shape, counts, strict=True)]

    def tiles(self, sides: Sequence[int]) -> Iterator[tuple[Ints, Ints]]:
        for spans in product(*map(pairwise, self.edges(sides))):
            low, high = np.transpose(spans)
            yield low, high

    def block(self, low: Ints, high: Ints, margin: int) -> Block:
        start, stop = np.maximum(low - margin, 0), np.minimum(high + margin, self.shape)
        side, greys = self.factor, np.empty(stop - start, np.float32)
        window = tuple(map(slice, start[1:] * side, stop[1:] * side))
        sound = np.ones(len(greys), bool)
        for index, cell in enumerate(range(start[0], stop[0])):
            every = [self.stack[z] for z in range(cell * side, (cell + 1) * side)]
            images = [i for i in every if self._sampling is None or self._sampling.is_sound(i)]
            sound[index], images = bool(images), images or every
            greys[index] = sum(binned(i[window], (side, side)) for i in images) / len(images)
        for index in np.flatnonzero(~sound).tolist() if sound.any() else ():
            kept = np.flatnonzero(sound)
            greys[index] = greys[kept[np.abs(kept - index).argmin()]]
        return Block(low, high, start, greys)
