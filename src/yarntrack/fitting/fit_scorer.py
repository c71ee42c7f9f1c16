"""Fitting the quick scorer, which the scan itself teaches. It needs yarns with space between.

A blob filter follows yarns through a sample of the scan, well in most places. A network trained on
those tracks learns the hard places from the easy ones, follows the sample again, and is trained
again. Annotations check the result, and replace the blob filter as teacher when it was wrong.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from yarntrack.fitting.agreement import carried_share
from yarntrack.fitting.fit_result import FitResult, fit_result, follow_crops, neighbour_reach
from yarntrack.fitting.fitting_tuning import SCORER_FIT
from yarntrack.fitting.scorer_training import Network
from yarntrack.fitting.size_estimate import SizeEstimate, with_step
from yarntrack.fitting.training_crops import TrainingCrops, take_crops
from yarntrack.fitting.training_patches import cut_examples
from yarntrack.model.dynamics import fit_dynamics, unknown_dynamics
from yarntrack.model.measures import extents, half_box, weighted_median
from yarntrack.model.motion import Motion, fit_motion, splines
from yarntrack.model.scorer import BlobReader, Scorer
from yarntrack.model.section import fit_section
from yarntrack.settings import Settings
from yarntrack.yarns import Floats, Points, Progress, Stack, Tracks


def fit_scorer(
    stack: Stack, found: SizeEstimate, annotations: Points, settings: Settings, report: Progress
) -> FitResult | None:
    """None if the estimated blobs do not last from slice to slice."""
    report("Following a sample of the yarns", 0.2)
    result = _from_blobs(stack, found, settings, report)

    def finishing(text: str, share: float) -> None:
        report(text, 0.95)

    if result and found.sampling.binning[0] > 1:
        # Noise makes the blob filter's yarns seem quick, just where thick slabs would help most.
        calmer = with_step(found, _speed(result.model.motion, found), stack.shape[0])
        if calmer.sampling.binning[0] > found.sampling.binning[0]:
            result = _from_blobs(stack, calmer, settings, finishing) or result
    share = carried_share(stack, result.model, annotations) if result else 0.0
    if share < SCORER_FIT.agreement:
        taught = _from_annotations(stack, found, annotations, settings, finishing)
        if taught and carried_share(stack, taught.model, annotations) > share:
            return taught
    return result


def _teach(
    stack: Stack,
    found: SizeEstimate,
    sample: TrainingCrops,
    tracks: Tracks,
    settings: Settings,
    report: Progress,
    rounds: int,
) -> FitResult | None:
    """Train on `tracks` of the sample, then on the scorer's own. None if no yarn shows."""
    tracks = sample.convincing(tracks)
    if not len(tracks):
        return None
    factors = np.array(found.sampling.binning[1:])
    section = fit_section(stack, sample.few_slices(tracks), guess=found.radii)
    metric = section.metric * factors
    radii = extents(metric)
    reach = neighbour_reach(settings, found.sampling)
    size = _patch_size(metric, settings, factors)
    blank = Scorer(size, radii, max(5 - found.sampling.binning[0], 2), ())
    rng = np.random.default_rng(0)
    reader: Scorer | BlobReader = found.reader
    network = None
    for number in range(rounds):
        report("Learning what the yarns look like", 0.35 + 0.6 * number / SCORER_FIT.most_rounds)
        if number:
            dynamics = fit_dynamics(tracks, radii, reach)
            tracks = sample.convincing(follow_crops(sample, reader, dynamics, metric))
            if not len(tracks):
                return None
        # While much of the tracks reads as murky, short rounds mend them before the long one.
        murky = np.mean(tracks.confidence < 1)
        last = number == rounds - 1 or (number > 0 and murky < SCORER_FIT.murky)
        # A murky scan has more to teach, and a large one more rare cases.
        large = np.prod(stack.shape, dtype=float) > SCORER_FIT.large
        more = murky > SCORER_FIT.clear or number > 1 or large
        count = SCORER_FIT.long_round * (2 if more else 1) if last else SCORER_FIT.short_round
        wanted = SCORER_FIT.examples * count
        examples = cut_examples(sample.volume, tracks, metric, blank, wanted, number > 0, rng)
        network = network or Network(examples.patches, rng)
        network.train(examples, count)
        reader = replace(blank, layers=network.layers())
        if last:
            break

    points, around = sample.to_stack(tracks.points()), sample.few_slices(tracks)
    dynamics = fit_dynamics(tracks, radii, reach)
    return fit_result(points, around, section, found.sampling, reader, dynamics, settings)


def _from_blobs(
    stack: Stack, found: SizeEstimate, settings: Settings, report: Progress
) -> FitResult | None:
    sample = take_crops(stack, found.sampling, found.reader, found.span, SCORER_FIT.sample)
    radii = found.reader.radii
    tracks = follow_crops(sample, found.reader, unknown_dynamics(radii), np.diag(1 / radii))
    if len(tracks):
        # The filter also finds stretches of crossing yarns. They are brief, and must not teach.
        shortest = SCORER_FIT.brief * weighted_median(tracks.lengths, tracks.lengths)
        tracks = Tracks.of(track for track in tracks if len(track.centres) >= shortest)
    return _teach(stack, found, sample, tracks, settings, report, SCORER_FIT.most_rounds)


def _from_annotations(
    stack: Stack, found: SizeEstimate, annotations: Points, settings: Settings, report: Progress
) -> FitResult | None:
    """One round only: the scorer's own tracks would bring back the errors that it is to unlearn."""
    curves = list(splines(annotations))
    if not curves:
        return None
    found = with_step(found, _speed(fit_motion(annotations), found), stack.shape[0])
    span = (int(annotations.slices.min()), int(annotations.slices.max()))
    sample = take_crops(stack, found.sampling, annotations, span, SCORER_FIT.annotated_sample)
    tracks = sample.tracks_along(curves)
    if len(tracks.centres) < SCORER_FIT.fewest_to_teach:
        return None
    return _teach(stack, found, sample, tracks, settings, report, 1)


def _speed(motion: Motion, found: SizeEstimate) -> float:
    """Radii a slice: the mean speed of a wave that is as steep as the yarns' steeper stretches."""
    return float(np.quantile(np.linalg.norm(motion.steps / found.radii, axis=1), 0.95) / 1.4)


def _patch_size(metric: Floats, settings: Settings, factors: Floats) -> tuple[int, int]:
    reach = SCORER_FIT.patch_reach * half_box(metric)
    half = np.array(settings.patch_size) / factors / 2 if settings.patch_size else reach
    rows, cols = 2 * np.clip(np.rint(half), 2, 9).astype(int) + 1
    return int(rows), int(cols)
