"""Edits of all the centres on one slice: the start slice, or a reference slice.

A slice's centres are what a person placed there and the detections that they left standing.
"""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import replace
from typing import Any

import numpy as np

from yarntrack.evaluation import lattice_checks
from yarntrack.project.corrections import fresh_ids, nearest, renumber, revived, standing
from yarntrack.project.work import Edit, Work, changed_settings, point, without
from yarntrack.yarns import NO_ID, Floats, Points, Tracks

_SAME_GAP, _DISMISSED = 1.5, 10  # sections across, and half-widths along, that a dismissal covers


def is_start(work: Work, z: int) -> bool:
    """The first slice to be given centres becomes the start slice."""
    return work.start_slice in (z, None)


def _tables(work: Work, z: int) -> tuple[str, str]:
    return ("seeds", "detected") if is_start(work, z) else ("reference", "candidates")


def on_slice(work: Work, z: int) -> tuple[Points, Points]:
    """The centres that a person placed, and the detected ones."""
    placed, found = (getattr(work, name).on_slice(z) for name in _tables(work, z))
    return placed, found[standing(found, placed, work.rejected, work.metric)]


def detect(work: Work, z: int, found: Points, threshold: float | None = None) -> Edit:
    """Replace a slice's detections. What a person added or deleted there stays so."""
    if not is_start(work, z):
        others = work.candidates[work.candidates.slices != z]
        # A complete slice has been checked by a person; a detection does not reopen it.
        found = _unnamed(named(work, z, found[:0] if z in work.complete_slices else found))
        return Edit("detect centres", {"candidates": Points.joined(others, found)}, z)
    chosen = {} if threshold is None else {"threshold": threshold}
    changes = {
        "detected": named(work, z, found),
        "settings": changed_settings(work, start_slice=z, **chosen),
    }
    return _edit(work, "detect centres", z, changes)


def named(work: Work, z: int, found: Points) -> Points:
    """Start centres with the ids that their yarns had before, to which pins refer."""
    frame = (work.tracks or Tracks.of()).on_slice(z)
    tracked = Points.on_one_slice(z, frame.centres, frame.yarn)
    known = Points.joined(work.seeds, tracked, work.annotations, work.detected).on_slice(z)
    extra = {name: np.round(column.astype(float), 3) for name, column in found.extra.items()}
    rounded = Points(found.yarn, np.round(found.position.astype(float), 3), extra)
    return renumber(rounded, known, work.taken_ids, work.metric)


def change(work: Work, z: int, gone: Points | None, centre: Floats | None) -> Edit:
    """Add a centre, delete one, or (given both) move one."""
    manual, automatic = _tables(work, z)
    table: Points = getattr(work, manual)
    changes: dict[str, Any] = {}
    yarn = int(fresh_ids(work.taken_ids, 1)[0]) if manual == "seeds" else NO_ID
    if gone is not None:
        yarn, found = int(gone.yarn[0]), getattr(work, automatic).on_slice(z)
        kept = without(table, gone)
        # The detections that a deleted point was hiding must not come back in its place.
        struck = gone if kept is table else found[nearest(found, gone, work.metric) >= 0]
        struck = gone if not len(struck) else struck
        struck = _unnamed(struck)
        shown = Points.joined(*on_slice(work, z))
        alone = (nearest(shown, struck, work.metric) >= 0).sum() <= 1  # not half of a double
        if manual == "seeds" and centre is None and alone:
            struck = replace(struck, extra={"whole_yarn": np.ones(len(struck))})
        changes["rejected"] = Points.joined(work.rejected, struck)
        table = kept
    if centre is not None:
        table = Points.joined(table, new := point(z, centre, yarn))
        if manual == "seeds":
            changes["rejected"] = revived(changes.get("rejected", work.rejected), new, work.metric)
    changes[manual] = table
    verb = "add" if gone is None else "delete" if centre is None else "move"
    return _edit(work, f"{verb} a centre", z, changes)


def likely_misses(work: Work, z: int, centres: Floats) -> Floats:
    """The gaps in the lattice of a slice's centres, but for those that a person dismissed."""
    holes = lattice_checks.holes(centres, work.metric, work.rejected.on_slice(z).centres)
    # A gap in the weave runs on along its yarn, and so does a dismissal.
    near = work.dismissed[np.abs(work.dismissed.slices - z) <= _DISMISSED * work.radii.max()]
    gaps = Points.on_one_slice(z, holes)
    return holes[nearest(gaps, Points.on_one_slice(z, near.centres), work.metric, _SAME_GAP) < 0]


def dismiss(work: Work, miss: Points) -> Edit:
    """Say that there is no yarn at a likely miss."""
    z = int(miss.slices[0])
    dismissed = Points.joined(work.dismissed, point(z, miss.centres[0], NO_ID))
    return Edit("dismiss a likely miss", {"dismissed": dismissed}, z)


def mark_complete(work: Work, z: int, complete: bool) -> Edit:
    """Vouch that a slice's centres are all its yarns, so that any other track there is false."""
    if not complete:
        return Edit("unmark the slice", {"complete_slices": work.complete_slices - {z}}, z)
    changes = {
        "complete_slices": work.complete_slices | {z},
        "reference": _reference_with(work, z),
        "candidates": work.candidates[work.candidates.slices != z],
    }
    return Edit("mark the slice complete", changes, z)


def vouch(work: Work, slices: Iterable[int], complete: bool = True) -> Edit:
    """Say whether the reference, as it is, marks every yarn on these slices."""
    was = work.complete_slices
    now = was.union(slices) if complete else was.difference(slices)
    return Edit(f"mark slices {'complete' if complete else 'partial'}", {"complete_slices": now})


def move_start(work: Work, z: int) -> Edit:
    """Start from slice `z`. Centres placed on the old start slice are kept as reference points."""
    placed, found = on_slice(work, z)
    start = named(work, z, _unnamed(Points.joined(placed, found)))
    spare = work.seeds[nearest(work.seeds, work.reference, work.metric) < 0]
    old = work.detected[~np.isin(work.detected.slices, list(work.complete_slices))]
    changes = {
        "seeds": start[: len(placed)],
        "detected": start[len(placed) :],
        "reference": Points.joined(work.reference, _unnamed(spare)),
        "candidates": Points.joined(work.candidates[work.candidates.slices != z], _unnamed(old)),
        "settings": changed_settings(work, start_slice=z),
    }
    return Edit("change the start slice", changes, z)


def _edit(work: Work, label: str, z: int, changes: dict[str, Any]) -> Edit:
    if is_start(work, z) and z in work.complete_slices:
        changes["reference"] = _reference_with(replace(work, **changes), z)
    return Edit(label, changes, z)


def _reference_with(work: Work, z: int) -> Points:
    """The reference, with slice `z` holding the centres shown there. Named points are kept."""
    centres, old = Points.joined(*on_slice(work, z)), work.reference
    kept = old[(old.slices != z) | (old.yarn != NO_ID)]
    return Points.joined(kept, _unnamed(centres[nearest(centres, kept, work.metric) < 0]))


def _unnamed(points: Points) -> Points:
    return Points(np.full(len(points), NO_ID), points.position)
