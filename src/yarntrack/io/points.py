"""Reading and writing tables of points."""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from yarntrack.io.files import PathLike, reading, write_text
from yarntrack.io.names import Names
from yarntrack.yarns import Points


def read_points(
    path: PathLike,
    *,
    shape: Sequence[int] | None = None,
    axis: int = 0,
    z: int | None = None,
    names: Names | None = None,
    voxel_size: Sequence[float] | None = None,
) -> Points:
    return read_own_points(Path(path), names or Names())


def read_own_points(path: Path, names: Names) -> Points:
    with reading(path, "a table of points"):
        header, *lines = path.read_text("utf-8").splitlines()
        if not lines:
            return Points()
        rows = np.loadtxt(lines, delimiter=",", ndmin=2)
    extra = dict(zip(header.split(",")[4:], rows.T[4:], strict=True))
    return Points(rows[:, 0].astype(np.int64), rows[:, 1:4], extra)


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
    """Write the columns yarn, z, y, x, then the extra ones."""
    write_text(path, points_text(points))
