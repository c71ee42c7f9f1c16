"""Doubt about a track that has changed its place among its neighbours.

A track may slide onto the next yarn so gently that no single reading is surprising.
"""

from __future__ import annotations

import numpy as np

from yarntrack.imaging.neighbours import close_pairs
from yarntrack.model.dynamics import Dynamics
from yarntrack.tracking.joining import Strand
from yarntrack.yarns import Floats

_SPAN, _EVERY = 24, 6  # slabs over which places are compared, and from one comparison to the next
# Sections by which the way to most of its neighbours must change; more where sound yarns have room.
_SLIP, _ROOMY_SLIP = 0.9, 2.5
_FURTHER = 1.6  # of the reach, to take in the second yarn each way
_RISK = -1.0
_MERGED = 1.5  # sections; yarns touch at 2
_LASTING = 12  # slabs; a briefer track that ends in another was a ghost of it


def weigh_slips(
    strands: list[Strand], metric: Floats, dynamics: Dynamics, roomy: bool = False
) -> None:
    """Raise the risk where a strand moves against the yarns that it is tied to."""
    if not strands or not dynamics.together.any():
        return
    first, last = np.array([(strand.first, strand.last) for strand in strands]).T
    centres = np.concatenate([strand.rows["centre"] for strand in strands]).astype(float)
    starts = np.cumsum(last - first + 1) - last - 1
    least, every = (_ROOMY_SLIP, 2 * _EVERY) if roomy else (_SLIP, _EVERY)
    for k in range(0, last.max() - _SPAN + 1, every):
        here = np.flatnonzero((first <= k) & (k + _SPAN <= last))
        before, after = centres[starts[here] + k], centres[starts[here] + k + _SPAN]
        pairs = close_pairs(before, _FURTHER * dynamics.reach)
        a, b = pairs[dynamics.ties(before[pairs[:, 1]] - before[pairs[:, 0]])].T
        steps = (after - before) @ metric.T
        change, ends = np.linalg.norm(steps[a] - steps[b], axis=1), np.concatenate([a, b])
        count = np.bincount(ends, minlength=len(here))
        changed = np.bincount(ends, np.tile(change > least, 2), len(here))
        for index in here[2 * changed > count]:
            risk, row = strands[index].rows["risk"], k + _SPAN // 2 - first[index]
            risk[row] = max(risk[row], _RISK)


def weigh_merges(strands: list[Strand], metric: Floats) -> None:
    """Raise the risk where another strand runs into one and ends: either may be what goes on."""
    if not strands:
        return
    first, last = np.array([(strand.first, strand.last) for strand in strands]).T
    places = np.concatenate([strand.rows["centre"] for strand in strands]) @ metric.T
    starts = np.cumsum(last - first + 1) - last - 1
    for ended in np.flatnonzero(last - first >= _LASTING):
        for k, way in ((first[ended], -1), (last[ended], 1)):
            others = np.flatnonzero((first <= min(k, k + way)) & (max(k, k + way) <= last))
            apart = np.linalg.norm(places[starts[others] + k] - places[starts[ended] + k], axis=1)
            for index in others[apart < _MERGED]:
                risk, row = strands[index].rows["risk"], k - first[index]
                risk[row] = max(risk[row], 0)
