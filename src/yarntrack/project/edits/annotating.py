"""Edits of the annotations, and the help that a person gets in making them."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import lru_cache
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from yarntrack.project.corrections import fresh_ids, nearest
from yarntrack.project.work import Edit, Work, changed_settings, point, put, without
from yarntrack.yarns import NO_ID, Floats, Ints, Points, Stack

if TYPE_CHECKING:
    from yarntrack.model import Model

ENOUGH_YARNS, ENOUGH_SLICES, ENOUGH_NEIGHBOURS = 10, 3, 7
STRIDE = 35  # slices between two annotated ones, where the scan is long enough
_SIZED_SLICES, _SIZED_YARNS = 5, 10  # painted sections that are measured, at most
GHOST_REACH = 1.6  # in yarn radii: short of the next yarn in a tight weave


@dataclass(frozen=True, eq=False)
class Ghosts:
    """Yarns with no point on this slice: where each was last annotated, and is expected now."""

    previous: Floats
    expected: Points


@lru_cache(maxsize=1)
def ghosts(annotations: Points, z: int) -> Ghosts:
    """Yarns annotated on both sides of `z`, or on the annotated slice next to it."""
    named, starts = _by_yarn(annotations)
    slices, stops = named.slices, np.append(starts[1:], len(named))[: len(starts)]
    earlier, here = (np.append(0, np.cumsum(side)) for side in (slices < z, slices == z))
    absent = here[stops] == here[starts]
    starts, stops = starts[absent], stops[absent]
    ids, later = named.yarn[starts], starts + earlier[stops] - earlier[starts]
    before = np.where((later > starts)[:, None], named.position[later - 1], np.nan)
    after = np.where((later < stops)[:, None], named.position[np.minimum(later, stops - 1)], np.nan)
    share = (z - before[:, :1]) / (after[:, :1] - before[:, :1])
    between = np.isfinite(share)
    previous = np.where(np.isfinite(before), before, after)
    expected = np.where(between, before + share * (after - before), previous)
    every = annotations.slices
    beside = [every[every < z].max(initial=-1), every[every > z].min(initial=2**31)]
    shown = between[:, 0] | np.isin(np.rint(previous[:, 0]), beside)
    return Ghosts(previous[shown, 1:], Points.on_one_slice(z, expected[shown, 1:], ids[shown]))


@lru_cache(maxsize=1)
def _by_yarn(annotations: Points) -> tuple[Points, Ints]:
    """The points with ids in order of yarn and slice, and each yarn's first row."""
    named = annotations[annotations.yarn != NO_ID]
    named = named[np.lexsort((named.slices, named.yarn))]
    return named, np.unique(named.yarn, return_index=True)[1]


