"""What is ambiguous or wrong in a user's points, named with its row."""

from __future__ import annotations

import itertools
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from yarntrack.errors import YarnTrackError
from yarntrack.io.limits import by
from yarntrack.io.names import Names
from yarntrack.io.points.found import Found
from yarntrack.yarns import NO_ID, Floats, Ints, Mask, Orientation

_MARGIN = 3  # voxels by which the centre of a yarn on the border may lie outside the slice
_CLOSEST = 3  # voxels between the centres of any yarns that can be followed


def whole_axes(position: Floats) -> list[int]:
    """The axes along which points lie on slices, as clicks do along the axis they were made on."""
    sample = position[:: max(1, len(position) // 1000)]
    whole = np.isnan(sample) | (np.abs(sample - np.rint(sample)) < 0.02)
    return [axis for axis in range(3) if whole[:, axis].mean() > 0.5]


def fill_slice(found: Found, path: Path, axis: int, z: int | None) -> None:
    """Put the points that have no slice on slice `z`."""
    position = found.position
    lacking = np.isnan(position)
    if not lacking.any():
        return
    if lacking[:, 0].all() and not lacking[:, 1:].any():
        # The y and x of a single picture are its rows and columns, along whichever axis.
        position[...] = Orientation(axis).to_scan(position)
        lacking = np.isnan(position)
    for other in np.flatnonzero(lacking.any(axis=0)):
        if other != axis:
            raise YarnTrackError(f"{path} gives no {'zyx'[other]} for its points: add that column.")
    if z is None:
        some = (
            "" if lacking[:, axis].all() else f"{found.place(int(lacking[:, axis].argmax()))} of "
        )
        raise YarnTrackError(
            f"Nothing in {some}{path} says on which slice the points lie: "
            f"add a column {'zyx'[axis]}, or give the slice with --start-slice."
        )
    position[lacking] = z
    found.notes.append(f"Points of {path.name} that name no slice were put on slice {z}.")


def check_axis(found: Found, path: Path, axis: int) -> None:
    whole = whole_axes(found.position)
    if (
        len(whole) == 1
        and whole != [axis]
        and len(found.position) > 4
        and not found.clicked_along_z
    ):
        at = int(np.abs(found.position[:, axis] - np.rint(found.position[:, axis])).argmax())
        raise YarnTrackError(
            f"The points of {path} lie on whole slices of {'zyx'[whole[0]]} but between those of "
            f"{'zyx'[axis]}, as in {found.place(at)}: give --axis {whole[0]} if the yarns run "
            "that way, or correct the columns if they are swapped."
        )


def _outside(position: Floats, shape: Sequence[int], axis: int) -> Mask:
    margin = np.where(np.arange(3) == axis, 0.499, _MARGIN)
    return np.asarray(
        ((position < -margin) | (position > np.array(shape) - 1 + margin)).any(axis=1)
    )


def check_inside(found: Found, path: Path, shape: Sequence[int], axis: int) -> None:
    position = found.position
    ends = np.array([position.min(axis=0), position.max(axis=0)])
    if not _outside(ends, shape, axis).any():
        return
    outside = _outside(position, shape, axis)
    at = int(outside.argmax())
    cure = "correct it, or check that the file is for this scan and in voxels, not millimetres"
    if outside.mean() > 0.02 and outside.sum() > 1:
        cure = "check that the file is for this scan, and in voxels, not millimetres or microns"
        for a, b in itertools.combinations(range(3), 2):
            order = [{a: b, b: a}.get(each, each) for each in (0, 1, 2)]
            if not _outside(ends[:, order], shape, -1).any():
                cure = f"all would fit with {'zyx'[a]} and {'zyx'[b]} swapped, so check the titles"
    if ends[0, axis] >= 1 and not _outside(ends - np.eye(3)[axis], shape, axis).any():
        cure = "count slices from 0, not from 1"
    where = ", ".join(
        f"{name} = {value:g}" for name, value in zip("zyx", position[at], strict=True)
    )
    others = f", like {outside.sum() - 1} more" if outside.sum() > 1 else ""
    raise YarnTrackError(
        f"The point in {found.place(at)} of {path} ({where}) lies outside the scan of "
        f"{by(shape)} voxels{others}: {cure}."
    )


def check_scale(found: Found, path: Path, shape: Sequence[int], axis: int) -> None:
    """Millimetres read as voxels fall inside the scan, but crowd into its first corner."""
    position = Orientation(axis).to_stack(found.position)
    sides = np.array(shape)[Orientation(axis).order]
    if len(position) < 5 or (position[:, 1:].max(axis=0) > 0.35 * sides[1:]).any():
        return
    slices, counts = np.unique(position[:, 0], return_counts=True)
    rows = np.flatnonzero(position[:, 0] == slices[counts.argmax()])[:1000]
    apart = np.linalg.norm(position[rows, None, 1:] - position[rows, 1:], axis=2)
    apart[apart == 0] = np.inf
    crowded = np.median(apart.min(axis=1)) < _CLOSEST
    if crowded or not whole_axes(position):
        raise YarnTrackError(
            f"The points of {path} crowd into one corner of the scan, as in "
            f"{found.place(int(rows[0]))}, so they seem to be in millimetres: give them in "
            "voxels, or title the columns like 'x (mm)' and give the voxel size."
        )
    found.notes.append(
        f"The points of {path.name} all lie in one corner of the scan: "
        "check that they are in voxels, not millimetres."
    )


def in_order(found: Found, yarn: Ints, path: Path, axis: int, names: Names) -> Ints:
    """The rows by slice and yarn, without plain repeats. No yarn may be twice on a slice."""
    position = found.position
    slices = np.rint(position[:, axis])
    ties = position.T[::-1] if (yarn == NO_ID).any() else ()
    order = np.lexsort((*ties, yarn, slices))
    again = np.flatnonzero((np.diff(yarn[order]) == 0) & (np.diff(slices[order]) == 0)) + 1
    earlier, later = order[again - 1], order[again]
    repeated = (position[earlier] == position[later]).all(axis=1)
    for at in np.flatnonzero(~repeated & (yarn[later] != NO_ID))[:1]:
        first, second = sorted((int(earlier[at]), int(later[at])))
        name = names.of.get(int(yarn[first]), yarn[first])
        raise YarnTrackError(
            f"Yarn {name} is twice on slice {slices[first]:.0f} in {path}, in {found.place(first)} "
            f"and {found.place(second)}: delete one, or give it another yarn."
        )
    if repeated.any():
        at = int(repeated.argmax())
        found.notes.append(
            f"Repeated points of {path.name} count once ({repeated.sum()} in all), such as "
            f"{found.place(int(earlier[at]))} and {found.place(int(later[at]))}."
        )
    return np.delete(order, again[repeated])
