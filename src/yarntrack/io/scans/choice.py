"""Choosing the reader for a path. Each reader's library is imported only when it is needed."""

from __future__ import annotations

import importlib
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from yarntrack.errors import YarnTrackError
from yarntrack.io.files import PathLike, reading
from yarntrack.io.scans import raw, slice_folder
from yarntrack.io.scans.volumes import Volume, single_slice

# The module and function that read each suffix, and what a damaged file fails to be.
_READERS = {
    **dict.fromkeys((".tif", ".tiff", ".btf", ".tf8"), ("tiff", "open_tiff", "a TIFF stack")),
    ".pcr": ("scanners", "open_phoenix", "a Phoenix header"),
    ".vgi": ("scanners", "open_vgi", "a VGStudio header"),
    **dict.fromkeys((".mhd", ".mha"), ("medical", "open_metaimage", "a MetaImage")),
    **dict.fromkeys((".nrrd", ".nhdr"), ("medical", "open_nrrd", "an NRRD file")),
    ".npy": ("raw", "open_npy", "a NumPy array"),
}
_HEADERS = (".pcr", ".vgi", ".mhd", ".nhdr")
_HEADLESS = (".vol", ".raw", ".zraw", ".pca")
_HDF5 = (".h5", ".hdf5", ".hdf", ".nxs")
_ZARR_FILES = ("zarr.json", ".zarray", ".zgroup")

SUFFIXES = (*_READERS, *_HEADLESS, *_HDF5, ".zarr", ".zarr.zip")


def is_scan(path: PathLike) -> bool:
    """Tell by names alone whether a file or folder is meant as a scan."""
    path = Path(path)
    try:
        if path.is_dir():
            return _is_zarr(path) or bool(slice_folder.series_in(path))
    except OSError:
        return False
    return path.name.lower().endswith(SUFFIXES)


def _is_zarr(path: Path) -> bool:
    named = path.name.lower().endswith((".zarr", ".zarr.zip"))
    return named or any((path / name).is_file() for name in _ZARR_FILES)


def open_volume(
    path: Path,
    *,
    shape: Sequence[int] | str | None = None,
    dtype: Any = None,
    dataset: str | None = None,
) -> Volume:
    suffix = path.suffix.lower()
    with reading(path, "a scan"):
        path.stat()
        if _is_zarr(path) or suffix in _HDF5:
            from yarntrack.io.scans.containers import open_hdf5, open_zarr

            return (open_hdf5 if suffix in _HDF5 else open_zarr)(path, dataset)
        if path.is_dir():
            return _open_folder(path, dataset)
        if not path.is_file() or not path.stat().st_size:
            raise YarnTrackError(f"{path} is empty: copy or export it again.")
        if suffix in _READERS:
            module, function, kind = _READERS[suffix]
            read = getattr(importlib.import_module(f"{__package__}.{module}"), function)
            with reading(path, kind):
                volume: Volume = read(path)
            return volume
        if shape is not None or dtype is not None:
            return raw.open_raw(path, shape, dtype)
        if suffix in slice_folder.SUFFIXES:
            raise single_slice(path)
        headers = (raw.beside(path, path.stem + header) for header in _HEADERS)
        if suffix in _HEADLESS and (header := next(filter(None, headers), None)):
            return open_volume(header)
    if suffix == ".pca":
        raise YarnTrackError(
            f"{path} describes the X-ray projections, not a volume: "
            "give the .pcr file that the reconstruction wrote beside its .vol file."
        )
    if suffix in _HEADLESS:
        raise YarnTrackError(
            f"{path} has no header beside it: put its .pcr, .vgi or .mhd file there, "
            "or give --shape Z,Y,X and --dtype."
        )
    raise YarnTrackError(
        f"{path} is in no known scan format: give a TIFF stack, a folder of slices or a .pcr, "
        ".vgi, .mhd, .nrrd, .h5, .zarr or .npy file, or --shape and --dtype for raw voxels."
    )


def _open_folder(path: Path, start: str | None) -> Volume:
    if series := slice_folder.series_in(path):
        return slice_folder.open_slices(path, series, start)
    inside = sorted(file.name for file in path.iterdir() if is_scan(file))
    cure = f"the scan in it, such as {inside[0]}" if inside else "the folder that holds them"
    raise YarnTrackError(f"{path} holds no series of numbered TIFF or PNG slices: give {cure}.")
