"""The default method's step: a learnt reading of the image, momentum, and the neighbours."""

from __future__ import annotations

from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass

import numpy as np
from scipy.special import expit

from yarntrack.model.dynamics import Dynamics
from yarntrack.model.measures import lengths
from yarntrack.model.slab_reader import CERTAIN, Reading, Readings
from yarntrack.tracking.confidence import likeness, risk_of
from yarntrack.tracking.neighbour_terms import NeighbourTerms
from yarntrack.tracking.slab_tracks import DAMAGED, ROW, Table, new_rows
from yarntrack.tracking.solver import System
from yarntrack.tracking.sweep import BLIND
from yarntrack.tracking.tracking_tuning import STEP, SWEEP
from yarntrack.yarns import Floats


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
    patience: float = SWEEP.patience
    vaguest: float = np.inf  # squared sections that a reading's own variance may count as trouble
    pinch: int | None = None  # the slab that a run starts on, if tows may be squeezed there
    compacted: bool = False

    def __post_init__(self) -> None:
        self.shape, self.threads = self.readings.slabs.shape, self.readings.threads

    def advance(self, k: int, direction: int, heads: Table, settled: Table) -> Floats:
        step = self.dynamics.momenta * direction * heads["slope"]
        spread, cross, step_spread = self._uncertainty(heads)
        expected = heads["centre"] + step
        system = System(expected)
        system.pull(expected, _diagonal(self.alpha / spread))

        reading = self._read(k, expected, heads)
        read, precision, noise = expected, np.zeros_like(spread), np.full_like(spread, np.inf)
        if reading:
            # A reading counts for less where there may be no yarn, and far from the expected place.
            read = reading.centres
            noise = reading.variances / np.maximum(expit(reading.odds), STEP.faintest)[:, None]
            deviations = (read - expected) ** 2 / (spread + noise)
            precision = 1 / noise / np.maximum(deviations / STEP.gate, 1)
            system.pull(read, _diagonal(precision))

        crowd = NeighbourTerms(heads, expected, settled, direction, self.metric, self.dynamics)
        if self.beta and self.dynamics.together.any():
            settling = self.pinch is not None and abs(k - self.pinch) in STEP.settling
            crowd.add_together(system, self.beta * STEP.slack if settling else self.beta)
        if self.exclusive:
            crowd.add_room(system)
        # The terms are quadratic, so one Gauss-Newton step lands on the minimum.
        centres = expected + system.solve()

        left = 1 / (1 + spread * precision)  # the share of the uncertainty that the reading leaves
        heads["centre"] = centres
        heads["slope"] = direction * (step + cross / spread * (centres - expected))
        heads["filter"][:, 0], heads["filter"][:, 1] = spread * left, cross * left
        heads["filter"][:, 2] = step_spread - cross * cross * precision * left
        # A mark keeps its reading's whole weight, so that a yarn's own swerve is not ironed out.
        heads["weight"] = weight = 1 / noise + STEP.own / (spread * left)
        heads["mark"] = centres + (read - centres) / (noise * weight)
        if not reading:
            # A damaged slab says nothing. A sound but empty one may be the end of the part.
            heads["odds"] = DAMAGED if self.readings.slabs[k] is None else -2 * CERTAIN
            heads["unsure"] += STEP.blind_doubt
            heads["risk"] = risk_of(heads["unsure"], heads["faint"])
            return np.full(len(heads), BLIND)

        surprise = lengths(read - expected, self.metric) ** 2
        flat = self.readings.blankness(k, expected)  # it tells neither where a yarn is nor whether
        vague = np.minimum(reading.variances @ (self.metric**2).sum(axis=0), self.vaguest)
        error = surprise + vague + flat
        heads["odds"] = reading.odds * (1 - flat)
        heads["unsure"] += STEP.signs * (error - heads["unsure"])
        faint = np.maximum(likeness(-reading.odds), flat)
        heads["faint"] += STEP.signs * (faint - heads["faint"])
        heads["drift"] = (1 - STEP.trust) * heads["drift"] + crowd.strain(centres)
        drift = lengths(heads["drift"], self.metric)
        heads["risk"] = risk_of(heads["unsure"], heads["faint"], crowd.squeeze(), drift)
        steady = expit(reading.odds) * np.exp(-STEP.surprise * surprise)
        heads["trust"] += STEP.trust * (steady - heads["trust"])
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

    def _uncertainty(self, heads: Table) -> tuple[Floats, Floats, Floats]:
        """A Kalman filter's prediction, for each yarn and axis, of what `HEAD["filter"]` holds."""
        momentum, agility = self.dynamics.momenta, self.dynamics.agility
        new = heads["filter"][:, 0, 0] == 0
        heads["filter"][new] = (agility, (0, 0), self.dynamics.slopes)
        spread, cross, step_spread = heads["filter"].transpose(1, 0, 2).copy()
        step_spread = momentum**2 * step_spread + STEP.sharpest * agility
        cross = momentum * cross
        return spread + 2 * cross + step_spread, cross + step_spread, step_spread

    def _read(self, k: int, places: Floats, heads: Table) -> Reading | None:
        """None when the slab is damaged, or when all the yarns seem to vanish at once."""
        if (reading := self.readings.read(k, places, heads["slope"])) is None:
            return None
        odds = reading.odds[heads["trust"] > 0.5]
        return None if len(odds) >= STEP.witnesses and np.mean(odds > 0) < STEP.seen else reading


def _diagonal(values: Floats) -> Floats:
    blocks = np.zeros((len(values), 2, 2))
    blocks[:, 0, 0], blocks[:, 1, 1] = values.T
    return blocks
