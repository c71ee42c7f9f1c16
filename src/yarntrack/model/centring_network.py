"""The second network that ships with the package. It sees one track lengthwise.

A ribbon is the scan straightened along a track, at the general reader's scale: on each slab, `ROWS`
pixels through the layers in each of `COLUMNS`, then the track's slope, then the rows' offsets.
"""

from __future__ import annotations

from pathlib import Path

import numpy as np

from yarntrack.imaging.kernels import kernel
from yarntrack.model.reader_network import session
from yarntrack.yarns import Floats

WEIGHTS = Path(__file__).with_name("centring.onnx")
ROWS = 32
OFFSETS = np.arange(ROWS) - (ROWS - 1) / 2
# In half-widths: across the yarn itself, and through the columns beside it.
_SIDE = np.array([0.17, 0.35, 0.6, 1, 1.5, 2.05])
COLUMNS = np.concatenate([-np.flip(_SIDE), [0], _SIDE])
MULTIPLE = 8  # a ribbon's length must be a multiple of this


def cross_sections(slab: Floats, centres: Floats, matrix: Floats, half_width: float) -> Floats:
    """Greys (n, columns, rows) around centres; `matrix` turns the network's steps into a slab's."""
    steps = np.stack(np.broadcast_arrays(OFFSETS, half_width * COLUMNS[:, None]), -1) @ matrix.T
    greys = _sampled(slab, np.ascontiguousarray(centres, float), steps.reshape(-1, 2))
    return greys.reshape(-1, len(COLUMNS), ROWS)


def ribbons_of(greys: Floats, heights: Floats) -> Floats:
    """From `cross_sections` (n, slabs, columns, rows) and the tracks' heights on those slabs."""
    ribbons = np.empty((len(greys), len(COLUMNS) + 2, ROWS, greys.shape[1]), np.float32)
    ribbons[:, :-2] = np.moveaxis(greys, 1, -1)
    ribbons[:, -2] = 2 * np.gradient(heights, axis=1)[:, None].clip(-2, 2)
    ribbons[:, -1] = OFFSETS[:, None] / 8
    return ribbons


def run_centring(ribbons: Floats) -> tuple[Floats, Floats]:
    """For each row and slab, the chance that it is in the track's own yarn, and is its centroid."""
    inside, centroid = session(WEIGHTS).run(None, {"ribbons": ribbons})
    return inside, centroid


@kernel
def _sampled(image: Floats, centres: Floats, steps: Floats) -> Floats:
    height, width = image.shape
    greys = np.empty((len(centres), len(steps)), np.float32)
    for i in range(len(centres)):
        for j in range(len(steps)):
            y = min(max(centres[i, 0] + steps[j, 0], 0.0), height - 1.0)
            x = min(max(centres[i, 1] + steps[j, 1], 0.0), width - 1.0)
            top, left = int(y), int(x)
            bottom, right = min(top + 1, height - 1), min(left + 1, width - 1)
            upper = image[top, left] + (x - left) * (image[top, right] - image[top, left])
            lower = image[bottom, left] + (x - left) * (image[bottom, right] - image[bottom, left])
            greys[i, j] = upper + (y - top) * (lower - upper)
    return greys
