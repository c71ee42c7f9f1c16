"""The whole result as plain napari layers, which other plugins can read."""

from __future__ import annotations

from typing import Any

import numpy as np
from napari.layers import Layer

from yarntrack.fabric import Fabric, Labels
from yarntrack.gui.jobs import Job
from yarntrack.gui.messages import tell
from yarntrack.gui.scan_layers import RESULT
from yarntrack.gui.session import Session

MOST_POINTS = 100_000  # napari holds these in memory, and slows down with every one
MOST_AT_ONCE = 200e6  # voxels; the labels of a larger scan are made as its slices are looked at


def add_result_layers(session: Session) -> None:
    """Add Points, Tracks and Labels layers that are the user's own, and follow no later edit."""
    document, axis = session.document, session.project.axis
    shown = int(np.clip(session.stage.number(session.stage.z), 0, session.project.shape[axis] - 1))

    def compute(job: Job) -> tuple[Any, int, dict[str, Any]]:
        document.settle()
        whole = document.project.fabric()
        labels, count = whole.labels, whole.labels.shape[axis]
        # Napari reads a slice on the window's own thread, so the slow first reading is done here.
        for z in range(0, count, 16) if np.prod(labels.shape) <= MOST_AT_ONCE else ():
            job.progress(job.title, z / count)
            _plane(labels, axis, z)
        _plane(labels, axis, shown)
        every = -(-sum(len(curve.path) for curve in whole.curves) // MOST_POINTS)
        return _lazy(labels, axis), every, _points(whole, every)

    def done(result: tuple[Any, int, dict[str, Any]]) -> None:
        labels, every, features = result
        stage, position, step = session.stage, features.pop("position"), features.pop("step")
        placing = stage.placing | {"metadata": {RESULT: True}, "visible": False}
        said = ["These layers are a copy, in which a yarn's label is its number plus 1."]
        if (features["label"] != features["yarn"] + 1).any():
            said = ["These layers are a copy. The points' features give each yarn's label."]
        if every > 1:
            said.append(f"The points and tracks hold one slice in {every}; the labels hold all.")
        if np.prod(labels.shape) > MOST_AT_ONCE:
            said.append("The labels are made as you look, so a slice far from here takes a while.")
        ids = features["label"] - 1
        timed: dict[str, Any] = {}
        rows = np.column_stack([ids, position])
        if (np.diff(position[:, 0]) != every)[np.diff(ids) == 0].any():
            # Napari's tracks run along their first axis, so other yarns need one of their own.
            rows, length = np.column_stack([ids, step, position]), int(step.max()) + 1
            timed = {"tail_length": length, "head_length": length, "units": None}
            timed["axis_labels"] = "along", *stage.image.axis_labels
            said.append("The tracks' time is the step along each yarn, on a slider of its own.")
        made: list[tuple[Any, dict[str, Any], str]] = [
            (labels, {"name": "Yarn labels", "opacity": 0.4}, "labels"),
            (position, {"name": "Yarn points", "features": features}, "points"),
            (rows, {"name": "Yarn tracks", **timed}, "tracks"),
        ]
        made[1][1].update(size=stage.diameter)
        layers = [Layer.create(data, placing | options, kind) for data, options, kind in made]
        for layer in layers:
            session.viewer.add_layer(layer)
        if stage.across:
            stage.show_slices()  # or the arrow keys would move a new slider
        layers[0].visible = not stage.in_3d  # only now does it know which slice to read
        tell(" ".join(said))

    session.jobs.submit(Job("Making the layers", compute, done))


def _points(whole: Fabric, every: int) -> dict[str, Any]:
    """Columns with a row for one in `every` of the yarns' places, on the same slices for all."""
    curves, steps = [curve for curve in whole.curves if not curve.offcut], []
    for curve in curves:
        first = round(float(curve.path[0, np.ptp(curve.path, axis=0).argmax()]))
        steps.append(np.arange(-first % every, len(curve.path), every))
    both, counts = list(zip(curves, steps, strict=True)), list(map(len, steps))
    return {
        "position": np.concatenate([curve.path[rows] for curve, rows in both]),
        "step": np.concatenate(steps),
        **{
            name: np.repeat([getattr(curve, name) for curve in curves], counts)
            for name in ("yarn", "label", "family")
        },
        "confidence": np.concatenate([curve.confidence[rows] for curve, rows in both]),
    }


def _plane(labels: Labels, axis: int, at: int) -> Any:
    z, y, x = (slice(at, at + 1) if a == axis else slice(None) for a in range(3))
    return labels[z, y, x]


def _lazy(labels: Labels, axis: int) -> Any:
    """A volume of the scan's shape, each slice of which is read when it is looked at."""
    import dask.array

    def read(block_id: tuple[int, ...]) -> Any:
        return _plane(labels, axis, block_id[axis])

    chunks = tuple((1,) * side if a == axis else (side,) for a, side in enumerate(labels.shape))
    return dask.array.map_blocks(read, chunks=chunks, meta=np.empty((0, 0, 0), labels.dtype))
