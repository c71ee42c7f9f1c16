"""A reader at work on the slabs of one scan. Every kind answers the same questions."""

from __future__ import annotations

from collections import OrderedDict
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import dataclass, replace
from typing import Protocol

import numpy as np

from yarntrack.imaging.kernels import cores
from yarntrack.imaging.neighbours import strongest_apart
from yarntrack.imaging.patches import patches
from yarntrack.imaging.slabs import Slabs, Source, context
from yarntrack.model import AnyReader
from yarntrack.model.general_reader import GeneralReader, wide_context
from yarntrack.model.scorer import Reader, Reading
from yarntrack.model.template import TemplateReader
from yarntrack.model.votes import Votes, read_votes, sections_in
from yarntrack.tracking.new_yarns import find_yarns, least_odds, within
from yarntrack.yarns import Floats

_FLAT = 0.08  # of the contrast; a patch that varies less shows no yarn's rim
_AHEAD = 3  # slabs that other threads prepare, beyond those that are being read
_TEMPLATES_APART = 1.5  # sections; a template has lesser peaks around its true one
_GRAZING = 0.4  # half-axes
_KEPT_VOTES = 700e6  # bytes; later passes then need not run the network again


class Readings(Protocol):
    """Both give None for a slab whose slices are all damaged."""

    slabs: Source

    def read(self, k: int, places: Floats, slopes: Floats | None = None) -> Reading | None:
        """The yarn nearest to each place, of about that slope if the reader can tell."""

    def find(self, k: int, threshold: float, taken: Floats) -> Reading | None:
        """The yarns that are not at the `taken` centres."""

    def blankness(self, k: int, places: Floats) -> Floats | float:
        """Up to 1 where the reader was never taught such a place, and guesses."""

    def prepare(self, k: int, direction: int, pool: ThreadPoolExecutor) -> None:
        """Start on the work that the slabs after `k` will need."""


def readings_of(slabs: Source, reader: AnyReader, metric: Floats) -> Readings:
    if isinstance(reader, GeneralReader):
        return VoteReadings(slabs, reader)
    if isinstance(reader, TemplateReader):
        return TemplateReadings(slabs, reader, metric)
    return PatchReadings(slabs, reader, metric)


def read_ahead(slabs: Source, k: int, direction: int, reach: int, pool: ThreadPoolExecutor) -> None:
    if isinstance(slabs, Slabs):
        for ahead in range(1, _AHEAD + reach + 1):
            slabs.read_ahead(k + ahead * direction, pool)


@dataclass
class PatchReadings:
    """A scorer or a blob filter, which looks only where it is asked to."""

    slabs: Source
    reader: Reader
    metric: Floats

    def read(self, k: int, places: Floats, slopes: Floats | None = None) -> Reading | None:
        seen = context(self.slabs, k, self.reader.reach)
        return None if seen is None else self.reader.read(seen, places)

    def find(self, k: int, threshold: float, taken: Floats) -> Reading | None:
        seen = context(self.slabs, k, self.reader.reach)
        if seen is None:
            return None
        return find_yarns(seen, self.reader, self.metric, threshold, taken)

    def blankness(self, k: int, places: Floats) -> Floats | float:
        if (slab := self.slabs[k]) is None:
            return 1.0
        seen = patches([slab], np.rint(places).astype(np.int64), (7, 7)).reshape(len(places), -1)
        return np.asarray(np.maximum(1 - seen.std(axis=1) / _FLAT, 0))

    def prepare(self, k: int, direction: int, pool: ThreadPoolExecutor) -> None:
        read_ahead(self.slabs, k, direction, self.reader.reach, pool)


@dataclass
class TemplateReadings:
    """A template, which is laid over a whole slab at once."""

    slabs: Source
    reader: TemplateReader
    metric: Floats

    def read(self, k: int, places: Floats, slopes: Floats | None = None) -> Reading | None:
        if (slab := self.slabs[k]) is None:
            return None
        return self.reader.read(self.reader.heat(slab), places, self.metric)

    def find(self, k: int, threshold: float, taken: Floats) -> Reading | None:
        if (slab := self.slabs[k]) is None:
            return None
        found = self.reader.peaks(self.reader.heat(slab), self.metric)
        found = found[found.odds > least_odds(threshold)]
        scores = np.append(np.full(len(taken), np.inf), found.odds)
        both = np.concatenate([taken, found.centres])
        return found[strongest_apart(both, scores, self.metric, _TEMPLATES_APART)[len(taken) :]]

    def blankness(self, k: int, places: Floats) -> Floats | float:
        return 0.0

    def prepare(self, k: int, direction: int, pool: ThreadPoolExecutor) -> None:
        read_ahead(self.slabs, k, direction, 0, pool)


class VoteReadings:
    """The general reader, which reads a whole slab once. Each slab is mirrored in its own way."""

    def __init__(self, slabs: Source, reader: GeneralReader, variant: int = 0) -> None:
        self.slabs, self._reader, self._variant = slabs, reader, variant
        self._votes: OrderedDict[int, Future[Votes | None]] = OrderedDict()
        self._counted: dict[int, int] = {}

    def read(self, k: int, places: Floats, slopes: Floats | None = None) -> Reading | None:
        if (votes := self.votes(k)) is None:
            return None
        found = read_votes(votes, places, slopes)
        # Where a cut section's centre lies is a guess, so a yarn that grazes a side is kept.
        inside = np.clip(found.centres, 0, np.subtract(self.slabs.shape[1:], 1))
        grazing = found.distances(inside)[:, None] < _GRAZING
        return replace(found, centres=np.where(grazing, inside, found.centres))

    def find(self, k: int, threshold: float, taken: Floats) -> Reading | None:
        if (votes := self.votes(k)) is None:
            return None
        found = sections_in(votes, least_odds(threshold), taken)
        return found[within(found.centres, self.slabs.shape[1:])]

    def blankness(self, k: int, places: Floats) -> Floats | float:
        return 0.0

    def prepare(self, k: int, direction: int, pool: ThreadPoolExecutor) -> None:
        for later in range(k + direction, k + (cores() + _AHEAD) * direction, direction):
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
        while sum(self._counted.values()) > _KEPT_VOTES and len(self._votes) > 2 * (
            cores() + _AHEAD
        ):
            self._counted.pop(self._votes.popitem(last=False)[0], 0)
        return votes

    def _count(self, k: int, seen: tuple[Floats, ...] | None) -> Votes | None:
        return None if seen is None else self._reader.votes(seen, k + self._variant)
