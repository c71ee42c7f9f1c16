"""Using one scan's model on another scan of the same design."""

from __future__ import annotations

from dataclasses import replace

from yarntrack.errors import NoYarnsError
from yarntrack.fitting.fit_general import view_choice_of
from yarntrack.fitting.fit_template import plain_sampling
from yarntrack.fitting.fitting_tuning import EVIDENCE
from yarntrack.fitting.training_crops import overview
from yarntrack.fitting.view_search import ViewSearch
from yarntrack.imaging.kernels import one_blas_thread
from yarntrack.model import Model
from yarntrack.model.blobs import grey_levels
from yarntrack.yarns import Stack


def transferred(model: Model, stack: Stack) -> Model:
    """The model with this scan's grey levels, which each reconstruction scales in its own way."""
    old, section = model.sampling, model.section
    with one_blas_thread():
        view = overview(stack)
        if model.general_reader:
            trial = ViewSearch(stack, view).trials([view_choice_of(model)])[0]
            air, contrast = (seen := trial.sampling(view, 1)).air, seen.contrast
        elif model.reader and not model.reader.bright_yarns:
            air, contrast = (seen := plain_sampling(stack, view)).air, seen.contrast
        else:
            air, contrast, _ = grey_levels(view.pairs(stack), section.radii, section.dark)
    if not contrast:
        raise NoYarnsError
    new = replace(view.sampling, binning=old.binning, air=air, contrast=contrast, faded=old.faded)
    if max(abs(air - old.air), abs(contrast - old.contrast)) < EVIDENCE.alike * abs(old.contrast):
        if all(old.is_sound(stack[z]) for z in view.sound):
            return model
        new = replace(new, air=old.air, contrast=old.contrast)
    response = section.response * abs(new.contrast / old.contrast)
    return replace(model, sampling=new, section=replace(section, response=response))
