"""Coarse copies of slices, and the positions in them."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from yarntrack.imaging.kernels import kernel
from yarntrack.yarns import Floats

_COMPILED = (np.dtype(np.uint8), np.dtype(np.uint16), np.dtype(np.float32))


def to_binned(position: ArrayLike, factors: ArrayLike) -> Floats:
    return (np.asarray(position) + 0.5) / np.asarray(factors) - 0.5


def to_voxels(position: ArrayLike, factors: ArrayLike) -> Floats:
    return (np.asarray(position) + 0.5) * np.asarray(factors) - 0.5


def binned(image: NDArray[Any], factors: ArrayLike) -> Floats:
    """Block means as float32. Rows and columns that do not fill a block are left out."""
    rows, cols = (int(factor) for factor in np.asarray(factors))
    total = np.zeros((image.shape[0] // rows, image.shape[1]), np.float32)
    add_rows(total, plain(image), rows)
    return sum_columns(total, cols, 1 / (rows * cols), 0.0)


def tamed(images: NDArray[Any]) -> Floats:
    """A float32 copy in which a few extreme voxels, such as specks of metal, weigh little."""
    low, high = np.quantile(images.ravel()[:: images.size // 20_000 + 1], [0.002, 0.998])
    images = np.asarray(images, np.float32)
    return (
        images.clip(np.float32(2 * low - high), np.float32(2 * high - low))
        if high > low
        else images
    )


def plain(image: NDArray[Any]) -> NDArray[Any]:
    """The image in one of the few layouts that kernels are compiled for; seldom a copy."""
    dtype = image.dtype if image.dtype in _COMPILED else np.float32
    view = np.ascontiguousarray(image, dtype).view()
    view.flags.writeable = False
    return view


@kernel
def add_rows(total: Floats, image: NDArray[Any], factor: int) -> None:
    """Add each run of `factor` rows of the image to one row of `total`."""
    for row in range(total.shape[0] * factor):
        source, target = image[row], total[row // factor]
        for col in range(len(target)):
            target[col] += np.float32(source[col])


@kernel
def sum_columns(total: Floats, factor: int, gain: float, offset: float) -> Floats:
    """Sum each run of `factor` columns, then scale and shift."""
    result = np.empty((total.shape[0], total.shape[1] // factor), np.float32)
    scale, shift = np.float32(gain), np.float32(offset)
    for row in range(result.shape[0]):
        source, target = total[row], result[row]
        if factor == 2:  # the usual case, which vectorises only when spelt out
            for col in range(len(target)):
                target[col] = (source[2 * col] + source[2 * col + 1]) * scale + shift
        else:
            for col in range(len(target)):
                value = np.float32(0)
                for part in range(factor):
                    value += source[factor * col + part]
                target[col] = value * scale + shift
    return result
