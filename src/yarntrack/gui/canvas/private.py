"""Every use of napari's private interface, so that a new napari needs changes here alone."""

from __future__ import annotations

from typing import Any

from napari import Viewer
from napari.components._viewer_mouse_bindings import double_click_to_zoom
from qtpy.QtWidgets import QMainWindow, QWidget

__all__ = ["double_click_to_zoom"]


def unwrapped(viewer: Any) -> Viewer:
    """The viewer itself: plugins are handed a new proxy each time, which wraps all it returns."""
    return getattr(viewer, "__wrapped__", viewer)


def main_window(viewer: Viewer) -> QMainWindow:
    return viewer.window._qt_window


def drop_area(viewer: Viewer) -> QWidget:
    """The widget on which files are dropped."""
    return viewer.window._qt_viewer


def canvas_widget(viewer: Viewer) -> QWidget:
    return viewer.window._qt_viewer.canvas.native
