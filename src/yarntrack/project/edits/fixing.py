"""Edits of any yarn. Each names a yarn or a place in the scan, and outlives a new run.

A run repeats the pins and ends of a sweep's tracks, and every deletion. A yarn that is changed in
any other way is kept as it was drawn.
"""

from __future__ import annotations

from collections.abc import Callable, Collection, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from yarntrack.errors import YarnTrackError
from yarntrack.fabric import FAMILIES, NO_SWEEP, SWEEP_OF, Curve, Curves, bias_of, curves_of
from yarntrack.project import overlaps
from yarntrack.project.corrections import apply_corrections, fresh_ids
from yarntrack.project.drawn import on_its_slices, rows_of
from yarntrack.project.edits import reshaping
from yarntrack.project.point_tables import marked, sweeps_of
from yarntrack.project.work import Edit, Work, without
from yarntrack.yarns import Floats, Points, Stack, Tracks

Stacks = Callable[[int], Stack]  # the slices that each sweep sees
Patch = dict[int, Curve | None]

_SAME_PIN = 1.0  # half-heights within which a new pin on a free curve replaces an old one


class RefusedError(YarnTrackError):
    """An edit that makes no sense, as against one whose tracking failed."""


def pin(work: Work, stacks: Stacks, yarn: int, place: Floats) -> Edit:
    """Force a yarn through a place. A track is followed again from there, with its neighbours."""
    curve = _present(work, yarn)
    if curve.followed_by != NO_SWEEP:
        return _followed("pin a yarn", work, stacks, curve, place)
    pins = _pinned(work, curve, place)
    if reshaping.is_beyond(curve, place):
        new = reshaping.extended(curve, place)
    else:
        new = reshaping.bent(curve, place, pins.position[pins.yarn == yarn][:-1])
    return _redrawn("pin a yarn", replace(work, pins=pins), [curve], [new], place)


def extend(work: Work, stacks: Stacks, yarn: int, place: Floats) -> Edit:
    """Let a yarn go on from its nearer end to a place. A track is followed on from there."""
    curve = _present(work, yarn)
    if curve.followed_by == NO_SWEEP:
        work = replace(work, pins=_pinned(work, curve, place))
        return _redrawn("extend a yarn", work, [curve], [reshaping.extended(curve, place)], place)
    along = work.along(curve.sweep).orientation
    first, last, z = along.to_stack(np.vstack([curve.path[[0, -1]], place]))[:, 0].round()
    if first <= z <= last:
        raise RefusedError(f"Yarn {yarn} already reaches that far: click beyond one of its ends.")
    work = replace(work, pins=_pinned(work, curve, curve.path[0 if z < first else -1]))
    return _followed("extend a yarn", work, stacks, curve, place)


def add(work: Work, stacks: Stacks, family: str, place: Floats) -> Edit:
    """Add the yarn at a place. One of no sweep is only a stub there, to be extended."""
    curves, sweep = _curves(work), SWEEP_OF[_known(family)]
    yarn = int(fresh_ids(work.taken_ids, 1)[0])
    alike = [curve.radii for curve in curves if curve.family == family]
    low, high = (np.median(alike, axis=0) if alike else np.sort(work.radii)).tolist()
    stub = Curve(yarn, yarn + 1, family, np.array([place], float), np.ones(1), (low, high))
    if sweep != NO_SWEEP and sweep in curves.found:
        return _followed("add a yarn", work, stacks, replace(stub, sweep=sweep), place)
    work = replace(work, pins=_pinned(work, stub, place))
    return _redrawn("add a yarn", work, [], [stub], place)


def pin_only(work: Work, yarn: int | None, family: str, place: Floats) -> Edit:
    """Keep a pin whose tracking failed for the next full run. A new yarn is of this `family`."""
    if yarn is None:
        yarn = int(fresh_ids(work.taken_ids, 1)[0])
        curve = Curve(yarn, 0, family, place[None], np.ones(1), (1, 1), sweep=SWEEP_OF[family])
    else:
        curve = _present(work, yarn)
    return Edit("pin a yarn", {"pins": _pinned(work, curve, place)}, _slice(work, place))


def unpin(work: Work, yarn: int, place: Floats) -> Edit:
    """Remove the yarn's pin that is nearest to a place."""
    own = work.pins[work.pins.yarn == yarn]
    gone = own[np.linalg.norm(own.position - place, axis=1).argsort()[:1]]
    return Edit("remove a pin", {"pins": without(work.pins, gone)}, _slice(work, place))


