"""Everything in a project as one unchanging value, and the edits that lead from one to the next.

Since a `Work` never changes, worker threads and the autosave may read it while the user goes on.
Positions are in stack coordinates.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field, fields, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from yarntrack.settings import Settings
from yarntrack.yarns import Floats, Ints, Points, Track, Tracks

if TYPE_CHECKING:
    from yarntrack.model import Model

UNKNOWN_RADIUS = 4.0  # voxels; it sizes marks and clicks until a section has been learnt
TRACKING_SETTINGS = {"start_slice", "direction", "threshold", "pin_annotations"}


@dataclass(frozen=True, eq=False)
class Work:
    annotations: Points = field(default_factory=Points)
    proposals: Points = field(default_factory=Points)  # carried annotations, not yet accepted
    seeds: Points = field(default_factory=Points)  # placed by a person on the start slice
    detected: Points = field(default_factory=Points)  # found on the start slice
    reference: Points = field(default_factory=Points)
    candidates: Points = field(default_factory=Points)  # found on future reference slices
    rejected: Points = field(default_factory=Points)  # where a person removed a detection
    pins: Points = field(default_factory=Points)
    ends: Points = field(default_factory=Points)
    deleted: Points = field(default_factory=Points)
    complete_slices: frozenset[int] = frozenset()
    settings: Settings = field(default_factory=Settings)
    model: Model | None = None
    tracks: Tracks | None = None
    stale: frozenset[str] = frozenset()  # which of "model" and "tracks" are out of date

    @property
    def radii(self) -> Floats:
        """Half the height and width of a yarn's section, as far as they are known."""
        if self.model is not None:
            return np.asarray(self.model.section.radii)
        return np.array(self.settings.yarn_size or (2 * UNKNOWN_RADIUS,) * 2) / 2

    @property
    def metric(self) -> Floats:
        return np.diag(1 / self.radii) if self.model is None else self.model.section.metric

    @property
    def start_slice(self) -> int | None:
        """The slice that holds the start centres, if there are any."""
        slices = np.concatenate([self.seeds.slices, self.detected.slices])
        return int(np.bincount(slices).argmax()) if len(slices) else None

    @property
    def origin(self) -> int:
        """The slice that tracking starts from, whether or not it has centres yet."""
        suggested = 0 if self.model is None else self.model.start_slice
        choices = self.start_slice, self.settings.start_slice, suggested
        return int(next(z for z in choices if z is not None))

    @property
    def taken_ids(self) -> Ints:
        """Every id in use, so that a new yarn is never mistaken for an old one."""
        tracked = [] if self.tracks is None else [self.tracks.yarn]
        return np.concatenate([getattr(self, name).yarn for name in TABLES] + tracked)

    def outdated_by(self, before: Work) -> frozenset[str]:
        """Which results that were computed from `before` no longer fit this work."""
        old = before.settings
        settings = {name for name, value in self.settings if value != getattr(old, name)}
        changed = self.differences(before)
        if "annotations" in changed or settings - TRACKING_SETTINGS:
            return frozenset({"model", "tracks"})
        if settings or changed & {"seeds", "detected", "model"}:
            return frozenset({"tracks"})
        start = self.start_slice
        if start is not None and "rejected" in changed:
            here, earlier = (len(work.rejected.on_slice(start)) for work in (self, before))
            return frozenset({"tracks"} if here != earlier else ())
        return frozenset()

    def differences(self, other: Work) -> set[str]:
        return {f.name for f in fields(self) if getattr(self, f.name) is not getattr(other, f.name)}


TABLES = [f.name for f in fields(Work) if f.type == "Points"]


@dataclass(frozen=True, eq=False)
class Edit:
    """New values for fields of the work, and single tracks to put in or (None) take out."""

    label: str
    changes: Mapping[str, Any]
    z: int | None = None  # where it happened, so that undoing can show it
    patch: Mapping[int, Track | None] = field(default_factory=dict)

    @property
    def touches_results(self) -> bool:
        return bool(self.patch or {"model", "tracks"} & set(self.changes))

    @property
    def size(self) -> int:
        """The bytes of whole sets of tracks held, beside which the rest is small."""
        tracks = self.changes.get("tracks")
        return 0 if tracks is None else tracks.centres.nbytes + tracks.confidence.nbytes


def applied(work: Work, edit: Edit) -> tuple[Work, Edit]:
    """The work after an edit, and the edit that undoes it."""
    new = replace(work, **edit.changes)
    undone: dict[int, Track | None] = {}
    if edit.patch:
        tracks = new.tracks or Tracks.of()
        for yarn in edit.patch:
            # A view would keep all the old tracks alive for as long as the history does.
            undone[yarn] = _copy(tracks[yarn]) if yarn in tracks else None
        kept = [track for track in edit.patch.values() if track is not None]
        new = replace(new, tracks=tracks.replaced(kept, without=edit.patch))
    stale = edit.changes.get("stale", work.stale | new.outdated_by(work))
    new = replace(new, stale=frozenset(name for name in stale if getattr(new, name) is not None))
    before = {name: getattr(work, name) for name in (*edit.changes, "stale")}
    return new, Edit(edit.label, before, edit.z, undone)


def _copy(track: Track) -> Track:
    return replace(track, centres=track.centres.copy(), confidence=track.confidence.copy())


def point(z: int, centre: Floats, yarn: int) -> Points:
    """One point, to a thousandth of a voxel so that its file stays readable."""
    return Points.on_one_slice(z, np.round(np.asarray(centre, float), 3), [yarn])


def without(table: Points, gone: Points) -> Points:
    """`table` less the rows of `gone`; the very same object if it holds none of them."""
    same = np.zeros(len(table), bool)
    for yarn, position in zip(gone.yarn, gone.position, strict=True):
        same |= (table.yarn == yarn) & (table.position == position).all(axis=1)
    return table[~same] if same.any() else table


def put(table: Points, new: Points) -> Points:
    """`table` with one more point, which replaces any other of that yarn on that slice."""
    twin = (table.yarn == new.yarn[0]) & (table.slices == new.slices[0]) & (table.yarn >= 0)
    return Points.joined(table[~twin], new)


def changed_settings(work: Work, **values: Any) -> Settings:
    return Settings(**{**work.settings.model_dump(), **values})
