"""Choosing the reader for a path."""

from __future__ import annotations

from pathlib import Path
from typing import Any

from yarntrack.io.files import PathLike, reading
from yarntrack.io.volumes import Volume, from_array


def is_scan(path: PathLike) -> bool:
    return Path(path).suffix.lower() in (".tif", ".tiff")


def open_volume(path: Path, *, shape: Any = None, dtype: Any = None, dataset: Any = None) -> Volume:
    import tifffile

    with reading(path, "a TIFF stack"):
        try:
            return Volume(from_array(tifffile.memmap(path, mode="r"), path))
        except ValueError:
            return Volume(from_array(tifffile.imread(path), path))
