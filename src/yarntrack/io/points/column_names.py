"""Finding the yarn and its coordinates among a table's column names."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass, replace

from yarntrack.io.units import is_voxels, microns_in

# Each list is in order of preference, and spelt without spaces, hyphens or underscores.
_CENTRE = ("{}", "position{}", "{}position", "centre{}", "center{}", "centroid{}", "{}coordinate")
NAMES = {
    "yarn": (
        *(
            f"{word}{end}"
            for word in ("yarn", "tow", "fibre", "fiber", "track")
            for end in ("", "id")
        ),
        *("yarnname", "yarnno", "yarnnumber", "particle", "trajectory", "trackno", "tid", "id"),
    ),
    "label": ("name", "label", "counter"),
    "z": (*(name.format("z") for name in _CENTRE), "w", "slice", "sliceno", "slicenumber"),
    "y": (*(name.format("y") for name in _CENTRE), "u", "ym"),
    "x": (*(name.format("x") for name in _CENTRE), "v", "xm"),
    "time": ("t", "frame", "time"),
}
_LIKE_AN_ID = re.compile(
    r"(?i:(^|[\W_])(id|no|nr|number)\W*$|^(yarn|tow|fib(re|er)|track|traj))|[a-z]I[Dd]$|^[A-Z]ID$"
)


@dataclass(frozen=True)
class Column:
    index: int
    title: str  # as written
    name: str
    unit: str  # a length, or empty for voxels
    remark: str = ""  # what stands where a unit would, and is neither

    def measured_in(self, word: str) -> Column:
        if microns_in(word):
            return replace(self, unit=word.strip("()[] "), remark="")
        return self if is_voxels(word) or not word else replace(self, remark=word.strip("()[] "))

    @property
    def is_like_an_id(self) -> bool:
        return self.name != "nr" and bool(_LIKE_AN_ID.search(self.title.strip()))


def column_of(index: int, title: str) -> Column:
    text = unicodedata.normalize("NFKC", title).strip(" \t#%'\"*:")
    word = ""
    pattern = r"(.+?)(?:\s*[(\[](?:in )?(.*)[)\]]|[ _/,]+(?:in[ _])?(\w+))"
    if found := re.fullmatch(pattern, text, re.IGNORECASE):
        end = (found[2] or found[3] or "").strip()
        if found[2] is not None or microns_in(end) or is_voxels(end):
            text, word = found[1], end
    name = re.sub(r"[\s_.#-]", "", re.sub(r"\s+n°$", "", text.casefold()))
    return Column(index, title, name, "").measured_in(word)


class Columns:
    """A row read as a header. `role` gives the columns that play each part, best first."""

    def __init__(self, titles: Sequence[str], units: Sequence[str] = ()) -> None:
        self.all = [column_of(index, title) for index, title in enumerate(titles)]
        for index, word in enumerate(units):
            self.all[index] = self.all[index].measured_in(word)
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
    def is_roi_list(self) -> bool:
        """Tell the ROI Manager's list, also once some of its columns were deleted."""
        box = all(self.named([name]) for name in ("width", "height"))
        return box and bool(self.named(["pos", "lwidth"]))

    @property
    def is_trackmate(self) -> bool:
        return all(self.named([name]) for name in ("positionx", "trackid", "frame"))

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
