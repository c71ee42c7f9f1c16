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
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
import tifffile
from numpy.typing import NDArray

from yarntrack.errors import YarnTrackError
from yarntrack.io import limits
from yarntrack.io.files import reading
from yarntrack.io.scans.volumes import (
    Volume,
    Voxels,
    from_array,
    from_planes,
    grey,
    microns,
    single_slice,
    spatial_axes,
)

Page = Any  # a tifffile page, or the lighter frame that stands for one

# Dots per inch that programs write by default, and that say nothing of the scan.
_PRINTING = (1, 2.54, 25.4, 72, 75, 96, 100, 120, 144, 150, 180, 200, 240, 300, 400, 600, 1200)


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


def open_tiff(path: Path) -> Volume:
    with _quietly():
        tiff = tifffile.TiffFile(path)
        try:
            voxels = _voxels(tiff, path)
            volume = calibrated(voxels, tiff, path)
        except BaseException:
            tiff.close()
            raise
    if isinstance(voxels, np.ndarray):
        tiff.close()
    else:
        tiff.filehandle.set_lock(True)
        weakref.finalize(voxels, tiff.close)
    return volume


def _voxels(tiff: tifffile.TiffFile, path: Path) -> Voxels:
    first = tiff.pages.first
    limits.check_shape((2, first.imagelength, first.imagewidth), path)
    declared = _declared_size(tiff, path)
    if declared is None:
        return _from_pages(_all_pages(tiff, path), path)
    limits.check_shape((declared // first.size or 1, first.imagelength, first.imagewidth), path)
    try:
        series = tiff.series[0]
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
    if len(pages) * first.size < declared or any(page is None for page in pages):
        raise _cut_short(path)
    return _from_pages(pages, path)


def _declared_size(tiff: tifffile.TiffFile, path: Path) -> int | None:
    """How many values the file's description promises, if it promises a stack."""
    first = tiff.pages.first
    size = 0
    if tiff.is_ome:
        size = math.prod(int(_ome(tiff, f"Size{axis}") or 1) for axis in "XYZCT")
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


def _ome(tiff: tifffile.TiffFile, attribute: str) -> str:
    found = re.search(rf"""\s{attribute}\s*=\s*["']([^"']*)""", tiff.pages.first.description)
    return html.unescape(found[1]) if found else ""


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


def unequal(name: object, found: str, expected: str) -> YarnTrackError:
    return YarnTrackError(
        f"{name} is {found}, but the first slice is {expected}: "
        "export all slices again with one size and type."
    )


def _cut_short(path: Path) -> YarnTrackError:
    return YarnTrackError(
        f"{path} is cut short, and holds less than its header promises: copy or export it again."
    )


def calibrated(voxels: Voxels, tiff: tifffile.TiffFile, path: Path) -> Volume:
    """The voxels with the size that the TIFF file gives them."""
    first, imagej = tiff.pages.first, tiff.imagej_metadata or {}
    if tiff.is_ome:
        sides: list[Any] = [_ome(tiff, f"PhysicalSize{axis}") for axis in "ZYX"]
        units = [_ome(tiff, f"PhysicalSize{axis}Unit") or "um" for axis in "ZYX"]
    else:
        unit = str(imagej.get("unit") or {2: "inch", 3: "cm"}.get(first.resolutionunit, ""))
        across, down = first.resolution
        dots = across * {"inch": 1, "cm": 2.54}.get(unit, math.nan)
        if min(across, down) <= 0 or any(abs(dots - usual) < 0.1 for usual in _PRINTING):
            return Volume(voxels)
        sides = [imagej.get("spacing"), 1 / down, 1 / across]
        units = [str(imagej.get("zunit", unit)), str(imagej.get("yunit", unit)), unit]
    if sides[0]:
        return Volume(voxels, microns(sides, units))
    size = microns([sides[2], *sides[1:]], [units[2], *units[1:]])
    if size is None:
        return Volume(voxels)
    note = (
        f"{path.name} gives pixels of {size[2]:g} microns and no slice spacing, which is taken "
        "to be the same: give the voxel size if that is wrong."
    )
    return Volume(voxels, size, (note,))
