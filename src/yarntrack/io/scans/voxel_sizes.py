"""The one rule by which the numbers in a file become a voxel size."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from yarntrack.io.units import is_blank, is_voxels, microns_in

VoxelSize = tuple[float, float, float]
_COARSEST = 2000  # microns; no yarn can be followed in larger voxels


@dataclass(frozen=True)
class Sizing:
    """The (z, y, x) sides in microns, where they are from, and a note if they may be wrong."""

    size: VoxelSize | None = None
    source: str = ""
    doubt: str = ""


def sides_text(size: Sequence[float]) -> str:
    return " x ".join(f"{side:g}" for side in (size[:1] if len(set(size)) == 1 else size))


def sizing(sides: Sequence[Any], units: str | Sequence[str], source: str) -> Sizing:
    """Size a voxel from its (z, y, x) sides. The unit, or the side along z, may be missing."""
    flat = len(sides) == 3 and sides[0] in (None, "")
    try:
        values = [float(side) for side in ([sides[2], *sides[1:]] if flat else sides)]
    except (ValueError, TypeError):
        return Sizing()
    if len(values) != 3 or not all(0 < value < math.inf for value in values):
        return Sizing()
    units = [units] * 3 if isinstance(units, str) else [*units, "", "", ""][:3]
    stated = [unit for unit in units if not is_blank(unit)]
    if any(map(is_voxels, stated)) or (not stated and values == [1, 1, 1]):
        return Sizing()
    # Medical tools mean millimetres and industrial ones microns, but no yarn shows at 1 mm.
    usual = stated[-1] if stated else "millimetres" if min(values) < 1 else "microns"
    units = [usual if is_blank(unit) else unit for unit in units]
    lengths = []
    for value, unit in zip(values, [units[2], *units[1:]] if flat else units, strict=True):
        if (length := microns_in(unit)) is None:
            doubt = (
                f"The unit '{unit[:20]}' of {source} is not a known length: give the voxel size."
            )
            return Sizing(doubt=doubt)
        lengths.append(float(f"{value * length:.7g}"))
    size = lengths[0], lengths[1], lengths[2]

    guesses = [] if stated else [f"{sides_text(values)} with no unit, taken as {usual}"]
    if flat:
        guesses.append(f"no slice spacing, taken to be the pixel's {size[2]:g} microns")
    if min(size) >= _COARSEST:
        guesses.append(f"voxels of {sides_text(size)} microns, too coarse to show a yarn")
    if not guesses:
        return Sizing(size, source)
    doubt = f"The {source} gives {', and '.join(guesses)}: give the voxel size if that is wrong."
    return Sizing(size, source, doubt)


def unless_default(found: Sizing) -> Sizing:
    """For formats that must state a size, whose writers put 1 mm where they know none."""
    return Sizing() if found.size == (1000, 1000, 1000) else found
