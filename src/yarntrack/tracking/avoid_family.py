"""A stack with the other family of yarns faded, so that the remaining one stands out."""

from __future__ import annotations

from functools import cached_property

import numpy as np
from scipy import ndimage

from yarntrack.errors import YarnTrackError
from yarntrack.imaging.kernels import kernel
from yarntrack.yarns import Family, Floats, Ints, Orientation, Stack

_SOFT = 0.4  # the width of a rim's blur, in radii
_REACH = 1.7  # radii beyond which a yarn occupies nothing


class Occupied:
    """The slices of `stack`, which lies in its scan by `orientation`, with `family` faded."""

    def __init__(self, stack: Stack, family: Family, orientation: Orientation) -> None:
        if family.orientation.axis == orientation.axis:
            raise YarnTrackError(
                "The yarns to avoid run along the same axis as these; "
                "choose the other family's axis with --axis."
            )
        self.unfaded, self.shape, self.dtype = stack, stack.shape, np.dtype(np.float32)
        # The family runs along our rows or our columns. Its sections lie across the other of
        # the two, and across our slices.
        along = orientation.order.index(family.orientation.axis)
        self._transposed = along == 1
        radii = dict(zip(family.orientation.order[1:], family.radii, strict=True))
        self._radii = np.array([radii[orientation.order[axis]] for axis in (0, 3 - along)])
        position = orientation.to_stack(family.orientation.to_scan(family.tracks.points().position))
        position = position[:, [0, 3 - along, along]]
        self._points = np.ascontiguousarray(position[np.argsort(position[:, 0], kind="stable")])
        reach = _REACH * self._radii[0]
        limits = np.arange(stack.shape[0])[:, None] + (-reach, reach)
        self._rows: Ints = np.searchsorted(self._points[:, 0], limits)

    def __getitem__(self, z: int) -> Floats:
        # Half-way between yarn and air says "cannot tell": a yarn may well touch or enter another.
        return np.asarray(self.unfaded[z], np.float32) - self.occupancy(z) * (self._contrast / 2)

    def occupancy(self, z: int) -> Floats:
        """The share of each voxel of slice `z` that the other family fills."""
        shape = self.shape[:0:-1] if self._transposed else self.shape[1:]
        filled = np.zeros(shape, np.float32)
        _paint(filled, self._points[self._rows[z, 0] : self._rows[z, 1]], int(z), self._radii)
        return filled.T if self._transposed else filled

    @cached_property
    def _contrast(self) -> float:
        crowded = np.flatnonzero(np.diff(self._rows, axis=1)[:, 0] > 0)
        inside, outside = [np.empty(0)], [np.empty(0)]
        for z in crowded[:: len(crowded) // 8 + 1]:
            image = ndimage.gaussian_filter(np.asarray(self.unfaded[z], np.float32), 1.0)
            filled = self.occupancy(z)
            near = ndimage.maximum_filter(filled, int(6 * self._radii[1]) | 1) > 0.5
            inside.append(image[filled > 0.8])
            outside.append(image[near & (filled < 0.05)])
        yarns, rest = np.concatenate(inside), np.concatenate(outside)
        if not len(yarns) or not len(rest):
            raise YarnTrackError(
                "The yarns to avoid do not lie in this part of the scan; "
                "track them on the same scan and region first."
            )
        return float(max(np.median(yarns) - np.quantile(rest, [0.15, 0.85]), key=abs))


@kernel
def _paint(filled: Floats, points: Floats, z: int, radii: Floats) -> None:
    """Each point is (our slice, across, along): it fills a short run of one column of `filled`."""
    for index in range(len(points)):
        depth, middle = (points[index, 0] - z) / radii[0], points[index, 1]
        col = int(np.rint(points[index, 2]))
        if 0 <= col < filled.shape[1]:
            reach = radii[1] * np.sqrt(max(_REACH**2 - depth**2, 0.0))
            top, bottom = int(middle - reach) + 1, int(middle + reach) + 1
            for row in range(max(top, 0), min(bottom, len(filled))):
                rim = np.sqrt(depth**2 + ((row - middle) / radii[1]) ** 2)
                ramp = min(max(0.5 + (1 - rim) / (3 * _SOFT), 0.0), 1.0)
                filled[row, col] = max(filled[row, col], ramp * ramp * (3 - 2 * ramp))
