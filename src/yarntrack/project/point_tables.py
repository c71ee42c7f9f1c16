"""What a person made: one CSV table a kind of point."""

from __future__ import annotations

import hashlib
import re
from contextlib import suppress
from pathlib import Path

import numpy as np

from yarntrack.errors import YarnTrackError
from yarntrack.io.files import PathLike, atomic
from yarntrack.io.names import Names
from yarntrack.io.points import points_text, read_own_points, read_points, write_points
from yarntrack.io.regions import region_of
from yarntrack.project.folder import ProjectFolder
from yarntrack.yarns import Mask, Points


class PointTables(ProjectFolder):
    """The part of a project that computing never replaces."""

    @property
    def names(self) -> dict[int, str]:
        """The names of the yarns that a user's files named with text, by id."""
        return self._names().of

    def _names(self) -> Names:
        return Names.read(self.folder / "names.csv")

    def _table(self, name: str) -> Path:
        if not re.fullmatch(r"[a-z][a-z0-9_]*", name):
            raise ValueError(f"{name!r} cannot name a table.")
        return self.folder / "points" / f"{name}.csv"

    def _stored(self, path: Path) -> Points:
        if not path.exists():
            return Points()
        points = read_own_points(path, typed := Names())
        if typed.of:  # someone has typed names into it
            points = read_own_points(path, names := self._names())
            names.write(self.folder / "names.csv")
        return points

    def _inside(self, points: Points) -> Mask:
        """Which points lie in the region. Its sides on the scan's border cut nothing off."""
        start, stop = np.array(self.region).T
        after = (start == 0) | (points.position >= start - 0.5)
        before = (stop == self.shape) | (points.position < stop - 0.5)
        return np.asarray((after & before).all(axis=1))

    def _visible(self, points: Points) -> Points:
        return points[self._inside(points)].to_stack(self.orientation)

    def points(self, name: str) -> Points:
        """The points in the region of a person's table, whose `name` is "seeds" for example."""
        return self._visible(self._stored(self._table(name)))

    def save_points(self, name: str, points: Points) -> None:
        """Make `points` those of the table `name` in the region, keeping any outside it."""
        path, points = self._table(name), points.to_scan(self.orientation)
        if self.region != region_of(None, self.shape):
            stored = self._stored(path)
            given = set(map(tuple, points.position.tolist()))
            new = np.array([tuple(row) not in given for row in stored.position.tolist()], bool)
            points = Points.joined(points, stored[~self._inside(stored) & new])
        write_points(path, points)

    def read_points(self, path: PathLike, z: int | None = None) -> Points:
        """The points of the file `path` in the region, under this project's ids, unstored.

        `z` is the scan's slice for a file that gives none.
        """
        return self._visible(self._read(path, z))

    def _read(self, path: PathLike, z: int | None) -> Points:
        names = self._names()
        known = len(names.of)
        for table in (self.folder / "points").glob("[!.]*.csv"):
            with suppress(YarnTrackError):
                names.taken.update(self._stored(table).yarn.tolist())
        points = read_points(
            path,
            shape=self.shape,
            axis=self.axis,
            z=z,
            names=names,
            voxel_size=self.voxel_size,
            notes=self.notes,
        )
        if not self._inside(points).any():
            raise YarnTrackError(
                f"No point of {path} lies in the region: widen it, and give points in the "
                "coordinates of the whole scan."
            )
        if len(names.of) > known:
            names.write(self.folder / "names.csv")
        return points

    def import_points(self, name: str, path: PathLike, z: int | None = None) -> Path | None:
        """Make the file `path` the table `name`, and return the backup of a different earlier one.

        `z` is the scan's slice for a file that gives none.
        """
        table = self._table(name)
        with self.lock():
            z = self._manifest.settings.start_slice if z is None else z
            if z is None and name == "seeds":
                z = self.region[self.axis][0]
            points = self._read(path, z)
            if table.exists() and table.samefile(path):
                return None
            backup = None
            if table.exists() and table.read_bytes() != points_text(points).encode():
                backup = self._back_up(table)
            write_points(table, points)
            self._change(imported={**self._manifest.imported, name: digest(table)})
        return backup

    def _back_up(self, table: Path) -> Path:
        number = 1
        while (backup := self.folder / "backups" / f"{table.stem}-{number}.csv").exists():
            number += 1
        with atomic(backup) as temporary:
            temporary.write_bytes(table.read_bytes())
        return backup


def digest(path: Path) -> str:
    """Empty for a table with no rows, as for no file."""
    if not path.exists():
        return ""
    if path.suffix != ".csv":
        with path.open("rb") as file:
            return hashlib.file_digest(file, "sha256").hexdigest()[:16]
    lines = path.read_bytes().splitlines()
    return hashlib.sha256(b"\n".join(lines)).hexdigest()[:16] if len(lines) > 1 else ""
