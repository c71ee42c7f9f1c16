"""Every yarn's true sections: its labels, cut square to its curve at stations along it."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from scipy import ndimage

from yarntrack.errors import YarnTrackError
from yarntrack.fabric import Box3, Curve, Fabric
from yarntrack.measurement.cutting import CELLS, NOTHING, WHOLE, cut_sections
from yarntrack.yarns import Floats, Ints, Mask, Progress

_HELD_BYTES = 600e6  # of labels; a scan too wide for this is walked in strips
_SLAB_VOXELS = 24e6
_MOST_STATIONS = 6e5  # unless a step is given; each takes about a kilobyte
_LEAST_CELLS = 6  # a section of fewer is a speck
_PROBE = 3  # voxels beyond a grid that the cut may read


@dataclass(frozen=True, eq=False)
class Outlines:
    """The stations of all curves, end to end: `fabric.curves[i]` has the rows `of(i)`.

    `centre` is the section's centroid in the scan's voxels, or the path's place if none is
    `found`. All else is in the fabric's unit. `frame` is (m, 3, 3): the unit vectors side, up and
    tangent in (z, y, x), with `np.cross(side, up)` the tangent. `polygon` is (m, points, 2), as
    (side, up) from the centre; it starts at the tip towards side and goes on towards up.

    A section that is `found` but not `measured` is only a part of one: the region's side cuts
    it, or its yarn ends or is an offcut. Where none is found, the polygon and the area are NaN.
    """

    offsets: Ints
    run: Floats  # the distance along the curve
    centre: Floats
    frame: Floats
    polygon: Floats
    found: Mask
    measured: Mask
    area: Floats
    twist: Floats  # radians from side towards up, of the section's long axis
    confidence: Floats
    touching: Ints  # (m, points): the index of the curve that lies against each point, or -1

    def __len__(self) -> int:
        return len(self.run)

    def of(self, index: int) -> slice:
        return slice(self.offsets[index], self.offsets[index + 1])

    @property
    def owner(self) -> Ints:
        """Each station's index into the curves."""
        return np.repeat(np.arange(len(self.offsets) - 1), np.diff(self.offsets))

    def in_space(self, rows: slice | Ints, voxel: Floats) -> Floats:
        """(n, points, 3) polygons as (z, y, x) in the fabric's unit. `voxel` is the fabric's."""
        return self.centre[rows, None] * voxel + self.polygon[rows] @ self.frame[rows, :2]


