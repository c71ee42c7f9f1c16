"""From a scan and annotations to a model. Fitting may run the tracker, so it sits above it."""

from __future__ import annotations

import numpy as np

from yarntrack.errors import YarnTrackError
from yarntrack.fitting.fit_default import learn
from yarntrack.fitting.fit_paper import fit_paper_model
from yarntrack.imaging.kernels import one_blas_thread
from yarntrack.model import Model
from yarntrack.settings import Settings
from yarntrack.yarns import Points, Progress, Stack

_SMALLEST = (3, 8, 8)


def fit_model(
    stack: Stack,
    annotations: Points,
    settings: Settings,
    *,
    seeds: Points | None = None,
    pins: Points | None = None,
    unwanted: Points | None = None,
    progress: Progress | None = None,
    without: frozenset[str] = frozenset(),
) -> Model:
    """Learn a model from the annotations, which may be few or none, and from the scan itself.

    `pins` are points that a person put on yarns, and `unwanted` those that a person deleted.
    `without` names ideas of the default method to leave out.
    """
    if any(np.less(stack.shape, _SMALLEST)):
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
    report = progress or (lambda text, share: None)
    with one_blas_thread():
        if settings.method == "paper":
            return fit_paper_model(stack, annotations, seeds or Points(), settings, report)
        return learn(stack, annotations, settings, report, without).model
