"""What an HDF5 file reaches outside a dataset's own bytes: links, source files and filters."""

from __future__ import annotations

import os
from dataclasses import dataclass, field
from pathlib import Path, PureWindowsPath
from typing import Any

import h5py
import numpy as np
from numpy.typing import NDArray

from yarntrack.errors import YarnTrackError
from yarntrack.io.files import reading
from yarntrack.io.scans.volumes import Voxels, from_planes

_DEEPEST = 8  # virtual datasets made of virtual datasets


def open_file(path: Path) -> h5py.File:
    return h5py.File(path, "r", locking="best-effort")


@dataclass
class Contents:
    """Every dataset once, under its shortest name, and where each broken link leads."""

    arrays: dict[str, Any] = field(default_factory=dict)
    aliases: dict[str, str] = field(default_factory=dict)  # every name, to the one in `arrays`
    broken: dict[str, str] = field(default_factory=dict)

    @classmethod
    def of(cls, file: h5py.File) -> Contents:
        # The library's own walk follows neither soft nor external links.
        contents, groups, seen = cls(), [("", file["/"])], {file["/"].id: ""}
        for start, group in groups:
            for key in group:
                name = f"{start}/{key}".lstrip("/")
                try:
                    node = group[key]
                except (KeyError, OSError, RuntimeError):
                    link = group.get(key, getlink=True)
                    if isinstance(link, h5py.ExternalLink):
                        contents.broken[name] = f"{link.path} in {link.filename}"
                    elif not isinstance(link, h5py.SoftLink):
                        raise
                    continue
                first = seen.setdefault(node.id, name)
                if isinstance(node, h5py.Dataset):
                    contents.aliases[name] = first
                    contents.arrays.setdefault(first, node)
                elif isinstance(node, h5py.Group) and first == name:
                    groups.append((name, node))
        return contents


def lacking(path: Path, what: str, cure: str = "") -> YarnTrackError:
    return YarnTrackError(
        f"{path} refers to {what}, which is missing or unreadable: "
        f"put that file in the same folder{cure}."
    )


def check_parts(array: Any, path: Path, depth: int = 0) -> list[Path]:
    """The files that hold a dataset's voxels. HDF5 would read a missing one as blank."""
    _load_filters(array, path)
    home = Path(array.file.filename)
    files = [home]
    left = array.nbytes
    for name, offset, size in array.external or ():
        file = home.parent / os.fsdecode(name)
        if not file.is_file() or file.stat().st_size < offset + min(size, left):
            raise lacking(path, os.fsdecode(name))
        left -= min(size, left)
        files.append(file)
    sources = array.virtual_sources() if array.is_virtual and depth < _DEEPEST else ()
    for name, inner in dict.fromkeys((each.file_name, each.dset_name) for each in sources):
        if "%b" in name + inner:  # a pattern: the dataset is as long as its files are many
            continue
        written = Path(name.replace("%%", "%"))
        tail = written.name if written.is_absolute() else written
        places = [written] * written.is_absolute()
        places += [folder / tail for folder in (home.parent, Path(), home.resolve().parent)]
        file = home if name == "." else next(filter(Path.is_file, places), written)
        try:
            with open_file(file) as source:
                files += check_parts(source[inner], path, depth + 1)
        except (KeyError, OSError) as error:
            raise lacking(path, f"{inner} in {PureWindowsPath(name).name or home.name}") from error
    return list(dict.fromkeys(files))


def _load_filters(array: Any, path: Path) -> None:
    settings = array.id.get_create_plist()
    for index in range(settings.get_nfilters()):
        number, _, _, name = settings.get_filter(index)
        if not h5py.h5z.filter_avail(number):
            import hdf5plugin  # noqa: F401  (it registers its filters)
        if not h5py.h5z.filter_avail(number):
            called = f" ({name.decode(errors='replace')[:40]})" if name else ""
            raise YarnTrackError(
                f"{path} is compressed with HDF5 filter {number}{called}, which is not installed: "
                "put that plug-in in HDF5_PLUGIN_PATH, or save the scan with gzip."
            )


def external_voxels(array: Any, shape: tuple[int, ...]) -> Voxels:
    """A dataset kept in raw files, which HDF5 itself would look for in the current folder."""
    folder, dtype, parts, left = Path(array.file.filename).parent, array.dtype, [], array.nbytes
    for name, offset, size in array.external:
        if count := min(size, left):
            parts.append((folder / os.fsdecode(name), offset, array.nbytes - left, count))
            left -= count
    if len(parts) == 1:
        return np.asarray(np.memmap(parts[0][0], dtype, "r", parts[0][1], shape))
    each = array.nbytes // shape[0]

    def read(z: int) -> NDArray[Any]:
        pieces = []
        for file, offset, start, count in parts:
            first, stop = max(z * each - start, 0), min((z + 1) * each - start, count)
            if first < stop:
                with reading(file, "raw data"):
                    pieces.append(np.fromfile(file, np.uint8, stop - first, offset=offset + first))
        return np.concatenate(pieces).view(dtype).reshape(shape[1:])

    return from_planes(shape, dtype, read, compressed=False)
