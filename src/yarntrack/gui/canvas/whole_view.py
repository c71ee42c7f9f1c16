"""A slice that is wholly in view stays so when the plots or a dock take some of the canvas."""

from __future__ import annotations

import numpy as np
from napari import Viewer
from napari.layers import Image


class WholeView:
    def __init__(self, viewer: Viewer, image: Image) -> None:
        self._viewer, self._image = viewer, image
        self._room = np.array(viewer.canvas.size)
        viewer.canvas.events.size.connect(self._on_resize)

    def close(self) -> None:
        self._viewer.canvas.events.size.disconnect(self._on_resize)

    def _on_resize(self) -> None:
        viewer, dims, camera = self._viewer, self._viewer.dims, self._viewer.scene.camera
        before, self._room = self._room, np.array(viewer.canvas.size)
        if (
            dims.ndisplay == 3
            or self._image not in viewer.layers
            or min(dims.displayed) < dims.ndim - 3
        ):
            return
        corners = self._image.extent.world[:, np.array(dims.displayed) - dims.ndim]
        needed = 2 * camera.zoom * np.abs(corners - camera.center[-2:]).max(axis=0)
        if (needed <= before).all() and (needed > self._room).any() and self._room.min() > 1:
            viewer.fit_to_view()
