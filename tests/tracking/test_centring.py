"""Paths kept inside tows that the weft presses off their course."""

from concurrent.futures import CancelledError
from dataclasses import replace

import numpy as np
import pytest
from scipy.spatial import KDTree

from yarntrack.fitting import fit_model
from yarntrack.settings import Settings
from yarntrack.tracking import Tracker, centring
from yarntrack.tracking.centring import on_their_wave, shared_period
from yarntrack.tracking.refiner import refined
from yarntrack.tracking.slab_tracks import SlabTrack, new_rows
from yarntrack.yarns import Points


@pytest.fixture(scope="module")
def pinched(packed):
    sample = packed("draped", (200, 100, 120), 6, lags=(0, 0.6))
    model = fit_model(sample.scan, Points(), Settings())
    tracker = Tracker(sample.scan, model, Points(), Settings())
    list(tracker)
    return sample, model, tracker


def test_centring_keeps_more_tracks_inside_their_pinched_tows(pinched):
    sample, _, tracker = pinched
    before, after = sample.score(tracker.tracks(rough=True)), sample.score(tracker.tracks())
    assert after["whole"] >= 0.95 > before["whole"]
    assert after["precision"] > before["precision"]


def test_the_way_in_which_yarns_are_followed_hardly_changes_their_paths(pinched):
    sample, model, _ = pinched
    both = [Tracker(sample.scan, model, Points(), Settings(start_slice=z)) for z in (0, 199)]
    for tracker in both:
        list(tracker)

    def apart(rough):
        one, other = (t.tracks(rough=rough).points().position * (100, 1, 1) for t in both)
        return np.quantile(KDTree(one).query(other)[0], 0.95)

    assert apart(rough=False) < 0.6 * apart(rough=True)


def test_blocks_of_any_length_give_the_same_paths(pinched, monkeypatch):
    whole = pinched[2].tracks()
    monkeypatch.setattr(centring, "_BLOCK", 24)
    assert np.quantile(np.abs(pinched[2].tracks().centres - whole.centres), 0.99) < 0.5


def test_centring_can_be_stopped_and_a_rough_result_does_not_wait_for_it(pinched):
    def stop():
        raise CancelledError

    with pytest.raises(CancelledError):
        pinched[2].tracks(stop)
    assert len(pinched[2].tracks(stop, rough=True)) == len(pinched[2].tracks())


def test_yarns_with_room_around_them_are_left_where_they_are(pinched):
    tracks = [SlabTrack(0, 0, 0, new_rows(np.full((40, 2), 30.0), 0.0, 5.0))]
    (left,) = refined(tracks, replace(pinched[1], packing=0.5), np.zeros((40, 60, 60), np.float32))
    np.testing.assert_allclose(left.rows["centre"], 30, atol=1e-4)


def test_a_wave_mends_the_ends_of_slanting_paths_and_moves_a_kink_only_so_far():
    k = np.arange(200)
    true = [500 + 0.3 * k + 6 * np.sin(2 * np.pi * k / 44 + phase) for phase in range(5)]
    seen = [path + 2 * np.exp(-k / 1.5) for path in true]
    seen[0] = seen[0] + 15 * np.exp(-(((k - 100) / 4) ** 2))
    assert shared_period(seen) == pytest.approx(44, abs=0.5)
    moved = on_their_wave(seen, 3.0)
    assert np.abs(np.subtract(moved, true)[1:]).max() < 0.7
    assert np.abs(moved[0] - seen[0]).max() < 3


@pytest.mark.parametrize("length", [1, 5, 60, 900])
def test_straight_paths_stay_straight(length):
    line = 10 + 0.2 * np.arange(length)
    np.testing.assert_allclose(on_their_wave([line], 2.0)[0], line, atol=1e-6)
