"""Fitting the default method: choosing a reader by evidence from the scan and from the clicks."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import suppress
from functools import cache

import numpy as np

from yarntrack.errors import NoYarnsError, YarnTrackError
from yarntrack.fitting.agreement import carried_share, found_share
from yarntrack.fitting.fit_general import compare, fit_general
from yarntrack.fitting.fit_result import FitResult
from yarntrack.fitting.fit_scorer import fit_scorer
from yarntrack.fitting.fit_template import fit_template
from yarntrack.fitting.fitting_tuning import CHOICE
from yarntrack.fitting.size_estimate import SizeEstimate, estimate_size
from yarntrack.fitting.training_crops import overview
from yarntrack.fitting.view_search import ViewSearch, ViewTrial
from yarntrack.imaging.slabs import unfaded
from yarntrack.model import Model
from yarntrack.model.model_tuning import FINDING
from yarntrack.model.reader_network import CUT, LENGTHWISE
from yarntrack.settings import Settings
from yarntrack.tracking.detection import detect
from yarntrack.yarns import Points, Progress, Stack


def learn(
    stack: Stack,
    annotations: Points,
    settings: Settings,
    report: Progress,
    pins: Points | None = None,
    unwanted: Points | None = None,
) -> FitResult:
    report("Measuring the yarns", 0.0)
    clicks, unwanted = Points.joined(annotations, pins or Points()), unwanted or Points()
    view = overview(stack)
    search = ViewSearch(stack, view, settings.yarn_size, clicks)
    trial, many = search.best(), len(annotations) >= CHOICE.many
    fitted: dict[str, FitResult | None] = {}

    @cache
    def blobs() -> SizeEstimate | None:
        if stack.shape[0] <= 2:
            return None
        return estimate_size(stack, view, annotations, settings.yarn_size)

    def later(text: str, share: float) -> None:
        report(text, 0.95)

    def general() -> FitResult | None:
        report("Following a sample of the yarns", 0.2 if not fitted else 0.95)
        return fit_general(stack, view, search.evenly(trial), settings, clicks, unwanted)

    def quick() -> FitResult | None:
        told = later if fitted else report
        found = blobs()
        return fit_scorer(stack, found, annotations, settings, told) if found else None

    def template() -> FitResult | None:
        report("Learning from the clicks", 0.95)
        return fit_template(stack, view, clicks, unwanted, settings)

    def tried(fit: Callable[[], FitResult | None]) -> FitResult | None:
        if fit.__name__ not in fitted:
            found = None
            with suppress(YarnTrackError):  # the clicks may show another reader something
                found = fit()
            fitted[fit.__name__] = found
        return fitted[fit.__name__]

    def alike(found: FitResult | None) -> FitResult | None:
        if found is None or sees_alike(stack, found.model, trial):
            return found
        vouched = many and merit(stack, found.model, clicks, unwanted) >= CHOICE.good
        return found if vouched else None

    # The quick scorer is many times faster, and learns this very scan. It is taken where it can
    # work and sees the yarns that the general reader sees, or where that one is at a loss.
    hurried = many and trial.voxels / trial.choice.scale**2 > CHOICE.slow
    if trial.sureness < CHOICE.at_a_loss:
        chosen = tried(quick) or (tried(general) if trial.sureness >= CHOICE.nothing else None)
    elif _suits_quick(trial, blobs) and (hurried or not _crossed(stack, trial)):
        chosen = alike(tried(quick)) or tried(general) or tried(quick)
    else:
        chosen = tried(general) or tried(quick)

    if len(clicks) >= CHOICE.fewest_clicks:
        best = merit(stack, chosen.model, clicks, unwanted) if chosen else -1.0
        for fit in (general, template, quick):
            if best < CHOICE.good and (other := tried(fit)) and other is not chosen:
                theirs = merit(stack, other.model, clicks, unwanted)
                chosen, best = (other, theirs) if theirs > best + CHOICE.better else (chosen, best)
    if chosen is None:
        raise NoYarnsError
    return chosen


def merit(stack: Stack, model: Model, clicks: Points, unwanted: Points) -> float:
    """From 0 to 1: how well the model finds and follows what was clicked, not what was deleted."""
    shares = found_share(stack, model, clicks), carried_share(stack, model, clicks)
    # People also delete true yarns that they do not want, so this counts for less.
    against = found_share(stack, model, unwanted) * len(unwanted) / (len(unwanted) + len(clicks))
    return float(np.sqrt(np.prod(shares)) * (1 - against / 4))


def _suits_quick(trial: ViewTrial, blobs: Callable[[], SizeEstimate | None]) -> bool:
    """Whether there is space between the yarns, and the general reader may be slow or wrong."""
    if trial.sureness < CHOICE.very_sure:
        return trial.filled < CHOICE.open[1]
    close_up = trial.choice.scale >= CHOICE.close_up
    if trial.filled > CHOICE.open[0] or close_up or (found := blobs()) is None:
        return False
    areas = np.prod(found.radii) / np.prod(trial.radii * trial.choice.scale)
    return bool(abs(np.log(areas)) < np.log(CHOICE.other_area))


def _crossed(stack: Stack, trial: ViewTrial) -> bool:
    """Whether most yarn lies lengthwise, unfaded. The quick scorer then learns its crests too."""
    return bool(trial.around[LENGTHWISE] > trial.around[CUT]) and unfaded(stack) is stack


def sees_alike(stack: Stack, model: Model, trial: ViewTrial) -> bool:
    """Whether the model finds the sections that the general reader trusts, and not many others."""
    shares = compare(trial, model, lambda z: detect(stack, z, model).centres, FINDING.settled)
    asked = trial.sureness + np.array([CHOICE.confirmed, CHOICE.recalled])
    return bool((np.minimum(asked, CHOICE.most_asked) <= shares).all())
