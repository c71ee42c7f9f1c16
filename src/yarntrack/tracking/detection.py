"""Yarn centres on one slice."""

from __future__ import annotations

import numpy as np
from scipy import ndimage
from scipy.spatial import KDTree
from scipy.special import expit

from yarntrack.errors import YarnTrackError
from yarntrack.imaging.kernels import one_blas_thread
from yarntrack.imaging.neighbours import fix_positions, strongest_apart
from yarntrack.imaging.slabs import Slabs
from yarntrack.model import Model
from yarntrack.model.general_reader import wide_context
from yarntrack.model.slab_reader import score
from yarntrack.model.votes import labels_of
from yarntrack.tracking.paper_method import add_section, heat_at, in_material, scaled_mode
from yarntrack.tracking.solver import System, minimise
from yarntrack.tracking.tracking_tuning import DETECTION
from yarntrack.yarns import Floats, Ints, Points, Stack


def heatmap(stack: Stack, z: int, model: Model) -> Floats:
    """How much each voxel of slice `z` looks like a yarn's centre: about 1 for a typical one."""
    slabs, k = _slab_at(stack, z, model)
    if (slab := slabs[k]) is None:
        return np.zeros(stack.shape[1:], np.float32)
    if model.reader is None:
        heat = _correlation(slab, model)
    else:
        heat = np.zeros(slabs.shape[1:], np.float32)
        places = np.argwhere(slab > (DETECTION.darkest if model.is_self_taught else -np.inf))
        with one_blas_thread():
            reading = model.reader.on(slabs, model.pixel_metric).read(k, 1.0 * places)
        assert reading is not None
        offsets = (reading.centres - places) @ model.pixel_metric.T
        heat[*places.T] = expit(reading.odds) * np.exp(-DETECTION.fall * (offsets**2).sum(axis=1))
    steps, start = np.diag(1 / slabs.factors), slabs.to_pixels(np.zeros(2))
    return ndimage.affine_transform(heat, steps, start, stack.shape[1:], order=1, mode="nearest")


def detect(stack: Stack, z: int, model: Model, threshold: float | None = None) -> Points:
    """The centres on slice `z` whose `score` reaches the threshold, numbered column by column."""
    threshold = model.threshold if threshold is None else threshold
    slabs, k = _slab_at(stack, z, model)
    centres: Floats = np.empty((0, 2))
    scores: Floats = np.empty(0)
    if model.reader is not None:
        readings = model.reader.on(slabs, model.pixel_metric)
        with one_blas_thread():
            found = readings.find(k, threshold, centres)
        if found is not None:
            centres, scores = found.centres, score(found.odds)
            if found.slopes is not None:
                centres = centres + found.slopes * (z - slabs.middle(k)) / slabs.step
    elif (slab := slabs[k]) is not None:
        centres, scores = _maxima(slab, model, threshold)
    centres = np.clip(slabs.to_voxels(centres), 0, np.subtract(stack.shape[1:], 1))
    order = np.lexsort((centres[:, 0], np.rint(centres[:, 1] / (2 * model.section.radii[1]))))
    points = Points.on_one_slice(z, centres[order])
    return Points(points.yarn, points.position, {"score": scores[order]})


def outlines(stack: Stack, z: int, model: Model, centres: Floats | None = None) -> Ints:
    """The sections on slice `z`: each voxel holds one more than the index of its centre, or 0.

    The centres are by default those of `detect`. Only the general reader sees outlines; for the
    others a section is the model's ellipse.
    """
    centres = detect(stack, z, model).centres if centres is None else centres
    slabs, k = _slab_at(stack, z, model)
    voxels = np.indices(stack.shape[1:], np.float32).reshape(2, -1).T
    labels = np.zeros(len(voxels), np.int32)
    if model.general_reader is None:
        if len(centres):
            metric = model.section.metric
            apart, nearest = KDTree(centres @ metric.T).query(voxels @ metric.T, 1, 0, 2, 1.0)
            labels[apart <= 1] = nearest[apart <= 1] + 1
    elif (seen := wide_context(slabs, k)) is not None:
        outputs = model.general_reader.outputs(seen, k)
        labels[:] = labels_of(outputs, slabs.to_pixels(centres), slabs.to_pixels(voxels))
    return labels.reshape(stack.shape[1:])


def _slab_at(stack: Stack, z: int, model: Model) -> tuple[Slabs, int]:
    if not 0 <= z < stack.shape[0]:
        raise YarnTrackError("That slice is outside the scan; choose one inside it.")
    slabs = Slabs(stack, model.sampling)
    return slabs, slabs.holding(z)


def _correlation(slab: Floats, model: Model) -> Floats:
    return np.asarray(ndimage.correlate(slab, scaled_mode(model), mode="nearest"))


def _maxima(slab: Floats, model: Model, threshold: float) -> tuple[Floats, Floats]:
    """The paper's initialisation: sub-voxel peaks of the heatmap inside the part, kept apart."""
    heat, mode, metric = _correlation(slab, model), scaled_mode(model), model.pixel_metric
    peaks = 1.0 * np.argwhere((heat == ndimage.maximum_filter(heat, 3)) & (heat >= threshold))
    peaks = peaks[in_material(slab, peaks, metric) > 0]

    def add_terms(system: System) -> None:
        add_section(system, slab, mode)
        # A slight pull to the peak's pixel keeps the system solvable where the heatmap is flat.
        system.pull(peaks, np.tile(1e-3 * np.eye(2), (len(peaks), 1, 1)))

    centres = minimise(add_terms, peaks, DETECTION.longest_step)
    scores = heat_at(slab, mode, np.ascontiguousarray(centres))[:, 0]
    keep = strongest_apart(centres, scores, metric, 1.0) & (scores >= threshold)
    return fix_positions(centres[keep], metric, DETECTION.apart), scores[keep]
