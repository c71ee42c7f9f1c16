from dataclasses import replace

import numpy as np

from yarntrack.model.dynamics import stacked, unknown_dynamics
from yarntrack.tracking.joining import SlabTrack, weigh_turns
from yarntrack.tracking.slab_tracks import new_rows
from yarntrack.tracking.slips import weigh_merges, weigh_slips


def test_a_gentle_slide_onto_the_next_yarn_is_doubted_and_a_shared_wave_is_not():
    k = np.arange(100)
    heights = [10 * layer + 6 * np.sin(k / 7) for layer in range(6)]
    heights[2] += 9 * np.clip((k - 40) / 20, 0, 1)
    strands = [
        SlabTrack(yarn, 0, 0, new_rows(np.column_stack([y, 0 * k]), 0.0, 5.0))
        for yarn, y in enumerate(heights)
    ]
    learnt = replace(unknown_dynamics(np.ones(2)), reach=15.0, together=np.ones((18, 2, 2)))
    weigh_slips(strands, np.diag([1 / 5, 1 / 7]), stacked(learnt, np.array([1.0, 0])))
    doubted = [np.flatnonzero(strand.rows["risk"] > -2) for strand in strands]
    assert [len(rows) > 0 for rows in doubted] == [False, False, True, False, False, False]
    assert 35 < doubted[2].mean() < 65


def test_where_yarns_have_room_only_a_slide_by_a_whole_place_is_doubted():
    k = np.arange(100)
    heights = [13.0 * layer + 0 * k for layer in range(10)]
    heights[2] += 13 * np.clip((k - 40) / 12, 0, 1)
    heights[7] += 5 * np.clip((k - 40) / 12, 0, 1)
    strands = [SlabTrack(0, 0, 0, new_rows(np.column_stack([y, 0 * k]), 0.0, 5.0)) for y in heights]
    learnt = replace(unknown_dynamics(np.ones(2)), reach=20.0, together=np.ones((18, 2, 2)))
    weigh_slips(strands, np.diag([1 / 3.5, 1 / 5]), learnt, roomy=True)
    assert [i for i, strand in enumerate(strands) if strand.rows["risk"].max() > -2] == [2]


def test_a_track_that_another_runs_into_is_doubted_but_not_for_a_brief_ghost():
    k = np.arange(100)
    paths = [0 * k, 12 - k[:50] / 5, 0 * k + 30, 0 * k[:6] + 31, 0 * k[:50] + 40]
    strands = [SlabTrack(0, 0, 0, new_rows(np.column_stack([y, 0 * y]), 0.0, 5.0)) for y in paths]
    weigh_merges(strands, np.diag([1 / 5, 1 / 7]))
    doubted = [np.flatnonzero(strand.rows["risk"] > -2).tolist() for strand in strands]
    assert doubted == [[49], [], [], [], []]


def test_a_flat_tow_that_turns_away_is_doubted_but_not_one_that_wanders_within_its_width():
    k = np.arange(100)
    paths = [200 + 1.2 * np.abs(k - 50), 200 + 25 * np.exp(-(((k - 50) / 10) ** 2))]
    strands = [SlabTrack(0, 0, 0, new_rows(np.column_stack([0 * x, x]), 0.0, 5.0)) for x in paths]
    weigh_turns(strands, np.diag([1 / 12, 1 / 40]), (100, 500))
    assert [strand.rows["risk"].max() > -2 for strand in strands] == [True, False]
