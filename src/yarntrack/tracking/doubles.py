"""Tracks that began on two lobes of a squeezed tow, and lie on each other once both are centred."""

from __future__ import annotations

import numpy as np
from scipy.spatial import KDTree

from yarntrack.tracking.joining import Strand
from yarntrack.yarns import NO_ID, Floats

_NEAR = 0.5  # of the least distance between two yarns
_MOSTLY = 0.7
_EVERY, _A_WHILE = 2, 6  # slabs


def without_doubles(
    strands: list[Strand], paths: list[Floats], metric: Floats, room: float
) -> tuple[list[Strand], list[Floats]]:
    """Leave out each found strand that mostly lies on a longer one, which outlasts it both ways.

    Others that lie on each other for a while are doubted there, as two tows were read as one.
    """
    if not strands:
        return strands, paths
    first, last = np.array([(strand.first, strand.last) for strand in strands]).T
    owner = np.repeat(np.arange(len(strands)), last - first + 1)
    slab = np.concatenate([np.arange(strand.first, strand.last + 1) for strand in strands])
    places = np.column_stack([np.concatenate(paths) @ metric.T / room, slab])[slab % _EVERY == 0]
    owner, slab = owner[slab % _EVERY == 0], slab[slab % _EVERY == 0]
    meetings = KDTree(places).query_pairs(_NEAR, output_type="ndarray")
    pairs, which, counts = np.unique(
        owner[meetings], axis=0, return_inverse=True, return_counts=True
    )
    sizes, kept = np.bincount(owner, minlength=len(strands)), np.ones(len(strands), bool)
    for pair, count in zip(pairs, counts, strict=True):
        for short, long in (pair[::-1], pair):
            within = first[long] <= first[short] and last[short] <= last[long]
            found = strands[short].yarn == NO_ID
            if found and within and kept[long] and count >= _MOSTLY * sizes[short]:
                kept[short] = False
    lasting = (counts * _EVERY >= _A_WHILE) & kept[pairs].all(axis=1)
    for at in meetings[lasting[which.ravel()]].ravel():
        risk, row = strands[owner[at]].rows["risk"], slab[at] - first[owner[at]]
        risk[row] = max(risk[row], 0)
    rest = np.flatnonzero(kept)
    return [strands[i] for i in rest], [paths[i] for i in rest]