def cut_outlines(
    fabric: Fabric,
    step: float | None = None,
    points: int = 32,
    progress: Progress | None = None,
    visit: Callable[[Box3, Ints], None] | None = None,
) -> Outlines:
    """Cut each curve at both its ends and about every `step` between, in the fabric's unit.

    The step is by default the curve's own mean radius, and longer in a very large scan. `visit` is
    shown each voxel of the region once, so that other sums need not make the labels again.
    """
    if points < 4 or points % 2 or (step is not None and not step > 0):
        raise YarnTrackError("An outline needs a step above 0 and an even 4 points or more.")
    if not fabric.curves:
        raise YarnTrackError("There are no yarns to cut; track them first.")
    every = np.array([step or np.sqrt(np.prod(_radii(fabric, curve))) for curve in fabric.curves])
    if step is None:
        lengths = [_run(curve.path[::4] * fabric.voxel)[-1] for curve in fabric.curves]
        every *= max((lengths / every).sum() / _MOST_STATIONS, 1)
    parts = [_stations(fabric, *each) for each in zip(fabric.curves, every, strict=True)]
    offsets = np.cumsum([0, *(len(part[0]) for part in parts)])
    run, centre, frame, confidence, clear = map(np.concatenate, zip(*parts, strict=True))
    del parts
    owner = np.repeat(np.arange(len(fabric.curves)), np.diff(offsets))
    labels = np.array([curve.label for curve in fabric.curves], np.int64)[owner]

    in_voxels = frame[:, :2] / fabric.voxel
    voxel = 1 / np.linalg.norm(in_voxels, axis=2)  # a voxel's length along side and up
    radii = np.array([curve.radii[::-1] for curve in fabric.curves], float)[owner] * voxel
    # Room for a section that is much larger than its curve says, or is turned.
    window = np.maximum(radii * (2.2, 3.0), 1.3 * radii[:, ::-1]) + 3 * voxel
    cell = np.maximum(np.maximum(0.7 * voxel, radii / (24, 12)), window / CELLS)
    steps, reaches = in_voxels * cell[..., None], (window / cell).astype(np.int64)
    extent = np.einsum("mi,mia->ma", reaches, np.abs(steps)).max(axis=0) + _PROBE

    states, moments = np.full(len(run), NOTHING), np.full((len(run), 6), np.nan)
    polygon = np.full((len(run), points, 2), np.nan, np.float32)
    touching = np.zeros((len(run), points), np.int32)
    for ring, limits, rows in _walk(fabric, centre, np.ceil(extent).astype(int), progress, visit):
        cut_sections(
            ring, limits, rows, labels, centre, steps, reaches, states, moments, polygon, touching
        )

    found = moments[:, 0] >= _LEAST_CELLS
    moments[~found], touching[~found] = np.nan, 0
    centre[found] += np.einsum("mi,mia->ma", moments[found, 1:3], steps[found])
    polygon -= moments[:, None, 1:3]
    polygon *= cell[:, None]
    wide, tall = (moments[:, 3:5] * cell**2).T
    twist = np.arctan2(2 * moments[:, 5] * cell.prod(axis=1), wide - tall) / 2
    area, measured = moments[:, 0] * cell.prod(axis=1), found & clear & (states == WHOLE)
    indices = np.append(fabric.index_of_label, np.int32(-1))
    for column in touching.T:  # all at once would take three times the memory
        column[:] = indices.take(column, mode="clip")
    return Outlines(
        offsets, run, centre, frame, polygon, found, measured, area, twist, confidence, touching
    )


def curve_length(fabric: Fabric, curve: Curve) -> float:
    """In the fabric's unit, with the steps from voxel to voxel smoothed out."""
    return float(_stations(fabric, curve, np.inf)[0][-1])


def _radii(fabric: Fabric, curve: Curve) -> tuple[float, float]:
    voxel, axis = fabric.voxel, fabric.thickness_axis
    return curve.radii[0] * voxel[axis], curve.radii[1] * (voxel.sum() - voxel[axis]) / 2


def _stations(
    fabric: Fabric, curve: Curve, step: float
) -> tuple[Floats, Floats, Floats, Floats, Mask]:
    """A curve's runs, places, frames and confidences, and which are clear of its loose ends."""
    voxel, normal = fabric.voxel, np.eye(3)[fabric.thickness_axis]
    height, width = _radii(fabric, curve)
    path: Floats = np.asarray(curve.path, float) * voxel
    run = _run(path)
    even = np.linspace(0, run[-1], max(int(run[-1] / max(voxel.min(), height / 4)), 1) + 1)
    path = _at(even, run, path)
    tangent: Floats = np.tile(np.roll(normal, 1), (len(path), 1))
    if run[-1] > 0:
        # Turned about each end, so that smoothing neither shortens nor bends it there.
        sigma = min(max(0.7 * height, voxel.min()) / even[1], len(even))
        pad = int(4 * sigma) + 2
        long = np.pad(path, ((pad, pad), (0, 0)), "reflect", reflect_type="odd")
        long = ndimage.gaussian_filter1d(long, sigma, axis=0)
        path, tangent = long[pad:-pad], np.gradient(long, axis=0)[pad:-pad]
    confidence, run = np.interp(even, run, curve.confidence), _run(path)
    at = np.linspace(0, run[-1], max(round(run[-1] / step), 1) + 1)
    places, tangent = _at(at, run, path) / voxel, _unit(_at(at, run, tangent))

    # Side is square to where the whole yarn heads, which a dive through the thickness keeps.
    level = np.delete(path - path.mean(axis=0), fabric.thickness_axis, axis=1)
    heading = np.insert(np.linalg.eigh(level.T @ level)[1][:, 1], fabric.thickness_axis, 0)
    across = np.cross(normal, heading if heading @ (path[-1] - path[0]) >= 0 else -heading)
    side: Floats = across - (tangent @ across)[:, None] * tangent
    turned = np.linalg.norm(side, axis=1) < 0.5
    side[turned] = np.cross(normal, tangent[turned])
    side = _unit(side)
    frame = np.stack([side, np.cross(tangent, side), tangent], axis=1)

    low, high = np.array([(part.start, part.stop - 1) for part in fabric.region]).T
    loose = (np.minimum(places - low, high - places)[[0, -1]] > 1).all(axis=1)
    clear = (at >= loose[0] * width) & (at <= at[-1] - loose[1] * width)
    clear &= run[-1] > 0 and not curve.offcut
    return at, places, frame, np.interp(at, run, confidence), clear


