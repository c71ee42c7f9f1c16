"""Reading a patch: is a yarn here, where is its centre, how surely, and which way does it run?"""

from __future__ import annotations

from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from yarntrack.imaging.kernels import cores
from yarntrack.imaging.patches import patches
from yarntrack.model.blobs import RADIUS_PER_SIGMA
from yarntrack.model.json_arrays import Array
from yarntrack.model.model_tuning import SCORER
from yarntrack.model.patch_readings import PatchReader
from yarntrack.model.slab_reader import Reading
from yarntrack.yarns import Floats

OFFSET, SPREAD, SLOPE, ODDS = slice(0, 2), slice(2, 4), slice(4, 6), 6  # the network's outputs
LOG_SPREAD = -1.5  # where its logarithm of the offset's deviation starts
SLOPE_UNIT = 0.3  # radii a slab
_BATCH = 512  # patches that stay in the processor's cache between gathering and multiplying


@dataclass(frozen=True, eq=False)
class Scorer(PatchReader):
    """A small network trained on the scan itself. Each layer's last row is its bias.

    It sees `size` pixels of a slab and of those `reach` before and after: past a crossing yarn.
    Its offsets are in units of `radii`, the section's extent along rows and columns in pixels.
    """

    size: tuple[int, int]
    radii: Array
    reach: int
    layers: tuple[Array, ...]

    def read(self, slabs: Sequence[Floats], places: Floats, metric: Floats) -> Reading:
        pixels = np.rint(places).astype(np.int64)
        output = np.empty((len(pixels), ODDS + 1))

        def fill(starts: range) -> None:
            for rows in (slice(start, start + _BATCH) for start in starts):
                seen = patches(slabs, pixels[rows], self.size)
                output[rows] = activations(self.layers, seen.reshape(len(seen), -1))[-1]

        starts = range(0, len(pixels), _BATCH)
        if len(starts) > 2 and cores() > 1:
            with ThreadPoolExecutor(1) as pool:
                other = pool.submit(fill, starts[1::2])
                fill(starts[::2])
                other.result()
        else:
            fill(starts)
        # A patch unlike any in training must not throw a centre far away.
        output = np.nan_to_num(output)
        offsets = output[:, OFFSET].clip(-SCORER.farthest, SCORER.farthest) * self.radii
        slopes = output[:, SLOPE].clip(-SCORER.steepest, SCORER.steepest) * SLOPE_UNIT * self.radii
        spread = np.exp(np.clip(output[:, SPREAD] + LOG_SPREAD, -3, 1)) * self.radii
        odds = output[:, ODDS].clip(-SCORER.surest, SCORER.surest)
        return Reading(pixels + offsets, spread**2, slopes, odds)


def activations(layers: Sequence[Floats], inputs: Floats) -> list[Floats]:
    """The inputs and every layer's output."""
    values = [inputs]
    for layer in layers:
        value = values[-1] @ layer[:-1]
        value += layer[-1]
        values.append(value if layer is layers[-1] else np.maximum(value, 0, out=value))
    return values


@dataclass(frozen=True, eq=False)
class BlobReader(PatchReader):
    """A fixed blob filter, good enough to follow yarns for a while and so to teach the scorer.

    `typical` is the blob strength of a plain yarn. `aspect` is its width over its height in voxels:
    a flat yarn that tilts a little leaves an upright filter, so tilted ones are tried too.
    """

    radii: Array
    typical: float
    aspect: float
    reach: int = 0
    fine_odds = False

    @cached_property
    def _frames(self) -> Floats:
        """For each tilt, the matrix from the filter's own unit axes to pixels."""
        most = min(int(SCORER.tilt * max(self.aspect, 1 / self.aspect)), 3)
        shear = np.array([[0, self.aspect > 1], [self.aspect < 1, 0]])
        frames = np.eye(2) + np.arange(-most, most + 1)[:, None, None] * shear
        return np.asarray(self.radii[:, None] / RADIUS_PER_SIGMA * frames)

    @cached_property
    def _filters(self) -> Floats:
        half = np.ceil(3.5 * np.linalg.norm(self._frames[0], axis=1)).astype(int)
        pixels = np.indices(2 * half + 1) - half[:, None, None]
        y, x = np.einsum("tij,jrc->itrc", np.linalg.inv(self._frames), pixels)
        rim = y * y + x * x
        gaussian = np.exp(-rim / 2) / np.exp(-rim / 2).sum(axis=(1, 2), keepdims=True)
        curvatures = [1 - y * y, 1 - x * x, y * x]
        pulls = [y * (4 - rim), x * (4 - rim)]
        stiffness = [4 - rim - y * y * (6 - rim), 4 - rim - x * x * (6 - rim)]
        filters = np.array([*curvatures, *pulls, *stiffness]) * gaussian
        filters -= filters.sum(axis=(2, 3), keepdims=True) * gaussian
        core = gaussian**3 / (gaussian**3).sum(axis=(1, 2), keepdims=True)
        return np.concatenate([filters / self.typical, core[None]]).astype(np.float32)

    def read(self, slabs: Sequence[Floats], places: Floats, metric: Floats) -> Reading:
        pixels = np.rint(places).astype(np.int64)
        kinds, tilts, rows, cols = self._filters.shape
        seen = patches(slabs, pixels, (rows, cols)).reshape(-1, rows * cols)
        output = (seen @ self._filters.reshape(-1, rows * cols).T).reshape(-1, kinds, tilts)
        yy, xx, yx = output[:, 0], output[:, 1], output[:, 2]
        strengths = np.sign(yy + xx) * np.sqrt(np.maximum(yy * xx - yx * yx, 0))
        tilt = (strengths * SCORER.tilt_cost ** abs(np.arange(tilts) - tilts // 2)).argmax(axis=1)
        each = np.arange(len(pixels))
        strength, best = strengths[each, tilt], output[each, :, tilt].astype(np.float64)
        pulls, stiffness, grey = best[:, 3:5], best[:, 5:7], best[:, 7]
        moves = pulls / np.maximum(stiffness, SCORER.least_stiffness)
        moves = moves.clip(-SCORER.longest_move, SCORER.longest_move)
        offsets = (self._frames[tilt] * moves[:, None]).sum(axis=2)
        variances = (SCORER.blob_spread * self.radii) ** 2 / np.clip(stiffness / 3, 0.1, 1)
        # A crossing yarn hides the blob but leaves the place bright: that is doubt, not absence.
        by_blob = np.maximum(SCORER.blob_odds[0] * (strength - SCORER.blob_odds[1]), -1.0)
        odds = np.minimum(by_blob, SCORER.grey_odds[0] * (grey - SCORER.grey_odds[1]))
        return Reading(pixels + offsets, variances, None, odds)
