"""Everything in a project as one unchanging value, and the edits that lead from one to the next.

Since a `Work` never changes, worker threads and the autosave may read it while the user goes on.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field, fields, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from yarntrack.errors import RunWarning, YarnTrackError
from yarntrack.evaluation.validity import combined
from yarntrack.fabric import FIRST, Curve, Curves
from yarntrack.project import corrections, point_tables, staleness
from yarntrack.project.folder import UNKNOWN_SIZE, section_metric
from yarntrack.settings import Settings
from yarntrack.yarns import NO_ID, Floats, Ints, Orientation, Points, Tracks

if TYPE_CHECKING:
    from yarntrack.model import Model


@dataclass(frozen=True, eq=False)
class Setup:
    """How the tracker looks at the scan in one sweep. Positions are in that sweep's stack."""

    sweep: int = FIRST
    orientation: Orientation = field(default_factory=Orientation)
    slices: int = 1  # in the stack
    annotations: Points = field(default_factory=Points)
    proposals: Points = field(default_factory=Points)  # carried annotations, not yet accepted
    seeds: Points = field(default_factory=Points)  # placed by a person on the start slice
    detected: Points = field(default_factory=Points)  # found on the start slice
    reference: Points = field(default_factory=Points)
    candidates: Points = field(default_factory=Points)  # found on future reference slices
    rejected: Points = field(default_factory=Points)  # where a person removed a detection
    dismissed: Points = field(default_factory=Points)  # likely misses that a person found empty
    complete_slices: frozenset[int] = frozenset()
    settings: Settings = field(default_factory=Settings)
    model: Model | None = None
    warnings: tuple[RunWarning, ...] = ()  # about the run that gave the tracks
    stale: frozenset[str] = frozenset()  # which of "model", "detected" and "tracks" are out of date


SETUP_FIELDS = frozenset(each.name for each in fields(Setup))
SETUP_TABLES = [each.name for each in fields(Setup) if each.type == "Points"]
TABLES = [*SETUP_TABLES, *point_tables.FIXES]


@dataclass(frozen=True, eq=False)
class Work(Setup):
    """The whole textile as seen along one sweep. Its yarns and their fixes are in the scan."""

    curves: Curves | None = None
    pins: Points = field(default_factory=Points)
    ends: Points = field(default_factory=Points)
    deleted: Points = field(default_factory=Points)
    checked: Points = field(default_factory=Points)  # along the yarns that a person has ticked
    drawn: Points = field(default_factory=Points)  # the whole of each yarn that a person reshaped
    replaced: Points = field(default_factory=Points)  # along the yarns that those were made from
    voxel_size: tuple[float, float, float] | None = None
    source: str = ""  # the present scan and region
    shift: int = 0  # by which the weft's ids are above those in its files
    other: Setup | None = None  # the other sweep, once it has been started

    def along(self, sweep: int) -> Work:
        """The same work as seen along this sweep."""
        if sweep == self.sweep:
            return self
        if self.other is None:
            raise YarnTrackError("The weft has not been started: track all families first.")
        return replace(self, **_setup_of(self.other), other=Setup(**_setup_of(self)))

    @property
    def sweeps(self) -> list[Work]:
        """The work along each sweep, the first one first."""
        return [self.along(sweep) for sweep in range(1 + (self.other is not None))]

    def own(self, fixes: Points) -> Points:
        """The fixes to this sweep's tracks, in its stack."""
        return point_tables.of_sweep(fixes, self.sweep).to_stack(self.orientation)

    @property
    def is_tracked(self) -> bool:
        return self.curves is not None and self.sweep in self.curves.found

    @property
    def has_stale_tracks(self) -> bool:
        """In any sweep."""
        return any("tracks" in setup.stale for setup in (self, self.other) if setup is not None)

    @property
    def tracks(self) -> Tracks | None:
        """This sweep's yarns, in its stack."""
        if self.curves is None or not self.is_tracked:
            return None
        return self.curves.tracks(self.sweep, self.orientation)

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
        return np.array(self.settings.yarn_size or UNKNOWN_SIZE) / 2

    @property
    def metric(self) -> Floats:
        return section_metric(self.model, self.settings)

    @cached_property
    def start_points(self) -> Points:
        """A person's seeds, with the detected centres that they neither rejected nor replaced."""
        seeds, detected = self.seeds, self.detected
        if len(seeds):
            detected = detected[np.isin(detected.slices, seeds.slices)]
        start = corrections.start_centres(detected, seeds, self.rejected, self.metric)
        ids, nameless = start.yarn.copy(), start.yarn == NO_ID
        highest = np.concatenate([[NO_ID], ids, self.own(self.pins).yarn]).max()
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
        back = Points.joined(self.start_points, self.own(self.pins))
        gone = gone[corrections.nearest(gone, back, self.metric) < 0]
        return Points(gone.yarn, gone.position)

    @cached_property
    def run_pins(self) -> Points:
        """The points that tracks are forced through: a person's pins and, if set, annotations."""
        own = self.own(self.pins)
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
        ids = [getattr(self, name).yarn for name in TABLES]
        ids += [] if self.curves is None else [self.curves.yarn]
        ids += [] if self.other is None else [self.other.seeds.yarn, self.other.detected.yarn]
        return np.concatenate(ids)

    def outdated_by(self, before: Work, applied: frozenset[str] = frozenset()) -> frozenset[str]:
        """Which of this sweep's results that were computed from `before` no longer fit this work.

        Changes to the tables in `applied` have been made to the tracks as well.
        """
        changed = self.differences(before) - applied
        for name in changed & staleness.FIXES:
            if _same(self.own(getattr(self, name)), before.own(getattr(before, name))):
                changed.remove(name)
        # Rejections on a reference slice have no bearing on a run.
        if "rejected" in changed and all(
            np.array_equal(getattr(self, name).position, getattr(before, name).position)
            for name in ("start_points", "struck")
        ):
            changed.remove("rejected")
        return staleness.outdated(changed, before.settings, self.settings)

    def differences(self, other: Work) -> set[str]:
        """Along one sweep."""
        names = (each.name for each in fields(self) if each.name != "other")
        return {name for name in names if getattr(self, name) is not getattr(other, name)}


