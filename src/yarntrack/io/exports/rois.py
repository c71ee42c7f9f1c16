"""An ImageJ ROI set: one multi-point selection a yarn, with each point on its own slice."""

from __future__ import annotations

import zipfile
from collections.abc import Sequence
from pathlib import Path

import numpy as np
from roifile import ROI_OPTIONS, ROI_TYPE, ImagejRoi

from yarntrack.io.exports.strands import YarnNodes, with_length
from yarntrack.io.files import atomic


def write_rois(path: Path, strands: Sequence[YarnNodes], note: str) -> None:
    with (
        atomic(path) as temporary,
        zipfile.ZipFile(temporary, "w", zipfile.ZIP_DEFLATED) as archive,
    ):
        archive.comment = note.encode()
        for strand in with_length(strands):
            name = f"{strand.curve.family}_{strand.curve.yarn}"
            archive.writestr(f"{name}.roi", _points(name, strand.voxels).tobytes())


def _points(name: str, voxels: np.ndarray) -> ImagejRoi:
    # For points, unlike outlines, ImageJ too puts a pixel's centre at whole numbers.
    xy = voxels[:, :0:-1].astype(np.float32)
    whole = np.floor(xy).astype(np.int32)
    roi = ImagejRoi()
    roi.roitype, roi.version, roi.name = ROI_TYPE.POINT, 228, name
    roi.options = ROI_OPTIONS.SUB_PIXEL_RESOLUTION
    roi.left, roi.top = whole.min(axis=0).tolist()
    roi.right, roi.bottom = (whole.max(axis=0) + 1).tolist()
    roi.n_coordinates = len(xy)
    roi.integer_coordinates, roi.subpixel_coordinates = whole - whole.min(axis=0), xy
    roi.counters = np.zeros(len(xy), np.uint8)
    roi.counter_positions = (np.rint(voxels[:, 0]).clip(0) + 1).astype(np.uint32)
    return roi
