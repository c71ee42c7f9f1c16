"""Small windows of an image around centres."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from yarntrack.imaging.kernels import kernel
from yarntrack.yarns import Floats, Ints


def patches(images: Sequence[Floats], pixels: Ints, size: tuple[int, int]) -> Floats:
    """The (n, images, rows, columns) windows around (n, 2) pixels; 0 outside an image.

    The pixel is at index `size // 2` of its window.
    """
    result = np.empty((len(pixels), len(images), *size), np.float32)
    pixels = np.ascontiguousarray(pixels, np.int64)
    for channel, image in enumerate(images):
        _gather(np.ascontiguousarray(image, np.float32), pixels, result, channel)
    return result


@kernel
def _gather(image: Floats, pixels: Ints, result: Floats, channel: int) -> None:
    rows, cols = result.shape[2:]
    height, width = image.shape
    source, target = image.ravel(), result.ravel()
    for index in range(len(pixels)):
        top, left = pixels[index, 0] - rows // 2, pixels[index, 1] - cols // 2
        write = (index * result.shape[1] + channel) * rows * cols
        inside = top >= 0 and left >= 0 and top + rows <= height and left + cols <= width
        for row in range(rows):
            read = (top + row) * width + left
            if inside:  # unsigned indices spare the test for negative ones
                for col in range(cols):
                    target[np.uint64(write + col)] = source[np.uint64(read + col)]
            else:
                for col in range(cols):
                    within = 0 <= top + row < height and 0 <= left + col < width
                    target[write + col] = source[read + col] if within else 0
            write += cols
