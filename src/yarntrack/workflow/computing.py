"""Fitting, detecting and tracking from a `Work`, for the command, the library and the viewer.

Each function returns its result and leaves it to the caller to keep: in the folder, or as an edit.
"""

from __future__ import annotations

import threading
import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from typing import TYPE_CHECKING
from weakref import WeakKeyDictionary

import numpy as np

from yarntrack.errors import NoYarnsError, RunWarning, YarnTrackError
from yarntrack.evaluation import validity
from yarntrack.project import Project, corrections
from yarntrack.project.work import Work
from yarntrack.workflow.judging import judge, other_axis
from yarntrack.yarns import Frame, Points, Progress, Stack, Tracks

if TYPE_CHECKING:
    from yarntrack.model import Model

TRACKING = "Tracking"  # the stage during which `progress` may raise and lose nothing
CHECKPOINT_SECONDS = 5.0
CHECKPOINT_SHARE = 0.03  # of the run's time, at most

_warm = threading.Event()
_cleared: WeakKeyDictionary[Project, tuple[object, Stack]] = WeakKeyDictionary()


def warm_up(progress: Progress | None) -> None:
    from yarntrack import tracking

    if not _warm.is_set():
        tracking.warm_up(progress)
        _warm.set()


def stack(project: Project) -> Stack:
    """The slices that the tracker sees: without the family that the project avoids, if any."""
    slices, avoid = project.stack, project.avoid
    if avoid is None:
        return slices
    from yarntrack.tracking import Occupied

    if not Project.is_project(avoid):
        raise YarnTrackError(
            f"The other family's project is no longer at {avoid}: give its new place with --avoid."
        )
    saved = [path.stat().st_mtime_ns for path in avoid.glob("computed/tracks.npz")]
    key = (id(slices), avoid, saved)
    if project not in _cleared or _cleared[project][0] != key:
        _cleared[project] = key, Occupied(slices, Project.open(avoid).family(), project.orientation)
    return _cleared[project][1]


def fit(project: Project, work: Work, progress: Progress | None = None) -> Model:
    from yarntrack.fitting import fit_model

    warm_up(progress)
    # Beside detections, a person's seeds may be a few odd corrections, and no fair sample.
    fair = 2 * len(work.seeds) >= len(work.start_points)
    try:
        return fit_model(
            stack(project),
            work.annotations,
            work.settings,
            seeds=(work.seeds or None) if fair else None,
            pins=work.pins or None,
            unwanted=Points.joined(work.deleted, work.struck) or None,
            progress=progress,
        )
    except NoYarnsError:
        raise NoYarnsError(other_axis(project)) from None


def detect(project: Project, work: Work, z: int) -> Points:
    """The centres that the model finds on slice `z`, at the work's threshold."""
    from yarntrack.tracking import detection

    return detection.detect(stack(project), z, work.fitted, work.threshold)


def check_trackable(work: Work) -> None:
    """Refuse a run that cannot succeed, before any time goes into its model."""
    if work.slices == 1:
        raise YarnTrackError(
            "This project is of a single image, and yarns are followed through many: "
            "give the whole stack, or the folder that holds all its slices."
        )
    if work.settings.only_seeds and not len(work.seeds) + len(work.detected) + len(work.pins):
        raise YarnTrackError(
            "There are no start centres to keep to: give or detect some, or leave out --only-seeds."
        )


class Run:
    """One run of the tracker, on work that the project's folder holds. It resumes if it can."""

    def __init__(self, project: Project, work: Work, progress: Progress) -> None:
        from yarntrack.tracking import Tracker

        check_trackable(work)
        self._project, self._work, self._progress = project, work, progress
        # Noted now, since a person may go on editing in the viewer.
        self._inputs = project.run_inputs()
        state = project.checkpoint()
        progress(TRACKING if state is None else "Resuming from the checkpoint", 0.0)
        used = {"start_slice": work.origin, "threshold": work.threshold}
        seeds, pins = work.start_points, work.run_pins
        self._own = np.concatenate([seeds.yarn, pins.yarn])
        self._tracker = Tracker(
            stack(project),
            work.fitted,
            seeds,
            work.settings.model_copy(update=used),
            pins=pins or None,
        )
        if state is not None:
            self._tracker.restore(state)
        self._found = Tracks.of()

    @property
    def share(self) -> float:
        return self._tracker.progress

    @property
    def notes(self) -> tuple[str, ...]:
        return self._tracker.notes

    def follow(self, watch: Callable[[Frame], object] | None = None) -> None:
        """Track to the end, showing `watch` each frame. Should `progress` raise, none is lost."""
        due = time.monotonic() + CHECKPOINT_SECONDS
        for frame in self._tracker:
            if watch is not None:
                watch(self._wanted(frame))
            self._tell_progress()
            if (began := time.monotonic()) >= due:
                with suppress(YarnTrackError):  # a full disk may be cleared before the run ends
                    self._save_checkpoint()
                cost = time.monotonic() - began
                due = began + max(CHECKPOINT_SECONDS, cost / CHECKPOINT_SHARE)
        self._found = self._tracker.tracks(self._tell_progress)

    def so_far(self) -> Tracks:
        """The tracks of a run that was stopped."""
        return self._corrected(self._tracker.tracks(rough=True))

    def result(self) -> tuple[Tracks, tuple[RunWarning, ...]]:
        """The finished tracks with a person's corrections laid over them, and any doubts."""
        found = self._found
        if not len(found):
            self._project.clear_checkpoint()
            raise YarnTrackError(
                "No yarn could be followed: check the axis, the region and the threshold, "
                "or annotate a few yarns."
            )
        if not len(self._own) and (first := self._project.first_id()):
            found = replace(found, yarn=found.yarn + first)
        return self._corrected(found), tuple(judge(self._project, found, stack(self._project)))

    def _tell_progress(self) -> None:
        try:
            self._progress(TRACKING, self.share)
        except BaseException:
            self._save_checkpoint()
            raise

    def _save_checkpoint(self) -> None:
        self._project.save_checkpoint(self._tracker.checkpoint(), self._inputs)

    def _wanted(self, frame: Frame) -> Frame:
        if not self._work.settings.only_seeds:
            return frame
        own = np.isin(frame.yarn, self._own)
        return Frame(frame.z, frame.yarn[own], frame.centres[own], frame.confidence[own])

    def _corrected(self, tracks: Tracks) -> Tracks:
        work = self._work
        # A track that was found later may stop a slab or two short of the start slice.
        slack = 3 * work.fitted.sampling.binning[0]
        anchors = Points.joined(work.seeds, work.run_pins)
        gone = corrections.struck_tracks(
            tracks, work.struck, work.start_points, anchors, work.metric, slack
        )
        if work.settings.only_seeds:
            gone |= set(np.setdiff1d(tracks.yarn, self._own).tolist())
        kept = tracks.replaced(without=gone) if gone else tracks
        return corrections.apply_corrections(kept, work.ends, work.deleted, work.metric)


def evaluate(work: Work, tracks: Tracks | None = None) -> validity.Evaluation:
    """Score the work's tracks, or `tracks`, leaving out the points that steered them."""
    work = work if tracks is None else replace(work, tracks=tracks)
    return validity.evaluate(
        work.tracks or Tracks.of(),
        work.scored,
        work.metric,
        work.origin,
        work.complete_slices,
        work.forced,
    )
