"""Yarns that a person reshaped by hand. They are kept whole, and no run changes them."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from yarntrack.errors import YarnTrackError
from yarntrack.fabric import FAMILIES, NO_SWEEP, SWEEP_OF, Curve
from yarntrack.project.point_tables import marked
from yarntrack.project.work import Work
from yarntrack.yarns import Points

_COLUMNS = ("order", "confidence", "family", "offcut", "half_height", "half_width")
_STEEPEST = 4.0  # voxels of length a slice, beyond which a yarn does not run along a sweep
_BACKWARDS = 1.0  # slices by which it may turn back


def rows_of(curve: Curve) -> Points:
    count = len(curve.path)
    whole = FAMILIES.index(curve.family), curve.offcut, *np.round(curve.radii, 3)
    columns = np.arange(count), np.round(curve.confidence.astype(float), 3), *whole
    extra = {name: np.zeros(count) + values for name, values in zip(_COLUMNS, columns, strict=True)}
    rows = Points(np.full(count, curve.yarn), np.round(curve.path.astype(float), 3), extra)
    return marked(rows, curve.followed_by)


def drawn_curves(work: Work) -> list[Curve]:
    table, curves = work.drawn, []
    if len(table) and not (
        set(_COLUMNS) <= set(table.extra)
        and np.isin(table.extra["family"], range(len(FAMILIES))).all()
    ):
        raise YarnTrackError(
            "The project's points/drawn.csv has lost a column or names no known family: "
            "put back the earlier file, or delete it to give up the yarns that you reshaped."
        )
    for yarn in np.unique(table.yarn).tolist():
        rows = table[table.yarn == yarn]
        rows = rows[np.argsort(rows.extra["order"], kind="stable")]
        family, offcut, low, high = (float(rows.extra[name][0]) for name in _COLUMNS[2:])
        path, sure = rows.position, rows.extra["confidence"]
        curve = Curve(yarn, yarn + 1, FAMILIES[int(family)], path, sure, (low, high), bool(offcut))
        curves.append(on_its_slices(work, curve))
    return curves


def on_its_slices(work: Work, curve: Curve) -> Curve:
    """The curve with one place on each slice of its family's sweep, if it runs along that."""
    free, sweep = replace(curve, sweep=NO_SWEEP), SWEEP_OF[curve.family]
    along = next((each for each in work.sweeps if each.sweep == sweep), None)
    if along is None:
        return free
    rows = np.column_stack([along.orientation.to_stack(curve.path), curve.confidence])
    rows = rows if rows[0, 0] <= rows[-1, 0] else rows[::-1]
    reached = np.maximum.accumulate(rows[:, 0])
    length = np.linalg.norm(np.diff(rows[:, :3], axis=0), axis=1).sum()
    if (reached - rows[:, 0]).max() > _BACKWARDS or length > _STEEPEST * (np.ptp(reached) + 1):
        return free
    first, last = np.clip(np.rint(reached[[0, -1]]), 0, along.slices - 1)
    slices = np.arange(first, last + 1)
    y, x, sure = (np.interp(slices, reached, column) for column in rows.T[1:])
    path = along.orientation.to_scan(np.column_stack([slices, y, x]))
    return replace(curve, path=path.astype("f4"), confidence=sure.astype("f4"), sweep=sweep)
