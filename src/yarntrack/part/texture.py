"""How the grey changes within each small cell of a scan: the one thing that is read from it."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import ndimage

from yarntrack.imaging.binning import add_rows, plain, sum_columns
from yarntrack.imaging.kernels import kernel
from yarntrack.part.tuning import READING
from yarntrack.yarns import Floats, Mask, Stack

CELL = 4  # binned voxels along a cell's side
_SQUARE = np.array([[0, 1, 2], [1, 3, 4], [2, 4, 5]])  # of a symmetric tensor's six numbers


@dataclass(frozen=True, eq=False)
class Texture:
    """Slabs one cell thick, evenly spaced along z, and cut into cells.

    `tensors` is (slabs, rows, columns, 6): the mean products zz, zy, zx, yy, yx and xx of the
    grey's slopes. The first cell has its middle at `origin`, and the others follow at `pitch`.
    """

    tensors: Floats
    greys: Floats
    origin: Floats
    pitch: Floats

    @property
    def side(self) -> float:
        """Of a cell, in voxels."""
        return float(self.pitch[1])

    @cached_property
    def _eigen(self) -> Floats:
        return _decompose(self.tensors.reshape(-1, 6)).reshape(self.tensors.shape)

    @property
    def strengths(self) -> Floats:
        """The mean square slope along each cell's three own axes, in rising order."""
        return self._eigen[..., :3]

    @property
    def fibres(self) -> Floats:
        """The direction in which each cell's grey changes least."""
        return self._eigen[..., 3:]

    @cached_property
    def energy(self) -> Floats:
        return self.tensors[..., 0] + self.tensors[..., 3] + self.tensors[..., 5]

    @cached_property
    def fibrous(self) -> Floats:
        """The energy that only a strand has: noise changes every way, and a face in one alone."""
        least, middle, most = np.moveaxis(self.strengths, -1, 0)
        return np.maximum(middle - 1.5 * least - 0.04 * most, 0)

    @cached_property
    def level(self) -> Floats:
        """The energy that is typical around each cell, which a lone face does not raise."""
        return np.asarray(ndimage.median_filter(self.energy, (1, 3, 3), mode="mirror"))

    @cached_property
    def floor(self) -> float:
        """The level of the quietest cells that are not blank: that of noise, if any hold air."""
        shown = self.level[self.level > 0]
        return float(np.quantile(shown, 0.05)) if len(shown) else 0.0

    @cached_property
    def weights(self) -> Floats:
        """What makes each cell's energy 1, or less if it is quieter than its neighbours."""
        loudest = np.maximum(self.energy, self.level)
        return np.divide(1, loudest, np.zeros_like(loudest), where=loudest > 1e-30)

    @cached_property
    def clarity(self) -> float:
        """How clearly strands show at this scale, in the region where they show best."""
        shares = self.fibrous * self.weights
        if self.tensors[..., 0].any():
            return float(np.quantile(self.blurred(shares, 2), 0.98))
        # In a single image noise looks like strands too, so only what is loud counts.
        weights = np.minimum(self.energy, np.quantile(self.energy, 0.95), dtype=float)
        return float(np.sum(weights * shares**2) / (weights.sum() or 1))

    def places(self, cells: Mask) -> Floats:
        """The middles of these cells, as (n, 3) voxels."""
        return np.asarray(self.origin + np.argwhere(cells) * self.pitch)

    def blurred(self, values: Floats, reach: float) -> Floats:
        """Values of the cells, averaged with a deviation of `reach` cells."""
        deviations = reach * self.side / self.pitch
        return np.asarray(ndimage.gaussian_filter(values, deviations, truncate=2.5, axes=(0, 1, 2)))


def products(directions: Floats) -> Floats:
    """The six numbers of each direction's outer product with itself."""
    return directions[..., [0, 0, 0, 1, 1, 2]] * directions[..., [0, 1, 2, 1, 2, 2]]


def eigenvalues(tensors: Floats) -> Floats:
    """Of (..., 6) tensors without a negative one, in rising order."""
    return _decompose(tensors.reshape(-1, 6))[:, :3].reshape(*tensors.shape[:-1], 3)


def square(tensors: Floats) -> Floats:
    """From (..., 6) to (..., 3, 3)."""
    return tensors[..., _SQUARE]


def first_look(stack: Stack) -> Texture:
    """A few slabs, binned so that their strands show best: a cell is then about a yarn's height."""
    slabs = READING.first_slabs[math.prod(stack.shape[1:]) < READING.large_slice]
    binning, best = 2, read_texture(stack, 2, slabs)
    small = stack.shape[0] > best.side and best.greys.size < READING.few_cells
    blurred = small and best.clarity < READING.blurred
    if blurred and read_texture(stack, 1, 3).clarity > READING.clear:
        return read_texture(stack, 1, slabs)
    while best.clarity < READING.clear and min(best.greys.shape[1:]) >= 2 * READING.fewest_across:
        coarser = read_texture(stack, 2 * binning, slabs)
        if coarser.clarity <= READING.coarser * best.clarity:
            break
        binning, best = 2 * binning, coarser
    return best


