import json
import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import linear_sum_assignment
from scipy.spatial.distance import cdist

from yarntrack.evaluation import yarn_confidence
from yarntrack.evaluation.matching import match_slice, pair_up
from yarntrack.evaluation.validity import (
    INVALID,
    NEVER,
    NO_REFERENCE,
    VALID,
    combined,
    evaluate,
)
from yarntrack.simulation import truth
from yarntrack.yarns import NO_ID, Frame, Orientation, Points, Track, Tracks

METRIC = np.diag([1 / 2, 1 / 4])


def frame(centres):
    centres = np.array(centres, float).reshape(-1, 2)
    return Frame(0, np.arange(len(centres)), centres, np.ones(len(centres)))


def line(yarn, x, first=0, last=100, astray=()):
    """A straight track at (0, x), 10 voxels off on the slices in `astray`."""
    z = np.arange(first, last + 1)
    centres = np.column_stack([10.0 * np.isin(z, astray), np.full(len(z), x)])
    return Track(yarn, first, centres, np.ones(len(z)))


def marks(*yarns, slices=range(0, 101, 20)):
    """Reference points at (0, x) for each (id, x)."""
    rows = np.array([(yarn, z, 0, x) for yarn, x in yarns for z in slices])
    return Points(rows[:, 0], rows[:, 1:].astype(float))


@pytest.mark.parametrize(
    ("tp", "fp", "fn", "figures"),
    [
        (2657, 284, 25, (0.991, 0.945, 0.896, 0.903)),
        (1954, 501, 57, (0.972, 0.875, 0.778, 0.796)),
        (1717, 608, 253, (0.872, 0.800, 0.666, 0.738)),
    ],
)
def test_the_rows_of_the_papers_table_1(tp, fp, fn, figures):
    places = np.column_stack([np.zeros(tp + fp + fn), 20.0 * np.arange(tp + fp + fn)])
    reference = Points.on_one_slice(0, places[fp:])
    counts = match_slice(frame(places[: tp + fp] + 1), reference, METRIC, complete=True).counts
    assert (counts.tp, counts.fp, counts.fn) == (tp, fp, fn)
    found = counts.sensitivity, counts.f1, counts.accuracy, counts.precision
    assert found == pytest.approx(figures, abs=5e-4)


def test_tolerance_is_an_ellipse():
    reference = Points.on_one_slice(0, [(0, 0), (0, 50)])
    match = match_slice(frame([(0, 3.9), (2.1, 50)]), reference, METRIC, complete=True)
    assert [*match.true_positives, *match.false_positives, *match.false_negatives] == [0, 1, 1]


def test_a_track_where_nobody_annotated_is_not_a_false_positive():
    match = match_slice(frame([(0, 0), (0, 50)]), Points.on_one_slice(0, [(0, 0)]), METRIC)
    assert (match.counts.fp, match.counts.sensitivity, len(match.false_positives)) == (None, 1, 0)
    assert math.isnan(match.counts.precision) and math.isnan(match.counts.f1)


@given(st.integers(0, 400), st.integers(0, 400), st.integers(5, 120))
def test_pairs_are_those_of_a_dense_assignment(left, right, side):
    rng = np.random.default_rng(left + right)
    first, second = rng.random((left, 2)) * side, rng.random((right, 2)) * side
    distance = cdist(first @ METRIC, second @ METRIC)
    best = distance[linear_sum_assignment(np.where(distance <= 1, distance, 1e6))]
    i, j = pair_up(first, second, METRIC)
    assert len(set(i)) == len(set(j)) == len(i) == np.sum(best <= 1)
    assert distance[i, j].sum() == pytest.approx(best[best <= 1].sum())


def test_a_yarn_that_comes_back_stays_invalid():
    tracks = Tracks.of([line(7, 0), line(8, 20, astray=[40]), line(9, 40, last=70), line(5, 90)])
    result = evaluate(tracks, marks((1, 0), (2, 20), (3, 40)), METRIC)
    assert result.yarns.track.tolist() == [7, 8, 9]
    assert result.valid.tolist() == [3, 3, 2, 2, 1, 1]
    assert result.expected.tolist() == [3] * 6
    assert result.yarns.first_wrong.tolist() == [NEVER, 40, 80]
    assert result.yarns.percent == pytest.approx([100, 500 / 6, 400 / 6])
    assert result.valid_share == pytest.approx(1 / 3)
    assert result.state(np.array([7, 8, 9, 5]), 60).tolist() == [
        VALID,
        INVALID,
        VALID,
        NO_REFERENCE,
    ]
    assert math.isnan(result.percent(np.array([5]))[0])


