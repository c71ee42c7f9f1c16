"""What fills the part: each family's share of its volume, and the voids."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import ndimage

from yarntrack.fabric import Box3, Fabric
from yarntrack.yarns import Floats, Ints, Mask, Stack

_SAMPLED = 3e7  # voxels whose greys are read, in a large scan
_SLICES = (24, 128)
_SMOOTHING = 0.8  # voxels
_DISTINCT = 4.5  # deviations of the noise by which air is darker than the matrix
_LEAST_AIR = 2e-4  # the share of the voxels read that shows air's grey
_LEAST_MATRIX = 0.35  # of the way from air's grey to the yarns'; a darker gap is blurred air

NO_AIR = (
    "Nothing is clearly darker than the space between the yarns, so voids cannot be told from "
    "resin and the porosity is left empty. In a dry preform that space is all air; the pores "
    "inside a yarn are too fine to see."
)


@dataclass(frozen=True)
class Filling:
    """Shares of the part's `volume`, in percent. `porosity` is None where it cannot be seen."""

    volume: float
    families: dict[str, float]
    porosity: float | None = None

    @property
    def between_yarns(self) -> float:
        return max(100 - sum(self.families.values()), 0.0)


class Census:
    """Counts the voxels of the fabric's region, which it is shown box by box."""

    def __init__(self, fabric: Fabric) -> None:
        self.fabric = fabric
        self._origin = np.array([part.start for part in fabric.region])
        self._shape = shape = np.array([part.stop for part in fabric.region]) - self._origin
        self._counts = np.zeros(len(fabric.index_of_label), np.int64)
        # Seen through the thickness: the first yarn's voxel, and minus the last one's.
        self._faces = np.full((2, *np.delete(shape, fabric.thickness_axis)), np.inf, np.float32)
        count = int(np.clip(_SAMPLED / (shape[1] * shape[2]), *_SLICES))
        # Steps of the golden ratio never fall in with the weave's repeat.
        slices = np.unique((np.arange(count) * 0.618034 % 1 * shape[0]).astype(int))
        self._in_yarn = {int(z): np.zeros(shape[1:], bool) for z in slices}

    def count(self, box: Box3, labels: Ints) -> None:
        axis = self.fabric.thickness_axis
        own = [slice(s.start - at, s.stop - at) for s, at in zip(box, self._origin, strict=True)]
        for z, plane in enumerate(labels, own[0].start):
            self._counts += np.bincount(plane.ravel(), None, len(self._counts))[: len(self._counts)]
            if z in self._in_yarn:
                self._in_yarn[z][own[1], own[2]] = plane > 0
        filled, through = labels > 0, own.pop(axis)
        first = through.start + filled.argmax(axis)
        last = through.stop - 1 - np.flip(filled, axis).argmax(axis)
        faces = self._faces[:, own[0], own[1]]
        np.minimum(faces, np.where(filled.any(axis), [first, -last], np.inf), out=faces)

    def filling(self, scan: Stack | None = None) -> Filling:
        """`scan` holds the region's slices along z, and is needed for the porosity."""
        fabric, (first, last) = self.fabric, self._envelope
        voxels = float(np.maximum(last - first + 1, 0).sum(dtype=float))
        shares = dict.fromkeys(fabric.families, 0.0)
        for curve in fabric.curves:
            shares[curve.family] += 100 * int(self._counts[curve.label]) / max(voxels, 1)
        porosity = None if scan is None or not voxels else self._porosity(scan)
        return Filling(voxels * float(fabric.voxel.prod()), shares, porosity)

    @cached_property
    def _envelope(self) -> tuple[Floats, Floats]:
        """The part's two faces: sheets laid over its yarns, which bridge the gaps between them."""
        span = 2 * int(3 * np.median([curve.radii[1] for curve in self.fabric.curves])) + 1
        first, last = (ndimage.grey_opening(face, span, mode="reflect") for face in self._faces)
        return first, -last

    def inside(self, z: int) -> Mask:
        """The part's voxels on a slice of the region, once all has been counted."""
        axis, (first, last) = self.fabric.thickness_axis, self._envelope
        if axis == 0:
            return (first <= z) & (z <= last)
        depth = np.arange(self._shape[axis])[:, None]
        inside = (first[z] <= depth) & (depth <= last[z])
        return inside if axis == 1 else inside.T

    def _porosity(self, scan: Stack) -> float | None:
        greys = []
        for z, in_yarn in self._in_yarn.items():
            inside = self.inside(z)
            image = ndimage.gaussian_filter(scan[z].astype(np.float32), _SMOOTHING)
            clear = ndimage.minimum_filter(inside & ~in_yarn, 3)
            if image.min() < image.max():  # a blank slice is not a void
                greys.append([part[::2, ::2].ravel() for part in (image, inside, in_yarn, clear)])
        return _dark_share(*map(np.concatenate, zip(*greys, strict=True))) if greys else None


def _dark_share(greys: Floats, inside: Mask, in_yarn: Mask, in_gap: Mask) -> float | None:
    """The percentage of the part that is nearer to air's grey than to the matrix's."""
    if min(in_gap.sum(), in_yarn.sum()) < 100:
        return None
    matrix, yarn = np.median(greys[in_gap]), np.median(greys[in_yarn])
    # From the brighter half, which holds no voids.
    noise = np.quantile(greys[in_gap], 0.84) - matrix
    dark = greys[greys < min(matrix, yarn) - _DISTINCT * noise]
    if len(dark) < max(_LEAST_AIR * len(greys), 20):
        return None
    air = np.quantile(dark, 0.25)  # the rims of voids are lighter than air
    air = np.median(dark[dark <= air + 2 * noise])
    if matrix - air < _LEAST_MATRIX * (yarn - air):
        return None
    return 100 * float(np.mean(greys[inside] < (air + min(matrix, yarn)) / 2))
