"""Detection and tracking on small simulated weaves."""

from dataclasses import replace
from itertools import islice

import numpy as np
import pytest
from scipy import ndimage
from scipy.spatial.distance import pdist
from threadpoolctl import threadpool_limits

from yarntrack.errors import YarnTrackError
from yarntrack.fitting import fit_model
from yarntrack.fitting.transfer import transferred
from yarntrack.settings import Settings
from yarntrack.simulation import Defect, simulate
from yarntrack.simulation.truth import counts_on, score, score_weft
from yarntrack.tracking import Occupied, Tracker
from yarntrack.tracking.detection import detect, heatmap
from yarntrack.yarns import Family, Orientation, Points, Track, Tracks


def assert_equal(one, other):
    for name in ("yarn", "first", "offsets", "centres", "confidence"):
        np.testing.assert_array_equal(getattr(one, name), getattr(other, name))


@pytest.mark.parametrize("method", ["default", "paper"])
def test_detection_finds_the_centres_on_the_heatmaps_peaks(method, sample, model, paper_model):
    model = paper_model if method == "paper" else model
    found, heat = detect(sample.scan, 0, model), heatmap(sample.scan, 0, model)
    counts = counts_on(0, found.centres, sample.truth, np.divide(sample.preset.radii, 3))
    assert (counts.fp, counts.fn) == (0, 0)
    assert heat.shape == sample.scan.shape[1:]
    assert 0.6 < np.median(ndimage.map_coordinates(heat, found.centres.T, order=1)) < 1.4
    assert len(detect(sample.scan, 0, model, threshold=5)) == 0


def test_the_papers_method_follows_its_seeds_from_either_end(sample, paper_model, follow, scores):
    end = sample.truth.on_slice(100)
    for seeds in (sample.seeds, Points.on_one_slice(100, end.centres, end.yarn), None):
        tracks = follow(sample.scan, paper_model, seeds)
        assert scores(tracks, sample)["valid"] >= 0.9
        assert seeds is None or set(tracks.yarn) == set(seeds.yarn)


def test_the_papers_method_ends_yarns_that_leave_the_part(weave, paper_model, follow, scores):
    assert scores(follow(weave.scan, paper_model, weave.seeds), weave)["exits_on_time"] >= 0.8


def test_the_papers_method_starts_from_a_yarn_size(sample, follow, scores):
    model = fit_model(sample.scan, Points(), Settings(method="paper", yarn_size=(7, 10)))
    assert scores(follow(sample.scan, model), sample)["valid"] >= 0.85


def test_yarns_are_held_ended_and_found_late(weave, tracks, scores):
    assert (weave.truth.first > 0).any() and (weave.truth.last < 269).any()
    found = scores(tracks, weave)
    assert found["valid"] == 1
    assert found["exits_on_time"] >= 0.95
    assert min(found["f1_third"], found["f1_two_thirds"], found["f1_end"]) >= 0.985
    assert found["tracks_per_yarn"] == pytest.approx(1, abs=0.03)
    assert set(weave.seeds.yarn) <= set(tracks.yarn)


def test_the_scan_alone_is_enough(weave, model, follow, scores):
    assert scores(follow(weave.scan, model), weave)["valid"] >= 0.98


def test_missed_seeds_are_found_and_doubled_ones_end(weave, model, follow, scores):
    extra = Points.on_one_slice(0, weave.seeds.centres[30] + 1, [999])
    tracks = follow(weave.scan, model, Points.joined(weave.seeds[10:], extra))
    assert scores(tracks, weave)["f1_third"] >= 0.99
    assert len(tracks.on_slice(0).yarn) >= len(weave.seeds) - 1
    assert pdist(tracks.on_slice(60).centres / weave.preset.radii).min() > 1


@pytest.mark.parametrize("direction", ["forward", "backward"])
def test_one_direction_stays_on_its_side_of_the_start(weave, model, follow, direction):
    tracks = follow(weave.scan, model, start_slice=130, direction=direction)
    assert (tracks.first.min(), tracks.last.max()) == {"forward": (130, 279), "backward": (0, 130)}[
        direction
    ]


def test_a_broken_yarn_ends_and_no_track_fills_a_hole(weave, model, follow):
    defects = [Defect("broken", 5, 3, 120, 180), Defect("missing", 8, 3)]
    flawed = simulate(weave.preset, defects=defects)
    tracks = follow(flawed.scan, model, flawed.seeds)
    assert tracks[weave.preset.yarn(5, 3)].last == pytest.approx(120, abs=10)
    for z in (150, 230):
        counts = counts_on(z, tracks.on_slice(z).centres, flawed.truth, weave.preset.radii)
        assert counts.fp + counts.fn <= 1


def test_blank_and_corrupt_slices_are_ridden_over(weave, model, scores):
    scan = weave.scan.copy()
    scan[60:69], scan[130] = 0, 255
    scan[200:206] = np.random.default_rng(0).integers(0, 256, scan[200:206].shape)
    tracker = Tracker(scan, model, weave.seeds, Settings())
    assert {frame.z for frame in tracker} == set(range(280))
    assert scores(tracker.tracks(), weave)["valid"] >= 0.98
    assert tracker.notes[0].startswith("16 slices are blank or damaged")


