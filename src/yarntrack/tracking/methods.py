"""The rules that a model asks for."""

from __future__ import annotations

import numpy as np

from yarntrack.imaging.slabs import Slabs
from yarntrack.model import Model
from yarntrack.model.measures import lengths
from yarntrack.model.model_tuning import FINDING
from yarntrack.model.slab_reader import CERTAIN
from yarntrack.tracking.default_method import DefaultRules
from yarntrack.tracking.paper_method import PaperRules
from yarntrack.tracking.slab_tracks import Table, new_rows
from yarntrack.tracking.tracking_tuning import STEP, SWEEP
from yarntrack.yarns import Points


def rules_for(
    slabs: Slabs, model: Model, exclusive: bool = True, pinch: int | None = None
) -> DefaultRules | PaperRules:
    """Unless `exclusive`, two tracks may lie on one yarn. For `pinch`, see `DefaultRules`."""
    if model.reader is None or model.dynamics is None:
        return PaperRules(slabs, model)
    roomy = not (model.is_self_taught or model.is_compacted)
    return DefaultRules(
        model.reader.on(slabs, model.pixel_metric),
        model.dynamics,
        model.pixel_metric,
        alpha=model.alpha,
        beta=model.beta,
        threshold=model.threshold,
        exclusive=exclusive,
        # In a lattice a hidden yarn stays in its place; a loose fibre would meet another.
        patience=(1 + model.arrangement.strength) * SWEEP.patience,
        vaguest=STEP.vaguest if roomy else np.inf,
        pinch=pinch if model.is_compacted else None,
        compacted=model.is_compacted,
    )


def starting_rows(slabs: Slabs, rules: DefaultRules | PaperRules, k: int, points: Points) -> Table:
    """Rows on slab `k` for points on its slices, moved to the slab's middle along their slope."""
    places = slabs.to_pixels(points.centres)
    if isinstance(rules, PaperRules) or (reading := rules.readings.read(k, places)) is None:
        return new_rows(places, 0.0, CERTAIN)
    slopes = np.zeros_like(places) if reading.slopes is None else reading.slopes
    places += slopes * ((slabs.middle(k) - points.position[:, :1]) / slabs.step)
    near = lengths(reading.centres - places, rules.metric) < FINDING.settled
    centres = np.where((near & (reading.odds > 0))[:, None], (places + reading.centres) / 2, places)
    return new_rows(centres, slopes, reading.odds)
