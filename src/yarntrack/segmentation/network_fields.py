"""What the general reader sees in each cell of a block."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import numpy as np

from yarntrack.imaging.kernels import cores, kernel
from yarntrack.imaging.slabs import GREYS
from yarntrack.model import Model
from yarntrack.model.general_reader import wide_context
from yarntrack.model.reader_network import CUT, OFFSET
from yarntrack.model.votes import regions_of
from yarntrack.segmentation.grid import Block
from yarntrack.yarns import Floats

CLASSES, TO_CENTRE = slice(0, 4), slice(4, 6)  # the planes of a field
TILE = (160, 384, 384)  # cells
_MARGIN = 20  # of the network's pixels, around a tile
FULL = 255  # a certainty, where chances are kept in bytes
_INSIDE = 0.05  # the chance of a cut yarn from which a pixel's vote means something


class NetworkFields:
    """A model's general reader, on cells of `factor` voxels."""

    def __init__(self, model: Model, factor: int) -> None:
        reader = model.general_reader
        assert reader
        self._sampling = model.sampling
        step, binning, _ = model.sampling.binning
        views = tuple(replace(v, zoom=v.zoom * factor / binning) for v in reader.views)
        self._reader, self.step = replace(reader, views=views), max(round(step / factor), 1)
        self.margin = int(np.ceil(_MARGIN / min(views[0].zoom, 1)))

    def _slabs(self, block: Block) -> Iterator[tuple[float, Floats]]:
        """The field of each slab that reaches the core of a block, which is turned to its slices.

        With it comes the cell, perhaps a fraction, in the slab's middle.
        """
        greys, step = block.greys, min(self.step, len(block.greys))
        count = len(greys) // step
        slabs = np.zeros((count, *greys.shape[1:]), np.float32)
        for part in range(step):
            slabs += greys[part : count * step : step]
        slabs -= np.float32(step * self._sampling.air)
        slabs /= np.float32(step * self._sampling.contrast)
        slabs.clip(*GREYS, out=slabs)
        along, rows, cols = block.core

        def field(k: int) -> Floats:
            seen = wide_context(slabs, k)
            assert seen is not None
            outputs = self._reader.outputs(seen, k // 2 if step == 1 else k)
            found = np.zeros((6, rows.stop - rows.start, cols.stop - cols.start), np.float32)
            everywhere = np.ones_like(outputs[0].votes[0], bool)
            for output, own in zip(outputs, [everywhere, *regions_of(outputs)[1:]], strict=True):
                back = np.linalg.inv(output.matrix)
                start = back @ ((rows.start, cols.start) - output.origin)
                offsets = np.ascontiguousarray(output.votes[OFFSET])
                _resample(output.classes, offsets, own, back, start, output.matrix, found)
            return found

        first = min(max((along.start - step // 2) // step, 0), count - 1)
        wanted: Sequence[int] = range(first, min((along.stop + step // 2) // step + 1, count))
        if step == 1:  # sections change too little from one cell to the next to read each
            wanted = sorted({*wanted[::2], wanted[-1]})
        with ThreadPoolExecutor(cores()) as pool:
            for start in range(0, len(wanted), 4 * cores()):  # so that few fields wait in memory
                some = wanted[start : start + 4 * cores()]
                for k, found in zip(some, pool.map(field, some), strict=True):
                    yield block.corner[0] + k * step + (step - 1) / 2, found

    def planes(self, block: Block) -> Iterator[Floats]:
        """The field of each plane of the block's core, from the slabs before and after it."""
        slabs = self._slabs(block)
        before = after = next(slabs)
        for cell in range(block.low[0], block.high[0]):
            while after[0] < cell and (later := next(slabs, None)):
                before, after = after, later
            share = np.clip((cell - before[0]) / max(after[0] - before[0], 1e-6), 0, 1)
            yield before[1] + np.float32(share) * (after[1] - before[1])


@kernel
def _resample(
    classes: Floats,
    offsets: Floats,
    own: np.ndarray,
    back: Floats,
    start: Floats,
    matrix: Floats,
    field: Floats,
) -> None:
    """The chances, and the way to the centre times the chance of a cut yarn, where `own` holds."""
    height, width = classes.shape[1:]
    for row in range(field.shape[1]):
        for col in range(field.shape[2]):
            y = min(max(start[0] + back[0, 0] * row + back[0, 1] * col, 0.0), height - 1.001)
            x = min(max(start[1] + back[1, 0] * row + back[1, 1] * col, 0.0), width - 1.001)
            if not own[int(y) // 2, int(x) // 2]:
                continue
            top, left = int(y), int(x)
            down, right = y - top, x - left
            for kind in range(4):
                plane = classes[kind]
                upper = plane[top, left] + right * (plane[top, left + 1] - plane[top, left])
                lower = plane[top + 1, left] * (1 - right) + plane[top + 1, left + 1] * right
                field[kind, row, col] = upper + down * (lower - upper)
            # A block votes from its middle, for the section that its first pixel is in.
            dy, dx, total = 0.0, 0.0, _INSIDE
            for i in range(top // 2, min(top // 2 + 2, offsets.shape[1])):
                for j in range(left // 2, min(left // 2 + 2, offsets.shape[2])):
                    weight = (1 - abs(y / 2 - i)) * (1 - abs(x / 2 - j))
                    weight *= classes[CUT, 2 * i, 2 * j]
                    dy += weight * (2 * i + 0.5 + offsets[0, i, j] - y)
                    dx += weight * (2 * j + 0.5 + offsets[1, i, j] - x)
                    total += weight
            gain = field[CUT, row, col] / total
            field[4, row, col] = gain * (matrix[0, 0] * dy + matrix[0, 1] * dx)
            field[5, row, col] = gain * (matrix[1, 0] * dy + matrix[1, 1] * dx)
