"""Mending tracks through pins, and carrying annotations to another slice."""

from dataclasses import replace

import numpy as np
import pytest

from yarntrack.evaluation.validity import centres_at
from yarntrack.imaging.slabs import Slabs
from yarntrack.tracking import carry, retrack
from yarntrack.yarns import Points, Tracks


@pytest.fixture
def pair(weave):
    """Two yarns in the middle of a column, which run through the whole scan."""
    return weave.preset.yarn(5, 3), weave.preset.yarn(5, 4)


def pin_on(weave, yarn, z, name=None):
    return Points.on_one_slice(z, weave.truth[yarn].centres[z], [yarn if name is None else name])


def share_right(track, weave, yarn):
    true = weave.truth[yarn]
    assert (track.first, track.last) == (true.first, true.last)
    return np.mean(np.linalg.norm((track.centres - true.centres) / weave.preset.radii, axis=1) < 1)


def jumped(track, onto, z):
    return replace(track, centres=np.vstack([track.centres[:z], onto.centres[z:]]))


def test_one_pin_undoes_a_swap_for_both_yarns(weave, model, tracks, pair):
    a, b = pair
    swapped = tracks.replaced(
        [jumped(tracks[a], tracks[b], 100), jumped(tracks[b], tracks[a], 100)]
    )
    pin = pin_on(weave, a, 200)
    changed = retrack(weave.scan, model, swapped, pin, a, 200, weave.seeds)
    mended = swapped.replaced(changed)
    assert {track.yarn for track in changed} == {a, b}
    assert share_right(mended[a], weave, a) == 1
    assert share_right(mended[b], weave, b) > 0.95
    np.testing.assert_allclose(mended[a].centres[200], pin.centres[0], atol=1e-4)


def test_a_stretch_that_a_pin_forces_is_unsure(weave, model, tracks, pair):
    a, b = pair
    changed = retrack(weave.scan, model, tracks, pin_on(weave, b, 200, a), a, 200, weave.seeds)
    assert {track.yarn for track in changed} == {a, b}
    for track in changed:
        true = [weave.truth[yarn].between(track.first, track.last).centres for yarn in pair]
        apart = np.linalg.norm((track.centres - true) / weave.preset.radii, axis=2).min(axis=0)
        assert (apart > 1).any() and track.confidence[apart > 1].max() < 0.2


@pytest.mark.parametrize("seed", range(4))
def test_no_pin_undoes_an_earlier_one(weave, model, tracks, pair, seed):
    rng, pins, yarns = np.random.default_rng(seed), Points(), [*pair, pair[1] + 1]
    for z in 140 + rng.choice(np.arange(-25, 25), 6, replace=False):
        name, under = rng.choice(yarns, 2).tolist()
        pin = pin_on(weave, under, z, name)
        pin.position[0, 1] += rng.normal(0, 2)
        pins = Points.joined(pins, pin)
        tracks = tracks.replaced(retrack(weave.scan, model, tracks, pins, name, z))
        np.testing.assert_allclose(centres_at(tracks, pins.yarn, pins.slices), pins.centres, 1e-4)


def test_a_neighbour_that_gives_way_keeps_a_pin_just_beside_the_stretch(weave, model, tracks, pair):
    a, b = pair
    tracks = tracks.replaced([replace(jumped(tracks[b + 1], tracks[b], 153), yarn=b)], [b + 1])
    pins = Points.joined(pin_on(weave, b + 1, 150, b), pin_on(weave, b, 200, a))
    mended = tracks.replaced(retrack(weave.scan, model, tracks, pins, a, 200))
    np.testing.assert_allclose(centres_at(mended, pins.yarn, pins.slices), pins.centres, atol=1)


def test_a_track_on_a_yarn_that_another_is_pinned_to_is_unsure(weave, model, tracks, pair):
    a, b = pair
    pins = Points.joined(pin_on(weave, b, 150), pin_on(weave, b, 200, a))
    mended = tracks.replaced(retrack(weave.scan, model, tracks, pins, a, 200, weave.seeds))
    np.testing.assert_array_equal(mended[b].centres, tracks[b].centres)
    shared = np.linalg.norm(mended[a].centres - mended[b].centres, axis=1) < 2
    assert shared.sum() > 50 and np.flatnonzero(mended[a].confidence * shared > 0.2) == [200]


