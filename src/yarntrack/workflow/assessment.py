"""What is known about how good the tracks are, while they stream in and once they are done."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from yarntrack.evaluation.matching import pair_up
from yarntrack.evaluation.validity import (
    INVALID,
    NEVER,
    NO_REFERENCE,
    VALID,
    Evaluation,
)
from yarntrack.evaluation.yarn_confidence import least_sure
from yarntrack.fabric import FAMILIES, NO_SWEEP, Curve
from yarntrack.project.live_corrections import LiveCorrections
from yarntrack.project.overlaps import followers
from yarntrack.project.work import Work
from yarntrack.workflow.computing import evaluate
from yarntrack.yarns import NO_ID, Floats, Frame, Ints, Mask, Points

OFFCUT = "offcut"


class Stream:
    """The frames of a run so far. The worker adds to it while the main thread reads."""

    def __init__(self, work: Work) -> None:
        self.frames: dict[int, Frame] = {}
        self.newest: int | None = None
        self._start, self._corrections = work.origin, LiveCorrections(work)
        self._metric = work.metric
        reference = work.scored
        self._reference = reference[reference.yarn != NO_ID]
        self._slices = self._reference.slices
        self._track_of: dict[int, int] = {}
        self._wrong: dict[int, Ints] = {}  # for each reference slice, the tracks that miss it
        self._tied = np.empty(0, np.int64)

    def add(self, frame: Frame) -> None:
        here = self._reference[self._slices == frame.z]
        if len(here):
            self._judge(frame, here)
        self._corrections.note(frame)
        self.frames[frame.z], self.newest = frame, frame.z

    def on_slice(self, z: int) -> Frame:
        """The newest frame of slice `z`, without what a person deleted or cut off."""
        return self._corrections.wanted(self.frames[z])

    def _judge(self, frame: Frame, here: Points) -> None:
        found, tracked = pair_up(here.centres, frame.centres, self._metric)
        free = ~np.isin(frame.yarn[tracked], self._tied)
        for yarn, track in zip(here.yarn[found[free]], frame.yarn[tracked[free]], strict=True):
            self._track_of.setdefault(int(yarn), int(track))
        tracks = np.array([self._track_of.get(yarn, NO_ID) for yarn in here.yarn.tolist()])
        _, ours, theirs = np.intersect1d(tracks, frame.yarn, return_indices=True)
        offset = (here.centres[ours] - frame.centres[theirs]) @ self._metric.T
        right = tracks[ours[np.linalg.norm(offset, axis=1) <= 1]]
        self._wrong = {**self._wrong, frame.z: np.setdiff1d(tracks, right)}
        self._tied = np.array(list(self._track_of.values()), np.int64)

    def state(self, tracks: Ints, z: int) -> Ints:
        """VALID, INVALID or NO_REFERENCE on slice `z`, for each of these track ids."""
        low, high = sorted((self._start, z))
        passed = [wrong for at, wrong in self._wrong.items() if low <= at <= high]
        wrong = np.isin(tracks, np.concatenate([[NO_ID], *passed]))
        return np.where(np.isin(tracks, self._tied), np.where(wrong, INVALID, VALID), NO_REFERENCE)


@dataclass(frozen=True, eq=False)
class Assessment:
    """One row a yarn of any family, worst first, and the errors against the sweep's reference.

    `errors` are its false positives and negatives, in slice order.
    """

    evaluation: Evaluation
    yarn: Ints
    family: Ints  # an index into FAMILIES
    offcut: Mask
    length: Ints  # in slices of its sweep, or else in voxels
    percent: Floats  # NaN without a reference
    confidence: Floats  # at its least confident place
    trouble: Floats  # (n, 3) in the stack: where it first goes wrong or else is least sure
    checked: Mask  # ticked by a person, as it runs now
    errors: Points

    def matching(
        self, shorter: float | None, less_sure: float | None, unchecked: bool, family: str | None
    ) -> Ints:
        """The rows of the yarns below a length and a confidence, perhaps the unchecked alone."""
        below = (self.length < (shorter or np.inf)) & (self.confidence < (less_sure or np.inf))
        if family is not None:
            below &= self.kinds == family
        return np.flatnonzero(below & ~(self.checked & unchecked))

    @cached_property
    def kinds(self) -> NDArray[np.str_]:
        """Each yarn's family, or OFFCUT."""
        return np.where(self.offcut, OFFCUT, np.take(FAMILIES, self.family))


def assess(work: Work) -> Assessment:
    curves, evaluation = [*(work.curves or ())], evaluate(work)
    yarn = np.array([curve.yarn for curve in curves], np.int64)
    confidence, rows = np.reshape([least_sure(curve.confidence) for curve in curves], (-1, 2)).T
    starts = work.orientation.to_stack(np.reshape([curve.path[0] for curve in curves], (-1, 3)))
    wrong = np.append(evaluation.yarns.first_wrong, NEVER)[evaluation.rows(yarn)]
    rows = np.where(wrong == NEVER, rows, wrong - starts[:, 0]).round().astype(int).tolist()
    places = [c.path.take(row, 0, mode="clip") for c, row in zip(curves, rows, strict=True)]
    trouble = work.orientation.to_stack(np.reshape(places, (-1, 3)))
    trouble[:, 0] = np.where(wrong == NEVER, trouble[:, 0], wrong)  # it may have ended by then
    percent = evaluation.percent(yarn)
    offcut = np.array([curve.offcut for curve in curves], bool)
    order = np.lexsort((confidence, np.nan_to_num(percent, nan=100), offcut))
    return Assessment(
        evaluation,
        yarn[order],
        np.array([FAMILIES.index(curve.family) for curve in curves], np.int64)[order],
        offcut[order],
        np.array([_length(curve) for curve in curves], np.int64)[order],
        percent[order],
        confidence[order],
        trouble[order],
        np.isin(yarn[order], [curve.yarn for curve in followers(work.checked, curves)]),
        _errors(evaluation),
    )


def _length(curve: Curve) -> int:
    if curve.sweep != NO_SWEEP:
        return len(curve.path)
    return 1 + round(float(np.linalg.norm(np.diff(curve.path, axis=0), axis=1).sum()))


def _errors(evaluation: Evaluation) -> Points:
    """False positives under their track's id, and false negatives under that of the lost track."""
    parts, yarns = [], evaluation.yarns
    tied = dict(zip(yarns.yarn.tolist(), yarns.track.tolist(), strict=True))
    for z, match in evaluation.matches.items():
        spare, missed = match.false_positives, match.reference[match.false_negatives]
        lost = [tied.get(yarn, NO_ID) for yarn in missed.yarn.tolist()]
        parts.append(Points.on_one_slice(z, missed.centres, lost))
        parts.append(Points.on_one_slice(z, match.frame.centres[spare], match.frame.yarn[spare]))
    return Points.joined(*parts)
