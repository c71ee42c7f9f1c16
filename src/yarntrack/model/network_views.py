"""The ways in which a slab is turned and scaled for the shipped network, and what it sees then."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import product

import numpy as np
from scipy import ndimage

from yarntrack.imaging.kernels import kernel
from yarntrack.model.reader_network import CUT, MULTIPLE, OFFSET, RADII, SLOPE, TRUST, run_network
from yarntrack.yarns import Floats

GAIN = 3.0  # a slab's greys, less a half, times this are the network's
_TILE, _OVERLAP = 768, 64  # pixels; a larger image is read in parts, to bound the memory


@dataclass(frozen=True)
class View:
    """The network sees `zoom` pixels for one of a slab, and layers at `angle` radians flat."""

    zoom: float = 1.0
    angle: float = 0.0

    @property
    def matrix(self) -> Floats:
        """From a vector in the network's pixels to one in the slab's."""
        cos, sin = np.cos(self.angle), np.sin(self.angle)
        return np.array([[cos, sin], [-sin, cos]]).round(12) / self.zoom


@dataclass(frozen=True)
class NetworkOutput:
    """The network's outputs for one slab. Its pixel p lies at `matrix @ p + origin` in the slab."""

    classes: Floats
    votes: Floats
    matrix: Floats
    origin: Floats
    shape: tuple[int, ...]  # the slab's

    @property
    def cut(self) -> Floats:
        """Each block's chance of being in a yarn that is cut across."""
        cut = self.classes[CUT]
        return (cut[::2, ::2] + cut[1::2, ::2] + cut[::2, 1::2] + cut[1::2, 1::2]) / 4

    @property
    def trust(self) -> Floats:
        """Each block's chance of being in such a yarn and pointing at its centre."""
        return np.minimum(self.votes[TRUST], self.cut)

    def to_slab(self, pixels: Floats) -> Floats:
        return pixels @ self.matrix.T + self.origin

    def from_slab(self, places: Floats) -> Floats:
        return (places - self.origin) @ np.linalg.inv(self.matrix).T

    def ballots(self, rows: np.ndarray, cols: np.ndarray) -> tuple[Floats, Floats, Floats]:
        """These blocks' centres, half-axes in the network's pixels, and slopes."""
        votes = self.votes[:, rows, cols]
        pixels = 2.0 * np.column_stack([rows, cols]) + 0.5 + votes[OFFSET].T
        return self.to_slab(pixels), votes[RADII].T, votes[SLOPE].T @ self.matrix.T


def look(slabs: Sequence[Floats], view: View, variant: int = 0) -> NetworkOutput:
    """Read a slab amid its context. Each of eight variants mirrors them in another way.

    Mirrors should change nothing, so what they do change is error, which they make independent.
    """
    backwards = (variant ^ variant >> 1 ^ variant >> 2) & 1
    matrix = view.matrix * [-1 if variant & 2 else 1, -1 if variant & 1 else 1]
    shape = np.array(slabs[0].shape)
    sides = np.maximum(np.rint(np.abs(np.linalg.inv(matrix)) @ shape), 1).astype(int)
    origin = (shape - 1) / 2 - matrix @ (sides - 1) / 2
    seen = np.zeros((len(slabs), *-(-sides // MULTIPLE) * MULTIPLE), np.float32)
    inside = np.zeros(seen.shape[1:], np.float32)
    for image, target in zip(slabs[:: -1 if backwards else 1], seen, strict=True):
        if view.zoom < 0.9:
            image = ndimage.gaussian_filter(image, 0.35 / view.zoom, mode="nearest", truncate=2)
        _resample(np.ascontiguousarray(image, np.float32), matrix, origin, target, inside)
    classes, votes = _in_tiles(seen, inside)
    if backwards:
        votes[SLOPE] *= -1
    return NetworkOutput(classes, votes, matrix, origin, slabs[0].shape)


def _in_tiles(seen: Floats, inside: Floats) -> tuple[Floats, Floats]:
    if inside.size <= _TILE**2:
        return run_network(seen, inside)
    classes = np.zeros((4, *inside.shape), np.float32)
    votes = np.zeros((TRUST + 1, inside.shape[0] // 2, inside.shape[1] // 2), np.float32)
    for corner in product(*(range(0, side, _TILE) for side in inside.shape)):
        start = np.maximum(np.subtract(corner, _OVERLAP), 0)
        rows, cols = map(slice, start, np.add(corner, _TILE + _OVERLAP))
        parts = run_network(seen[:, rows, cols].copy(), inside[rows, cols].copy())
        for whole, part, unit in zip((classes, votes), parts, (1, 2), strict=True):
            (top, left), (y, x), side = np.array(corner) // unit, start // unit, _TILE // unit
            kept = part[:, top - y :, left - x :][:, :side, :side]
            whole[:, top : top + side, left : left + side] = kept
    return classes, votes


@kernel
def _resample(
    image: Floats, matrix: Floats, origin: Floats, target: Floats, inside: Floats
) -> None:
    height, width = image.shape
    for row in range(target.shape[0]):
        for col in range(target.shape[1]):
            y = matrix[0, 0] * row + matrix[0, 1] * col + origin[0]
            x = matrix[1, 0] * row + matrix[1, 1] * col + origin[1]
            if -0.51 < y < height - 0.49 and -0.51 < x < width - 0.49:
                y, x = min(max(y, 0.0), height - 1.0), min(max(x, 0.0), width - 1.0)
                top, left = int(y), int(x)
                bottom, right = min(top + 1, height - 1), min(left + 1, width - 1)
                upper = image[top, left] + (x - left) * (image[top, right] - image[top, left])
                lower = image[bottom, left] + (x - left) * (
                    image[bottom, right] - image[bottom, left]
                )
                target[row, col] = GAIN * (upper + (y - top) * (lower - upper) - 0.5)
                inside[row, col] = 1
