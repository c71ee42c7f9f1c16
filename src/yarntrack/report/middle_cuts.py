"""A picture of the three cuts through the middle of a scan, to see along which axis yarns run."""

from __future__ import annotations

from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray
from PIL import Image, ImageDraw, ImageFont

from yarntrack.io.files import atomic
from yarntrack.io.scans.volumes import Chunked, Volume, Voxels, plane, unpacked

_LONGEST = 700  # pixels for the scan's longest side
_MARGIN, _CAPTION, _NARROWEST = 12, 44, 190


def middle_cuts(voxels: Voxels) -> list[NDArray[Any]]:
    """The cuts across z, y and x. Of a deep stack, only as many slices are read as can be shown."""
    middle = [side // 2 for side in voxels.shape]
    if isinstance(voxels, Chunked) and voxels.chunks[0] == 1:
        shown = np.unique(np.linspace(0, voxels.shape[0] - 1, _LONGEST).round().astype(int))
        images = (plane(voxels, z) for z in shown.tolist())
        lines = [(image[middle[1]].copy(), image[:, middle[2]].copy()) for image in images]
        return [plane(voxels, middle[0]), *map(np.array, zip(*lines, strict=True))]
    cuts = []
    for axis, at in enumerate(middle):
        box = [slice(0, side) for side in voxels.shape]
        box[axis] = slice(at, at + 1)
        cuts.append(voxels[tuple(box)].squeeze(axis))
    return cuts


def write_middle_cuts(path: Path, volume: Volume) -> None:
    """Draw the cuts side by side, to one scale and with one range of grey."""
    shape = volume.voxels.shape
    cuts = [cut.astype(np.float32) for cut in middle_cuts(unpacked(volume.voxels))]
    known = np.concatenate([cut[np.isfinite(cut)] for cut in cuts])
    low, high = np.percentile(known, (0.2, 99.8)) if len(known) else (0, 1)
    extent = np.multiply(shape, volume.sizing.size or 1)
    sides = np.ceil(extent * _LONGEST / extent.max()).astype(int).tolist()

    widths = [max(side, _NARROWEST) + _MARGIN for side in (sides[2], sides[2], sides[1])]
    page = Image.new("L", (_MARGIN + sum(widths), _CAPTION + max(sides[:2]) + _MARGIN), 255)
    pen, font = ImageDraw.Draw(page), ImageFont.load_default(14)
    for axis, cut in enumerate(cuts):
        down, across = (other for other in range(3) if other != axis)
        levels = np.nan_to_num(np.clip((cut - low) / ((high - low) or 1), 0, 1)) * 255
        image = Image.fromarray(levels.astype(np.uint8)).resize((sides[across], sides[down]))
        left = _MARGIN + sum(widths[:axis])
        page.paste(image, (left, _CAPTION))
        caption = f"--axis {axis}: {'zyx'[axis]} = {shape[axis] // 2}"
        pen.text((left, 4), f"{caption}\n{'zyx'[across]} across, {'zyx'[down]} down", 0, font)
    with atomic(path) as temporary:
        page.save(temporary)
