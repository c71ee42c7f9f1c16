"""Tracks that began on two lobes of a squeezed tow, and lie on each other once both are centred."""

from __future__ import annotations

import numpy as np
from scipy.spatial import KDTree

from yarntrack.tracking.joining import Strand
from yarntrack.yarns import NO_ID, Floats

_NEAR = 0.5  # of the least distance between two yarns
_MOSTLY = 0.7
_EVERY = 2  # slabs


def without_doubles(
    strands: list[Strand], paths: list[Floats], metric: Floats, room: float
) -> tuple[list[Strand], list[Floats]]:
    """Leave out each found strand that mostly lies on a longer one, which outlasts it both ways."""
    if not strands:
        return strands, paths
    first, last = np.array([(strand.first, strand.last) for strand in strands]).T
    owner = np.repeat(np.arange(len(strands)), last - first + 1)
    slab = np.concatenate([np.arange(strand.first, strand.last + 1) for strand in strands])
    places = np.column_stack([np.concatenate(paths) @ metric.T / room, slab])[slab % _EVERY == 0]
    owner = owner[slab % _EVERY == 0]
    pairs = np.sort(owner[KDTree(places).query_pairs(_NEAR, output_type="ndarray")], axis=1)
    pairs, counts = np.unique(pairs, axis=0, return_counts=True)
    sizes, kept = np.bincount(owner, minlength=len(strands)), np.ones(len(strands), bool)
    for pair, count in zip(pairs, counts, strict=True):
        for short, long in (pair[::-1], pair):
            within = first[long] <= first[short] and last[short] <= last[long]
            found = strands[short].yarn == NO_ID
            if found and within and kept[long] and count >= _MOSTLY * sizes[short]:
                kept[short] = False
    rest = np.flatnonzero(kept)
    return [strands[i] for i in rest], [paths[i] for i in rest]
