"""Fitting the default method: the scan teaches its own scorer.

A blob filter follows yarns through a sample of the scan, well in most places. A network trained on
those tracks learns the hard places from the easy ones, follows the sample again, and is trained
again. Annotations check the result, and replace the blob filter as teacher when it was wrong.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from yarntrack.errors import YarnTrackError
from yarntrack.fitting.scorer_training import Network
from yarntrack.fitting.survey import NO_YARNS, Survey, follow_sample, survey, with_step
from yarntrack.fitting.training_crops import TrainingCrops, take_crops
from yarntrack.fitting.training_patches import cut_examples, extents
from yarntrack.model import Model
from yarntrack.model.arrangement import fit_arrangement
from yarntrack.model.dynamics import fit_dynamics, unknown_dynamics
from yarntrack.model.motion import Motion, fit_motion, splines
from yarntrack.model.scorer import BlobReader, Scorer
from yarntrack.model.section import fit_section
from yarntrack.settings import Settings
from yarntrack.tracking.local_retrack import carry
from yarntrack.yarns import NO_ID, Floats, Points, Progress, Stack, Tracks

_SAMPLE = (6, 32, 26_000)  # tiles, slabs and pixels
_ANNOTATED_SAMPLE = (5, 64, 26_000)
_EXAMPLES = 30  # cut for each update
_LARGE = 3e8  # voxels
_SHORT_ROUND, _LONG_ROUND = 400, 1100  # updates of the network
_MOST_ROUNDS = 4
_PATCH_REACH = 2.7  # in radii: the section and the near side of its neighbours
_AGREEMENT = 0.994  # with the annotations, below which they are tried as the teacher
_POOR_AGREEMENT = 0.8
_CHECKED_SLABS = 100
_FEWEST_TO_TEACH = 1000  # slabs of annotated paths


@dataclass(frozen=True)
class Lesson:
    """A model, and the last tracks that it was learnt from, as points in the stack."""

    model: Model
    points: Points


def learn(
    stack: Stack,
    annotations: Points,
    settings: Settings,
    report: Progress,
    without: frozenset[str] = frozenset(),
) -> Lesson:
    report("Measuring the yarns", 0.0)
    found = survey(stack, annotations, settings.yarn_size)
    if "slabs" in without:
        found = with_step(found, np.inf, stack.shape[0])
    report("Following a sample of the yarns", 0.2)
    lesson = _from_blobs(stack, found, settings, report, without)

    def finishing(text: str, share: float) -> None:
        report(text, 0.95)

    if lesson and found.sampling.binning[0] > 1:
        # Noise makes the blob filter's yarns seem quick, just where thick slabs would help most.
        calmer = with_step(found, _speed(lesson.model.motion, found), stack.shape[0])
        if calmer.sampling.binning[0] > found.sampling.binning[0]:
            lesson = _from_blobs(stack, calmer, settings, finishing, without) or lesson
    share = _agreement(stack, lesson.model, annotations) if lesson else 0.0
    if share < _AGREEMENT:
        taught = _from_annotations(stack, found, annotations, settings, finishing, without)
        if taught and (other := _agreement(stack, taught.model, annotations)) > share:
            lesson, share = taught, other
    if lesson is None:
        raise YarnTrackError(NO_YARNS)
    if share < _POOR_AGREEMENT:
        note = (
            f"The model follows only {share:.0%} of the annotated yarns from point to point; "
            "check that they are on yarn centres and keep their ids, or annotate more yarns."
        )
        lesson = replace(lesson, model=replace(lesson.model, notes=(note,)))
    report("Fitted the model", 1.0)
    return lesson


def _teach(
    stack: Stack,
    found: Survey,
    sample: TrainingCrops,
    tracks: Tracks,
    settings: Settings,
    report: Progress,
    without: frozenset[str],
) -> Lesson | None:
    """Train on `tracks` of the sample, then on the scorer's own. None if no yarn shows."""
    tracks = _convincing(tracks, sample)
    if not len(tracks):
        return None
    factors = np.array(found.sampling.binning[1:])
    section = fit_section(stack, _few_slices(sample, tracks), guess=found.radii)
    metric = section.metric * factors
    radii = extents(metric)
    reach = settings.neighbour_radius and settings.neighbour_radius / float(factors.min())
    size = _patch_size(metric, settings, factors)
    blank = Scorer(size, radii, max(5 - found.sampling.binning[0], 2), ())
    rng = np.random.default_rng(0)
    reader: Scorer | BlobReader = found.reader
    network = None
    for number in range(0 if "scorer" in without else _MOST_ROUNDS):
        report("Learning what the yarns look like", 0.35 + 0.6 * number / _MOST_ROUNDS)
        if number:
            dynamics = fit_dynamics(tracks, radii, reach)
            tracks = _convincing(follow_sample(sample, reader, dynamics, metric), sample)
            if not len(tracks):
                return None
        # While much of the tracks reads as murky, short rounds mend them before the long one.
        murky = np.mean(tracks.confidence < 1)
        last = "refit" in without or number == _MOST_ROUNDS - 1 or (number > 0 and murky < 0.02)
        # A murky scan has more to teach, and a large one more rare cases.
        more = murky > 0.008 or number > 1 or np.prod(stack.shape, dtype=float) > _LARGE
        count = _LONG_ROUND * (2 if more else 1) if last else _SHORT_ROUND
        examples = cut_examples(
            sample.volume, tracks, metric, blank, _EXAMPLES * count, number > 0, rng
        )
        network = network or Network(examples.patches, rng)
        network.train(examples, count)
        reader = replace(blank, layers=network.layers())
        if last:
            break

    points = sample.to_stack(tracks.points())
    model = Model(
        "default",
        section,
        fit_motion(points[np.isin(points.yarn, tracks.yarn[:: len(tracks) // 60 + 1])]),
        fit_arrangement(
            _few_slices(sample, tracks),
            section.metric,
            settings.neighbour_radius,
            settings.neighbour_count,
        ),
        found.sampling,
        alpha=settings.alpha or 1.0,
        beta=float(settings.neighbour_count != 0) if settings.beta is None else settings.beta,
        threshold=0.5,
        start_slice=_plainest_slice(points),
        reader=reader,
        dynamics=fit_dynamics(tracks, radii, reach),
    )
    return Lesson(model, points)


def _from_blobs(
    stack: Stack, found: Survey, settings: Settings, report: Progress, without: frozenset[str]
) -> Lesson | None:
    sample = take_crops(stack, found.sampling, found.reader, found.span, _SAMPLE)
    radii = found.reader.radii
    tracks = follow_sample(sample, found.reader, unknown_dynamics(radii), np.diag(1 / radii))
    if len(tracks):
        # The filter also finds stretches of crossing yarns. They are brief, and must not teach.
        usual = np.quantile(tracks.lengths, 0.5, weights=tracks.lengths, method="inverted_cdf")
        tracks = Tracks.of(track for track in tracks if len(track.centres) >= 0.6 * usual)
    return _teach(stack, found, sample, tracks, settings, report, without)


def _from_annotations(
    stack: Stack,
    found: Survey,
    annotations: Points,
    settings: Settings,
    report: Progress,
    without: frozenset[str],
) -> Lesson | None:
    """One round only: the scorer's own tracks would bring back the errors that it is to unlearn."""
    curves = list(splines(annotations))
    if not curves:
        return None
    if "slabs" not in without:
        found = with_step(found, _speed(fit_motion(annotations), found), stack.shape[0])
    span = (int(annotations.slices.min()), int(annotations.slices.max()))
    sample = take_crops(stack, found.sampling, annotations, span, _ANNOTATED_SAMPLE)
    tracks = sample.tracks_along(curves)
    if len(tracks.centres) < _FEWEST_TO_TEACH:
        return None
    return _teach(stack, found, sample, tracks, settings, report, without | {"refit"})


def _speed(motion: Motion, found: Survey) -> float:
    """Radii a slice: the mean speed of a wave that is as steep as the yarns' steeper stretches."""
    return float(np.quantile(np.linalg.norm(motion.steps / found.radii, axis=1), 0.95) / 1.4)


def _convincing(tracks: Tracks, sample: TrainingCrops) -> Tracks:
    shortest = min(12, sample.shape[0] // 2)
    return Tracks.of(
        track
        for track in tracks
        if len(track.centres) >= shortest and track.confidence.mean() > 0.5
    )


def _few_slices(sample: TrainingCrops, tracks: Tracks) -> Points:
    points = tracks.points()
    return sample.to_stack(points[(points.slices + 1) % (sample.shape[0] // 3 + 1) == 1])


def _patch_size(metric: Floats, settings: Settings, factors: Floats) -> tuple[int, int]:
    reach = _PATCH_REACH * np.sqrt(np.diag(np.linalg.inv(metric.T @ metric)))
    half = np.array(settings.patch_size) / factors / 2 if settings.patch_size else reach
    rows, cols = 2 * np.clip(np.rint(half), 2, 9).astype(int) + 1
    return int(rows), int(cols)


def _plainest_slice(points: Points) -> int:
    """The slice whose weaker yarns read best, among those that hold most of the yarns."""
    slices, counts = np.unique(points.slices, return_counts=True)
    slices = slices[counts >= 0.85 * counts.max()]
    odds = points.extra["confidence"]
    every = points.slices
    return int(max(slices, key=lambda z: np.quantile(odds[every == z], 0.1)))


def _agreement(stack: Stack, model: Model, annotations: Points) -> float:
    """The share of annotated points that the model carries to a later point of their yarn."""
    named = annotations[annotations.yarn != NO_ID]
    slices = np.unique(named.slices)
    step = model.sampling.binning[0]
    # Each trial goes to the first annotated slice that is far enough to have lost a yarn by.
    later = np.minimum(np.searchsorted(slices, slices + 8 * step), len(slices) - 1)
    trials = [(a, b) for a, b in zip(slices, slices[later], strict=True) if a < b]
    slabs = sum(b - a for a, b in trials) / step
    agreed = []
    for start, stop in trials[:: int(slabs / _CHECKED_SLABS) + 1]:
        points, goals = named.on_slice(start), named.on_slice(stop)
        carried = carry(stack, model, points[np.isin(points.yarn, goals.yarn)], int(stop))
        _, mine, theirs = np.intersect1d(carried.yarn, goals.yarn, return_indices=True)
        gaps = (carried.centres[mine] - goals.centres[theirs]) @ model.section.metric.T
        agreed.append(
            ((np.linalg.norm(gaps, axis=1) < 1.2).sum(), np.isin(points.yarn, goals.yarn).sum())
        )
    right, tried = np.sum([(0, 0), *agreed], axis=0)
    return float(right / tried) if tried else 1.0
