"""Bringing up the workbench from outside: from the command line, or for a file opened in napari."""

from __future__ import annotations

from pathlib import Path
from typing import Any

from napari import Viewer
from qtpy.QtWidgets import QApplication

from yarntrack.gui.canvas.private import main_window, unwrapped
from yarntrack.gui.docks.active_dock import WORKBENCH, docked
from yarntrack.gui.docks.workbench import Workbench
from yarntrack.gui.messages import notifying
from yarntrack.gui.scan_layers import project_folder
from yarntrack.project import Project


def workbench_of(viewer: Viewer) -> Workbench:
    """The viewer's workbench, opened if need be."""
    viewer = unwrapped(viewer)
    workbench = main_window(viewer).findChild(Workbench)
    if workbench is None:
        workbench = docked(viewer, Workbench(viewer), WORKBENCH)
    if dock := workbench.parentWidget():
        dock.show()
    return workbench


def make_room(viewer: Viewer) -> None:
    """Fill the screen: napari's first window leaves no room for the image beside the workbench."""
    window = main_window(viewer)
    if screen := window.screen():
        window.setGeometry(screen.availableGeometry())
    window.showMaximized()
    QApplication.processEvents()  # so that the scan is fitted to the new canvas


def open_path(workbench: Workbench, path: Path, **options: Any) -> None:
    """Open a project, or a scan and the project that was last kept beside it."""
    step, axis = workbench.scan, options.get("axis")
    with notifying():
        step.fill(**{name: options.get(name) for name in ("shape", "dtype", "offset", "dataset")})
        step.open_path(path)
        if project_folder(path) is not None:
            return
        step.list_layers()
        step.show_image()
        if axis is not None:
            step.turn_to(axis)
        if options.get("region"):
            step.fill(region=options["region"])
        if Project.is_project(step.fields["folder"].text()):
            step.start()