def end(work: Work, yarn: int, place: Floats, direction: int) -> Edit:
    """Cut off the part of a yarn after (1) or before (-1) its nearest point to a place."""
    curve = _present(work, yarn)
    row = _row(work, curve, place)
    kept = curve.part(slice(row + 1) if direction > 0 else slice(row, None))

    def within(table: Points) -> Points:
        own = np.flatnonzero(table.yarn == yarn)
        beyond = [(_row(work, curve, at) - row) * direction > 0 for at in table.position[own]]
        return without(table, table[own[np.array(beyond, bool)]])

    work = replace(work, pins=within(work.pins))
    if curve.followed_by == NO_SWEEP or yarn in work.drawn.yarn:
        return _redrawn("end a yarn", work, [curve], [kept], place)
    mark = replace(_mark(curve, curve.path[row]), extra={"direction": np.array([1.0 * direction])})
    ends = Points.joined(within(work.ends), marked(mark, curve.sweep))
    return Edit("end a yarn", {"ends": ends, "pins": work.pins}, _slice(work, place), {yarn: kept})


def split(work: Work, yarn: int, place: Floats) -> Edit:
    """Make two yarns of one. The part after the place gets a new id."""
    curve = _present(work, yarn)
    row = _row(work, curve, place) + 1
    if not 1 < row < len(curve.path):
        raise RefusedError(f"That is an end of yarn {yarn}: split it somewhere between its ends.")
    later = curve.part(slice(row, None)).numbered(int(fresh_ids(work.taken_ids, 1)[0]))
    return _redrawn("split a yarn", work, [curve], [curve.part(slice(row)), later], place)


def join(work: Work, yarn: int, other: int) -> Edit:
    """Make one yarn of two, from their nearest ends. It keeps the first one's id and family."""
    one, two = _present(work, yarn), _present(work, other)
    if yarn == other:
        raise RefusedError("That is the same yarn: choose another one to join it to.")
    whole = reshaping.joined(one, two)
    if one.sweep == two.sweep != NO_SWEEP:
        whole = on_its_slices(work, whole)
        if whole.sweep == NO_SWEEP or len(whole.path) <= max(len(one.path), len(two.path)):
            raise RefusedError(
                f"Yarns {yarn} and {other} run side by side: end one where the other takes over, "
                "then join them."
            )
    return _redrawn("join two yarns", work, [one, two], [whole])


def move(work: Work, yarns: Collection[int], family: str) -> Edit:
    """Make yarns part of another family."""
    old = [_present(work, yarn) for yarn in sorted(yarns)]
    old = [curve for curve in old if curve.family != _known(family)]
    if not old:
        raise RefusedError(f"That is {family} already: choose another family.")
    new = [replace(curve, family=family) for curve in old]
    return _redrawn(f"move {_some(old)} to the {family}", work, old, new)


def delete(work: Work, *yarns: int) -> Edit:
    curves = [_present(work, yarn) for yarn in yarns]
    changes = {"deleted": _traced(work, work.deleted, curves)}
    changes |= {name: _less(getattr(work, name), yarns) for name in ("pins", "ends", "drawn")}
    return Edit(f"delete {_some(curves)}", changes, patch=dict.fromkeys(yarns))


def check(work: Work, yarns: Collection[int], ticked: bool) -> Edit:
    """Tick yarns as looked at, or take their ticks away."""
    # Kept under their present ids, which a new run may have changed.
    kept = [c for c in overlaps.followers(work.checked, [*_curves(work)]) if c.yarn not in yarns]
    new = [_present(work, yarn) for yarn in sorted(yarns) if ticked]
    traces = Points.joined(*map(overlaps.trace, [*kept, *new]))
    return Edit("tick yarns" if ticked else "untick yarns", {"checked": traces})


