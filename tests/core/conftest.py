"""Fitting takes seconds, so the models of one small weave are shared."""

from dataclasses import replace

import pytest

from yarntrack.fitting import fit_model
from yarntrack.settings import Settings
from yarntrack.simulation import PRESETS, simulate
from yarntrack.simulation.truth import score
from yarntrack.tracking import Tracker
from yarntrack.yarns import Points


@pytest.fixture(scope="session")
def weave():
    """Trimmed at the surface, with an edge column on each side that starts late."""
    preset = replace(
        PRESETS["small"], shape=(280, 130, 190), columns=12, layers=7, trimmed=0.3, late_columns=1
    )
    return simulate(preset, seed=5)


@pytest.fixture(scope="session")
def model(weave):
    return fit_model(weave.scan, Points(), Settings())


@pytest.fixture(scope="session")
def paper_model(sample):
    return fit_model(sample.scan, sample.annotations, Settings(method="paper"), seeds=sample.seeds)


@pytest.fixture(scope="session")
def follow():
    def run(scan, model, seeds=None, pins=None, **settings):
        tracker = Tracker(scan, model, seeds or Points(), Settings(**settings), pins=pins)
        for _ in tracker:
            pass
        return tracker.tracks()

    return run


@pytest.fixture(scope="session")
def tracks(weave, model, follow):
    return follow(weave.scan, model, weave.seeds)


@pytest.fixture(scope="session")
def scores():
    return lambda tracks, sample: score(tracks, sample.truth, len(sample.scan), sample.preset.radii)
