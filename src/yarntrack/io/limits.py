"""Sizes past which a file is refused, far above those of real scans."""

from __future__ import annotations

import math
from collections.abc import Sequence

from yarntrack.errors import YarnTrackError

SIDE = 100_000  # voxels along one axis
SLICE = 2**29  # voxels in one slice, about 23,000 squared
VOXELS = 2**41  # voxels in a scan, about 13,000 cubed
CHUNK_BYTES = 2**32  # one compressed piece, which has to be unpacked whole
HEADER_BYTES = 2**24
TABLE_BYTES = 2**32  # plain numbers: over 100 million points
UNTIDY_TABLE_BYTES = 2**28  # tables read cell by cell, and unpacked workbooks and ROI sets


def by(shape: Sequence[object]) -> str:
    return " x ".join(map(str, shape))


def check_shape(shape: Sequence[int], name: object) -> None:
    """Refuse a (z, y, x) shape that is empty or too large."""
    if min(shape) < 1:
        raise YarnTrackError(f"{name} claims a size of {by(shape)} voxels: correct that size.")
    if max(shape) > SIDE or math.prod(shape[1:]) > SLICE or math.prod(shape) > VOXELS:
        raise YarnTrackError(
            f"{name} claims {by(shape)} voxels, past the limits of {SIDE:,} a side, {SLICE:,} a "
            f"slice and {VOXELS:,} in all: correct its header, or split the scan."
        )


def check_bytes(size: int, limit: int, name: object) -> None:
    if size > limit:
        raise YarnTrackError(
            f"{name} holds {size // 2**20:,} MB, past the limit of {limit // 2**20:,} MB for its "
            "kind: check that it is the right file, or split it."
        )
