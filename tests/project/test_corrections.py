from dataclasses import replace

import numpy as np
import pytest

from yarntrack.evaluation import lattice_checks
from yarntrack.fabric import curves_of
from yarntrack.project.corrections import apply_corrections, renumber, start_centres
from yarntrack.project.edits import annotating
from yarntrack.project.overlaps import trace
from yarntrack.yarns import Orientation, Points, Tracks

METRIC = np.diag([1 / 3.5, 1 / 5])


def test_ends_and_deletions_find_their_yarns_under_other_ids(sample):
    cut, gone, sound = [track for track in sample.truth if len(track.centres) == 101][:3]
    scrap = replace(sound.between(30, 40), yarn=7000)
    renumbered = Tracks.of(replace(track, yarn=track.yarn + 500) for track in sample.truth)
    deleted = Points.joined(
        *map(trace, curves_of(Tracks.of([gone, scrap]), Orientation(), 0, METRIC))
    )
    end = Points.on_one_slice(60, cut.centres[60], [cut.yarn])
    tracks = apply_corrections(renumbered, end, deleted, METRIC)
    assert set(renumbered.yarn) - set(tracks.yarn) == {gone.yarn + 500}
    assert tracks[cut.yarn + 500].last == 60


def test_rejecting_half_of_a_double_spares_the_other():
    detected = Points.on_one_slice(0, [[10, 10], [10, 14], [30, 30], [50, 50]])
    seeds = Points.on_one_slice(0, [[31, 30], [70, 70]], [3, 9])
    start = start_centres(detected, seeds, detected[1:2], METRIC)
    assert start.centres.tolist() == [[31, 30], [70, 70], [10, 10], [50, 50]]
    assert start.yarn.tolist() == [3, 9, 0, 10]


def test_new_detections_inherit_ids_one_to_one():
    known = Points.on_one_slice(0, [[10, 10], [10, 11], [40, 40]], [5, 6, 7])
    found = Points.on_one_slice(0, [[25, 25], [10, 10.4], [41, 41]])
    assert renumber(found, known, np.array([20]), METRIC).yarn.tolist() == [21, 5, 7]


@pytest.mark.parametrize(("stagger", "pitch"), [(0.5, (13, 12)), (0, (13, 12)), (0, (12, 50))])
def test_holes_are_flagged_inside_a_lattice_and_nowhere_else(stagger, pitch):
    row, column = np.indices((10, 12)).reshape(2, -1)
    centres = np.column_stack([row + stagger * (column % 2), column]) * pitch
    centres = centres + np.random.default_rng(1).normal(0, 0.3, centres.shape)
    assert (
        len(lattice_checks.holes(centres, METRIC))
        == len(lattice_checks.doubles(centres, METRIC))
        == 0
    )
    found = lattice_checks.holes(np.delete(centres, [40, 79], axis=0), METRIC)
    assert found[np.argsort(found[:, 0])] / pitch == pytest.approx(
        centres[[40, 79]] / pitch, abs=0.25
    )


@pytest.mark.parametrize("count", [0, 3, 20])
def test_a_single_row_has_no_holes(count):
    centres = np.column_stack([np.zeros(count), 12.0 * np.arange(count)])
    assert len(lattice_checks.holes(centres, METRIC)) == 0


def test_gaps_among_loose_fibres_are_not_holes():
    centres = np.random.default_rng(0).uniform(0, 200, (300, 2))
    assert len(lattice_checks.holes(centres, METRIC)) == 0


def test_two_holes_side_by_side_are_both_flagged():
    row, column = np.indices((10, 12)).reshape(2, -1)
    centres = np.column_stack([row + 0.5 * (column % 2), column]) * (13, 12)
    centres = centres + np.random.default_rng(1).normal(0, 0.3, centres.shape)
    found = lattice_checks.holes(np.delete(centres, [53, 65], axis=0), METRIC)
    assert found[np.argsort(found[:, 0])] == pytest.approx(centres[[53, 65]], abs=2)


def test_a_close_up_is_not_asked_for_more_yarns_than_it_has():
    clicks = Points.joined(*(Points.on_one_slice(z, np.eye(3, 2) * 30) for z in (0, 9, 18)))
    assert annotating.progress(clicks, 6) == (3, [])
    assert annotating.progress(clicks, 200)[1][0] == "7 more yarns on 3 slices"


@pytest.mark.parametrize("deleted", [True, False])
def test_a_hole_stays_whichever_other_centre_is_deleted(sample, deleted):
    centres = sample.truth.on_slice(40).centres.astype(float)
    metric, flagged = np.diag(1 / np.array(sample.preset.radii)), 0

    def is_flagged(*rows):
        removed = centres[list(rows if deleted else rows[1:])]
        found = lattice_checks.holes(np.delete(centres, rows, axis=0), metric, removed)
        return (np.linalg.norm(found - centres[rows[0]], axis=1) < 5).any()

    for hole in filter(is_flagged, range(0, len(centres), 4)):
        flagged += 1
        beside = np.argsort(np.linalg.norm(centres - centres[hole], axis=1))[1:7]
        assert all(is_flagged(hole, other) for other in beside)
    assert flagged >= 6
