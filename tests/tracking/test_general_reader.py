"""The shipped reader on compacted textiles, with nothing set."""

import json
from dataclasses import replace
from itertools import islice

import numpy as np
import pytest
from scipy import ndimage
from scipy.spatial import KDTree

from yarntrack.fitting import fit_default, fit_model
from yarntrack.fitting.transfer import transferred
from yarntrack.model import Model, general_reader, network_views
from yarntrack.model.dynamics import fit_dynamics, stacked, unknown_dynamics
from yarntrack.model.network_views import View
from yarntrack.model.reader_network import CONTEXT, WEIGHTS
from yarntrack.model.votes import Votes, read_votes, sections_in
from yarntrack.settings import Settings
from yarntrack.simulation import simulate
from yarntrack.simulation.presets import PRESETS
from yarntrack.tracking import Tracker, retrack
from yarntrack.tracking.detection import detect, heatmap, outlines
from yarntrack.yarns import Points, Track, Tracks


@pytest.fixture(scope="module")
def tracks(closeup, closeup_model, follow):
    return follow(closeup.scan, closeup_model)


def assert_whole(sample, tracks, least=0.97):
    found = sample.score(tracks)
    assert min(found["whole"], found["precision"]) >= least, found


def test_the_weights_are_small():
    assert 1e6 < sum(file.stat().st_size for file in WEIGHTS.parent.glob("*.onnx")) < 10e6


def test_touching_tows_in_resin_are_followed_whole(closeup, closeup_model, tracks):
    assert closeup_model.reader_name == "general"
    np.testing.assert_allclose(closeup_model.section.radii, (7, 42), rtol=0.3)
    assert_whole(closeup, tracks)


def test_an_open_weave_gets_the_quick_scorer(model):
    assert model.reader_name == "quick"


@pytest.mark.parametrize("annotated", [False, True])
def test_a_weft_among_more_warp_is_not_left_to_the_quick_scorer(monkeypatch, annotated):
    monkeypatch.setattr(fit_default, "sees_alike", lambda *_: True)  # as it does now and then
    coupon = simulate(replace(PRESETS["coupon"], shape=(260, 170, 240), columns=4, layers=4), 2)
    every = coupon.weft.tracks.points()
    clicks = every[every.slices % 5 == 0] if annotated else Points()
    assert not annotated or len(clicks) > 200
    scan = coupon.scan.transpose(coupon.weft.orientation.order)
    assert fit_model(scan, clicks, Settings()).reader_name == "general"


def test_a_thin_weft_that_is_followed_rightly_is_not_doubted_for_its_crossings(follow):
    steep = simulate(replace(PRESETS["steep"], shape=(130, 110, 170), columns=11, layers=5), 2)
    scan = steep.scan.transpose(steep.weft.orientation.order)
    tracks = follow(scan, fit_model(scan, Points(), Settings()))
    true, found = (
        t.points().position / (0.5, *steep.weft.radii) for t in (steep.weft.tracks, tracks)
    )
    assert np.mean(KDTree(true).query(found)[0] <= 1) > 0.97
    assert np.mean(tracks.confidence >= 0.5) > 0.85


@pytest.mark.parametrize("name", ["injected", "draped"])
def test_coarse_compacted_weaves_are_followed_whole(name, packed, follow):
    sample = packed(name, (100, 100, 140), 6)
    assert_whole(sample, follow(sample.scan, fit_model(sample.scan, Points(), Settings())), 0.95)


def test_tows_of_seven_voxels_are_not_enlarged_for_a_trifle(packed):
    sample = packed("compacted", (60, 100, 120), 6, radii=(3.5, 6))
    assert fit_model(sample.scan, Points(), Settings()).reader.views == (View(),)


