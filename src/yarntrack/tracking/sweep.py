"""Passes through the slabs: each starts pieces that wait, advances them together, ends the lost.

A yarn ends by a cumulative-sum test. Each slab's evidence adds to or pays off its `doubt`; when
the doubt outgrows the rules' patience, the piece is cut back to the last slab where it had none.
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from typing import Protocol

import numpy as np

from yarntrack.model.slab_reader import CERTAIN, within
from yarntrack.tracking.confidence import likeness
from yarntrack.tracking.slab_tracks import ROW, Table, TrackStore, joined, selected, side
from yarntrack.tracking.tracking_tuning import SWEEP
from yarntrack.yarns import NO_ID, Floats, Mask

# The growing end of a piece: its latest row, and what the rules remember. `filter` holds, for each
# axis, the variance of the centre, its covariance with the step, and the step's variance. `unsure`,
# `faint` and `drift` are fading signs of trouble; `trust` decides who yields in a collision.
# `sure` is the last slab without doubt, and `beyond` the mean likeness to a yarn since then.
HEAD = np.dtype(
    [
        ("piece", "i8"),
        ("centre", "f8", 2),
        ("slope", "f8", 2),
        ("mark", "f8", 2),
        ("weight", "f8", 2),
        ("filter", "f8", (3, 2)),
        ("odds", "f8"),
        ("risk", "f8"),
        ("unsure", "f8"),
        ("faint", "f8"),
        ("beyond", "f8"),
        ("drift", "f8", 2),
        ("trust", "f8"),
        ("age", "i8"),
        ("doubt", "f8"),
        ("sure", "i8"),
    ]
)
_LATER_PASS = 0.15  # the work of a slab that is met again, for the progress bar
BLIND = -0.25 * CERTAIN  # the evidence of a slab that shows nothing


class Rules(Protocol):
    """What makes a method: its energy terms, and whether it looks for new yarns."""

    shape: tuple[int, ...]
    patience: float
    compacted: bool  # whether crossing tows may hide a yarn altogether

    def advance(self, k: int, direction: int, heads: Table, settled: Table) -> Floats:
        """Move the heads to slab `k`, and return the evidence that each is still on its yarn."""

    def search(self, k: int, taken: Floats) -> Table:
        """Rows for the yarns on slab `k` that are not at the `taken` centres."""


class Sweep:
    def __init__(self, pieces: TrackStore, rules: Rules, direction: int) -> None:
        self.pieces, self.rules, self.direction = pieces, rules, direction
        self.heads: Table = np.zeros(0, HEAD)

    def step(self, k: int, search: bool = False) -> bool:
        """Work on slab `k`, and tell whether there was anything to do."""
        self._launch(k - self.direction)
        busy = bool(len(self.heads))
        if busy:
            self._advance(k)
        if search:
            self.pieces.start(k, self.rules.search(k, self.pieces.on(k)["centre"]))
        return busy or search

    def finish(self) -> None:
        """At the last slab there is no more evidence to wait for, so less doubt ends a yarn.

        An old one that a crossing tow hides goes on, as it did at other crossings.
        """
        heads = self.heads
        old = heads["age"] >= SWEEP.mature
        hidden = self.rules.compacted & old & (heads["beyond"] > SWEEP.hidden)
        self.stop((heads["doubt"] > SWEEP.last_patience) & ~hidden)
        self.pieces.table["open"][:, side(self.direction)] = False

    def stop(self, which: Mask) -> None:
        """End these heads where they were last sure."""
        if which.any():
            ended = self.heads[which]
            self.pieces.close(ended["piece"], self.direction, ended["sure"], ended["beyond"])
            self.heads = selected(self.heads, ~which)

    def _launch(self, k: int) -> None:
        waiting = self.pieces.waiting(k, self.direction)
        waiting[self.heads["piece"]] = False
        if waiting.any():
            rows = self.pieces.on(k)
            rows = rows[waiting[rows["piece"]]]
            heads = np.zeros(len(rows), HEAD)
            for name in ROW.names or ():
                heads[name] = rows[name]
            heads["sure"] = k
            table = self.pieces.table[rows["piece"]]
            seeded = table["yarn"] != NO_ID
            heads["age"] = np.where(seeded, SWEEP.mature, np.ptp(table["tips"], axis=1))
            heads["trust"] = np.minimum(heads["age"] / SWEEP.mature, 1)
            self.heads = joined(self.heads, heads)

    def _advance(self, k: int) -> None:
        heads, settled = self.heads, self.pieces.on(k)
        evidence = self.rules.advance(k, self.direction, heads, settled)
        heads["doubt"] = np.maximum(heads["doubt"] - np.clip(evidence, -CERTAIN, CERTAIN), 0)
        heads["age"] += 1
        outside = ~within(heads["centre"], self.rules.shape[1:])
        heads["sure"][(heads["doubt"] == 0) & ~outside] = k
        since = np.maximum(abs(k - heads["sure"]), 1)
        heads["beyond"] += (likeness(heads["odds"]) - heads["beyond"]) / since
        heads["beyond"][outside] = 0
        self.stop(outside | (heads["doubt"] > self.rules.patience))
        rows = np.empty(len(self.heads), ROW)
        for name in ROW.names or ():
            rows[name] = self.heads[name]
        self.pieces.grow(k, self.direction, rows, settled)


class SweepPlan:
    """The order of work: out from the start slab, back for what was found late, and out again.

    Iterating does it, and gives the index of each slab on which something changed.
    """

    def __init__(
        self,
        pieces: TrackStore,
        rules: Rules,
        start: int,
        direction: str = "both",
        search: bool = True,
    ) -> None:
        self.pieces, self._rules = pieces, rules
        last = rules.shape[0] - 1
        low = start if direction == "forward" else 0
        high = start if direction == "backward" else last
        self._ends = (low, high)
        outwards = -1 if direction == "backward" else 1
        # Each step is a pass, its direction, a slab, and whether to look for new yarns there.
        self._plan: list[tuple[int, int, int, bool]] = []
        costs = [0.0]
        for number, heading in enumerate((outwards, -outwards, outwards)):
            for k in range(low, high + 1)[::heading]:
                fresh = number == (0 if (k - start) * outwards >= 0 else 1)
                due = (k - start) % SWEEP.search_every == 0 or k in (low, high)
                self._plan.append((number, heading, k, search and fresh and due))
                costs.append(1.0 if fresh else _LATER_PASS * search)
        self._costs = np.cumsum(costs)
        self._done = 0
        self.sweep = Sweep(pieces, rules, outwards)

    @property
    def progress(self) -> float:
        return float(self._costs[self._done] / self._costs[-1])

    @property
    def heading(self) -> int:
        """The direction of the latest step."""
        return self._plan[max(self._done - 1, 0)][1]

    def __iter__(self) -> Iterator[int]:
        while self._done < len(self._plan):
            number, _, k, search = self._plan[self._done]
            busy = self.sweep.step(k, search)
            self._done += 1
            if self._done == len(self._plan) or self._plan[self._done][0] != number:
                self._turn()
            if busy:
                yield k

    def arrays(self) -> dict[str, Table]:
        state = np.array([self._done, self.sweep.direction])
        return {**self.pieces.arrays(), "heads": self.sweep.heads.copy(), "pass": state}

    def restore(self, arrays: Mapping[str, Table]) -> None:
        self.pieces.restore(arrays)
        self._done, self.sweep.direction = arrays["pass"].tolist()
        self.sweep.heads = arrays["heads"].copy()

    def _turn(self) -> None:
        self.sweep.finish()
        table = self.pieces.table
        length, odds = table["tips"][:, 1] - table["tips"][:, 0], self.pieces.mean_odds()
        # Following ghosts back would mean reading most of the scan again.
        usual = np.average(odds, weights=length + 1) if (length >= 0).any() else -np.inf
        brief = length < np.where(odds < SWEEP.faint * usual, 3 * SWEEP.brief, SWEEP.brief)
        had_room = np.abs(table["origin"][:, None] - self._ends).min(axis=1) > 2 * SWEEP.brief
        self.pieces.discard(np.flatnonzero(brief & had_room & (table["yarn"] == NO_ID)))
        self.sweep = Sweep(self.pieces, self._rules, -self.sweep.direction)
