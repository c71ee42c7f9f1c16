"""ImageJ's .roi files and sets of them."""

from __future__ import annotations

import zipfile
from pathlib import Path, PurePosixPath

import numpy as np
from roifile import ROI_TYPE, ImagejRoi

from yarntrack.errors import YarnTrackError
from yarntrack.io import limits
from yarntrack.io.points.found import Found, repeats_on_a_slice
from yarntrack.io.points.roi_fields import roi_slice, roi_yarn, unless_classes
from yarntrack.yarns import Floats

_OUTLINES = (ROI_TYPE.POLYGON, ROI_TYPE.FREEHAND, ROI_TYPE.TRACED)


def roi_points(path: Path) -> Found:
    """Every point, and the centroid of every outline. A name or a counter tells its yarn."""
    positions, yarns, places = [np.empty((0, 3))], [], []
    for entry, roi in _rois(path):
        place = f"ROI '{roi.name or entry}'"
        centres = _centres(roi)
        if centres is None:
            raise YarnTrackError(
                f"The {place} of {path} is neither points nor an outline: "
                "delete it, or mark the yarn's centre with the point tool."
            )
        slices = _slices(roi, entry, len(centres))
        positions.append(np.column_stack([slices, centres[:, ::-1]]))
        yarns += _yarns(roi, slices)
        places += [place] * len(centres)
    position = np.concatenate(positions)
    names = unless_classes(yarns, position[:, 0])
    return Found(names, position, places.__getitem__, clicked_along_z=True)


def _rois(path: Path) -> list[tuple[str, ImagejRoi]]:
    if not zipfile.is_zipfile(path):
        limits.check_bytes(path.stat().st_size, limits.UNTIDY_TABLE_BYTES, path)
        return [(path.stem, ImagejRoi.frombytes(path.read_bytes()))]
    with zipfile.ZipFile(path) as archive:
        entries = {name: PurePosixPath(name) for name in archive.namelist()}
        return [
            (entry.stem, ImagejRoi.frombytes(archive.read(name)))
            for name, entry in entries.items()
            if entry.suffix.lower() == ".roi" and not entry.name.startswith(".")
        ]


def _centres(roi: ImagejRoi) -> Floats | None:
    """(x, y) in our convention. ImageJ has it for points, and puts outlines on pixel corners."""
    if roi.roitype == ROI_TYPE.POINT:
        return np.asarray(roi.coordinates(), float).reshape(-1, 2)
    if roi.multi_coordinates is not None or roi.roitype in _OUTLINES:
        centre = _centroid([np.asarray(ring, float) for ring in roi.coordinates(multi=True)])
    elif roi.roitype not in (ROI_TYPE.OVAL, ROI_TYPE.RECT):
        return None
    elif roi.subpixelrect:
        centre = np.array([roi.xd + roi.widthd / 2, roi.yd + roi.heightd / 2])
    else:
        centre = np.array([roi.left + roi.right, roi.top + roi.bottom]) / 2
    return centre[None] - 0.5


def _centroid(rings: list[Floats]) -> Floats:
    """The centre of the enclosed area. A hole runs the other way round, and so subtracts."""
    start = np.concatenate(rings)
    end = np.concatenate([np.roll(ring, -1, axis=0) for ring in rings])
    twice_area = start[:, 0] * end[:, 1] - start[:, 1] * end[:, 0]
    if abs(twice_area.sum()) < 1e-6:
        return np.asarray(start.mean(axis=0))
    return np.asarray(twice_area @ (start + end) / (3 * twice_area.sum()))


def _slices(roi: ImagejRoi, entry: str, count: int) -> Floats:
    stated = (roi.z_position, roi.t_position, roi.c_position, roi.position)
    slices = np.full(count, roi_slice(*stated, roi.name or entry))
    if roi.counter_positions is not None:
        slices = np.where(roi.counter_positions > 0, roi.counter_positions, slices)
    return np.where(slices > 0, slices - 1, np.nan)


def _yarns(roi: ImagejRoi, slices: Floats) -> list[str]:
    names = [roi_yarn(roi.name)] * len(slices)
    if roi.counters is not None and len(set(roi.counters)) > 1:
        names = [str(counter) for counter in roi.counters]
    return [""] * len(slices) if repeats_on_a_slice(names, slices) else names
