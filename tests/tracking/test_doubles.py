"""One track a tow, when the finished paths lie on each other."""

import numpy as np
import pytest

from yarntrack.tracking.confidence import shared
from yarntrack.tracking.refiner import without_doubles
from yarntrack.tracking.slab_tracks import SlabTrack, TrackTable, new_rows
from yarntrack.yarns import NO_ID

METRIC = np.diag([1 / 8, 1 / 22]) / 1.2


def sifted(*tracks):
    """Of tracks given as id, first slab and heights."""
    drawn = [
        SlabTrack(yarn, first, first, new_rows(np.column_stack([y, 0 * y]), 0.0, 9.0))
        for yarn, first, y in tracks
    ]
    return without_doubles(drawn, METRIC)


def left(*tracks):
    return [(t.yarn, t.first, t.rows["centre"][-1, 0]) for t in sifted(*tracks)]


LONG = (NO_ID, 0, np.zeros(100))


@pytest.mark.parametrize("order", [1, -1])
def test_a_track_that_runs_into_a_longer_one_and_stays_on_it_is_dropped(order):
    merging = (NO_ID, 60, np.interp(np.arange(40), [0, 8], [12, 1]))
    assert left(*[LONG, merging][::order]) == [(NO_ID, 0, 0)]


def test_of_two_equal_tracks_one_stays_and_it_is_the_seeded_one():
    assert len(left(LONG, LONG, LONG)) == 1
    assert left(LONG, (7, 0, np.ones(100))) == left((7, 0, np.ones(100)), LONG) == [(7, 0, 1)]


@pytest.mark.parametrize(
    "other",
    [(7, 40, np.ones(30)), (NO_ID, 40, np.full(30, 9.0)), (NO_ID, 70, np.ones(36))],
    ids=["seeded", "neighbour", "goes further"],
)
def test_nothing_else_is_dropped(other):
    assert len(left(LONG, other)) == 2


def test_two_tows_that_are_read_as_one_for_a_while_are_both_doubted_there():
    parting = (NO_ID, 0, np.interp(np.arange(100), [20, 30], [0, 20]))
    table = TrackTable(sifted(LONG, parting, (NO_ID, 0, np.full(100, -20.0))))
    rows = shared(table, METRIC)
    assert set(table.owner[rows]) == {0, 1}
    assert table.slab[rows].min() == 0 and 20 <= table.slab[rows].max() < 30


def test_no_tracks_and_a_single_point():
    assert left() == []
    assert left((NO_ID, 1, np.zeros(1))) == [(NO_ID, 1, 0)]
