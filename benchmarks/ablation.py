"""The default method with one of its ideas left out, to measure what that idea earns."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext
from dataclasses import replace
from functools import partial
from unittest.mock import patch

from yarntrack.fitting import fit_scorer
from yarntrack.model import Model
from yarntrack.tracking import joining, methods, passes, tracker

IDEAS = {
    "scorer": "a small network, trained on the scan, reads centres instead of a fixed filter",
    "refit": "the scorer is trained again on the tracks that it found itself",
    "slabs": "a few slices are averaged when the yarns move slowly",
    "momentum": "a yarn is expected to keep its slope",
    "together": "neighbours that were seen to move together are held together",
    "starts": "yarns that begin later are looked for and followed back",
    "exclusion": "of two tracks on one yarn, one ends",
    "joining": "pieces that continue each other become one track",
    "smoothing": "finished paths are smoothed",
}


def _unbridged(pieces: object, slabs: int, metric: object, bridge: object, stub: int) -> list:
    return joining.cleaned_strands(pieces, slabs, metric, None, stub)


def _unsearched(pieces: object, rules: object, start: int, direction: str, search: bool) -> object:
    return passes.SweepPlan(pieces, rules, start, direction, False)


_PATCHES: dict[str, Callable[[], AbstractContextManager]] = {
    "scorer": partial(patch.object, fit_scorer, "_MOST_ROUNDS", 0),
    "refit": partial(patch.object, fit_scorer, "_MOST_ROUNDS", 1),
    "slabs": partial(patch.object, survey, "_THICKEST", (1, 1)),
    "starts": partial(patch.object, tracker, "SweepPlan", _unsearched),
    "exclusion": partial(
        patch.object, tracker, "rules_for", partial(methods.rules_for, exclusive=False)
    ),
    "joining": partial(patch.object, tracker, "cleaned_strands", _unbridged),
    "smoothing": partial(patch.object, tracker, "stiffness_for", lambda model: None),
}


def leaving_out(idea: str) -> AbstractContextManager:
    """Fit and track inside this, and pass the fitted model through `model_without`."""
    return _PATCHES.get(idea, nullcontext)()


def model_without(model: Model, idea: str) -> Model:
    if idea == "momentum":
        still = replace(model.dynamics, momentum=0.0, agility=model.dynamics.slopes)
        return replace(model, dynamics=still)
    return replace(model, beta=0.0) if idea == "together" else model
