"""Making tracks pass through a person's pins.

The yarn under a missed pin is followed as a detour. The pinned track and those that lie under the
detour are cut there, and the linker puts the pieces together again.
"""

from __future__ import annotations

from collections import Counter
from dataclasses import dataclass, replace

import numpy as np

from yarntrack.imaging.kernels import one_blas_thread
from yarntrack.model import Model
from yarntrack.model.measures import lengths, nearest_of
from yarntrack.model.model_tuning import FINDING
from yarntrack.tracking.linker import Piece, chains, possible_links
from yarntrack.tracking.local_retrack import detours
from yarntrack.tracking.tracking_tuning import LINKING, PINS
from yarntrack.yarns import NO_ID, Floats, Ints, Mask, Points, Stack, Track, Tracks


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
            apart, nearest = nearest_of(frame.centres, here.centres, metric)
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
        missed[rows] = lengths(gaps, model.section.metric) > PINS.close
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
        self._bend = PINS.bend * self.model.sampling.binning[0] + 2

    def apply(self, stack: Stack, missed: Points, bent: Points) -> list[Track]:
        with one_blas_thread():
            found = detours(stack, self.model, self.tracks, missed, self._anchors)
        for z, detour in found:
            self._reroute(z, detour)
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
        apart = lengths(_at(one, slices) - _at(other, slices), self.model.section.metric)
        return np.where(np.isnan(apart), np.inf, apart)

    def _on(self, one: Track, other: Track, slices: Ints) -> Mask:
        """On which of these slices the two are on one yarn."""
        return self._apart(one, other, slices) < FINDING.near

    def _reroute(self, z: int, detour: Track) -> None:
        old = self._current(detour.yarn)
        new, *sides = self._cut(old, detour, z)
        parts = [(part, old.yarn) for part in (sides[0], new, sides[1])]
        slices = np.arange(new.first, new.last + 1)
        slices = slices[self._apart(old, new, slices) > FINDING.near]
        for other in self._near(new, slices):
            shared = slices[self._on(other, new, slices)]
            if len(shared) < min(self._bend, len(other.centres) / 2):
                continue
            first, last = int(shared[0]), int(shared[-1])
            pinned = self.pins.slices[self.pins.yarn == other.yarn]
            if ((pinned > first - self._bend) & (pinned < last + self._bend)).any():
                # It is pinned there itself, so it stays, and it is the newcomer that is in doubt.
                new.confidence[first - new.first : last + 1 - new.first] = PINS.forced
                continue
            self._changed[other.yarn] = other.between(0, -1)
            for part in self._beside(other, first, -1), self._beside(other, last, 1):
                held = np.isfinite(_at(part, self._anchored(other.yarn))).any()
                parts.append((part, other.yarn if held else NO_ID))
            # It may take over the path that the pinned track left, unless a third one is on that.
            left = old.between(first, last)
            on = np.arange(left.first, left.last + 1)
            if all(self._on(left, third, on).mean() < 0.5 for third in self._near(left, on)):
                parts.append((replace(left, yarn=NO_ID), NO_ID))
        self._link([(part, yarn) for part, yarn in parts if len(part.centres)])

    def _link(self, parts: list[tuple[Track, int]]) -> None:
        """Each part comes with any id that it must have. Others keep theirs if it is free."""
        step, metric = self.model.sampling.binning[0], self.model.section.metric
        pieces = [
            Piece(np.column_stack([part.position[:, 0] / step, part.centres @ metric.T]), yarn)
            for part, yarn in parts
        ]
        costs = LINKING._replace(loose=PINS.loose, reach=self._bend / step, heading=1)
        links = {
            (a, b): cost
            for (a, b), cost in possible_links(pieces, costs, np.eye(3)[0]).items()
            if parts[a // 2][0].last < parts[b // 2][0].first
            and parts[0][1] not in (parts[a // 2][1], parts[b // 2][1])  # the pinned track is whole
        }
        found = [[parts[end // 2] for end in chain] for chain in chains(pieces, links, costs.loose)]
        found.sort(key=lambda own: (max(y for _, y in own), sum(len(p.centres) for p, _ in own)))
        taken = {NO_ID}
        for own in reversed(found):
            ids = [*(yarn for _, yarn in own), *(part.yarn for part, _ in own)]
            if (yarn := next((yarn for yarn in ids if yarn not in taken), None)) is not None:
                taken.add(yarn)
                self._changed[yarn] = _bridged(yarn, [part for part, _ in own])

    def _cut(self, old: Track, new: Track, z: int) -> tuple[Track, Track, Track]:
        """The detour from slice `z`, and the old track before and after it if on the same yarn."""
        cuts, sides = [], []
        for way, end in ((-1, new.first), (1, new.last)):
            beyond = (self._anchored(old.yarn) - z) * way
            held, slices = (beyond > 0).any(), np.arange(z, end + way, way)
            apart = self._apart(old, new, slices[: beyond[beyond > 0].min(initial=len(slices))])
            rejoined, cut = apart[-1] <= FINDING.near, len(apart) - 1
            if held and not rejoined and np.isfinite(apart).any():
                # A gap needs slices for its bridge before the anchor, or it would pass for sure.
                cut = int(apart[: max(len(apart) - self._bend, 1)].argmin())
            stalled = len(apart) <= self._bend and apart[-1] <= PINS.beside
            side = self._beside(old, slices[cut], way, touching=apart[cut] <= PINS.close / 2)
            cuts.append(int(slices[cut]))
            sides.append(side if held or rejoined or stalled else side.between(0, -1))
        return new.between(cuts[0], cuts[1]), sides[0], sides[1]

    def _beside(self, track: Track, cut: int, way: int, touching: bool = False) -> Track:
        """The track to one side of a cut, after a gap to be bridged that never passes an anchor."""
        beyond = (self._anchored(track.yarn) - cut) * way
        edge = int(cut + way * beyond[beyond > 0].min(initial=1 if touching else self._bend))
        return track.between(edge, track.last) if way > 0 else track.between(track.first, edge)

    def _near(self, track: Track, slices: Ints) -> list[Track]:
        """Other tracks that may lie on this one on some of the slices."""
        ids: set[int] = set(self._changed)
        probes = slices[:: max(self._bend // 2, len(slices) // 100)]
        for z, centre in zip(probes, _at(track, probes), strict=True):
            frame = self.tracks.on_slice(z)
            apart = lengths(frame.centres - centre, self.model.section.metric)
            ids.update(frame.yarn[apart < FINDING.near].tolist())
        others = (self._current(yarn) for yarn in sorted(ids - {track.yarn}))
        return [other for other in others if self._on(track, other, probes).any()]


def _at(track: Track, slices: Ints) -> Floats:
    """The track's centres on these slices, NaN where it is absent."""
    present = (slices >= track.first) & (slices <= track.last)
    centres = np.full((len(slices), 2), np.nan)
    centres[present] = track.centres[slices[present] - track.first]
    return centres


def _bridged(yarn: int, parts: list[Track]) -> Track:
    """One track through parts that do not overlap, straight across the gaps between them."""
    points = Points.joined(*(Tracks.of([replace(part, yarn=yarn)]).points() for part in parts))
    whole = Tracks.through(points)[yarn]
    whole.confidence[~np.isin(np.arange(whole.first, whole.last + 1), points.slices)] = PINS.forced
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
    shifts[: len(rows), :2] = pins.centres[rows] - _at(track, pinned)
    shifts[: len(rows), 2] = 1
    order, slices = np.argsort(knots), np.arange(track.first, track.last + 1)
    dy, dx, sure = (np.interp(slices, knots[order], column[order]) for column in shifts.T)
    centres = (track.centres + np.column_stack([dy, dx])).astype(np.float32)
    bridged = track.confidence <= np.float32(PINS.forced)
    sure[bridged & (sure < 1)] = 0  # a pin vouches for no bridge
    return Track(track.yarn, track.first, centres, np.maximum(track.confidence, sure, dtype="f4"))