def test_dark_tows_in_layers_at_any_angle(closeup, follow):
    cos, sin = np.cos(1.0), np.sin(1.0)
    turn, shape = np.array([[cos, -sin], [sin, cos]]), np.array([310, 250])
    shift = (np.array(closeup.scan.shape[1:]) - 1) / 2 - turn @ (shape - 1) / 2
    back = (turn, shift, tuple(shape), None, 1, "constant", 12000)
    scan = -np.stack([ndimage.affine_transform(1.0 * image, *back) for image in closeup.scan])
    model = fit_model(scan, Points(), Settings())
    found = follow(scan, model)
    assert model.section.dark
    assert_whole(closeup, replace(found, centres=found.centres @ turn.T + shift), 0.9)


def test_one_image_four_times_the_size_gives_each_tow_once(closeup):
    image = ndimage.zoom(closeup.scan[70], 4, order=1, grid_mode=True, mode="nearest")[None]
    centres = detect(image, 0, fit_model(image, Points(), Settings())).centres / 4
    on = closeup.labels[70][*centres.astype(int).T]
    true = closeup.truth.on_slice(70)
    inner = true.yarn[np.abs(true.centres[:, 1] - 150) < 110]
    assert len(inner) >= 6
    assert [np.sum(on == yarn) for yarn in inner] == [1] * len(inner)


def test_outlines_are_the_true_sections(closeup, closeup_model, tracks):
    centres, true = tracks.on_slice(70).centres, closeup.labels[70]
    found = outlines(closeup.scan, 70, closeup_model, centres)
    pairs = [(found == i, true == on) for i, on in enumerate(true[*centres.astype(int).T], 1)]
    assert np.median([2 * np.sum(a & b) / (a.sum() + b.sum()) for a, b in pairs]) > 0.88
    assert np.median(heatmap(closeup.scan, 70, closeup_model)[*centres.astype(int).T]) > 0.8


def test_a_pin_brings_back_a_deleted_tow(closeup, closeup_model, tracks):
    lost = max(tracks, key=lambda t: (len(t.centres), -abs(t.centres[0, 1] - 150)))
    pin = Points.on_one_slice(70, lost.centres[70] + (1, 4), [99])
    rest = tracks.replaced(without=[lost.yarn])
    assert_whole(closeup, rest.replaced(retrack(closeup.scan, closeup_model, rest, pin, 99, 70)))


def test_the_model_is_saved_and_carried_to_other_greys(closeup, closeup_model, follow):
    stored = json.loads(json.dumps(closeup_model.to_dict()))
    assert Model.from_dict(stored).to_dict() == stored
    scan = closeup.scan.astype(np.float32) * 1e-5 - 3
    assert_whole(closeup, follow(scan, transferred(Model.from_dict(stored), scan)))


@pytest.mark.parametrize("pressed", [True, False])
def test_a_model_of_version_2_is_compacted_if_it_said_so(closeup_model, pressed):
    assert 0.72 < closeup_model.packing <= 1
    stored = closeup_model.to_dict() | {"version": 2}
    del stored["packing"]
    stored["dynamics"]["pressed"], stored["reader"]["views"][0]["zoom"] = pressed, 1.0
    stored["sampling"]["binning"] = [2, 1, 1]
    assert Model.from_dict(stored).is_compacted == pressed


def test_a_checkpoint_and_a_small_memory_change_nothing(
    closeup, closeup_model, tracks, monkeypatch
):
    monkeypatch.setattr(general_reader, "_KEPT_VOTES", 0)
    stopped, resumed = (Tracker(closeup.scan, closeup_model, Points(), Settings()) for _ in "ab")
    list(islice(stopped, 40))
    resumed.restore(stopped.checkpoint())
    list(resumed)
    np.testing.assert_array_equal(resumed.tracks().centres, tracks.centres)


def test_damaged_slices_are_ridden_over(closeup, closeup_model, follow):
    scan = closeup.scan.copy()
    scan[60:66] = 0
    assert_whole(closeup, follow(scan, closeup_model), 0.9)