@pytest.mark.parametrize("place", [(6, 3), (4, 2), (8, 4)])
def test_confidence_falls_where_a_yarn_cannot_be_seen(weave, model, tracks, follow, place):
    yarn = weave.preset.yarn(*place)
    y, x = weave.truth[yarn].centres[150].astype(int)
    scan = weave.scan.copy()
    scan[125:175, y - 14 : y + 15, x - 14 : x + 15] = 175
    hidden = follow(scan, model, weave.seeds)
    assert tracks[yarn].confidence.min() > 0.9 > hidden[yarn].confidence.min()
    assert np.median(hidden.confidence) > 0.9
    assert 0 <= hidden.confidence.min() <= hidden.confidence.max() <= 1


def test_an_inverted_transposed_float_scan_is_tracked_alike(sample, follow):
    scan = (1000 - sample.scan.transpose(0, 2, 1).astype(np.float32)) * 1e-4
    truth = Tracks.of(replace(track, centres=track.centres[:, ::-1]) for track in sample.truth)
    tracks = follow(scan, fit_model(scan, Points(), Settings()))
    found = score(tracks, truth, len(scan), sample.preset.radii[::-1])
    assert (found["valid"], found["tracks_per_yarn"]) == (1, 1)


@pytest.mark.parametrize("method", ["default", "paper"])
def test_a_model_carries_over_to_other_grey_levels(
    method, sample, model, paper_model, follow, scores
):
    model = paper_model if method == "paper" else model
    scan = 9000 + 40 * sample.scan.astype(np.uint16)
    assert scores(follow(scan, transferred(model, scan), sample.seeds), sample)["valid"] >= 0.95
    assert transferred(paper_model, sample.scan) is paper_model


def test_specks_of_metal_do_not_mislead_the_fit(sample, follow, scores):
    scan = sample.scan.astype(np.uint16)
    scan[np.random.default_rng(0).random(scan.shape) < 2e-5] = 60_000
    found = scores(follow(scan, fit_model(scan, Points(), Settings())), sample)
    assert min(found["valid"], found["f1_end"]) >= 0.98


def test_loose_slanting_fibres_are_followed_from_end_to_end(follow):
    rng = np.random.default_rng(1)
    scan, fibres = np.zeros((90, 150, 150), np.float32), []
    while len(fibres) < 60:
        first, length = rng.integers(0, 45), rng.integers(30, 45)
        path = rng.uniform(25, 125, 2) + np.outer(range(length), rng.uniform(-0.45, 0.45, 2))
        voxels = (np.arange(first, first + length), *np.rint(path.T).astype(int))
        if not ndimage.maximum_filter(scan, (9, 13, 13))[voxels].any():
            scan[voxels] = 1
            fibres.append(Track(len(fibres), first, path, np.ones(length)))
    scan = ndimage.gaussian_filter(scan, (0.5, 1.7, 1.7)) * 18 + rng.normal(0, 0.05, scan.shape)
    model = fit_model(scan, Points(), Settings())
    found = score_weft(follow(scan, model), Tracks.of(fibres), np.array([2.0, 2.0]))
    assert model.arrangement.strength < 0.3
    assert min(found["recall"], found["precision"]) > 0.93
    assert found["tracks_per_yarn"] == pytest.approx(1, abs=0.05)


def test_the_weft_is_tracked_around_the_warp(weave, model, tracks, follow):
    warp = Family(tracks, Orientation(0), model.section.radii)
    stack = Occupied(np.moveaxis(weave.scan, 2, 0), warp, Orientation(2))
    weft = fit_model(stack, weave.weft_annotations.to_stack(Orientation(2)), Settings())
    found = score_weft(follow(stack, weft), weave.weft_truth, weave.weft.radii)
    assert min(found["recall"], found["precision"]) >= 0.97
    assert found["tracks_per_yarn"] <= 1.2
    with pytest.raises(YarnTrackError, match="same axis"):
        Occupied(weave.scan, warp, Orientation(0))


@pytest.mark.parametrize("frames", [3, 150, 300])
def test_a_checkpoint_resumes_to_the_same_tracks(weave, model, tracks, frames):
    stopped, resumed = (Tracker(weave.scan, model, weave.seeds, Settings()) for _ in range(2))
    assert len(list(islice(stopped, frames))) == frames
    assert 0 < stopped.progress < 1
    assert stopped.tracks().last.max() >= min(frames, 280) - 1
    resumed.restore(stopped.checkpoint())
    list(resumed)
    assert resumed.progress == 1
    assert_equal(resumed.tracks(), tracks)


@pytest.mark.parametrize("threads", [1, 4])
def test_the_number_of_threads_changes_nothing(weave, model, tracks, follow, threads):
    with threadpool_limits(threads):
        assert_equal(follow(weave.scan, model, weave.seeds), tracks)


def test_only_a_few_slices_are_read_ahead(weave, model):
    class Watched:
        shape, furthest = weave.scan.shape, 0

        def __getitem__(self, z):
            self.furthest = max(self.furthest, z)
            return weave.scan[z]

    stack = Watched()
    for frame in islice(Tracker(stack, model, weave.seeds, Settings()), 100):
        assert stack.furthest - frame.z < 32


def test_bad_seeds_are_named(weave, model):
    with pytest.raises(YarnTrackError, match="outside the scan"):
        Tracker(weave.scan, model, Points.on_one_slice(0, [[500, 5]]), Settings())
    with pytest.raises(YarnTrackError, match="Yarn 4 has two"):
        Tracker(weave.scan, model, Points.on_one_slice(0, [[9, 9], [50, 50]], [4, 4]), Settings())
