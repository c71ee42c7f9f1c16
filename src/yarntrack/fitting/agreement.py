"""How well a model bears out what a person clicked."""

from __future__ import annotations

from weakref import WeakKeyDictionary

import numpy as np
from scipy.spatial import KDTree

from yarntrack.fitting.fitting_tuning import AGREEMENT
from yarntrack.model import Model
from yarntrack.model.measures import lengths
from yarntrack.model.model_tuning import FINDING
from yarntrack.tracking.detection import detect
from yarntrack.tracking.local_retrack import carry
from yarntrack.yarns import NO_ID, Points, Stack

_carried: WeakKeyDictionary[Model, dict[object, tuple[Stack, float]]] = WeakKeyDictionary()


def carried_share(stack: Stack, model: Model, annotations: Points) -> float:
    """The share of annotated points that the model carries to a later point of their yarn."""
    # Each step of a fit asks this again. The stack is kept, so that no other can take its id.
    known = _carried.setdefault(model, {})
    key = id(stack), annotations.yarn.tobytes(), annotations.position.tobytes()
    if key not in known:
        known[key] = stack, _carried_share(stack, model, annotations)
    return known[key][1]


def _carried_share(stack: Stack, model: Model, annotations: Points) -> float:
    named = annotations[annotations.yarn != NO_ID]
    slices = np.unique(named.slices)
    step = model.sampling.binning[0]
    later = np.minimum(np.searchsorted(slices, slices + AGREEMENT.far * step), len(slices) - 1)
    trials = [(a, b) for a, b in zip(slices, slices[later], strict=True) if a < b]
    slabs = sum(b - a for a, b in trials) / step
    agreed = []
    for start, stop in trials[:: int(slabs / AGREEMENT.checked_slabs) + 1]:
        points, goals = named.on_slice(start), named.on_slice(stop)
        points = points[np.isin(points.yarn, goals.yarn)]
        carried = carry(stack, model, points, int(stop))
        _, mine, theirs = np.intersect1d(carried.yarn, goals.yarn, return_indices=True)
        apart = lengths(carried.centres[mine] - goals.centres[theirs], model.section.metric)
        agreed.append(((apart < AGREEMENT.carried_near).sum(), len(points)))
    right, tried = np.sum([(0, 0), *agreed], axis=0)
    return float(right / tried) if tried else 1.0


def found_share(stack: Stack, model: Model, clicks: Points) -> float:
    """The share of the clicks at which the model detects a yarn, beyond what luck gives.

    A model that finds every grain, or whose sections are vast, is near any click.
    """
    metric, rng = model.section.metric, np.random.default_rng(0)
    hits, lucky = [], []
    for z in busiest_slices(clicks):
        places = clicks.on_slice(z).centres @ metric.T
        shifts = rng.uniform(-AGREEMENT.aside, AGREEMENT.aside, (20 * len(places), 2))
        found = KDTree(detect(stack, z, model).centres @ metric.T)
        hits.append(found.query(places)[0] < FINDING.near)
        lucky.append(found.query(np.repeat(places, 20, axis=0) + shifts)[0] < FINDING.near)
    if not hits:
        return 1.0
    hit, luck = np.concatenate(hits).mean(), np.concatenate(lucky).mean()
    return float(max(hit - luck, 0) / max(1 - luck, 1e-9))


def busiest_slices(points: Points, most: int = AGREEMENT.checked_slices) -> list[int]:
    slices, counts = np.unique(points.slices, return_counts=True)
    return [int(z) for z in slices[np.argsort(-counts, kind="stable")][:most]]
