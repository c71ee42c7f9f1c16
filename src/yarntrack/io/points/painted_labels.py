"""Label volumes: the centre of each label's section on every slice where it is painted."""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray
from skimage.measure import label as connected

from yarntrack.errors import YarnTrackError
from yarntrack.io.limits import by
from yarntrack.io.points.found import Found
from yarntrack.io.regions import region_of
from yarntrack.io.scans.choice import open_volume
from yarntrack.io.scans.stacks import Slices
from yarntrack.io.scans.volumes import unpacked
from yarntrack.yarns import Floats, Ints, Mask, Orientation

# One connected piece of one label on one slice. Its length is that of its longer axis.
_PIECE = np.dtype([("label", "i8"), ("position", "f8", 3), ("area", "i8"), ("length", "f8")])


def label_points(path: Path, shape: Sequence[int] | None, axis: int) -> Found:
    voxels = unpacked(open_volume(path).voxels)
    if shape is not None and tuple(shape) != voxels.shape:
        raise YarnTrackError(
            f"The labels in {path} cover {by(voxels.shape)} voxels and the scan {by(shape)}: "
            "save them at the scan's size."
        )
    stack = Slices(voxels, axis, region_of(None, voxels.shape), lambda image, _: image)
    pieces = np.concatenate([_pieces(stack[z], z, path) for z in range(len(stack))])
    notes = []
    largest = _largest(pieces)
    yarn: Ints | None = None
    if pieces["area"][largest].sum() < 0.7 * pieces["area"].sum():
        # A label that lies in many pieces is a class: all yarns, or all of one family.
        pieces = _sections(pieces)
        notes.append(
            f"{path.name} does not tell yarns apart, so each piece of its label "
            f"{pieces['label'][0]} is taken as the centre of an unnamed yarn."
        )
    elif len(pieces):
        pieces = pieces[largest]
        along = _along(pieces)
        if not along.all():
            notes.append(f"The labels of {path.name} that run across axis {axis} were left out.")
        pieces = pieces[along]
        yarn = pieces["label"].copy()
    position = Orientation(axis).to_scan(pieces["position"])
    return Found(yarn, position, lambda at: f"label {pieces['label'][at]}", notes=notes)


def _pieces(image: NDArray[Any], z: int, path: Path) -> NDArray[Any]:
    painted = image > 0
    rows, cols = np.nonzero(painted)
    if not len(rows):
        return np.empty(0, _PIECE)
    values = image[painted]
    owner = connected(np.where(painted, image, 0).astype(np.int64))[painted] - 1
    area = np.bincount(owner)
    speckled = len(rows) > image.size / 4 and len(area) > len(rows) / 4
    if speckled or not owner.min() == 0 or (values != np.rint(values)).any():
        raise YarnTrackError(
            f"{path} holds grey levels, not labels: give a volume that is 0 but for one whole "
            "number in each yarn, or a table of points."
        )

    def mean(weights: NDArray[Any]) -> Floats:
        return np.asarray(np.bincount(owner, weights) / area)

    pieces = np.empty(len(area), _PIECE)
    pieces["label"][owner], pieces["area"] = values, area
    row, col = mean(rows), mean(cols)
    pieces["position"] = np.column_stack([np.full(len(area), z), row, col])
    pieces["length"] = 4 * np.sqrt(np.maximum(mean(rows**2) - row**2, mean(cols**2) - col**2) + 0.1)
    return pieces


def _largest(pieces: NDArray[Any]) -> Ints:
    """The largest piece of each label on each slice. The others are specks."""
    order = np.lexsort((-pieces["area"], pieces["position"][:, 0], pieces["label"]))
    label, z = pieces["label"][order], pieces["position"][order, 0]
    return order[(np.diff(label, prepend=-1) != 0) | (np.diff(z, prepend=-1) != 0)]


def _sections(pieces: NDArray[Any]) -> NDArray[Any]:
    """The class whose pieces are shortest, and so cut across, without its specks and clumps."""

    def typical(group: NDArray[Any], name: str) -> float:
        return float(np.quantile(group[name], 0.5, weights=group["area"], method="inverted_cdf"))

    groups = (pieces[pieces["label"] == label] for label in np.unique(pieces["label"]))
    group = min(groups, key=lambda group: typical(group, "length"))
    area = typical(group, "area")
    return group[(group["area"] > area / 3) & (group["area"] < 1.7 * area)]


def _along(pieces: NDArray[Any]) -> Mask:
    """Tell the yarns that cross the slices from those that lie in a few of them as long bands."""
    _, owner, slices = np.unique(pieces["label"], return_inverse=True, return_counts=True)
    length = np.zeros(len(slices))
    np.maximum.at(length, owner, pieces["length"])
    crossing = slices > length
    if not crossing.any():
        return np.ones(len(pieces), bool)
    return np.asarray((crossing | (length < 3 * np.median(length[crossing])))[owner])
