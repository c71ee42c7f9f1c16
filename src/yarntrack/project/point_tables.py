"""What a person made: one CSV table a kind of point, in the scan's coordinates.

The fixes to all yarns are in the project's own folder. Their column `sweep` says which sweep the
yarn was a track of, and is left out while that is the first for every row.
"""

from __future__ import annotations

import re
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

import numpy as np

from yarntrack.errors import YarnTrackError
from yarntrack.fabric import CROSSING, FIRST
from yarntrack.io.files import PathLike, atomic
from yarntrack.io.names import Names
from yarntrack.io.points import points_text, read_own_points, read_points, write_points
from yarntrack.io.regions import region_of
from yarntrack.project import archives
from yarntrack.project.folder import WEFT, Folder
from yarntrack.yarns import Ints, Mask, Points

FIXES = ("pins", "ends", "deleted", "checked", "drawn", "replaced")


def sweeps_of(fixes: Points) -> Ints:
    return fixes.extra.get("sweep", np.zeros(len(fixes))).astype(np.int64)


def marked(points: Points, sweep: int | Ints) -> Points:
    """The points as fixes to the tracks of this sweep, or of one sweep each."""
    column = np.zeros(len(points)) + sweep
    others = {name: values for name, values in points.extra.items() if name != "sweep"}
    return replace(points, extra=others | ({"sweep": column} if column.any() else {}))


def of_sweep(fixes: Points, sweep: int) -> Points:
    return marked(fixes[sweeps_of(fixes) == sweep], FIRST)


def names(files: Folder) -> Names:
    return Names.read(files.path / "names.csv")


def path_of(files: Folder, name: str) -> Path:
    if not re.fullmatch(r"[a-z][a-z0-9_]*", name):
        raise ValueError(f"{name!r} cannot name a table.")
    return (files.root if name in FIXES else files).path / "points" / f"{name}.csv"


def read_file(files: Folder, path: Path) -> Points:
    if not path.exists():
        return Points()
    points = read_own_points(path, typed := Names())
    if typed.of:  # someone has typed names into it
        points = read_own_points(path, known := names(files))
        known.write(files.path / "names.csv")
    return files.from_scan(points)


def read_all(files: Folder, name: str) -> Points:
    """A whole table, with the weft's own table of these fixes, where version 2 kept them."""
    points = read_file(files, path_of(files, name))
    if name in FIXES and (old := _wefts(files, name)).exists():
        theirs = read_file(files, old)
        points = Points.joined(points, marked(theirs[~_among(theirs, points)], CROSSING))
    return points


def read(files: Folder, name: str) -> Points:
    """The rows that are about this sweep."""
    points = read_all(files, name)
    return of_sweep(points, files.sweep) if name in FIXES else points


def write_all(files: Folder, name: str, points: Points) -> None:
    """Replace a table's rows in the region, keeping any outside it."""
    if files.region != region_of(None, files.shape):
        stored = read_all(files, name)
        points = Points.joined(points, stored[~inside(files, stored) & ~_among(stored, points)])
    _write(files, name, points)


def write(files: Folder, name: str, points: Points) -> None:
    """The same for the rows that are about this sweep."""
    write_all(files, name, _with_other_sweeps(files, name, points))


def _with_other_sweeps(files: Folder, name: str, points: Points) -> Points:
    if name not in FIXES:
        return points
    stored = read_all(files, name)
    others, own = stored[sweeps_of(stored) != files.sweep], marked(points, files.sweep)
    return Points.joined(own, others) if len(others) else own


def _write(files: Folder, name: str, points: Points) -> None:
    points = files.to_scan(points)
    if name not in FIXES:
        write_points(path_of(files, name), points)
        return
    points = marked(points, sweeps_of(points))
    if "sweep" in points.extra:
        files.root.mark_present_format()
    write_points(path_of(files, name), points)
    if (old := _wefts(files, name)).exists():
        back_up(files.root, old, f"weft-{name}")
        archives.remove(old)


def _wefts(files: Folder, name: str) -> Path:
    return files.root.path / WEFT / "points" / f"{name}.csv"


def _among(points: Points, others: Points) -> Mask:
    known = set(map(tuple, others.position.tolist()))
    return np.array([tuple(row) in known for row in points.position.tolist()], bool)


def inside(files: Folder, points: Points) -> Mask:
    """Which points lie in the region. Its sides on the scan's border cut nothing off."""
    start, stop = np.array(files.region).T
    after = (start == 0) | (points.position >= start - 0.5)
    before = (stop == files.shape) | (points.position < stop - 0.5)
    return np.asarray((after & before).all(axis=1))


def in_stack(files: Folder, points: Points) -> Points:
    return points[inside(files, points)].to_stack(files.orientation)


def read_foreign(files: Folder, path: PathLike, z: int | None, notes: list[str]) -> Points:
    """The points of a user's file, under this project's ids."""
    known, manifest = names(files), files.manifest
    count = len(known.of)
    for table in (files.path / "points").glob("[!.]*.csv"):
        with suppress(YarnTrackError):
            known.taken.update(read_file(files, table).yarn.tolist())
    points = read_points(
        path,
        shape=manifest.shape,
        axis=manifest.axis,
        z=z,
        names=known,
        voxel_size=manifest.voxel_size,
        notes=notes,
    )
    points = files.from_scan(points)
    if not inside(files, points).any():
        raise YarnTrackError(
            f"No point of {path} lies in the region: widen it, and give points in the "
            "coordinates of the whole scan."
        )
    if len(known.of) > count:
        known.write(files.path / "names.csv")
    return points


def import_file(
    files: Folder, name: str, path: PathLike, z: int | None, notes: list[str]
) -> Path | None:
    table, manifest = path_of(files, name), files.manifest
    z = manifest.settings.start_slice if z is None else z
    if z is None and name == "seeds":
        z = manifest.region[manifest.axis][0]
    points = _with_other_sweeps(files, name, read_foreign(files, path, z, notes))
    if table.exists() and table.samefile(path):
        return None
    backup = None
    if table.exists() and table.read_bytes() != points_text(points).encode():
        backup = back_up(files, table)
    _write(files, name, points)
    files.change(imported={**manifest.imported, name: archives.digest(table)})
    return backup


def back_up(files: Folder, table: Path, name: str | None = None) -> Path:
    number = 1
    while (backup := files.path / "backups" / f"{name or table.stem}-{number}.csv").exists():
        number += 1
    with atomic(backup) as temporary:
        temporary.write_bytes(table.read_bytes())
    return backup
