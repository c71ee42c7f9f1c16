"""The yarns as solids: the size, twist and contacts of their true sections, and their volume."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np
from scipy.sparse import coo_array
from scipy.spatial import KDTree

from yarntrack.fabric import Fabric
from yarntrack.measurement.filling import Census
from yarntrack.measurement.outlines import Outlines, cut_outlines
from yarntrack.measurement.samples import between
from yarntrack.measurement.weave import UNSURE, Table, Weave, heading
from yarntrack.yarns import Floats, Ints, Progress, Stack

_ROUND = 1.15  # the width over the height up to which a section has no long axis
_LEAST_CONTACT = 0.05  # of the smaller yarn's section; less is a few stray voxels
_ROWS_AT_ONCE = 50_000


class Solids:
    """`along` has each quantity at every station of every curve, NaN where it is not measured.

    `scan` holds the region's slices along z, and `fibres` the area of fibre in a section of each
    family for which it is known.
    """

    def __init__(
        self,
        fabric: Fabric,
        scan: Stack | None = None,
        fibres: Mapping[str, float] | None = None,
        progress: Progress | None = None,
    ) -> None:
        census, fibres = Census(fabric), fibres or {}
        cut = cut_outlines(fabric, progress=progress, visit=census.count)
        # The fabric is not kept, since its labels may hold much memory.
        self.curves, self.unit = fabric.curves, fabric.unit
        self._index_of_label = fabric.index_of_label
        self._offsets, self._centre = cut.offsets, cut.centre
        self.filling = census.filling(scan)

        (width, height, contact), touches = _shapes(cut)
        twist = np.where(width > _ROUND * height, np.degrees(np.abs(cut.twist)), np.nan)
        along = {"width": width, "height": height, "area": cut.area}
        along |= {"twist": twist, "contact": contact}
        if fibres:
            each = np.array([fibres.get(curve.family, np.nan) for curve in fabric.curves])
            along["fibre_fraction"] = 100 * each[cut.owner] / cut.area
        known = cut.measured & (cut.confidence >= UNSURE)
        self.along = {name: np.where(known, values, np.nan) for name, values in along.items()}

        # Each of two yarns has measured their contact.
        pairs = coo_array((touches + touches.T) / 2)
        usual = np.nan_to_num(self._means(cut.area))
        least = _LEAST_CONTACT * np.minimum(usual[pairs.row], usual[pairs.col])
        kept = (pairs.row < pairs.col) & (pairs.data > least)
        self._pairs, self._shared = np.array([pairs.row, pairs.col])[:, kept], pairs.data[kept]

    def _means(self, values: Floats) -> Floats:
        known, first = np.isfinite(values), self._offsets[:-1]
        count = np.add.reduceat(known, first, dtype=np.int64)
        return np.add.reduceat(np.where(known, values, 0), first) / np.where(count, count, np.nan)

    def describe(self, weave: Weave) -> None:
        """Give one of the fabric's families its sections, and perhaps their centroids."""
        samples, tracks = weave.samples, weave.tracks
        found = {name: np.full(len(samples), np.nan) for name in self.along}
        shifts, centres = np.zeros((len(samples), 2)), weave.orientation.to_stack(self._centre)
        for owner, index in enumerate(self._index_of_label[weave.labels]):
            stations = np.arange(self._offsets[index], self._offsets[index + 1])
            stations = stations[np.argsort(centres[stations, 0])]
            rows = slice(samples.first[owner], samples.last[owner] + 1)
            z, known = samples.slice[rows], centres[stations, 0]
            for name, values in self.along.items():
                found[name][rows] = np.interp(z, known, values[stations])
            whole = centres[stations[np.isfinite(self.along["area"][stations])]]
            # Stations that are far apart would fall in with the wave.
            if len(whole) and np.ptp(known) < len(known) * weave.paths.ripples[0]:
                at = np.clip(whole[:, 0] - tracks.first[owner], 0, tracks.lengths[owner] - 1)
                off = whole[:, 1:] - between(tracks.centres, tracks.offsets[owner] + at)
                shifts[rows] = np.transpose([np.interp(z, whole[:, 0], part) for part in off.T])
        # A track rounds sharp bends, and labels lose a squeezed rim: either flattens the wave.
        both = weave.paths, weave.paths.moved(shifts)
        weave.sections, weave.centred = found, max(both, key=lambda p: float(np.median(p.crimp)))

    def near(self, label: int, places: Floats) -> dict[str, Floats]:
        """The quantities at a yarn's stations nearest to these (n, 3) voxels."""
        index = self._index_of_label[label]
        stations = slice(self._offsets[index], self._offsets[index + 1])
        nearest = KDTree(self._centre[stations]).query(places)[1]
        return {name: values[stations][nearest] for name, values in self.along.items()}

    def contacts(self) -> Table:
        """One row for each two yarns that touch, with the area that they share."""
        yarn = np.array([curve.yarn for curve in self.curves])
        family = np.array([curve.family for curve in self.curves])
        one, other = self._pairs
        table: Table = {"family": family[one], "yarn": yarn[one]}
        table |= {"other_family": family[other], "other_yarn": yarn[other]}
        return table | {heading("area", self.unit): self._shared}

    def table(self, labels: Ints) -> Table:
        """The mean of each quantity along these yarns, and how many others each touches."""
        rows = self._index_of_label[labels]
        table: Table = {heading(n, self.unit): self._means(v)[rows] for n, v in self.along.items()}
        touched = np.bincount(self._pairs.ravel(), minlength=len(self.curves))
        return table | {"contacts": touched[rows]}


def _shapes(cut: Outlines) -> tuple[Floats, coo_array]:
    """Each section's width, height and percentage in contact, and the area that curves share."""
    owner, count = cut.owner, len(cut.offsets) - 1
    step = np.maximum(np.diff(cut.run, append=0), 0)
    step = (step + np.roll(step, 1)) / 2  # the length of yarn that a station stands for
    values, touches = np.empty((3, len(cut))), coo_array((count, count))
    for start in range(0, len(cut), _ROWS_AT_ONCE):
        rows = slice(start, start + _ROWS_AT_ONCE)
        points = cut.polygon[rows] @ np.array([1, 1j], np.complex64)
        points *= np.exp(-1j * cut.twist[rows, None])
        edges = np.abs(np.roll(points, -1, axis=1) - points)
        edges = (edges + np.roll(edges, 1, axis=1)) / 2
        touched = cut.touching[rows] >= 0
        values[0, rows], values[1, rows] = np.ptp(points.real, axis=1), np.ptp(points.imag, axis=1)
        values[2, rows] = 100 * (edges * touched).sum(axis=1) / edges.sum(axis=1)
        station = start + np.nonzero(touched)[0]
        pairs = (owner[station], cut.touching[rows][touched])
        touches = touches + coo_array((edges[touched] * step[station], pairs), (count, count))
    return values, touches
