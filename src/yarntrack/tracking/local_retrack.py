"""Following a few yarns from given points, without tracking the whole scan."""

from __future__ import annotations

import numpy as np
from scipy.ndimage import minimum_filter1d

from yarntrack.imaging.binning import to_binned
from yarntrack.imaging.kernels import one_blas_thread
from yarntrack.imaging.slabs import Slabs, Window
from yarntrack.model import Model
from yarntrack.model.measures import lengths
from yarntrack.model.slab_reader import CERTAIN
from yarntrack.tracking.methods import rules_for, starting_rows
from yarntrack.tracking.refiner import refined, track_of
from yarntrack.tracking.slab_tracks import ROW, TrackStore, new_rows
from yarntrack.tracking.sweep import Sweep
from yarntrack.tracking.tracking_tuning import CONFIDENCE, DETOURS
from yarntrack.yarns import NO_ID, Points, Stack, Track, Tracks

_SMALL_SLICE = 300_000  # voxels


def carry(stack: Stack, model: Model, points: Points, to: int) -> Points:
    """Follow points of one slice to slice `to`. Those whose yarn ends on the way are left out."""
    points = points[points.inside(stack.shape)]
    if not len(points) or not 0 <= to < stack.shape[0]:
        return Points()
    slabs, pieces = Slabs(stack, model.sampling), TrackStore()
    start, stop = slabs.holding(int(points.slices[0])), slabs.holding(to)
    direction = 1 if stop >= start else -1
    rules = rules_for(slabs, model, exclusive=False)
    sweep = Sweep(pieces, rules, direction)
    with one_blas_thread():
        pieces.start(start, starting_rows(slabs, rules, start, points), points.yarn)
        for k in range(start + direction, stop + direction, direction):
            sweep.step(k)
    sweep.finish()
    rows = pieces.on(stop)
    centres = rows["centre"] + rows["slope"] * (to - slabs.middle(stop)) / slabs.step
    carried = Points.on_one_slice(to, slabs.to_voxels(centres), points.yarn[rows["piece"]])
    return carried[carried.inside(stack.shape)]


def detours(
    stack: Stack, model: Model, tracks: Tracks, pins: Points, anchors: Points
) -> list[tuple[int, Track]]:
    """Each pin's slice, and where its yarn leads both ways, up to its old track or next anchor.

    The tracks around lead as neighbours do, but stay put.
    """
    if not len(pins):
        return []
    around = _neighbours(tracks, pins, model)
    slabs = Slabs(stack, model.sampling, _window(stack, model, around, pins))
    pieces = _settled(around, slabs)
    old_piece = {track.yarn: piece for piece, track in enumerate(around)}
    first, rules = len(pieces.table), rules_for(slabs, model, exclusive=False)
    pins = pins[np.argsort(pins.slices, kind="stable")]
    for k in np.unique(slabs.holding(pins.slices)):
        here = pins[slabs.holding(pins.slices) == k]
        pieces.start(int(k), starting_rows(slabs, rules, int(k), here), here.yarn)
    own = np.array([old_piece.get(yarn, NO_ID) for yarn in pins.yarn])

    guides = _Guides(around, own[0], slabs, model) if len(pins) == 1 and around else None

    for direction in (1, -1):
        ends = [
            _limit(anchors, *pin, direction) for pin in zip(pins.yarn, pins.slices, strict=True)
        ]
        limits = np.floor(np.clip(ends, -1e9, 1e9) / slabs.step)
        sweep, stayed = Sweep(pieces, rules, direction), np.zeros(len(pins))
        for k in range(slabs.shape[0])[::direction]:
            free = len(sweep.heads) and (limits[0] - k) * direction > DETOURS.stay
            if guides and free and guides.lead(sweep, k):
                continue
            if sweep.step(k):
                heads, rows = sweep.heads, pieces.on(k)
                pin = heads["piece"] - first
                old = np.full((len(pieces.table) + 1, 2), np.nan)
                old[rows["piece"]] = rows["centre"]
                apart = lengths(heads["centre"] - old[own[pin]], model.pixel_metric)
                stayed[pin] = np.where(apart < DETOURS.rejoined, stayed[pin] + 1, 0)
                done = (stayed[pin] >= DETOURS.stay) | ((k - limits[pin]) * direction >= 0)
                heads["sure"][done] = k
                sweep.stop(done)
        sweep.finish()

    followed = refined(pieces.tracks()[first:], model, slabs)
    return [(int(z), track_of(t, slabs)) for z, t in zip(pins.slices, followed, strict=True)]


