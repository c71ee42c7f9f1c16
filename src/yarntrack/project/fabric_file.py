"""A project's yarns on disk: all of them in `computed/fabric.npz`, and as text in tracks.csv."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path

import numpy as np

from yarntrack.fabric import (
    CROSSING,
    FAMILIES,
    FIRST,
    NO_SWEEP,
    SWEEP_OF,
    Curve,
    Curves,
    curves_of,
    on_slices,
)
from yarntrack.io.files import writing
from yarntrack.io.points.track_files import write_families, write_tracks
from yarntrack.project import archives, numbering, old_formats, point_tables
from yarntrack.project.folder import Folder
from yarntrack.yarns import Points, Tracks

NAME = "fabric.npz"


@dataclass(frozen=True)
class Stored:
    """The yarns under the ids that all share. Those of the weft's own files are `shift` lower."""

    curves: Curves | None
    shift: int = 0


@dataclass(frozen=True, eq=False)
class _Content:
    """What the file holds, where the weft has its own ids."""

    curves: list[Curve]
    found: set[int]
    source: str
    frame: str = ""  # the flat frame on whose slices the sweeps found them, if any

    @cached_property
    def seen(self) -> dict[str, _Content]:
        return {}

    def seen_from(self, root: Folder) -> _Content:
        """In the folder's coordinates, and on its slices."""
        space, key = root.space, root.frame
        if not (key or self.frame):
            return self
        weft = root.weft()
        if (name := f"{key} {root.place} {weft and weft.axis}") not in self.seen:
            curves = list(map(space.flat_curve, self.curves)) if space else self.curves
            if key != self.frame:
                axes = {files.sweep: files.axis for files in root.sweeps()}
                curves = [on_slices(c, axes[c.sweep]) if c.sweep in axes else c for c in curves]
            self.seen[name] = _Content(curves, self.found, self.source)
        return self.seen[name]

    @cached_property
    def shifted(self) -> dict[int, Curves]:
        return {}

    def apart(self, seeds: Iterable[int]) -> Stored:
        weft = [curve.yarn for curve in self.curves if curve.followed_by == CROSSING]
        others = (curve.yarn for curve in self.curves if curve.followed_by != CROSSING)
        shift = numbering.shift_for([*weft, *seeds], others)
        if shift not in self.shifted:
            curves = numbering.shifted_curves(self.curves, shift)
            self.shifted[shift] = Curves.of(curves, self.found, self.source)
        return Stored(self.shifted[shift], shift)


_latest: dict[tuple[object, ...], _Content] = {}  # a run asks for its yarns many times


def read(files: Folder) -> Stored:
    """The yarns, as far as they lie in the project's region."""
    root, weft = files.root, files.weft()
    if (content := _content(root)) is None:
        return Stored(None)
    content = content.seen_from(root)
    if content.source.partition(" ")[2] != root.place:
        content = replace(content, curves=[_cropped(root, curve) for curve in content.curves])
    given = [point_tables.read(weft, name).yarn for name in ("seeds", "pins") if weft]
    return content.apart(np.concatenate([np.empty(0, int), *given]).tolist())


def write(files: Folder, stored: Stored) -> None:
    """Only the quick binary file is written, until `flush`."""
    root, path = files.root, files.root.computed / NAME
    if stored.curves is None:
        tables = (each.path / "tracks.csv" for each in files.sweeps())
        archives.remove(*tables, path, *old_formats.files_of(root))
        return
    curves, space = numbering.shifted_curves(stored.curves, -stored.shift), root.space
    curves, frame = list(map(space.curve_in_scan, curves)) if space else curves, root.frame
    arrays: archives.Arrays = {
        "yarn": np.array([curve.yarn for curve in curves], np.int64),
        "family": np.array([FAMILIES.index(curve.family) for curve in curves], np.int8),
        "sweep": np.array([curve.sweep for curve in curves], np.int8),
        "offcut": np.array([curve.offcut for curve in curves], bool),
        "radii": np.reshape([curve.radii for curve in curves], (-1, 2)),
        "offsets": np.cumsum([0, *(len(curve.path) for curve in curves)], dtype=np.int64),
        "path": np.concatenate([np.empty((0, 3)), *(c.path for c in curves)], dtype="f4"),
        "confidence": np.concatenate([np.empty(0), *(c.confidence for c in curves)], dtype="f4"),
    }
    found, source = sorted(stored.curves.found), stored.curves.source
    with writing(path):
        root.computed.mkdir(exist_ok=True)
        (root.computed / "tracks.pending").touch()
    root.mark_present_format()
    archives.write_arrays(path, arrays, found=found, source=source, frame=frame)
    _remember(path, _Content(_curves_in(arrays), set(found), source, frame))
    archives.remove(*old_formats.files_of(root))


