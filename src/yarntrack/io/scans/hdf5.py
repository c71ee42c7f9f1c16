"""HDF5 and NeXus files."""

from __future__ import annotations

import math
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from yarntrack.io.scans.attributes import attribute_sizing, volume_sizes, words
from yarntrack.io.scans.datasets import DatasetError, choose
from yarntrack.io.scans.hdf5_links import Contents, check_parts, external_voxels, lacking, open_file
from yarntrack.io.scans.volumes import Volume, from_array, spatial_axes
from yarntrack.io.scans.voxel_sizes import Sizing, sizing

# What NXtomo and Data Exchange keep beside a stack of radiographs.
_OF_RADIOGRAPHS = ("image_key", "data_white", "data_dark")


def open_hdf5(path: Path, dataset: str | None) -> Volume:
    file = open_file(path)
    try:
        return _volume(file, path, dataset)
    except BaseException:
        file.close()
        raise


def _volume(file: h5py.File, path: Path, dataset: str | None) -> Volume:
    contents = Contents.of(file)
    name, notes = _chosen(file, path, contents, volume_sizes(contents.arrays), dataset)
    array = contents.arrays[name]
    files = check_parts(array, path)
    voxels = from_array(array, path)
    found = _sizing(file, contents, array)
    if found.size is None and array.file != file:
        found = _sizing(array.file, Contents.of(array.file), array)

    # A dataset stored in one piece is faster mapped than read through the library.
    whole = not (array.chunks or array.external or array.is_virtual or array.file.userblock_size)
    if whole and (offset := array.id.get_offset()) is not None:
        voxels = from_array(np.memmap(files[0], array.dtype, "r", offset, array.shape), path)
    elif array.external and math.prod(voxels.shape) == array.size:
        voxels = external_voxels(array, voxels.shape)
    return Volume(voxels, found, notes, (path, *files), name)


def _sizing(file: h5py.File, contents: Contents, array: Any) -> Sizing:
    """The size that this file gives the array, under any of the array's names."""
    names = [name for name, first in contents.aliases.items() if contents.arrays[first] == array]
    path = Path(file.filename)
    space = spatial_axes(array.shape, path)[0]
    places = [each.rsplit("/", up)[0] for each in names for up in range(1, each.count("/") + 1)]
    owners = [
        (names[0], array.attrs),
        *((place, file[place or "/"].attrs) for place in [*places, ""]),
    ]
    found = attribute_sizing(path, names[0], owners, volume_sizes(contents.arrays), space)
    axes = (_axes_sizing(_group_of(file, name), array.shape, space, path) for name in names)
    return found if found.size else next((each for each in axes if each.size), found)


def _group_of(file: h5py.File, name: str) -> Any:
    return file[name.rpartition("/")[0] or "/"]


def _chosen(
    file: h5py.File, path: Path, contents: Contents, sizes: dict[str, int], dataset: str | None
) -> tuple[str, tuple[str, ...]]:
    if dataset is not None:
        name = dataset.strip("/")
        for link, target in contents.broken.items():
            if f"{name}/".startswith(f"{link}/"):
                raise lacking(path, target)
        # A group with two names was walked under one.
        node = file.get(name) if name.isprintable() and name else None
        same = (key for key in sizes if node is not None and contents.arrays[key] == node)
        return choose(path, sizes, next(same, dataset))

    radiographs = {
        first
        for name, first in contents.aliases.items()
        if first in sizes and any(key in _group_of(file, name) for key in _OF_RADIOGRAPHS)
    }
    volumes = {name: size for name, size in sizes.items() if name not in radiographs}
    for link, target in contents.broken.items():
        # What is missing may be the scan, of which all that is left is a preview.
        if not any(key in _group_of(file, link) for key in _OF_RADIOGRAPHS):
            others = (
                f", or give --dataset {max(volumes, key=volumes.__getitem__)}" if volumes else ""
            )
            raise DatasetError(str(lacking(path, target, others)), sizes)
    if radiographs and not volumes:
        raise DatasetError(
            f"{path} holds radiographs, not a reconstruction: give the reconstructed volume, "
            f"or --dataset {max(sizes, key=sizes.__getitem__)} if that is one.",
            sizes,
        )
    name, notes = choose(path, volumes, None)
    if radiographs:
        notes = (f"The volume {name} of {path.name} is used, and not its radiographs.",)
    return name, notes


def _axes_sizing(group: Any, shape: tuple[int, ...], space: list[int], path: Path) -> Sizing:
    """NeXus lists the position of each voxel along each axis, in datasets beside the volume."""
    names = words(group.attrs.get("axes", []))
    if len(names) != len(shape):
        return Sizing()
    sides, units = [], []
    for axis in space:
        node = group.get(names[axis])
        if not isinstance(node, h5py.Dataset) or node.dtype.kind not in "uif":
            return Sizing()
        if node.shape not in ((shape[axis],), (shape[axis] + 1,)):
            return Sizing()
        sides.append(math.fabs(float(node[-1]) - float(node[0])) / (len(node) - 1))
        units += words(node.attrs.get("units", ""))[:1]
    return sizing(sides, units, f"axes entry of {path.name}")
