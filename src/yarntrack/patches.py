"""Small windows of an image around centres."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from yarntrack.kernels import kernel
from yarntrack.yarns import Floats, Ints


def patches(images: Sequence[Floats], pixels: Ints, size: tuple[int, int]) -> Floats:
    """The (n, images, rows, columns) windows around (n, 2) pixels; 0 outside an image.

    The pixel is at index `size // 2` of its window.
    """
    result = np.empty((len(pixels), len(images), *size), np.float32)
    pixels = np.ascontiguousarray(pixels, np.int64)
    for channel, image in enumerate(images):
        _gather(image, pixels, result, channel)
    return result


@kernel
def _gather(image: Floats, pixels: Ints, result: Floats, channel: int) -> None:
    rows, cols = result.shape[2:]
    height, width = image.shape
    source, target = image.ravel(), result.ravel()
    for index in range(len(pixels)):
        top, left = pixels[index, 0] - rows // 2, pixels[index, 1] - cols // 2
        if top >= 0 and left >= 0 and top + rows <= height and left + cols <= width:
            start = (index * result.shape[1] + channel) * rows * cols
            for row in range(rows):
                # Unsigned indices spare numba the check for negative ones.
                read, write = np.uint64((top + row) * width + left), np.uint64(start + row * cols)
                for col in range(np.uint64(cols)):
                    target[write + col] = source[read + col]
        else:
            for row in range(rows):
                for column in range(cols):
                    inside = 0 <= top + row < height and 0 <= left + column < width
                    value = image[top + row, left + column] if inside else 0
                    result[index, channel, row, column] = value
