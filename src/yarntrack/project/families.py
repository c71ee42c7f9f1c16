"""A project that holds a whole textile.

Its own tracks are the warp. The weft is a project in `families/weft`, so that it can be reviewed
and corrected like any other. Binders and offcuts, which nobody edits, are computed files.
"""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Self

import numpy as np

from yarntrack.errors import YarnTrackError
from yarntrack.fabric import FAMILIES, Curve, bias_of
from yarntrack.io.points.track_files import write_families
from yarntrack.io.scans import Scan
from yarntrack.project import archives
from yarntrack.project.folder import ScanMissingError
from yarntrack.project.results import Results
from yarntrack.yarns import Ints, Points, Tracks

FOLDER = "families"


def next_round(highest: int) -> int:
    """Where the ids of one more family begin: 1000 after 377, and 2000 after 1299."""
    unit = 10 ** max(len(str(max(highest, 0))) - 1, 3)
    return (max(highest, 0) // unit + 1) * unit


class Families(Results):
    """The part of a project that knows its other families."""

    @property
    def is_whole(self) -> bool:
        """Whether all its families have been looked for."""
        return self._untracked("binders") is not None

    def weft(self) -> Self | None:
        """The project of the crossing family, if it has been started."""
        folder = self.folder / FOLDER / "weft"
        return self.open(folder) if self.is_project(folder) else None

    def whole(self) -> Self | None:
        """The project of which this one is the weft, if any."""
        above = self.folder.parent
        part = above.name == FOLDER and self.is_project(above.parent)
        return self.open(above.parent) if part else None

    @property
    def scan(self) -> Scan:
        try:
            return super().scan
        except ScanMissingError:  # a person has shown only the whole project where it went
            if (whole := self.whole()) is None:
                raise
            self._scan = whole.scan
            return self._scan

    def first_id(self) -> int:
        """The least id that leaves those of the family before this one free."""
        tracks = whole.tracks() if (whole := self.whole()) else None
        return next_round(int(tracks.yarn.max())) if tracks else 0

    def offcuts(self) -> Tracks:
        """The paths of the yarns whose centre is beyond the scan's sides."""
        arrays = self._untracked("offcuts")
        return Tracks(**arrays) if arrays else Tracks.of()

    def save_offcuts(self, offcuts: Tracks) -> None:
        """Replace the `offcuts`."""
        arrays = archives.track_arrays(offcuts)
        archives.write_arrays(self.computed / "offcuts.npz", arrays, place=self._place())

    def binders(self, first_id: int = 0) -> list[Curve]:
        """The binders in the scan's coordinates, numbered from `first_id`."""
        if not (arrays := self._untracked("binders")):
            return []
        parts = np.split(arrays["rows"], np.cumsum(arrays["lengths"]))[:-1]
        return [
            Curve(yarn, yarn + 1, "binder", rows[:, :3], rows[:, 3], tuple(radii.tolist()))
            for yarn, (rows, radii) in enumerate(zip(parts, arrays["radii"], strict=True), first_id)
        ]

    def save_binders(self, binders: Sequence[Curve]) -> None:
        """Replace the `binders`, which may be none. From then on the project is whole."""
        rows = [np.column_stack([binder.path, binder.confidence]) for binder in binders]
        arrays = {
            "rows": np.concatenate([np.empty((0, 4)), *rows]),
            "lengths": np.array([len(part) for part in rows], np.int64),
            "radii": np.array([binder.radii for binder in binders]).reshape(-1, 2),
        }
        archives.write_arrays(self.computed / "binders.npz", arrays, place=self._place())
        if (tracks := self.tracks()) is not None:
            self._write_table(tracks)

    def weft_tracks(self, highest: int) -> tuple[Self, Tracks] | None:
        """The tracked weft of this region, with ids above the warp's `highest`."""
        weft = self.weft()
        if weft is None or weft.region != self.region or not (tracks := weft.tracks()):
            return None
        if tracks.yarn.min() <= highest:  # the warp has grown, or a person gave these ids
            tracks = replace(tracks, yarn=tracks.yarn - tracks.yarn.min() + next_round(highest))
        return weft, tracks

    def without_crowns(self, tracks: Tracks) -> Tracks:
        """Its own `tracks` but for those on a binder, which looks like warp where it runs flat."""
        if not (binders := self.binders()):
            return tracks
        from scipy.spatial import KDTree

        near = KDTree(self.orientation.to_stack(np.concatenate([b.path for b in binders])))
        reach = binders[0].radii[1]
        crowns = [
            track.yarn
            for track in tracks
            if np.median(near.query(track.position[:: len(track.centres) // 9 + 1])[0]) < reach
        ]
        return tracks.replaced(without=crowns) if crowns else tracks

    def directions(self, tracks: Tracks) -> Ints:
        """The index into `FAMILIES` of each of its own `tracks`: warp, or one bias of a braid."""
        model = self.model()
        return bias_of(tracks, model.section.metric) if model else np.zeros(len(tracks), np.int64)

    def _untracked(self, name: str) -> archives.Arrays | None:
        path = self.computed / f"{name}.npz"
        if path.exists() and archives.read_record(path).get("place") == self._place():
            return archives.read_arrays(path)
        return None

    def _own_rows(self, table: Points) -> Points:
        others = FAMILIES.index("weft"), FAMILIES.index("binder")
        return table[~np.isin(table.extra.get("family", np.zeros(len(table))), others)]

    def _write_table(self, tracks: Tracks) -> None:
        if not self.is_whole:
            super()._write_table(tracks)
        else:
            warp = self.without_crowns(tracks)
            parts = [(warp, self.orientation, self.directions(warp))]
            if found := self.weft_tracks(int(tracks.yarn.max(initial=0))):
                weft, theirs = found
                parts.append(
                    (theirs, weft.orientation, np.full(len(theirs), FAMILIES.index("weft")))
                )
            first = next_round(int(parts[-1][0].yarn.max(initial=0)))
            write_families(self.folder / "tracks.csv", parts, self.binders(first))
            self._remove(self.computed / "tracks.pending")
        with suppress(YarnTrackError):  # its own table is written, which is what was asked
            if (whole := self.whole()) and whole.is_whole and (first_family := whole.tracks()):
                whole._write_table(first_family)
