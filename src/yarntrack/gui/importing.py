"""Points from a file or from another layer, taken into the project once the user names a use."""

from __future__ import annotations

from pathlib import Path

import numpy as np
from napari.layers import Layer
from napari.layers import Points as PointsLayer

from yarntrack.errors import YarnTrackError
from yarntrack.gui.jobs import Job
from yarntrack.gui.messages import tell
from yarntrack.gui.scan_layers import POINTS_FILE, ROLE
from yarntrack.gui.session import Offer, Session
from yarntrack.project.edits.annotating import add_imported
from yarntrack.yarns import NO_ID, Points

USES = {"Annotations": "annotations", "Start centres": "seeds", "Reference": "reference"}
ID_FEATURES = "yarn", "id", "track_id", "label"


def offer_file(session: Session, path: Path) -> None:
    session.offer = Offer(path.name, path)
    session.changed.emit()


def offer_layer(session: Session, layer: Layer) -> None:
    if isinstance(layer, PointsLayer) and len(layer.data) and ROLE not in layer.metadata:
        session.offer = Offer(layer.name, layer.metadata.get(POINTS_FILE), layer)
        session.changed.emit()


def decline(session: Session) -> None:
    session.offer = None
    session.changed.emit()


def take(session: Session, offer: Offer, table: str) -> None:
    """Points with no slice of their own are put on the one that is shown."""
    session.document.check_writable()
    project, z = session.project, session.stage.number(session.stage.z)

    def done(points: Points) -> None:
        session.offer = None
        tell(*project.notes)
        project.notes.clear()
        session.do(add_imported(session.work, table, points))
        if offer.layer is not None:
            offer.layer.visible = False
        if len(points) and session.stage.z not in points.slices:
            session.stage.go_to(points.slices.min())

    if (path := offer.path) is not None:
        session.jobs.submit(
            Job(f"Reading {offer.name}", lambda _: project.read_points(path, z), done)
        )
    elif offer.layer is not None:
        done(_points_in(offer.layer, session))


def _points_in(layer: PointsLayer, session: Session) -> Points:
    stage = session.stage
    if layer.source.path and layer.ndim == 3:  # a file holds voxels, whatever the image's scale
        position = stage.orientation.to_stack(np.asarray(layer.data, float))
    else:
        outer = stage.viewer.dims.point[: -layer.ndim]
        position = np.array(
            [stage.to_stack([*outer, *layer.data_to_world(at)]) for at in layer.data]
        )
    position = position.reshape(-1, 3)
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
