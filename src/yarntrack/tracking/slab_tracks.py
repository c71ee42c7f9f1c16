"""Tracks in slabs and pixels: as the sweep stores them, one by one, and all in one table."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.spatial import KDTree

from yarntrack.yarns import NO_ID, Floats, Ints, Mask

Table = NDArray[Any]  # a structured array of one of the types below

# One piece on one slab. `slope` always points towards later slabs; `odds` is the log-odds that a
# yarn is there, and `risk` those that the track went wrong here.
# `centre` is the sweep's estimate, which lags in a bend. `mark` is what the slab alone said, with
# its precision `weight`: smoothing the marks looks both ways, and so does not lag.
ROW = np.dtype(
    [
        ("piece", "i4"),
        ("centre", "f4", 2),
        ("slope", "f4", 2),
        ("mark", "f4", 2),
        ("weight", "f4", 2),
        ("odds", "f4"),
        ("risk", "f4"),
    ]
)
# `tips` are the first and last slab, `open` whether each may still grow, and `beyond` how much the
# slabs past each looked like a yarn. `origin` is the slab where the piece was seeded or found.
PIECE = np.dtype(
    [("yarn", "i8"), ("origin", "i4"), ("tips", "i4", 2), ("open", "?", 2), ("beyond", "f4", 2)]
)
# Marks the odds of a row on a damaged slab. It is odd, as readers give round numbers too.
DAMAGED = -1 + 2**-20
_START_WEIGHT, _START_RISK = 5.0, -10.0  # a first row is known to half a pixel, and is no jump


def side(direction: int) -> int:
    """The index in `tips` and `open` of the end that grows in this direction."""
    return int(direction > 0)


def selected(table: Table, which: Mask) -> Table:
    """The chosen rows, copied as plain bytes: field by field takes NumPy ten times as long."""
    return table if which.all() else _raw(table)[which].view(table.dtype)


def joined(*tables: Table) -> Table:
    return np.concatenate([_raw(table) for table in tables]).view(tables[0].dtype)


def _raw(table: Table) -> Table:
    return table.view(f"V{table.itemsize}")


def new_rows(centres: Floats, slopes: Floats | float, odds: Floats | float) -> Table:
    rows = np.zeros(len(centres), ROW)
    rows["centre"], rows["slope"], rows["odds"] = centres, slopes, odds
    rows["mark"], rows["weight"], rows["risk"] = centres, _START_WEIGHT, _START_RISK
    return rows


@dataclass(frozen=True, eq=False)
class SlabTrack:
    """One yarn's rows on the slabs from `first` on. It was seeded or found on slab `origin`.

    `beyond` is how much the slabs before and after it looked like a yarn.
    """

    yarn: int
    origin: int
    first: int
    rows: Table
    beyond: tuple[float, float] = (0.0, 0.0)

    @property
    def last(self) -> int:
        return self.first + len(self.rows) - 1

    @cached_property
    def read(self) -> Floats:
        """The log-odds of its slabs but the damaged, which speak neither for nor against it."""
        sound = self.rows["odds"][self.rows["odds"] != DAMAGED]
        return sound if len(sound) else self.rows["odds"]

    def between(self, first: int, last: int) -> SlabTrack:
        """The part on these slabs. It has the id only if it has the origin."""
        yarn = self.yarn if first <= self.origin <= last else NO_ID
        before = self.beyond[0] if first == self.first else 1.0
        after = self.beyond[1] if last == self.last else 1.0
        rows = self.rows[first - self.first : last + 1 - self.first]
        return SlabTrack(yarn, self.origin, first, rows, (before, after))

    def moved(self, path: Floats) -> SlabTrack:
        rows = _raw(self.rows).copy().view(ROW)
        rows["centre"] = path
        return self.with_rows(rows)

    def with_rows(self, rows: Table) -> SlabTrack:
        return SlabTrack(self.yarn, self.origin, self.first, rows, self.beyond)


class TrackTable:
    """A copy of some tracks' rows, end to end, with the `owner` and the `slab` of each."""

    def __init__(self, tracks: list[SlabTrack]) -> None:
        self.given, self.rows = tracks, joined(np.zeros(0, ROW), *(t.rows for t in tracks))
        self.first, self.last = np.array([(t.first, t.last) for t in tracks], int).reshape(-1, 2).T
        self.starts = np.cumsum(self.last - self.first + 1) - self.last - 1  # slab 0 would be here
        self.owner = np.repeat(np.arange(len(tracks)), self.last - self.first + 1)
        self.slab = np.arange(len(self.rows)) - self.starts[self.owner]

    def spanning(self, k: int, other: int) -> Ints:
        """The rows on slab `k` of the tracks that reach the `other` slab too."""
        return self.starts[(self.first <= min(k, other)) & (max(k, other) <= self.last)] + k

    def meetings(self, metric: Floats) -> Ints:
        """The pairs of rows that are on one slab, and within 1 of each other by this metric."""
        places = np.column_stack([self.rows["centre"] @ metric.T, 2.0 * self.slab])
        return np.asarray(KDTree(places).query_pairs(1, output_type="ndarray"))

    def tracks(self) -> list[SlabTrack]:
        return [
            track.with_rows(self.rows[start + track.first : start + track.last + 1])
            for track, start in zip(self.given, self.starts, strict=True)
        ]


