"""Small windows of an image around centres."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from yarntrack.imaging.kernels import kernel
from yarntrack.yarns import Floats, Ints

_BLOCK = 16


def patches(images: Sequence[Floats], pixels: Ints, size: tuple[int, int]) -> Floats:
    """The (n, images, rows, columns) windows around (n, 2) pixels; 0 outside an image.

    The pixel is at index `size // 2` of its window.
    """
    result = np.empty((len(pixels), len(images), *size), np.float32)
    pixels = np.ascontiguousarray(pixels, np.int64)
    for channel, image in enumerate(images):
        _gather(np.ascontiguousarray(image, np.float32), pixels, result, channel)
    return result


@intrinsic
def _copy_block(typing: Any, target: Any, write: Any, source: Any, read: Any) -> Any:
    """Copy `_BLOCK` floats in one instruction. Loops this short are not vectorised."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        ends = []
        for at in (0, 2):
            array = context.make_array(signature.args[at])(context, builder, arguments[at])
            ends.append(builder.gep(array.data, [arguments[at + 1]]))
        cgutils.raw_memcpy(builder, ends[0], ends[1], cgutils.intp_t(_BLOCK), 4)

    return types.void(target, write, source, read), generate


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
            # A block may overrun its row, as long as this window's next rows cover the excess.
            if inside and (rows - row) * cols >= -(-cols // _BLOCK) * _BLOCK:
                for col in range(0, cols, _BLOCK):
                    _copy_block(target, write + col, source, read + col)  # type: ignore[call-arg]
            else:
                for col in range(cols):
                    within = 0 <= top + row < height and 0 <= left + col < width
                    target[write + col] = source[read + col] if within else 0
            write += cols
