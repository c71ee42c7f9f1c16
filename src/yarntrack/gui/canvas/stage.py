"""A project's stack as it appears in a viewer, whatever the scale and axis order of its image."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from napari import Viewer
from napari.layers import Image, Labels, Layer
from napari.layers import Points as PointsLayer
from napari.utils.colormaps import CyclicLabelColormap
from qtpy.QtCore import QObject, Signal

from yarntrack.gui.canvas import marks
from yarntrack.gui.canvas.marks import Look, Marks
from yarntrack.gui.canvas.slicing import SlicingHook
from yarntrack.gui.canvas.solid_view import SolidView
from yarntrack.gui.canvas.views import Lines
from yarntrack.gui.canvas.whole_view import WholeView
from yarntrack.gui.scan_layers import (
    BOX,
    RESULT,
    ROLE,
    SCAN,
    TRACKED,
    image_options,
    proportions,
    show_alone,
    shown_scan,
)
from yarntrack.project import Project
from yarntrack.yarns import NO_ID, Floats, Points

CLOSE_UP = 24  # marks across the canvas when zooming in on a place
BORDER_PIXELS = 2
MOST_NUMBERS = 150  # text is slow to draw, and more could not be read
TRANSFORMS = ("scale", "translate", "rotate", "shear", "affine", "units")


class Stage(QObject):
    """Layers are remembered by identity, so they may be renamed, and are remade when deleted."""

    moved = Signal()  # another slice is shown, or the same one differently

    def __init__(self, viewer: Viewer, project: Project, image: Image | None) -> None:
        super().__init__()
        self.viewer, self.project = viewer, project
        self.orientation = project.orientation
        self.shape = tuple(int(np.diff(project.region[a])[0]) for a in self.orientation.order)
        self.diameter = 5.0
        self._cropped = self.shape[1:] != tuple(
            project.shape[a] for a in self.orientation.order[1:]
        )
        self._own: dict[str, Layer] = {
            layer.metadata[ROLE]: layer for layer in viewer.layers if ROLE in layer.metadata
        }
        self._camera: dict[str, Any] = {}
        self._located: tuple[Any, int] = None, 0  # the slice at a position of the sliders
        self._marks_hidden = False
        self._slabs: dict[str, Any] = {}  # what the layers of one slice hold
        self._lines: Lines | None = None
        self._solids: SolidView | None = None
        self._hidden: list[Layer] = []  # volumes that are not shown in 3D
        self.zoom_matters = False  # whether the marks would be drawn otherwise at another zoom
        self.image = image if image is not None else self._added_image()
        self.image.metadata[TRACKED] = True
        self.show_slices()
        self._events = [viewer.dims.events[name] for name in ("order", "ndisplay")]
        self._events += [self.image.events[name] for name in TRANSFORMS]
        for event in self._events:
            event.connect(self._on_view)
        self._slicing = SlicingHook(viewer, self._on_view)
        self._whole = WholeView(viewer, self.image)

    def close(self, remove_layers: bool) -> None:
        for event in self._events:
            event.disconnect(self._on_view)
        self._whole.close()
        self._slicing.close()
        if remove_layers:
            self._leave_3d()
            self.clear()

    def clear(self) -> None:
        """Leave nothing of ours in sight, nor within the sliders' range."""
        for layer in self._own.values():
            if isinstance(layer, PointsLayer):  # reused, since removing two can crash a repaint
                visible, layer.visible = layer.visible, True  # or napari would keep its extent
                layer.shown, layer.data = False, np.zeros_like(layer.data)
                layer.visible = visible
            elif layer in self.viewer.layers and layer.metadata[ROLE] != BOX:
                self.viewer.layers.remove(layer)
        if (layer := self.layer("marks")) is not None and self._marks_hidden:
            layer.visible, self._marks_hidden = True, False

    def _added_image(self) -> Image:
        files = self.project.files
        options = image_options(scan := shown_scan(files), self.project.voxel_size)
        if files.frame:
            options["name"] = f"{files.root.path.name}, laid flat"
        image = self.viewer.add_image(scan.array, **options)
        self.viewer.fit_to_view()
        return image

    def stretch(self, voxel_size: Sequence[float] | None) -> None:
        """Show voxels in these proportions, unless the image has a scale of the user's own."""
        if SCAN in self.image.metadata:
            z, across = self.z, self.across
            self.image.scale = proportions(voxel_size)
            if across:
                self.go_to(z)

    def _on_view(self) -> None:
        self._located = None, 0
        if self._camera and self.viewer.dims.ndisplay == 2:
            self._leave_3d()
        self.moved.emit()

    @property
    def _slider(self) -> int:
        return self.viewer.dims.ndim - 3 + self.orientation.axis

    @property
    def has_image(self) -> bool:
        return self.image in self.viewer.layers

    @property
    def in_3d(self) -> bool:
        return self.viewer.dims.ndisplay == 3

    @property
    def across(self) -> bool:
        """Whether the canvas shows a slice across the yarns, on which centres can be marked."""
        dims = self.viewer.dims
        plane = {dims.ndim - 3 + axis for axis in self.orientation.order[1:]}
        return self.has_image and set(dims.displayed) == plane

    @property
    def cut(self) -> tuple[int, float] | None:
        """The row (0) or column (1) of the slices that the canvas shows, and its number."""
        dims = self.viewer.dims
        for side, axis in enumerate(self.orientation.order[1:]):
            if set(dims.displayed) == {dims.ndim - 3 + a for a in range(3) if a != axis}:
                return side, round(self.to_stack(dims.point)[1 + side])
        return None

    @property
    def placing(self) -> dict[str, Any]:
        """The options that lay a layer in the scan's voxels over the image."""
        image = self.image
        return {"affine": self._matrix(), "units": image.units, "axis_labels": image.axis_labels}

    @property
    def z(self) -> int:
        """The slice shown, which may lie outside the stack."""
        if self._located[0] != (point := self.viewer.dims.point):
            self._located = point, round(self.to_stack(point)[0])
        return self._located[1]

    @property
    def in_view(self) -> tuple[int, Floats]:
        """The slice, and the place on it in the middle of the canvas: in 3D, the last such."""
        if self._camera:
            return self._camera["z"], self._camera["place"]
        dims, world = self.viewer.dims, np.array(self.viewer.dims.point)
        world[list(dims.displayed)] = self.viewer.scene.camera.center[-dims.ndisplay :]
        place = self.to_stack(world.tolist())
        return round(place[0]), place[1:]

    @property
    def inside(self) -> bool:
        return self.across and 0 <= self.z < self.shape[0]

    @property
    def pixels_per_voxel(self) -> float:
        return self.viewer.scene.camera.zoom * self._voxel

    @property
    def mark_size(self) -> float:
        """A mark's diameter in the world's units."""
        return self.diameter * self._voxel

    @property
    def _voxel(self) -> float:
        return float(np.linalg.norm(self._matrix()[:3, self.orientation.order[1:]], axis=0).min())

    def _matrix(self) -> Floats:
        """The image's whole transform from voxels to the world."""
        origin, *tips = (np.array(self.image.data_to_world(at)) for at in np.eye(4, 3, -1))
        matrix = np.eye(4)
        matrix[:3, :3], matrix[:3, 3] = (tips - origin).T, origin
        return matrix

    def to_stack(self, world: Sequence[float]) -> Floats:
        return self.orientation.to_stack(np.array(self.image.world_to_data(world), float))

    def to_world(self, z: int, centre: Floats) -> Floats:
        position = self.orientation.to_scan(np.array([z, *centre], float))
        return np.array([*self.viewer.dims.point[:-3], *self.image.data_to_world(position)])

    def number(self, z: Any) -> Any:
        """A slice of the stack as the scan numbers it, which is what users see."""
        return z + self.orientation.origin[self.orientation.axis]

    def show_slices(self) -> None:
        """Bring back the image, and the view across the yarns."""
        if not self.has_image:
            self.viewer.layers.insert(0, self.image)
        dims = self.viewer.dims
        dims.ndisplay = 2
        self._leave_3d()
        if show_alone(self.viewer, self.image):
            self.viewer.fit_to_view()
        if not self.across:
            extra = dims.ndim - 3
            dims.order = (*range(extra), *(extra + axis for axis in self.orientation.order))
            self.viewer.fit_to_view()
        dims.last_used = self._slider

    def go_to(self, z: int, centre: Floats | None = None, close_up: bool = False) -> None:
        if not self.across:
            self.show_slices()
        z = int(np.clip(z, 0, self.shape[0] - 1))
        world = self.to_world(z, np.array(self.shape[1:]) / 2 if centre is None else centre)
        self.viewer.dims.set_point(self._slider, world[self._slider])
        camera = self.viewer.scene.camera
        if centre is not None:
            camera.center = tuple(world[list(self.viewer.dims.displayed)])
        if close_up:
            wanted = min(self.viewer.canvas.size) / (CLOSE_UP * self.mark_size)
            camera.zoom = max(camera.zoom, wanted)

    def keep_in_sight(self, centre: Floats) -> None:
        camera = self.viewer.scene.camera
        world = self.to_world(self.z, centre)[list(self.viewer.dims.displayed)]
        pixels = np.abs(world - camera.center[-2:]) * camera.zoom
        if (pixels > 0.47 * np.array(self.viewer.canvas.size)).any():
            camera.center = tuple(world)

    @property
    def has_the_mouse(self) -> bool:
        """False while the user works on a layer of their own with one of napari's tools."""
        active = self.viewer.layers.selection.active
        return active is None or active.mode == "pan_zoom"

    def layer(self, role: str) -> Any:
        layer = self._own.get(role)
        return layer if layer is not None and layer in self.viewer.layers else None

    def _placed(self, role: str, kind: str, data: Any, matrix: Floats, **options: Any) -> Any:
        """Our layer for this role, made if need be, lying where `matrix` puts it."""
        layer = self.layer(role)
        if layer is None:
            options |= self.placing | {"metadata": {ROLE: role}, "affine": matrix}
            layer = self._own[role] = Layer.create(data, options, kind)
            above = self.viewer.layers.index(self.image) + 1 if kind == "image" else None
            self.viewer.layers.insert(above or len(self.viewer.layers), layer)
            self.viewer.layers.selection.active = self.image  # its controls are the useful ones
        elif not np.array_equal(layer.affine.affine_matrix, matrix):
            layer.affine = matrix
        layers = self.viewer.layers
        if kind == "points" and layers.index(layer) < layers.index(self.image):
            layers.move(layers.index(layer), len(layers))
        if layer.units != self.image.units:
            layer.units = self.image.units
        return layer

    def draw(self, groups: Sequence[Marks], look: Look | None = None) -> None:
        """Show these marks on the present slice, and no others."""
        if not self.has_image:
            return
        places = (
            g.centres if g.centres.shape[1] == 3 else self._on_slice(g.centres) for g in groups
        )
        position = self.orientation.to_scan(np.concatenate([np.empty((0, 3)), *places]))
        self.zoom_matters = any(group.style.pixels and len(group.centres) for group in groups)
        layer = self._placed(
            "marks", "points", np.zeros((1, 3)), self._matrix(), **marks.layer_options(1)
        )
        if self.in_3d != self._marks_hidden:  # in 3D napari would draw the spare rows too
            self._marks_hidden = self.in_3d
            layer.visible = not self.in_3d
        pixel = 1 / self.viewer.scene.camera.zoom
        marks.draw(layer, groups, position, self.mark_size, pixel, look or Look())
        self.zoom_matters |= not layer.antialiasing
        self._slicing.refresh(layer)

    def _on_slice(self, centres: Floats) -> Floats:
        position = np.empty((len(centres), 3))
        position[:, 0], position[:, 1:] = self.z, centres
        return position

    def show_region(self, shown: bool) -> None:
        """Draw a box around a region that is smaller than the slice, or hide it."""
        if not (shown and self._cropped):
            if (layer := self.layer("region")) is not None and layer.visible:
                layer.visible = False
            return
        corners = np.array([(0, 0), (0, 1), (1, 1), (1, 0), (0, 0)]) * self.shape[1:] - 0.5
        corners = self.orientation.to_scan(self._on_slice(corners))
        sides = np.stack([corners[:-1], np.diff(corners, axis=0)], axis=1)
        look = {"name": "Region", "vector_style": "line", "edge_color": marks.REGION, "opacity": 1}
        layer = self._placed("region", "vectors", sides, self._matrix(), **look)
        if not np.array_equal(layer.data, sides):
            layer.data = sides
        layer.edge_width, layer.visible = BORDER_PIXELS / self.pixels_per_voxel, True
        self.zoom_matters = True

    def show_heat(self, heat: Floats | None) -> None:
        """Lay the heatmap of the present slice over it, or hide it."""
        look = {"colormap": "inferno", "contrast_limits": (0, 1.2), "opacity": 0.7, "rgb": False}
        self._show_slab("heat", heat, name="Heatmap", **look)

    def show_outlines(self, edges: Any) -> None:
        """Lay an RGBA picture of the sections' outlines over the present slice, or hide it."""
        self._show_slab("outlines", edges, name="Section outlines", rgb=True)

    def _show_slab(self, role: str, image: Any, **options: Any) -> None:
        layer = self.layer(role)
        if image is None:
            if layer is not None and layer.visible:
                layer.visible = False
            return
        shift = np.eye(4)
        shift[:3, 3] = self.orientation.to_scan(np.array([self.z, 0.0, 0.0]))
        slab = np.expand_dims(image, self.orientation.axis)
        layer = self._placed(role, "image", slab, self._matrix() @ shift, **options)
        if image is not self._slabs.get(role):
            layer.data, self._slabs[role] = slab, image
        if not layer.visible:
            layer.visible = True

    def show_numbers(self, points: Points, names: Mapping[int, str]) -> None:
        """Write the numbers or names of those of the points that are nearest the view's middle."""
        layer = self.layer("numbers")
        if not len(points):
            if layer is not None and layer.visible:
                layer.visible = False
            return
        apart = np.linalg.norm(points.centres - self.in_view[1], axis=1)
        points = points[np.resize(np.argsort(apart), MOST_NUMBERS)]
        position = self.orientation.to_scan(points.position)
        hidden = {"face_color": "transparent", "border_color": "transparent", "size": 0.1}
        layer = self._placed(
            "numbers", "points", position, self._matrix(), name="Yarn numbers", **hidden
        )
        layer.data[:], layer.shown[:] = position, np.arange(MOST_NUMBERS) < len(apart)
        beside = np.zeros(3)
        beside[self.viewer.dims.displayed[-1] - self.viewer.dims.ndim] = 0.7 * self.diameter
        words = [names.get(yarn, str(yarn)) for yarn in points.yarn.tolist()]
        ink = marks.ink_on(self.image.thumbnail)
        style = {"size": 10, "color": ink, "anchor": "upper_left", "translation": beside}
        layer.text = {"string": words, **style}
        layer.editable, layer.visible = False, True
        layer.refresh(extent=False, highlight=False)

    def enter_3d(self) -> None:
        """Turn the view to 3D. Volumes are hidden first, since napari would load all of them."""
        camera, (z, place) = self.viewer.scene.camera, self.in_view
        before = {"center": camera.center, "zoom": camera.zoom, "z": z, "place": place}
        self._camera = self._camera or before
        copies = (each for each in self.viewer.layers if RESULT in each.metadata and each.visible)
        self._hidden += [layer for layer in copies if isinstance(layer, Labels)]
        for layer in (self.image, *self._hidden):
            layer.visible = False
        self.show_heat(None)
        self.show_outlines(None)
        self.show_region(False)
        self.viewer.dims.ndisplay = 3

    def show_lines(self, lines: Lines | None) -> None:
        """Draw the yarns in 3D, or take them away."""
        self._lines = lines
        if lines is None:
            if (layer := self.layer("paths")) is not None:
                self.viewer.layers.remove(layer)
            return
        layer = self._placed("paths", "vectors", lines.segments, self._matrix(), name="Yarns in 3D")
        layer.data, layer.vector_style, layer.edge_width = lines.segments, "line", lines.width
        layer.edge_color, layer.opacity = lines.colours, 1
        # A rendered scan would hide the lines inside it.
        layer.blending = "translucent_no_depth" if self.image.visible else "translucent"

    def show_solids(self, solids: SolidView | None) -> None:
        """Draw the yarns as solids in 3D, or take them away."""
        before, self._solids, layer = self._solids, solids, self.layer("solids")
        if solids is None:
            if layer is not None:
                self.viewer.layers.remove(layer)
            return
        colours = np.vstack([np.zeros(4), solids.colours, np.zeros(4)])
        colormap, pieces = CyclicLabelColormap(colors=colours), solids.block.pieces
        look = {"name": "Solid yarns", "opacity": 1, "colormap": colormap}
        placed = self._placed("solids", "labels", pieces, self._matrix() @ solids.matrix, **look)
        if placed is not layer:
            placed.iso_gradient_mode = "smooth"
            return
        if before is None or before.block is not solids.block:
            placed.data = pieces
        placed.colormap = colormap

    def frame_yarns(self) -> None:
        """Look at the yarns in 3D from a corner."""
        self.viewer.scene.camera.set_view_direction((0.55, 0.45, 0.7), (0, -1, 0))
        if self._solids is not None:
            self.frame(np.array([self._solids.block.corner, self._solids.block.last]))
        elif self._lines is not None:
            self.frame(self._lines.segments[:, 0])

    def frame(self, places: Floats) -> None:
        """Fill the 3D view with these (n, 3) places of the scan."""
        camera, ends = self.viewer.scene.camera, places @ self._matrix()[:3, :3].T
        ends += self._matrix()[:3, 3]
        ends = ends[:, np.array(self.viewer.dims.displayed) - self.viewer.dims.ndim]
        camera.center = tuple((ends.min(axis=0) + ends.max(axis=0)) / 2)
        camera.zoom = min(self.viewer.canvas.size) / max(0.9 * np.hypot.reduce(np.ptp(ends, 0)), 1)

    def yarn_on(self, eye: Sequence[float], ray: Sequence[float]) -> int | None:
        """The yarn under a click in 3D."""
        sight = self._matrix(), np.array(eye[-3:]), np.array(ray[-3:])
        if self._solids is not None:
            piece = self._solids.under(*sight)
            yarn = NO_ID if piece is None else int(self._solids.block.yarn[piece])
            return None if yarn == NO_ID else yarn
        pixel = 1 / self.viewer.scene.camera.zoom
        return None if self._lines is None else self._lines.under(*sight, pixel)

    def _leave_3d(self) -> None:
        before, self._camera = self._camera, {}
        if not before:
            return
        self.show_solids(None)
        self.viewer.dims.ndisplay = 2
        self.show_lines(None)
        del before["place"]
        self.image.visible = True
        self.go_to(before.pop("z"))
        self.viewer.scene.camera.update(before)
        while self._hidden:
            self._hidden.pop().visible = True