class TrackStore:
    """What the sweep has followed so far, slab by slab, as it grows its pieces of yarn.

    A row counts only while its slab lies between its piece's tips, so trimming is cheap.
    """

    def __init__(self) -> None:
        self.table: Table = np.zeros(0, PIECE)
        self._rows: dict[int, Table] = {}

    def start(self, k: int, rows: Table, yarns: Ints | int = NO_ID) -> None:
        """Begin one piece for each row on slab `k`, open at both ends."""
        new = np.zeros(len(rows), PIECE)
        new["yarn"], new["origin"], new["tips"], new["open"] = yarns, k, k, True
        rows["piece"] = len(self.table) + np.arange(len(rows))
        self.table = np.concatenate([self.table, new])
        self._rows[k] = joined(self._rows.get(k, rows[:0]), rows)

    def settle(self, slabs: Ints, rows: Table) -> None:
        """Fill an empty store with finished pieces. Rows are ordered by piece, then by slab."""
        _, starts, rows["piece"], counts = np.unique(rows["piece"], True, True, True)
        self.table = np.zeros(len(starts), PIECE)
        self.table["yarn"], self.table["origin"] = NO_ID, slabs[starts]
        self.table["tips"] = np.column_stack([slabs[starts], slabs[starts] + counts - 1])
        order = np.argsort(slabs, kind="stable")
        present, starts = np.unique(slabs[order], return_index=True)
        self._rows = dict(zip(present.tolist(), np.split(rows[order], starts[1:]), strict=False))

    def grow(self, k: int, direction: int, rows: Table, settled: Table) -> None:
        """Extend the rows' pieces to slab `k`, where `settled` is what `on(k)` gave before."""
        self._rows[k] = joined(settled, rows)
        self.table["tips"][rows["piece"], side(direction)] = k

    def close(self, pieces: Ints, direction: int, tips: Ints, beyond: Floats) -> None:
        self.table["beyond"][pieces, side(direction)] = beyond
        self.table["tips"][pieces, side(direction)] = tips
        self.table["open"][pieces, side(direction)] = False

    def mean_odds(self) -> Floats:
        total = np.zeros(len(self.table))
        for rows in map(self.on, self._rows):
            total[rows["piece"]] += rows["odds"]
        return total / np.maximum(self.table["tips"][:, 1] - self.table["tips"][:, 0] + 1, 1)

    def discard(self, pieces: Ints) -> None:
        self.table["tips"][pieces] = (0, -1)
        self.table["open"][pieces] = False

    def waiting(self, k: int, direction: int) -> Mask:
        """Which pieces have an open end on slab `k`, facing this direction."""
        end = side(direction)
        return np.asarray(self.table["open"][:, end] & (self.table["tips"][:, end] == k))

    def on(self, k: int) -> Table:
        rows = self._rows.get(k, np.zeros(0, ROW))
        tips = self.table["tips"].take(rows["piece"], axis=0)
        return selected(rows, (tips[:, 0] <= k) & (k <= tips[:, 1]))

    def tracks(self) -> list[SlabTrack]:
        first, last = self.table["tips"].T.astype(np.int64)
        offsets = np.concatenate([[0], np.cumsum(last - first + 1)])
        ordered = np.zeros(offsets[-1], ROW)
        for k in self._rows:
            rows = self.on(k)
            _raw(ordered)[offsets[rows["piece"]] + k - first[rows["piece"]]] = _raw(rows)
        tracks = []
        for piece, (yarn, origin, tips, _, beyond) in enumerate(self.table.tolist()):
            if len(own := ordered[offsets[piece] : offsets[piece + 1]]):
                tracks.append(SlabTrack(yarn, origin, int(tips[0]), own, tuple(beyond.tolist())))
        return tracks

    def arrays(self) -> dict[str, Table]:
        slabs = np.array([(k, len(rows)) for k, rows in self._rows.items()], np.int64)
        rows = joined(np.zeros(0, ROW), *self._rows.values())
        return {"pieces": self.table.copy(), "slabs": slabs.reshape(-1, 2), "rows": rows}

    def restore(self, arrays: Mapping[str, Table]) -> None:
        self.table = arrays["pieces"].copy()
        slabs, counts = arrays["slabs"].T
        parts = np.split(arrays["rows"], np.cumsum(counts)[:-1])
        self._rows = dict(zip(slabs.tolist(), parts, strict=False))
