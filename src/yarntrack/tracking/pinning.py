"""Making tracks pass through a person's pins."""

from __future__ import annotations

from collections import Counter
from dataclasses import dataclass, replace

import numpy as np
from scipy.spatial import KDTree

from yarntrack.imaging.kernels import one_blas_thread
from yarntrack.model import Model
from yarntrack.tracking.local_retrack import Detour, detours
from yarntrack.tracking.neighbour_terms import SAME_YARN
from yarntrack.yarns import Floats, Ints, Points, Stack, Track, Tracks

_CLOSE = 0.5  # sections; a track this near its pin is only bent to it
_FORCED = 0.1  # the confidence of a stretch that a pin forced, with nothing read under it
_BEND = 3  # slabs over which a track is bent to a pin, or blended into another


def retrack(
    stack: Stack,
    model: Model,
    tracks: Tracks,
    pins: Points,
    yarn: int,
    z: int,
    seeds: Points | None = None,
) -> list[Track]:
    """Follow `yarn` both ways from its pin on slice `z`, and return the tracks that changed.

    The id may be new. A neighbour that had taken this yarn gives it up, and comes back empty if
    nothing is left of it. Seeds and other pins keep their tracks where they are.
    """
    chosen = (pins.yarn == yarn) & (pins.slices == z)
    return _Pinning(model, tracks, pins, seeds or Points()).apply(stack, pins[chosen], pins[chosen])


def named_by_pins(tracks: Tracks, pins: Points, metric: Floats, first_free: int) -> Tracks:
    """Found tracks, whose ids start at `first_free`, take the id of new pins that lie on them."""
    pins = pins[~np.isin(pins.yarn, tracks.yarn)]
    votes: Counter[tuple[int, int]] = Counter()
    for z in np.unique(pins.slices):
        frame, here = tracks.on_slice(z), pins.on_slice(z)
        if len(frame.yarn):
            apart, nearest = KDTree(frame.centres @ metric.T).query(here.centres @ metric.T)
            found = frame.yarn[nearest]
            on = (apart < 1) & (found >= first_free)
            votes.update(zip(found[on].tolist(), here.yarn[on].tolist(), strict=True))
    names: dict[int, int] = {}
    for (old, new), _ in votes.most_common():
        if old not in names and new not in names.values():
            names[old] = new
    return tracks.replaced((replace(tracks[old], yarn=new) for old, new in names.items()), names)


def through_pins(
    stack: Stack, model: Model, tracks: Tracks, pins: Points, seeds: Points
) -> list[Track]:
    """The same for every pin at once; tracks are followed anew only from pins that they miss."""
    missed = np.ones(len(pins), bool)
    for z in np.unique(pins.slices):
        frame, rows = tracks.on_slice(z), np.flatnonzero(pins.slices == z)
        rows = rows[np.isin(pins.yarn[rows], frame.yarn)]
        gaps = frame.centres[np.searchsorted(frame.yarn, pins.yarn[rows])] - pins.centres[rows]
        missed[rows] = np.linalg.norm(gaps @ model.section.metric.T, axis=1) > _CLOSE
    return _Pinning(model, tracks, pins, seeds).apply(stack, pins[missed], pins)


