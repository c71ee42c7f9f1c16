"""The weave's columns and layers, and what they show: spacing, and which places are inside."""

from __future__ import annotations

import numpy as np

from yarntrack.measurement.paths import Paths
from yarntrack.measurement.samples import between
from yarntrack.yarns import Floats, Ints, Mask

EMPTY = -1
MOST_STATIONS = 400


class Lattice:
    """Every yarn's column and layer, and a grid of who is where on evenly spaced slices.

    `axes` holds the unit vectors, in (row, column), along a column and across the columns. The
    grid's arrays are (station, column, layer); `place` adds the position along those two axes.
    """

    def __init__(self, paths: Paths, axes: Floats, column: Ints, layer: Ints) -> None:
        self.paths, self.axes, self.column, self.layer = paths, axes, column, layer
        tracks = paths.samples.tracks
        first, last = int(tracks.first.min()), int(tracks.last.max())
        self.stride = max(2 * paths.samples.stride, -(-(last - first) // MOST_STATIONS))
        self.stations = np.arange(
            first + min(self.stride, last - first) // 2, last + 1, self.stride
        )
        z = self.stations[:, None]
        station, owner = np.nonzero((tracks.first <= z) & (z <= tracks.last) & (column != EMPTY))
        cells = (station, column[owner], layer[owner])
        self.owner = np.full((len(z), column.max() + 1, layer.max() + 1), EMPTY, np.int32)
        self.owner[cells] = owner
        self.place = np.full((*self.owner.shape, 2), np.nan, np.float32)
        rows = paths.samples.rows(owner, self.stations[station])
        self.place[cells] = between(paths.centres, rows) @ axes.T

    def layer_gaps(self) -> Floats:
        """The distance from each yarn to the next of its column."""
        step = np.diff(self.place, axis=2, append=np.nan)
        return np.hypot(step[..., 0], step[..., 1])

    def column_gaps(self) -> Floats:
        """The distance, across the columns, from each yarn to the next of its layer."""
        return np.diff(self.place[..., 1], axis=1, append=np.nan)

    def station(self, z: Floats | Ints) -> Ints:
        nearest = np.rint((z - self.stations[0]) / self.stride).astype(np.int64)
        return np.clip(nearest, 0, len(self.stations) - 1)

    def along_yarns(self, gaps: Floats, axis: int) -> Floats:
        """For each sample, the mean of the gaps on its two sides along this axis of the grid."""
        other = np.roll(gaps, 1, axis)  # the last gap is NaN, as the first yarn's other one must be
        both = (np.fmax(gaps, other) + np.fmin(gaps, other)) / 2
        samples = self.paths.samples
        column, layer = samples.spread(self.column), samples.spread(self.layer)
        return np.where(column == EMPTY, np.nan, both[self.station(samples.slice), column, layer])

    def enclosed(self) -> tuple[Mask, Mask]:
        """The cells with yarns on both sides in their column, and those well inside the part."""
        present = self.owner != EMPTY
        stacked, flanked = _amid(present, 2), _amid(present, 1)
        # Where a whole column stops, the columns next to it say how thick the part is.
        deep = stacked & np.roll(stacked, 1, 2) & np.roll(stacked, -1, 2)
        return stacked, (stacked & flanked) | _amid(deep, 1)


def _amid(present: Mask, axis: int) -> Mask:
    """Where something is present both earlier and later along an axis."""
    through = np.cumsum(present, axis, dtype=np.int16)
    return (through > present) & (through < through.take([-1], axis))
