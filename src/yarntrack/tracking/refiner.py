"""The one refiner: each track's final path, now that both sides of every slab are known."""

from __future__ import annotations

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor

import numpy as np

from yarntrack.imaging.kernels import cores, one_blas_thread
from yarntrack.model import Model
from yarntrack.model.slab_reader import Readings
from yarntrack.tracking.centring import centred, centring_view
from yarntrack.tracking.default_method import gated, noise_of
from yarntrack.tracking.slab_tracks import SlabTrack, TrackTable
from yarntrack.tracking.smoothing import smoothed
from yarntrack.tracking.tracking_tuning import REFINING
from yarntrack.yarns import NO_ID, Floats


def refined(
    tracks: list[SlabTrack],
    model: Model,
    readings: Readings | None = None,
    check: Callable[[], object] = lambda: None,
) -> list[SlabTrack]:
    """The tracks smoothed and, with `readings`, centred in their tows. `check` may raise."""
    tracks = [smooth(track, model) for track in tracks]
    if not (tracks and readings and model.dynamics and model.is_compacted):
        return tracks
    if centring_view(model):
        tracks = read_again(centred(tracks, readings.slabs, model, check), readings, check)
        tracks = [smooth(track, model) for track in tracks]
        tracks = centred(tracks, readings.slabs, model, check, mirrored=True)
    return without_doubles(tracks, model.pixel_metric / model.dynamics.room)


def smooth(track: SlabTrack, model: Model) -> SlabTrack:
    """On the smoothest path near its marks. The paper's method keeps the sweep's centres."""
    if model.dynamics is None:
        return track
    marks, weights, stiffness = track.rows["mark"], track.rows["weight"], model.dynamics.stiffness
    if model.is_compacted:
        # A centroid swings to wherever there is room, and says most about the axis where the tow
        # is squeezed. The marks of those small sections are the most precise, and count more.
        ratio = np.minimum(weights / np.median(weights, axis=0), REFINING.narrowest)
        weights, stiffness = weights * ratio**REFINING.narrows, REFINING.stiffer * stiffness
    return track.moved(smoothed(marks, weights, stiffness))


def read_again(
    tracks: list[SlabTrack], readings: Readings, check: Callable[[], object]
) -> list[SlabTrack]:
    """The tracks with marks that are read along their paths.

    A sweep lags, and where a section is pinched in two it reads the part that it meets first. These
    marks do not depend on which way it went, so neither on the slice that a person starts from.
    """
    table, slopes = TrackTable(tracks), np.concatenate([track.slopes for track in tracks])
    rows, places = table.rows, table.rows["centre"].astype(float)
    rows["mark"], rows["weight"] = places, REFINING.unread
    with ThreadPoolExecutor(cores(), "yarntrack-reader") as pool, one_blas_thread():
        for k in range(table.first.min(), table.last.max() + 1):
            check()
            readings.prepare(k, 1, pool)
            here = table.spanning(k, k)
            if len(here) and (reading := readings.read(k, places[here], slopes[here])):
                gaps = reading.centres - places[here]
                precision = gated(gaps, noise_of(reading), REFINING.spread)
                rows["weight"][here] += precision
                rows["mark"][here] += gaps * precision / (precision + REFINING.unread)
    return table.tracks()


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
