"""Reading and replacing one family of the stored yarns at a time."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from dataclasses import replace

import numpy as np

from yarntrack.fabric import CROSSING, NO_SWEEP, Curve, Curves, curves_of, next_round, tracks_of
from yarntrack.project import archives, fabric_file, numbering, overlaps, point_tables
from yarntrack.project.fabric_file import Stored
from yarntrack.project.folder import Folder
from yarntrack.yarns import Tracks


def offcuts(files: Folder) -> Tracks:
    own = [curve for curve in _curves(files) if curve.offcut and curve.sweep == files.sweep]
    return tracks_of(own, files.orientation)


def binders(files: Folder) -> list[Curve]:
    return [c for c in _curves(files) if c.family == "binder" and files.root is files]


def without_crowns(files: Folder, tracks: Tracks) -> Tracks:
    own = curves_of(tracks, files.orientation, files.sweep, files.section_metric())
    return tracks.replaced(without=[c.yarn for c in _crowns(files, [*own, *binders(files)])])


def save_tracks(files: Folder, tracks: Tracks | None) -> None:
    old = _of_this_scan(files)
    kept = [curve for curve in old.curves or () if curve.followed_by != files.sweep]
    found = set(old.curves.found if old.curves is not None else ()) - {files.sweep}
    new: list[Curve] = []
    if tracks is not None:
        new = curves_of(tracks, files.orientation, files.sweep, files.section_metric())
        found.add(files.sweep)
    every = [*numbering.shifted_curves(kept, -old.shift), *new]
    weft, others = (
        [curve.yarn for curve in every if (curve.followed_by == CROSSING) == is_weft]
        for is_weft in (True, False)
    )
    shift = numbering.shift_for(weft, others)
    every = numbering.shifted_curves(every, shift)
    swept = [curve for curve in every if curve.followed_by != NO_SWEEP]
    rest = [curve for curve in every if curve.followed_by == NO_SWEEP]
    rest = numbering.clear_of(rest, {curve.yarn for curve in swept})
    curves = Curves.of([*swept, *rest], found, files.source) if found - {NO_SWEEP} else None
    fabric_file.write(files, Stored(curves, shift))


def save_offcuts(files: Folder, tracks: Tracks) -> None:
    new = curves_of(tracks, files.orientation, files.sweep, files.section_metric(), offcut=True)
    _replace(files, lambda curve: curve.offcut and curve.sweep == files.sweep, new)


def save_binders(files: Folder, curves: Sequence[Curve]) -> None:
    new = [replace(curve, family="binder", sweep=NO_SWEEP) for curve in curves]
    _replace(files, lambda curve: curve.family == "binder", new, [NO_SWEEP])
    fabric_file.flush(files)


def _replace(
    files: Folder, is_old: Callable[[Curve], bool], new: list[Curve], found: Iterable[int] = ()
) -> None:
    old = fabric_file.read(files)
    curves = Curves.of((), (), files.source) if old.curves is None else old.curves
    kept = [curve for curve in curves if not is_old(curve)]
    first = next_round(max((curve.yarn for curve in kept), default=0))
    every = [*kept, *(curve.numbered(yarn) for yarn, curve in enumerate(new, first))]
    crowns = _crowns(files.root, every)
    curves = Curves.of(set(every) - crowns, curves.found.union(found), curves.source)
    fabric_file.write(files, Stored(curves, old.shift))


def _curves(files: Folder) -> Iterable[Curve]:
    return fabric_file.read(files).curves or ()


def _of_this_scan(files: Folder) -> Stored:
    with suppress(archives.DamagedResultError):
        stored = fabric_file.read(files)
        if stored.curves is not None and stored.curves.source == files.source:
            return stored
    return Stored(None)


def _crowns(files: Folder, curves: Sequence[Curve]) -> set[Curve]:
    placed = [point_tables.read(files, name).yarn for name in ("seeds", "pins", "drawn")]
    metric = overlaps.in_space(files.section_metric(), files.orientation)
    return overlaps.crowns(curves, metric, np.concatenate(placed))
