"""The network that ships with the package, trained on simulated scans by `training/`.

It reads a slab with its neighbours, at a scale where a tow is 6 to 20 pixels high, with the layers
lying roughly along the rows and the tows bright.
"""

from __future__ import annotations

from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

from yarntrack.yarns import Floats

WEIGHTS = Path(__file__).with_name("reader.onnx")
CONTEXT = (-7, -4, -2, -1, 0, 1, 2, 4, 7)  # the slabs that it sees, counted from the one it reads
MATRIX, CUT, LENGTHWISE, BINDER = range(4)  # classes: the yarns to follow are cut across
OFFSET, RADII, SLOPE, TRUST = slice(0, 2), slice(2, 4), slice(4, 6), 6  # what a vote holds
MULTIPLE = 16  # an image's sides must be multiples of this


def grey_scale(greys: Floats) -> tuple[float, float]:
    """What to take from greys, and to divide them by, before the network sees them."""
    low, middle, high = np.quantile(greys, [0.03, 0.5, 0.97])
    return float(middle), float((high - low) / 3 or np.ptp(greys) / 3 or 1.0)


def run_network(slabs: Floats, inside: Floats) -> tuple[Floats, Floats]:
    """Read (context, rows, columns) slabs, of which the pixels with `inside` 1 are scan.

    Gives each pixel's chance of each class, and a vote for each block of two by two pixels: the
    offset from its middle to its section's centre, that section's half-axes, its step to the next
    slab, and the chance that the offset is right.
    """
    inputs = {"slabs": slabs[None], "inside": inside[None, None]}
    classes, votes = session(WEIGHTS).run(None, inputs)
    return classes[0], votes[0]


@cache
def session(weights: Path) -> Any:
    import onnxruntime

    options = onnxruntime.SessionOptions()
    # Callers read several slabs at once, which scales better and gives the same bits on any count.
    options.intra_op_num_threads = 1
    options.log_severity_level = 3
    return onnxruntime.InferenceSession(weights, options, ["CPUExecutionProvider"])
