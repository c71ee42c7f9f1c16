"""Whole tracks against a reference, which is usually partial."""

from __future__ import annotations

import math
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.spatial import KDTree

from yarntrack.evaluation.matching import SliceMatch, match_slice, pair_up
from yarntrack.yarns import NO_ID, Floats, Ints, Mask, Orientation, Points, Tracks

NEVER = -1  # in place of the slice on which a yarn goes wrong
VALID, INVALID, NO_REFERENCE = 1, 0, -1


@dataclass(frozen=True, eq=False)
class Yarns:
    """One row for each reference yarn that has a counted point."""

    yarn: Ints
    track: Ints  # the id of the track tied to it, or NO_ID if none was found
    percent: Floats  # of its counted points, those that its track passes within tolerance
    wrong_below: Ints  # its first wrong slice going down from the start slice, or NEVER
    wrong_above: Ints  # likewise going up
    first_wrong: Ints  # whichever of the two is nearer to the start slice
    first: Ints  # the span of its counted points
    last: Ints

    def __len__(self) -> int:
        return len(self.yarn)

    def valid_on(self, z: int) -> Mask:
        """Tell which yarns were right at every counted point from the start slice to `z`."""
        return _between(z, self.wrong_below, self.wrong_above)


def _between(z: int | Ints, below: Ints, above: Ints) -> Mask:
    return (z > below) & ((above == NEVER) | (z < above))


@dataclass(frozen=True, eq=False)
class Evaluation:
    """`valid` is the cumulative validity V(w) on each of `slices`, out of `expected` yarns."""

    start_slice: int
    matches: dict[int, SliceMatch]
    yarns: Yarns
    slices: Ints
    valid: Ints
    expected: Ints
    counted: Points  # reference points that were held out from tracking, and so are scored
    left_out: Points  # reference points that steered the tracks, and so are not

    @property
    def valid_share(self) -> float:
        """The share of reference yarns that never go wrong; NaN if there are none."""
        return float(np.mean(self.yarns.first_wrong == NEVER)) if len(self.yarns) else math.nan

    def rows(self, tracks: Ints) -> Ints:
        """The row of `yarns` that each of these track ids is tied to, or -1."""
        return _rows_of(tracks, self.yarns.track)

    def state(self, tracks: Ints, z: int | Ints) -> Ints:
        """VALID, INVALID or NO_REFERENCE for each of these track ids, on slice `z` or its own."""
        rows, yarns = self.rows(tracks), self.yarns
        below, above = (np.append(s, NEVER)[rows] for s in (yarns.wrong_below, yarns.wrong_above))
        return np.where(rows < 0, NO_REFERENCE, _between(z, below, above))

    def percent(self, tracks: Ints) -> Floats:
        """The validity percentage of each of these track ids; NaN without a reference."""
        return np.append(self.yarns.percent, np.nan)[self.rows(tracks)]

    def to_dict(self, orientation: Orientation) -> dict[str, Any]:
        """The figures for scripts, with slices numbered as in the scan and None for unknowns."""
        offset, yarns = orientation.origin[orientation.axis], self.yarns
        names = ("tp", "fp", "fn", "sensitivity", "precision", "accuracy", "f1")
        return {
            "start_slice": self.start_slice + offset,
            "valid": _plain(self.valid_share),
            "points_counted": len(self.counted),
            "points_left_out": len(self.left_out),
            "slices": [
                {"slice": match.z + offset, "complete": match.complete}
                | {name: _plain(getattr(match.counts, name)) for name in names}
                | {"valid_yarns": int(valid), "expected_yarns": int(expected)}
                for match, valid, expected in zip(
                    self.matches.values(), self.valid, self.expected, strict=True
                )
            ],
            "yarns": [
                {
                    "yarn": int(yarn),
                    "track": None if track == NO_ID else int(track),
                    "validity_percent": _plain(percent),
                    "first_wrong_slice": None if wrong == NEVER else int(wrong) + offset,
                }
                for yarn, track, percent, wrong in zip(
                    yarns.yarn, yarns.track, yarns.percent, yarns.first_wrong, strict=True
                )
            ],
        }


def evaluate(
    tracks: Tracks,
    reference: Points,
    metric: Floats,
    start_slice: int = 0,
    complete_slices: Iterable[int] = (),
    pins: Points | None = None,
) -> Evaluation:
    """Score `tracks` within the tolerance ellipse `|metric @ d| <= 1`.

    A reference yarn is tied to the track that lies on it on the start slice or, failing that, on
    the nearest slice where one does. Reference points without an id count on their slice only.
    Those within tolerance of a pin are left out, since the track was forced there.
    """
    steered = _on_pins(reference, pins or Points(), metric)
    complete, slices = set(complete_slices), reference.slices
    order = np.argsort(slices, kind="stable")
    levels, starts = np.unique(slices[order], return_index=True)
    matches = {
        int(z): match_slice(
            tracks.on_slice(int(z)), reference[rows], metric, z in complete, steered[rows]
        )
        for z, rows in zip(levels, np.split(order, starts[1:]), strict=False)
        if not steered[rows].all()
    }
    named = reference[~steered & (reference.yarn != NO_ID)]
    yarns = _follow(tracks, named, reference[steered], matches, metric, start_slice)
    present = [(yarns.first <= z) & (z <= yarns.last) for z in matches]
    valid = [(here & yarns.valid_on(z)).sum() for z, here in zip(matches, present, strict=True)]
    return Evaluation(
        start_slice,
        matches,
        yarns,
        np.array(list(matches), np.int64),
        np.array(valid, np.int64),
        np.array([here.sum() for here in present], np.int64),
        reference[~steered],
        reference[steered],
    )


