"""The measurements at an export's nodes."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from yarntrack.fabric import Curve, Fabric
from yarntrack.io.exports.strands import YarnNodes
from yarntrack.measurement import Table, Weave
from yarntrack.measurement.inspection import Inspection
from yarntrack.measurement.weave import heading
from yarntrack.yarns import Floats


class NodeValues:
    """What was not measured of a yarn is NaN, and a column or layer that it lacks is -1."""

    def __init__(self, fabric: Fabric, inspection: Inspection) -> None:
        self.fabric, self.unit, self._solids = fabric, fabric.unit, inspection.solids
        self._tracks: dict[int, tuple[Weave, int]] = {}  # by label, as is the next
        self._whole: dict[int, tuple[float, ...]] = {}  # column, layer, length and crimp
        self._along = {}
        for weave in inspection.weaves:
            labels, paths = weave.labels.tolist(), weave.centred
            self._tracks |= {label: (weave, index) for index, label in enumerate(labels)}
            whole = zip(*weave.places(), paths.length, paths.crimp, strict=True)
            self._whole |= zip(labels, whole, strict=True)
            self._along[weave] = {weave.heading(name): v for name, v in weave.along.items()}
        for table in inspection.diving.values():
            rows = zip(
                table["label"], table[f"length_{self.unit}"], table["crimp_percent"], strict=True
            )
            self._whole |= {label: (-1, -1, length, crimp) for label, length, crimp in rows}
        self._bend = bend = inspection.bend
        if bend:
            for label, (column, layer, length, crimp) in self._whole.items():
                self._whole[label] = column, layer, length * bend.stretch[label][0], crimp
        self._headings = list(dict.fromkeys(h for each in self._along.values() for h in each))

    def _track(self, curve: Curve) -> tuple[Weave | None, int]:
        return self._tracks.get(curve.label, (None, -1))

    def _measured_at(self, curve: Curve) -> Floats:
        return (self._bend.space.flat_curve(curve) if self._bend else curve).path

    def along(self, strand: YarnNodes) -> Table:
        """The quantities that change along a yarn, by their headings."""
        values = dict.fromkeys(self._headings, np.full(len(strand.voxels), np.nan))
        weave, index = self._track(strand.curve)
        places = self._measured_at(replace(strand.curve, path=strand.voxels))
        if weave is not None:
            slices = weave.orientation.to_stack(places)[:, 0]
            samples = weave.samples.nearest(np.full(len(slices), index), slices)
            values |= {name: known[samples] for name, known in self._along[weave].items()}
        elif self._solids:
            near = self._solids.near(strand.curve.label, places)
            values |= {heading(name, self.unit): known for name, known in near.items()}
        return values

    def layer_normal(self, curve: Curve) -> Floats:
        """The (z, y, x) direction through the thickness."""
        weave = self._track(curve)[0]
        if weave is None:
            return np.eye(3)[self.fabric.thickness_axis]
        return np.r_[0, weave.axes[0]][np.argsort(weave.orientation.order)]

    def table(self, strands: Sequence[YarnNodes], totals: bool = False) -> Table:
        """A row for each node. `totals` adds its whole yarn's length and crimp."""
        counts = [len(strand.position) for strand in strands]
        known = [self._whole.get(each.curve.label, (-1, -1, np.nan, np.nan)) for each in strands]
        whole = np.array(known).T.repeat(counts, axis=1)
        along = [self.along(strand) for strand in strands]
        table = {"yarn": np.repeat([strand.curve.yarn for strand in strands], counts)}
        table |= {"column": whole[0].astype(int), "layer": whole[1].astype(int)}
        table |= {name: np.concatenate([each[name] for each in along]) for name in along[0]}
        table["confidence"] = np.concatenate([strand.confidence for strand in strands])
        if totals:
            table |= {f"yarn_length_{self.unit}": whole[2], "yarn_crimp_percent": whole[3]}
        return table
