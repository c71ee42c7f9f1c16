"""Places, yarns and labels between a flat part and its scan."""

from __future__ import annotations

import itertools
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from yarntrack.fabric import Box3, Curve, Labels
from yarntrack.part.flat_frame import FlatFrame
from yarntrack.yarns import Floats, Ints, Mask

_ON_SLICE = 0.02  # voxels; a place that was on a flat slice comes back this near to it
_BLOCK = 64  # voxels a side that are labelled at once
_PROBE = 8  # voxels between the places that tell whether a block touches the part


@dataclass(frozen=True, eq=False)
class FlatSpace:
    """A `frame` that was found in the region whose first voxel is `origin`. `key` names it."""

    frame: FlatFrame
    origin: tuple[int, ...] = (0, 0, 0)
    key: str = ""

    def to_scan(self, places: Floats) -> Floats:
        return (self.frame.to_scan(places) + self.origin).reshape(np.shape(places))

    def to_flat(self, places: Floats) -> Floats:
        flat = self.frame.to_flat(np.subtract(places, self.origin)).reshape(np.shape(places))
        return np.where(np.abs(flat - np.rint(flat)) < _ON_SLICE, np.rint(flat), flat)

    def curve_in_scan(self, curve: Curve) -> Curve:
        return replace(curve, path=self.to_scan(curve.path).astype(np.float32))

    def flat_curve(self, curve: Curve) -> Curve:
        """On a tube it stays in one piece, although it strays over the cut."""
        path = self.to_flat(curve.path)
        if self.frame.period and len(path):
            axis, length = self.frame.period
            around = np.unwrap(path[:, axis], period=length)
            laps = np.rint((np.median(around) - self.frame.shape[axis] / 2) / length)
            path[:, axis] = around - laps * length
        return replace(curve, path=path.astype(np.float32))

    def axes_at(self, places: Floats) -> Floats:
        """(n, 3, 3): the step in the scan that one along each flat axis makes at these places."""
        steps = [self.to_scan(places + s / 2) - self.to_scan(places - s / 2) for s in np.eye(3)]
        return np.stack(steps, axis=1)

    @cached_property
    def nearness(self) -> Floats:
        """The mean cosine between each flat axis (rows) and each of the scan's."""
        shares = np.array(list(itertools.product(np.linspace(0.1, 0.9, 9), repeat=3)))
        axes = self.axes_at(shares * self.frame.shape)
        return np.asarray(np.abs(axes / np.linalg.norm(axes, axis=2, keepdims=True)).mean(axis=0))

    def flat_axis(self, axis: int) -> int:
        """The flat axis of the family that runs nearest to this axis of the scan."""
        return 2 * int(self.nearness[2, axis] > self.nearness[0, axis])

    def scan_axis(self, flat: int, other_than: int = -1) -> int:
        return int(np.where(np.arange(3) == other_than, -1, self.nearness[flat]).argmax())

    def stretch(self, curve: Curve, axis: int) -> tuple[float, float, float]:
        """How much longer, wider and higher a flat yarn along `axis` is in the scan."""
        places = np.asarray(curve.path[:: len(curve.path) // 32 + 1], float)
        sides = np.linalg.norm(self.axes_at(places), axis=2).mean(axis=0).tolist()
        return sides[axis], sides[2 - axis], sides[1]

    def one_turn(self, curves: Iterable[Curve]) -> list[Curve]:
        """A tube's flat scan shows more than one turn: each of its yarns is kept once."""
        if self.frame.period is None:
            return list(curves)
        axis, length = self.frame.period
        start = (self.frame.shape[axis] - length) / 2
        around, along = [], []
        for curve in curves:
            at = curve.path[:, axis] - start
            if np.ptp(at) > start:
                rows = np.flatnonzero((at >= 0) & (at < length))
                around += [curve.part(slice(rows[0], rows[-1] + 1))] if len(rows) else []
            elif 0 <= (middle := float(np.median(at))) < length + curve.radii[1]:
                along.append((middle, curve))
        first = [curve for middle, curve in along if middle < 2 * curve.radii[1]]
        turn = length * np.eye(3)[axis]
        return around + [
            curve
            for middle, curve in along
            if middle < length - curve.radii[1] or not any(_twins(curve, c, turn) for c in first)
        ]


def _twins(curve: Curve, other: Curve, turn: Floats) -> bool:
    places = curve.path[:: len(curve.path) // 9 + 1] - turn
    apart = np.linalg.norm(places[:, None] - other.path, axis=2).min(axis=1)
    return curve.family == other.family and bool(np.median(apart) < curve.radii[0])


class ScanLabels:
    """The labels of a flat part, in the voxels of a scan of this `shape`."""

    def __init__(self, flat: Labels, space: FlatSpace, shape: tuple[int, ...]) -> None:
        self._flat, self._space, self.shape = flat, space, shape

    @property
    def dtype(self) -> np.dtype[Any]:
        return self._flat.dtype

    def __getitem__(self, box: Box3) -> Ints:
        spans = [np.arange(side)[part] for side, part in zip(self.shape, box, strict=True)]
        labels = np.zeros([len(span) for span in spans], self.dtype)
        for corner in itertools.product(*(range(0, len(span), _BLOCK) for span in spans)):
            block = tuple(slice(at, at + _BLOCK) for at in corner)
            own = [span[part] for span, part in zip(spans, block, strict=True)]
            if self._flat_places([span[::_PROBE] for span in own], 2 * _PROBE)[1].any():
                labels[block] = self._block(own)
        return labels

    def _block(self, spans: Sequence[Ints]) -> Ints:
        places, within = self._flat_places(spans, 0)
        labels = np.zeros(within.shape, self.dtype)
        if len(places := places[within]):
            low, high = places.min(axis=0), places.max(axis=0) + 1
            z, y, x = map(slice, low.tolist(), high.tolist())
            labels[within] = self._flat[z, y, x][*(places - low).T]
        return labels

    def _flat_places(self, spans: Sequence[Ints], margin: int) -> tuple[Ints, Mask]:
        """The flat voxel of each of a grid's, and whether that lies in the flat scan."""
        grid = np.stack(np.meshgrid(*spans, indexing="ij"), axis=-1) - self._space.origin
        flat = self._space.frame.to_flat(grid.astype(float))
        places = np.rint(flat).astype(np.int64).reshape(grid.shape)
        within = (places >= -margin) & (places < np.add(self._flat.shape, margin))
        return places, np.asarray(within.all(axis=-1))