@dataclass
class _Pinning:
    model: Model
    tracks: Tracks
    pins: Points
    seeds: Points

    def __post_init__(self) -> None:
        self._changed: dict[int, Track] = {}
        self._anchors = Points.joined(self.pins, self.seeds)
        self._bend = _BEND * self.model.sampling.binning[0] + 2

    def apply(self, stack: Stack, missed: Points, bent: Points) -> list[Track]:
        with one_blas_thread():
            found = detours(stack, self.model, self.tracks, missed, self._anchors)
        for detour in found:
            old = self._current(detour.track.yarn)
            new = self._changed[old.yarn] = self._spliced(old, detour)
            self._displace(old, new, detour.track)
        for yarn in {*bent.yarn.tolist(), *self._changed}:
            track = _bent(self._current(yarn), self.pins[self.pins.yarn == yarn], self._bend)
            inside = track.centres.clip(0, np.subtract(stack.shape[1:], 1), dtype=np.float32)
            self._changed[yarn] = replace(track, centres=inside)
        return list(self._changed.values())

    def _current(self, yarn: int) -> Track:
        if yarn in self._changed:
            return self._changed[yarn]
        if yarn in self.tracks:
            return self.tracks[yarn]
        return Track(yarn, 0, np.empty((0, 2), np.float32), np.empty(0, np.float32))

    def _anchored(self, yarn: int) -> Ints:
        return self._anchors.slices[self._anchors.yarn == yarn]

    def _apart(self, one: Track, other: Track, slices: Ints) -> Floats:
        """The distance in sections on these slices; infinite where either track is absent."""
        gaps = (_at(one, slices) - _at(other, slices)) @ self.model.section.metric.T
        return np.nan_to_num(np.linalg.norm(gaps, axis=1), nan=np.inf, posinf=np.inf)

    def _spliced(self, old: Track, detour: Detour) -> Track:
        """The detour, and the old track beyond it on each side where that is the same yarn."""
        new, z = detour.track, detour.z
        anchors, cuts, kept = self._anchored(old.yarn), [], []
        for way, end in ((-1, new.first), (1, new.last)):
            slices = np.arange(z, end + way, way)
            apart = self._apart(old, new, slices)
            beyond = (anchors - z) * way
            held = (beyond > 0).any()
            if held:
                apart = apart[: beyond[beyond > 0].min()]
            rejoined = apart[-1] <= SAME_YARN
            # A pin beside a yarn, with nothing to follow under it, only bends the old track.
            stalled = len(apart) <= self._bend and apart[-1] <= 3
            cut = len(apart) - 1
            if held and not rejoined and np.isfinite(apart).any():
                cut = int(apart.argmin())
                # A gap needs slices for its bridge before the anchor, or it would pass for sure.
                early = apart[: max(len(apart) - self._bend, 1)]
                if apart[cut] > _CLOSE / 2 and np.isfinite(early).any():
                    cut = int(early.argmin())
            cuts.append(int(slices[cut]))
            kept.append(held or rejoined or stalled)
        parts = [new.between(cuts[0], cuts[1])]
        if kept[0]:
            parts.insert(
                0,
                old.between(
                    old.first,
                    self._edge(
                        cuts[0], -1, anchors, apart=self._apart(old, new, np.array(cuts[:1]))[0]
                    ),
                ),
            )
        if kept[1]:
            parts.append(
                old.between(
                    self._edge(
                        cuts[1], 1, anchors, apart=self._apart(old, new, np.array(cuts[1:]))[0]
                    ),
                    old.last,
                )
            )
        return _bridged(old.yarn, parts)

    def _edge(self, cut: int, way: int, anchors: Ints, apart: float) -> int:
        """Where the old track resumes: after a gap to be bridged, but never past an anchor."""
        gap = 1 if apart <= _CLOSE / 2 else self._bend
        beyond = (anchors - cut) * way
        return cut + way * int(beyond[beyond > 0].min(initial=gap))

    def _displace(self, old: Track, new: Track, detour: Track) -> None:
        """Tracks that lay where the pinned yarn now runs take over the path that it left.

        One that is itself pinned there stays, and it is the newcomer that is in doubt.
        """
        slices = np.arange(max(detour.first, new.first), min(detour.last, new.last) + 1)
        slices = slices[self._apart(old, new, slices) > SAME_YARN]
        for other in self._near(new, slices):
            shared = slices[self._apart(other, new, slices) < SAME_YARN]
            if len(shared) < min(self._bend, len(other.centres) / 2):
                continue
            first, last = int(shared[0]), int(shared[-1])
            pinned = self.pins.slices[self.pins.yarn == other.yarn]
            if ((pinned > first - self._bend) & (pinned < last + self._bend)).any():
                self._keep_off(new.yarn, first, last)
                continue
            anchors = self._anchored(other.yarn)
            before = other.between(other.first, self._edge(first, -1, anchors, np.inf))
            after = other.between(self._edge(last, 1, anchors, np.inf), other.last)
            left = old.between(first, last)
            along = np.arange(left.first, left.last + 1)
            shares = [
                np.mean(self._apart(left, taker, along) < SAME_YARN)
                for taker in self._near(left, along)
            ]
            if len(along) and max(shares, default=0) < 0.5 and self._meets(before, left, after):
                # Nothing but the pin says that the neighbour changes over here.
                joints = [z for z in (first, last) if other.first < z < other.last]
                near = (np.abs(along[:, None] - joints) <= self._bend).any(axis=1)
                left = replace(left, confidence=np.where(near, _FORCED, left.confidence))
                self._changed[other.yarn] = _bridged(other.yarn, [before, left, after])
                continue
            held = [part for part in (before, after) if np.isfinite(_at(part, anchors)).any()]
            longest = max((before, after), key=lambda part: len(part.centres))
            self._changed[other.yarn] = _bridged(other.yarn, held or [longest])

    def _keep_off(self, yarn: int, first: int, last: int) -> None:
        """Bridge a track over these slices or, if it is anchored or ends there, mark it unsure."""
        track, anchors = self._current(yarn), self._anchored(yarn)
        anchored = ((anchors >= first) & (anchors <= last)).any()
        if track.first < first and last < track.last and not anchored:
            before = track.between(
                track.first, max(self._edge(first, -1, anchors, np.inf), track.first)
            )
            after = track.between(min(self._edge(last, 1, anchors, np.inf), track.last), track.last)
            self._changed[yarn] = _bridged(yarn, [before, after])
            return
        confidence = track.confidence.copy()
        confidence[max(first - track.first, 0) : last + 1 - track.first] = _FORCED
        self._changed[yarn] = replace(track, confidence=confidence)

    def _meets(self, before: Track, middle: Track, after: Track) -> bool:
        ends = [(before.centres[-1:], middle.centres[:1]), (middle.centres[-1:], after.centres[:1])]
        gaps = np.concatenate([b - a for a, b in ends]) @ self.model.section.metric.T
        return bool((np.linalg.norm(gaps, axis=1) < 5).all())

    def _near(self, track: Track, slices: Ints) -> list[Track]:
        """Other tracks that may lie on this one on some of the slices."""
        ids: set[int] = set(self._changed)
        probes = slices[:: max(self._bend // 2, len(slices) // 100)]
        for z, centre in zip(probes, _at(track, probes), strict=True):
            frame = self.tracks.on_slice(z)
            apart = np.linalg.norm((frame.centres - centre) @ self.model.section.metric.T, axis=1)
            ids.update(frame.yarn[apart < SAME_YARN].tolist())
        others = (self._current(yarn) for yarn in sorted(ids - {track.yarn}))
        return [other for other in others if (self._apart(track, other, probes) < SAME_YARN).any()]


def _at(track: Track, slices: Ints) -> Floats:
    """The track's centres on these slices, NaN where it is absent."""
    present = (slices >= track.first) & (slices <= track.last)
    centres = np.full((len(slices), 2), np.nan)
    centres[present] = track.centres[slices[present] - track.first]
    return centres


def _bridged(yarn: int, parts: list[Track]) -> Track:
    """One track through parts that do not overlap, straight across the gaps between them."""
    points = Points.joined(*(Tracks.of([replace(part, yarn=yarn)]).points() for part in parts))
    if not len(points):
        return replace(parts[0], yarn=yarn)
    whole = Tracks.through(points)[yarn]
    whole.confidence[~np.isin(np.arange(whole.first, whole.last + 1), points.slices)] = _FORCED
    return whole


def _bent(track: Track, pins: Points, reach: int) -> Track:
    """The track moved exactly onto its pins, and less and less for `reach` slices around them."""
    pins = pins[(pins.slices >= track.first) & (pins.slices <= track.last)]
    if not len(pins):
        return track
    pinned, rows = np.unique(pins.slices, return_index=True)
    free = np.concatenate([pinned - reach, pinned + reach])
    free = free[np.abs(free[:, None] - pinned).min(axis=1) >= reach]
    knots = np.concatenate([pinned, free])
    shifts = np.zeros((len(knots), 3))
    shifts[: len(rows)] = np.column_stack(
        [pins.centres[rows] - _at(track, pinned), np.ones(len(rows))]
    )
    order, slices = np.argsort(knots), np.arange(track.first, track.last + 1)
    dy, dx, sure = (np.interp(slices, knots[order], column[order]) for column in shifts.T)
    centres = (track.centres + np.column_stack([dy, dx])).astype(np.float32)
    sure[(track.confidence <= np.float32(_FORCED)) & (sure < 1)] = 0  # a pin vouches for no bridge
    return Track(track.yarn, track.first, centres, np.maximum(track.confidence, sure, dtype="f4"))
