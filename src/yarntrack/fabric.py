"""The whole textile as plain data: every yarn as a curve, and the yarn that each voxel is in.

Unlike tracks, all of it is in the scan's own (z, y, x).
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Any, Protocol

import numpy as np

from yarntrack.yarns import Floats, Ints, Tracks

Box3 = tuple[slice, slice, slice]

FAMILIES = ("warp", "weft", "binder", "bias1", "bias2")  # tracks.csv holds a family's index
_BIAS = 0.2  # voxels a slice by which a braid's yarns drift at least
_BRAIDED = 0.2  # the share of all yarn that must drift each way


class Labels(Protocol):
    """A label for each voxel of the scan, 0 for no yarn. A NumPy array is one.

    Others make their voxels on demand, so ask for boxes of bounded size, in the order of z.
    """

    @property
    def shape(self) -> tuple[int, ...]: ...

    @property
    def dtype(self) -> np.dtype[Any]: ...

    def __getitem__(self, box: Box3, /) -> Ints: ...


@dataclass(frozen=True, eq=False)
class Curve:
    """One yarn: (n, 3) places in order along it, a few voxels apart at most, and (n,) confidences.

    `radii` are about its half-height and half-width in voxels. An `offcut` is a yarn of which the
    scan's side leaves less than half: its path runs along that side, and is not its centre.
    """

    yarn: int
    label: int
    family: str
    path: Floats
    confidence: Floats
    radii: tuple[float, float]
    offcut: bool = False


@dataclass(frozen=True, eq=False)
class Fabric:
    """`region` is the box that was tracked, and `thickness_axis` the scan's axis nearest to the
    layers' normal. `voxel_size` is in microns.
    """

    curves: tuple[Curve, ...]
    labels: Labels
    region: Box3
    thickness_axis: int
    voxel_size: tuple[float, float, float] | None = None

    @property
    def unit(self) -> str:
        return "voxels" if self.voxel_size is None else "mm"

    @property
    def voxel(self) -> Floats:
        """A voxel's sides along z, y and x, in `unit`."""
        return np.ones(3) if self.voxel_size is None else np.array(self.voxel_size) / 1000

    @cached_property
    def families(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys(curve.family for curve in self.curves))

    @cached_property
    def index_of_label(self) -> Ints:
        """A table from a label to the index of its curve, with -1 for no yarn."""
        labels = np.array([curve.label for curve in self.curves], np.int64)
        table = np.full(labels.max(initial=0) + 1, -1, np.int32)
        table[labels] = np.arange(len(labels))
        return table


def bias_of(tracks: Tracks, metric: Floats) -> Ints:
    """For each track the index of "warp" or, in a braid, of its direction.

    `metric` is the section's, whose long axis lies in the layers.
    """
    ends = tracks.centres[tracks.offsets[1:] - 1] - tracks.centres[tracks.offsets[:-1]]
    across = np.linalg.svd(metric)[2][1]
    across = across * np.sign(across[np.abs(across).argmax()])
    drift = ends @ across / np.maximum(tracks.lengths - 1, 1)
    ways = [drift > _BIAS, drift < -_BIAS]
    if min(tracks.lengths[way].sum() for way in ways) < _BRAIDED * len(tracks.centres):
        return np.zeros(len(tracks), np.int64)
    # Unless much of the yarn runs straight, a slower track is a short one of either bias.
    if tracks.lengths[np.abs(drift) <= _BIAS].sum() < _BRAIDED * len(tracks.centres):
        ways = [drift > 0, drift <= 0]
    return np.select(ways, [FAMILIES.index("bias1"), FAMILIES.index("bias2")], 0)
