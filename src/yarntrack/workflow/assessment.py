"""What is known about how good the tracks are, while they stream in and once they are done."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from yarntrack.evaluation.matching import pair_up
from yarntrack.evaluation.validity import (
    INVALID,
    NEVER,
    NO_REFERENCE,
    VALID,
    Evaluation,
)
from yarntrack.evaluation.yarn_confidence import weakest
from yarntrack.fabric import bias_of
from yarntrack.project.corrections import followers
from yarntrack.project.live_corrections import LiveCorrections
from yarntrack.project.work import Work
from yarntrack.workflow.computing import evaluate
from yarntrack.yarns import NO_ID, Floats, Frame, Ints, Mask, Points, Tracks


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
    """One row a track, worst first, and every false positive and false negative in slice order."""

    evaluation: Evaluation
    yarn: Ints
    length: Ints
    percent: Floats  # NaN without a reference
    confidence: Floats  # at its least confident place
    trouble: Ints  # the slice where it first goes wrong or, failing that, is least sure
    checked: Mask  # ticked by a person, as it runs now
    family: Ints  # an index into FAMILIES: that of the warp, or of one bias of a braid
    errors: Points

    def matching(
        self,
        shorter: float | None,
        less_sure: float | None,
        unchecked: bool,
        family: int | None = None,
    ) -> Ints:
        """The rows of the tracks below a length and a confidence, perhaps the unchecked alone."""
        below = (self.length < (shorter or np.inf)) & (self.confidence < (less_sure or np.inf))
        if family is not None:
            below &= self.family == family
        return np.flatnonzero(below & ~(self.checked & unchecked))


def assess(work: Work) -> Assessment:
    tracks, evaluation = work.tracks or Tracks.of(), evaluate(work)
    confidence, least_sure = weakest(tracks)
    percent = evaluation.percent(tracks.yarn)
    wrong = np.append(evaluation.yarns.first_wrong, NEVER)[evaluation.rows(tracks.yarn)]
    trouble = np.where(wrong == NEVER, least_sure, wrong)
    order = np.lexsort((confidence, np.nan_to_num(percent, nan=100)))
    return Assessment(
        evaluation,
        tracks.yarn[order],
        tracks.lengths[order],
        percent[order],
        confidence[order],
        trouble[order],
        np.isin(tracks.yarn[order], followers(work.checked, tracks, work.metric)),
        bias_of(tracks, work.metric)[order],
        _errors(evaluation),
    )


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
