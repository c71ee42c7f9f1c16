"""Which slabs of a piece are kept as a yarn."""

from types import SimpleNamespace

import numpy as np
import pytest

from yarntrack.tracking.slab_tracks import DAMAGED, TrackStore, new_rows
from yarntrack.tracking.sweep import Sweep
from yarntrack.tracking.sweep_pieces import trimmed, without_ghosts

SEEN = 8.0


def last_slabs(store, slabs):
    swept = store.tracks()
    return [track.last for track in without_ghosts(trimmed(swept, slabs), swept, slabs)]


def kept(odds):
    """The last slab of each yarn that is made of one unseeded piece with these readings."""
    pieces = TrackStore()
    pieces.start(0, new_rows(np.zeros((1, 2)), 0, odds[0]))
    for k, value in enumerate(odds[1:], 1):
        pieces.grow(k, 1, new_rows(np.zeros((1, 2)), 0, value), pieces.on(k))
    return last_slabs(pieces, 100)


@pytest.mark.parametrize("damaged", [2, 16])
def test_a_yarn_that_ends_soon_after_damaged_slabs_is_kept_to_its_end(damaged):
    assert kept([SEEN] * 10 + [DAMAGED] * damaged + [SEEN] * 2) == [11 + damaged]


def test_a_yarn_that_is_not_seen_again_ends_before_the_damage():
    assert kept([SEEN] * 10 + [DAMAGED] * 4 + [-SEEN] * 2) == [9]


@pytest.mark.parametrize(
    ("compacted", "odds", "last"), [(True, -2.0, 39), (True, -8.0, 34), (False, -2.0, 34)]
)
def test_only_a_compacted_yarn_that_another_hides_is_kept_to_the_scans_end(compacted, odds, last):
    def advance(k, direction, heads, settled):
        heads["odds"] = SEEN if k < 35 else odds
        return heads["odds"]

    pieces = TrackStore()
    pieces.start(0, new_rows(np.ones((1, 2)), 0, SEEN))
    rules = SimpleNamespace(shape=(40, 9, 9), patience=32, compacted=compacted, advance=advance)
    sweep = Sweep(pieces, rules, 1)
    for k in range(1, 40):
        sweep.step(k)
    sweep.finish()
    assert last_slabs(pieces, 40) == [last]
