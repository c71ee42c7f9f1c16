"""Scans as napari image layers, and image layers as scans."""

from __future__ import annotations

from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from yarntrack.errors import YarnTrackError
from yarntrack.io.scans import Scan, open_scan
from yarntrack.project import Project
from yarntrack.project.folder import Folder
from yarntrack.project.manifest import NAME

if TYPE_CHECKING:
    from napari.layers import Image, Layer

SCAN = "yarntrack_scan"  # in the metadata of an image that we opened
CUT_SHORT = "yarntrack_whole"  # in that of an image that napari opened
POINTS_FILE = "yarntrack_points"  # in that of points that we read: their file
RESULT = "yarntrack_result"  # in that of a copy of the result, which is the user's own
TRACKED = "yarntrack_tracked"  # in that of an image on which a project has been open
ROLE = "yarntrack_role"  # in that of a layer that we draw in
BOX = "box"  # the role of the layer in which a region is dragged


def project_folder(path: Path) -> Path | None:
    """The project that this folder, or manifest, is."""
    folder = path.parent if path.name == NAME else path
    return folder if Project.is_project(folder) else None


def proportions(voxel_size: Any) -> tuple[float, ...]:
    sides = np.array(voxel_size or (1, 1, 1), float)
    return tuple(sides / sides.min())


def image_options(scan: Scan, voxel_size: Any = None) -> dict[str, Any]:
    """How to show a scan: in voxels, stretched only where their sides are unequal."""
    grey = np.asarray(scan.array[scan.shape[0] // 2], float)[::2, ::2]
    grey = grey[np.isfinite(grey)]
    options = {
        "name": scan.path.stem if scan.path else "scan",
        "scale": proportions(voxel_size or scan.voxel_size),
        "axis_labels": tuple("zyx"),
        "rgb": False,
        "metadata": {SCAN: _Handle(scan)},
    }
    if grey.size and (limits := np.percentile(grey, [0.2, 99.8]))[0] < limits[1]:
        options["contrast_limits"] = tuple(limits)
    return options


class _Handle:
    """Napari copies metadata deeply when a layer is duplicated, and a scan holds open files."""

    def __init__(self, scan: Scan) -> None:
        self.scan = scan

    def __deepcopy__(self, memo: Any) -> _Handle:
        return self


def is_volume(layer: Layer) -> bool:
    from napari.layers import Image

    if not isinstance(layer, Image) or ROLE in layer.metadata:
        return False
    return layer.ndim == 3 or _whole_of(layer) is not None


def show_alone(viewer: Any, image: Image) -> bool:
    """Take other scans out of the way of this one, and tell whether there were any.

    Napari's sliders span hidden layers too, so scans that we opened or worked on are removed: they
    are in their files or projects. Other volumes are hidden, unless they may be overlays.
    """
    image.visible, found = True, False
    for layer in list(filter(is_volume, viewer.layers)):
        if layer is image:
            continue
        alike = tuple(layer.level_shapes[0]) == tuple(image.level_shapes[0])
        ours = SCAN in layer.metadata and layer.metadata[SCAN].scan.path is not None
        if (ours or TRACKED in layer.metadata) and (SCAN in image.metadata or not alike):
            viewer.layers.remove(layer)
            found = True
        elif layer.visible and layer.opacity == 1 and layer.blending != "additive":
            layer.visible, found = False, True
    return found


def _whole_of(layer: Image) -> Scan | None:
    """The scan of which napari read just the first page or slab, as it does of an appended TIFF."""
    if CUT_SHORT not in layer.metadata:
        layer.metadata[CUT_SHORT] = None
        if layer.source.reader_plugin == "napari" and layer.source.path and layer.ndim <= 3:
            with suppress(YarnTrackError):
                stored, shown = (
                    open_scan(layer.source.path),
                    tuple(layer.level_shapes[0][: layer.ndim]),
                )
                if stored.shape[1:] == shown[-2:] and stored.shape[0] > (1, *shown)[-3]:
                    layer.metadata[CUT_SHORT] = _Handle(stored)
    handle = layer.metadata[CUT_SHORT]
    return handle and handle.scan


def scan_of(layer: Image) -> Scan:
    """The scan in a layer, tied to the file that it came from if it still equals that file."""
    if SCAN in layer.metadata:
        return layer.metadata[SCAN].scan
    if (whole := _whole_of(layer)) is not None:
        return whole
    shown = Scan.of(layer.data[0] if layer.multiscale else layer.data, _microns(layer))
    if layer.source.path:
        with suppress(YarnTrackError):
            stored = open_scan(layer.source.path)
            if stored.fingerprint == shown.fingerprint:
                return stored
    return shown


def _microns(layer: Image) -> list[float] | None:
    try:
        sides = zip(layer.scale, layer.units, strict=True)
        return [abs((side * unit).to("micrometer").magnitude) for side, unit in sides]
    except TypeError:  # pint's way to say that the unit is no length
        return None


def shown_scan(files: Folder) -> Scan:
    """A flat part is shown flat. Otherwise the scan is shown whole, whatever is left out of it."""
    return files.volume if files.frame else files.scan


def layer_showing(scan: Scan, layers: Any) -> Image | None:
    for layer in filter(is_volume, reversed(layers)):
        if tuple(layer.level_shapes[0][:3]) == scan.shape:
            with suppress(YarnTrackError):
                if scan_of(layer).fingerprint == scan.fingerprint:
                    return layer
    return None
