"""Points from a table: ours, napari's, Fiji's and its plugins', or one typed by hand."""

from __future__ import annotations

import itertools
import re
from collections.abc import Sequence

import numpy as np

from yarntrack.errors import YarnTrackError
from yarntrack.io.points.cells import Sheet
from yarntrack.io.points.column_names import Column
from yarntrack.io.points.found import Found, repeats_on_a_slice
from yarntrack.io.points.mtrackj import track_names
from yarntrack.io.points.numbers import Notation
from yarntrack.io.points.roi_list import listed_points
from yarntrack.io.units import microns_in
from yarntrack.yarns import Floats, Ints

_OF_AREAS = ("area", "perim", "major", "width", "feret")


def table_points(table: Sheet, voxel_size: Sequence[float] | None = None) -> Found:
    columns = table.columns
    _check_titles(table)
    parser = _Parser(table)
    if columns.is_roi_list:
        return listed_points(table, parser.coordinate)
    axes = [parser.depth(), columns.first("y"), columns.first("x")]
    position = np.full((len(table.cells[0]), 3), np.nan)
    for axis, column in enumerate(axes):
        if column:
            position[:, axis] = parser.coordinate(column)
            column = _with_unit(table, column, position[:, axis])
            if column.unit:
                position[:, axis] *= _voxels_per_unit(table, column, voxel_size, axis)
    if columns.is_fiji:
        _from_fiji(parser, axes[0], position)
    source, yarn = parser.yarns(position[:, 0])

    # Further columns are kept from our own tables. Another program's mean nothing here.
    own = [column.name for column in columns.all[:4]] == ["yarn", "z", "y", "x"]
    extra = {}
    for column in columns.all[4:] if own else columns.named(["confidence"]):
        if column.name and (values := parser.extra(column)) is not None:
            extra[re.sub(r'[,;"\s]+', "_", column.title)] = values
    if not own:
        _tell_unused_ids(table, source)
    return Found(
        yarn, position, lambda at: f"row {table.row(at)}", extra, table.notes, columns.is_fiji
    )


def _check_titles(table: Sheet) -> None:
    if table.columns.named(["shapetype"]):
        raise YarnTrackError(
            f"{table.path} holds napari shapes: give a points layer, or convert them to labels."
        )
    for role in ("yarn", "z", "y", "x"):
        for first, second in itertools.pairwise(table.columns.role[role][:2]):
            same = np.array_equal(table.cells[first.index], table.cells[second.index])
            if (first.name, first.unit) == (second.name, second.unit) and not same:
                raise YarnTrackError(
                    f"{table.path} has two columns titled {first.title}: rename or remove one."
                )


def _with_unit(table: Sheet, column: Column, values: Floats) -> Column:
    """The column with the unit that a column of units gives it. One that is unknown is told."""
    timed = column in table.columns.role["time"]
    titles = [f"{column.name}unit", "unit", "units"]
    if not (column.unit or timed) and (found := table.columns.named(titles)):
        words = sorted({str(cell) for cell in table.cells[found[0].index]})
        if len({microns_in(word) for word in words}) > 1:
            raise YarnTrackError(
                f"The column {found[0].title} of {table.path} mixes {words[0] or 'blanks'} and "
                f"{words[-1]}: give all points in one unit."
            )
        column = column.measured_in(words[0]) if words else column
    if not column.remark or column.remark.casefold().startswith(("frame", "slice")):
        return column
    if timed and (np.abs(values - np.rint(values)) > 0.02).any():
        raise YarnTrackError(
            f"The column '{column.title}' of {table.path} holds times, not numbers of slices: "
            "set the image's frame interval to 1 and measure again, or add a column z."
        )
    taken = "the slice, counted from 0" if timed else "voxels"
    table.notes.append(
        f"The column '{column.title}' of {table.path.name} is in '{column.remark[:20]}', which is "
        f"no known length, and is taken as {taken}."
    )
    return column


def _tell_unused_ids(table: Sheet, source: Column | None) -> None:
    columns = table.columns
    used = [source, *(column for axis in "zyx" for column in columns.role[axis])]
    used += columns.role["time"] + (columns.named(["cid"]) if source else [])
    # A label that was passed over is worth a word only if the points are left without ids.
    labels = [] if source or columns.napari or columns.is_fiji else columns.role["label"]
    unused = [
        column.title
        for column in columns.all
        if column not in used
        and (column.is_like_an_id or column in columns.role["yarn"] + labels)
        and len(set(table.cells[column.index])) > 1
    ]
    if unused:
        now = f"told apart by {source.title}" if source else "not told apart"
        table.notes.append(
            f"The yarns of {table.path.name} are {now}, and {', '.join(unused[:5])} is not used: "
            "title a column yarn if it holds their ids."
        )


def _voxels_per_unit(
    table: Sheet, column: Column, voxel_size: Sequence[float] | None, axis: int
) -> float:
    if voxel_size is None:
        raise YarnTrackError(
            f"The column '{column.title}' of {table.path} is in {column.unit}, and the voxel "
            "size is not known: give it, or convert the column."
        )
    return (microns_in(column.unit) or 1) / voxel_size[axis]


