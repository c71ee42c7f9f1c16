"""The default method with one of its ideas left out, to measure what that idea earns."""

from __future__ import annotations

from contextlib import AbstractContextManager, nullcontext
from dataclasses import replace
from functools import partial
from unittest.mock import patch

from yarntrack.fitting import fit_scorer, size_estimate
from yarntrack.model import Model
from yarntrack.tracking import centring, methods, refiner, sweep_pieces, tracker
from yarntrack.tracking.sweep import SweepPlan

# What the fit and the sweep do. Leaving one out means running those again.
SWEEP_IDEAS = {
    "scorer": "a small network, trained on the scan, reads centres instead of a fixed filter",
    "refit": "the scorer is trained again on the tracks that it found itself",
    "slabs": "a few slices are averaged when the yarns move slowly",
    "momentum": "a yarn is expected to keep its slope",
    "together": "neighbours that were seen to move together are held together",
    "starts": "yarns that begin later are looked for and followed back",
    "exclusion": "of two tracks on one yarn, one ends",
}
# Every step after the sweep. One sweep serves for all of these.
LATER_IDEAS = {
    "trimming": "a track's faint tails are cut off",
    "cutting": "compacted tracks are cut where they were hidden or swerve, to be linked afresh",
    "linking": "pieces that continue each other become one track",
    "ghosts": "brief, faint tracks are dropped",
    "smoothing": "finished paths are smoothed",
    "wave": "compacted paths are drawn towards the wave that they share",
    "centring": "a second network then puts each in its tow",
    "doubles": "a path that then lies on a longer one is dropped",
    "doubts": "ends, slips, merges and shared stretches lower the confidence",
}
IDEAS = SWEEP_IDEAS | LATER_IDEAS


def _unchanged(first: object, *_: object) -> object:
    return first


# A module, the name of a step or of a tuning group in it, and what stands in for that.
_STAND_INS = {
    "scorer": (fit_scorer, "SCORER_FIT", fit_scorer.SCORER_FIT._replace(most_rounds=0)),
    "refit": (fit_scorer, "SCORER_FIT", fit_scorer.SCORER_FIT._replace(most_rounds=1)),
    "slabs": (size_estimate, "SIZE", size_estimate.SIZE._replace(thickest=(1, 1))),
    "starts": (tracker, "SweepPlan", lambda *given: SweepPlan(*given[:4], search=False)),
    "exclusion": (tracker, "rules_for", partial(methods.rules_for, exclusive=False)),
    "trimming": (sweep_pieces, "trimmed", _unchanged),
    "cutting": (sweep_pieces, "_parts", lambda track, _: [track]),
    "linking": (sweep_pieces, "relinked", lambda tracks, *_, cut: tracks),
    "ghosts": (sweep_pieces, "without_ghosts", _unchanged),
    "smoothing": (refiner, "smoothed", _unchanged),
    "wave": (centring, "on_their_wave", _unchanged),
    "centring": (centring, "_chances", lambda *_: ()),
    "doubles": (refiner, "without_doubles", _unchanged),
    "doubts": (tracker, "doubted", _unchanged),
}


def leaving_out(idea: str) -> AbstractContextManager:
    """Fit and track inside this, and pass the fitted model through `model_without`."""
    return patch.object(*_STAND_INS[idea]) if idea in _STAND_INS else nullcontext()


def model_without(model: Model, idea: str) -> Model:
    if idea == "momentum":
        still = replace(model.dynamics, momentum=0.0, agility=model.dynamics.slopes)
        return replace(model, dynamics=still)
    return replace(model, beta=0.0) if idea == "together" else model
