"""A text table or a workbook as a header and cells, whatever stands around them."""

from __future__ import annotations

import csv
import io
import itertools
import re
import warnings
import zipfile
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from yarntrack.errors import YarnTrackError
from yarntrack.io import limits
from yarntrack.io.points.column_names import Columns
from yarntrack.io.points.found import LARGEST_ID
from yarntrack.io.text import read_text
from yarntrack.io.units import is_voxels, microns_in
from yarntrack.yarns import NO_ID, Floats

Row = tuple[int, list[str]]  # its number, from 1 as editors show it, and its cells

_LARGE = 2**25  # bytes
_SEARCHED = 200  # rows in which a header is looked for
_INVISIBLE = re.compile(r"\x1b\[[\d;]*m|[\0-\b\x0e-\x1f\u200b\u200e\u200f\u2060\ufeff]")
_SUMMARIES = {"total", "sum", "average", "mean", "sd", "min", "max"}
_NUMERIC = re.compile(r"[+-]?[\d.,]+").fullmatch
_DIGIT = re.compile(r"\W*\d").match


@dataclass(eq=False)
class Sheet:
    """`cells` has one entry a column: numbers if the file was plain, or else texts."""

    path: Path
    columns: Columns
    cells: Sequence[Floats | Sequence[str]]
    row: Callable[[int], int]
    notes: list[str] = field(default_factory=list)
    semicolons: bool = False  # which go with decimal commas


def read_csv(path: Path) -> Sheet:
    limits.check_bytes(path.stat().st_size, limits.TABLE_BYTES, path)
    if table := _plain(path):
        return table
    text = read_text(path, limits.UNTIDY_TABLE_BYTES)
    head = text.split("\n", _SEARCHED)[:_SEARCHED]
    readings = {
        delimiter: [next(_split(line[: 2**16], delimiter), (0, []))[1] for line in head]
        for delimiter in ",;\t| "
        if any(delimiter in line for line in head)
    }
    headers = [(*found, mark) for mark, rows in readings.items() if (found := _find_header(rows))]
    if not headers:
        raise _no_header(path, head)
    _, start, delimiter = max(headers, key=lambda header: header[0])
    rows = _split(text.split("\n", start)[-1], delimiter)
    table = _table(path, ((start + number, cells) for number, cells in rows))
    return replace(table, semicolons=delimiter == ";")


def _find_header(rows: Sequence[list[str]]) -> tuple[tuple[bool, int], int] | None:
    """How convincing the best header among `rows` is, and where. A title may mention x and y."""
    headers = []
    for at, titles in enumerate(rows):
        words = sum(not _DIGIT(title) for title in titles)
        if words > 1 and (columns := Columns(titles)).is_header:
            axes = [column.index for axis in "zyx" if (column := columns.first(axis))]
            below = (row for row in rows[at + 1 :] if len(row) > max(axes))
            numbered = any(all(_DIGIT(row[axis]) for axis in axes) for row in below)
            headers.append(((numbered, sum(map(bool, columns.role.values()))), at))
    return max(headers, key=lambda header: header[0], default=None)


def _plain(path: Path) -> Sheet | None:
    """Read a header and nothing but numbers at the speed that millions of rows need."""
    with path.open("rb") as file:
        line = file.readline(2**16).decode("utf-8-sig", "replace").strip()
    columns = Columns(line.split(","))
    if not columns.is_header or '"' in line or "\r" in line:
        return None
    try:
        rows = _numbers(path)
    except ValueError:
        return None
    if rows.shape[1] != len(columns.all) or not np.isfinite(rows).all():
        return None
    # Ids such as 3.1 and 3.10 are two names, which only the text tells apart.
    for column in (*columns.role["yarn"], *columns.role["label"]):
        ids = rows[:, column.index]
        if (ids != np.rint(ids)).any() or ids.min() < NO_ID or ids.max() >= LARGEST_ID:
            return None

    def row(index: int) -> int:
        with path.open(encoding="utf-8-sig") as text:
            filled = (number for number, line in enumerate(text, 1) if line.strip())
            return next(itertools.islice(filled, index + 1, None))

    return Sheet(path, columns, list(rows.T), row)


def _numbers(path: Path) -> Floats:
    if path.stat().st_size > _LARGE:
        import pandas as pd

        # Six times faster than NumPy, but it may miss the last of 17 digits.
        return np.asarray(pd.read_csv(path, header=None, skiprows=1, dtype=float, na_filter=False))
    with warnings.catch_warnings(), path.open(encoding="utf-8-sig") as text:
        warnings.simplefilter("ignore")  # about a file with no rows
        return np.loadtxt(text, delimiter=",", skiprows=1, comments=None, ndmin=2)


def _split(text: str, delimiter: str) -> Iterator[Row]:
    lines: Iterable[str] = io.StringIO(text)
    if delimiter == " ":
        lines = (" ".join(line.lstrip("#%").split()) for line in lines)
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
    number = 1
    for cells in reader:
        yield number, [_clean(cell) for cell in cells]
        number = reader.line_num + 1


