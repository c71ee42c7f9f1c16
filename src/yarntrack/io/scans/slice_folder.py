"""A folder with one numbered image for each slice."""

from __future__ import annotations

import itertools
import os
import re
from collections import defaultdict
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from yarntrack.errors import YarnTrackError
from yarntrack.io import limits
from yarntrack.io.files import reading
from yarntrack.io.scans.volumes import Volume, from_planes, grey, unequal
from yarntrack.io.scans.voxel_sizes import Sizing

_TIFF = (".tif", ".tiff")
SUFFIXES = (*_TIFF, ".png", ".bmp", ".jpg", ".jpeg")  # best first

Series = list[tuple[int, Path]]  # each slice's number and file, in order


def series_in(folder: Path) -> list[Series]:
    """The sets of two or more images whose names differ only by a number, longest first."""
    alike = defaultdict(list)
    for entry in os.scandir(folder):
        path = Path(entry.path)
        if path.suffix.lower() in SUFFIXES and not path.name.startswith(".") and not entry.is_dir():
            parts = re.split(r"([0-9]+)", path.stem.casefold())
            if len(parts) > 1:
                alike[tuple(parts[::2])].append((tuple(map(int, parts[1::2])), path))
    found = [series for files in alike.values() for series in _split(files) if len(series) > 1]
    return sorted(found, key=lambda series: (-len(series), series[0][1]))


def _split(files: list[tuple[tuple[int, ...], Path]]) -> list[Series]:
    """Find which number in the names counts the slices. The numbers before it name a series."""
    columns = list(zip(*(numbers for numbers, _ in files), strict=True))
    counter = max(range(len(columns)), key=lambda at: len(set(columns[at])))
    series = defaultdict(list)
    for numbers, path in files:
        series[numbers[:counter]].append((numbers[counter], path))
    return [_one_format(slices) for slices in series.values()]


def _one_format(slices: Series) -> Series:
    """Of a slice saved in two formats keep the better, and keep true doubles for the message."""
    best: dict[int, int] = {}
    ranks = [max(1, SUFFIXES.index(path.suffix.lower())) for _, path in slices]
    for (number, _), rank in zip(slices, ranks, strict=True):
        best[number] = min(rank, best.get(number, rank))
    return sorted(item for item, rank in zip(slices, ranks, strict=True) if rank == best[item[0]])


def prefix(series: Series) -> str:
    """What the names have before the number that counts the slices."""
    shared = os.path.commonprefix([series[0][1].stem, series[-1][1].stem])  # noqa: RUF071
    return shared.rstrip("0123456789")


def open_slices(series: Series) -> Volume:
    files = tuple(path for _, path in series)
    folder = files[0].parent
    notes = _check_numbers(folder, series)

    from yarntrack.io.scans import tiff

    size = image_size(files[0])
    limits.check_shape((len(files), *size), folder)
    first = read_image(files[0])
    for file in files[1:]:
        if (other := image_size(file)) != size:
            raise unequal(file, limits.by(other), limits.by(size))

    def read(z: int) -> NDArray[Any]:
        image = read_image(files[z])
        if (image.shape, image.dtype.name) != (first.shape, first.dtype.name):
            raise unequal(files[z], image.dtype.name, first.dtype.name)
        return image

    shape = (len(files), *size)
    if files[0].suffix.lower() not in _TIFF:
        return Volume(
            from_planes(shape, first.dtype, read, compressed=True), Sizing(), notes, files
        )
    with tiff.open_slice(files[0]) as opened:
        voxels = from_planes(shape, first.dtype, read, opened.pages.first.compression != 1)
        return Volume(voxels, tiff.tiff_sizing(opened, files[0]), notes, files)


def _check_numbers(folder: Path, series: Series) -> tuple[str, ...]:
    steps = [after - before for (before, _), (after, _) in itertools.pairwise(series)]
    usual = min(steps)
    for ((number, before), (_, after)), step in zip(itertools.pairwise(series), steps, strict=True):
        if step == 0:
            raise YarnTrackError(
                f"{before.name} and {after.name} in {folder} are both slice {number}: "
                "move one of them out of the folder."
            )
        if step != usual > 0:
            raise YarnTrackError(
                f"{folder} has a gap in its numbering, where slice {number + usual} is missing "
                f"between {before.name} and {after.name}: copy the missing slices, or move those "
                "on one side of the gap out of the folder."
            )
    if usual == 1:
        return ()
    return (f"The slices in {folder.name} are numbered in steps of {usual}: check the voxel size.",)


def image_size(path: Path) -> tuple[int, int]:
    """An image's height and width, from its header alone."""
    from PIL import Image

    from yarntrack.io.scans import tiff

    with reading(path, "an image"):
        if path.suffix.lower() not in _TIFF:
            with Image.open(path) as image:
                return image.height, image.width
        with tiff.open_slice(path) as opened:
            page = opened.pages.first
            tiff.check_whole(page, path)
            if tiff.has_more_pages(opened):
                raise YarnTrackError(f"{path} is a stack, not a slice: give that file as the scan.")
            return page.imagelength, page.imagewidth


def read_image(path: Path) -> NDArray[Any]:
    from PIL import Image

    from yarntrack.io.scans import tiff

    with reading(path, "an image"):
        if path.suffix.lower() in _TIFF:
            with tiff.open_slice(path) as opened:
                return tiff.image_of(opened.pages.first)
        with Image.open(path) as image:
            if image.format == "PNG" and image.mode in ("RGB", "RGBA", "LA"):
                # Pillow would drop the low byte of 16-bit colour.
                from imagecodecs import png_decode

                return grey(png_decode(path.read_bytes()))
            pixels = np.asarray(image)
            if image.mode == "P":
                # A grey palette holds the levels, and a coloured one only shows them.
                colours = np.asarray(image.convert("RGB"))
                return colours[..., 0] if (colours == colours[..., :1]).all() else pixels
            return grey(pixels) if pixels.ndim == 3 else pixels
