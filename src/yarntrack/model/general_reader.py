"""The reader that needs no teaching: the shipped network, shown a scan at a fitting scale."""

from __future__ import annotations

from collections import OrderedDict
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import dataclass, replace

import numpy as np

from yarntrack.imaging.kernels import cores
from yarntrack.imaging.slabs import Source
from yarntrack.model.model_tuning import VOTES
from yarntrack.model.network_views import NetworkOutput, View, look
from yarntrack.model.reader_network import CONTEXT
from yarntrack.model.slab_reader import AHEAD, Reading, Readings, SlabReader, least_odds, within
from yarntrack.model.votes import FORM, Votes, areas_of, read_votes, sections_in, votes_of
from yarntrack.yarns import Floats

_KEPT_VOTES = 700e6


@dataclass(frozen=True, eq=False)
class GeneralReader(SlabReader):
    """One view for each size of yarn, or angle of the layers, that the first does not read.

    Sections whose area, in pixels of a slab, is outside the limits are not yarns.
    """

    views: tuple[View, ...]
    least_area: float = 0.0
    most_area: float | None = None
    name, bright_yarns = "general", False

    @property
    def selective(self) -> bool:
        return bool(self.least_area or self.most_area)

    def on(self, slabs: Source, metric: Floats) -> Readings:
        return VoteReadings(slabs, self)

    def votes(self, context: tuple[Floats, ...], variant: int = 0) -> Votes:
        votes = votes_of(self.outputs(context, variant))
        if not self.selective:
            return votes
        areas = areas_of(votes.table[:, FORM])
        kept = (areas >= self.least_area) & (areas <= (self.most_area or np.inf))
        return replace(votes, table=votes.table[kept])

    def outputs(self, context: tuple[Floats, ...], variant: int = 0) -> list[NetworkOutput]:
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


class VoteReadings(Readings):
    """The general reader, which reads a whole slab once. Each slab is mirrored in its own way."""

    def __init__(self, slabs: Source, reader: GeneralReader) -> None:
        self.slabs, self._reader, self.threads = slabs, reader, cores()
        self._votes: OrderedDict[int, Future[Votes | None]] = OrderedDict()
        self._counted: dict[int, int] = {}

    def read(self, k: int, places: Floats, slopes: Floats | None = None) -> Reading | None:
        if (votes := self.votes(k)) is None:
            return None
        found = read_votes(votes, places, slopes)
        # Where a cut section's centre lies is a guess, so a yarn that grazes a side is kept.
        inside = np.clip(found.centres, 0, np.subtract(self.slabs.shape[1:], 1))
        grazing = found.distances(inside)[:, None] < VOTES.grazing
        return replace(found, centres=np.where(grazing, inside, found.centres))

    def find(self, k: int, threshold: float, taken: Floats) -> Reading | None:
        if (votes := self.votes(k)) is None:
            return None
        found = sections_in(votes, least_odds(threshold), taken)
        return found[within(found.centres, self.slabs.shape[1:])]

    def prepare(self, k: int, direction: int, pool: ThreadPoolExecutor) -> None:
        for later in range(k + direction, k + (cores() + AHEAD) * direction, direction):
            if 0 <= later < self.slabs.shape[0] and later not in self._votes:
                seen = wide_context(self.slabs, later)
                self._votes[later] = pool.submit(self._count, later, seen)

    def votes(self, k: int) -> Votes | None:
        if k not in self._votes:
            self._votes[k] = Future()
            self._votes[k].set_result(self._count(k, wide_context(self.slabs, k)))
        self._votes.move_to_end(k)
        votes = self._votes[k].result()
        self._counted[k] = 0 if votes is None else votes.table.nbytes + votes.filled.nbytes
        fewest = 2 * (cores() + AHEAD)
        while sum(self._counted.values()) > _KEPT_VOTES and len(self._votes) > fewest:
            self._counted.pop(self._votes.popitem(last=False)[0], 0)
        return votes

    def _count(self, k: int, seen: tuple[Floats, ...] | None) -> Votes | None:
        return None if seen is None else self._reader.votes(seen, k)
