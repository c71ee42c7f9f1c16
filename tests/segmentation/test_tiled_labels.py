"""Each voxel's yarn, for drawn rods whose sections are known."""

from dataclasses import replace

import numpy as np
import pytest

from yarntrack.fabric import Curve
from yarntrack.imaging.slabs import Sampling
from yarntrack.segmentation import tiled_labels
from yarntrack.segmentation.grid import Grid
from yarntrack.segmentation.tiled_labels import TiledLabels, Tracked
from yarntrack.yarns import Orientation, Track, Tracks

SHAPE, RADII, ALL = (40, 36, 48), np.array([4.0, 6.0]), np.s_[:, :, :]
Z, Y, X = np.indices(SHAPE)


def rod(rows, cols, y, x):
    return np.hypot((rows - y) / RADII[0], (cols - x) / RADII[1]) <= 1


@pytest.fixture(scope="module")
def drawn(paper_model):
    """Two rods along z that touch, one along x, their true labels, and the two families."""
    true = 1 * rod(Y, X, 10, 14) + 2 * (rod(Y, X, 10, 26) & (X > 20)) + 70_000 * rod(Y, Z, 24, 20)
    sampling = Sampling((1, 1, 1), 0.0, 1.0, (-9.0, 9.0), 9.0)

    def family(axis, radii, labels, *centres):
        section = replace(paper_model.section, radii=radii, angle=0.0)
        count = SHAPE[axis]
        tracks = (
            Track(i, 0, np.tile(c, (count, 1)), np.ones(count)) for i, c in enumerate(centres)
        )
        model = replace(paper_model, section=section, sampling=sampling)
        return Tracked(model, Orientation(axis), Tracks.of(tracks), np.array(labels))

    families = [
        family(0, RADII, [1, 2], (10, 14), (10, 26)),
        family(2, RADII[::-1], [70_000], (20, 24)),
    ]
    return (true > 0).astype(np.float32), true, families


def labels_of(scan, families, binders=(), factor=1):
    return TiledLabels(SHAPE, Grid(scan, (0, 0, 0), factor), families, binders)


@pytest.mark.parametrize(("factor", "least"), [(1, 0.95), (2, 0.85)])
def test_each_rod_gets_its_own_voxels(drawn, factor, least):
    scan, true, families = drawn
    found = labels_of(scan, families, factor=factor)[ALL]
    for label in (1, 2, 70_000):
        mine, theirs = found == label, true == label
        assert 2 * np.sum(mine & theirs) / (mine.sum() + theirs.sum()) > least


def test_tiles_of_any_size_and_boxes_alone_give_the_same_labels(drawn, monkeypatch):
    scan, _, families = drawn
    whole, box = labels_of(scan, families)[ALL], np.s_[5:30:2, 3:28, 11:40:3]
    monkeypatch.setattr(tiled_labels, "_PLAIN_TILE", (9, 16, 20))
    monkeypatch.setattr(tiled_labels, "_KEPT", 0)
    tiled = labels_of(scan, families)
    np.testing.assert_array_equal(tiled[ALL], whole)
    np.testing.assert_array_equal(tiled[box], whole[box])
    np.testing.assert_array_equal(tiled.alone(box), whole[box])


def test_a_track_keeps_its_core_where_nothing_is_seen(drawn):
    scan, _, families = drawn
    found = labels_of(scan * (Z < 20), families[:1])[ALL]
    assert (found[:, 10, 14] == 1).all() and not found[25:, 13, 14].any()


def test_voxels_outside_the_tracked_region_are_no_yarn(drawn):
    scan, true, families = drawn
    found = TiledLabels(SHAPE, Grid(scan[:, :, 20:], (0, 0, 20), 1), families)[ALL]
    assert not found[:, :, :20].any() and np.mean(found[:, :, 20:] == true[:, :, 20:]) > 0.99


@pytest.mark.parametrize("tracked", [0, 1, 2])
def test_free_curves_of_any_length_and_size_get_their_voxels(drawn, tracked):
    scan, true, families = drawn
    empty = replace(families[0], tracks=Tracks.of(), labels=np.empty(0, int))
    long = np.column_stack([np.full(48, 20.0), np.full(48, 24.0), np.arange(48.0)])
    short = np.array([[5.0, 32, 40], [6, 32, 42]])
    curves = [
        Curve(8, 9, "binder", short, np.ones(2), (1.0, 1.5)),
        Curve(4, 5, "weft", long, np.ones(48), (4.0, 6.0)),
    ]
    found = labels_of(scan, [[empty], families[:1], [families[0], empty]][tracked], curves)[ALL]
    assert found[5, 32, 40] == found[6, 32, 42] == 9 and np.sum(found == 9) < 40
    assert np.mean(found[true == 70_000] == 5) > 0.85 and np.mean(true[found == 5] > 0) > 0.9
    assert (found[:, 10, 14] == bool(tracked)).all()


def test_a_family_with_no_tracks_has_no_voxels(drawn, closeup_model):
    for model in (drawn[2][0].model, closeup_model):
        empty = Tracked(model, Orientation(), Tracks.of(), np.empty(0, int))
        assert not labels_of(drawn[0], [empty])[ALL].any()


def test_a_sound_slice_stands_in_for_a_damaged_one():
    scan = np.random.default_rng(0).random((6, 8, 8)).astype(np.float32)
    scan[3] = 99
    grid = Grid(scan, (0, 0, 0), 1, Sampling((1, 1, 1), 0.0, 1.0, (0.0, 1.0), 9.0))
    greys = grid.block(np.zeros(3, int), grid.shape, 0).greys
    np.testing.assert_array_equal(greys, scan[[0, 1, 2, 2, 4, 5]])