def test_swapped_tracks_are_right_on_every_slice_but_invalid():
    a, b = line(0, 0), line(1, 20)
    a.centres[50:, 1], b.centres[50:, 1] = 20, 0
    result = evaluate(Tracks.of([a, b]), marks((0, 0), (1, 20)), METRIC, 0, range(101))
    assert {match.counts.f1 for match in result.matches.values()} == {1}
    assert result.valid_share == 0


def test_validity_accumulates_outwards_from_the_start_slice():
    result = evaluate(Tracks.of([line(0, 0, astray=[20, 100])]), marks((0, 0)), METRIC, 50)
    assert result.valid.tolist() == [0, 0, 1, 1, 1, 0]
    assert result.yarns.first_wrong.tolist() == [20]


def test_late_yarns_are_tied_where_they_appear_and_missed_ones_are_invalid():
    reference = Points.joined(marks((0, 0)), marks((1, 20), (2, 40), slices=[60, 80, 100]))
    result = evaluate(Tracks.of([line(0, 0), line(9, 20, first=55)]), reference, METRIC)
    assert result.yarns.track.tolist() == [0, 9, NO_ID]
    assert result.expected.tolist() == [1, 1, 1, 3, 3, 3]
    assert result.valid.tolist() == [1, 1, 1, 2, 2, 2]


def test_pinned_points_count_for_nothing():
    tracks = Tracks.of([line(0, 0, astray=[80]), line(1, 20)])
    pins = Points.joined(marks((0, 0), slices=[0, 20, 40]), marks((1, 20)))
    result = evaluate(tracks, marks((0, 0), (1, 20)), METRIC, 0, range(101), pins)
    assert (len(result.counted), len(result.left_out)) == (3, 9)
    assert result.yarns.yarn.tolist() == [0]
    assert result.yarns.percent == pytest.approx([200 / 3])
    assert list(result.matches) == [60, 80, 100]
    counts = result.matches[60].counts
    assert (counts.tp, counts.fp, counts.fn) == (1, 0, 0)


def test_a_complete_slice_without_ids_joins_the_annotations():
    whole = marks((NO_ID, 0.5), (NO_ID, 20), (NO_ID, 40), slices=[40])
    reference = combined(whole, marks((3, 0)), METRIC)
    result = evaluate(Tracks.of([line(0, 0), line(1, 20), line(2, 60)]), reference, METRIC, 0, [40])
    counts = result.matches[40].counts
    assert (counts.tp, counts.fp, counts.fn) == (2, 1, 1)
    assert result.yarns.yarn.tolist() == [3]


def test_a_reference_that_follows_yarns_replaces_the_annotations():
    assert set(combined(marks((1, 0)), marks((1, 20)), METRIC).centres[:, 1]) == {0}


@pytest.mark.parametrize("reference", [Points(), marks((1, 0))])
def test_no_tracks_give_plain_json(reference):
    figures = evaluate(Tracks.of(), reference, METRIC).to_dict(Orientation(0, (5, 0, 0)))
    assert json.loads(json.dumps(figures, allow_nan=False))["valid"] == (0 if reference else None)
    assert figures["start_slice"] == 5


def test_scores_against_truth():
    radii = np.array([2.0, 4.0])
    true = Tracks.of([line(0, 0), line(1, 20, last=50), line(2, 40, last=50), line(3, 60)])
    found = Tracks.of(
        [
            line(9, 1),
            line(8, 20, last=40),
            line(7, 40, last=39),
            line(6, 60, astray=[5]),
            line(5, 99),
        ]
    )
    figures = truth.score(found, true, 101, radii)
    assert truth.validity(found, true, 101, radii) == {9: True, 8: True, 7: False, 6: False}
    assert (figures["valid"], figures["exits_on_time"]) == (0.5, 0.5)
    assert (figures["tracks_per_yarn"], figures["f1_end"]) == (1.25, 0.8)
    half = truth.score_weft(Tracks.of([line(0, 1)]), Tracks.of([line(0, 0), line(1, 20)]), radii)
    assert half == {"recall": 0.5, "precision": 1, "tracks_per_yarn": 0.5}


def test_a_long_doubt_ranks_below_a_brief_one():
    brief, long = line(0, 0), line(1, 20, first=10)
    brief.confidence[30], long.confidence[50:65] = 0, 0.4
    lowest, where = yarn_confidence.weakest(Tracks.of([brief, long]))
    assert lowest[1] < lowest[0]
    assert 60 <= where[1] < 75
