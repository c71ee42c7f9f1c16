"""What napari calls to open projects, scans and points, and the sample."""

from __future__ import annotations

from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from yarntrack.errors import YarnTrackError
from yarntrack.gui.scan_layers import POINTS_FILE, image_options, project_folder
from yarntrack.io.points import read_points
from yarntrack.io.scans import Scan, is_scan, open_scan
from yarntrack.project import Project
from yarntrack.yarns import Points

Layers = list[tuple[Any, ...]]
NOTHING: Layers = [(None,)]
LEFT_TO_NAPARI = ".tif", ".tiff"  # the workbench takes these from the layer that napari makes


def get_reader(path: str | list[str]) -> Callable[[Any], Layers] | None:
    if not isinstance(path, str) and len(path) != 1:
        return None
    place = Path(path if isinstance(path, str) else path[0])
    if (folder := project_folder(place)) is not None:
        return lambda _: _read_project(folder)
    if place.suffix.lower() in LEFT_TO_NAPARI:
        return None
    if is_scan(place):
        return lambda _: _read_scan(place)
    return (lambda _: _read_points(place)) if place.is_file() else None


def _read_project(folder: Path) -> Layers:
    from yarntrack.gui.canvas.marks import layer_options

    project = Project.open(folder)
    shown = _in_workbench(folder)
    try:
        scan = project.scan
    except YarnTrackError:
        if shown:  # it asks where the scan is
            return NOTHING
        raise
    options = image_options(scan, project.voxel_size)
    layers: Layers = [(scan.array, options, "image")]
    if not shown and (tracks := project.tracks()) is not None:
        # With no window to redraw a slice at a time, all the points go in one layer.
        points = tracks.points().to_scan(project.orientation)
        look: dict[str, Any] = layer_options(0) | {"scale": options["scale"], "metadata": {}}
        layers.append((points.position, look | {"features": _features(points)}, "points"))
    return layers


def _read_scan(path: Path) -> Layers:
    try:
        scan = open_scan(path)
    except YarnTrackError:
        if _in_workbench(path):  # it says why, and has fields for a raw file's shape and type
            return NOTHING
        raise
    if _in_workbench(None):
        from yarntrack.gui.messages import tell

        tell(*scan.notes)
    return [(scan.array, image_options(scan), "image")]


def _read_points(path: Path) -> Layers:
    from napari import current_viewer

    viewer = current_viewer()
    z = viewer.dims.current_step[-3] if viewer is not None and viewer.dims.ndim >= 3 else 0
    points = read_points(path, z=z)
    _in_workbench(None)
    return [_points_layer(points, path.stem, metadata={POINTS_FILE: path})]


def _features(points: Points) -> dict[str, Any]:
    return {"yarn": points.yarn, **points.extra}


def _points_layer(points: Points, name: str, **options: Any) -> tuple[Any, ...]:
    look = {"name": name, "features": _features(points), "size": 4, "face_color": "yellow"}
    return np.asarray(points.position), look | options, "points"


def _in_workbench(path: Path | None) -> bool:
    """Open the workbench, on `path` if given, once napari has added the layers. Needs a window."""
    from napari import current_viewer

    if (viewer := current_viewer()) is None:
        return False
    from qtpy.QtCore import QTimer

    from yarntrack.gui.canvas.private import main_window, unwrapped
    from yarntrack.gui.opening import open_path, workbench_of

    def show() -> None:
        workbench = workbench_of(viewer)
        if path is not None:
            open_path(workbench, path)

    timer = QTimer(main_window(unwrapped(viewer)))  # so that it dies with the window
    timer.setSingleShot(True)
    timer.timeout.connect(show)
    timer.timeout.connect(timer.deleteLater)
    timer.start(0)
    return True


def sample() -> Layers:
    """A simulated scan of a woven preform, with simulated clicks on some of its yarns."""
    from yarntrack.simulation import simulate

    made = simulate("demo")
    scan = Scan.of(made.scan)
    _in_workbench(None)
    return [
        (scan.array, image_options(scan) | {"name": "simulated weave"}, "image"),
        _points_layer(made.annotations, "simulated annotations"),
    ]
