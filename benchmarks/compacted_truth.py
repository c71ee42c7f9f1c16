"""What the true labels of a simulated compacted textile measure."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from yarntrack.measurement import Weave
from yarntrack.measurement.diving import curve_table
from yarntrack.measurement.filling import Census
from yarntrack.measurement.inspection import Inspection
from yarntrack.measurement.solids import Solids
from yarntrack.simulation.packed import PackedSample
from yarntrack.yarns import Family, Orientation, Points, Tracks

AXES = {"warp": 0, "weft": 2}


def centroid_tracks(labels: np.ndarray, wanted: list[int]) -> Tracks:
    """The yarns' centroids on each slice. A yarn's id is its label less 1."""
    rows, grid = [], np.indices(labels.shape[1:]).reshape(2, -1)
    for z, plane in enumerate(labels):
        flat = plane.ravel()
        area, *sums = (np.bincount(flat, w, max(wanted) + 1)[wanted] for w in (None, *grid))
        centres = np.transpose(sums)[area > 0] / area[area > 0, None]
        rows.append(Points.on_one_slice(z, centres, np.array(wanted)[area > 0] - 1))
    return Tracks.through(Points.joined(*rows))


def true_inspection(sample: PackedSample) -> Inspection:
    """Of the yarns that no side of the scan cuts lengthwise, as the others have no true centre."""
    fabric, weaves = sample.fabric(), []
    for name, axis in AXES.items():
        stack = sample.labels.transpose(Orientation(axis).order)
        cut = {*np.unique(stack[:, [0, -1]]), *np.unique(stack[:, :, [0, -1]])}
        curves = [c for c in fabric.curves if c.family == name and c.label not in cut]
        radii = np.median([curve.radii for curve in curves], axis=0)[:: -1 if axis else 1]
        tracks = centroid_tracks(stack, [curve.label for curve in curves])
        weaves.append(Weave(Family(tracks, Orientation(axis), radii), stack.shape, name=name))
    diving = {name: curve_table(fabric, name) for name in fabric.families if name not in AXES}
    solids, census = Solids(fabric), Census(fabric)
    census.count(fabric.region, sample.labels)
    inside = np.array([census.inside(z) for z in range(len(sample.labels))])
    solids.filling = replace(solids.filling, porosity=100 * float(sample.air[inside].mean()))
    return Inspection(weaves, solids=solids, diving=diving)


def true_label(sample: PackedSample, path: np.ndarray) -> int:
    """The yarn in which most of a path lies."""
    voxels = np.clip(np.rint(path).astype(int), 0, np.subtract(sample.labels.shape, 1))
    return int(np.bincount(sample.labels[*voxels.T]).argmax())
