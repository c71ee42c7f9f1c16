"""From a scan and annotations to a model. Fitting may run the tracker, so it sits above it."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import replace

import numpy as np

from yarntrack.errors import YarnTrackError
from yarntrack.fitting.agreement import carried_share
from yarntrack.fitting.fit_default import learn
from yarntrack.fitting.fit_paper import enough_for_paper, fit_paper_model
from yarntrack.fitting.fitting_tuning import CHOICE
from yarntrack.imaging.kernels import one_blas_thread
from yarntrack.model import Model
from yarntrack.settings import Settings
from yarntrack.yarns import Points, Progress, Stack

_SMALLEST = 8  # voxels along each side of a slice
_FEWEST_SLICES = 3  # for the paper's method, which needs steps
_PAPERS = "The paper's method follows the annotations better here, so it is used."


def fit_model(
    stack: Stack,
    annotations: Points,
    settings: Settings,
    *,
    seeds: Points | None = None,
    pins: Points | None = None,
    unwanted: Points | None = None,
    progress: Progress | None = None,
) -> Model:
    """Learn a model from the annotations, which may be few or none, and from the scan itself.

    `pins` are points that a person put on yarns, and `unwanted` those that a person deleted.
    """
    stepless = settings.method == "paper" and stack.shape[0] < _FEWEST_SLICES
    if min(stack.shape[1:]) < _SMALLEST or stepless:
        raise YarnTrackError(
            "Tracking needs at least 3 slices of 8 x 8 voxels; "
            "choose another axis or a larger region."
        )
    if settings.yarn_size and any(np.greater(settings.yarn_size, stack.shape[1:])):
        raise YarnTrackError(
            f"That yarn size does not fit slices of {stack.shape[1]} x {stack.shape[2]} voxels; "
            "give the height and width of one yarn, in voxels."
        )
    annotations = annotations[annotations.inside(stack.shape)]
    pins, unwanted = (p[p.inside(stack.shape)] if p else Points() for p in (pins, unwanted))
    report = progress or (lambda text, share: None)
    with one_blas_thread():
        if settings.method == "paper":
            return fit_paper_model(stack, annotations, seeds or Points(), settings, report)
        model = learn(stack, annotations, settings, report, pins, unwanted).model
        model = _or_papers(stack, model, annotations, seeds or Points(), settings)
    report("Fitted the model", 1.0)
    return model


def _or_papers(
    stack: Stack, model: Model, annotations: Points, seeds: Points, settings: Settings
) -> Model:
    """The paper's model if it follows the annotations clearly better than this one."""
    if not enough_for_paper(annotations) or stack.shape[0] < _FEWEST_SLICES:
        return model
    ours = carried_share(stack, model, annotations)
    if ours < CHOICE.good:
        with suppress(YarnTrackError):
            # Weights that a person set for the default method mean something else there.
            free = settings.model_copy(update={"alpha": None, "beta": None})
            papers = fit_paper_model(stack, annotations, seeds, free, lambda text, share: None)
            if carried_share(stack, papers, annotations) > ours + 2 * CHOICE.better:
                return replace(papers, notes=(*papers.notes, _PAPERS))
    return model