def plan(slices: int) -> tuple[int, int]:
    """A first slice and a stride that give enough annotated slices, clear of the scan's ends."""
    margin = min(slices // 10, STRIDE)
    return margin, max(1, min(STRIDE, (slices - 1 - 2 * margin) // (ENOUGH_SLICES - 1)))


def next_slice(work: Work, yarn: int, z: int, stride: int) -> int | None:
    """Where to annotate a yarn after slice `z`: further on or, if it has too few points, before."""
    own = work.annotations.slices[work.annotations.yarn == yarn]
    if z + stride < work.slices and z + stride not in own:
        return z + stride
    earlier = int(own.min(initial=z)) - stride
    return earlier if len(own) < ENOUGH_SLICES and earlier >= 0 else None


def new_yarn(work: Work) -> int:
    return int(fresh_ids(work.taken_ids, 1)[0])


def yarn_at(work: Work, z: int, centre: Floats) -> int:
    """The id for a click: that of the proposal or ghost beside it, or else a new one."""
    proposed, expected = work.proposals.on_slice(z), ghosts(work.annotations, z).expected
    waiting = Points.joined(proposed, expected[~np.isin(expected.yarn, proposed.yarn)])
    row = nearest(point(z, centre, NO_ID), waiting, work.metric, GHOST_REACH)[0]
    return new_yarn(work) if row < 0 else int(waiting.yarn[row])


def place(work: Work, z: int, centre: Floats, yarn: int, instead_of: Points | None = None) -> Edit:
    """Annotate a yarn on a slice. This settles any proposal for it there."""
    kept = work.annotations if instead_of is None else without(work.annotations, instead_of)
    proposed = work.proposals.on_slice(z)
    changes = {
        "annotations": put(kept, point(z, centre, yarn)),
        "proposals": without(work.proposals, proposed[proposed.yarn == yarn]),
    }
    return Edit("place a point", changes, z)


def remove(work: Work, gone: Points) -> Edit:
    changes = {name: without(getattr(work, name), gone) for name in ("annotations", "proposals")}
    return Edit("delete a point", changes, int(gone.slices[0]))


def propose(work: Work, z: int, carried: Points) -> Edit:
    new = carried[~np.isin(carried.yarn, work.annotations.on_slice(z).yarn)]
    others = work.proposals[work.proposals.slices != z]
    proposals = Points.joined(others, Points(new.yarn, np.round(new.position.astype(float), 3)))
    return Edit("carry to the next slice", {"proposals": proposals}, z)


def accept(work: Work, z: int) -> Edit:
    here = work.proposals.slices == z
    new = work.proposals[here & ~np.isin(work.proposals.yarn, work.annotations.on_slice(z).yarn)]
    changes = {
        "annotations": Points.joined(work.annotations, new),
        "proposals": work.proposals[~here],
    }
    return Edit("accept the proposals", changes, z)


def add_imported(work: Work, table: str, new: Points) -> Edit:
    """Add points from elsewhere to a table. A yarn whose id is in use there gets a new one."""
    old: Points = getattr(work, table)
    new = new[nearest(new, old, np.eye(2), 0.01) < 0]
    clashing = np.setdiff1d(np.intersect1d(new.yarn, old.yarn), [NO_ID])
    spare = fresh_ids(np.concatenate([work.taken_ids, new.yarn]), len(clashing))
    ids, rows = new.yarn.copy(), np.isin(new.yarn, clashing)
    ids[rows] = spare[np.searchsorted(clashing, ids[rows])]
    if table == "seeds":  # pins need a lasting id to hold on to
        unnamed = ids == NO_ID
        ids[unnamed] = fresh_ids(np.concatenate([work.taken_ids, ids]), int(unnamed.sum()))
    return Edit(f"import {table}", {table: Points.joined(old, replace(new, yarn=ids))})


def with_size(edit: Edit, work: Work, sections: Floats) -> Edit:
    """The edit, which also takes the yarn size from (n, 2) heights and widths of outlines."""
    height, width = np.maximum(np.median(sections, axis=0).round(1), 1).tolist()
    settings = changed_settings(work, yarn_size=(height, width))
    return replace(edit, changes={**edit.changes, "settings": settings})


def painted_sections(labels: Stack, points: Points, brush: float) -> Floats:
    """The (n, 2) heights and widths of the painted areas under some of the points.

    A dab no larger than the `brush` marks a centre, and one that a side cuts has no known size.
    """
    from scipy import ndimage

    sizes = []
    for z in np.unique(points.slices)[:_SIZED_SLICES].tolist():
        image = np.asarray(labels[z])
        for at in np.rint(points.on_slice(z).centres[:_SIZED_YARNS]).astype(int):
            if image[*at]:
                areas = ndimage.label(image == image[*at])[0]
                box = ndimage.find_objects(areas)[areas[*at] - 1]
                low, high = np.array([(side.start, side.stop) for side in box]).T
                if (low > 0).all() and (high < image.shape).all() and max(high - low) > brush + 1:
                    sizes.append(high - low)
    return np.reshape(sizes, (-1, 2)).astype(float)


@lru_cache(maxsize=1)
def progress(annotations: Points, room: int) -> tuple[int, list[str]]:
    """The number of yarns begun, and what is still to be annotated for a good model.

    A close-up, with `room` for only a few sections on a slice, is asked for no more than it has.
    """
    few = max(room // 2, 2)
    neighbours = min(ENOUGH_NEIGHBOURS, few)
    counts = np.unique(annotations.yarn[annotations.yarn != NO_ID], return_counts=True)[1]
    yarns = min(ENOUGH_YARNS, few) - int((counts >= ENOUGH_SLICES).sum())
    on_slices = np.unique(annotations.slices, return_counts=True)[1]
    wants = []
    if yarns > 0:
        wants.append(f"{yarns} more yarn{'s' * (yarns > 1)} on {ENOUGH_SLICES} slices")
    if on_slices.max(initial=0) < neighbours:
        wants.append(f"{neighbours} neighbours on one slice")
    return len(counts), wants


@dataclass(frozen=True)
class _Window:
    """A part of every slice of a stack."""

    stack: Stack
    low: NDArray[Any]
    high: NDArray[Any]

    @property
    def shape(self) -> tuple[int, ...]:
        return (self.stack.shape[0], *map(int, self.high - self.low))

    def __getitem__(self, z: int) -> NDArray[Any]:
        return self.stack[z][self.low[0] : self.high[0], self.low[1] : self.high[1]]


def snapped(stack: Stack, model: Model, z: int, centre: Floats) -> Floats:
    """The yarn centre nearest to a click, or the click itself if no yarn is under it."""
    from scipy.ndimage import maximum_filter

    from yarntrack.tracking.detection import heatmap

    margin = int(6 * max(model.section.radii)) + 4
    low = np.maximum(np.rint(centre).astype(int) - margin, 0)
    window = _Window(stack, low, np.minimum(low + 2 * margin, stack.shape[1:]))
    heat = heatmap(window, z, model)
    peaks = np.argwhere(((heat == maximum_filter(heat, 3)) & (heat > 0))[1:-1, 1:-1]) + 1
    distance = np.linalg.norm((peaks + low - centre) @ model.section.metric.T, axis=1)
    if not (distance <= 1).any():
        return centre
    y, x = peaks[distance.argmin()]
    around = np.array([heat[y - 1 : y + 2, x], heat[y, x - 1 : x + 2]], float)
    curvature = np.minimum(around @ [1, -2, 1], -1e-9)
    return low + np.array([y, x]) + (around[:, 0] - around[:, 2]) / (2 * curvature)
