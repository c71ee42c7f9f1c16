"""The share of a section that is fibre, from the yarn's linear density and the fibre's density."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence

from yarntrack.errors import YarnTrackError

ByFamily = float | Mapping[str, float] | None

DENSEST_PACKING = 90.7  # percent, of equal round fibres
_DENSEST_FIBRE = 25.0  # g/cm³


def by_family(text: str) -> ByFamily:
    """Read "800" or "warp=800,weft=400". An empty text gives None."""
    try:
        if "=" not in text:
            return float(text) if text.strip() else None
        pairs = (part.split("=") for part in text.split(","))
        return {name.strip(): float(value) for name, value in pairs}
    except ValueError:
        raise YarnTrackError(
            f"'{text}' is not a tex or a density: give a number such as 1.78, "
            "or one for each family as in warp=800,weft=400."
        ) from None


def fibre_areas(
    tex: ByFamily, density: ByFamily, families: Sequence[str], unit: str
) -> dict[str, float]:
    """The mm² of fibre in a section, for each family with a tex (g/km) and a density (g/cm³)."""
    if tex is None and density is None:
        return {}
    texes, densities = _each("tex", tex, families), _each("density", density, families)
    if unit != "mm":
        raise YarnTrackError("The fibre fraction needs the size of a voxel: give --voxel-size.")
    if max(densities.values()) > _DENSEST_FIBRE:
        raise YarnTrackError("No fibre is that dense: give the density in g/cm³, such as 1.78.")
    if lacking := [name for name in texes if name not in densities]:
        raise YarnTrackError(f"The {lacking[0]} has a tex but no density: give it one too.")
    return {name: value / densities[name] / 1000 for name, value in texes.items()}


def _each(what: str, given: ByFamily, families: Sequence[str]) -> dict[str, float]:
    if given is None or given == {}:
        raise YarnTrackError(f"The fibre fraction needs both tex and density: give the {what} too.")
    values = dict(given) if isinstance(given, Mapping) else dict.fromkeys(families, given)
    for name, value in values.items():
        if name not in families:
            raise YarnTrackError(
                f"There is no family '{name}' to give a {what}: choose from {', '.join(families)}."
            )
        if not (math.isfinite(value) and value > 0):
            raise YarnTrackError(f"A {what} of {value} is not possible: give a number above 0.")
    return values
