"""A DICOM series, as a folder of slices or as one file of many frames."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from yarntrack.errors import YarnTrackError
from yarntrack.io import limits
from yarntrack.io.scans.datasets import choose
from yarntrack.io.scans.dicom_frames import DicomFrame, frames_of
from yarntrack.io.scans.kinds import is_dicom
from yarntrack.io.scans.volumes import Volume, from_planes, single_slice, unequal
from yarntrack.io.scans.voxel_sizes import sizing, unless_default

_UNEVEN = 0.3  # of the usual step; positions are rounded, and a lost slice makes it 1


def open_dicom(path: Path, dataset: str | None) -> Volume:
    """Open the series in a folder, or the one that a file belongs to."""
    frames = frames_of(path) if path.is_file() else []
    folder = path.parent if path.is_file() else path
    if len(frames) < 2:
        files = {*filter(is_dicom, folder.iterdir()), *(frame.path for frame in frames)}
        frames = [frame for file in sorted(files) for frame in frames_of(file)]
    series = _series(frames)
    own = [name for name, some in series.items() if any(frame.path == path for frame in some)]
    if own and len(series[own[0]]) < 2:
        raise single_slice(path)
    sizes = {name: len(s) * s[0].size[0] * s[0].size[1] for name, s in series.items() if s[1:]}
    name, notes = choose(path, sizes, own[0] if own else dataset)
    frames, step, remarks = _in_order(series[name], path)

    first = frames[0]
    shape = (len(frames), *first.size)
    limits.check_shape(shape, path)
    for frame in frames:
        if frame.size != first.size:
            raise unequal(frame.path, limits.by(frame.size), limits.by(first.size))
    scales = [
        ((frame.numbers("RescaleSlope") or [1])[0], (frame.numbers("RescaleIntercept") or [0])[0])
        for frame in frames
    ]
    # A scaling that all slices share leaves the picture as it is.
    scaled = len(set(scales)) > 1 or scales[0][0] < 0
    stored = first.pixels().dtype

    def read(z: int) -> NDArray[Any]:
        image = frames[z].pixels()
        if image.dtype != stored and not scaled:
            raise unequal(frames[z].path, image.dtype.name, stored.name)
        return image * float(scales[z][0]) + scales[z][1] if scaled else image

    stated = (*first.numbers("SpacingBetweenSlices"), *first.numbers("SliceThickness"), None)
    sides = [step or (stated[0] and abs(stated[0])) or None, *first.numbers("PixelSpacing")]
    found = unless_default(sizing(sides, "mm", f"DICOM header of {first.path.name}"))
    files_used = tuple(dict.fromkeys(frame.path for frame in frames))
    voxels = from_planes(shape, "f4" if scaled else stored, read, compressed=True)
    return Volume(voxels, found, notes + remarks, files_used, name if len(series) > 1 else "")


def _series(frames: Sequence[DicomFrame]) -> dict[str, list[DicomFrame]]:
    """The frames of each series, by a name that the user can type."""
    ids = [frame.header.get("SeriesInstanceUID") for frame in frames]
    # Some exporters make up a new series for every slice.
    meaningful = len(set(ids)) < len(ids)
    groups = defaultdict(list)
    for frame, series in zip(frames, ids, strict=True):
        # A scout view may share the series, but not the direction.
        facing = tuple(np.round(frame.numbers("ImageOrientationPatient"), 2).tolist())
        alone = frame.count > 1 and not frame.numbers("ImagePositionPatient")
        groups[meaningful and series, facing, alone and frame.path].append(frame)
    named: dict[str, list[DicomFrame]] = {}
    for group in groups.values():
        name = f"series-{group[0].header.get('SeriesNumber') or 1}"
        named[f"{name}-{group[0].path.name}" if name in named else name] = group
    return named


def _in_order(
    frames: list[DicomFrame], path: Path
) -> tuple[list[DicomFrame], float | None, tuple[str, ...]]:
    """The frames from first to last, the millimetres between them if known, and notes."""
    places = [frame.numbers("ImagePositionPatient") for frame in frames]
    if all(len(place) == 3 for place in places) and len(set(places)) > 1:
        facing = frames[0].numbers("ImageOrientationPatient") or (1, 0, 0, 0, 1, 0)
        heights = np.array(places) @ np.cross(facing[:3], facing[3:])
        ordered = _evenly(frames, heights, path)
        depth = float(np.ptp(heights))
        run = np.subtract(places[heights.argmax()], places[heights.argmin()])
        notes: tuple[str, ...] = ()
        if np.linalg.norm(run) > 1.0005 * depth:
            notes = (
                f"The slices of {path.name} are stacked at a slant, which is not undone: "
                "resample the scan, or its angles and lengths will be wrong.",
            )
        return ordered, depth / (len(frames) - 1), notes
    if frames[0].count == len(frames):
        return frames, None, ()
    numbers = [frame.numbers("InstanceNumber") for frame in frames]
    if not all(numbers):
        raise YarnTrackError(
            f"The DICOM files of {path} give neither positions nor numbers, so their order is "
            "unknown: export the scan again, or as TIFF slices."
        )
    note = f"The DICOM files of {path.name} give no positions, and are ordered by their numbers."
    return _evenly(frames, np.ravel(numbers), path), None, (note,)


def _evenly(frames: list[DicomFrame], heights: NDArray[Any], path: Path) -> list[DicomFrame]:
    order = np.argsort(heights, kind="stable")
    steps = np.diff(heights[order])
    usual = np.quantile(steps, 0.5, method="lower")
    for at in np.flatnonzero((steps == 0) | (np.abs(steps - usual) > _UNEVEN * usual))[:1]:
        pair = " and ".join(frames[each].path.name for each in order[at : at + 2])
        if steps[at] < usual / 2 or not steps[at]:
            raise YarnTrackError(
                f"{pair} in {path} are the same slice: move one of them out of the folder."
            )
        raise YarnTrackError(
            f"The slices of {path} are unevenly spaced between {pair}: copy the missing slices, "
            "or move those on one side of the gap out of the folder."
        )
    return [frames[each] for each in order]