def combined(reference: Points, annotations: Points, metric: Floats) -> Points:
    """What to score against: the reference, with the annotations unless it follows yarns itself."""
    ids = reference.yarn[reference.yarn != NO_ID]
    if len(np.unique(ids)) < len(ids) or not len(annotations):
        return reference
    again = np.zeros(len(reference), bool)
    for z in np.intersect1d(reference.slices, annotations.slices):
        rows = np.flatnonzero(reference.slices == z)
        twins, _ = pair_up(reference.centres[rows], annotations.on_slice(z).centres, metric)
        again[rows[twins]] = True
    others = reference.position[~again]
    return Points.joined(annotations, Points(np.full(len(others), NO_ID), others))


def _on_pins(reference: Points, pins: Points, metric: Floats) -> Mask:
    if not len(pins):
        return np.zeros(len(reference), bool)
    # Slices are put two units apart, which is out of tolerance.
    here, pinned = (
        np.column_stack([2.0 * points.slices, points.centres @ metric.T])
        for points in (reference, pins)
    )
    return KDTree(pinned).query(here, distance_upper_bound=1.5)[0] <= 1


def _tie(ids: Ints, matches: Iterable[SliceMatch], start: int) -> Ints:
    """The track of each reference id, one to one, working outwards from the start slice."""
    tied = np.full(len(ids), NO_ID, np.int64)
    for match in sorted(matches, key=lambda match: abs(match.z - start)):
        rows = _rows_of(match.reference.yarn[match.found], ids)
        track = match.frame.yarn[match.true_positives][rows >= 0]
        rows = rows[rows >= 0]
        free = (tied[rows] == NO_ID) & ~np.isin(track, tied)
        tied[rows[free]] = track[free]
    return tied


def _follow(
    tracks: Tracks,
    named: Points,
    steered: Points,
    matches: dict[int, SliceMatch],
    metric: Floats,
    start: int,
) -> Yarns:
    ids, row = np.unique(named.yarn, return_inverse=True)
    # A pinned point is not scored, but it still says which track is its yarn's.
    pinned = [
        match_slice(tracks.on_slice(int(z)), steered.on_slice(z), metric)
        for z in np.unique(steered.slices)
    ]
    tied = _tie(ids, [*matches.values(), *pinned], start)
    z = named.slices
    offset = centres_at(tracks, tied[row], z) - named.centres
    wrong = ~(np.linalg.norm(offset @ metric.T, axis=1) <= 1)

    def extreme(pick: np.ufunc, chosen: Mask) -> Ints:
        result = np.full(len(ids), np.nan)
        pick.at(result, row[chosen], z[chosen].astype(float))
        return np.nan_to_num(result, nan=NEVER).astype(np.int64)

    below, above = extreme(np.fmax, wrong & (z <= start)), extreme(np.fmin, wrong & (z >= start))
    use_below = (above == NEVER) | ((below != NEVER) & (start - below < above - start))
    percent = 100 * np.bincount(row, ~wrong, len(ids)) / np.bincount(row, minlength=len(ids))
    every = np.ones(len(z), bool)
    span = extreme(np.fmin, every), extreme(np.fmax, every)
    return Yarns(ids, tied, percent, below, above, np.where(use_below, below, above), *span)


def centres_at(tracks: Tracks, yarn: Ints, z: Ints) -> Floats:
    """Where each track `yarn[i]` is on slice `z[i]`; NaN where it is absent."""
    centres = np.full((len(z), 2), np.nan, np.float32)
    index = _rows_of(yarn, tracks.yarn)
    asked = np.flatnonzero(index >= 0)
    index = index[asked]
    along = z[asked] - tracks.first[index]
    inside = (along >= 0) & (along < tracks.lengths[index])
    centres[asked[inside]] = tracks.centres[(tracks.offsets[index] + along)[inside]]
    return centres


def _rows_of(wanted: Ints, ids: Ints) -> Ints:
    """The position of each wanted id in `ids`, or -1."""
    if not len(ids):
        return np.full(len(wanted), -1)
    order = np.argsort(ids)
    rows = order[np.minimum(np.searchsorted(ids[order], wanted), len(ids) - 1)]
    return np.where((ids[rows] == wanted) & (np.asarray(wanted) != NO_ID), rows, -1)


def _plain(value: float | None) -> float | None:
    if value is None or isinstance(value, int):
        return value
    return None if math.isnan(value) else round(float(value), 4)
