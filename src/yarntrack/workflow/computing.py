"""Fitting, detecting and tracking from a `Work`, for the command, the library and the viewer.

Each function returns its result and leaves it to the caller to keep: in the folder, or as an edit.
"""

from __future__ import annotations

import threading
import time
from collections.abc import Callable
from contextlib import suppress
from typing import TYPE_CHECKING
from weakref import WeakKeyDictionary

import numpy as np

from yarntrack.errors import NoYarnsError, RunWarning, YarnTrackError
from yarntrack.evaluation import validity
from yarntrack.fabric import Curves
from yarntrack.project import Project, fabric_file, merging
from yarntrack.project.work import Work
from yarntrack.workflow import finding_part
from yarntrack.workflow.judging import judge, other_axis
from yarntrack.yarns import Family, Frame, Points, Progress, Stack, Tracks

if TYPE_CHECKING:
    from yarntrack.model import Model

TRACKING = "Tracking"  # the stage during which `progress` may raise and lose nothing
CHECKPOINT_SECONDS = 5.0
CHECKPOINT_SHARE = 0.03  # of the run's time, at most
DROPPED = (
    "The other families were found in another scan or region, and are dropped: "
    "run with --all to find them again."
)
_DRAWN = "The yarns that you reshaped are kept as you drew them, in another scan or region."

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
    other = Project.open(avoid).files.as_tracked()
    if other.frame != project.files.frame:
        if project.files.frame:
            raise YarnTrackError(
                f"{avoid} is not laid flat as this project is: track both families with --all."
            )
        other = other.as_scanned()
    tracks, model = fabric_file.tracks_in(other, fabric_file.read(other)), other.model()
    if tracks is None or model is None:
        raise YarnTrackError(f"{avoid} holds no tracks yet: track its yarns first.")
    key = (id(slices), avoid, tracks.offsets.tobytes(), tracks.centres[::97].tobytes())
    if project not in _cleared or _cleared[project][0] != key:
        family = Family(tracks, other.orientation, model.section.radii)
        _cleared[project] = key, Occupied(slices, family, project.orientation)
    return _cleared[project][1]


def fit(project: Project, work: Work, progress: Progress | None = None) -> Model:
    from yarntrack.fitting import fit_model

    finding_part.examine(project, progress)
    warm_up(progress)
    # Beside detections, a person's seeds may be a few odd corrections, and no fair sample.
    fair = 2 * len(work.seeds) >= len(work.start_points)
    try:
        return fit_model(
            stack(project),
            work.annotations,
            work.settings,
            seeds=(work.seeds or None) if fair else None,
            pins=work.own(work.pins) or None,
            unwanted=Points.joined(work.own(work.deleted), work.struck) or None,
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
    if work.settings.only_seeds and not (work.seeds or work.detected or work.own(work.pins)):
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
        work, old = self._work, self._work.curves
        if old is None or old.source == work.source:
            return self._tracker.notes
        return (*self._tracker.notes, *[DROPPED] * old.has_families, *[_DRAWN] * bool(work.drawn))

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

    def so_far(self, work: Work) -> Curves:
        """The yarns of the `work`, with the tracks of this run, which was stopped."""
        return merging.with_tracks(work, self._tracker.tracks(rough=True))

    def result(self) -> tuple[Curves, tuple[RunWarning, ...]]:
        """All the yarns, with the finished tracks as a person corrected them, and any doubts."""
        found = self._found
        if not len(found):
            self._project.clear_checkpoint()
            raise YarnTrackError(
                "No yarn could be followed: check the axis, the region and the threshold, "
                "or annotate a few yarns."
            )
        doubts = judge(self._project, found, stack(self._project))
        curves = finding_part.within(self._project, merging.with_tracks(self._work, found))
        return curves, (*finding_part.doubts(self._project), *doubts)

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


def evaluate(work: Work, tracks: Tracks | None = None) -> validity.Evaluation:
    """Score the work's tracks, or `tracks`, leaving out the points that steered them."""
    return validity.evaluate(
        (work.tracks or Tracks.of()) if tracks is None else tracks,
        work.scored,
        work.metric,
        work.origin,
        work.complete_slices,
        work.forced,
    )
