"""How sure a point is, with no reference: the chance that its track is still on its own yarn.

Each slab has a `risk`, the log-odds that the track went wrong there. Its weights come from a
logistic fit to the failures in noisy simulated scans, which `training/refit_confidence.py` repeats.
Every sign of trouble is in sections, so they do not depend on a yarn's size.
"""

from __future__ import annotations

import numpy as np
from scipy.special import expit

from yarntrack.tracking.pieces import Table
from yarntrack.yarns import Floats

# A constant, then a weight for each argument of `risk_of` and of `risk_of_ending`.
RISK = (-9.8, 8.0, 4.0, 4.5, 3.0)
ENDING = (1.8, 1.0, 9.0, 3.0)
JOINT = -2.0  # the risk where two pieces were joined
_AROUND = (0.5, 5)  # sections between which other yarns enclose one
_WIDEST_OPENING = 2.0  # radians between them
_GENTLE = 3  # log-odds over which likeness changes
_BENEFIT = 4  # log-odds that a yarn is there because its track is


def risk_of(
    unsure: Floats,
    faint: Floats | float = 0,
    squeeze: Floats | float = 0,
    drift: Floats | float = 0,
) -> Floats:
    """The signs are the readings' recent squared error and faintness, the overlap with a neighbour,
    and the drift from the neighbours that a yarn moves with.
    """
    return RISK[0] + RISK[1] * unsure + RISK[2] * faint + RISK[3] * squeeze + RISK[4] * drift


def risk_of_ending(risk: float, beyond: float, enclosed: float) -> float:
    """A cut yarn has air beyond it, and lies at the surface. Otherwise it was likelier lost."""
    return ENDING[1] * risk + ENDING[0] + ENDING[2] * beyond + ENDING[3] * enclosed


def is_enclosed(vectors: Floats) -> bool:
    """Tell whether yarns at these (n, 2) vectors, in sections, surround the origin."""
    length = np.hypot(vectors[:, 0], vectors[:, 1])
    angles = np.sort(np.arctan2(*vectors[(length > _AROUND[0]) & (length < _AROUND[1])].T))
    return len(angles) > 2 and bool(
        np.diff(angles, append=angles[0] + 2 * np.pi).max() < _WIDEST_OPENING
    )


def likeness(odds: Floats) -> Floats:
    """How much a place looks like a yarn, from 0 to 1, with room for degrees of doubt."""
    return np.asarray(expit(odds / _GENTLE))


def momentary(rows: Table) -> Floats:
    """The confidence of rows by themselves, for tracks that are still being followed."""
    return np.asarray(expit(rows["odds"] + _BENEFIT) * expit(-rows["risk"]))


def along(rows: Table, origin: int) -> Floats:
    """The confidence of one track's rows; it was seeded or found on row `origin`.

    After a jump a track looks perfect on its new yarn, so a risk is never forgotten. It also
    shades the rest of the track, since there is no telling which side of it is the right yarn.
    """
    origin = min(max(origin, 0), len(rows) - 1)
    lost = expit(rows["risk"])
    lost[origin:] = np.maximum.accumulate(lost[origin:])
    lost[origin::-1] = np.maximum.accumulate(lost[origin::-1])
    odds = np.concatenate([rows["odds"][:1], rows["odds"], rows["odds"][-1:]])
    present = expit(np.maximum(np.maximum(odds[:-2], odds[2:]), odds[1:-1]) + _BENEFIT)
    return np.asarray(present * (1 - np.maximum(lost, lost.max() / 2)))
