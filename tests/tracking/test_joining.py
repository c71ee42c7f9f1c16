"""Which slabs of a piece are kept as a yarn."""

from types import SimpleNamespace

import numpy as np
import pytest

from yarntrack.tracking.joining import cleaned_strands
from yarntrack.tracking.slab_tracks import TrackStore, new_rows
from yarntrack.tracking.sweep import DAMAGED, Sweep

SEEN = 8.0


def kept(odds):
    """The last slab of each yarn that is made of one unseeded piece with these readings."""
    pieces = TrackStore()
    pieces.start(0, new_rows(np.zeros((1, 2)), 0, odds[0]))
    for k, value in enumerate(odds[1:], 1):
        pieces.grow(k, 1, new_rows(np.zeros((1, 2)), 0, value), pieces.on(k))
    return [strand.last for strand in cleaned_strands(pieces, 100, np.eye(2), None)]


@pytest.mark.parametrize("damaged", [2, 16])
def test_a_yarn_that_ends_soon_after_damaged_slabs_is_kept_to_its_end(damaged):
    assert kept([SEEN] * 10 + [DAMAGED] * damaged + [SEEN] * 2) == [11 + damaged]


def test_a_yarn_that_is_not_seen_again_ends_before_the_damage():
    assert kept([SEEN] * 10 + [DAMAGED] * 4 + [-SEEN] * 2) == [9]


@pytest.mark.parametrize(
    ("pressed", "odds", "last"), [(True, -2.0, 39), (True, -8.0, 34), (False, -2.0, 34)]
)
def test_only_a_pressed_yarn_that_another_hides_is_kept_to_the_scans_end(pressed, odds, last):
    def advance(k, direction, heads, settled):
        heads["odds"] = SEEN if k < 35 else odds
        return heads["odds"]

    pieces = TrackStore()
    pieces.start(0, new_rows(np.ones((1, 2)), 0, SEEN))
    rules = SimpleNamespace(shape=(40, 9, 9), patience=32, pressed=pressed, advance=advance)
    sweep = Sweep(pieces, rules, 1)
    for k in range(1, 40):
        sweep.step(k)
    sweep.finish()
    assert [s.last for s in cleaned_strands(pieces, 40, np.eye(2), None)] == [last]
