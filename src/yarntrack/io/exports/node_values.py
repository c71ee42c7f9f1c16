"""The measurements at an export's nodes."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from yarntrack.fabric import Curve, Fabric
from yarntrack.io.exports.strands import YarnNodes
from yarntrack.measurement import Table, Weave
from yarntrack.measurement.inspection import Inspection
from yarntrack.yarns import Floats


class NodeValues:
    """What was not measured of a yarn is NaN, and a column or layer that it lacks is -1."""

    def __init__(self, fabric: Fabric, inspection: Inspection) -> None:
        self.fabric, self.unit = fabric, fabric.unit
        self._tracks: dict[tuple[int, ...], tuple[Weave, int]] = {}
        self._along, self._whole = {}, {}
        for weave in inspection.weaves:
            for index, start in enumerate(weave.end_positions()[0]):
                self._tracks[_key(int(weave.tracks.yarn[index]), start)] = weave, index
            self._along[weave] = {weave.heading(name): v for name, v in weave.along.items()}
            self._whole[weave] = *weave.places(), weave.centred.length, weave.centred.crimp
        self._headings = list(dict.fromkeys(h for each in self._along.values() for h in each))

    def _track(self, curve: Curve) -> tuple[Weave | None, int]:
        return self._tracks.get(_key(curve.yarn, curve.path[0]), (None, -1))

    def along(self, strand: YarnNodes) -> Table:
        """The quantities that change along a yarn, by their headings."""
        values = dict.fromkeys(self._headings, np.full(len(strand.voxels), np.nan))
        weave, index = self._track(strand.curve)
        if weave is not None:
            slices = weave.orientation.to_stack(strand.voxels)[:, 0]
            samples = weave.samples.nearest(np.full(len(slices), index), slices)
            values |= {heading: known[samples] for heading, known in self._along[weave].items()}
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
        whole = np.array([self._of_yarn(strand) for strand in strands]).T.repeat(counts, axis=1)
        along = [self.along(strand) for strand in strands]
        table = {"yarn": np.repeat([strand.curve.yarn for strand in strands], counts)}
        table |= {"column": whole[0].astype(int), "layer": whole[1].astype(int)}
        table |= {name: np.concatenate([each[name] for each in along]) for name in along[0]}
        table["confidence"] = np.concatenate([strand.confidence for strand in strands])
        if totals:
            table |= {f"yarn_length_{self.unit}": whole[2], "yarn_crimp_percent": whole[3]}
        return table

    def _of_yarn(self, strand: YarnNodes) -> tuple[float, ...]:
        """Its column, layer, length and crimp."""
        weave, index = self._track(strand.curve)
        if weave is not None:
            return tuple(values[index] for values in self._whole[weave])
        steps = np.diff(strand.curve.path * self.fabric.voxel, axis=0)
        return -1, -1, np.linalg.norm(steps, axis=1).sum(), np.nan


def _key(yarn: int, start: Floats) -> tuple[int, ...]:
    """Families from projects of their own may use the same ids, but not from the same place."""
    return yarn, *np.rint(start).astype(int).tolist()
