"""The whole textile as plain data: every yarn as a curve, and the yarn that each voxel is in.

Unlike tracks, all of it is in the scan's own (z, y, x).
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from typing import Any, Protocol

import numpy as np

from yarntrack.yarns import Floats, Ints, Orientation, Tracks

Box3 = tuple[slice, slice, slice]

FAMILIES = ("warp", "weft", "binder", "bias1", "bias2")  # tracks.csv holds a family's index
# A sweep follows yarns from slice to slice: the first along the project's axis, the second across.
FIRST, CROSSING, NO_SWEEP = 0, 1, -1
SWEEP_OF = {"warp": FIRST, "bias1": FIRST, "bias2": FIRST, "weft": CROSSING, "binder": NO_SWEEP}
_BIAS = 0.2  # voxels a slice by which a braid's yarns drift at least
_BRAIDED = 0.2  # the share of all yarn that must drift each way


class Labels(Protocol):
    """A label for each voxel of the scan, 0 for no yarn. A NumPy array is one.

    Others make their voxels on demand, so ask for boxes of bounded size, in the order of z.
    """

    @property
    def shape(self) -> tuple[int, ...]: ...

    @property
    def dtype(self) -> np.dtype[Any]: ...

    def __getitem__(self, box: Box3, /) -> Ints: ...


@dataclass(frozen=True, eq=False)
class Curve:
    """One yarn: (n, 3) places in order along it, a few voxels apart at most, and (n,) confidences.

    `radii` are about its half-height and half-width in voxels. An `offcut` is a yarn of which the
    scan's side leaves less than half: its path runs along that side, and is not its centre.
    A yarn of a `sweep` has one place on each of that sweep's slices.
    """

    yarn: int
    label: int
    family: str
    path: Floats
    confidence: Floats
    radii: tuple[float, float]
    offcut: bool = False
    sweep: int = NO_SWEEP

    @property
    def followed_by(self) -> int:
        """The sweep of which it is a track. An offcut is of none."""
        return NO_SWEEP if self.offcut else self.sweep

    def numbered(self, yarn: int) -> Curve:
        return self if yarn == self.yarn else replace(self, yarn=yarn, label=yarn + 1)

    def part(self, rows: slice) -> Curve:
        return replace(self, path=self.path[rows], confidence=self.confidence[rows])

    def row_at(self, place: Floats) -> int:
        return int(np.square(self.path - place).sum(axis=1).argmin())


@dataclass(frozen=True, eq=False)
class Curves:
    """The result that is stored and edited: every yarn, each with an id of its own.

    `found` holds the sweeps that have been run, and NO_SWEEP once binders and offcuts have been
    looked for too. `source` stands for the scan and the region that the yarns were found in.
    """

    by_id: Mapping[int, Curve]
    found: frozenset[int] = frozenset()
    source: str = ""

    @classmethod
    def of(cls, curves: Iterable[Curve], found: Iterable[int] = (), source: str = "") -> Curves:
        """Of two curves with one id, the later is kept. Empty ones are left out."""
        by_id = {curve.yarn: curve for curve in curves}
        kept = {yarn: by_id[yarn] for yarn in sorted(by_id) if len(by_id[yarn].path)}
        return cls(kept, frozenset(found), source)

    def __iter__(self) -> Iterator[Curve]:
        return iter(self.by_id.values())

    def __len__(self) -> int:
        return len(self.by_id)

    def __contains__(self, yarn: object) -> bool:
        return yarn in self.by_id

    def __getitem__(self, yarn: int) -> Curve:
        return self.by_id[yarn]

    @cached_property
    def yarn(self) -> Ints:
        return np.fromiter(self.by_id, np.int64, len(self))

    @property
    def is_whole(self) -> bool:
        return NO_SWEEP in self.found

    @property
    def has_families(self) -> bool:
        """Whether it is more than the yarns of one sweep, which need no names to part them."""
        return self.is_whole or any(curve.sweep != FIRST for curve in self)

    def replaced(self, curves: Iterable[Curve] = (), without: Iterable[int] = ()) -> Curves:
        """A copy with `curves` put in by id, and the ids in `without` taken out."""
        gone = set(without)
        kept = (curve for curve in self if curve.yarn not in gone)
        return Curves.of([*kept, *curves], self.found, self.source)

    @lru_cache(maxsize=3)  # noqa: B019  Not kept on itself, as undo holds on to many of them.
    def tracks(self, sweep: int, orientation: Orientation) -> Tracks:
        """The tracks of a sweep, in the stack that it goes through."""
        return tracks_of([curve for curve in self if curve.followed_by == sweep], orientation)


def tracks_of(curves: Sequence[Curve], orientation: Orientation) -> Tracks:
    """Curves with one place a slice, and ascending ids, as tracks in this stack."""
    offsets = np.cumsum([0, *(len(curve.path) for curve in curves)], dtype=np.int64)
    position = np.concatenate([np.empty((0, 3)), *(curve.path for curve in curves)], dtype="f4")
    if orientation != Orientation():  # turning millions of points takes a while
        position = orientation.to_stack(position)
    centres = np.empty((len(position), 2), np.float32)
    centres[:, 0], centres[:, 1] = position[:, 1], position[:, 2]  # far quicker than both at once
    return Tracks(
        np.array([curve.yarn for curve in curves], np.int64),
        np.rint(position[offsets[:-1], 0]).astype(np.int64),
        offsets,
        centres,
        np.concatenate([np.empty(0), *(curve.confidence for curve in curves)], dtype="f4"),
    )


def curves_of(
    tracks: Tracks, orientation: Orientation, sweep: int, metric: Floats, offcut: bool = False
) -> list[Curve]:
    """A sweep's tracks as curves. `metric` is that of their section."""
    position = tracks.points().position
    if orientation != Orientation():
        position = orientation.to_scan(position)
    low, high = (1 / np.linalg.svd(metric)[1]).tolist()
    families = bias_of(tracks, metric) if sweep == FIRST and not offcut else [sweep] * len(tracks)
    spans = map(slice, tracks.offsets[:-1].tolist(), tracks.offsets[1:].tolist())
    sure = tracks.confidence.astype(np.float32)
    return [
        Curve(yarn, yarn + 1, FAMILIES[name], position[at], sure[at], (low, high), offcut, sweep)
        for yarn, name, at in zip(tracks.yarn.tolist(), families, spans, strict=True)
    ]


