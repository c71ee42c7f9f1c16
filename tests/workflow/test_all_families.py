"""`run --all`: every family in one project, and the labels that follow from it."""

import shutil
from collections import Counter
from dataclasses import replace

import numpy as np
import pytest
import tifffile

import yarntrack
from yarntrack.cli import main
from yarntrack.fabric import FAMILIES
from yarntrack.workflow import track_others


@pytest.fixture(scope="module")
def bound(packed):
    """An orthogonal weave, whose binders dive through the thickness."""
    return packed("orthogonal", (190, 104, 130), 3, radii=(6.5, 16))


@pytest.fixture(scope="module")
def whole(bound, tmp_path_factory):
    folder = tmp_path_factory.mktemp("whole")
    tifffile.imwrite(folder / "scan.tif", bound.scan)
    assert main(["run", str(folder / "scan.tif"), "-o", str(folder / "out"), "--all"]) == 0
    return yarntrack.Project.open(folder / "out")


@pytest.fixture
def own(whole, tmp_path):
    whole.fabric().labels[:, :, :]
    return yarntrack.Project.open(shutil.copytree(whole.folder, tmp_path / "own"))


def test_every_voxel_goes_to_its_own_yarn(whole, bound):
    dice = bound.dice(whole.fabric().labels[:, :, :])
    assert min(dice["warp"], dice["weft"]) > 0.9
    assert dice["binder"] > 0.7


def test_the_table_holds_each_family_on_its_own_yarns_under_ids_of_its_own(whole, bound):
    table = yarntrack.read_points(whole.folder / "tracks.csv")
    family = table.extra["family"].astype(int)
    true = bound.families[bound.labels[*np.rint(table.position).astype(int).T]]
    for index in range(3):
        assert np.mean(true[family == index] == index) > 0.85
    listed = {(yarn, FAMILIES[index]) for yarn, index in zip(table.yarn, family, strict=True)}
    curves = whole.fabric().curves
    assert listed == {(curve.yarn, curve.family) for curve in curves if not curve.offcut}
    assert len({curve.yarn for curve in curves}) == len(curves)
    assert all(curve.label == curve.yarn + 1 for curve in curves)


def test_the_table_serves_as_a_reference_for_each_tracked_family(whole):
    for project in (whole, whole.weft()):
        points = project.read_points(whole.folder / "tracks.csv")
        assert set(points.yarn) == set(project.without_crowns(project.tracks()).yarn)


def test_a_binder_is_one_curve_through_all_its_dives(whole, bound):
    true = [c for c in bound.fabric().curves if c.family == "binder" and not c.offcut]
    found = [curve for curve in whole.fabric().curves if curve.family == "binder"]
    assert len(found) == len(true)
    assert all(np.ptp(curve.path[:, 0]) > 120 and len(curve.path) > 350 for curve in found)


def test_any_box_of_the_labels_is_that_part_of_the_whole(whole):
    labels = whole.fabric().labels
    box = np.s_[150:170, 3:90, 100:]
    assert np.array_equal(labels[box], labels[:, :, :][box])
    assert np.mean(labels.alone(box) == labels[box]) > 0.93


def test_labels_follow_a_deleted_yarn_and_an_end(own):
    before, tracks = own.fabric().labels[:, :, :], own.tracks()
    gone, ended = tracks.yarn[np.argsort(np.abs(tracks.centres[tracks.offsets[:-1], 1] - 65))[:2]]
    own.save_tracks(tracks.replaced([tracks[ended].between(0, 80)], without=[gone]))
    after = own.fabric().labels[:, :, :]
    assert np.mean(after[before == gone + 1] > 0) < 0.1
    assert np.flatnonzero((after == ended + 1).any(axis=(1, 2))).max() == 80


def test_a_change_to_the_weft_reaches_the_table_and_ids_stay_apart(own):
    weft = own.weft()
    assert (weft.axis, weft.whole().folder) == (2, own.folder)
    tracks = weft.tracks()
    weft.save_tracks(replace(tracks, yarn=np.arange(len(tracks))).replaced(without=[0]))
    table = yarntrack.read_points(own.folder / "tracks.csv")
    theirs = np.unique(table.yarn[table.extra["family"] == 1])
    assert len(theirs) == len(tracks) - 1
    assert theirs.min() > own.tracks().yarn.max()
    assert weft.fabric().families == ("warp", "weft", "binder")
    assert weft.tracks().yarn.tolist() == list(range(1, len(tracks)))


def test_every_family_is_read_back_from_the_table(own):
    before = [curve for curve in own.fabric() if not curve.offcut]
    (own.computed / "fabric.npz").unlink()
    for old, new in zip(before, own.fabric(), strict=True):
        assert (new.yarn, new.family, new.sweep) == (old.yarn, old.family, old.sweep)
        assert new.path == pytest.approx(old.path, abs=1e-3)


def test_the_second_family_cannot_be_asked_for_all(own):
    with pytest.raises(yarntrack.YarnTrackError, match="project of the first"):
        track_others(own.weft())


def test_both_directions_of_a_braid_are_followed_through_their_crossings(packed, tmp_path):
    braid = packed("braid", (150, 70, 200), 2)
    tifffile.imwrite(tmp_path / "scan.tif", braid.scan)
    project = yarntrack.prepare(tmp_path / "scan.tif", tmp_path / "out")
    scores = braid.score(yarntrack.track(project))
    assert min(scores["whole"], scores["precision"]) >= 0.9
    track_others(project)
    curves = project.fabric().curves
    assert project.weft() is None
    assert set(Counter(curve.family for curve in curves)) == {"bias1", "bias2"}
    for curve in (curve for curve in curves if len(curve.path) > 40):
        assert (curve.path[-1, 2] > curve.path[0, 2]) == (curve.family == "bias1")


def test_an_open_weave_on_its_side_is_found_whole(sample, tmp_path, command):
    """The stored slices lie along the layers, so that neither family crosses them."""
    tifffile.imwrite(tmp_path / "scan.tif", sample.scan.transpose(1, 0, 2))
    done = command("run", tmp_path / "scan.tif", "-o", tmp_path / "out", "--all")
    assert done.status == 0
    assert "Warning:" not in done.err
    project = yarntrack.Project.open(tmp_path / "out")
    assert {project.axis, project.weft().axis} == {1, 2}
    found = project.fabric()
    labels = found.labels[:, :, :].transpose(1, 0, 2)
    assert found.thickness_axis == 0
    # Yarns are bright, and nearly all that is bright is yarn.
    bright = sample.scan > np.mean(np.quantile(sample.scan, [0.05, 0.97]))
    assert bright[labels > 0].mean() > 0.85
    assert (labels[bright] > 0).mean() > 0.8
    true = sample.truth.points()
    on = labels[*np.rint(true.position).astype(int).T]
    assert (
        np.mean(
            [
                np.bincount(on[true.yarn == y]).max() / (true.yarn == y).sum()
                for y in sample.truth.yarn
            ]
        )
        > 0.95
    )
