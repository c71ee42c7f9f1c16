"""Zarr stores and OME-Zarr, as folders or zipped."""

from __future__ import annotations

import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import zarr

from yarntrack.errors import YarnTrackError
from yarntrack.io.scans.attributes import attribute_sizing, volume_sizes
from yarntrack.io.scans.datasets import choose
from yarntrack.io.scans.kinds import zarr_in_zip
from yarntrack.io.scans.volumes import Volume, from_array, spatial_axes
from yarntrack.io.scans.voxel_sizes import sizing


def open_zarr(path: Path, dataset: str | None) -> Volume:
    nodes = _nodes(path)
    groups = {name: node for name, node in nodes.items() if isinstance(node, zarr.Group)}
    arrays = {name: node for name, node in nodes.items() if name not in groups}
    sizes = offered = volume_sizes(arrays)
    levels = _levels(groups)
    images = [name for name in levels if "labels" not in name.split("/")]
    if images and dataset is None:
        # The finest level of each image stands for it.
        finest = {name.rpartition("/")[0]: name for name in reversed(images)}
        if lost := [name for name in finest.values() if name not in arrays]:
            raise YarnTrackError(f"{path} lacks its array {lost[0]}: copy the whole store again.")
        offered = {name: sizes[name] for name in finest.values() if name in sizes}
    name, notes = choose(path, offered, dataset)
    array = arrays[name]
    voxels = from_array(array, path)
    space = spatial_axes(array.shape, path)[0]
    if name in levels and levels[name][1]:
        scale, units = levels[name]
        found = sizing(scale[space], [units[axis] for axis in space], f"scale of {path.name}")
    else:
        places = [name.rsplit("/", up)[0] for up in range(name.count("/") + 1)]
        owners = [(place, nodes[place].attrs) for place in (*places, "")]
        found = attribute_sizing(path, name, owners, sizes, space)
    # A chunk that is missing reads as a constant, so a copy that was cut short raises nothing.
    if (stored := array.nchunks_initialized) < array.nchunks:
        notes += (
            f"{path.name} stores {stored} of its {array.nchunks} chunks and "
            "the others read as blank: copy it again unless they lie outside the part.",
        )
    return Volume(voxels, found, notes, (path,), name)


def _nodes(path: Path) -> dict[str, Any]:
    """Every group and array by its name. The root has none."""
    if path.is_file():
        store = zarr.storage.ZipStore(path, mode="r")
        root = zarr.open(store, mode="r", path=zarr_in_zip(path) or None)
    else:
        root = zarr.open(path, mode="r")
    if not isinstance(root, zarr.Group):
        return {"": root}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # about stray files
        return {"": root, **dict(root.members(max_depth=None))}


def _levels(groups: Mapping[str, Any]) -> dict[str, tuple[Any, list[str]]]:
    """The scale and units of each axis of every OME-Zarr array, finest first."""
    levels = {}
    for name, group in groups.items():
        for image in group.attrs.get("ome", group.attrs).get("multiscales", []):
            units = [axis.get("unit") or "" for axis in image.get("axes", []) if type(axis) is dict]
            for level in image["datasets"]:
                scale = np.ones(len(units))
                for owner in (level, image) if units else ():
                    for step in owner.get("coordinateTransformations", []):
                        scale *= step.get("scale", 1)
                levels[f"{name}/{level['path']}".strip("/")] = scale, units
    return levels