def on_slices(curve: Curve, axis: int) -> Curve:
    """The longest stretch of a curve that runs one way along an axis, one place a slice."""
    rows = np.column_stack([curve.path, curve.confidence])
    if len(rows) > 1:
        turns = np.flatnonzero(np.diff(np.diff(rows[:, axis]) > 0)) + 1
        ends = np.r_[0, turns, len(rows) - 1]
        best = int(np.abs(np.diff(rows[ends, axis])).argmax())
        rows = rows[ends[best] : ends[best + 1] + 1]
    rows = rows[np.argsort(rows[:, axis])]
    slices = np.arange(*(np.rint(rows[[0, -1], axis]).clip(0) + np.arange(2)))
    rows = np.column_stack([np.interp(slices, rows[:, axis], column) for column in rows.T])
    rows[:, axis] = slices
    return replace(curve, path=rows[:, :3].astype("f4"), confidence=rows[:, 3].astype("f4"))


def next_round(highest: int) -> int:
    """Where the ids of one more family begin: 1000 after 377, and 2000 after 1299."""
    unit = 10 ** max(len(str(max(highest, 0))) - 1, 3)
    return (max(highest, 0) // unit + 1) * unit


@dataclass(frozen=True, eq=False)
class Fabric:
    """Every yarn as a curve, and each voxel's yarn. Iterate for the curves, or index by id.

    `region` is the box that was tracked, and `thickness_axis` the scan's axis nearest to the
    layers' normal. `voxel_size` is in microns.
    """

    curves: tuple[Curve, ...]
    labels: Labels
    region: Box3
    thickness_axis: int
    voxel_size: tuple[float, float, float] | None = None

    def __iter__(self) -> Iterator[Curve]:
        return iter(self.curves)

    def __len__(self) -> int:
        return len(self.curves)

    def __getitem__(self, yarn: int) -> Curve:
        for curve in self.curves:
            if curve.yarn == yarn:
                return curve
        raise KeyError(yarn)

    @property
    def unit(self) -> str:
        return "voxels" if self.voxel_size is None else "mm"

    @property
    def voxel(self) -> Floats:
        """A voxel's sides along z, y and x, in `unit`."""
        return np.ones(3) if self.voxel_size is None else np.array(self.voxel_size) / 1000

    @cached_property
    def families(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys(curve.family for curve in self.curves))

    @cached_property
    def index_of_label(self) -> Ints:
        """A table from a label to the index of its curve, with -1 for no yarn."""
        labels = np.array([curve.label for curve in self.curves], np.int64)
        table = np.full(labels.max(initial=0) + 1, -1, np.int32)
        table[labels] = np.arange(len(labels))
        return table


def bias_of(tracks: Tracks, metric: Floats) -> Ints:
    """For each track the index of "warp" or, in a braid, of its direction.

    `metric` is the section's, whose long axis lies in the layers.
    """
    ends = tracks.centres[tracks.offsets[1:] - 1] - tracks.centres[tracks.offsets[:-1]]
    across = np.linalg.svd(metric)[2][1]
    across = across * np.sign(across[np.abs(across).argmax()])
    drift = ends @ across / np.maximum(tracks.lengths - 1, 1)
    ways = [drift > _BIAS, drift < -_BIAS]
    if min(tracks.lengths[way].sum() for way in ways) < _BRAIDED * len(tracks.centres):
        return np.zeros(len(tracks), np.int64)
    # Unless much of the yarn runs straight, a slower track is a short one of either bias.
    if tracks.lengths[np.abs(drift) <= _BIAS].sum() < _BRAIDED * len(tracks.centres):
        ways = [drift > 0, drift <= 0]
    return np.select(ways, [FAMILIES.index("bias1"), FAMILIES.index("bias2")], 0)
