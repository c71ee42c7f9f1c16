"""Numbers as people write them: with decimal commas, thousands marks or a typographic minus."""

from __future__ import annotations

import math
import re
import unicodedata
from collections.abc import Sequence

from yarntrack.io.points.cells import Exact

_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?").fullmatch
_GROUPED = re.compile(r"[+-]?[1-9]\d?([.,' ])\d{3}((?!\1)[.,]\d*)?").fullmatch
_GROUPED_ID = re.compile(r"[1-9]\d{0,2}([.,' ])\d{3}(\1\d{3})*((?!\1)[.,]0+)?").fullmatch
_SIGNS = str.maketrans("\u2212\u2013\u2019", "--'")


class Notation:
    """What the point and the comma mean in one table's coordinates.

    Only 1,234 and 1.234 can be read both ways, and no coordinate reaches 100,000.
    """

    def __init__(self, columns: Sequence[Sequence[str]], semicolons: bool = False) -> None:
        self._decimal: set[str] = set()
        self.ambiguous = None  # a cell that nothing else in the table explains
        doubtful: dict[str, str] = {}
        marked, mixed = 0, False
        for cells in columns:
            found = {mark: cell for cell in cells if (mark := self._doubtful_mark(cell))}
            doubtful |= found
            marked += bool(found)
            mixed |= bool(found) and any(cell.isdigit() and len(cell) > 2 for cell in cells)
        if not self._decimal:
            self._decimal = set(doubtful)
            # Decimals are in both coordinates of a slice, and thousands among the hundreds.
            if len(doubtful) > 1 or mixed or marked == 1:
                self.ambiguous = doubtful.get(",") or (doubtful["."] if semicolons else None)

    def _doubtful_mark(self, cell: str) -> str | None:
        """The mark in a cell that can be read both ways. Any other cell settles its own."""
        text = _plain(cell)
        grouped = None if isinstance(cell, Exact) else _GROUPED(text)
        if grouped and not grouped[2] and grouped[1] in ".,":
            return grouped[1]
        self._decimal.update(re.findall(r"[.,](?=[^.,]*$)", text))
        return None

    def number(self, cell: str) -> float:
        """NaN if the cell is not a finite number."""
        text = _plain(cell)
        grouped = _GROUPED(text)
        if grouped and (grouped[2] or grouped[1] not in self._decimal):
            text = text.replace(grouped[1], "")
        text = text.replace(",", ".")
        value = float(text) if _NUMBER(text) else math.nan
        return value if math.isfinite(value) else math.nan

    def ungrouped(self, cell: str) -> str:
        """A yarn's id without its thousands marks, or its name as it is."""
        grouped = _GROUPED_ID(_plain(cell))
        if not grouped or isinstance(cell, Exact) or grouped[1] in self._decimal:
            return cell
        return grouped[0].replace(grouped[1], "")


def _plain(cell: str) -> str:
    return cell if cell.isascii() else unicodedata.normalize("NFKC", cell).translate(_SIGNS)