def _setup_of(setup: Setup) -> dict[str, Any]:
    return {name: getattr(setup, name) for name in SETUP_FIELDS}


def _same(one: Points, other: Points) -> bool:
    return np.array_equal(one.yarn, other.yarn) and np.array_equal(one.position, other.position)


@dataclass(frozen=True, eq=False)
class Edit:
    """New values for fields of the work, and single yarns to put in or (None) take out."""

    label: str
    changes: Mapping[str, Any]
    z: int | None = None  # where it happened, so that undoing can show it
    patch: Mapping[int, Curve | None] = field(default_factory=dict)
    ready: tuple[Curves, Curves] | None = None  # some yarns, and the same with the patch in

    @property
    def touches_results(self) -> bool:
        return bool(self.patch or {"model", "curves", "other"} & set(self.changes))


def applied(work: Work, edit: Edit) -> Work:
    """The work after an edit, which knows what that has put out of date."""
    new = replace(work, **edit.changes)
    if edit.patch and new.curves is not None:
        new = replace(new, curves=_patched(new.curves, edit))
    fixed = staleness.FIXES if edit.patch else frozenset()
    if work.other is not None and "other" not in edit.changes:
        there = new.along(work.other.sweep)
        stale = there.stale | there.outdated_by(work.along(there.sweep), fixed)
        new = with_stale(there, stale).along(work.sweep)
    stale = (work.stale | new.outdated_by(work, fixed)).difference(edit.changes)
    return with_stale(new, edit.changes.get("stale", stale))


def with_stale(work: Work, stale: frozenset[str]) -> Work:
    # Empty tracks can be out of date too, but there is nothing to detect again on no slice.
    made = {"model": work.model, "detected": work.detected, "tracks": work.is_tracked}
    stale = frozenset(name for name in stale if made[name])
    return work if stale == work.stale else replace(work, stale=stale)


def made_ready(work: Work, edit: Edit) -> Edit:
    """The same edit with its slow part done, which is to gather the tracks around its patch."""
    if work.curves is None or not edit.patch:
        return edit
    curves = _patched(work.curves, edit)
    curves.tracks(work.sweep, work.orientation)
    return replace(edit, ready=(work.curves, curves))


def _patched(curves: Curves, edit: Edit) -> Curves:
    if edit.ready is not None and edit.ready[0] is curves:
        return edit.ready[1]
    return curves.replaced(filter(None, edit.patch.values()), without=edit.patch)


def computed(label: str, work: Work, before: Work, **results: Any) -> Edit:
    """Put in results that were computed from `before`, which a person may have edited since."""
    made = {"tracks" if name == "curves" else name for name in results}
    others = (work.stale | replace(work, **results).outdated_by(work)) - made
    return Edit(label, {**results, "stale": others | (work.outdated_by(before) & made)})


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