def flush(files: Folder) -> None:
    """Bring tracks.csv up to date. The weft's folder gets the weft's rows, under its own ids."""
    files = files.as_tracked()
    root, weft = files.root, files.weft()
    table = root.path / "tracks.csv"
    behind = [each.computed / "tracks.pending" for each in files.sweeps()]
    if table.exists() and not any(path.exists() for path in behind):
        return
    stored = read(files)
    if (curves := stored.curves) is None:
        return
    if space := root.space:
        listed = [space.curve_in_scan(curve) for curve in curves if not curve.offcut]
        write_families(table, (), listed)
    elif curves.has_families:
        parts = []
        for each in files.sweeps():
            tracks = curves.tracks(each.sweep, each.orientation)
            names = [FAMILIES.index(curves[yarn].family) for yarn in tracks.yarn.tolist()]
            parts.append((tracks, each.orientation, np.array(names, np.int64)))
        write_families(table, parts, [c for c in curves if c.sweep == NO_SWEEP and not c.offcut])
    else:
        write_tracks(table, curves.tracks(FIRST, root.orientation), root.orientation)
    if weft and space and CROSSING in curves.found:
        own = [c.numbered(c.yarn - stored.shift) for c in listed if c.sweep == CROSSING]
        write_families(weft.path / "tracks.csv", (), own)
    elif weft and (theirs := tracks_in(weft, stored)) is not None:
        write_tracks(weft.path / "tracks.csv", theirs, weft.orientation)
    elif weft:
        archives.remove(weft.path / "tracks.csv")
    archives.remove(*behind)


def tracks_in(files: Folder, stored: Stored) -> Tracks | None:
    """This sweep's tracks, under the ids of its own files."""
    if stored.curves is None or files.sweep not in stored.curves.found:
        return None
    tracks = stored.curves.tracks(files.sweep, files.orientation)
    return replace(tracks, yarn=tracks.yarn - stored.shift * (files.sweep == CROSSING))


def is_tracked(files: Folder) -> bool:
    """Whether this sweep has left a result, be it a damaged one."""
    if any(path.exists() for path in (files.path / "tracks.csv", files.computed / "tracks.npz")):
        return True
    try:
        path = files.root.computed / NAME
        return path.exists() and files.sweep in archives.read_record(path)["found"]
    except archives.DamagedResultError:
        return True


def digest(folder: Path) -> str:
    """Of the yarns of the project in this folder."""
    computed = folder / "computed"
    return archives.digest(computed / NAME) or archives.digest(computed / "tracks.npz")


def _content(root: Folder) -> _Content | None:
    """The table stands in for a binary file that is missing or damaged."""
    path, table = root.computed / NAME, root.path / "tracks.csv"
    try:
        if path.exists():
            return _latest.get(_key(path)) or _remember(path, _read_file(path))
        if old := old_formats.read(root):
            return _Content(*old)
    except archives.DamagedResultError:
        if not table.exists():
            raise
    if not table.exists():
        return None
    root = root.as_tracked()
    content, space = _from_table(root, point_tables.read_file(root, table)), root.space
    if space is None:
        return content
    return replace(content, curves=list(map(space.curve_in_scan, content.curves)), frame=space.key)


def _key(path: Path) -> tuple[object, ...]:
    stat = path.stat()
    return path, stat.st_mtime_ns, stat.st_size, stat.st_ino


def _remember(path: Path, content: _Content) -> _Content:
    _latest.clear()
    _latest[_key(path)] = content
    return content


def _read_file(path: Path) -> _Content:
    record, arrays = archives.read_record(path), archives.read_arrays(path)
    with archives.intact(path):
        found, frame = set(record["found"]), record.get("frame", "")
        return _Content(_curves_in(arrays), found, record["source"], frame)


def _curves_in(arrays: archives.Arrays) -> list[Curve]:
    path, sure, offsets = arrays["path"], arrays["confidence"], arrays["offsets"].tolist()
    path.flags.writeable = sure.flags.writeable = False  # all who ask are given the same
    columns = (arrays[name].tolist() for name in ("yarn", "family", "radii", "offcut", "sweep"))
    return [
        Curve(yarn, yarn + 1, FAMILIES[family], path[at], sure[at], (low, high), offcut, sweep)
        for at, yarn, family, (low, high), offcut, sweep in zip(
            map(slice, offsets[:-1], offsets[1:]), *columns, strict=True
        )
    ]


def _from_table(root: Folder, table: Points) -> _Content:
    family = table.extra.get("family", np.zeros(len(table))).astype(int)
    sweep = np.array([SWEEP_OF[name] for name in FAMILIES])[family]
    curves: list[Curve] = []
    # A flat part's table names even a lone family, as its yarns are not one point a slice.
    found = {NO_SWEEP} if (family.any() if root.frame else "family" in table.extra) else set()
    for files in root.sweeps():
        rows = (sweep == files.sweep) & ~np.isin(
            table.yarn, table.yarn[table.position[:, files.axis] % 1 != 0]
        )
        if rows.any() or files is root:
            tracks = Tracks.through(point_tables.in_stack(files, table[rows]))
            curves += curves_of(tracks, files.orientation, files.sweep, files.section_metric())
            found.add(files.sweep)
    low, high = (1 / np.linalg.svd(root.section_metric())[1]).tolist()
    rest = ~np.isin(table.yarn, [curve.yarn for curve in curves]) & point_tables.inside(root, table)
    sure = table.extra.get("confidence", np.ones(len(table)))
    for yarn in np.unique(table.yarn[rest]).tolist():
        rows = rest & (table.yarn == yarn)
        name = FAMILIES[family[rows][0]]
        curves.append(Curve(yarn, yarn + 1, name, table.position[rows], sure[rows], (low, high)))
    return _Content(curves, found, root.source)


def _cropped(root: Folder, curve: Curve) -> Curve:
    rows = np.flatnonzero(point_tables.inside(root, Points(position=curve.path)))
    curve = curve.part(slice(rows.min(initial=len(curve.path)), rows.max(initial=-1) + 1))
    start, stop = np.array(root.region, np.float32).T
    return replace(curve, path=curve.path.clip(start, stop - 1))
