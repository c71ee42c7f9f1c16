"""From strands to their final paths, now that both sides of every slab are known."""

from __future__ import annotations

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import numpy as np

from yarntrack.imaging.kernels import cores, one_blas_thread
from yarntrack.model import Model
from yarntrack.tracking.centring import can_centre, centred
from yarntrack.tracking.default_method import gated, noise_of
from yarntrack.tracking.joining import Strand
from yarntrack.tracking.methods import stiffness_for
from yarntrack.tracking.readings import Readings
from yarntrack.tracking.smoothing import smoothed, through_narrows
from yarntrack.yarns import Floats

_SPREAD = 0.5  # squared pixels by which a centred path may be off
_KEPT = 0.1  # the precision with which it holds its place where nothing is read


def rough_paths(strands: list[Strand], model: Model) -> list[Floats]:
    """Without reading the scan again."""
    stiffness = stiffness_for(model)
    if stiffness is not None and model.dynamics and model.dynamics.pressed:
        return [through_narrows(strand.rows, stiffness) for strand in strands]
    return [smoothed(strand.rows, stiffness) for strand in strands]


def final_paths(
    strands: list[Strand], readings: Readings, model: Model, check: Callable[[], object]
) -> list[Floats]:
    """Pressed tows are centred, read again there, and centred once more. `check` may raise."""
    paths, first = rough_paths(strands, model), [strand.first for strand in strands]
    if not (strands and can_centre(model)):
        return paths
    paths = centred(readings.slabs, model, first, paths, check)
    paths = rough_paths(read_again(strands, paths, readings, check), model)
    return centred(readings.slabs, model, first, paths, check, mirrored=True)


def read_again(
    strands: list[Strand], paths: list[Floats], readings: Readings, check: Callable[[], object]
) -> list[Strand]:
    """The strands with marks that are read along their paths.

    A sweep lags, and where a section is pinched in two it reads the part that it meets first. These
    marks do not depend on which way it went, so neither on the slice that a person starts from.
    """
    first, last = np.array([(strand.first, strand.last) for strand in strands]).T
    starts = np.cumsum(last - first + 1) - last - 1
    rows, places = np.concatenate([strand.rows for strand in strands]), np.concatenate(paths)
    slopes = np.concatenate([np.gradient(p, axis=0) if len(p) > 1 else 0 * p for p in paths])
    rows["mark"], rows["weight"] = places, _KEPT
    with ThreadPoolExecutor(cores(), "yarntrack-reader") as pool, one_blas_thread():
        for k in range(first.min(), last.max() + 1):
            check()
            readings.prepare(k, 1, pool)
            here = starts[(first <= k) & (k <= last)] + k
            if len(here) and (reading := readings.read(k, places[here], slopes[here])):
                gaps = reading.centres - places[here]
                precision = gated(gaps, noise_of(reading), _SPREAD)
                rows["weight"][here] += precision
                rows["mark"][here] += gaps * precision / (precision + _KEPT)
    spans = zip(strands, starts + first, starts + last + 1, strict=True)
    return [replace(strand, rows=rows[start:stop]) for strand, start, stop in spans]
