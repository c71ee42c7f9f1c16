"""Putting the yarns that a run found among the others, so that all that a person did holds."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from yarntrack.fabric import CROSSING, FIRST, NO_SWEEP, Curve, Curves, curves_of, next_round
from yarntrack.project import corrections, numbering, overlaps, point_tables
from yarntrack.project.drawn import drawn_curves
from yarntrack.project.work import Work
from yarntrack.yarns import Floats, Points, Tracks

_TOUCHING = 1.5  # half-heights within which two free curves are one yarn


def with_tracks(work: Work, tracks: Tracks) -> Curves:
    """The work's yarns, with these in place of its sweep's."""
    given = np.concatenate([work.start_points.yarn, work.run_pins.yarn])
    # A track that was found later may stop a slab or two short of the start slice.
    slack = 3 * work.fitted.sampling.binning[0]
    anchors = Points.joined(work.seeds, work.run_pins)
    gone = corrections.struck_tracks(
        tracks, work.struck, work.start_points, anchors, work.metric, slack
    )
    if work.settings.only_seeds:
        gone |= set(np.setdiff1d(tracks.yarn, given).tolist())
    tracks = tracks.replaced(without=gone) if gone else tracks
    if work.sweep == CROSSING and not len(given):
        warp = [curve for curve in _kept(work, CROSSING) if curve.followed_by == FIRST]
        tracks = replace(tracks, yarn=tracks.yarn + _next_family(warp, work))
    for ends, traces in ((work.ends, work.deleted), (Points(), work.replaced)):
        tracks = corrections.apply_corrections(
            tracks, work.own(ends), work.own(traces), work.metric
        )
    found = curves_of(tracks, work.orientation, work.sweep, work.metric)
    metric = overlaps.in_space(work.metric, work.orientation)
    return _merged(work, work.sweep, found, metric, set(given.tolist()))


def with_others(work: Work, binders: Sequence[Curve], offcuts: Sequence[Curve]) -> Curves:
    """The work's yarns with these binders and offcuts, which make it whole."""
    kept, found = _kept(work, NO_SWEEP), list[Curve]()
    for curves in (binders, offcuts):
        first = _next_family([*kept, *found], work)
        found += [curve.numbered(yarn) for yarn, curve in enumerate(curves, first)]
    metric = np.eye(3) / (_TOUCHING * max([1.0, *(curve.radii[0] for curve in found)]))
    for traces in (work.deleted, work.replaced):
        gone = overlaps.known_by(point_tables.of_sweep(traces, NO_SWEEP), found, metric)
        found = [curve for curve in found if curve not in gone]
    return _merged(work, NO_SWEEP, found, metric, set())


def _next_family(before: Sequence[Curve], work: Work) -> int:
    """A yarn that a person added has an id above all, and does not count."""
    ids = np.setdiff1d([c.yarn for c in before], np.append(work.pins.yarn, work.drawn.yarn))
    return next_round(int(ids.max(initial=0)))


def _kept(work: Work, sweep: int) -> list[Curve]:
    """The computed yarns of the other sweeps. Those of another scan or region are dropped."""
    if work.curves is None or work.curves.source != work.source:
        return []
    drawn = set(work.drawn.yarn.tolist())
    return [c for c in work.curves if c.followed_by != sweep and c.yarn not in drawn]


def _merged(work: Work, sweep: int, found: list[Curve], metric: Floats, given: set[int]) -> Curves:
    drawn, pinned = drawn_curves(work), set(work.pins.yarn.tolist())
    by_hand = {curve.yarn for curve in drawn}
    held = pinned - by_hand
    loose = [curve for curve in found if curve.yarn not in held]
    doubles = set(overlaps.lying_on(loose, drawn, metric))
    found = [curve for curve in found if curve not in doubles]
    # The ids that a person gave come first, then those that yarns had, then the new ones.
    named = given - by_hand
    every = [*drawn, *(curve for curve in found if curve.yarn in named)]
    for curves in (_kept(work, sweep), [curve for curve in found if curve.yarn not in named]):
        every += numbering.clear_of(curves, {curve.yarn for curve in every}, work.taken_ids)
    warp = work.along(FIRST)
    placed = np.concatenate([warp.seeds.yarn, work.pins.yarn, work.drawn.yarn])
    crowns = overlaps.crowns(every, overlaps.in_space(warp.metric, warp.orientation), placed)
    same = work.curves is not None and work.curves.source == work.source
    before = work.curves.found if work.curves is not None and same else ()
    return Curves.of(set(every) - crowns, {*before, sweep}, work.source)
