"""Yarns as chains of their true outlines, with none missing."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from scipy.ndimage import minimum_filter1d

from yarntrack.errors import YarnTrackError
from yarntrack.fabric import Box3, Curve, Fabric
from yarntrack.io.exports.axes import AS_SCANNED, Axes
from yarntrack.io.exports.strands import YarnNodes, longest_step, thinned
from yarntrack.measurement.outlines import Outlines, cut_outlines
from yarntrack.yarns import Floats, Progress

AROUND = 24  # points on an outline
MOST_STATIONS = 500_000  # a larger textile is cut at longer steps
_MARGIN = 3  # half-widths by which yarns go on past a box, so that it cuts whole sections


@dataclass(frozen=True, eq=False)
class Tube(YarnNodes):
    """`frame` is (n, 3, 3): side, up and tangent in the file's axes, where side is tangent x up.

    `outline` is (n, AROUND, 2), as (side, up) from the node.
    """

    frame: Floats
    outline: Floats

    @property
    def rings(self) -> Floats:
        """The outlines in space."""
        return self.position[:, None] + self.outline @ self.frame[:, :2]


def tubes_of(
    fabric: Fabric,
    tolerance: float,
    axes: Axes = AS_SCANNED,
    box: Box3 | None = None,
    progress: Progress | None = None,
) -> list[Tube]:
    """The yarns that have a length, or as much of them as lies in and around the `box`."""
    near = fabric if box is None else _around(fabric, box)
    near = replace(near, curves=tuple(c for c in near.curves if np.ptp(c.path, axis=0).any()))
    tubes = []
    if near.curves:
        cut = cut_outlines(near, _step(near), AROUND, progress)
        whole = {curve.label: curve for curve in fabric.curves}
        for index, curve in enumerate(near.curves):
            tube = _tube(near, cut, index, axes)
            if box is None or _enters(tube, box_corners(fabric, box, axes)):
                rows = thinned(tube.rings, tolerance, longest_step(fabric, curve, tube.position))
                parts = (tube.voxels, tube.position, tube.confidence, tube.frame, tube.outline)
                tubes.append(Tube(whole[curve.label], *(part[rows] for part in parts)))
    if not tubes and box is None:
        raise YarnTrackError("No yarn is longer than one slice: track the yarns first.")
    if not tubes:
        raise YarnTrackError("The region holds no yarn: give another --region.")
    return tubes


def box_corners(fabric: Fabric, box: Box3, axes: Axes) -> Floats:
    """The (X, Y, Z) of a box's first and last voxel."""
    return (np.array([(part.start, part.stop - 1) for part in box]).T * fabric.voxel)[:, axes]


def _enters(tube: Tube, corners: Floats) -> bool:
    rings = tube.rings
    low, high = rings.min(axis=1), rings.max(axis=1)
    low, high = np.minimum(low[1:], low[:-1]), np.maximum(high[1:], high[:-1])
    return bool(((high > corners[0]) & (low < corners[1])).all(axis=1).any())


def _around(fabric: Fabric, box: Box3) -> Fabric:
    margin = int(_MARGIN * max(curve.radii[1] for curve in fabric.curves)) + 1
    z, y, x = (
        slice(max(part.start - margin, whole.start), min(part.stop + margin, whole.stop))
        for part, whole in zip(box, fabric.region, strict=True)
    )
    low, high = np.array([(part.start - 0.5, part.stop - 0.5) for part in (z, y, x)]).T
    curves = []
    for curve in fabric.curves:
        inside = np.flatnonzero(((curve.path >= low) & (curve.path <= high)).all(axis=1))
        if len(inside):
            rows = slice(inside[0], inside[-1] + 1)
            curves.append(replace(curve, path=curve.path[rows], confidence=curve.confidence[rows]))
    return replace(fabric, curves=tuple(curves), region=(z, y, x))


def _run(fabric: Fabric, curve: Curve) -> Floats:
    steps = np.linalg.norm(np.diff(curve.path * fabric.voxel, axis=0), axis=1)
    return np.append(0, np.cumsum(steps))


def _step(fabric: Fabric) -> float | None:
    """None leaves each yarn the step that suits its size."""
    lengths = np.array([_run(fabric, curve)[-1] for curve in fabric.curves])
    usual = np.array([np.sqrt(np.prod(c.radii)) for c in fabric.curves]) * fabric.voxel.mean()
    return float(lengths.sum() / MOST_STATIONS) if (lengths / usual).sum() > MOST_STATIONS else None


def _filled_out(cut: Outlines, rows: slice) -> Floats:
    """A polygon lies inside its outline, and so would lose a few percent of the yarn."""
    polygon = cut.polygon[rows]
    side, up = polygon.T
    area = (side * np.roll(up, -1, axis=0) - up * np.roll(side, -1, axis=0)).sum(axis=0) / 2
    growth = np.sqrt(cut.area[rows] / np.maximum(area, 1e-30)).clip(1, 1.05)
    return polygon * growth.astype(np.float32)[:, None, None]


def _tube(fabric: Fabric, cut: Outlines, index: int, axes: Axes) -> Tube:
    """Where a yarn has no outline, or part of one at an end or a gap, the nearest one stands in."""
    curve, rows = fabric.curves[index], cut.of(index)
    run, centre, outline = cut.run[rows], cut.centre[rows], _filled_out(cut, rows)
    along = _run(fabric, curve)
    path = np.column_stack([np.interp(run / run[-1], along / along[-1], a) for a in curve.path.T])
    width = curve.radii[1] * np.delete(fabric.voxel, fabric.thickness_axis).mean()
    at_end = np.minimum(run, run[-1] - run) < width
    sound = (cut.measured[rows] | ~at_end) & minimum_filter1d(cut.found[rows], 3)
    known = np.flatnonzero(sound if sound.any() else cut.found[rows])
    if len(known):
        nearest = known[np.interp(run, run[known], np.arange(len(known))).round().astype(int)]
        own, frame = nearest == np.arange(len(run)), cut.frame[rows, :2]
        # The stand-in lies as far off the path, in its own plane, as it did where it was cut.
        off = np.einsum("nia,na->ni", frame, (centre - path) * fabric.voxel)[nearest]
        moved = path + np.einsum("ni,nia->na", off, frame) / fabric.voxel
        centre, outline = np.where(own[:, None], centre, moved), outline[nearest]
    else:
        angle = np.linspace(0, 2 * np.pi, AROUND, endpoint=False)
        height = curve.radii[0] * fabric.voxel[fabric.thickness_axis]
        ellipse = np.column_stack([width * np.cos(angle), height * np.sin(angle)])
        outline = np.tile(ellipse, (len(run), 1, 1))
    position = (centre * fabric.voxel)[:, axes]
    return Tube(curve, centre, position, cut.confidence[rows], cut.frame[rows][..., axes], outline)
