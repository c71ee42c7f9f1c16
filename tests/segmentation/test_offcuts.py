"""Yarns along a side of the scan, from drawn readings."""

import numpy as np

from yarntrack.segmentation.offcuts import continued, find_offcuts, paths_through
from yarntrack.yarns import Track, Tracks

METRIC = np.diag([1 / 5, 1 / 20])


def readings(*yarns):
    """Each yarn is a height and the readings that show it. They are four slices apart."""
    on = [[(y + 0.3 * at, 0) for y, shown in yarns if at in shown] for at in range(30)]
    return [(4 * at, np.reshape(centres, (-1, 2))) for at, centres in enumerate(on)]


def spans(seen):
    return sorted(
        (p.position[0, 1].round(), *p.slices[[0, -1]]) for p in paths_through(seen, METRIC, 0)
    )


def test_readings_that_miss_a_yarn_for_a_while_are_one_offcut():
    seen = readings((10, {*range(10), *range(14, 30)}), (22, range(30)))
    assert spans(seen) == [(10, 0, 116), (22, 0, 116)]
    assert [p.yarn[0] for p in paths_through(seen, METRIC, 7)] == [7, 8]


def test_a_long_absence_parts_two_and_a_few_readings_are_none():
    seen = readings((10, {*range(10), *range(20, 30)}), (40, range(3)))
    assert spans(seen) == [(10, 0, 36), (16, 80, 116)]
    assert spans(readings()) == []


def track(yarn, first, last, y):
    return Track(yarn, first, np.tile([y, 0.0], (last + 1 - first, 1)), np.ones(last + 1 - first))


def test_an_offcut_continues_the_track_that_leaves_the_scan_there():
    tracks = Tracks.of([track(3, 0, 99, 40), track(8, 0, 50, 10)])
    offcuts = Tracks.of([track(0, 56, 99, 11), track(1, 0, 99, 25), track(2, 90, 99, 10)])
    assert continued(offcuts, tracks, METRIC, 2).tolist() == [1, -1, -1]
    assert continued(offcuts, Tracks.of(), METRIC, 2).tolist() == [-1, -1, -1]


def test_only_the_general_reader_sees_offcuts(sample, paper_model):
    assert len(find_offcuts(sample.scan, paper_model, sample.truth)) == 0


def test_the_offcuts_of_a_close_up_lie_in_tows_that_have_no_centre_there(closeup, closeup_model):
    found = find_offcuts(closeup.scan, closeup_model, Tracks.through(closeup.truth)).points()
    on = closeup.labels[*np.rint(found.position).astype(int).T]
    assert len(found) > 100 and np.mean(closeup.families[on] == 0) > 0.7
    assert np.minimum(found.centres[:, 1], 299 - found.centres[:, 1]).max() < 10
