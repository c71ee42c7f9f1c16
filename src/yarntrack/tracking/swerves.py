"""Where the track of a pressed tow moves as no tow does, and so may have gone over to another."""

from __future__ import annotations

import numpy as np
from scipy.ndimage import maximum_filter1d, uniform_filter1d

from yarntrack.tracking.joining import widthwise
from yarntrack.yarns import Floats, Mask

_LEAP = (5, 0.9)  # a leap goes, in so many slabs, at least so many half-axes
_UNUSUAL = 2.5  # and so many times as far as the scan's yarns do; a plain wave reaches 1.4
_SLIDE = (12, 0.8)  # a flat tow does not move sideways, in so many slabs, by so many half-widths


def swerves(paths: list[Floats], metric: Floats) -> list[Mask]:
    """The slabs on which each path leaps to another layer or slides to another column."""
    steps = [np.gradient(path, axis=0) if len(path) > 1 else 0 * path for path in paths]
    steps = [own - np.median(own, axis=0) for own in steps]  # a braid's yarns all run askew
    moves = [np.linalg.norm(_sums(own @ metric.T, _LEAP[0]), axis=1) for own in steps]
    usual = np.sqrt(np.mean(np.concatenate([[0], *moves]) ** 2))
    return [
        (maximum_filter1d(move, 3) > max(_UNUSUAL * usual, _LEAP[1])) | _sliding(own, metric)
        for move, own in zip(moves, steps, strict=True)
    ]


def _sliding(steps: Floats, metric: Floats) -> Mask:
    (span, far), across = _SLIDE, widthwise(metric)
    if across is None or len(steps) <= 2 * span:
        return np.zeros(len(steps), bool)
    sideways = steps @ across * np.linalg.norm(metric @ across)
    near = maximum_filter1d(np.abs(_sums(sideways, span)), span) > far
    return np.asarray(near & (np.abs(sideways) > far / span))


def _sums(steps: Floats, span: int) -> Floats:
    return np.asarray(span * uniform_filter1d(steps, span, 0, mode="constant"))
