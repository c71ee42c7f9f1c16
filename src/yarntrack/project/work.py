"""Everything in a project as one unchanging value, and the edits that lead from one to the next.

Since a `Work` never changes, worker threads and the autosave may read it while the user goes on.
Positions are in stack coordinates.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field, fields, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from yarntrack.errors import RunWarning, YarnTrackError
from yarntrack.evaluation.validity import combined
from yarntrack.project import corrections, staleness
from yarntrack.settings import Settings
from yarntrack.yarns import NO_ID, Floats, Ints, Points, Track, Tracks

if TYPE_CHECKING:
    from yarntrack.model import Model

UNKNOWN_RADIUS = 4.0  # voxels; it sizes marks and clicks until a section has been learnt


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
    checked: Points = field(default_factory=Points)  # along the tracks that a person has ticked
    complete_slices: frozenset[int] = frozenset()
    settings: Settings = field(default_factory=Settings)
    model: Model | None = None
    tracks: Tracks | None = None
    warnings: tuple[RunWarning, ...] = ()  # about the run that gave the tracks
    stale: frozenset[str] = frozenset()  # which of "model", "detected" and "tracks" are out of date
    voxel_size: tuple[float, float, float] | None = None
    slices: int = 1  # in the stack

    @property
    def fitted(self) -> Model:
        if self.model is None:
            raise YarnTrackError("The project holds no model yet: fit one, or run it first.")
        return self.model

    @property
    def needs_fit(self) -> bool:
        return self.model is None or "model" in self.stale

    @property
    def threshold(self) -> float:
        """The score that a spot must reach to be taken for a yarn."""
        given = self.settings.threshold
        return self.fitted.threshold if given is None else given

    @property
    def radii(self) -> Floats:
        """Half the height and width of a yarn's section, as far as they are known."""
        if self.model is not None:
            return np.asarray(self.model.section.radii)
        return np.array(self.settings.yarn_size or (2 * UNKNOWN_RADIUS,) * 2) / 2

    @property
    def metric(self) -> Floats:
        return np.diag(1 / self.radii) if self.model is None else self.model.section.metric

    @cached_property
    def start_points(self) -> Points:
        """A person's seeds, with the detected centres that they neither rejected nor replaced."""
        seeds, detected = self.seeds, self.detected
        if len(seeds):
            detected = detected[np.isin(detected.slices, seeds.slices)]
        start = corrections.start_centres(detected, seeds, self.rejected, self.metric)
        ids, nameless = start.yarn.copy(), start.yarn == NO_ID
        highest = np.concatenate([[NO_ID], ids, self.pins.yarn]).max()
        ids[nameless] = highest + 1 + np.arange(nameless.sum())
        return replace(start, yarn=ids)

    @property
    def start_slice(self) -> int | None:
        """The slice that holds the start centres, if there are any, even if all were deleted."""
        slices = (self.start_points or self.detected).slices
        return int(np.bincount(slices).argmax()) if len(slices) else None

    @property
    def origin(self) -> int:
        """The slice that tracking starts from, whether or not it has centres yet."""
        if self.start_slice is not None:
            return self.start_slice
        return self.settings.start(self.model.start_slice if self.model else 0, self.slices)

    @cached_property
    def struck(self) -> Points:
        """Where a person deleted a start centre and put none back: no track may pass there."""
        rejected = self.rejected
        gone = rejected[corrections.is_whole(rejected) | (rejected.slices == self.start_slice)]
        back = Points.joined(self.start_points, self.pins)
        gone = gone[corrections.nearest(gone, back, self.metric) < 0]
        return Points(gone.yarn, gone.position)

    @cached_property
    def run_pins(self) -> Points:
        """The points that tracks are forced through: a person's pins and, if set, annotations."""
        own = self.pins
        if not self.settings.pin_annotations:
            return own
        named = corrections.as_pins(self.annotations, self.start_points, self.metric)
        keys = (points.yarn * self.slices + points.slices for points in (named, own))
        return Points.joined(named[~np.isin(next(keys), next(keys))], own)

    @property
    def forced(self) -> Points:
        """The points that steer the tracks. The tracker takes seeds on other slices as pins."""
        start = self.start_points
        return Points.joined(self.run_pins, start[start.slices != self.origin])

    @cached_property
    def scored(self) -> Points:
        """The points that tracks are scored against."""
        return combined(self.reference, self.annotations, self.metric)

    @property
    def taken_ids(self) -> Ints:
        """Every id in use, so that a new yarn is never mistaken for an old one."""
        tracked = [] if self.tracks is None else [self.tracks.yarn]
        return np.concatenate([getattr(self, name).yarn for name in TABLES] + tracked)

    def outdated_by(self, before: Work, applied: frozenset[str] = frozenset()) -> frozenset[str]:
        """Which results that were computed from `before` no longer fit this work.

        Changes to the tables in `applied` have been made to the tracks as well.
        """
        changed = self.differences(before) - applied
        # Rejections on a reference slice have no bearing on a run.
        if "rejected" in changed and all(
            np.array_equal(getattr(self, name).position, getattr(before, name).position)
            for name in ("start_points", "struck")
        ):
            changed.remove("rejected")
        return staleness.outdated(changed, before.settings, self.settings)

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
    ready: tuple[Tracks, Tracks] | None = None  # some tracks, and the same with the patch in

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
        new = replace(new, tracks=_patched(tracks, edit))
    outdated = new.outdated_by(work, staleness.FIXES if edit.patch else frozenset())
    stale = edit.changes.get("stale", (work.stale | outdated).difference(edit.changes))
    # Empty tracks can be out of date too, but there is nothing to detect again on no slice.
    made = {"model": new.model, "detected": new.detected or None, "tracks": new.tracks}
    new = replace(new, stale=frozenset(name for name in stale if made[name] is not None))
    before = {name: getattr(work, name) for name in (*edit.changes, "stale")}
    return new, Edit(edit.label, before, edit.z, undone)


def made_ready(work: Work, edit: Edit) -> Edit:
    """The same edit with its slow part done, which is to copy all the tracks around its patch."""
    if work.tracks is None or not edit.patch:
        return edit
    return replace(edit, ready=(work.tracks, _patched(work.tracks, edit)))


def _patched(tracks: Tracks, edit: Edit) -> Tracks:
    if edit.ready is not None and edit.ready[0] is tracks:
        return edit.ready[1]
    kept = [track for track in edit.patch.values() if track is not None]
    return tracks.replaced(kept, without=edit.patch)


def computed(label: str, work: Work, before: Work, **results: Any) -> Edit:
    """Put in results that were computed from `before`, which a person may have edited since."""
    others = (work.stale | replace(work, **results).outdated_by(work)).difference(results)
    return Edit(label, {**results, "stale": others | (work.outdated_by(before) & set(results))})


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