def _from_fiji(parser: _Parser, depth: Column | None, position: Floats) -> None:
    """Fiji counts slices from 1. It measures points from a pixel's centre, as we do, and the
    centroids of areas from its corner."""
    table = parser.table
    if depth and len(position) and position[:, 0].min() >= 1:
        position[:, 0] -= 1
        if not table.columns.has_fiji_columns:
            table.notes.append(
                f"The {depth.title} of {table.path.name} is taken to count from 1, as in Fiji: "
                "title it z if it counts from 0."
            )
    elif depth and len(position) and table.columns.has_fiji_columns:
        raise YarnTrackError(
            f"Row {table.row(int(position[:, 0].argmin()))} of {table.path} has a Slice below 1, "
            "where Fiji's start: correct it, or title the column z if it counts from 0."
        )
    if sizes := table.columns.named(_OF_AREAS):
        position[parser.numbers(sizes[0]) > 0, 1:] -= 0.5
    elif not table.columns.named(["x"]):
        position[:, 1:] -= 0.5  # centres of mass


def _texts(cells: Floats | Sequence[str]) -> list[str]:
    return [cell if isinstance(cell, str) else f"{cell:.0f}" for cell in cells]


class _Parser:
    """The columns of one table as numbers and ids."""

    def __init__(self, table: Sheet) -> None:
        self.table = table
        texts = [
            cells
            for axis in "zyx"
            if (column := table.columns.first(axis))
            and not isinstance(cells := table.cells[column.index], np.ndarray)
        ]
        self._notation = Notation(texts, table.semicolons)

    def numbers(self, column: Column) -> Floats:
        cells = self.table.cells[column.index]
        if isinstance(cells, np.ndarray):
            return cells
        return np.array([self._notation.number(cell) for cell in cells], float)

    def extra(self, column: Column) -> Floats | None:
        """A further column, if it is all numbers."""
        cells = self.table.cells[column.index]
        if isinstance(cells, np.ndarray):
            return cells.copy()
        try:
            return np.array([float(cell.replace(",", ".")) for cell in cells], float)
        except ValueError:
            return None

    def coordinate(self, column: Column) -> Floats:
        values, cells = self.numbers(column), self.table.cells[column.index]
        if isinstance(cells, np.ndarray):
            return values
        if self._notation.ambiguous in cells:
            raise YarnTrackError(
                f"{self._cell(cells.index(self._notation.ambiguous), column)} holds "
                f"{self._notation.ambiguous}, whose mark may be for decimals or thousands: "
                "save the table with commas between cells, decimal points and no thousands marks."
            )
        for at in np.flatnonzero(np.isnan(values))[:1]:
            fault = f"holds '{cells[at][:40]}', which is not a number" if cells[at] else "is empty"
            raise YarnTrackError(
                f"{self._cell(at, column)} {fault}: fill it in, or delete the row."
            )
        return values

    def _cell(self, at: int, column: Column) -> str:
        return f"In row {self.table.row(at)} of {self.table.path}, the cell under {column.title}"

    def depth(self) -> Column | None:
        """The z column. Tools that track over time hold the slices as time."""
        depth, time = self.table.columns.first("z"), self.table.columns.first("time")
        if depth and time and depth.name != "slice" and not self.numbers(depth).any():
            return time if np.isfinite(self.numbers(time)).all() else depth
        return depth or time

    def yarns(self, slices: Floats) -> tuple[Column | None, Ints | Sequence[str] | None]:
        """The column that tells the yarns apart, and its ids or names."""
        columns = self.table.columns
        for column in (*columns.role["yarn"], *columns.role["label"]):
            cells = self.table.cells[column.index]
            if column in columns.role["label"] and not self._names_yarns(cells, slices):
                continue
            if column.name == "tid" and (clusters := columns.named(["cid"])):
                return column, track_names(
                    _texts(self.table.cells[clusters[0].index]), _texts(cells)
                )
            if isinstance(cells, np.ndarray):
                return column, cells.astype(np.int64)
            if columns.is_trackmate:  # its spots need not be on a track
                return column, ["" if cell == "None" else cell for cell in cells]
            blank = [cell.casefold() in ("", "nan", "n/a", "#n/a", "null") for cell in cells]
            if any(blank) and not all(blank):
                raise YarnTrackError(
                    f"{self._cell(blank.index(True), column)} is empty: "
                    "fill it in, or put -1 there for a point of no known yarn."
                )
            if not any(blank):
                return column, [self._notation.ungrouped(cell) for cell in cells]
        return None, None

    def _names_yarns(self, cells: Floats | Sequence[str], slices: Floats) -> bool:
        """A label may instead be a class of points, or Fiji's title of the image."""
        titles = (re.search(r":|\.\w{3,4}$", str(cell)) for cell in cells)
        if self.table.columns.is_fiji and any(titles):
            return False
        constant = len(set(cells)) == 1 and self.table.columns.napari
        return not constant and not repeats_on_a_slice(list(cells), slices)
