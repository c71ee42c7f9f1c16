"""The default method's step: a learnt reading of the image, momentum, and the neighbours."""

from __future__ import annotations

from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass

import numpy as np
from scipy.special import expit

from yarntrack.model.dynamics import Dynamics
from yarntrack.model.slab_reader import CERTAIN, Reading, Readings
from yarntrack.tracking.confidence import likeness, risk_of
from yarntrack.tracking.neighbour_terms import NeighbourTerms, lengths
from yarntrack.tracking.slab_tracks import DAMAGED, ROW, Table, new_rows
from yarntrack.tracking.solver import Term, minimise
from yarntrack.tracking.sweep import BLIND
from yarntrack.tracking.terms import TargetTerm
from yarntrack.yarns import Floats

PATIENCE = 4 * CERTAIN  # the doubt at which a yarn outside any lattice ends
_GATE = 9.0  # squared deviations beyond which a reading loses weight
_SHARPEST = 6.0  # a path's sharpest bend has this many times its mean variance; lag there loses it
_OWN = 0.1  # the weight in a mark of the estimate, which carries what the neighbours said
_SIGNS, _TRUST = 0.17, 0.15  # the weight of the latest slab in the signs of trouble, and in trust
_DRIFT_KEPT = 0.85  # of the drift from the neighbours, from slab to slab
_BLIND_DOUBT = 0.05  # squared sections that a slab with no reading adds to `unsure`
_SURPRISE = 4.0  # how fast trust falls with a reading's squared distance from the expected place
_FAINTEST = 1e-3  # the least chance by which a reading's variance is divided
_WITNESSES, _SEEN = 8, 0.25  # if less than this share of so many trusted yarns shows, none counts
# A start may be on a pinch, where the gaps between tows are not their lasting ones. Firm ties carry
# the tows out of it, and are then slacker for these slabs, so that each finds its own middle.
_SETTLING, _SLACK = range(3, 10), 0.15


