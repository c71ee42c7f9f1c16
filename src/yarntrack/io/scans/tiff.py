"""TIFF stacks: plain, BigTIFF, ImageJ and OME."""

from __future__ import annotations

import html
import json
import logging
import math
import operator
import os
import re
import struct
import weakref
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import numpy as np
import tifffile
from numpy.typing import NDArray

from yarntrack.errors import YarnTrackError
from yarntrack.io import limits
from yarntrack.io.files import reading
from yarntrack.io.scans.datasets import choose
from yarntrack.io.scans.tiff_sizes import ome_images, tiff_sizing
from yarntrack.io.scans.volumes import (
    Volume,
    Voxels,
    from_array,
    from_planes,
    grey,
    single_slice,
    spatial_axes,
    unequal,
)

Page = Any  # a tifffile page, or the lighter frame that stands for one


@contextmanager
def _quietly() -> Iterator[None]:
    """tifffile logs damage and carries on. Here it is checked for, and told in one message."""

    def drop(record: logging.LogRecord) -> bool:
        return False

    logging.getLogger("tifffile").addFilter(drop)
    try:
        yield
    finally:
        logging.getLogger("tifffile").removeFilter(drop)


@contextmanager
def open_slice(path: Path) -> Iterator[tifffile.TiffFile]:
    with _quietly(), tifffile.TiffFile(path) as tiff:
        yield tiff


def has_more_pages(tiff: tifffile.TiffFile) -> bool:
    """Whether the first image is followed by one like it, and not just by a thumbnail."""
    others = (other.aspage() for other in tiff.pages[1:2])
    return any(not other.is_reduced and other.shape == tiff.pages.first.shape for other in others)


def is_stack(path: Path) -> bool:
    with suppress(YarnTrackError), reading(path, "a TIFF"), open_slice(path) as tiff:
        return has_more_pages(tiff) or _declared_size(tiff, path, _main_image(tiff)) is not None
    return False


def _image_sizes(tiff: tifffile.TiffFile) -> list[int]:
    """The values in each image of an OME-TIFF."""
    return [
        math.prod(int(pixels.get(f"Size{axis}", 1)) for axis in "XYZCT")
        for pixels in ome_images(tiff)
    ]


def _main_image(tiff: tifffile.TiffFile) -> int:
    return int(np.argmax(_image_sizes(tiff) or [0]))


def _chosen(
    tiff: tifffile.TiffFile, path: Path, dataset: str | None
) -> tuple[int, tuple[str, ...]]:
    """Which image of an OME-TIFF is meant. A label or a thumbnail is a single plane."""
    images, values = ome_images(tiff), _image_sizes(tiff)
    sizes = {
        f"image-{at}": size
        for at, (pixels, size) in enumerate(zip(images, values, strict=True))
        if any(int(pixels.get(f"Size{axis}", 1)) > 1 for axis in "ZT")
    }
    if len(sizes) < 2:
        return int(next(iter(sizes), "image-0").removeprefix("image-")), ()
    name, notes = choose(path, sizes, dataset)
    return int(name.removeprefix("image-")), notes


def open_tiff(path: Path, dataset: str | None = None) -> Volume:
    with _quietly():
        tiff = tifffile.TiffFile(path)
        try:
            image, notes = _chosen(tiff, path, dataset)
            voxels = _voxels(tiff, path, image)
            name = f"image-{image}" if len(ome_images(tiff)) > 1 else ""
            volume = Volume(voxels, tiff_sizing(tiff, path, image), notes, (path,), name)
        except BaseException:
            tiff.close()
            raise
    if isinstance(voxels, np.ndarray):
        tiff.close()
    else:
        tiff.filehandle.set_lock(True)
        weakref.finalize(voxels, tiff.close)
    return volume


