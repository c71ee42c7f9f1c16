"""Fitting the paper's method, with alpha and beta chosen by tracking the annotated yarns."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from yarntrack.errors import NoYarnsError
from yarntrack.fitting.fit_default import learn
from yarntrack.fitting.fitting_tuning import PAPER_FIT
from yarntrack.fitting.training_crops import overview, take_crops
from yarntrack.imaging.neighbours import strongest_apart
from yarntrack.imaging.slabs import Slabs
from yarntrack.model import Model
from yarntrack.model.arrangement import fit_arrangement
from yarntrack.model.blobs import grey_levels
from yarntrack.model.measures import lengths
from yarntrack.model.motion import fit_motion, splines
from yarntrack.model.section import fit_section
from yarntrack.model.slab_reader import CERTAIN, within
from yarntrack.settings import Settings
from yarntrack.tracking.detection import detect
from yarntrack.tracking.paper_method import PaperRules, heat_at, scaled_mode
from yarntrack.tracking.slab_tracks import TrackStore, new_rows
from yarntrack.tracking.sweep import Sweep
from yarntrack.yarns import NO_ID, Floats, Points, Progress, Stack

Place = tuple[int, int, int]  # which arrangement, and the powers of that factor in alpha and beta


def enough_for_paper(annotations: Points) -> bool:
    return len(annotations) >= PAPER_FIT.fewest and next(splines(annotations), None) is not None


def fit_paper_model(
    stack: Stack, annotations: Points, seeds: Points, settings: Settings, report: Progress
) -> Model:
    notes = []
    followed = annotations
    if not enough_for_paper(annotations):
        result = learn(stack, annotations, settings, lambda text, share: report(text, 0.3 * share))
        every = np.unique(result.points.slices)
        followed = result.points[np.isin(result.points.slices, every[::3])]
        enough = len(annotations) >= PAPER_FIT.fewest
        lacking = "the yarns' steps were" if enough else "the model was"
        notes.append(
            f"Too few yarns are annotated across slices, so {lacking} estimated from the scan."
        )
        annotations = annotations if enough else followed

    report("Learning the section, the steps and the neighbours", 0.3)
    section = fit_section(stack, annotations, settings.patch_size)
    view = overview(stack)
    air, contrast, _ = grey_levels(view.pairs(stack), section.radii, section.dark)
    if not contrast or not section.response:
        raise NoYarnsError
    # The seeds' slice is complete, so it shows neighbours that sparse annotations hide.
    around = Points.joined(seeds, annotations[~np.isin(annotations.slices, seeds.slices)])
    arranged = partial(fit_arrangement, around, section.metric)
    arrangement = arranged(settings.neighbour_radius, settings.neighbour_count)
    if not arrangement.strength:
        notes.append("The yarns show no regular arrangement, so neighbours do not steer them.")
    model = Model(
        "paper",
        section,
        fit_motion(followed, settings.step_components),
        arrangement,
        replace(view.sampling, binning=(1, *section.binning), air=air, contrast=contrast),
        alpha=1.0,
        beta=1.0,
        threshold=0.4,
        start_slice=int(annotations.slices.min()),
        notes=tuple(notes),
    )
    given = np.array([settings.alpha, settings.beta], float)  # NaN where the user gave none
    weights = np.where(np.isnan(given), _balanced(stack, model, annotations), given)
    options = [arrangement]
    if settings.neighbour_count is None and arrangement.strength and arrangement.count > 4:
        # Where columns slide past each other, one broad component a side beats two narrow ones.
        options.append(arranged(arrangement.radius, arrangement.count - 2))

    def variant(at: Place) -> Model:
        alpha, beta = (weights * PAPER_FIT.factor ** np.array(at[1:])).tolist()
        return replace(model, arrangement=options[at[0] % len(options)], alpha=alpha, beta=beta)

    free = (len(options) > 1, settings.alpha is None, settings.beta is None and weights[1] > 0)
    best = (0, 0, 0)
    if any(free):
        merit = _trial(stack, model, followed, seeds)
        best = _climb(lambda at: merit(variant(at)), free, report)
    report("Fitted the model", 1.0)
    return variant(best)


def _balanced(stack: Stack, model: Model, points: Points) -> Floats:
    """The alpha and beta at which each prior is about as stiff as a peak of the heatmap."""
    slabs, z = Slabs(stack, model.sampling), int(np.bincount(points.slices).argmax())
    factors = slabs.factors
    curvature = np.diag(model.section.metric.T @ model.section.metric)
    if (slab := slabs[z]) is not None:
        centres = np.ascontiguousarray(slabs.to_pixels(points.on_slice(z).centres))
        measured = -heat_at(slab, scaled_mode(model), centres)[:, [3, 5]].mean(axis=0) / factors**2
        curvature = np.maximum(measured, curvature)
    steps = np.tensordot(model.motion.weights, model.motion.covariances, 1)
    lattice = np.diag(model.arrangement.precisions.sum(axis=0)) / curvature
    return np.array([curvature @ np.diag(steps) / 2, 2 / lattice.mean() if lattice.any() else 0.0])


def _trial(stack: Stack, model: Model, known: Points, seeds: Points) -> Callable[[Model], float]:
    """A function from a model to how well annotated yarns are followed through a crop.

    Paths are compared on every slice with splines through the annotations: yarns stray where
    others cross them, and people annotate where nothing does.
    """
    known = known[known.yarn != NO_ID]
    start = max(np.unique(known.slices).tolist(), key=lambda z: len(_after(known, z)))
    starting, later = known.on_slice(start), _after(known, start)
    span = (start, int(later.slices.max(initial=start)))
    sample = take_crops(stack, model.sampling, starting, span, (1, *PAPER_FIT.crop))
    paths = sample.tracks_along(splines(known[np.isin(known.yarn, later.yarn)]))
    first = paths.on_slice(0)
    everyone = seeds.on_slice(start) or detect(stack, start, model)
    others = sample.tiles[0].slabs.to_pixels(everyone.centres)
    others = others[within(others, sample.volume.shape[1:], margin=0)]
    centres = np.concatenate([first.centres, others])
    index = np.arange(len(centres), dtype=float)
    apart = strongest_apart(centres, -index, model.pixel_metric, 1.0)
    centres = centres[apart | (index < len(first.yarn))]

    def merit(variant: Model) -> float:
        pieces = TrackStore()
        pieces.start(0, new_rows(centres, 0.0, CERTAIN))
        sweep = Sweep(pieces, PaperRules(sample.volume, variant, iterations=2), 1)
        worst, total = np.zeros(len(first.yarn)), 0.0
        for k in range(1, len(sample.volume)):
            sweep.step(k)
            found = np.full_like(centres, 1e3)
            found[sweep.heads["piece"]] = sweep.heads["centre"]
            wanted = paths.on_slice(k)
            _, piece, rows = np.intersect1d(first.yarn, wanted.yarn, True, True)
            miss = lengths(found[piece] - wanted.centres[rows], model.pixel_metric)
            worst[piece] = np.maximum(worst[piece], miss)
            # A yarn counts until it is lost, and for less once it was nearly lost.
            total += np.sum(1 / (1 + worst[piece] ** 6))
        return total

    return merit


def _after(points: Points, z: int) -> Points:
    """The points, within reach of a trial, of the yarns that are annotated on slice `z`."""
    soon = (points.slices > z) & (points.slices < z + PAPER_FIT.crop[0])
    return points[soon & np.isin(points.yarn, points.on_slice(z).yarn)]


def _climb(merit: Callable[[Place], float], free: tuple[bool, ...], report: Progress) -> Place:
    """Try each free choice one step either way from the best so far, until none helps."""
    tried: dict[Place, float] = {}
    best = (0, 0, 0)
    steps = np.eye(3, dtype=int)[list(free)]
    while len(tried) < PAPER_FIT.most_trials:
        around = np.add(best, [(0, 0, 0), *steps, *-steps]).tolist()
        new = [at for option, a, b in around if (at := (option % 2, a, b)) not in tried]
        if not new:
            break
        report("Choosing the weights", 0.4 + 0.6 * len(tried) / PAPER_FIT.most_trials)
        tried[new[0]] = merit(new[0])
        best = max(tried, key=tried.__getitem__)
    return best