def _run(path: Floats) -> Floats:
    return np.append(0, np.cumsum(np.linalg.norm(np.diff(path, axis=0), axis=1)))


def _at(places: Floats, known: Floats, values: Floats) -> Floats:
    return np.column_stack([np.interp(places, known, column) for column in values.T])


def _unit(vectors: Floats) -> Floats:
    return vectors / np.maximum(np.linalg.norm(vectors, axis=1, keepdims=True), 1e-30)


def _walk(
    fabric: Fabric,
    centres: Floats,
    extent: Ints,
    progress: Progress | None,
    visit: Callable[[Box3, Ints], None] | None,
) -> Iterator[tuple[Ints, Ints, Ints]]:
    """A ring of the latest slices, its first and last voxel, and the stations that it holds."""
    low, high = np.array([(part.start, part.stop) for part in fabric.region]).T
    size, dtype = high - low, np.dtype(fabric.labels.dtype)
    slab = int(np.clip(_SLAB_VOXELS // (size[1] * size[2]), 1, 32))
    depth = min(2 * extent[0] + slab + 2, size[0] + 1)
    axis = 1 + int(size[1:].argmax())
    count = np.ceil(float(depth) * size[1] * size[2] * dtype.itemsize / _HELD_BYTES)
    count = int(np.clip(count, 1, max(size[axis] // (2 * extent[axis]), 1)))
    edges = np.linspace(low[axis], high[axis], count + 1).astype(int)
    strip = np.searchsorted(edges[1:-1], centres[:, axis])
    for number, (start, stop) in enumerate(pairwise(edges.tolist())):
        first, last = low.copy(), high.copy()
        first[axis] = max(start - extent[axis], low[axis])
        last[axis] = min(stop + extent[axis], high[axis])
        ring = np.zeros((depth, *(last - first)[1:]), dtype)
        rows = np.flatnonzero(strip == number)
        rows = rows[np.argsort(centres[rows, 0])]
        needs, done = centres[rows, 0] + extent[0], 0
        box = [slice(int(a), int(b)) for a, b in zip(first, last, strict=True)]
        for z in range(low[0], high[0], slab):
            if progress:
                progress("Cutting sections", (number + (z - low[0]) / size[0]) / count)
            end = int(min(z + slab, high[0]))
            labels = fabric.labels[slice(z, end), box[1], box[2]]
            ring[np.arange(z, end) % depth] = labels
            if visit:
                own, inner = [slice(z, end), *box[1:]], [slice(None)] * 3
                own[axis] = slice(start, stop)
                inner[axis] = slice(start - first[axis], stop - first[axis])
                visit((own[0], own[1], own[2]), labels[tuple(inner)])
            ready = len(rows) if end == high[0] else int(np.searchsorted(needs, end - 1))
            yield ring, np.array([first, last - 1]), rows[done:ready]
            done = ready
