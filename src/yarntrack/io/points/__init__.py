"""Reading points from whatever a user has, and writing them as our CSV."""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from yarntrack.errors import YarnTrackError
from yarntrack.io.files import PathLike, reading, write_text
from yarntrack.io.names import Names
from yarntrack.io.points import cells, checks
from yarntrack.io.points.found import Found
from yarntrack.io.points.mtrackj import mdf_points
from yarntrack.io.points.tables import table_points
from yarntrack.io.scans.choice import is_scan
from yarntrack.yarns import Points

POINT_SUFFIXES = (".csv", ".tsv", ".txt", ".xls", ".xlsx", ".xlsm", ".roi", ".zip", ".mdf")


def read_points(
    path: PathLike,
    *,
    shape: Sequence[int] | None = None,
    axis: int | None = None,
    z: int | None = None,
    names: Names | None = None,
    voxel_size: Sequence[float] | None = None,
    notes: list[str] | None = None,
) -> Points:
    """Read the table, workbook, ImageJ ROIs or label volume at `path`, sorted by slice and yarn.

    Positions are (z, y, x) in voxels, checked against the scan's `shape` if that is given. `axis`
    runs along the yarns, and is inferred if left out. `z` is the slice of points that name none.
    Text names get their ids from `names`: pass the same one for files that belong together.
    `voxel_size`, in microns, converts columns titled with a unit. Remarks are added to `notes`.

    The tracks.csv of a whole textile keeps its order; with an `axis`, only the families that were
    tracked along it are read.
    """
    path = Path(path).expanduser()
    names = Names() if names is None else names
    found = _read(path, shape, axis or 0, voxel_size)
    if not len(found.position):
        raise YarnTrackError(f"{path} holds no points: mark some yarns in it, or leave it out.")
    # The yarns of several families, or of a part that was laid flat, are not one point a slice.
    if {"confidence", "family"} <= set(found.extra) and (
        np.ptp(found.extra["family"]) or not checks.whole_axes(found.position)
    ):
        if shape is not None:
            checks.check_inside(found, path, shape, axis or 0)
        return _of_families(Points(found.ids(names), found.position, found.extra), path, axis)
    if axis is None:
        axis = 0 if found.clicked_along_z else next(iter(checks.whole_axes(found.position)), 0)
    checks.fill_slice(found, path, axis, z)
    if shape is not None:
        checks.check_inside(found, path, shape, axis)
        checks.check_scale(found, path, shape, axis)
    checks.check_axis(found, path, axis)
    yarn = found.ids(names)
    order = checks.in_order(found, yarn, path, axis, names)
    if notes is not None:
        notes += found.notes
    return Points(yarn, found.position, found.extra)[order]


def _of_families(points: Points, path: Path, axis: int | None) -> Points:
    if axis is None:
        return points
    family = points.extra["family"]
    points = points[~np.isin(family, family[points.position[:, axis] % 1 != 0])]
    if not len(points):
        raise YarnTrackError(f"No family in {path} was tracked along axis {axis}: give its axis.")
    return points[np.lexsort((points.yarn, points.position[:, axis]))]


def _read(
    path: Path, shape: Sequence[int] | None, axis: int, voxel_size: Sequence[float] | None
) -> Found:
    with reading(path, "a file of points"):
        if is_scan(path):
            from yarntrack.io.points.painted_labels import label_points

            return label_points(path, shape, axis)
        if path.is_dir():
            raise YarnTrackError(f"{path} is a folder: give the file that holds the points.")
        # Contents decide, since Fiji saves text as .xls and people rename files.
        with path.open("rb") as file:
            start = file.read(4)
        if path.suffix.lower() == ".mdf":
            return mdf_points(path)
        zipped = start.startswith(b"PK\x03")
        members = cells.check_archive(path) if zipped else []
        if start == b"Iout" or any(name.lower().endswith(".roi") for name in members):
            from yarntrack.io.points.imagej import roi_points

            return roi_points(path)
        if start == b"\xd0\xcf\x11\xe0" or (zipped and "[Content_Types].xml" not in members):
            raise YarnTrackError(
                f"{path} is neither an .xlsx workbook nor a set of ROIs: save it as .xlsx or CSV."
            )
        table = cells.read_workbook(path) if zipped else cells.read_csv(path)
        return table_points(table, voxel_size)


def read_own_points(path: Path, names: Names) -> Points:
    """Read a table that we wrote, row for row. A spreadsheet may have saved it since."""
    with reading(path, "a table of points"):
        found = table_points(cells.read_csv(path))
    checks.fill_slice(found, path, 0, None)
    return Points(found.ids(names), found.position, found.extra)


def points_text(points: Points) -> str:
    """CSV from which every number reads back exactly."""
    columns = [points.yarn.tolist()] + [
        np.asarray(column, float).tolist()
        for column in (*points.position.T, *points.extra.values())
    ]
    row = ",".join(["%r"] * len(columns)) + "\n"
    body = "".join(row % values for values in zip(*columns, strict=True))
    header = ",".join(["yarn", "z", "y", "x", *points.extra])
    return header + "\n" + body.replace(".0,", ",").replace(".0\n", "\n")


def write_points(path: PathLike, points: Points) -> None:
    """Write `points` to the CSV file `path`: the columns yarn, z, y, x, then the extra ones."""
    write_text(path, points_text(points))
