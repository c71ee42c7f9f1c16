"""The one refiner: each track's final path, now that both sides of every slab are known."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from yarntrack.imaging.slabs import Source
from yarntrack.model import Model
from yarntrack.tracking.centring import centred
from yarntrack.tracking.slab_tracks import SlabTrack, TrackTable
from yarntrack.tracking.smoothing import smoothed
from yarntrack.tracking.tracking_tuning import REFINING
from yarntrack.yarns import NO_ID, Floats


def refined(
    tracks: list[SlabTrack],
    model: Model,
    slabs: Source | None = None,
    check: Callable[[], object] = lambda: None,
) -> list[SlabTrack]:
    """The tracks smoothed and, if the `slabs` may be read again, centred. `check` may raise."""
    if model.dynamics is None:  # the paper's method keeps the sweep's centres
        return tracks
    # A squeezed tow's centroid swings to wherever there is room, and its axis does not.
    stiffness = model.dynamics.stiffness * (REFINING.stiffer if model.is_compacted else 1)
    tracks = [t.moved(smoothed(t.rows["mark"], t.rows["weight"], stiffness)) for t in tracks]
    if slabs is None or not model.is_compacted:
        return tracks
    tracks = centred(tracks, slabs, model, check)
    return without_doubles(tracks, model.pixel_metric / model.dynamics.room)


def without_doubles(tracks: list[SlabTrack], metric: Floats) -> list[SlabTrack]:
    """Leave out each found track that mostly lies on one which outlasts it both ways.

    Such a pair began on two lobes of a squeezed tow. Yarns are at least 1 apart by `metric`.
    """
    table, kept = TrackTable(tracks), np.ones(len(tracks), bool)
    pairs = table.owner[table.meetings(metric / REFINING.double)]
    for pair, count in zip(*np.unique(pairs, axis=0, return_counts=True), strict=True):
        for short, long in (pair[::-1], pair):
            one, other = tracks[short], tracks[long]
            within = other.first <= one.first and one.last <= other.last and kept[long]
            if within and one.yarn == NO_ID and count >= REFINING.mostly * len(one.rows):
                kept[short] = False
    return [tracks[index] for index in np.flatnonzero(kept)]
