"""The rules that a model asks for."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from yarntrack.imaging.slabs import Slabs, context
from yarntrack.model import Model
from yarntrack.tracking.default_method import Following
from yarntrack.tracking.paper_method import PaperRules
from yarntrack.tracking.pieces import Table, new_rows
from yarntrack.tracking.sweep import CERTAIN, Rules
from yarntrack.yarns import Floats, Points


def rules_for(slabs: Slabs, model: Model, without: frozenset[str] = frozenset()) -> Rules:
    if model.reader is None or model.dynamics is None:
        return PaperRules(slabs, model)
    dynamics = model.dynamics
    if "momentum" in without:
        dynamics = replace(dynamics, momentum=0.0, agility=dynamics.slopes)
    return Following(
        slabs,
        model.reader,
        dynamics,
        model.pixel_metric,
        alpha=model.alpha,
        beta=0.0 if "together" in without else model.beta,
        threshold=model.threshold,
        exclusive="exclusion" not in without,
        # In a lattice a hidden yarn stays in its place; a loose fibre would meet another.
        patience=(4 + 4 * model.arrangement.strength) * CERTAIN,
    )


def stiffness_for(model: Model, without: frozenset[str] = frozenset()) -> Floats | None:
    if model.dynamics is None or "smoothing" in without:
        return None
    return model.dynamics.stiffness


def starting_rows(slabs: Slabs, model: Model, k: int, points: Points) -> Table:
    """Rows on slab `k` for points on its slices, moved to the slab's middle along their slope."""
    places = slabs.to_pixels(points.centres)
    seen = context(slabs, k, model.reader.reach) if model.reader else None
    if model.reader is None or seen is None:
        return new_rows(places, 0.0, CERTAIN)
    reading = model.reader.read(seen, places)
    slopes = np.zeros_like(places) if reading.slopes is None else reading.slopes
    places += slopes * ((slabs.middle(k) - points.position[:, :1]) / slabs.step)
    # A click is a little off centre, but a reading that is far from it is of another yarn.
    near = np.linalg.norm((reading.centres - places) @ model.pixel_metric.T, axis=1) < 0.6
    centres = np.where((near & (reading.odds > 0))[:, None], (places + reading.centres) / 2, places)
    return new_rows(centres, slopes, reading.odds)
