"""Finding the yarn and its coordinates among a table's column names."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass

from yarntrack.io.scans.volumes import MICRONS

# Each list is in order of preference, and spelt without spaces, hyphens or underscores.
_CENTRE = ("{}", "position{}", "{}position", "centre{}", "center{}", "centroid{}", "{}coordinate")
NAMES = {
    "yarn": (
        *(
            f"{word}{end}"
            for word in ("yarn", "tow", "fibre", "fiber", "track")
            for end in ("", "id")
        ),
        *("yarnname", "yarnno", "yarnnumber", "particle", "id"),
    ),
    "label": ("name", "label", "counter"),
    "z": (*(name.format("z") for name in _CENTRE), "w", "slice", "sliceno", "slicenumber"),
    "y": (*(name.format("y") for name in _CENTRE), "u", "ym"),
    "x": (*(name.format("x") for name in _CENTRE), "v", "xm"),
    "time": ("t", "frame", "time"),
}
_VOXELS = ("px", "pix", "pixel", "vox", "voxel", "index")


@dataclass(frozen=True)
class Column:
    index: int
    title: str  # as written
    name: str
    unit: str  # empty for voxels


def column_of(index: int, title: str) -> Column:
    text = unicodedata.normalize("NFKC", title).casefold().strip(" \t#%'\"*:")
    unit = ""
    if found := re.fullmatch(r"(.+?)(?:\s*[(\[](?:in )?(.*)[)\]]|[ _/]+(?:in[ _])?(\w+))", text):
        word = (found[2] or found[3] or "").strip().removesuffix("s")
        if found[2] is not None or word in MICRONS or word in _VOXELS:
            text, unit = found[1], word if word in MICRONS else ""
    return Column(index, title, re.sub(r"[\s_.#-]", "", text), unit)


class Columns:
    """A row read as a header. `role` gives the columns that play each part, best first."""

    def __init__(self, titles: Sequence[str]) -> None:
        self.all = [column_of(index, title) for index, title in enumerate(titles)]
        self.role = {role: self.named(names) for role, names in NAMES.items()}
        axes = self.named([f"axis{number}" for number in range(5)])
        self.napari = len(axes) > 1 and not (self.role["y"] and self.role["x"])
        if self.napari:
            # Points have two or three axes. Tracks put the id and the time before them.
            roles = "zyx"[-len(axes) :]
            self.role |= {role: [axes[at - len(roles)]] for at, role in enumerate(roles)}
            self.role["time"] = axes[1:2] if len(axes) == 5 else []
            self.role["label"] += axes[:1] if len(axes) > 3 else []

    def named(self, names: Sequence[str]) -> list[Column]:
        found = [column for column in self.all if column.name in names]
        # Of x and x_mm, voxels need no voxel size.
        return sorted(found, key=lambda column: (bool(column.unit), names.index(column.name)))

    def first(self, role: str) -> Column | None:
        return next(iter(self.role[role]), None)

    @property
    def is_header(self) -> bool:
        return sum(bool(self.role[axis]) for axis in "zyx") >= 2

    @property
    def is_fiji(self) -> bool:
        """Tell Fiji's Results table, which has X, Y and perhaps Slice, but never a z."""
        depth, across = self.first("z"), self.first("x")
        if across is None or across.name not in ("x", "xm"):
            return False
        if depth is None:
            return "X" in across.title and (self.has_fiji_columns or not self.role["time"])
        capitals = "X" in across.title or "S" in depth.title
        return depth.name == "slice" and (capitals or self.has_fiji_columns)

    @property
    def has_fiji_columns(self) -> bool:
        """Fiji numbers its rows under a blank title, and gives X, Y and Slice in that order."""
        order = [column.index for axis in "xyz" if (column := self.first(axis))]
        marked = not self.all[0].name or self.named(["area", "xm", "counter"])
        return bool(marked) and order == sorted(order)
