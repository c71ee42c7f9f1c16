"""From the measurements of a part that was laid flat to those of the part as it is."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from yarntrack.fabric import Fabric
from yarntrack.measurement.defects import Finding
from yarntrack.measurement.weave import Table, heading

if TYPE_CHECKING:
    from yarntrack.part.flat_space import FlatSpace

NOTE = (
    "Each yarn's figures are those of the bent part, whose bend does not count as crimp. Maps, "
    "contacts and volumes are those of the part laid flat."
)
# The powers of a yarn's stretch along itself, across, and through the thickness.
_POWERS = {
    "wavelength": (1, 0, 0),
    "column_spacing": (0, 1, 0),
    "width": (0, 1, 0),
    "amplitude": (0, 0, 1),
    "layer_spacing": (0, 0, 1),
    "height": (0, 0, 1),
    "area": (0, 1, 1),
}


@dataclass(frozen=True, eq=False)
class Bend:
    """Laying a bend flat stretches its inner layers and shrinks its outer ones."""

    space: FlatSpace
    flat: Fabric

    @cached_property
    def stretch(self) -> dict[int, tuple[float, float, float]]:
        """By label: how much longer, wider and higher the yarn really is."""
        ways = (2 * int(np.ptp(c.path[:, 2]) > np.ptp(c.path[:, 0])) for c in self.flat)
        return {c.label: self.space.stretch(c, a) for c, a in zip(self.flat, ways, strict=True)}

    def table(self, flat: Table) -> Table:
        unit, voxel, table = self.flat.unit, self.flat.voxel, dict(flat)
        stretch = np.reshape([self.stretch[label] for label in flat["label"].tolist()], (-1, 3))
        powers = {heading(name, unit): power for name, power in _POWERS.items()}
        for name, power in (powers | {f"length_{unit}": (1, 0, 0)}).items():
            if name in table:
                table[name] = table[name] * (stretch**power).prod(axis=1)
        for end in ("start", "end"):
            names = [f"{end}_{axis}_{unit}" for axis in "zyx"]
            places = self.space.to_scan(np.column_stack([flat[name] for name in names]) / voxel)
            table |= zip(names, (places * voxel).T, strict=True)
        return table

    def finding(self, flat: Finding) -> Finding:
        z, y, x = self.space.to_scan(np.array(flat.position)).round(1).tolist()
        return replace(flat, position=(z, y, x))