def test_a_large_image_is_read_in_parts_as_if_whole(closeup, monkeypatch):
    slabs = [(closeup.scan[70 + k] / 26000 - 0.7).astype(np.float32) for k in CONTEXT]
    whole = network_views.look(slabs, network_views.View())
    monkeypatch.setattr(network_views, "_TILE", 96)
    assert (
        np.abs(network_views.look(slabs, network_views.View()).classes - whole.classes).mean()
        < 0.01
    )


def test_votes_gather_into_sections_of_any_size():
    rng, rows = np.random.default_rng(0), []
    for centre, radii in (((10, 10), (2, 3)), ((16, 10), (2, 3)), ((40, 60), (9, 30))):
        form = (radii[0] ** -2, 0, radii[1] ** -2)
        rows += [
            (*rng.normal(centre, np.multiply(radii, 0.1)), *form, 0.02, 0.9, 0, 0)
            for _ in range(50)
        ]
    votes = Votes(np.array(sorted(rows), np.float32), np.zeros((99, 99), bool))
    found = sections_in(votes).centres
    np.testing.assert_allclose(found[found[:, 0].argsort()], [(10, 10), (16, 10), (40, 60)], atol=1)
    assert len(sections_in(votes, taken=np.array([[41.0, 70.0]])).centres) == 2
    assert read_votes(votes, np.array([[80.0, 80.0]])).odds[0] < -4


def test_only_yarns_that_lie_on_each_other_are_tied():
    """Neighbouring columns move alike at each crest, and lose their yarns if held together."""
    learnt = replace(unknown_dynamics(np.ones(2)), together=np.ones((18, 2, 2)))
    for angle, above, beside in ((0.0, (9, 1), (5, 12)), (np.pi / 2, (1, -9), (12, 5))):
        ties = stacked(learnt, View(angle=angle).matrix[:, 0]).couplings(np.array([above, beside]))
        assert ties[0].min() > 1
        assert not ties[1].any()


def pressed_ties(waves, sways=0.0):
    """The ties learnt from a column of yarns: to the yarn right above, and to one aside."""
    starts = np.column_stack([10.0 * np.arange(len(waves)), np.resize(sways, len(waves))])
    tracks = Tracks.of(
        Track(yarn, 0, start + np.outer(wave, (1, 0)), np.ones(len(wave)))
        for yarn, (start, wave) in enumerate(zip(starts, waves, strict=True))
    )
    learnt = fit_dynamics(tracks, np.array([5.0, 7]), 14.0, np.array([1.0, 0]))
    return learnt.couplings(np.array([[10.0, 0], [10, 2]]))[:, 0, 0]


def test_one_stray_track_does_not_untie_pressed_yarns():
    wave = 5 * np.sin(np.arange(48) / 7)
    above, leaning = pressed_ties([wave] * 40)
    assert above == leaning > 10
    assert pressed_ties([wave] * 39 + [wave - 3 * np.sin(np.arange(48) / 3)])[0] > 0.8 * above


def test_stacks_that_wave_against_each_other_are_not_tied():
    """Within a stack the column leans, and where two stacks meet it does not."""
    wave = np.sin(np.arange(48) / 3)
    assert pressed_ties([wave] * 12, (0, 2, 2, 0)).min() > 10
    assert not pressed_ties([wave, wave, -wave, -wave] * 3, (0, 2, 2, 0)).any()


def test_yarns_that_pass_each_other_are_no_column():
    slabs = np.arange(-6, 7)
    paths = [np.column_stack([20.0 * layer + slabs, (-1) ** layer * slabs]) for layer in range(30)]
    tracks = Tracks.of(Track(yarn, 0, path, np.ones(13)) for yarn, path in enumerate(paths))
    free, pressed = (
        fit_dynamics(tracks, np.array([5.0, 20]), 25.0, normal) for normal in (None, np.eye(2)[0])
    )
    np.testing.assert_array_equal(pressed.together, free.together)
