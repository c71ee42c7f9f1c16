"""Points from a file or from another layer, taken into the project once the user names a use."""

from __future__ import annotations

import tempfile
from pathlib import Path
from typing import Any

import numpy as np
from napari.layers import Labels, Layer, Shapes
from napari.layers import Points as PointsLayer

from yarntrack.errors import YarnTrackError
from yarntrack.gui.jobs import Job
from yarntrack.gui.messages import tell
from yarntrack.gui.scan_layers import POINTS_FILE, RESULT, ROLE
from yarntrack.gui.session import Offer, Session
from yarntrack.io.scans import Scan
from yarntrack.project import Project
from yarntrack.project.edits.annotating import add_imported, painted_sections, with_size
from yarntrack.yarns import NO_ID, Floats, Points

USES = {"Annotations": "annotations", "Start centres": "seeds", "Reference": "reference"}
OUTLINES = "polygon", "ellipse", "rectangle", "path"
ID_FEATURES = "yarn", "id", "track_id", "label"


def offer_file(session: Session, path: Path) -> None:
    session.offer = Offer(path.name, path)
    session.changed.emit()


def is_drawn(layer: Layer) -> bool:
    """Whether it is a user's own layer, of a kind that can mark yarns."""
    ours = {ROLE, RESULT} & set(layer.metadata)
    return isinstance(layer, PointsLayer | Shapes | Labels) and not ours


def offer_drawn(session: Session) -> None:
    """Offer the selected layer or, if that cannot mark yarns, the topmost that can."""
    layers = session.viewer.layers
    layer = next(filter(is_drawn, [*layers.selection, *reversed(layers)]), None)
    if layer is None:
        raise YarnTrackError("There is no layer to take: draw in a Points, Shapes or Labels layer.")
    session.offer = Offer(layer.name, layer=layer)
    session.changed.emit()


def offer_layer(session: Session, layer: Layer) -> None:
    """Offer a new layer of points. One that is still to be drawn in is left in peace."""
    if isinstance(layer, PointsLayer) and len(layer.data) and is_drawn(layer):
        session.offer = Offer(layer.name, layer.metadata.get(POINTS_FILE), layer)
        session.changed.emit()


def decline(session: Session) -> None:
    session.offer = None
    session.changed.emit()


def tell_size(session: Session) -> None:
    height, width = session.work.settings.yarn_size or 2 * session.work.radii
    tell(f"The yarn size is {height:g} by {width:g} voxels. Fit the model to take it in.")


def take(session: Session, offer: Offer, table: str) -> None:
    """Points with no slice of their own are put on the one that is shown."""
    session.document.check_writable()
    project, z = session.project, session.stage.number(session.stage.z)

    def done(points: Points, sections: Floats | None = None) -> None:
        if not len(points):
            raise YarnTrackError(f"{offer.name} is empty: draw in it first.")
        session.offer = None
        if table == "reference":
            session.unvouched = sorted({*points.slices.tolist()} - session.work.complete_slices)
        tell(*project.notes)
        project.notes.clear()
        edit = add_imported(session.work, table, points)
        if table == "annotations" and sections is not None and len(sections):
            session.do(with_size(edit, session.work, sections))
            tell_size(session)
        else:
            session.do(edit)
        if offer.layer is not None:
            offer.layer.visible, offer.layer.mode = False, "pan_zoom"  # the mouse is ours again
        if len(points) and session.stage.z not in points.slices:
            session.stage.go_to(points.slices.min())

    if (path := offer.path) is not None:
        session.jobs.submit(
            Job(f"Reading {offer.name}", lambda _: project.read_points(path, z), done)
        )
    elif isinstance(labels := offer.layer, Labels):
        data = labels.data[0] if labels.multiscale else labels.data
        brush = labels.brush_size

        def read(job: Job) -> tuple[Points, Floats]:
            points = _painted(project, data, offer.name)
            stack = Scan.of(data).along(project.axis, project.region)
            return points, painted_sections(stack, points, brush)

        session.jobs.submit(Job(f"Reading {offer.name}", read, lambda both: done(*both)))
    elif offer.layer is not None:
        done(_points_in(offer.layer, session), _outlined(offer.layer, session))


