"""Thinned paths: the lines that the exports write."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from yarntrack.errors import YarnTrackError
from yarntrack.fabric import Curve, Fabric
from yarntrack.io.exports.axes import AS_SCANNED, Axes
from yarntrack.yarns import Floats, Ints

_WIDTHS_APART = 4  # at most, between nodes, since sections change along a straight yarn too


@dataclass(frozen=True, eq=False)
class YarnNodes:
    """A yarn's nodes: `voxels` as (z, y, x) in the scan, `position` as the file's (X, Y, Z)."""

    curve: Curve
    voxels: Floats
    position: Floats
    confidence: Floats


def strands_of(fabric: Fabric, tolerance: float, axes: Axes = AS_SCANNED) -> list[YarnNodes]:
    """Every yarn but the offcuts, whose paths are not their centres."""
    strands = []
    for curve in fabric.curves:
        if not curve.offcut:
            position = (curve.path * fabric.voxel)[:, axes]
            rows = thinned(position[:, None], tolerance, longest_step(fabric, curve, position))
            strands.append(
                YarnNodes(curve, curve.path[rows], position[rows], curve.confidence[rows])
            )
    return strands


def with_length(strands: Sequence[YarnNodes]) -> list[YarnNodes]:
    """A track of one slice makes no line."""
    long = [strand for strand in strands if len(strand.position) > 1]
    if not long:
        raise YarnTrackError("No yarn is longer than one slice: track the yarns first.")
    return long


def longest_step(fabric: Fabric, curve: Curve, position: Floats) -> int:
    """How many of these places along a curve one straight piece may span."""
    width = 2 * curve.radii[1] * np.delete(fabric.voxel, fabric.thickness_axis).min()
    length = np.linalg.norm(np.diff(position, axis=0), axis=1).sum()
    return max(int(_WIDTHS_APART * width * (len(position) - 1) / max(length, width)), 1)


def thinned(lines: Floats, tolerance: float, longest: int) -> Ints:
    """The rows to keep so that straight lines through them pass within `tolerance` of the rest.

    `lines` is (rows, lines, 3), and kept rows are at most `longest` apart. This is Douglas and
    Peucker's method, on all pieces at once.
    """
    keep, last = np.full(len(lines), tolerance == 0), len(lines) - 1
    keep[np.linspace(0, last, -(-last // longest) + 1).round().astype(int)] = True
    while not keep.all():
        kept = np.flatnonzero(keep)
        piece = np.minimum(np.cumsum(keep) - 1, len(kept) - 2)
        start, stop = kept[piece], kept[piece + 1]
        share = ((np.arange(len(lines)) - start) / (stop - start))[:, None, None]
        straight = (1 - share) * lines[start] + share * lines[stop]
        distance = np.linalg.norm(lines - straight, axis=2).max(axis=1)
        worst = distance == np.maximum.reduceat(distance, kept[:-1])[piece]
        if not (far := worst & (distance > tolerance)).any():
            break
        keep |= far
    return np.flatnonzero(keep)
