"""Which families of yarns a scan holds besides a tracked one, and along which axes."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from yarntrack.fitting.evidence import better_axis
from yarntrack.fitting.fit_general import view_choice_of
from yarntrack.fitting.fitting_tuning import EVIDENCE, VIEWS
from yarntrack.fitting.training_crops import overview
from yarntrack.fitting.view_search import ViewSearch, step_for
from yarntrack.imaging.kernels import one_blas_thread
from yarntrack.model import Model
from yarntrack.model.general_reader import GeneralReader
from yarntrack.model.reader_network import BINDER, LENGTHWISE, MATRIX
from yarntrack.yarns import Stack

_PLACES = tuple((0.5 + np.arange(16) * 0.618) % 1)  # along the part, in no step with the weave


@dataclass(frozen=True)
class FamiliesSeen:
    """`crossing` is the stack's axis along which a second family runs, if there is one.

    Where there are binders, `binder_model` has a general reader that sees them.
    """

    crossing: int | None
    binder_model: Model | None


def other_families(stack: Stack, model: Model) -> FamiliesSeen:
    with one_blas_thread():
        view, size = overview(stack), 2 * model.section.radii
        if model.is_self_taught:
            choice = ViewSearch(stack, view, (size[0], size[1])).best().choice
        else:
            choice = view_choice_of(model)
        trial = ViewSearch(stack, view, places=_PLACES).trials([choice], len(_PLACES))[0]
    shares = trial.around / max(1 - trial.around[MATRIX], 1e-9)
    # The layers lie along the columns at an angle of 0.
    crossing = 2 if abs(np.cos(choice.angle)) > abs(np.sin(choice.angle)) else 1
    if model.is_self_taught:
        sampling = trial.sampling(view, step_for(choice.scale, stack.shape[0]))
        model = replace(model, reader=GeneralReader((choice.view,)), sampling=sampling)
    bound = shares[BINDER] > EVIDENCE.bound and trial.sureness > VIEWS.sure
    crossed = shares[LENGTHWISE] > EVIDENCE.crossing
    return FamiliesSeen(crossing if crossed else None, model if bound else None)


def first_axis(stack: Stack) -> int:
    """The stack's first axis if yarns cross it, and otherwise the one that they cross best."""
    with one_blas_thread():
        if ViewSearch(stack, overview(stack)).best().sureness > EVIDENCE.plain:
            return 0
        return better_axis(stack) or 0
