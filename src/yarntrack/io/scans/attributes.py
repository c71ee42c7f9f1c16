"""The voxel size in the attributes of an HDF5 or Zarr array, as ilastik, Fiji and scripts write."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from yarntrack.io.scans.voxel_sizes import Sizing, sizing
from yarntrack.io.text import decode
from yarntrack.io.units import microns_in

_NAMES = ("element_size", "voxel_size", "voxelsize", "spacing", "resolution", "pixel_size")


def words(value: Any) -> list[str]:
    """An attribute as texts, whether it is one value or several."""
    return [decode(i) if isinstance(i, bytes) else str(i) for i in np.ravel(value).tolist()]


def volume_sizes(arrays: Mapping[str, Any]) -> dict[str, int]:
    """The voxels of each array that is more than a slice."""
    return {
        name: math.prod(array.shape)
        for name, array in arrays.items()
        if sum(side > 1 for side in array.shape or ()) > 2
    }


def attribute_sizing(
    path: Path,
    name: str,
    owners: Iterable[tuple[str, Mapping[str, Any]]],
    sizes: Mapping[str, int],
    space: Sequence[int],
) -> Sizing:
    """The size that the nearest of `owners` gives: the array `name`, then the groups around it.

    A group's size is that of its largest volume, and not of a binned copy beside it.
    """
    for place, attributes in owners:
        keys = {key.casefold(): key for key in attributes}
        found = [key for start in _NAMES for key in keys if _unit_in(key, start) is not None]
        if not found:
            continue
        inside = [size for other, size in sizes.items() if f"{other}/".startswith(place + "/")]
        if sizes.get(name, 0) < max(inside if place else sizes.values(), default=0):
            return Sizing()
        key = found[0]
        stated = (f"{key}_unit", f"{key}_units", "unit", "units")
        units = next((words(attributes[keys[each]]) for each in stated if each in keys), [""])
        named = next(filter(None, (_unit_in(key, start) for start in _NAMES)), None)
        sides = _per_axis(words(attributes[keys[key]]), space)
        source = f"attribute {keys[key]} of {path.name}"
        stating = sizing(sides, named or _per_axis(units, space), source)
        if stating.size is None and stating.doubt and not any(map(microns_in, units)):
            # An array's `units` are often those of its grey levels.
            return sizing(sides, "", source)
        return stating
    return Sizing()


def _unit_in(key: str, name: str) -> str | None:
    """The unit that ends a key such as voxel_size_mm, which is blank for the bare name."""
    rest = key.removeprefix(name)
    return rest if key.startswith(name) and (not rest or microns_in(rest)) else None


def _per_axis(values: list[str], space: Sequence[int]) -> list[str]:
    if len(values) > 3 and len(values) > max(space):
        return [values[axis] for axis in space]
    return values * 3 if len(values) == 1 else values[-3:]
