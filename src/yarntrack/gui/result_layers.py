"""The whole result as plain napari layers, which other plugins can read."""

from __future__ import annotations

from typing import Any

import numpy as np
from napari.layers import Layer

from yarntrack.gui.jobs import Job
from yarntrack.gui.messages import tell
from yarntrack.gui.scan_layers import RESULT
from yarntrack.gui.session import Session
from yarntrack.project import Project
from yarntrack.yarns import Points, Tracks

MOST_POINTS = 100_000  # napari holds these in memory, and slows down with every one


def add_result_layers(session: Session) -> None:
    """Add Points, Tracks and Labels layers that are the user's own, and follow no later edit."""
    document = session.document

    def compute(job: Job) -> tuple[Points, int, Any]:
        tracks = document.settle().tracks or Tracks.of()
        every = -(-len(tracks.centres) // MOST_POINTS)
        points = tracks.points()
        points = points[points.slices % every == 0].to_scan(document.project.orientation)
        return points, every, _labels(document.project)

    def done(result: tuple[Points, int, Any]) -> None:
        points, every, labels = result
        stage, features = session.stage, {"yarn": points.yarn, **points.extra}
        layers: list[tuple[Any, dict[str, Any], str]] = [
            (labels, {"name": "Yarn labels", "opacity": 0.4}, "labels"),
            (points.position, {"name": "Yarn points", "features": features}, "points"),
        ]
        layers[1][1].update(size=stage.diameter, visible=False)
        said = ["These layers are a copy, in which the yarns have the labels of an export."]
        if every > 1:
            said.append(f"The points and tracks hold one slice in {every}; the labels hold all.")
        if session.project.axis == 0:
            rows = np.column_stack([points.yarn, points.position])
            layers.append((rows, {"name": "Yarn tracks", "visible": False}, "tracks"))
        else:
            said.append("There is no Tracks layer, as napari's tracks can only run along z.")
        for data, options, kind in layers:
            options |= stage.placing | {"metadata": {RESULT: True}}
            session.viewer.add_layer(Layer.create(data, options, kind))
        tell(" ".join(said))

    session.jobs.submit(Job("Making the layers", compute, done))


def _labels(project: Project) -> Any:
    """A volume of the scan's shape, each slice of which is drawn when it is looked at."""
    import dask.array

    from yarntrack.workflow.fabrics import fabric

    labels, (slices, *sides) = fabric(project).labels, project.shape

    def draw(block_id: tuple[int, ...]) -> Any:
        box = slice(block_id[0], block_id[0] + 1), slice(0, sides[0]), slice(0, sides[1])
        return labels[box].astype(np.uint32)

    chunks = ((1,) * slices, *((side,) for side in sides))
    return dask.array.map_blocks(draw, chunks=chunks, meta=np.empty((0, 0, 0), np.uint32))