def _painted(project: Project, labels: Any, name: str) -> Points:
    """The centres of painted sections, by the rules for a file of labels."""
    if project.files.frame:
        raise YarnTrackError("Painted sections cannot be read on a flat part: click the centres.")
    if tuple(labels.shape) != project.shape:
        raise YarnTrackError(f"{name} has not the scan's size: paint in a layer made on the scan.")
    with tempfile.TemporaryDirectory() as folder:
        np.save(path := Path(folder, "the painted layer.npy"), labels)
        return project.read_points(path)


def _middle(corners: Floats, kind: str) -> Floats:
    """The centroid of a polygon, whose corners may crowd on one side; else the corners' mean."""
    mean = corners.mean(axis=0)
    if kind not in ("polygon", "path"):
        return mean
    here = corners - mean
    plane = np.argsort(np.ptp(here, axis=0))[-2:]
    (y, x), after = here[:, plane].T, np.roll(here, -1, axis=0)
    areas = y * after[:, plane[1]] - x * after[:, plane[0]]
    return mean + areas @ (here + after) / (3 * areas.sum()) if abs(areas.sum()) > 1e-9 else mean


def _in_stack(layer: Layer, places: Any, session: Session) -> Floats:
    stage = session.stage
    if layer.source.path and layer.ndim == 3:  # a file holds voxels, whatever the image's scale
        points = Points(position=np.reshape(places, (-1, 3)).astype(float))
        return stage.orientation.to_stack(stage.project.files.from_scan(points).position)
    outer = stage.viewer.dims.point[: -layer.ndim]
    position = [stage.to_stack([*outer, *layer.data_to_world(at)]) for at in places]
    return np.reshape(position, (-1, 3))


def _outlined(layer: Layer, session: Session) -> Floats:
    """The (n, 2) heights and widths of the shapes that go round a section."""
    sizes = []
    shapes = zip(layer.data, layer.shape_type, strict=True) if isinstance(layer, Shapes) else ()
    for corners, kind in shapes:
        rim = _in_stack(layer, corners, session)
        size = np.ptp(rim, axis=0)
        closed = kind != "path" or np.linalg.norm(rim[0] - rim[-1]) < size.max() / 2
        if kind == "ellipse":  # its corners are those of a box, which may be turned
            size = np.hypot(rim[1] - rim[0], rim[2] - rim[1])
        if kind in OUTLINES and closed and size[0] < 0.5 and size[1:].min() >= 1:
            sizes.append(size[1:])
    return np.reshape(sizes, (-1, 2))


def _points_in(layer: Layer, session: Session) -> Points:
    stage, places = session.stage, layer.data
    if isinstance(layer, Shapes):
        places = list(map(_middle, layer.data, layer.shape_type))
    position = _in_stack(layer, places, session)
    position[:, 0] = np.rint(position[:, 0])
    if ((position < -0.5) | (position >= np.array(stage.shape) - 0.5)).any():
        raise YarnTrackError(
            f"Some points of {layer.name} lie outside the part being tracked: "
            "check the layer's scale, or delete them."
        )
    ids = np.full(len(position), NO_ID)
    names = [
        n for n in ID_FEATURES if n in layer.features and layer.features[n].dtype.kind in "iuf"
    ]
    if names:
        given = np.nan_to_num(layer.features[names[0]].to_numpy(float), nan=NO_ID).astype(np.int64)
        named = np.column_stack([given, position[:, 0]])[given != NO_ID]
        if len(np.unique(named, axis=0)) == len(named):
            ids = given
        else:  # napari copies the last point's features to each new one
            tell(f"{layer.name} has one yarn twice on a slice, so its ids are not used.")
    return Points(ids, position)