def swap(work: Work, one: int, other: int, place: Floats) -> Edit:
    """Let two yarns take over each other's paths from a place on, away from the start slice."""
    pair = _present(work, one), _present(work, other)
    rows = [_row(work, curve, place) for curve in pair]
    tracks = pair[0].followed_by == pair[1].followed_by != NO_SWEEP
    along = work.along(pair[0].sweep) if tracks else work
    z = _slice(along, place)
    for curve, row in zip(pair, rows, strict=True):
        if tracks and _slice(along, curve.path[row]) != z:
            raise RefusedError(f"Yarn {curve.yarn} does not reach there: go to where both are.")
    onwards = not tracks or z >= along.origin
    new = []
    for head, tail, at, on in zip(pair, pair[::-1], rows, rows[::-1], strict=True):
        parts = head.part(slice(at)), tail.part(slice(on, None))
        parts = parts if onwards else (tail.part(slice(on + 1)), head.part(slice(at + 1, None)))
        path, sure = (np.concatenate([vars(p)[n] for p in parts]) for n in ("path", "confidence"))
        new.append(replace(head, path=path, confidence=sure))
    if not tracks or np.isin([one, other], work.drawn.yarn).any():
        return _redrawn("swap two yarns", work, pair, new, place)
    changes: dict[str, Any] = {}
    for name in ("pins", "ends"):
        table: Points = getattr(work, name)
        past = table.to_stack(along.orientation).slices - z
        moved = np.isin(table.yarn, [one, other]) & (past * (1 if onwards else -1) >= 0)
        changes[name] = replace(table, yarn=np.where(moved, one + other - table.yarn, table.yarn))
    for curve in new:
        there = curve.path[_row(work, curve, place)]
        changes["pins"] = _pinned(replace(work, pins=changes["pins"]), curve, there)
    return Edit("swap two yarns", changes, _slice(work, place), {c.yarn: c for c in new})


def side_effects(work: Work, edit: Edit, yarn: int) -> dict[int, Floats | None]:
    """The other yarns that a fix of `yarn` changes, with the first and last place that it does.

    A yarn that it removes has None.
    """
    changed: dict[int, Floats | None] = {}
    curves = _curves(work)
    for other, new in edit.patch.items():
        if other == yarn or other not in curves:
            continue
        if new is None:
            changed[other] = None
            continue
        before, after = ({*map(tuple, c.path.round(2).tolist())} for c in (curves[other], new))
        if moved := sorted(before ^ after, key=lambda at: _slice(work.along(new.sweep), at)):
            changed[other] = np.array([moved[0], moved[-1]])
    return changed


def _followed(label: str, work: Work, stacks: Stacks, curve: Curve, place: Floats) -> Edit:
    """Pin a track, which may be new, and follow it and its neighbours again."""
    from yarntrack.tracking import retrack

    yarn, curves = curve.yarn, _curves(work)
    pins = _pinned(work, curve, place)
    along = work.along(curve.sweep)
    z, tracks = _slice(along, place), curves.tracks(along.sweep, along.orientation)
    redone = retrack(
        stacks(along.sweep), along.fitted, tracks, along.own(pins), yarn, z, along.start_points
    )
    changed = Tracks.of(redone)

    # The pin overrules an earlier end short of it, and an earlier deletion of the same yarn.
    slices = work.ends.to_stack(along.orientation).slices
    short = (z - slices) * work.ends.extra.get("direction", 1) > 0
    ends = without(work.ends, work.ends[(work.ends.yarn == yarn) & short])
    deleted, pinned = work.deleted, Tracks.of(track for track in changed if track.yarn == yarn)
    for old in np.unique(along.own(deleted).yarn):
        gone = deleted[(deleted.yarn == old) & (sweeps_of(deleted) == along.sweep)]
        if len(apply_corrections(pinned, Points(), along.own(gone), along.metric)) < len(pinned):
            deleted = without(deleted, gone)
    own = along.own(ends[np.isin(ends.yarn, changed.yarn)])
    changed = apply_corrections(changed, own, Points(), along.metric)

    patch: Patch = dict.fromkeys(track.yarn for track in redone)
    for new in curves_of(changed, along.orientation, along.sweep, along.metric):
        like = curve if new.yarn == yarn else curves[new.yarn]
        patch[new.yarn] = replace(like, path=new.path, confidence=new.confidence)
    if yarn not in curves and patch[yarn] and {"bias1", "bias2"} <= {c.family for c in curves}:
        every = tracks.replaced(changed)
        bias = FAMILIES[bias_of(every, along.metric)[every.yarn == yarn][0]]
        patch[yarn] = replace(patch[yarn] or curve, family=curve.family if along.sweep else bias)
    by_hand = [each for each in patch if each in work.drawn.yarn]
    rows = map(rows_of, filter(None, map(patch.get, by_hand)))
    drawn = Points.joined(_less(work.drawn, by_hand), *rows) if by_hand else work.drawn
    changes = {"pins": pins, "ends": ends, "deleted": deleted, "drawn": drawn}
    return Edit(label, changes, _slice(work, place), patch)