@dataclass
class DefaultRules:
    """Rules for a sweep. All lengths are in pixels of a slab; `metric` is the section's."""

    readings: Readings
    dynamics: Dynamics
    metric: Floats
    alpha: float = 1.0
    beta: float = 1.0
    threshold: float = 0.5
    exclusive: bool = True
    patience: float = PATIENCE
    vaguest: float = np.inf  # squared sections that a reading's own variance may count as trouble
    pinch: int | None = None  # the slab that a run starts on, if tows may be squeezed there
    compacted: bool = False

    def __post_init__(self) -> None:
        self.shape, self.threads = self.readings.slabs.shape, self.readings.threads

    def advance(self, k: int, direction: int, heads: Table, settled: Table) -> Floats:
        step = self.dynamics.momenta * direction * heads["slope"]
        spread, cross, step_spread = self._uncertainty(heads)
        expected = heads["centre"] + step
        everyone = np.arange(len(heads))
        terms: list[Term] = [TargetTerm(everyone, expected, _diagonal(self.alpha / spread))]

        reading = self._read(k, expected, heads)
        read, precision, noise = expected, np.zeros_like(spread), np.full_like(spread, np.inf)
        if reading:
            read, noise = reading.centres, noise_of(reading)
            precision = gated(read - expected, noise, spread)
            terms.append(TargetTerm(everyone, read, _diagonal(precision)))

        crowd = NeighbourTerms(heads, expected, settled, direction, self.metric, self.dynamics)
        if self.beta and self.dynamics.together.any():
            terms += crowd.together(self._firmness(k))
        if self.exclusive:
            terms += crowd.room()
        # The terms are quadratic, so one Gauss-Newton step lands on the minimum.
        centres = minimise(terms, expected, iterations=1)

        left = 1 / (1 + spread * precision)  # the share of the uncertainty that the reading leaves
        heads["centre"] = centres
        heads["slope"] = direction * (step + cross / spread * (centres - expected))
        heads["filter"][:, 0], heads["filter"][:, 1] = spread * left, cross * left
        heads["filter"][:, 2] = step_spread - cross * cross * precision * left
        # A mark keeps its reading's whole weight, so that a yarn's own swerve is not ironed out.
        heads["weight"] = weight = 1 / noise + _OWN / (spread * left)
        heads["mark"] = centres + (read - centres) / (noise * weight)
        if not reading:
            # A damaged slab says nothing. A sound but empty one may be the end of the part.
            heads["odds"] = DAMAGED if self.readings.slabs[k] is None else -2 * CERTAIN
            heads["unsure"] += _BLIND_DOUBT
            heads["risk"] = risk_of(heads["unsure"], heads["faint"])
            return np.full(len(heads), BLIND)

        surprise = lengths(read - expected, self.metric) ** 2
        flat = self.readings.blankness(k, expected)  # it tells neither where a yarn is nor whether
        vague = np.minimum(reading.variances @ (self.metric**2).sum(axis=0), self.vaguest)
        error = surprise + vague + flat
        heads["odds"] = reading.odds * (1 - flat)
        heads["unsure"] += _SIGNS * (error - heads["unsure"])
        faint = np.maximum(likeness(-reading.odds), flat)
        heads["faint"] += _SIGNS * (faint - heads["faint"])
        heads["drift"] = _DRIFT_KEPT * heads["drift"] + crowd.strain(centres)
        drift = lengths(heads["drift"], self.metric)
        heads["risk"] = risk_of(heads["unsure"], heads["faint"], crowd.squeeze(), drift)
        heads["trust"] += _TRUST * (
            expit(reading.odds) * np.exp(-_SURPRISE * surprise) - heads["trust"]
        )
        evidence = reading.odds.copy()
        if self.exclusive:
            crowd.give_way(read, evidence)
        return evidence

    def search(self, k: int, taken: Floats) -> Table:
        found = self.readings.find(k, self.threshold, taken)
        if found is None:
            return np.zeros(0, ROW)
        return new_rows(found.centres, 0.0 if found.slopes is None else found.slopes, found.odds)

    def prepare(self, k: int, direction: int, pool: ThreadPoolExecutor) -> None:
        self.readings.prepare(k, direction, pool)

    def _firmness(self, k: int) -> float:
        settling = self.pinch is not None and abs(k - self.pinch) in _SETTLING
        return self.beta * _SLACK if settling else self.beta

    def _uncertainty(self, heads: Table) -> tuple[Floats, Floats, Floats]:
        """A Kalman filter's prediction, for each yarn and axis, of what `HEAD["filter"]` holds."""
        momentum, agility = self.dynamics.momenta, self.dynamics.agility
        new = heads["filter"][:, 0, 0] == 0
        heads["filter"][new] = (agility, (0, 0), self.dynamics.slopes)
        spread, cross, step_spread = heads["filter"].transpose(1, 0, 2).copy()
        step_spread = momentum**2 * step_spread + _SHARPEST * agility
        cross = momentum * cross
        return spread + 2 * cross + step_spread, cross + step_spread, step_spread

    def _read(self, k: int, places: Floats, heads: Table) -> Reading | None:
        """None when the slab is damaged, or when all the yarns seem to vanish at once."""
        if (reading := self.readings.read(k, places, heads["slope"])) is None:
            return None
        odds = reading.odds[heads["trust"] > 0.5]
        return None if len(odds) >= _WITNESSES and np.mean(odds > 0) < _SEEN else reading


def noise_of(reading: Reading) -> Floats:
    """The variance of its centres, which is larger where there may be no yarn."""
    return np.asarray(reading.variances / np.maximum(expit(reading.odds), _FAINTEST)[:, None])


def gated(gaps: Floats, noise: Floats, spread: Floats | float) -> Floats:
    """The precision of readings that are `gaps` from places which have the variance `spread`."""
    return np.asarray(1 / noise / np.maximum(gaps**2 / (spread + noise) / _GATE, 1))


def _diagonal(values: Floats) -> Floats:
    blocks = np.zeros((len(values), 2, 2))
    blocks[:, 0, 0], blocks[:, 1, 1] = values.T
    return blocks
