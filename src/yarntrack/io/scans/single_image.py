"""One 2D image as a scan of one slice, on which centres can be detected but not followed."""

from __future__ import annotations

from pathlib import Path
from typing import Any

from yarntrack.errors import YarnTrackError
from yarntrack.io import limits
from yarntrack.io.files import PathLike
from yarntrack.io.scans import Scan, open_scan, slice_folder
from yarntrack.io.scans.volumes import SingleSliceError, Volume


def open_scan_or_image(path: PathLike, **options: Any) -> Scan:
    """What `open_scan` opens, or else a PNG, TIFF, JPEG or BMP image, in grey or in colour."""
    try:
        return open_scan(path, **options)
    except SingleSliceError:
        path = Path(path).expanduser().absolute()
        if path.suffix.lower() not in slice_folder.SUFFIXES:
            raise
    limits.check_shape((1, *slice_folder.image_size(path)), path)
    image = slice_folder.read_image(path)
    if image.min() == image.max():
        raise YarnTrackError(f"{path} has one grey level all over: check how it was exported.")
    return Scan(Volume(image[None]), path)
