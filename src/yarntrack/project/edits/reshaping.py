"""The geometry of a person's changes to a curve, in whichever direction it runs."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from yarntrack.fabric import Curve
from yarntrack.yarns import Floats

BRIDGED = 0.3  # the confidence of a stretch that is only a straight line between two places
_BEND = 2.0  # half-widths on each side over which a curve is bent to a place


def backwards(curve: Curve) -> Curve:
    return curve.part(slice(None, None, -1))


def is_beyond(curve: Curve, place: Floats) -> bool:
    """Whether a place lies past one of the curve's ends, and not beside it."""
    row, last = curve.row_at(place), len(curve.path) - 1
    if 0 < row < last:
        return False
    outward = curve.path[row] - curve.path[abs(row - min(last, 3))]
    return bool(outward @ (place - curve.path[row]) > np.linalg.norm(outward) or not last)


def bent(curve: Curve, place: Floats, pins: Floats) -> Curve:
    """The curve moved onto a place, and less and less around it. It stays on its other `pins`."""
    run = np.append(0, np.linalg.norm(np.diff(curve.path, axis=0), axis=1).cumsum())
    row = curve.row_at(place)
    shift = place - curve.path[row]
    reach = _BEND * max(curve.radii[1], float(np.linalg.norm(shift)))
    held = run[[curve.row_at(pin) for pin in pins]] - run[row]
    before, after = (min([reach, *np.abs(held[side])]) for side in (held < 0, held > 0))
    share = np.interp(run - run[row], [-before, 0, after], [0, 1, 0])
    share = share * share * (3 - 2 * share)
    path = curve.path + np.outer(share, shift)
    return replace(curve, path=path, confidence=np.maximum(curve.confidence, share))


def extended(curve: Curve, place: Floats) -> Curve:
    """The curve, with a straight line from its nearer end to a place."""
    tip = replace(curve, path=place[None], confidence=np.ones(1))
    if np.linalg.norm(curve.path[0] - place) < np.linalg.norm(curve.path[-1] - place):
        return _chained(tip, curve)
    return _chained(curve, tip)


def joined(one: Curve, other: Curve) -> Curve:
    """The first curve, going on with the second from their two nearest ends."""
    gaps = np.linalg.norm(one.path[[-1, 0], None] - other.path[[0, -1]], axis=2)
    at_start, at_end = np.unravel_index(gaps.argmin(), gaps.shape)
    head, tail = backwards(one) if at_start else one, backwards(other) if at_end else other
    # Where the two overlap, the first is kept.
    overlap = tail.row_at(head.path[-1])
    overlap += overlap > 0
    whole = _chained(head, tail.part(slice(overlap, None))) if overlap < len(tail.path) else head
    whole = replace(whole, offcut=one.offcut and other.offcut)
    return backwards(whole) if at_start else whole


def _chained(head: Curve, tail: Curve) -> Curve:
    ends = head.path[-1], tail.path[0]
    bridge = np.linspace(*ends, int(np.ceil(np.linalg.norm(ends[1] - ends[0]))) + 1)[1:-1]
    sure = head.confidence, np.full(len(bridge), BRIDGED), tail.confidence
    path = np.concatenate([head.path, bridge, tail.path])
    return replace(head, path=path, confidence=np.concatenate(sure))
