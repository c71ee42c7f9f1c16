"""The plain data types."""

import numpy as np
import pytest

from yarntrack.yarns import NO_ID, Orientation, Points, Tracks

POINTS = Points(
    np.array([7, 3, 7, NO_ID, 3]),
    np.array([[6, 4, 8], [0, 1, 1], [2, 0, 0], [1, 9, 9], [3, 1, 4]], float),
)


@pytest.mark.parametrize("axis", [0, 1, 2])
def test_an_orientation_indexes_the_moved_and_cropped_scan(axis):
    scan, voxel = np.arange(210).reshape(5, 6, 7), np.array([3, 4, 6])
    orientation = Orientation(axis, (1, 2, 3))
    inside = orientation.to_stack(voxel)
    assert np.moveaxis(scan[1:, 2:, 3:], axis, 0)[tuple(inside)] == scan[tuple(voxel)]
    assert orientation.to_scan(inside).tolist() == voxel.tolist()


def test_tracks_run_straight_between_points_and_skip_those_without_ids():
    tracks = Tracks.through(POINTS)
    assert (tracks.yarn.tolist(), tracks.first.tolist(), tracks.last.tolist()) == (
        [3, 7],
        [0, 2],
        [3, 6],
    )
    assert tracks.on_slice(3).centres.tolist() == [[1, 4], [1, 2]]
    assert tracks.on_slice(5).yarn.tolist() == [7]
    np.testing.assert_array_equal(Tracks.through(tracks.points()).centres, tracks.centres)


def test_replacing_cuts_and_removes_tracks_in_a_copy():
    tracks = Tracks.through(POINTS)
    assert tracks.replaced([tracks[7].between(4, 99)], without=[3]).first.tolist() == [4]
    assert 7 not in tracks.replaced([tracks[7].between(20, 30)])
    assert tracks.lengths.tolist() == [4, 5]
