"""One track a tow, when the finished paths lie on each other."""

import numpy as np
import pytest

from yarntrack.tracking.doubles import without_doubles
from yarntrack.tracking.joining import SlabTrack
from yarntrack.tracking.slab_tracks import new_rows
from yarntrack.yarns import NO_ID


def sifted(*tracks):
    """Of tracks given as id, first slab and heights."""
    paths = [np.column_stack([y, np.zeros(len(y))]) for *_, y in tracks]
    strands = [
        SlabTrack(yarn, first, first, new_rows(path, 0.0, 9.0))
        for (yarn, first, _), path in zip(tracks, paths, strict=True)
    ]
    return without_doubles(strands, paths, np.diag([1 / 8, 1 / 22]), 1.2)


def left(*tracks):
    return [(s.yarn, s.first, path[-1, 0]) for s, path in zip(*sifted(*tracks), strict=True)]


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
    strands, _ = sifted(LONG, parting, (NO_ID, 0, np.full(100, -20.0)))
    assert [s.rows["risk"][:20].max() >= 0 for s in strands] == [True, True, False]
    assert all(s.rows["risk"][30:].max() < 0 for s in strands)


def test_no_tracks_and_a_single_point():
    assert left() == []
    assert left((NO_ID, 1, np.zeros(1))) == [(NO_ID, 1, 0)]
