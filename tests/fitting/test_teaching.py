"""What a person's clicks, pins and deletions teach."""

from dataclasses import replace

import numpy as np
import pytest

from yarntrack import fitting
from yarntrack.evaluation.study import teaching_study
from yarntrack.fitting import fit_model
from yarntrack.fitting.fit_template import fit_template
from yarntrack.fitting.training_crops import overview
from yarntrack.model import Model
from yarntrack.settings import Settings
from yarntrack.simulation.truth import score_weft
from yarntrack.tracking.detection import detect
from yarntrack.yarns import Points

NEAR = np.array([4.0, 4.0])


def rim(distance, rod):
    return 0.6 - 0.3 * np.exp(-(((distance - 9) / 0.8) ** 2))


def clicks_on(tracks, yarns, slices=(10, 30, 50)):
    points = tracks.points()
    points = points[np.isin(points.yarn, yarns) & np.isin(points.slices, slices)]
    slip = np.random.default_rng(0).normal(0, 1, (len(points), 3)) * (0, 1, 1)
    return Points(points.yarn, points.position + slip)


def assert_followed(tracks, truth):
    found = score_weft(tracks, truth, NEAR)
    assert min(found["recall"], found["precision"]) > 0.95, found


def test_two_dozen_clicks_teach_pins_that_only_a_rim_marks(rods, follow):
    scan, truth = rods(rim)
    assert_followed(follow(scan, fit_model(scan, clicks_on(truth, range(8)), Settings())), truth)


def test_a_template_needs_nothing_but_the_clicks(rods, follow):
    scan, truth = rods(rim)
    model = fit_template(
        scan, overview(scan), clicks_on(truth, range(8)), Points(), Settings()
    ).model
    np.testing.assert_allclose(model.section.radii, 9, rtol=0.4)
    assert_followed(follow(scan, Model.from_dict(model.to_dict())), truth)


@pytest.fixture(scope="module")
def two_kinds(rods):
    """Even rods are plain and bright. Odd ones are a faint dark dot in a faint ring."""

    def profile(distance, rod):
        target = 0.3 - 0.2 * np.cos(distance * np.pi / 4) * (distance < 10)
        return np.where(rod % 2, target, 0.3 + 0.7 * (distance < 4))

    return rods(profile)


@pytest.mark.parametrize("given", ["annotations", "pins"])
def test_clicks_choose_which_things_are_followed(given, two_kinds, follow):
    scan, truth = two_kinds
    clicks = clicks_on(truth, range(1, 16, 2))
    annotations, pins = (clicks, None) if given == "annotations" else (Points(), clicks)
    tracks = follow(scan, fit_model(scan, annotations, Settings(), pins=pins))
    assert score_weft(tracks, truth.replaced(without=range(0, 18, 2)), NEAR)["recall"] > 0.95


def test_deleting_a_few_small_things_drops_their_kind(packed):
    sample = packed("closeup", (60, 200, 330), 6, radii=(9, 22), sizes=(1.3, 0.55))
    true = sample.truth.on_slice(30)
    true = true[np.abs(true.centres[:, 1] - 165) < 130]
    areas = np.bincount(sample.labels[30].ravel())[true.yarn]
    small, large = true[areas < np.median(areas)], true[areas > np.median(areas)]

    def share(points, unwanted):
        found = detect(
            sample.scan, 30, fit_model(sample.scan, Points(), Settings(), unwanted=unwanted)
        )
        return np.isin(points.yarn, sample.labels[30][*found.centres.astype(int).T]).mean()

    assert share(small, None) > 0.8
    assert share(small, small[::3]) < 0.2 < 0.9 < share(large, small[::3])
    # Deleting ordinary yarns says nothing about the others.
    assert share(large, large[:4]) > 0.9


def test_annotations_do_not_make_a_good_reading_worse(closeup, closeup_model, follow):
    taught = fit_model(closeup.scan, closeup.annotations, Settings())
    before, after = (closeup.score(follow(closeup.scan, m)) for m in (closeup_model, taught))
    assert after["whole"] >= before["whole"]
    assert after["precision"] >= before["precision"] - 0.005


def test_clicks_near_one_end_do_not_skew_what_is_measured(closeup, closeup_model):
    every = closeup.truth
    taught = fit_model(closeup.scan, every[np.isin(every.slices, range(0, 25, 5))], Settings())
    np.testing.assert_array_equal(taught.section.radii, closeup_model.section.radii)
    assert taught.start_slice == closeup_model.start_slice
    assert not np.array_equal(taught.section.modes, closeup_model.section.modes)


def test_the_papers_method_is_used_where_it_follows_the_clicks_better(sample, model, monkeypatch):
    blind = replace(model, sampling=replace(model.sampling, contrast=-model.sampling.contrast))
    result = replace(fitting.learn(sample.scan, Points(), Settings(), lambda *_: None), model=blind)
    monkeypatch.setattr(fitting, "learn", lambda *_: result)
    chosen = fit_model(sample.scan, sample.annotations, Settings(), seeds=sample.seeds)
    assert chosen.reader_name == "paper"
    assert "follows the annotations better" in chosen.notes[-1]


def test_the_study_shows_what_clicks_teach(two_kinds):
    scan, truth = two_kinds
    none, _, every = teaching_study(scan, clicks_on(truth, range(1, 16, 2)), Settings())
    assert (none.points, every.points) == (0, 24)
    assert min(every.found, every.followed) > 0.9
    assert every.found >= none.found
