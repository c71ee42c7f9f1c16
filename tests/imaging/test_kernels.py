"""Each compiled kernel against a plain NumPy statement of it."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import ndimage
from scipy.spatial.distance import pdist, squareform

from yarntrack.fitting.training_patches import _turned_patches
from yarntrack.imaging.binning import binned, to_binned, to_voxels
from yarntrack.imaging.neighbours import close_pairs, fix_positions, strongest_apart
from yarntrack.imaging.patches import patches
from yarntrack.imaging.slabs import probe
from yarntrack.tracking.avoid_family import _SOFT, _paint
from yarntrack.tracking.paper_method import heat_at
from yarntrack.tracking.refiner import _on_slices, smoothed
from yarntrack.tracking.slab_tracks import new_rows

seeds = st.integers(0, 10_000)


def window(image, pixel, size):
    top, left = np.add(pixel, 60) - np.array(size) // 2
    return np.pad(image, 60)[top : top + size[0], left : left + size[1]]


@pytest.mark.parametrize("dtype", ["u1", "u2", "i2", "f4", "f8"])
@pytest.mark.parametrize("factors", [(1, 1), (2, 2), (3, 5)])
def test_binning_takes_block_means(dtype, factors):
    image = np.random.default_rng(0).uniform(0, 200, (20, 33)).astype(dtype)
    (rows, cols), (height, width) = factors, np.array(image.shape) // factors
    blocks = image[: height * rows, : width * cols].reshape(height, rows, width, cols)
    np.testing.assert_allclose(binned(image, factors), blocks.mean(axis=(1, 3)), rtol=1e-5)


def test_a_pixel_lies_at_the_middle_of_its_voxels():
    np.testing.assert_allclose(to_voxels([0, 1], [2, 3]), [0.5, 4])
    np.testing.assert_allclose(to_binned([0.5, 4], [2, 3]), [0, 1])


def test_probe_gives_the_mean_and_the_mean_step():
    image = np.random.default_rng(0).integers(0, 255, (20, 30), np.uint8)
    steps = np.abs(np.diff(image.astype(float)))
    np.testing.assert_allclose(probe(image), (image[:, 1:].mean(), steps.mean()))


@given(seeds, st.integers(1, 19), st.integers(1, 35))
def test_patches_are_windows_of_the_padded_images(seed, rows, cols):
    rng = np.random.default_rng(seed)
    images = rng.random((2, 24, 40), np.float32)
    pixels = np.vstack(
        [rng.integers(-5, 45, (6, 2)), np.subtract((23, 39), (rows // 2, cols // 2))]
    )
    expected = [[window(image, pixel, (rows, cols)) for image in images] for pixel in pixels]
    np.testing.assert_array_equal(patches(list(images), pixels, (rows, cols)), expected)


def test_training_patches_are_turned_windows_of_the_chosen_slabs():
    rng = np.random.default_rng(0)
    volume = rng.random((4, 12, 14), np.float32)
    slabs, pixels = rng.integers(4, size=(9, 3)), rng.integers(12, size=(9, 2))
    turns = rng.choice([1, -1], 9)
    seen = _turned_patches(volume, slabs, pixels, turns, (5, 7))
    for found, around, pixel, turn in zip(seen, slabs, pixels, turns, strict=True):
        expected = [window(volume[k], pixel, (5, 7))[::turn, ::turn] for k in around]
        np.testing.assert_array_equal(found, expected)


@given(seeds, st.integers(2, 80), st.floats(0.01, 60), st.sampled_from([0, 1, 50]))
def test_close_pairs_are_all_the_pairs_within_the_radius(seed, count, radius, width):
    centres = np.random.default_rng(seed).random((count, 2)) * (50, width) - 10
    expected = np.argwhere(np.triu(squareform(pdist(centres)) <= radius, 1))
    assert sorted(close_pairs(centres, radius).tolist()) == expected.tolist()


@given(seeds)
def test_the_strongest_of_close_centres_stays(seed):
    rng = np.random.default_rng(seed)
    centres, scores, metric = rng.random((40, 2)) * 20, rng.random(40), np.diag([0.5, 0.25])
    close, kept = squareform(pdist(centres @ metric)) <= 1, []
    for index in np.argsort(-scores):
        if not close[index, kept].any():
            kept.append(index)
    assert np.flatnonzero(strongest_apart(centres, scores, metric, 1)).tolist() == sorted(kept)


def test_fix_positions_parts_close_centres_in_the_sections_metric():
    metric = np.diag([1 / 3, 1 / 6])
    fixed = fix_positions(np.array([[10.0, 10], [10, 14], [30, 30], [30, 30], [14, 50]]), metric)
    np.testing.assert_allclose(fixed[[0, 1, 4]], [[10, 9], [10, 15], [14, 50]])
    assert pdist(fixed @ metric).min() > 0.99


def test_the_heat_is_a_spline_through_the_correlation():
    rng = np.random.default_rng(0)
    image, mode = rng.random((30, 34), np.float32), rng.normal(size=(5, 7)).astype(np.float32)
    centres = rng.uniform(2, 27, (50, 2))
    correlation = ndimage.correlate(image, mode, mode="nearest")
    expected = ndimage.map_coordinates(correlation, centres.T, order=3, prefilter=False)
    np.testing.assert_allclose(heat_at(image, mode, centres)[:, 0], expected, atol=1e-4)


@pytest.mark.parametrize("count", [1, 2, 3, 40])
def test_smoothing_solves_the_penalised_fit_twice(count):
    rng = np.random.default_rng(0)
    rows, stiffness = new_rows(rng.normal(size=(count, 2)), 0.0, 0.0), np.array([3.0, 200.0])
    rows["weight"] = rng.uniform(0.1, 9, (count, 2))
    path = smoothed(rows["mark"], rows["weight"], stiffness)
    bends = np.diff(np.eye(count), 2, axis=0)
    for axis in (0, 1):
        weights, marks = np.diag(rows["weight"][:, axis]), rows["mark"][:, axis]
        once = np.linalg.solve(weights + stiffness[axis] * bends.T @ bends, weights)
        expected = once @ marks + once @ (marks - once @ marks)
        np.testing.assert_allclose(path[:, axis], expected, atol=1e-6)


def test_slabs_are_spread_over_slices_by_lines_that_run_past_the_ends():
    values = np.array([[1.0, 5.0], [9.0, 6.0], [5.0, 9.0]])
    found = _on_slices(np.array([1.5, 5.5, 9.5]), values, 12, np.array([99.0, 9.5]))
    longer = np.vstack([2 * values[0] - values[1], values, 2 * values[2] - values[1]])
    expected = [np.interp(range(12), np.arange(-2.5, 14, 4), column) for column in longer.T]
    np.testing.assert_allclose(found, np.clip(np.transpose(expected), 0, [99, 9.5]))


def test_occupied_space_is_a_soft_ellipse_around_each_point():
    points = np.array([[9, 10.3, 2], [12.5, 14, 2], [10, 0.5, 0]], np.float32)
    radii, filled, expected = np.array([4.0, 3.0]), *np.zeros((2, 24, 4), np.float32)
    _paint(filled, points, 10, radii)
    for depth, middle, col in points:
        rim = np.hypot((depth - 10) / radii[0], (np.arange(24) - middle) / radii[1])
        ramp = np.clip(0.5 + (1 - rim) / (3 * _SOFT), 0, 1)
        expected[:, int(col)] = np.maximum(expected[:, int(col)], ramp**2 * (3 - 2 * ramp))
    np.testing.assert_allclose(filled, expected, atol=1e-6)
