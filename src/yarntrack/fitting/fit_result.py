"""From a reader's tracks through a crop of the scan to a whole model."""

from __future__ import annotations

from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass

import numpy as np

from yarntrack.fitting.fitting_tuning import CROPS
from yarntrack.fitting.training_crops import TrainingCrops
from yarntrack.imaging.kernels import cores
from yarntrack.imaging.slabs import Sampling
from yarntrack.model import AnyReader, Model
from yarntrack.model.arrangement import fit_arrangement
from yarntrack.model.dynamics import Dynamics
from yarntrack.model.motion import fit_motion, splines
from yarntrack.model.section import Section
from yarntrack.model.slab_reader import SlabReader
from yarntrack.settings import Settings
from yarntrack.tracking.default_method import DefaultRules
from yarntrack.tracking.refiner import smoothed
from yarntrack.tracking.slab_tracks import TrackStore
from yarntrack.tracking.sweep import SweepPlan
from yarntrack.tracking.sweep_pieces import lasting, trimmed, without_ghosts
from yarntrack.yarns import Floats, Points, Track, Tracks


@dataclass(frozen=True)
class FitResult:
    """A model, and the last tracks that it was learnt from, as points in the stack."""

    model: Model
    points: Points


def follow_crops(
    crops: TrainingCrops, reader: SlabReader, dynamics: Dynamics, metric: Floats
) -> Tracks:
    """Smooth tracks in the crops' slabs and pixels, with their log-odds as confidence."""
    pieces, readings = TrackStore(), reader.on(crops.volume, metric)
    with ThreadPoolExecutor(cores()) as pool:
        for k in SweepPlan(pieces, DefaultRules(readings, dynamics, metric), 0):
            readings.prepare(k, 1, pool)
    found, slabs, stiffness = pieces.tracks(), len(crops.volume), dynamics.stiffness
    if reader.fine_odds:
        found = without_ghosts(trimmed(found, slabs), found, slabs)
    else:
        found = lasting(found, slabs)
    return Tracks.of(
        Track(i, t.first, smoothed(t.rows["mark"], t.rows["weight"], stiffness), t.rows["odds"])
        for i, t in enumerate(found)
        if len(t.rows) > 1
    )


def fit_result(
    points: Points,
    around: Points,
    section: Section,
    sampling: Sampling,
    reader: AnyReader,
    dynamics: Dynamics,
    settings: Settings,
) -> FitResult:
    """`points` are whole tracks with their log-odds, and `around` every yarn on a few slices."""
    yarns = np.unique(points.yarn)
    moving = points[np.isin(points.yarn, yarns[:: len(yarns) // CROPS.yarns_for_motion + 1])]
    if next(splines(moving), None) is None:  # one image shows no steps
        moving = Points(np.zeros(2, np.int64), np.array([[0.0, 0, 0], [1, 0, 0]]))
    radius, count = settings.neighbour_radius, settings.neighbour_count
    model = Model(
        "default",
        section,
        fit_motion(moving),
        fit_arrangement(around, section.metric, radius, count),
        sampling,
        alpha=settings.alpha or 1.0,
        beta=float(count != 0) if settings.beta is None else settings.beta,
        threshold=0.5,
        start_slice=_plainest_slice(points),
        reader=reader,
        dynamics=dynamics,
    )
    return FitResult(model, points)


def neighbour_reach(settings: Settings, sampling: Sampling) -> float | None:
    """The neighbour radius that a person set, in pixels."""
    return settings.neighbour_radius and settings.neighbour_radius / min(sampling.binning[1:])


def _plainest_slice(points: Points) -> int:
    """The slice whose weaker yarns read best, among those that hold most of the yarns."""
    slices, counts = np.unique(points.slices, return_counts=True)
    slices = slices[counts >= CROPS.full_slice * counts.max()]
    odds, every = points.extra.get("confidence", np.ones(len(points))), points.slices
    return int(max(slices, key=lambda z: np.quantile(odds[every == z], 0.1)))