def second_look(stack: Stack, first: Texture) -> Texture:
    """The whole stack at the same scale, or as many slabs of it as are affordable."""
    slabs = max(READING.most_cells // first.greys[0].size, 4 * READING.first_slabs[0])
    return read_texture(stack, int(first.side) // CELL, slabs)


def read_texture(stack: Stack, binning: int, slabs: int) -> Texture:
    """At most so many `slabs`, from one end of the stack to the other; one lies in its middle."""
    depth, side = stack.shape[0], CELL * binning
    room = max(depth - side, 0)
    count = min(slabs, room // side + 1 + (room % side > 0))
    first, step = (0, room / (count - 1)) if count > 1 else (room // 2, depth)
    tensors, greys = [], []
    for start in np.rint(first + step * np.arange(count)).astype(int):
        slab = np.array([_binned(stack, start + k * binning, binning) for k in range(-1, CELL + 1)])
        sums = _cell_sums(np.pad(slab, [(0, 0), (1, 1), (1, 1)], "edge"))
        tensors.append(sums[..., :6])
        greys.append(sums[..., 6])
    origin = np.array([first + (min(side, depth) - 1) / 2, (side - 1) / 2, (side - 1) / 2])
    return Texture(np.array(tensors), np.array(greys), origin, np.array([step, side, side], float))


def _binned(stack: Stack, first: int, binning: int) -> Floats:
    """One binned slice. Of a deep bin, a few slices stand for all."""
    depth, height, width = stack.shape
    chosen = np.arange(first, first + binning)[binning // 8 :: max(binning // 4, 1)]
    total = np.zeros((height // binning, width), np.float32)
    for z in chosen.clip(0, depth - 1):
        add_rows(total, plain(stack[int(z)]), binning)
    image = sum_columns(total, binning, 1 / (len(chosen) * binning**2), 0.0)
    return image if np.isfinite(image.sum()) else np.nan_to_num(image, posinf=0, neginf=0)


@kernel
def _cell_sums(slab: Floats) -> Floats:
    """For each cell of a slab with a rim of one voxel: Sobel's tensor, and the mean grey."""
    rows, cols = (slab.shape[1] - 2) // CELL, (slab.shape[2] - 2) // CELL
    result = np.zeros((rows, cols, 7), np.float32)
    width, two = cols * CELL, np.float32(2)
    level, deep, down = np.empty((3, width + 2), np.float32)
    sums = np.empty((7, width), np.float32)
    for row in range(rows):
        sums[:] = 0
        for z in range(CELL):
            for y in range(row * CELL, (row + 1) * CELL):
                for x in range(width + 2):
                    before = slab[z, y, x] + two * slab[z, y + 1, x] + slab[z, y + 2, x]
                    here = slab[z + 1, y, x] + two * slab[z + 1, y + 1, x] + slab[z + 1, y + 2, x]
                    after = slab[z + 2, y, x] + two * slab[z + 2, y + 1, x] + slab[z + 2, y + 2, x]
                    level[x], deep[x] = before + two * here + after, after - before
                for x in range(width + 2):
                    above = slab[z, y, x] + two * slab[z + 1, y, x] + slab[z + 2, y, x]
                    below = slab[z, y + 2, x] + two * slab[z + 1, y + 2, x] + slab[z + 2, y + 2, x]
                    down[x] = below - above
                for x in range(width):
                    dz = deep[x] + two * deep[x + 1] + deep[x + 2]
                    dy = down[x] + two * down[x + 1] + down[x + 2]
                    dx = level[x + 2] - level[x]
                    sums[0, x] += dz * dz
                    sums[1, x] += dz * dy
                    sums[2, x] += dz * dx
                    sums[3, x] += dy * dy
                    sums[4, x] += dy * dx
                    sums[5, x] += dx * dx
                    sums[6, x] += slab[z + 1, y + 1, x + 1]
        for k in range(7):
            gain = 1 / CELL**3 / (32**2 if k < 6 else 1)
            for x in range(width):
                result[row, x // CELL, k] += gain * sums[k, x]
    return result


@kernel
def _decompose(tensors: Floats) -> Floats:
    """Eigenvalues and the least one's vector, in closed form: LAPACK takes twenty times as long."""
    result = np.zeros((len(tensors), 6), np.float32)
    for i in range(len(tensors)):
        t = tensors[i]
        mean = (float(t[0]) + t[3] + t[5]) / 3
        if not mean > 0:
            continue
        a, b, c = t[0] / mean - 1, t[1] / mean, t[2] / mean
        d, e, f = t[3] / mean - 1, t[4] / mean, t[5] / mean - 1
        spread = math.sqrt((a * a + d * d + f * f + 2 * (b * b + c * c + e * e)) / 6) + 1e-12
        volume = a * (d * f - e * e) - b * (b * f - e * c) + c * (b * e - d * c)
        angle = math.acos(min(max(volume / (2 * spread**3), -1.0), 1.0)) / 3
        most, least = 2 * spread * math.cos(angle), 2 * spread * math.cos(angle + 2 * math.pi / 3)
        result[i, 0] = max(1 + least, 0.0) * mean
        result[i, 1] = max(1 - least - most, 0.0) * mean
        result[i, 2] = (1 + most) * mean
        # Every row of the adjugate lies along the vector; the longest is the most exact.
        a, d, f = a - least, d - least, f - least
        zz, yy, xx = d * f - e * e, a * f - c * c, a * d - b * b
        zy, zx, yx = c * e - b * f, b * e - c * d, b * c - a * e
        z, y, x = (zz, zy, zx) if zz >= max(yy, xx) else (zy, yy, yx) if yy >= xx else (zx, yx, xx)
        length = math.sqrt(z * z + y * y + x * x) + 1e-30
        result[i, 3], result[i, 4], result[i, 5] = z / length, y / length, x / length
    return result
