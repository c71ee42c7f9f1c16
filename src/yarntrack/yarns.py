"""Annotations and tracks as plain typed data.

The core sees a scan as a stack of slices across the yarns. Its positions are (slice, row, column)
in that stack; an `Orientation` converts them to and from the scan's own (z, y, x).
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from typing import Any, Protocol

import numpy as np
from numpy.typing import ArrayLike, NDArray

Floats = NDArray[np.floating[Any]]
Ints = NDArray[np.integer[Any]]
Mask = NDArray[np.bool_]
Progress = Callable[[str, float], None]  # what is being done, and the share of it that is done

NO_ID = -1  # a point that belongs to no named yarn


class Stack(Protocol):
    """Slices read on demand. A three-dimensional NumPy array is one."""

    @property
    def shape(self) -> tuple[int, ...]: ...

    def __getitem__(self, index: int, /) -> NDArray[Any]: ...


@dataclass(frozen=True)
class Orientation:
    """Where a stack lies in its scan: the axis along the yarns and the region's first voxel."""

    axis: int = 0
    origin: tuple[int, int, int] = (0, 0, 0)

    @property
    def order(self) -> list[int]:
        """The scan's axes that are the stack's slice, row and column."""
        return [self.axis, *(other for other in range(3) if other != self.axis)]

    def to_stack(self, position: Floats) -> Floats:
        return (position - np.array(self.origin, position.dtype))[..., self.order]

    def to_scan(self, position: Floats) -> Floats:
        return position[..., np.argsort(self.order)] + np.array(self.origin, position.dtype)


@dataclass(frozen=True, eq=False)
class Points:
    """Sparse centres: `yarn` is (n,), `position` is (n, 3), and each extra column is (n,)."""

    yarn: Ints = field(default_factory=lambda: np.empty(0, np.int64))
    position: Floats = field(default_factory=lambda: np.empty((0, 3)))
    extra: Mapping[str, Floats] = field(default_factory=dict)

    @classmethod
    def on_one_slice(cls, z: int, centres: ArrayLike, yarn: ArrayLike | None = None) -> Points:
        """Points on slice `z` from (n, 2) `centres`, with the ids `yarn` or numbered from 0."""
        centres = np.asarray(centres, float).reshape(-1, 2)
        ids = np.arange(len(centres)) if yarn is None else np.asarray(yarn, np.int64)
        return cls(ids, np.column_stack([np.full(len(centres), float(z)), centres]))

    @classmethod
    def joined(cls, *parts: Points) -> Points:
        """All rows of `parts`. An extra column that a part lacks is 0 there."""
        parts = (cls(), *parts)
        names = dict.fromkeys(name for part in parts for name in part.extra)
        return cls(
            np.concatenate([part.yarn for part in parts]),
            np.concatenate([part.position for part in parts]),
            {
                name: np.concatenate([part.extra.get(name, np.zeros(len(part))) for part in parts])
                for name in names
            },
        )

    def __len__(self) -> int:
        return len(self.yarn)

    def __getitem__(self, rows: Mask | Ints | slice) -> Points:
        extra = {name: column[rows] for name, column in self.extra.items()}
        return Points(self.yarn[rows], self.position[rows], extra)

    @property
    def slices(self) -> Ints:
        return np.rint(self.position[:, 0]).astype(np.int64)

    @property
    def centres(self) -> Floats:
        return self.position[:, 1:]

    def inside(self, shape: tuple[int, ...]) -> Mask:
        """Tell which points lie within a stack of this `shape`."""
        return np.asarray(
            ((self.position >= -0.5) & (self.position < np.subtract(shape, 0.5))).all(1)
        )

    def on_slice(self, z: int) -> Points:
        """The points on slice `z`."""
        return self[self.slices == z]

    def to_stack(self, orientation: Orientation) -> Points:
        """The same points, from the scan's coordinates to the stack's of this `orientation`."""
        return replace(self, position=orientation.to_stack(self.position))

    def to_scan(self, orientation: Orientation) -> Points:
        """The same points, from the stack's coordinates of this `orientation` to the scan's."""
        return replace(self, position=orientation.to_scan(self.position))


@dataclass(frozen=True, eq=False)
class Frame:
    """The yarns present on slice `z`: (n,) ids, (n, 2) centres and (n,) confidences from 0 to 1."""

    z: int
    yarn: Ints
    centres: Floats
    confidence: Floats