def _voxels(tiff: tifffile.TiffFile, path: Path, image: int) -> Voxels:
    first = tiff.series[image].keyframe if image else tiff.pages.first
    limits.check_shape((2, first.imagelength, first.imagewidth), path)
    declared = _declared_size(tiff, path, image)
    if declared is None:
        return _from_pages(_all_pages(tiff, path), path)
    limits.check_shape((declared // first.size or 1, first.imagelength, first.imagewidth), path)
    try:
        series = tiff.series[image]
    except (IndexError, ValueError, RuntimeError, struct.error) as error:
        raise _cut_short(path) from error
    if series.size < declared:
        raise _cut_short(path)
    spatial_axes(series.shape, path, series.axes)
    if series.dataoffset is not None and not series.is_multifile:
        if series.dataoffset + series.nbytes > tiff.filehandle.size:
            raise _cut_short(path)
        dtype = series.dtype.newbyteorder(tiff.byteorder)
        array = np.memmap(path, dtype, "r", series.dataoffset, series.shape)
        return from_array(array, path, series.axes)
    if first.imagedepth > 1:
        limits.check_bytes(series.nbytes, limits.CHUNK_BYTES, path)
        return from_array(series.asarray(), path, series.axes)
    try:
        pages = list(series.pages)
    except (IndexError, RuntimeError, struct.error) as error:
        raise _cut_short(path) from error
    if any(page is None for page in pages):
        _check_companions(tiff, path)
    if len(pages) * first.size < declared or any(page is None for page in pages):
        raise _cut_short(path)
    return _from_pages(pages, path)


def _check_companions(tiff: tifffile.TiffFile, path: Path) -> None:
    """An OME-TIFF may keep its slices in other files."""
    for name in re.findall(r"""FileName=["']([^"']*)""", tiff.pages.first.description):
        if not (path.parent / html.unescape(name)).exists():
            raise YarnTrackError(
                f"{path} is cut short or takes slices from {html.unescape(name)}, which is "
                "missing: copy all its files again."
            )


def _declared_size(tiff: tifffile.TiffFile, path: Path, image: int) -> int | None:
    """How many values the file's description promises, if it promises a stack."""
    first = tiff.pages.first
    size = 0
    if sizes := _image_sizes(tiff):
        size = sizes[image]
        if image:
            return size
    elif tiff.is_imagej:
        size = int((tiff.imagej_metadata or {}).get("images", 1)) * first.size
    elif (first.shaped_description or "").startswith("{"):
        size = math.prod(json.loads(first.shaped_description or "")["shape"])
    if first.imagedepth > 1:
        return max(size, first.size)
    if size <= first.size:
        return None
    if not tiff.is_shaped:
        return size
    # A stack that was appended in slabs describes only its first.
    return None if _count_pages(tiff, path) * first.size > size else size


def _count_pages(tiff: tifffile.TiffFile, path: Path) -> int:
    """Each page points to the next, and only in a whole file does the last point to none."""
    count = len(tiff.pages)
    tiff.filehandle.seek(tiff.pages.next_page_offset or 0)
    if tiff.filehandle.read(tiff.tiff.offsetsize) != bytes(tiff.tiff.offsetsize):
        raise _cut_short(path)
    return count


def _all_pages(tiff: tifffile.TiffFile, path: Path) -> list[Page]:
    """Every full-size page, checked to be all there and alike."""
    tiff.pages.useframes = False
    every = [tiff.pages[index].aspage() for index in range(_count_pages(tiff, path))]
    pages = [page for page in every if not page.is_reduced and not page.is_mask] or every
    for index, page in enumerate(pages):
        if (page.shape, page.dtype) != (pages[0].shape, pages[0].dtype):
            raise unequal(f"Slice {index} of {path}", _describe(page), _describe(pages[0]))
    return pages


def _from_pages(pages: Sequence[Page], path: Path) -> Voxels:
    for page in pages:
        check_whole(page, path)
    if len(pages) < 2:
        raise single_slice(path)
    first = pages[0].keyframe
    shape = (len(pages), first.imagelength, first.imagewidth)
    limits.check_shape(shape, path)
    if first.dtype is None or first.dtype.kind not in "buif":
        raise YarnTrackError(f"{path} does not hold grey levels: export it as a grey volume.")
    steps = set(np.diff([page.dataoffsets[0] for page in pages]).tolist())
    plain = all(page.keyframe.is_final and page.parent is first.parent for page in pages)
    if plain and len(steps) == 1 and first.ndim == 2 and all(map(_in_one_piece, pages)):
        dtype = first.dtype.newbyteorder(first.parent.byteorder)
        strides = (steps.pop(), shape[2] * dtype.itemsize, dtype.itemsize)
        return np.ndarray(shape, dtype, np.memmap(path, mode="r"), first.dataoffsets[0], strides)

    def read(z: int) -> NDArray[Any]:
        with reading(f"Slice {z} of {path}", "a TIFF image"):
            return image_of(pages[z])

    return from_planes(shape, first.dtype, read, first.compression != 1)


def _in_one_piece(page: Page) -> bool:
    offsets, counts = page.dataoffsets, page.databytecounts
    return bool(np.array_equal(np.diff(offsets), counts[:-1]))


def check_whole(page: Page, path: Path) -> None:
    ends = list(map(operator.add, page.dataoffsets, page.databytecounts))
    if not ends or max(ends) > page.parent.filehandle.size:
        raise _cut_short(path)


def image_of(page: Page) -> NDArray[Any]:
    slow = page.keyframe.compression != 1 and page.nbytes > 2**20
    image: NDArray[Any] = page.asarray(maxworkers=min(os.cpu_count() or 1, 4) if slow else 1)
    axes = page.keyframe.axes
    return grey(np.moveaxis(image, axes.index("S"), -1)) if "S" in axes else image


def _describe(page: Page) -> str:
    return f"{page.imagelength} x {page.imagewidth} of {page.dtype}"


def _cut_short(path: Path) -> YarnTrackError:
    return YarnTrackError(
        f"{path} is cut short, and holds less than its header promises: copy or export it again."
    )
