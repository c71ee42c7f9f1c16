"""Edits of finished tracks. Each also leaves a record from which a new run repeats it."""

from __future__ import annotations

from collections.abc import Collection
from dataclasses import replace
from typing import Any

import numpy as np

from yarntrack.errors import YarnTrackError
from yarntrack.evaluation.validity import centres_at
from yarntrack.project.corrections import apply_corrections, end_mark, followers, trace
from yarntrack.project.work import Edit, Work, point, put, without
from yarntrack.yarns import NO_ID, Floats, Points, Stack, Track, Tracks


def pin(work: Work, stack: Stack, yarn: int, z: int, centre: Floats) -> Edit:
    """Force a yarn through a point and track it and its neighbours again. A new id adds a yarn."""
    from yarntrack.tracking import retrack

    if work.tracks is None or work.model is None:
        raise YarnTrackError("There are no tracks to correct: track the yarns first.")
    pins = put(work.pins, point(z, centre, yarn))
    redone = retrack(stack, work.model, work.tracks, pins, yarn, z, work.start_points)
    changed = Tracks.of(redone)

    # The pin overrules an earlier end short of it, and an earlier deletion of the same yarn.
    beyond = (z - work.ends.slices) * work.ends.extra.get("direction", 1) > 0
    ends = without(work.ends, work.ends[(work.ends.yarn == yarn) & beyond])
    deleted, pinned = work.deleted, Tracks.of(track for track in changed if track.yarn == yarn)
    for gone in (deleted[deleted.yarn == old] for old in np.unique(deleted.yarn)):
        if len(apply_corrections(pinned, Points(), gone, work.metric)) < len(pinned):
            deleted = without(deleted, gone)

    changed = apply_corrections(
        changed, ends[np.isin(ends.yarn, changed.yarn)], Points(), work.metric
    )
    changes = {"pins": pins, "ends": ends, "deleted": deleted}
    label = "pin a yarn" if yarn in work.tracks else "add a yarn"
    patch: dict[int, Track | None] = dict.fromkeys(track.yarn for track in redone)
    patch |= {track.yarn: track for track in changed}
    return Edit(label, changes, z, patch)


def pin_only(work: Work, yarn: int, z: int, centre: Floats) -> Edit:
    """Keep a pin whose re-tracking failed, for the next full run."""
    return Edit("pin a yarn", {"pins": put(work.pins, point(z, centre, yarn))}, z)


def unpin(work: Work, gone: Points) -> Edit:
    changes = {"pins": without(work.pins, gone)}
    return Edit("remove a pin", changes, int(gone.slices[0]))


def end(work: Work, yarn: int, z: int, direction: int) -> Edit:
    """Cut off the part of a yarn above (1) or below (-1) slice `z`."""
    track = _present(work, yarn, z)

    def within(table: Points) -> Points:
        return table[(table.yarn != yarn) | ((table.slices - z) * direction <= 0)]

    changes = {
        "ends": Points.joined(within(work.ends), end_mark(track, z, direction)),
        "pins": within(work.pins),
    }
    kept = track.between(*((track.first, z) if direction > 0 else (z, track.last)))
    return Edit("end a yarn", changes, z, {yarn: kept})


def delete(work: Work, *yarns: int) -> Edit:
    changes = {
        "deleted": Points.joined(work.deleted, *(trace(_present(work, yarn)) for yarn in yarns)),
        "pins": work.pins[~np.isin(work.pins.yarn, yarns)],
        "ends": work.ends[~np.isin(work.ends.yarn, yarns)],
    }
    label = "delete a yarn" if len(yarns) == 1 else f"delete {len(yarns):,} yarns"
    return Edit(label, changes, patch=dict.fromkeys(yarns))


def check(work: Work, yarns: Collection[int], ticked: bool) -> Edit:
    """Tick tracks as looked at, or take their ticks away."""
    owner = followers(work.checked, work.tracks or Tracks.of(), work.metric)
    rows = (owner != NO_ID) & ~np.isin(owner, list(yarns))
    # Kept under their present ids, which a new run may have changed.
    kept = replace(work.checked[rows], yarn=owner[rows])
    new = [trace(_present(work, yarn)) for yarn in sorted(yarns) if ticked]
    return Edit("tick yarns" if ticked else "untick yarns", {"checked": Points.joined(kept, *new)})


def side_effects(work: Work, edit: Edit, yarn: int) -> dict[int, tuple[int, int] | None]:
    """The other tracks that a fix of `yarn` changes, with the slices between which it does.

    A track that it removes has None.
    """
    changed: dict[int, tuple[int, int] | None] = {}
    tracks = work.tracks or Tracks.of()
    for other, new in edit.patch.items():
        if other == yarn or other not in tracks:
            continue
        if new is None:
            changed[other] = None
            continue
        old = tracks[other]
        z = np.arange(min(old.first, new.first), max(old.last, new.last) + 1)
        before, after = (centres_at(Tracks.of([t]), np.full(len(z), other), z) for t in (old, new))
        if len(moved := z[(before != after).any(axis=1)]):
            changed[other] = int(moved[0]), int(moved[-1])
    return changed


def swap(work: Work, one: int, other: int, z: int) -> Edit:
    """Let two yarns take over each other's paths from slice `z` on, away from the start slice."""
    direction = 1 if z >= work.origin else -1
    pair = {one: _present(work, one, z), other: _present(work, other, z)}
    patch = {
        yarn: _spliced(pair[yarn], pair[one + other - yarn], z, direction) for yarn in (one, other)
    }
    changes: dict[str, Any] = {}
    for name in ("pins", "ends"):
        table: Points = getattr(work, name)
        moved = np.isin(table.yarn, [one, other]) & ((table.slices - z) * direction >= 0)
        changes[name] = replace(table, yarn=np.where(moved, one + other - table.yarn, table.yarn))
    for yarn, track in patch.items():
        changes["pins"] = put(changes["pins"], point(z, track.centres[z - track.first], yarn))
    return Edit("swap two yarns", changes, z, patch)


def _spliced(head: Track, tail: Track, z: int, direction: int) -> Track:
    if direction > 0:
        low, high = head.between(head.first, z - 1), tail.between(z, tail.last)
    else:
        low, high = tail.between(tail.first, z), head.between(z + 1, head.last)
    centres = np.concatenate([low.centres, high.centres])
    return Track(head.yarn, low.first, centres, np.concatenate([low.confidence, high.confidence]))


def _present(work: Work, yarn: int, z: int | None = None) -> Track:
    if work.tracks is None or yarn not in work.tracks:
        raise YarnTrackError(f"Yarn {yarn} has no track: choose another.")
    track = work.tracks[yarn]
    if z is not None and not track.first <= z <= track.last:
        raise YarnTrackError(f"Yarn {yarn} is not on this slice: go to one that it crosses.")
    return track