@dataclass(frozen=True, eq=False)
class Track:
    """One yarn on every slice from `first` on: (m, 2) centres and (m,) confidences."""

    yarn: int
    first: int
    centres: Floats
    confidence: Floats

    @property
    def last(self) -> int:
        return self.first + len(self.centres) - 1

    @property
    def position(self) -> Floats:
        return np.column_stack([np.arange(self.first, self.last + 1), self.centres])

    def between(self, first: int, last: int) -> Track:
        """The part on slices `first` to `last`, both included. It may be empty."""
        first = max(first, self.first)
        rows = slice(first - self.first, max(last + 1, first) - self.first)
        return Track(self.yarn, first, self.centres[rows], self.confidence[rows])


@dataclass(frozen=True, eq=False)
class Tracks:
    """Every yarn's track, end to end in two arrays, so that memory follows the number of points.

    Ids ascend. Yarn `yarn[i]` starts on slice `first[i]`, has no gap, and owns the rows
    `offsets[i]:offsets[i + 1]` of `centres` and `confidence`.
    """

    yarn: Ints
    first: Ints
    offsets: Ints
    centres: Floats
    confidence: Floats

    @classmethod
    def of(cls, tracks: Iterable[Track] = ()) -> Tracks:
        """Gather single `tracks`, leaving out the empty ones."""
        kept = sorted((track for track in tracks if len(track.centres)), key=lambda t: t.yarn)
        return cls(
            np.array([track.yarn for track in kept], np.int64),
            np.array([track.first for track in kept], np.int64),
            np.cumsum([0, *(len(track.centres) for track in kept)], dtype=np.int64),
            np.concatenate([np.empty((0, 2)), *(t.centres for t in kept)], dtype=np.float32),
            np.concatenate([np.empty(0), *(t.confidence for t in kept)], dtype=np.float32),
        )

    @classmethod
    def through(cls, points: Points) -> Tracks:
        """Join each yarn's `points` by straight lines. Those without an id are left out."""
        points = points[points.yarn != NO_ID]
        points = points[np.lexsort((points.slices, points.yarn))]
        slices = points.slices
        confidence = points.extra.get("confidence", np.ones(len(points)))
        ids, starts = np.unique(points.yarn, return_index=True)
        tracks = []
        for yarn, start, stop in zip(ids, starts, [*starts[1:], len(points)], strict=False):
            known = slices[start:stop]
            every = np.arange(known[0], known[-1] + 1)
            columns = (*points.centres[start:stop].T, confidence[start:stop])
            rows, cols, sure = (np.interp(every, known, column) for column in columns)
            tracks.append(Track(int(yarn), int(known[0]), np.column_stack([rows, cols]), sure))
        return cls.of(tracks)

    def __len__(self) -> int:
        return len(self.yarn)

    def __iter__(self) -> Iterator[Track]:
        return (self._track(index) for index in range(len(self)))

    def __contains__(self, yarn: int) -> bool:
        return bool((self.yarn == yarn).any())

    def __getitem__(self, yarn: int) -> Track:
        """The track with this id."""
        if yarn not in self:
            raise KeyError(yarn)
        return self._track(int(np.searchsorted(self.yarn, yarn)))

    def _track(self, index: int) -> Track:
        rows = slice(self.offsets[index], self.offsets[index + 1])
        yarn, first = int(self.yarn[index]), int(self.first[index])
        return Track(yarn, first, self.centres[rows], self.confidence[rows])

    @property
    def lengths(self) -> Ints:
        return np.diff(self.offsets)

    @property
    def last(self) -> Ints:
        return self.first + self.lengths - 1

    def on_slice(self, z: int) -> Frame:
        """The ids, centres and confidences of the yarns that cross slice `z`."""
        present = np.flatnonzero((self.first <= z) & (z <= self.last))
        rows = self.offsets[present] + z - self.first[present]
        return Frame(z, self.yarn[present], self.centres[rows], self.confidence[rows])

    def replaced(self, tracks: Iterable[Track] = (), without: Iterable[int] = ()) -> Tracks:
        """A copy with `tracks` put in by id, and the ids in `without` taken out."""
        new = list(tracks)
        gone = {*without, *(track.yarn for track in new)}
        return Tracks.of([*(track for track in self if track.yarn not in gone), *new])

    def points(self) -> Points:
        """One row a yarn and slice, with a `confidence` column."""
        starts = np.repeat(self.first - self.offsets[:-1], self.lengths)
        position = np.empty((len(starts), 3), np.float32)
        position[:, 0], position[:, 1:] = starts + np.arange(len(starts)), self.centres
        return Points(np.repeat(self.yarn, self.lengths), position, {"confidence": self.confidence})


@dataclass(frozen=True, eq=False)
class Family:
    """The warp or the weft of a scan: its tracks, their stack, and their section's half-axes."""

    tracks: Tracks
    orientation: Orientation
    radii: Floats
