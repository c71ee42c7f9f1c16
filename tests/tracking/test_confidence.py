"""What the finished tracks show against each other."""

from dataclasses import replace

import numpy as np

from yarntrack.model.dynamics import stacked, unknown_dynamics
from yarntrack.tracking.confidence import merges, slips, weigh_ends
from yarntrack.tracking.slab_tracks import SlabTrack, TrackTable, new_rows
from yarntrack.tracking.tracking_tuning import CONFIDENCE


def table_of(heights, across=None):
    paths = zip(heights, across or [0 * y for y in heights], strict=True)
    return TrackTable([SlabTrack(0, 0, 0, new_rows(np.column_stack(p), 0.0, 5.0)) for p in paths])


def test_a_gentle_slide_onto_the_next_yarn_is_doubted_and_a_shared_wave_is_not():
    k = np.arange(100)
    heights = [10 * layer + 6 * np.sin(k / 7) for layer in range(6)]
    heights[2] += 9 * np.clip((k - 40) / 20, 0, 1)
    table = table_of(heights)
    learnt = replace(unknown_dynamics(np.ones(2)), reach=15.0, together=np.ones((18, 2, 2)))
    tied = stacked(learnt, np.array([1.0, 0]))
    rows = slips(table, np.diag([1 / 5, 1 / 7]), tied, CONFIDENCE.slip)
    assert set(table.owner[rows]) == {2}
    assert 35 < table.slab[rows].mean() < 65


def test_where_yarns_have_room_only_a_slide_by_a_whole_place_is_doubted():
    k = np.arange(100)
    heights = [13.0 * layer + 0 * k for layer in range(10)]
    heights[2] += 13 * np.clip((k - 40) / 12, 0, 1)
    heights[7] += 5 * np.clip((k - 40) / 12, 0, 1)
    table = table_of(heights)
    learnt = replace(unknown_dynamics(np.ones(2)), reach=20.0, together=np.ones((18, 2, 2)))
    rows = slips(table, np.diag([1 / 3.5, 1 / 5]), learnt, CONFIDENCE.roomy_slip)
    assert set(table.owner[rows]) == {2}


def test_a_track_that_another_runs_into_is_doubted_but_not_for_a_brief_ghost():
    k = np.arange(100)
    paths = [0 * k, 12 - k[:50] / 5, 0 * k + 30, 0 * k[:6] + 31, 0 * k[:50] + 40]
    table = table_of(paths)
    (row,) = merges(table, np.diag([1 / 5, 1 / 7]))
    assert (table.owner[row], table.slab[row]) == (0, 49)


def test_an_end_inside_the_lattice_is_doubted_more_than_one_at_its_surface():
    places = np.indices((3, 3)).reshape(2, -1).T * 3.0
    lengths = [50 if index in (1, 4) else 100 for index in range(9)]
    table = table_of(
        *([np.full(n, at) for n, at in zip(lengths, axis, strict=True)] for axis in places.T)
    )
    table.rows["centre"][table.owner == 1] = (-3, 3)
    weigh_ends(table, np.eye(2), 100, 1.0)
    whole, surface, _, _, inside, *_ = (track.rows["risk"][-1] for track in table.tracks())
    assert whole < surface < inside - 2
