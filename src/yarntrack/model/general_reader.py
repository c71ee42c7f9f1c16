"""The reader that needs no teaching: the shipped network, shown a scan at a fitting scale."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from yarntrack.imaging.slabs import Source
from yarntrack.model.network_views import Sight, View, look
from yarntrack.model.reader_network import CONTEXT
from yarntrack.model.votes import FORM, Votes, areas_of, votes_of
from yarntrack.yarns import Floats


@dataclass(frozen=True, eq=False)
class GeneralReader:
    """One view for each size of yarn, or angle of the layers, that the first does not read.

    Sections whose area, in pixels of a slab, is outside the limits are not yarns.
    """

    views: tuple[View, ...]
    least_area: float = 0.0
    most_area: float | None = None

    def votes(self, context: tuple[Floats, ...], variant: int = 0) -> Votes:
        votes = votes_of(self.sights(context, variant))
        if not self.least_area and not self.most_area:
            return votes
        areas = areas_of(votes.table[:, FORM])
        kept = (areas >= self.least_area) & (areas <= (self.most_area or np.inf))
        return replace(votes, table=votes.table[kept])

    def sights(self, context: tuple[Floats, ...], variant: int = 0) -> list[Sight]:
        return [look(context, view, variant) for view in self.views]


def wide_context(slabs: Source, k: int) -> tuple[Floats, ...] | None:
    """The slabs that the network sees around `k`. A nearer one stands in for a missing one."""
    if (middle := slabs[k]) is None:
        return None
    seen = {0: middle}
    for offset in sorted(CONTEXT, key=abs)[1:]:
        slab = slabs[min(max(k + offset, 0), slabs.shape[0] - 1)]
        nearer = max((other for other in seen if other * offset >= 0), key=abs)
        seen[offset] = seen[nearer] if slab is None else slab
    return tuple(seen[offset] for offset in CONTEXT)
