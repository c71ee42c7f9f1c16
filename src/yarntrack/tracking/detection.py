"""Yarn centres on one slice."""

from __future__ import annotations

import numpy as np
from scipy import ndimage
from scipy.special import expit

from yarntrack.errors import YarnTrackError
from yarntrack.imaging.binning import to_binned
from yarntrack.imaging.kernels import one_blas_thread
from yarntrack.imaging.neighbours import fix_positions, strongest_apart
from yarntrack.imaging.slabs import Slabs, context
from yarntrack.model import Model
from yarntrack.tracking.new_yarns import find_yarns
from yarntrack.tracking.paper_method import in_material, scaled_mode
from yarntrack.tracking.solver import minimise
from yarntrack.tracking.terms import HeatTerm, TargetTerm, heat_at
from yarntrack.yarns import Floats, Points, Stack


def heatmap(stack: Stack, z: int, model: Model) -> Floats:
    """How much each voxel of slice `z` looks like a yarn's centre: about 1 for a typical one."""
    slabs, seen = _slabs_at(stack, z, model)
    if seen is None:
        return np.zeros(stack.shape[1:], np.float32)
    if model.reader is None:
        heat = _correlation(seen[0], model)
    else:
        heat = np.zeros(slabs.shape[1:], np.float32)
        places = np.argwhere(seen[len(seen) // 2] > 0.3)
        with one_blas_thread():
            reading = model.reader.read(seen, places.astype(float))
        offsets = (reading.centres - places) @ model.pixel_metric.T
        heat[*places.T] = expit(reading.odds) * np.exp(-1.5 * (offsets**2).sum(axis=1))
    for axis, (size, factor) in enumerate(zip(stack.shape[1:], slabs.factors, strict=True)):
        where = np.clip(to_binned(np.arange(size), factor), 0, heat.shape[axis] - 1)
        share = np.expand_dims(where % 1, 1 - axis).astype(np.float32)
        low, high = (heat.take(index.astype(int), axis) for index in (where, np.ceil(where)))
        heat = low + share * (high - low)
    return heat


def detect(stack: Stack, z: int, model: Model, threshold: float | None = None) -> Points:
    """The centres on slice `z` whose `score` reaches the threshold, numbered column by column."""
    threshold = model.threshold if threshold is None else threshold
    slabs, seen = _slabs_at(stack, z, model)
    centres: Floats
    scores: Floats
    if seen is None:
        centres, scores = np.empty((0, 2)), np.empty(0)
    elif model.reader is None:
        centres, scores = _maxima(seen[0], model, threshold)
    else:
        with one_blas_thread():
            found = find_yarns(seen, model.reader, model.pixel_metric, threshold, np.empty((0, 2)))
        centres, scores = found.centres, expit(found.odds)
        if found.slopes is not None:
            centres = centres + found.slopes * (z - slabs.middle(slabs.holding(z))) / slabs.step
    centres = np.clip(slabs.to_voxels(centres), 0, np.subtract(stack.shape[1:], 1))
    order = np.lexsort((centres[:, 0], np.rint(centres[:, 1] / (2 * model.section.radii[1]))))
    points = Points.on_one_slice(z, centres[order])
    return Points(points.yarn, points.position, {"score": scores[order]})


def _slabs_at(stack: Stack, z: int, model: Model) -> tuple[Slabs, tuple[Floats, ...] | None]:
    if not 0 <= z < stack.shape[0]:
        raise YarnTrackError("That slice is outside the scan; choose one inside it.")
    slabs = Slabs(stack, model.sampling)
    return slabs, context(slabs, slabs.holding(z), model.reader.reach if model.reader else 0)


def _correlation(slab: Floats, model: Model) -> Floats:
    return np.asarray(ndimage.correlate(slab, scaled_mode(model), mode="nearest"))


def _maxima(slab: Floats, model: Model, threshold: float) -> tuple[Floats, Floats]:
    """The paper's initialisation: sub-voxel peaks of the heatmap inside the part, kept apart."""
    heat, mode, metric = _correlation(slab, model), scaled_mode(model), model.pixel_metric
    peaks = np.argwhere((heat == ndimage.maximum_filter(heat, 3)) & (heat >= threshold)).astype(
        float
    )
    peaks = peaks[in_material(slab, peaks, metric) > 0]
    # A slight pull to the peak's pixel keeps the system solvable where the heatmap is flat.
    stay = TargetTerm(np.arange(len(peaks)), peaks, np.tile(1e-3 * np.eye(2), (len(peaks), 1, 1)))
    centres = minimise([HeatTerm(slab, mode), stay], peaks, longest_step=0.3)
    scores = heat_at(slab, mode, np.ascontiguousarray(centres))[:, 0]
    keep = strongest_apart(centres, scores, metric, 1.0) & (scores >= threshold)
    return fix_positions(centres[keep], metric, 1.2), scores[keep]
