"""The scan as the tracker sees it: a few slices averaged and binned into one slab, air 0, yarn 1.

Binning makes yarns of any size a few pixels wide, so one set of rules serves every scan.
"""

from __future__ import annotations

from collections import OrderedDict
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np
from numpy.typing import ArrayLike, NDArray

from yarntrack.imaging.binning import add_rows, plain, sum_columns, to_binned, to_voxels
from yarntrack.imaging.kernels import kernel
from yarntrack.yarns import Floats, Stack

Window = tuple[slice, slice]  # rows and columns of a slice, in voxels

_KEPT = 16  # slabs in memory: a reader's context on both sides, and those read ahead
GREYS = (-1.5, 2.5)  # beyond these lie only padding and specks of metal
_PROBED_ROWS = 32


@dataclass(frozen=True)
class Sampling:
    """How slabs are made. `contrast` is yarn minus air, so it is negative for dark yarns.

    A slice is damaged when it is blank, when its mean grey is outside `sound_means`, or when
    neighbouring voxels differ by more than `sound_roughness` on average. Unless `faded`, slabs show
    the scan itself even where a stack has another family of yarns faded.
    """

    binning: tuple[int, int, int]
    air: float
    contrast: float
    sound_means: tuple[float, float]
    sound_roughness: float
    faded: bool = True

    def is_sound(self, image: NDArray[Any]) -> bool:
        mean, roughness = probe(image)
        if roughness == 0 and image.min() == image.max():
            return False
        low, high = self.sound_means
        return low <= mean <= high and roughness <= self.sound_roughness


def unfaded(stack: Stack) -> Stack:
    return getattr(stack, "unfaded", stack)


class Source(Protocol):
    """Slabs by index. None stands for a slab whose slices are all damaged."""

    @property
    def shape(self) -> tuple[int, ...]: ...

    def __getitem__(self, k: int, /) -> Floats | None: ...


class Slabs:
    """The slabs of a stack, or of a window in it, made on demand."""

    def __init__(self, stack: Stack, sampling: Sampling, window: Window | None = None) -> None:
        self.stack, self.sampling = stack if sampling.faded else unfaded(stack), sampling
        self.step, self.factors = sampling.binning[0], np.array(sampling.binning[1:])
        parts = zip(window or (slice(None),) * 2, stack.shape[1:], strict=True)
        start, stop, _ = np.transpose([part.indices(size) for part, size in parts])
        self.origin = start
        self.window = (slice(start[0], stop[0]), slice(start[1], stop[1]))
        rows, cols = (stop - start) // self.factors
        self.shape = (max(stack.shape[0] // self.step, 1), int(rows), int(cols))
        self.damaged: set[int] = set()
        self._made: OrderedDict[int, Future[Floats | None]] = OrderedDict()

    def __getitem__(self, k: int) -> Floats | None:
        if k not in self._made:
            made: Future[Floats | None] = Future()
            made.set_result(self._make(k))
            self._keep(k, made)
        self._made.move_to_end(k)
        return self._made[k].result()

    def read_ahead(self, k: int, reader: ThreadPoolExecutor) -> None:
        if 0 <= k < self.shape[0] and k not in self._made:
            self._keep(k, reader.submit(self._make, k))

    def slices(self, k: int) -> range:
        """The slices that slab `k` stands for. The last has the few that would not fill another."""
        return range(
            k * self.step, (k + 1) * self.step if k + 1 < self.shape[0] else self.stack.shape[0]
        )

    def holding(self, z: ArrayLike) -> Any:
        """The slab that stands for slice `z`, or the slabs for an array of slices."""
        k = np.minimum(np.asarray(z) // self.step, self.shape[0] - 1)
        return k if k.ndim else int(k)

    def middle(self, k: ArrayLike) -> Floats:
        """The slice, perhaps a fraction, in the middle of those that slab `k` averages."""
        return np.asarray(k) * self.step + (self.step - 1) / 2

    def to_pixels(self, centres: Floats) -> Floats:
        return to_binned(centres - self.origin, self.factors)

    def to_voxels(self, centres: Floats) -> Floats:
        return to_voxels(centres, self.factors) + self.origin

    def _keep(self, k: int, made: Future[Floats | None]) -> None:
        self._made[k] = made
        if len(self._made) > _KEPT:
            self._made.popitem(last=False)

    def _make(self, k: int) -> Floats | None:
        rows, cols = self.sampling.binning[1:]
        total = np.zeros((self.shape[1], self.shape[2] * cols), np.float32)
        count = 0
        for z in self.slices(k)[: self.step]:
            image = self.stack[z]
            if self.sampling.is_sound(image):
                add_rows(total, plain(image[self.window]), rows)
                count += 1
            else:
                self.damaged.add(z)
        if not count:
            return None
        air, contrast = self.sampling.air, self.sampling.contrast
        slab = sum_columns(total, cols, 1 / (count * rows * cols * contrast), -air / contrast)
        return slab.clip(*GREYS, out=slab)


def context(slabs: Source, k: int, reach: int) -> tuple[Floats, ...] | None:
    """Slab `k` between those `reach` before and after. It stands in itself for a missing one."""
    middle = slabs[k]
    if middle is None:
        return None
    if not reach:
        return (middle,)
    before, after = (slabs[j] if 0 <= j < slabs.shape[0] else None for j in (k - reach, k + reach))
    return (middle if before is None else before, middle, middle if after is None else after)


def probe(image: NDArray[Any]) -> tuple[float, float]:
    """The mean grey of a slice and its mean step between neighbouring voxels, from a few rows."""
    stride = max(len(image) // _PROBED_ROWS, 1)
    return _mean_and_roughness(plain(image[stride // 2 :: stride]))


@kernel
def _mean_and_roughness(rows: NDArray[Any]) -> tuple[float, float]:
    total, steps = 0.0, 0.0
    for index in range(len(rows)):
        row = rows[index]
        for col in range(1, len(row)):
            total += np.float64(row[col])
            steps += abs(np.float64(row[col]) - np.float64(row[col - 1]))
    count = max(len(rows) * (rows.shape[1] - 1), 1)
    return total / count, steps / count
