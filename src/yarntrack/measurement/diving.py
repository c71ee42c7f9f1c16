"""A family of 3D curves, such as binders, which are not one point a slice."""

from __future__ import annotations

import numpy as np

from yarntrack.fabric import Fabric
from yarntrack.measurement.outlines import curve_length
from yarntrack.measurement.weave import Table

_LEAST_COURSE = 4  # half-widths; a piece that only dives has no course to be longer than


def curve_table(fabric: Fabric, family: str) -> Table:
    """One row a yarn. Its course is the straight line between its ends, in the layers' plane."""
    curves = [curve for curve in fabric.curves if curve.family == family and not curve.offcut]
    length = np.array([curve_length(fabric, curve) for curve in curves])
    ends = np.array([curve.path[[0, -1]] for curve in curves]) * fabric.voxel
    course = np.linalg.norm(np.delete(ends[:, 1] - ends[:, 0], fabric.thickness_axis, 1), axis=1)
    least = _LEAST_COURSE * np.array([curve.radii[1] for curve in curves]) * fabric.voxel.max()
    table: Table = {"yarn": np.array([curve.yarn for curve in curves])}
    table[f"length_{fabric.unit}"] = length
    table["crimp_percent"] = 100 * np.maximum(
        length / np.where(course > least, course, np.nan) - 1, 0
    )
    table["confidence"] = np.array([curve.confidence.mean() for curve in curves])
    for end, at in zip(("start", "end"), ends.swapaxes(0, 1), strict=True):
        table |= {f"{end}_{axis}_{fabric.unit}": at[:, i] for i, axis in enumerate("zyx")}
    return table | {"label": np.array([curve.label for curve in curves])}
