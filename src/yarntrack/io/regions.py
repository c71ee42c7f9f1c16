"""The region of interest: a box of the scan."""

from __future__ import annotations

from collections.abc import Sequence

from yarntrack.errors import YarnTrackError
from yarntrack.io.limits import by

Region = tuple[tuple[int, int], ...]  # first and one-past-last index along z, y and x
RegionLike = str | Sequence[slice | Sequence[int | None]] | None


def region_of(region: RegionLike, shape: Sequence[int]) -> Region:
    """Check a region given as "0:100,:,20:300", as three slices or as three pairs."""
    if region is None:
        return tuple((0, int(side)) for side in shape)
    try:
        parts = (
            [part.split(":") for part in region.split(",")] if isinstance(region, str) else region
        )
        pairs = [(part.start, part.stop) if isinstance(part, slice) else part for part in parts]
        box = tuple(
            (_bound(start, 0), _bound(stop, side))
            for (start, stop), side in zip(pairs, shape, strict=True)
        )
    except (ValueError, TypeError) as error:
        raise YarnTrackError(
            f"The region {region} is not three ranges of voxels: give them along z, y and x, "
            "as in 0:500,:,100:900."
        ) from error
    for (start, stop), side, axis in zip(box, shape, "zyx", strict=True):
        if not 0 <= start < stop - 1 < side and (start, stop, side) != (0, 1, 1):
            raise YarnTrackError(
                f"The region's range {start}:{stop} along {axis} does not fit a scan of "
                f"{by(shape)} voxels: give at least two voxels within 0:{side}."
            )
    return box


def _bound(value: str | int | None, default: int) -> int:
    return int(default if value is None or not str(value).strip() else value)
