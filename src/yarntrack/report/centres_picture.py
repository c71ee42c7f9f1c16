"""A picture of one slice with its centres, to judge a detection at a glance."""

from __future__ import annotations

from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray
from PIL import Image, ImageDraw

from yarntrack.io.files import atomic
from yarntrack.yarns import Floats

SHORTEST, LONGEST = 900, 4000  # pixels along the picture's longer side
DOT = "#ff3030"


def save_centres(path: Path, image: NDArray[Any], centres: Floats, radii: Floats) -> None:
    """Write a PNG with a dot on each of the (n, 2) centres, sized by the section's `radii`."""
    grey = image.astype(np.float32)
    low, high = np.percentile(grey, (0.5, 99.5))
    levels = np.clip((grey - low) / ((high - low) or 1), 0, 1) * 255
    zoom = float(np.clip(max(image.shape), SHORTEST, LONGEST)) / max(image.shape)
    size = max(1, round(zoom * image.shape[1])), max(1, round(zoom * image.shape[0]))
    picture = Image.fromarray(levels.astype(np.uint8)).resize(size).convert("RGB")
    pen, dot = ImageDraw.Draw(picture), float(np.clip(0.4 * zoom * min(radii), 2, 9))
    for y, x in ((centres + 0.5) * zoom).tolist():
        pen.ellipse((x - dot, y - dot, x + dot, y + dot), DOT, "black" if dot > 3 else None)
    with atomic(path) as temporary:
        picture.save(temporary, "PNG")
