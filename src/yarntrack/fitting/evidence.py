"""Evidence on a finished run that needs no reference."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from yarntrack.fitting.fit_general import compare, view_choice_of
from yarntrack.fitting.fitting_tuning import EVIDENCE, VIEWS
from yarntrack.fitting.training_crops import Overview, overview
from yarntrack.fitting.view_search import ViewSearch, ViewTrial
from yarntrack.imaging.kernels import one_blas_thread
from yarntrack.model import Model
from yarntrack.model.measures import lengths, weighted_median
from yarntrack.model.model_tuning import FINDING
from yarntrack.tracking.local_retrack import carry
from yarntrack.yarns import Floats, Points, Stack, Tracks


@dataclass(frozen=True)
class Evidence:
    """Each is a share from 0 to 1, but for the first two."""

    slenderness: float  # a typical track's length over its section's width
    scrambled: bool  # rows some way apart are more alike than neighbouring ones
    lasting: float  # and over the slices that hold any track
    confident: float  # of the points
    retraced: float  # of the tracks: following them backwards leads to where they came from
    sureness: float  # of a second reading, by the general reader at another scale
    confirmed: float  # of the centres: that reading has a section there
    explained: float  # of that reading's sections, by area: a track runs through them


def gather_evidence(stack: Stack, model: Model, tracks: Tracks) -> Evidence:
    first, last = int(tracks.first.min()), int(tracks.last.max())
    usual = float(weighted_median(tracks.lengths, tracks.lengths))
    with one_blas_thread():
        view = overview(stack)
        low, high = max(view.first, first), min(view.last, last)
        view = replace(view, first=low, last=high) if low <= high else view
        trial = _second_reading(stack, view, model)
        return Evidence(
            usual / (2 * float(model.section.radii.max())),
            _is_scrambled(view.typical_slice(stack)),
            usual / (last - first + 1),
            float(np.mean(tracks.confidence >= EVIDENCE.doubted)),
            _retraced(stack, model, tracks, (view.first + view.last) // 2),
            trial.sureness,
            *compare(trial, model, lambda z: tracks.on_slice(z).centres),
        )


def unsure_of_image(stack: Stack, model: Model) -> bool:
    with one_blas_thread():
        return _second_reading(stack, overview(stack), model).sureness < VIEWS.sure


def better_axis(stack: Stack) -> int | None:
    """Which other axis of the stack yarns cross clearly better than the first, if any."""
    view = overview(stack)
    middle = np.array([(view.first + view.last) // 2, *_centre_of_detail(stack, view)])
    room = np.maximum(np.subtract(stack.shape, EVIDENCE.block), 0)
    start = np.clip(middle - EVIDENCE.block // 2, 0, room)
    window = tuple(map(slice, start[1:], start[1:] + EVIDENCE.block))
    slices = range(start[0], min(start[0] + EVIDENCE.block, stack.shape[0]))
    block = np.stack([stack[z][window] for z in slices])
    if min(block.shape) < 16 or not np.ptp(block):
        return None
    turned = (np.moveaxis(block, axis, 0) for axis in range(3))
    sureness = [ViewSearch(s, overview(s)).best().sureness for s in turned]
    best = int(np.argmax(sureness))
    return best if sureness[best] > max(VIEWS.sure, sureness[0] + 0.1) else None


def _is_scrambled(image: Floats) -> bool:
    image = image[:, :: image.shape[1] // 200 + 1]
    lags = range(1, min(EVIDENCE.farthest_row, len(image) // 2))
    steps = [np.abs(image[lag:] - image[:-lag]).mean() for lag in lags]
    return len(steps) > 1 and bool(min(steps) < EVIDENCE.smoother * steps[0])


def _centre_of_detail(stack: Stack, view: Overview) -> list[int]:
    image = view.typical_slice(stack)
    bright = np.abs(image - np.quantile(image[::4, ::4], 0.1)) ** 2 + 1e-30
    return [int(np.average(range(image.shape[a]), weights=bright.sum(1 - a))) for a in (0, 1)]


def _second_reading(stack: Stack, view: Overview, model: Model) -> ViewTrial:
    if model.is_self_taught:
        height, width = 2 * model.section.radii
        return ViewSearch(stack, view, (height, width)).best()
    choice = view_choice_of(model)
    at = int(np.abs(np.log(np.divide(VIEWS.scales, choice.scale))).argmin())
    beside = [replace(choice, scale=s) for i, s in enumerate(VIEWS.scales) if abs(i - at) == 1]
    return ViewSearch(stack, view).trials(beside)[0]


def _retraced(stack: Stack, model: Model, tracks: Tracks, middle: int) -> float:
    reach = EVIDENCE.back // 2 * model.sampling.binning[0]
    ends = max(middle - reach, int(tracks.first.min())), min(middle + reach, int(tracks.last.max()))
    # The run went outwards from its start slice, so this goes the other way.
    near, far = sorted(ends, key=lambda z: abs(z - model.start_slice))
    start, goal = tracks.on_slice(far), tracks.on_slice(near)
    rows = np.flatnonzero(np.isin(start.yarn, goal.yarn))
    if not len(rows):
        return 1.0
    # Those that lie together, since neighbours steer each other.
    away = np.linalg.norm(start.centres[rows] - np.median(start.centres[rows], axis=0), axis=1)
    rows = rows[np.argsort(away, kind="stable")[: EVIDENCE.most_carried]]
    points = Points.on_one_slice(far, start.centres[rows], start.yarn[rows])
    carried = carry(stack, model, points, near)
    gaps = carried.centres - goal.centres[np.searchsorted(goal.yarn, carried.yarn)]
    return float(np.sum(lengths(gaps, model.section.metric) < FINDING.same) / len(rows))
