"""What is learnt from annotations and from the scan."""

import json
from dataclasses import replace

import numpy as np
import pytest
from scipy import ndimage

from yarntrack.errors import YarnTrackError
from yarntrack.fitting import fit_model
from yarntrack.fitting.size_estimate import estimate_size
from yarntrack.fitting.training_crops import overview
from yarntrack.model import Model
from yarntrack.model.arrangement import fit_arrangement
from yarntrack.model.motion import fit_motion
from yarntrack.model.section import fit_section
from yarntrack.settings import Settings
from yarntrack.yarns import NO_ID, Points, Track, Tracks

METRIC = np.diag([1 / 3.5, 1 / 5])


def ellipses(radii, angle=0.0):
    """Three noisy slices of twelve elliptic sections, and their centres."""
    centres = (np.argwhere(np.ones((3, 4))) + 1) * 3.5 * max(radii)
    pixels = np.indices((centres.max(axis=0) + 3 * max(radii)).astype(int)).transpose(1, 2, 0)
    turn = np.array([[np.cos(angle), np.sin(angle)], [-np.sin(angle), np.cos(angle)]])
    rim = np.linalg.norm((pixels[:, :, None] - centres) @ turn.T / radii, axis=3).min(axis=2)
    image = ndimage.gaussian_filter(100.0 * (rim < 1), 1)
    scan = image + np.random.default_rng(0).normal(50, 10, (3, *image.shape))
    return scan, Points.joined(*(Points.on_one_slice(z, centres) for z in range(3)))


@pytest.mark.parametrize(
    ("radii", "angle", "gain"), [((3.5, 5), 0, 1), ((8, 4), 0, -300), ((6, 16), 0.35, 1e-4)]
)
def test_the_section_is_the_ellipse_whatever_its_grey(radii, angle, gain):
    scan, points = ellipses(radii, angle)
    section = fit_section(gain * scan, points)
    np.testing.assert_allclose(section.radii, radii, rtol=0.1)
    assert section.angle == pytest.approx(angle, abs=0.08)
    assert section.dark == (gain < 0)


def test_the_fundamental_mode_is_the_mean_section():
    scan, points = ellipses((4, 6))
    section = fit_section(scan, points, patch_size=(13, 18))
    assert section.modes.shape == (6, 13, 19)
    cuts = [scan[z, y - 6 : y + 7, x - 9 : x + 10] for z, y, x in points.position.astype(int)]
    mean = np.mean(cuts, axis=0) - np.mean(cuts)
    assert np.sum(section.modes[0] * mean) / np.linalg.norm(mean) > 0.999
    assert section.explained[0] > 0.8 > 10 * section.explained[1:].max()


def test_steps_come_from_splines_and_not_from_chords():
    slices = np.arange(421)
    path = np.column_stack([50 + 4 * np.sin(2 * np.pi * slices / 140), 30 + 0.02 * slices])
    points = Tracks.of([Track(7, 0, path, np.ones(421))]).points()
    motion = fit_motion(points[points.slices % 35 == 0])
    assert motion.covariances[0, 0, 0] == pytest.approx(np.diff(path[:, 0]).var(), rel=0.07)
    assert motion.means[0, 1] == pytest.approx(0.02, abs=1e-3)
    assert len(fit_motion(points, components=2).weights) == 2


def test_points_without_ids_give_no_steps(sample):
    nameless = replace(sample.annotations, yarn=np.full(len(sample.annotations), NO_ID))
    with pytest.raises(YarnTrackError, match="same id"):
        fit_motion(nameless)
    model = fit_model(sample.scan, nameless, Settings(method="paper", alpha=0.004, beta=0.1))
    assert "estimated from the scan" in model.notes[0]
    assert (model.alpha, model.beta) == (0.004, 0.1)
    assert 0.003 < model.motion.covariances[0, 0, 0] < 0.05


@pytest.mark.parametrize(
    ("stagger", "vectors"),
    [(6.5, [(13, 0), (6.5, 12), (6.5, -12)]), (0, [(13, 0), (0, 12)])],
)
def test_the_arrangement_has_as_many_neighbours_as_the_lattice(stagger, vectors):
    layer, column = np.argwhere(np.ones((14, 14))).T
    centres = np.column_stack([13 * layer + stagger * (column % 2), 12 * column])
    centres = centres + np.random.default_rng(0).normal(0, 0.25, centres.shape)
    arrangement = fit_arrangement(Points.on_one_slice(0, centres), METRIC)
    assert (arrangement.count, arrangement.strength) == (2 * len(vectors), 1)
    for vector in (*vectors, *np.negative(vectors)):
        assert np.linalg.norm(arrangement.means - vector, axis=1).min() < 0.3


def test_the_arrangement_fades_where_there_is_none():
    centres = np.random.default_rng(0).uniform(0, 300, (600, 2))
    assert fit_arrangement(Points.on_one_slice(0, centres), METRIC).strength < 0.05


@pytest.mark.parametrize("count", [0, 1, 3])
def test_too_few_pairs_give_no_arrangement(count):
    arrangement = fit_arrangement(Points.on_one_slice(0, np.eye(3, 2)[:count] * 12), METRIC)
    assert (arrangement.count, arrangement.strength, len(arrangement.means)) == (0, 0, 0)


@pytest.mark.parametrize("dark", [False, True])
def test_size_and_polarity_are_found_without_annotations(sample, dark):
    scan = 255 - sample.scan if dark else sample.scan
    found = estimate_size(scan, overview(scan), Points(), None)
    np.testing.assert_allclose(found.radii, sample.preset.radii, rtol=0.4)
    assert (found.sampling.contrast < 0) == dark


def test_columns_are_learnt_to_move_together_and_rows_are_not(model):
    along_column, across = model.dynamics.couplings(np.array([[6.5, 0], [0, 6.5]]))[:, 0, 0]
    assert along_column > 20 * max(across, 1)


def test_a_few_annotations_change_nothing_when_the_scan_agrees(weave, model):
    few = weave.annotations[weave.annotations.slices < 30]
    few = few[np.isin(few.yarn, np.unique(few.yarn)[:10])]
    assert fit_model(weave.scan, few, Settings()).to_dict() == model.to_dict()


def test_scans_without_yarns_are_refused(weave):
    noise = np.random.default_rng(0).normal(size=(60, 90, 90))
    for scan in (noise, ndimage.gaussian_filter(noise, 1), np.moveaxis(weave.scan, 1, 0)):
        with pytest.raises(YarnTrackError, match="no yarns running along this axis"):
            fit_model(scan, Points(), Settings())
    with pytest.raises(YarnTrackError, match="one flat grey"):
        fit_model(np.ones((30, 40, 40)), Points(), Settings())
    with pytest.raises(YarnTrackError, match="does not fit"):
        fit_model(weave.scan, Points(), Settings(yarn_size=(140, 10)))


def test_models_survive_json_exactly(model, paper_model):
    for stored in (model.to_dict(), paper_model.to_dict()):
        assert Model.from_dict(json.loads(json.dumps(stored))).to_dict() == stored
    with pytest.raises(YarnTrackError, match="newer"):
        Model.from_dict({**stored, "version": stored["version"] + 1})
    with pytest.raises(YarnTrackError, match="damaged"):
        Model.from_dict({**stored, "section": {**stored["section"], "radii": "wide"}})
