"""The slice and the yarn of an ImageJ ROI, whether it comes as a file or as a row of a list."""

from __future__ import annotations

import re

import numpy as np

from yarntrack.io.points.found import repeats_on_a_slice
from yarntrack.yarns import Floats

_AUTOMATIC_NAME = re.compile(r"(\d{4,5})?-?\d{4,5}-\d{4,5}(-\d+)*|null|")


def roi_slice(z: float, t: float, c: float, position: float, name: str) -> float:
    """ImageJ counts slices from 1, and stores 0 for none. Older versions put it in the name."""
    automatic = re.fullmatch(r"(\d{4,5})-\d{4,5}-\d{4,5}(-\d+)?", name)
    stated = max(z, t, c) if z < 2 else z
    return float(stated or max(position, 0) or (automatic[1] if automatic else 0))


def roi_yarn(name: str) -> str:
    """The name, unless ImageJ made it up."""
    return "" if _AUTOMATIC_NAME.fullmatch(name.strip()) else name.strip()


def unless_classes(yarns: list[str], slices: Floats) -> list[str] | None:
    named = np.flatnonzero([bool(name) for name in yarns])
    return None if repeats_on_a_slice([yarns[at] for at in named], slices[named]) else yarns
