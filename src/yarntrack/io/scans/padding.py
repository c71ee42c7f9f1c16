"""Filling the voxels outside the reconstruction circle, whose edge would pass for the part's."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from yarntrack.io.scans.volumes import Voxels, plane
from yarntrack.yarns import Floats, Orientation

_SAMPLES = 12
_RIM = 3  # voxels inside the padding at which the grey level is taken


@dataclass(frozen=True, eq=False)
class Cylinder:
    """The reconstructed voxels, outside which all equal `value`. One (z, y, x) radius is inf."""

    value: float
    centre: Floats
    radii: Floats
    fill: float

    def filled(self, image: NDArray[Any], index: int, orientation: Orientation) -> NDArray[Any]:
        centre, radii = orientation.to_stack(self.centre), self.radii[orientation.order]
        indices = (np.array(index), np.arange(image.shape[0]), np.arange(image.shape[1]))
        depth, rows, cols = (
            ((at - middle) / (radius - 2)) ** 2
            for at, middle, radius in zip(indices, centre, radii, strict=True)
        )
        outside = (cols > 1 - depth - rows[:, None]) & (image == self.value)
        return np.where(outside, image.dtype.type(self.fill), image)


def find_cylinder(voxels: Voxels) -> Cylinder | None:
    """Recognise constant padding by its shape, so that masks and clipped air are left alone."""
    corners = plane(voxels, 0)[[0, 0, -1, -1], [0, -1, 0, -1]]
    value = corners[0]
    if voxels.dtype.kind == "b" or not (corners == value).all():
        return None
    depth, height, width = voxels.shape
    middle = plane(voxels, depth // 2)
    at = _spread(depth)
    lines = [
        (p[height // 2].copy(), p[:, width // 2].copy()) for p in (plane(voxels, z) for z in at)
    ]
    cuts = (
        ((1, 2), np.arange(height), middle),
        ((0, 2), at, np.array([line[0] for line in lines])),
        ((0, 1), at, np.array([line[1] for line in lines])),
    )
    for axes, rows, cut in cuts:
        ellipse = _ellipse(rows, cut != value)
        if ellipse is not None and len(np.unique(cut)) > 8:
            centre, radii = np.zeros(3), np.full(3, np.inf)
            centre[list(axes)], radii[list(axes)] = ellipse
            return Cylinder(float(value), centre, radii, float(np.median(_rim(cut, cut != value))))
    return None


def nan_level(voxels: Voxels) -> float:
    """The grey level next to NaN padding, which is usually that of air."""
    rims, others = [np.empty(0)], [np.empty(0)]
    for z in _spread(voxels.shape[0]):
        image = plane(voxels, z)
        known = np.isfinite(image)
        rims.append(_rim(image, known))
        others.append(image[::8, ::8][known[::8, ::8]])
    values = np.concatenate(rims if any(map(len, rims)) else others)
    return float(np.median(values)) if len(values) else 0.0


def _spread(count: int) -> NDArray[np.int64]:
    return np.unique(((np.arange(_SAMPLES) + 0.5) * count / _SAMPLES).astype(np.int64))


def _rim(image: NDArray[Any], known: NDArray[np.bool_]) -> NDArray[Any]:
    before, after = known[:, :-_RIM], known[:, _RIM:]
    return np.concatenate([image[:, _RIM:][after & ~before], image[:, :-_RIM][before & ~after]])


def _ellipse(rows: NDArray[Any], inside: NDArray[np.bool_]) -> tuple[Floats, Floats] | None:
    """The centre and radii of the upright ellipse on which the lines of `inside` start and end."""
    width, some = inside.shape[1], inside.any(axis=1)
    ends = np.concatenate([inside.argmax(axis=1), width - 1 - inside[:, ::-1].argmax(axis=1)])
    edge = np.column_stack([np.tile(rows, 2), ends])[np.tile(some, 2) & (ends % (width - 1) > 0)]
    if len(edge) < 8:
        return None
    mean = edge.mean(axis=0)
    terms = np.column_stack([(edge - mean) ** 2, edge - mean])
    squares, linear = np.linalg.lstsq(terms, np.ones(len(edge)))[0].reshape(2, 2)
    if squares.min() <= 0:
        return None
    shift = -linear / (2 * squares)
    centre, radii = mean + shift, np.sqrt((1 + squares @ shift**2) / squares)
    error = np.abs(np.linalg.norm((edge - centre) / radii, axis=1) - 1) * radii.min()
    plausible = radii.min() > 8 and radii.max() < 4 * radii.min()
    return (centre, radii) if plausible and np.quantile(error, 0.95) < 1 else None
