"""HDF5 files and Zarr stores, which may hold many arrays."""

from __future__ import annotations

import math
import warnings
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from yarntrack.errors import YarnTrackError
from yarntrack.io.scans.volumes import Volume, Voxels, from_array, microns, spatial_axes, with_sides


def open_hdf5(path: Path, dataset: str | None) -> Volume:
    import h5py

    file = h5py.File(path, "r", locking="best-effort")
    arrays: dict[str, Any] = {}
    file.visititems(lambda k, node: arrays.update({k: node} if type(node) is h5py.Dataset else {}))
    array, notes = _choose(path, arrays, dataset)
    voxels = from_array(array, path)
    # A dataset stored in one piece is faster mapped than read through the library.
    offset = None if array.chunks or array.external else array.id.get_offset()
    if offset is not None and not file.userblock_size:
        voxels = from_array(np.memmap(path, array.dtype, "r", offset, array.shape), path)
    volume = _with_attributes(voxels, path, file.attrs, array.parent.attrs, array.attrs)
    return replace(volume, notes=notes + volume.notes)


def open_zarr(path: Path, dataset: str | None) -> Volume:
    import zarr

    store = zarr.storage.ZipStore(path, mode="r") if path.is_file() else path
    root = zarr.open(store, mode="r")
    arrays: dict[str, Any] = {"": root}
    groups: dict[str, Any] = {}
    if isinstance(root, zarr.Group):
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # about stray files
            nodes = {"": root, **dict(root.members(max_depth=None))}
        groups = {name: node for name, node in nodes.items() if isinstance(node, zarr.Group)}
        arrays = {name: node for name, node in nodes.items() if name not in groups}
    levels = _levels(groups)
    images = [name for name in levels if "labels" not in name.split("/")]
    if images and dataset is None:
        # The finest level of each image stands for it.
        finest = {name.rpartition("/")[0]: name for name in reversed(images)}
        arrays = {name: arrays[name] for name in finest.values()}
    array, notes = _choose(path, arrays, dataset)
    voxels = from_array(array, path)
    volume = _with_attributes(voxels, path, root.attrs, array.attrs)
    if array.path in levels:
        scale, units = levels[array.path]
        space = spatial_axes(array.shape, path)[0]
        size = microns(scale[space], [units[axis] for axis in space]) if units else None
        volume = Volume(voxels, size)
    # A chunk that is missing reads as a constant, so a copy that was cut short raises nothing.
    if array.nchunks_initialized < array.nchunks:
        notes += (
            f"{path.name} stores {array.nchunks_initialized} of its {array.nchunks} chunks and "
            "the others read as blank: copy it again unless they lie outside the part.",
        )
    return replace(volume, notes=notes + volume.notes)


def _levels(groups: Mapping[str, Any]) -> dict[str, tuple[Any, list[str]]]:
    """The scale and units of each axis of every OME-Zarr array, finest first."""
    levels = {}
    for name, group in groups.items():
        for image in group.attrs.get("ome", group.attrs).get("multiscales", []):
            units = [axis.get("unit", "") for axis in image.get("axes", []) if type(axis) is dict]
            for level in image["datasets"]:
                scale = np.ones(len(units))
                for owner in (level, image) if units else ():
                    for step in owner.get("coordinateTransformations", []):
                        scale *= step.get("scale", 1)
                levels[f"{name}/{level['path']}".strip("/")] = scale, units
    return levels


def _choose(path: Path, arrays: dict[str, Any], name: str | None) -> tuple[Any, tuple[str, ...]]:
    """The array asked for, or the only volume, or one far larger than all others."""
    if name is not None and name.strip("/") in arrays:
        return arrays[name.strip("/")], ()
    sizes = {
        key: math.prod(array.shape)
        for key, array in arrays.items()
        if sum(side > 1 for side in array.shape or ()) > 2
    }
    volumes = sorted(sizes, key=lambda key: (-sizes[key], key))
    if not volumes:
        raise YarnTrackError(
            f"{path} holds no volume, at most a single slice: give the file with the whole scan."
        )
    if name is None and len(volumes) == 1:
        return arrays[volumes[0]], ()
    if name is None and sizes[volumes[0]] >= 3 * sizes[volumes[1]]:
        note = f"Of the volumes in {path.name}, the largest is used: {volumes[0]}."
        return arrays[volumes[0]], (note,)
    fault = "several volumes" if name is None else f"no dataset {name}"
    raise YarnTrackError(
        f"{path} holds {fault}: give --dataset with one of {', '.join(volumes[:8])}."
    )


def _with_attributes(voxels: Voxels, path: Path, *owners: Mapping[str, Any]) -> Volume:
    """Take the voxel size from the attributes that ilastik, Fiji and scripts commonly write."""
    keys = {key.lower(): (owner, key) for owner in owners for key in owner}

    def values(*names: str) -> list[str]:
        for owner, key in (keys[name] for name in names if name in keys):
            items = np.ravel(owner[key]).tolist()
            words = [i.decode(errors="replace") if isinstance(i, bytes) else str(i) for i in items]
            return words * 3 if len(words) == 1 else words[-3:]
        return []

    if sides := values("element_size_um", "voxel_size_um"):
        return Volume(voxels, microns(sides, "um"))
    sides = values("voxel_size", "spacing", "resolution", "pixel_size")
    return with_sides(voxels, path, sides, values("unit", "units"))