def test_a_pin_extends_a_lost_yarn_over_its_fragment(weave, model, tracks, pair):
    a = pair[0]
    fragment = replace(tracks[a].between(150, 279), yarn=999)
    broken = tracks.replaced([tracks[a].between(0, 99), fragment])
    mended = broken.replaced(retrack(weave.scan, model, broken, pin_on(weave, a, 200), a, 200))
    assert share_right(mended[a], weave, a) == 1
    assert 999 not in mended


def test_a_pin_with_a_new_id_adds_its_yarn(weave, model, tracks, pair):
    lacking = tracks.replaced(without=pair[:1])
    (added,) = retrack(weave.scan, model, lacking, pin_on(weave, pair[0], 140, 999), 999, 140)
    assert added.yarn == 999
    assert share_right(added, weave, pair[0]) == 1


def test_a_small_nudge_only_bends_the_track_nearby(weave, model, tracks, pair):
    old = tracks[pair[0]]
    pin = Points.on_one_slice(140, old.centres[140] + (2, 1), [old.yarn])
    (new,) = retrack(weave.scan, model, tracks, pin, old.yarn, 140)
    np.testing.assert_allclose(new.centres[140], pin.centres[0], atol=1e-4)
    np.testing.assert_array_equal(new.centres[:90], old.centres[:90])
    assert new.confidence[140] == 1


def test_a_full_run_passes_through_pins_and_seeds_even_when_they_disagree(
    weave, model, follow, pair
):
    a, b = pair
    pin = pin_on(weave, b, 200, a)
    track = follow(weave.scan, model, weave.seeds, pin)[a]
    np.testing.assert_allclose(track.centres[200], pin.centres[0], atol=1e-4)
    np.testing.assert_allclose(track.centres[0], weave.truth[a].centres[0], atol=2)


def test_pins_name_the_yarns_that_were_found_without_seeds(weave, model, follow, tracks):
    pins = replace(weave.annotations, yarn=weave.annotations.yarn + 500)
    pinned = follow(weave.scan, model, pins=pins)
    assert set(pins.yarn) <= set(pinned.yarn)
    assert len(pinned) == pytest.approx(len(tracks), abs=2)


@pytest.mark.parametrize(("start", "stop"), [(100, 135), (135, 100), (101, 102)])
def test_points_are_carried_along_their_yarns(weave, model, start, stop):
    here, there = weave.truth.on_slice(start), weave.truth.on_slice(stop)
    carried = carry(weave.scan, model, Points.on_one_slice(start, here.centres, here.yarn), stop)
    shared, mine, theirs = np.intersect1d(carried.yarn, there.yarn, return_indices=True)
    assert len(shared) >= len(np.intersect1d(here.yarn, there.yarn)) - 1
    assert np.abs(carried.centres[mine] - there.centres[theirs]).max() < 2.5
    assert set(carried.slices) == {stop}


def test_the_scan_is_read_again_only_where_the_track_under_a_pin_is_unsure(
    weave, model, tracks, pair, monkeypatch
):
    b = pair[1]
    read, make = set(), Slabs._make
    monkeypatch.setattr(
        Slabs, "_make", lambda slabs, k: read.update(slabs.slices(k)) or make(slabs, k)
    )
    pin, counts = pin_on(weave, b, 20, 999), []
    for confidence in (1.0, 0.5):
        under = replace(tracks[b], confidence=np.full_like(tracks[b].confidence, confidence))
        read.clear()
        changed = retrack(weave.scan, model, tracks.replaced([under]), pin, 999, 20)
        assert share_right(Tracks.of(changed)[999], weave, b) == 1
        counts.append(len(read))
    assert counts[0] < len(weave.scan) / 2 and counts[1] == len(weave.scan)
