"""Choosing the region by dragging a box on the scan, with napari's own rectangle tool."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
from napari import Viewer
from napari.layers import Image, Shapes
from qtpy.QtCore import QTimer

from yarntrack.gui.canvas import marks
from yarntrack.gui.scan_layers import BOX, ROLE
from yarntrack.io.regions import Region

NAME = "Drag the region"


def drag_region(viewer: Viewer, image: Image, region: Region, take: Callable[[str], None]) -> None:
    """`take` gets the region with the box's two sides. Along the slider it stays as it was."""
    layer = next((each for each in viewer.layers if each.metadata.get(ROLE) == BOX), None)
    if layer is None or layer.ndim != image.ndim:
        look = {"edge_color": marks.REGION, "face_color": "transparent", "metadata": {ROLE: BOX}}
        layer = viewer.add_layer(Shapes(ndim=image.ndim, name=NAME, units=image.units, **look))
    layer.data, layer.visible, viewer.layers.selection.active = [], True, layer

    def finish() -> None:
        if layer not in viewer.layers or not len(layer.data):
            return
        corners = np.array([image.world_to_data(layer.data_to_world(c)) for c in layer.data[-1]])
        layer.events.data.disconnect(drawn)
        # It is kept for the next time, since removing it can crash a repaint.
        layer.mode, layer.data, layer.visible = "pan_zoom", [], False
        viewer.layers.selection.active = image
        sides = list(region)
        for axis in np.array(viewer.dims.displayed) - viewer.dims.ndim + 3:
            ends = np.rint([corners[:, axis].min(), corners[:, axis].max() + 1])
            start, stop = ends.clip(0, image.level_shapes[0][axis]).astype(int).tolist()
            sides[axis] = (start, stop) if stop - start > 1 else sides[axis]
        take(",".join(f"{start}:{stop}" for start, stop in sides))

    def drawn(event: Any) -> None:
        if event.action == "added":  # not now: napari is still in the middle of the drag
            QTimer.singleShot(0, finish)

    layer.events.data.connect(drawn)
    layer.mode = "add_rectangle"
