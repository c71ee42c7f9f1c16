"""Pictures of a block's labels: the yarns as lit solids, and their outlines on cuts of the scan."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import NDArray
from PIL import Image
from scipy import ndimage

from yarntrack.yarns import Floats, Ints

_PIXELS = 640
_MOST_VOXELS = 170  # along the block's longest side; a larger one is thinned
_TURN, _TILT = np.radians(35), np.radians(28)
_LIGHT = np.array([-0.55, 0.45, 0.7])  # from above left: down, right and towards the eye


def solids(labels: Ints, colours: Ints, voxel: Floats) -> Image.Image:
    """Seen from before the first slice, with axis 1 downwards. `colours` has a row a label."""
    step = -(-max(labels.shape) // _MOST_VOXELS)
    labels = np.pad(labels[::step, ::step, ::step], 2)
    right = np.array([np.sin(_TURN), 0, np.cos(_TURN)])
    level = np.array([-np.cos(_TURN), 0, np.sin(_TURN)])
    down = np.sin(_TILT) * level + (0, np.cos(_TILT), 0)
    view = np.array([down, right, np.cos(_TILT) * level - (0, np.sin(_TILT), 0)])
    corners = (np.indices((2, 2, 2)).reshape(3, -1).T * labels.shape * voxel) @ view.T
    scale = _PIXELS / np.ptp(corners[:, :2], axis=0).max()
    dab = int(np.ceil(1.6 * scale * voxel.max()))
    shape = np.ceil(np.ptp(corners[:, :2], axis=0) * scale).astype(int) + dab + 1

    filled = labels > 0
    seen = ~(np.roll(filled, 1, 0) & np.roll(filled, 1, 1) & np.roll(filled, -1, 2))
    places = np.argwhere(filled & seen)
    if not len(places):
        return Image.new("RGB", tuple(shape[::-1]), "white")
    row, col, near = ((places * voxel @ view.T - corners.min(axis=0)) * scale).T
    order = np.argsort(near)
    front = np.full(shape, -1)
    front[row[order].astype(int), col[order].astype(int)] = np.arange(len(order))
    front = ndimage.maximum_filter(front, dab)  # each voxel covers a square, the nearest on top
    drawn, at = front >= 0, order[front]

    soft = ndimage.gaussian_filter(filled.astype(np.float32), 1.2, truncate=2.5)
    sides = np.eye(3, dtype=int)
    outward = np.transpose([soft[*(places - s).T] - soft[*(places + s).T] for s in sides]) / voxel
    outward /= np.linalg.norm(outward, axis=1, keepdims=True) + 1e-9
    light = (0.42 + 0.66 * np.clip(outward @ view.T @ _LIGHT, 0, 1))[at]
    depth, label = np.where(drawn, near[at], 0), labels[*places.T][at] * drawn
    # What lies behind its surroundings is in their shadow.
    light *= 1 - np.clip((ndimage.uniform_filter(depth, 31) - depth) / 60, 0, 0.45)
    light[_edges(label)] *= 0.6
    image = np.where(drawn[..., None], colours[label] * light[..., None], 255)
    return Image.fromarray(image.clip(0, 255).astype(np.uint8))


def outlined(greys: NDArray[Any], labels: Ints, colours: Ints, pixel: Floats) -> Image.Image:
    """A cut of the scan to scale, with each yarn tinted and outlined."""
    extent = np.multiply(labels.shape, pixel)
    size = tuple(np.ceil(extent * _PIXELS / extent.max()).astype(int)[::-1].tolist())
    low, high = np.percentile(greys, (0.5, 99.5))
    levels = np.clip((greys.astype(np.float32) - low) / ((high - low) or 1), 0, 1) * 210
    shown = Image.fromarray(levels.astype(np.uint8)).resize(size, Image.Resampling.BILINEAR)
    labels = np.array(
        Image.fromarray(labels.astype(np.int32)).resize(size, Image.Resampling.NEAREST)
    )
    share = (np.where(ndimage.binary_dilation(_edges(labels)), 1, 0.15) * (labels > 0))[..., None]
    image = np.array(shown)[..., None] * (1 - share) + colours[labels] * share
    return Image.fromarray(image.astype(np.uint8))


def _edges(labels: Ints) -> NDArray[np.bool_]:
    cross = ndimage.generate_binary_structure(2, 1)
    return np.asarray(ndimage.morphological_gradient(labels, footprint=cross) > 0)
