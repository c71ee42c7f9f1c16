"""Whole binders from drawn chances: dives, the gaps in them, and the crowns between."""

import numpy as np
import pytest
from scipy.spatial import KDTree

from yarntrack.segmentation.binders import binder_paths, length_of

SHAPE = (130, 80, 30)
Z = np.arange(5, 125, 0.02)


def binder(x, swing=30):
    return np.column_stack([Z, 40 + swing * np.tanh(4 * np.cos(np.pi * Z / 30)), x + 0 * Z])


def painted(*paths):
    voxels = np.indices(SHAPE).reshape(3, -1).T
    apart = KDTree(np.concatenate(paths)).query(voxels, distance_upper_bound=2)[0]
    return (255 * np.isfinite(apart)).astype(np.uint8).reshape(SHAPE)


def dives(path, height=27):
    return path[np.abs(path[:, 1] - 40) < height]


def assert_follows(found, true):
    assert KDTree(true).query(found[:, :3])[0].max() < 4
    assert (
        np.mean(KDTree(found[:, :3]).query(true[(true[:, 0] > 12) & (true[:, 0] < 108)])[0] < 4)
        > 0.95
    )


def test_two_binders_are_thinned_to_their_axes_and_measured():
    true = [binder(8), binder(20)]
    paths, radii = binder_paths(painted(*true), painted(*true))
    for found, own in zip(sorted(paths, key=lambda path: path[0, 2]), true, strict=True):
        assert_follows(found, own)
    np.testing.assert_allclose(radii, 2, rtol=0.3)


def test_a_gap_in_a_dive_is_bridged_and_doubted():
    true = binder(15)
    seen = painted(true[(np.abs(true[:, 1] - 40) > 7) | (np.abs(true[:, 0] - 45) > 5)])
    (found,), _ = binder_paths(seen, seen)
    assert length_of(found) == pytest.approx(length_of(true), rel=0.1)
    (doubted,) = found[found[:, 3] < 0.5]
    np.testing.assert_allclose(doubted[:3], (45, 40, 15), atol=2)


def test_dives_are_linked_over_crowns_only_where_yarn_is_seen_there():
    true = binder(15)
    seen = painted(dives(true))
    (found,), _ = binder_paths(seen, painted(true))
    assert_follows(found, true)
    assert len(binder_paths(seen, 0 * seen)[0]) == 4


def test_specks_and_nothing_are_no_binders():
    speck = painted(binder(15)[:300])
    assert binder_paths(speck, speck)[0] == binder_paths(0 * speck, speck)[0] == []
