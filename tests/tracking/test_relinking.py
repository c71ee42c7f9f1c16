"""Stretches of pressed yarns, linked afresh where they were hidden."""

import numpy as np
import pytest

from yarntrack.tracking.slab_tracks import SlabTrack, new_rows
from yarntrack.tracking.sweep_pieces import relinked
from yarntrack.yarns import NO_ID

METRIC = np.diag([1 / 8, 1 / 22])
SEEN, HIDDEN, PITCH = 10.0, -2.0, 20.0
K = np.arange(100)


def track(y, x=0.0, first=0, hidden=(0, 0), yarn=NO_ID, origin=None):
    rows = new_rows(np.column_stack(np.broadcast_arrays(y, x)), 0.0, SEEN)
    rows["odds"][slice(*hidden)] = HIDDEN
    return SlabTrack(yarn, first if origin is None else origin, first, rows)


def ends(tracks):
    return sorted((s.yarn, s.first, s.last, *s.rows["centre"][[0, -1], 0]) for s in tracks)


def test_a_column_that_slid_by_a_layer_while_hidden_is_put_back():
    slid = [
        track(np.interp(K, [50, 58], [y, y + PITCH]), hidden=(50, 58), yarn=layer)
        for layer, y in enumerate([0, PITCH])
    ]
    left = [track(np.full(50, 0.0), first=50), track(np.full(12, PITCH), first=50)]
    last = track(np.full(60, 2 * PITCH), yarn=2)
    found = relinked([*slid, *left, last], METRIC, len(K))
    assert ends(found) == [(layer, 0, 99, layer * PITCH, layer * PITCH) for layer in range(3)]
    assert all(s.rows["risk"].max() > -2.2 for s in found)  # under 0.9 of confidence


def test_a_column_that_leapt_a_layer_in_plain_sight_is_put_back():
    column = [track(np.interp(K, [50, 54], [y, y - PITCH])) for y in PITCH * np.arange(1, 6)]
    top, bottom = track(0.0 * K[:52]), track(np.full(46, 5 * PITCH), first=54)
    found = relinked([top, *column, bottom], METRIC, len(K))
    assert ends(found) == [(NO_ID, 0, 99, y, y) for y in PITCH * np.arange(6)]


def test_a_column_that_truly_steps_aside_is_untouched():
    column = [track(np.interp(K, [50, 54], [y, y - PITCH / 2])) for y in PITCH * np.arange(6)]
    assert ends(relinked(column, METRIC, len(K))) == ends(column)


def test_a_brief_track_beside_a_hidden_one_is_that_yarn():
    long, brief = track(0.0 * K, hidden=(40, 48)), track(np.full(7, 7.0), first=40)
    (found,) = relinked([long, brief], METRIC, len(K))
    assert (found.first, found.last, found.rows["centre"][44, 0]) == (0, 99, 7)


def test_a_brief_track_does_not_draw_a_long_one_off_its_yarn():
    hidden = track(np.interp(K, [50, 56], [0, -9]), hidden=(50, 56))
    above, below = track(np.full(6, -14.0), first=50), track(np.full(4, 9.0), first=49)
    assert (NO_ID, 0, 99, 0, -9) in ends(relinked([hidden, above, below], METRIC, len(K)))


def test_the_last_slabs_are_kept_whichever_way_they_seem_to_head():
    long = track(0.0 * K, np.interp(K, [98, 99], [0, 1]), hidden=(92, 98))
    (found,) = relinked([long, track(np.full(8, 5.0), first=90)], METRIC, len(K))
    assert (found.first, found.last) == (0, 99)


def test_flat_tows_that_seem_to_change_columns_keep_their_own():
    across = np.interp(K, [50, 60], [0, 40])
    found = relinked([track(0.0, across), track(2.0, 40 - across)], METRIC, len(K))
    lanes = sorted((s.first, s.last, *s.rows["centre"][[0, -1], 1]) for s in found)
    assert lanes == [(0, 99, 0, 0), (0, 99, 40, 40)]
    assert all(s.rows["risk"].max() > -2.2 for s in found)


def test_a_flat_tow_that_turns_away_ends_in_doubt_but_not_one_that_wanders_within_its_width():
    paths = [1.2 * np.abs(K - 60), 300 + 12 * np.exp(-(((K - 50) / 10) ** 2))]
    found = relinked([track(0.0, x) for x in paths], METRIC, len(K))
    assert [(t.last, t.beyond[1]) for t in found] == [(pytest.approx(60, abs=2), 1), (99, 0)]


def test_flat_tows_that_cross_steadily_are_untouched():
    tracks = [track(0.0, 2.0 * K), track(2.0, 200 - 2.0 * K)]
    for before, after in zip(tracks, relinked(tracks, METRIC, len(K)), strict=True):
        np.testing.assert_array_equal(after.rows, before.rows)


def test_yarns_that_come_out_where_they_went_in_are_untouched():
    tracks = [track(y + 0.0 * K, hidden=(40, 48), yarn=int(y), origin=44) for y in (0, PITCH)]
    tracks += [track(2 * PITCH + 0.0 * K, hidden=(90, 100)), track([99.0], first=5)]
    for before, after in zip(tracks, relinked(tracks, METRIC, len(K)), strict=True):
        assert (after.yarn, after.first) == (before.yarn, before.first)
        np.testing.assert_array_equal(after.rows, before.rows)


def test_a_yarn_that_leaves_a_braid_is_not_linked_to_one_that_enters_there():
    leaving = track(0.0, 1.2 * K[:50], hidden=(10, 14))
    entering = track(0.0, 60 - 1.2 * K[:48], first=52)
    assert ends(relinked([leaving, entering], METRIC, len(K))) == ends([leaving, entering])


def test_two_seeded_yarns_are_never_made_one():
    tracks = [
        track(0.0 * K[:52], yarn=1, origin=50),
        track(9.0 + 0.0 * K[:52], first=48, hidden=(20, 24), yarn=2, origin=50),
    ]
    assert ends(relinked(tracks, METRIC, len(K))) == ends(tracks)


@pytest.mark.parametrize("seed", range(20))
def test_in_any_tangle_each_seed_keeps_its_id_and_its_place(seed):
    rng, tracks = np.random.default_rng(seed), []
    for index in range(12):
        first, last = np.sort(rng.integers(0, 100, 2))
        y = rng.uniform(0, 60) + rng.normal(0, 1, last + 1 - first).cumsum()
        yarn = index if first <= 50 <= last else NO_ID
        tracks.append(track(y, first=first, yarn=yarn, origin=np.clip(50, first, last)))
        tracks[-1].rows["odds"][rng.random(len(y)) < 0.3] = HIDDEN

    def seeds(tracks):
        named = (s for s in tracks if s.yarn != NO_ID)
        return sorted((s.yarn, s.rows["centre"][50 - s.first, 0]) for s in named)

    assert seeds(relinked(tracks, METRIC, len(K))) == seeds(tracks)
