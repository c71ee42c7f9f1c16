"""The order of work: out from the start slab, back for what was found late, and out again."""

from __future__ import annotations

from collections.abc import Iterator, Mapping

import numpy as np

from yarntrack.tracking.slab_tracks import Table, TrackStore
from yarntrack.tracking.sweep import Rules, Sweep
from yarntrack.tracking.tracking_tuning import SWEEP
from yarntrack.yarns import NO_ID

_LATER_PASS = 0.15  # the work of a slab that is met again, for the progress bar


class SweepPlan:
    """Iterating does the work, and gives the index of each slab on which something changed."""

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
        searched = {
            k
            for k in range(low, high + 1)
            if (k - start) % SWEEP.search_every == 0 or k in (low, high)
        }
        # Each step is a pass, its direction, a slab, and whether to look for new yarns there.
        self._plan: list[tuple[int, int, int, bool]] = []
        for number, heading in enumerate((outwards, -outwards, outwards)):
            for k in range(low, high + 1)[::heading]:
                fresh = number == 0 if (k - start) * outwards >= 0 else number == 1
                self._plan.append((number, heading, k, search and fresh and k in searched))
        self._costs = np.cumsum([
            0.0,
            *(
                1.0 if number == ((k - start) * outwards < 0) else _LATER_PASS * search
                for number, _, k, _ in self._plan
            ),
        ])  # fmt: skip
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
        faint = (
            odds < SWEEP.faint * np.average(odds, weights=length + 1)
            if (length >= 0).any()
            else False
        )
        brief = (length < SWEEP.brief) | ((length < 3 * SWEEP.brief) & faint)
        had_room = np.abs(table["origin"][:, None] - self._ends).min(axis=1) > 2 * SWEEP.brief
        self.pieces.discard(np.flatnonzero(brief & had_room & (table["yarn"] == NO_ID)))
        self.sweep = Sweep(self.pieces, self._rules, -self.sweep.direction)
