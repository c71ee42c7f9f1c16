"""What is learnt about a weave before tracking it."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cache
from typing import Any, Literal

import numpy as np
from pydantic import TypeAdapter, ValidationError

from yarntrack.errors import YarnTrackError
from yarntrack.kernels import one_blas_thread
from yarntrack.model.arrangement import Arrangement
from yarntrack.model.dynamics import Dynamics
from yarntrack.model.motion import Motion
from yarntrack.model.scorer import BlobReader, Scorer
from yarntrack.model.section import Section
from yarntrack.settings import Settings
from yarntrack.slabs import Sampling
from yarntrack.yarns import Floats, Points, Progress, Stack

VERSION = 1
_SMALLEST = (3, 8, 8)


@dataclass(frozen=True, eq=False)
class Model:
    """The paper's three statistics and weights; for the default method, a reader and dynamics too.

    `start_slice` is where yarns are plainest, and `notes` are sentences for the user.
    """

    method: Literal["default", "paper"]
    section: Section
    motion: Motion
    arrangement: Arrangement
    sampling: Sampling
    alpha: float
    beta: float
    threshold: float
    start_slice: int
    notes: tuple[str, ...] = ()
    reader: Scorer | BlobReader | None = None
    dynamics: Dynamics | None = None

    @property
    def pixel_metric(self) -> Floats:
        """The section's metric for vectors in pixels of a slab."""
        return self.section.metric * np.array(self.sampling.binning[1:])

    def to_dict(self) -> dict[str, Any]:
        return {"version": VERSION, **_codec().dump_python(self, mode="json")}

    @staticmethod
    def from_dict(stored: dict[str, Any]) -> Model:
        version = stored.get("version")
        if isinstance(version, int) and version > VERSION:
            raise YarnTrackError("The model was made by a newer Yarn Tracker; update to open it.")
        try:
            return _codec().validate_python(stored)
        except ValidationError as error:
            raise YarnTrackError("The saved model is damaged; fit the model again.") from error


@cache
def _codec() -> TypeAdapter[Model]:
    return TypeAdapter(Model)


def fit_model(
    stack: Stack,
    annotations: Points,
    settings: Settings,
    *,
    seeds: Points | None = None,
    progress: Progress | None = None,
    without: frozenset[str] = frozenset(),
) -> Model:
    """Learn a model from the annotations, which may be few or none, and from the scan itself.

    `without` names ideas of the default method to leave out.
    """
    # Fitting runs the tracker, which in turn needs this package's types.
    from yarntrack.model.calibration import fit_paper
    from yarntrack.model.learning import learn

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
            return fit_paper(stack, annotations, seeds or Points(), settings, report)
        return learn(stack, annotations, settings, report, without).model
