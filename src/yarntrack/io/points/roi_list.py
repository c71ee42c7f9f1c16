"""The table of ImageJ's ROI Manager > More > List, which gives each ROI's box in pixels."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from yarntrack.errors import YarnTrackError
from yarntrack.io.points.cells import Sheet
from yarntrack.io.points.column_names import Column
from yarntrack.io.points.found import Found
from yarntrack.io.points.roi_fields import roi_slice, roi_yarn, unless_classes
from yarntrack.yarns import Floats

_SYMMETRIC = ("oval", "rectangle", "ellipse", "rotated rectangle")


def listed_points(table: Sheet, numbers: Callable[[Column], Floats]) -> Found:
    count = len(table.cells[0])

    def values(name: str) -> Floats:
        found = table.columns.named([name])
        return numbers(found[0]) if found else np.zeros(count)

    def texts(name: str) -> list[str]:
        found = table.columns.named([name])
        return [str(cell) for cell in table.cells[found[0].index]] if found else [""] * count

    kinds, names = np.array([kind.casefold() for kind in texts("type")]), texts("name")
    single = (kinds == "point") & (np.maximum(values("width"), values("height")) <= 1)
    hollow = np.array([kind.endswith(("line", "angle", "point")) for kind in kinds], bool)
    for at in np.flatnonzero(hollow & ~single & ~np.isin(kinds, _SYMMETRIC))[:1]:
        raise YarnTrackError(
            f"Row {table.row(at)} of {table.path} lists only the box around a line or several "
            "points: save the ROIs themselves with More > Save, and give that .zip file."
        )
    position = np.column_stack([np.empty(count), values("y"), values("x")])
    # Pixel corners bound an outline, and a point is at a pixel's centre.
    position[~single, 1:] += np.column_stack([values("height"), values("width")])[~single] / 2 - 0.5
    stated = zip(*(values(name) for name in ("z", "t", "c", "pos")), names, strict=True)
    position[:, 0] = [roi_slice(*row) or np.nan for row in stated]
    position[:, 0] -= 1

    notes = list(table.notes)
    if not (single | np.isin(kinds, _SYMMETRIC)).all():
        notes.append(
            f"{table.path.name} gives only the box around each outline, whose middle is taken: "
            "give the ROI set (.zip) for the true centres."
        )
    if len(set(texts("group"))) > 1:
        notes.append(f"The Group of {table.path.name} is not used: ROI names tell the yarns apart.")
    yarns = unless_classes([roi_yarn(name) for name in names], position[:, 0])
    return Found(yarns, position, lambda at: f"row {table.row(at)}", {}, notes, True)