def _clean(cell: str) -> str:
    """Drop padding, and the marks with which spreadsheets keep a cell as text."""
    cell = (cell if cell.isprintable() else _INVISIBLE.sub("", cell)).strip()
    if cell[:1] in ("'", "=", "\u201c", "\u2018"):
        quoted = re.fullmatch("'(.*)'|=\"(.*)\"|\u201c(.*)\u201d|\u2018(.*)\u2019|'(.*)", cell)
        return "".join(quoted.groups("")).strip() if quoted else cell
    return cell


def _table(path: Path, rows: Iterator[Row]) -> Sheet:
    """Gather the rows under the header, which is the first of `rows`."""
    _, titles = next(rows)
    columns = Columns(titles)
    coordinates = [column.index for axis in "zyx" if (column := columns.first(axis))]
    labels = {0, *(column.index for column in columns.role["label"])}
    numbers: list[int] = []
    remarks: list[int] = []
    kept: list[list[str]] = []
    units: list[str] = []
    for number, cells in rows:
        if not any(cells) or cells == titles:
            continue
        if any(map(_NUMERIC, cells[len(titles) :])):
            raise YarnTrackError(
                f"Row {number} of {path} has {len(cells)} cells under {len(titles)} titles: "
                "remove the extra ones, or use semicolons between numbers with decimal commas."
            )
        cells += [""] * (len(titles) - len(cells))
        numbered = any(_DIGIT(cells[at]) for at in coordinates) or any(map(str.isdigit, cells))
        summary = any(cells[at].casefold().rstrip(":") in _SUMMARIES for at in labels)
        if not numbered and not kept and _states_units([cells[at] for at in coordinates]):
            # TrackMate has two more rows of titles above its units.
            units, remarks = cells[: len(titles)], []
            continue
        if not numbered or summary or cells[0].startswith("# "):
            remarks.append(number)
            continue
        numbers.append(number)
        kept.append(cells[: len(titles)])
    by_column = list(zip(*kept, strict=True)) or [()] * len(titles)
    table = Sheet(path, Columns(titles, units), by_column, numbers.__getitem__)
    if remarks:
        listed = ", ".join(map(str, remarks[:5])) + (" and more" if len(remarks) > 5 else "")
        table.notes.append(f"Rows of {path.name} that hold no point were skipped: {listed}.")
    return table


def _states_units(cells: Sequence[str]) -> bool:
    bracketed = re.compile(r"[(\[].+[)\]]").fullmatch
    return any(microns_in(cell) or is_voxels(cell) or bracketed(cell) for cell in cells)


def _no_header(path: Path, lines: Sequence[str]) -> YarnTrackError:
    first = next((line.strip() for line in lines if line.strip()), "")
    if not first:
        return YarnTrackError(f"{path} is empty: give a table with the columns yarn, z, y and x.")
    start = f"starts with '{first[:60]}' and " if first.replace("\t", "").isprintable() else ""
    return YarnTrackError(
        f"{path} {start}has no row that names its columns: "
        "give a table whose columns are titled yarn, z, y and x."
    )


def check_archive(path: Path) -> list[str]:
    """The names in a zip file, if it unpacks to a sensible size."""
    with zipfile.ZipFile(path) as archive:
        size = sum(member.file_size for member in archive.infolist())
        limits.check_bytes(size, limits.UNTIDY_TABLE_BYTES, path)
        return archive.namelist()


def read_workbook(path: Path) -> Sheet:
    """The table on the sheet that was showing, or else on the first that has one."""
    import openpyxl

    tables = {}
    with path.open("rb") as file, warnings.catch_warnings():
        warnings.simplefilter("ignore")  # about styles and extensions
        book = openpyxl.load_workbook(file, read_only=True, data_only=True)
        order = sorted(
            book.worksheets, key=lambda s: (s.sheet_state != "visible", s != book.active)
        )
        for sheet in order:
            sheet.reset_dimensions()  # some programs state a wrong size
            values = enumerate(sheet.iter_rows(values_only=True), 1)
            rows = ((number, [_text(value) for value in row]) for number, row in values)
            head = list(itertools.islice(rows, _SEARCHED))
            if found := _find_header([cells for _, cells in head]):
                tables[sheet.title] = itertools.chain(head[found[1] :], rows)
        if not tables:
            raise _no_header(path, ["\0"])
        title = next(iter(tables))
        table = _table(path, tables[title])
    if len(tables) > 1:
        table.notes.append(f"Of the sheets of {path.name}, only '{title}' was read.")
    return table


def _text(value: Any) -> str:
    if isinstance(value, float):
        return str(int(value)) if value.is_integer() else Exact(repr(value))
    return "" if value is None else _clean(str(value))


class Exact(str):
    """A number that a workbook stored as one, so that its point is surely a decimal point."""
