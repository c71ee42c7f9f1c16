"""What every reader of a slab answers. The tracker knows readers through this alone."""

from __future__ import annotations

from abc import ABC, abstractmethod
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace
from typing import ClassVar, Self

import numpy as np
from scipy.special import expit, logit

from yarntrack.imaging.slabs import Slabs, Source
from yarntrack.yarns import Floats, Ints, Mask

CERTAIN = 4.0
AHEAD = 3


@dataclass(frozen=True)
class Reading:
    """For n places: the nearest centre and its variance, the slope, and a yarn's log-odds there.

    Lengths are in pixels of a slab. A reader that cannot tell slopes gives None.
    """

    centres: Floats
    variances: Floats
    slopes: Floats | None
    odds: Floats

    def __getitem__(self, rows: Ints | Mask) -> Self:
        columns = {name: value for name, value in vars(self).items() if value is not None}
        return replace(self, **{name: value[rows] for name, value in columns.items()})


class SlabReader(ABC):
    """Tells where the nearest yarn's centre is. What sets one kind apart is an attribute here."""

    name: ClassVar[str] = "quick"
    bright_yarns: ClassVar[bool] = True  # its slabs have air at 0 and yarn at 1
    fine_odds: ClassVar[bool] = True  # its log-odds are good enough to trim a track by

    @property
    def selective(self) -> bool:
        """Whether a person taught it to leave some things out."""
        return False

    @abstractmethod
    def on(self, slabs: Source, metric: Floats) -> Readings:
        """The reader at work on these slabs. `metric` is the section's, in their pixels."""


class Readings(ABC):
    """A reader's answers on one scan. They are None for a slab whose slices are all damaged."""

    slabs: Source
    threads = 1  # that `prepare` has work for

    @abstractmethod
    def read(self, k: int, places: Floats, slopes: Floats | None = None) -> Reading | None:
        """The yarn nearest to each place, of about that slope if the reader can tell."""

    @abstractmethod
    def find(self, k: int, threshold: float, taken: Floats) -> Reading | None:
        """The yarns that are not at the `taken` centres."""

    def blankness(self, k: int, places: Floats) -> Floats | float:
        """Up to 1 where the reader was never taught such a place, and guesses."""
        return 0.0

    @abstractmethod
    def prepare(self, k: int, direction: int, pool: ThreadPoolExecutor) -> None:
        """Start on the work that the slabs after `k` will need."""


def read_ahead(slabs: Source, k: int, direction: int, reach: int, pool: ThreadPoolExecutor) -> None:
    if isinstance(slabs, Slabs):
        for ahead in range(1, AHEAD + reach + 1):
            slabs.read_ahead(k + ahead * direction, pool)


def least_odds(threshold: float) -> float:
    """The log-odds at which a reading's `score` reaches the threshold."""
    if threshold > 1:
        return np.inf
    return float(min(logit(max(threshold, 1e-5)), CERTAIN))


def within(centres: Floats, shape: tuple[int, ...], margin: float = 0.5) -> Mask:
    """Which centres lie in an image, up to `margin` beyond the middles of its outer pixels."""
    inside = (centres >= -margin) & (centres <= np.subtract(shape, 1 - margin))
    return inside[:, 0] & inside[:, 1]


def score(odds: Floats) -> Floats:
    """The chance that a yarn is there, counted as 1 for a plain one."""
    return np.where(odds >= CERTAIN, 1.0, expit(odds))