def _redrawn(
    label: str, work: Work, old: Sequence[Curve], new: Sequence[Curve], place: Floats | None = None
) -> Edit:
    """Put a person's own curves in the place of others. Their pins go with the nearest."""
    new = [on_its_slices(work, curve) for curve in new]
    ids = [curve.yarn for curve in (*old, *new)]
    pins, owners, sweeps = work.pins, work.pins.yarn.copy(), sweeps_of(work.pins)
    for row in np.flatnonzero(np.isin(owners, ids)):
        at = pins.position[row]
        owner = min(new, key=lambda curve: np.linalg.norm(curve.path - at, axis=1).min())
        owners[row], sweeps[row] = owner.yarn, owner.followed_by
    found = [curve for curve in old if curve.yarn not in work.drawn.yarn]
    changes = {
        "pins": marked(replace(pins, yarn=owners), sweeps) if len(pins) else pins,
        "replaced": _traced(work, work.replaced, found),
        "drawn": Points.joined(_less(work.drawn, ids), *map(rows_of, new)),
    }
    patch: Patch = dict.fromkeys(ids) | {curve.yarn: curve for curve in new}
    return Edit(label, changes, None if place is None else _slice(work, place), patch)


def _pinned(work: Work, curve: Curve, place: Floats) -> Points:
    """The pins with one more, which replaces any other of that yarn at about that place."""
    pins = work.pins
    if curve.followed_by == NO_SWEEP:
        twin = np.linalg.norm(pins.position - place, axis=1) < _SAME_PIN * curve.radii[0]
    else:
        along = work.along(curve.sweep)
        z = _slice(along, place)
        twin = pins.to_stack(along.orientation).slices == z
        place = along.orientation.to_scan(np.append(z, along.orientation.to_stack(place)[1:]))
    new = marked(_mark(curve, place), curve.followed_by)
    return Points.joined(pins[~(twin & (pins.yarn == curve.yarn))], new)


def _mark(curve: Curve, place: Floats) -> Points:
    """To a thousandth of a voxel, so that its file stays readable."""
    return Points(np.array([curve.yarn]), np.round(np.array([place], float), 3))


def _traced(work: Work, table: Points, curves: Sequence[Curve]) -> Points:
    """The table with a trace of each curve. An earlier run may have left one under the same id."""
    spare = fresh_ids(work.taken_ids, len(curves)).tolist()
    used = set(table.yarn.tolist())
    named = (c.numbered(new) if c.yarn in used else c for c, new in zip(curves, spare, strict=True))
    return Points.joined(table, *map(overlaps.trace, named)) if curves else table


def _less(table: Points, yarns: Collection[int]) -> Points:
    theirs = np.isin(table.yarn, list(yarns))
    return table[~theirs] if theirs.any() else table


def _slice(work: Work, place: Any) -> int:
    return round(float(work.orientation.to_stack(np.asarray(place, float))[0]))


def _row(work: Work, curve: Curve, place: Floats) -> int:
    """The row of a curve that is at a place: of a track, that on the place's slice."""
    if curve.sweep == NO_SWEEP:
        return curve.row_at(place)
    along = work.along(curve.sweep)
    row = _slice(along, place) - _slice(along, curve.path[0])
    return int(np.clip(row, 0, len(curve.path) - 1))


def _some(curves: Sequence[Curve]) -> str:
    return "a yarn" if len(curves) == 1 else f"{len(curves):,} yarns"


def _known(family: str) -> str:
    if family not in FAMILIES:
        raise RefusedError(f"There is no family '{family}': choose {', '.join(FAMILIES)}.")
    return family


def _curves(work: Work) -> Curves:
    if work.curves is None:
        raise RefusedError("There are no tracks to correct: track the yarns first.")
    return work.curves


def _present(work: Work, yarn: int) -> Curve:
    if yarn not in _curves(work):
        raise RefusedError(f"Yarn {yarn} has no track: choose another.")
    return _curves(work)[yarn]