class _Guides:
    """The tracks around one pin. Where its yarn is on a sound one, the scan is not read again."""

    def __init__(self, around: list[Track], own: int, slabs: Slabs, model: Model) -> None:
        self._metric, middles = model.pixel_metric, slabs.middle(np.arange(slabs.shape[0]))
        self._centres = np.empty((len(around), len(middles), 2))
        self._confidence = np.empty((len(around), len(middles)))
        for piece, track in enumerate(around):
            slices = np.arange(track.first, track.last + 1)
            y, x, self._confidence[piece] = (
                np.interp(middles, slices, values, np.nan, np.nan)
                for values in (*track.centres.T, track.confidence)
            )
            self._centres[piece] = slabs.to_pixels(np.column_stack([y, x]))
        sections = self._centres @ self._metric.T
        sound = self._confidence >= DETOURS.sound
        sound[:, 1:-1] &= np.linalg.norm(np.diff(sections, 2, axis=1), axis=2) < DETOURS.jerk
        if own != NO_ID:
            sound &= ~(np.linalg.norm(sections - sections[own], axis=2) < CONFIDENCE.merged)
        self._sound = minimum_filter1d(sound, 2 * DETOURS.stay + 1, mode="constant")
        self._on, self._stayed = NO_ID, 0

    def lead(self, sweep: Sweep, k: int) -> bool:
        """Take the one head to slab `k` along the track that it has stayed on, if that is sound."""
        head, before = sweep.heads, self._centres[:, k - sweep.direction]
        apart = lengths(before - head["centre"], self._metric)
        near = np.flatnonzero(apart < DETOURS.rejoined)
        on = int(near[0]) if len(near) == 1 and head["doubt"][0] == 0 else NO_ID
        self._on, self._stayed = on, self._stayed + 1 if on == self._on else 0
        if on == NO_ID or self._stayed < DETOURS.stay or not self._sound[on, k]:
            return False
        previous, here, after = self._centres[on, k - 1 : k + 2]
        row = new_rows(here[None], (after - previous) / 2, CERTAIN)
        row["piece"], row["weight"] = head["piece"], DETOURS.guided
        row["risk"] = np.log(1 - self._confidence[on, k] + 1e-4)
        sweep.pieces.grow(k, sweep.direction, row, sweep.pieces.on(k))
        head["centre"], head["slope"], head["sure"] = row["centre"], row["slope"], k
        return True


def _limit(anchors: Points, yarn: int, z: int, direction: int) -> float:
    """The yarn's next anchored slice in this direction."""
    beyond = (anchors.slices[anchors.yarn == yarn] - z) * float(direction)
    return float(z + direction * beyond[beyond > 0].min(initial=np.inf))


def _neighbours(tracks: Tracks, pins: Points, model: Model) -> list[Track]:
    ids = set(pins.yarn.tolist())
    for z, centre in zip(pins.slices, pins.centres, strict=True):
        frame = tracks.on_slice(z)
        apart = lengths(frame.centres - centre, model.section.metric)
        ids.update(frame.yarn[apart < DETOURS.around].tolist())
    return [tracks[yarn] for yarn in sorted(ids) if yarn in tracks]


def _window(stack: Stack, model: Model, around: list[Track], pins: Points) -> Window | None:
    """The part of a large slice that the pins' neighbours stay in, on the grid of whole slabs."""
    if stack.shape[1] * stack.shape[2] <= _SMALL_SLICE or len(around) < 3:
        return None
    factors = np.array(model.sampling.binning[1:])
    centres = to_binned(np.concatenate([pins.centres, *(t.centres for t in around)]), factors)
    top, left = np.maximum(centres.min(axis=0) - DETOURS.margin, 0).astype(int) * factors
    bottom, right = (centres.max(axis=0) + DETOURS.margin).astype(int) * factors
    return slice(top, bottom), slice(left, right)


def _settled(tracks: list[Track], slabs: Slabs) -> TrackStore:
    every, all_rows = [np.empty(0, np.int64)], [np.zeros(0, ROW)]
    for piece, track in enumerate(tracks):
        k = np.arange(slabs.holding(track.first), slabs.holding(track.last) + 1)
        slices = np.arange(track.first, track.last + 1)
        path = [np.interp(slabs.middle(k), slices, axis) for axis in track.centres.T]
        centres = slabs.to_pixels(np.column_stack(path))
        rows = new_rows(centres, np.gradient(centres, axis=0) if len(k) > 1 else 0.0, CERTAIN)
        rows["piece"] = piece
        every.append(k)
        all_rows.append(rows)
    pieces = TrackStore()
    pieces.settle(np.concatenate(every), np.concatenate(all_rows))
    return pieces
