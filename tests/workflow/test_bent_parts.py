"""A bent or held part is tracked flat and alone, and all that comes out is in the scan."""

import shutil
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import tifffile

import yarntrack
from yarntrack import Points, Project
from yarntrack.fabric import Curve
from yarntrack.io.scans import Scan
from yarntrack.io.scans.volumes import Volume
from yarntrack.part import FlatFrame, FoundPart, TextileMask
from yarntrack.part.flat_space import FlatSpace
from yarntrack.project.document import Document
from yarntrack.project.edits import fixing
from yarntrack.project.part_file import StoredPart
from yarntrack.simulation.bent import BENT_PRESETS, BentSample
from yarntrack.workflow import caveats, computing, finding_part


def table_of(project):
    table = yarntrack.read_points(project.folder / "tracks.csv")
    return {yarn: table.position[table.yarn == yarn] for yarn in np.unique(table.yarn).tolist()}


def length(path):
    return np.linalg.norm(np.diff(path, axis=0), axis=1).sum()


def label_under(sample, path):
    voxels = np.clip(np.rint(path).astype(int), 0, np.array(sample.shape) - 1)
    return np.bincount(sample.labels[*voxels.T]).argmax()


@pytest.fixture
def elbow(elbow_folder, tmp_path):
    return Project.open(shutil.copytree(elbow_folder / "whole", tmp_path / "whole"))


def test_every_yarn_is_followed_round_a_bend(elbow, elbow_sample):
    assert min(elbow_sample.score(table_of(elbow).values()).values()) >= 0.97
    assert not caveats.warnings(elbow) and "laid flat" in yarntrack.workflow.notes(elbow)[0]
    fabric, table = elbow.fabric(), table_of(elbow)
    for curve in fabric:
        assert curve.offcut or curve.path == pytest.approx(table[curve.yarn], abs=2e-3)
    weft = table_of(elbow.weft())
    assert weft and all(np.array_equal(path, table[yarn]) for yarn, path in weft.items())


def test_its_labels_are_in_the_scan(elbow, elbow_sample):
    fabric = elbow.fabric()
    labels, true = fabric.labels[:, :, :], elbow_sample.labels
    meant = np.zeros(labels.max() + 1, int)
    meant[[c.label for c in fabric]] = [label_under(elbow_sample, c.path) for c in fabric]
    either = (labels > 0) | (true > 0)
    assert np.mean(meant[labels][either] == true[either]) > 0.75


def test_a_bend_is_no_crimp_and_lengths_are_true(elbow, elbow_sample):
    found = yarntrack.measure(elbow, sections=False).tables["warp"]
    paths = table_of(elbow)
    bent, flat = ({c.label: c.path for c in s.fabric()} for s in (elbow_sample, elbow_sample.flat))
    true = [label_under(elbow_sample, paths[yarn]) for yarn in found["yarn"].tolist()]
    ends = (paths[yarn][[0, -1], None] for yarn in found["yarn"].tolist())
    rows = (np.linalg.norm(e - bent[n], axis=2).argmin(1) for e, n in zip(ends, true, strict=True))
    lengths = np.array([length(bent[n][a : b + 1]) for n, (a, b) in zip(true, rows, strict=True)])
    assert lengths == pytest.approx([length(bent[label]) for label in true], abs=20)
    assert np.ptp(lengths) > 0.15 * lengths.mean()  # the outer layers are longer
    assert found["length_voxels"] == pytest.approx(lengths, rel=0.05)
    crimp = [100 * (length(flat[label]) / np.ptp(flat[label][:, 0]) - 1) for label in true]
    # Smoothing reads this weave's crimp low. Counting the bend would read it high.
    assert 0.6 < np.median(found["crimp_percent"]) / np.median(crimp) < 1.05
    starts = np.column_stack([found[f"start_{axis}_voxels"] for axis in "zyx"])
    assert starts == pytest.approx(np.array([paths[y][0] for y in found["yarn"]]), abs=0.01)


def test_exports_are_in_the_scan(elbow, tmp_path):
    assert "Warning" not in yarntrack.export(elbow, "paths", tmp_path / "paths.csv", tolerance=0)
    nodes, paths = pd.read_csv(tmp_path / "paths.csv"), table_of(elbow)
    for yarn, rows in nodes.groupby("yarn"):
        first = rows[["z_voxels", "y_voxels", "x_voxels"]].to_numpy()[0]
        assert np.linalg.norm(paths[yarn] - first, axis=1).min() < 1
    assert "part is bent" in yarntrack.export(elbow, "texgen", tmp_path / "part.tg3")
    assert "laid flat" in yarntrack.export(elbow, "flat", tmp_path / "flat.tif")
    assert np.array_equal(tifffile.imread(tmp_path / "flat.tif")[99], elbow.as_tracked().stack[99])


def test_programs_that_know_no_flat_frame_get_the_scans_slices(elbow, elbow_sample):
    assert np.array_equal(elbow.stack[40], elbow_sample.scan[40])
    paths = table_of(elbow)
    for track in elbow.tracks():
        apart = np.linalg.norm(track.position[:, None] - paths[track.yarn], axis=2).min(axis=1)
        assert apart.max() < 1.5 and len(track.centres) > 100


def test_edits_on_the_flat_part_are_kept_in_the_scan_and_outlive_a_run(elbow):
    document = Document(elbow)
    curve, gone = document.work.curves[5], table_of(elbow)[8]
    place = curve.path[100] + (0, 0, 2)
    stack = lambda sweep: computing.stack(document.view(sweep))  # noqa: E731
    document.do(fixing.pin(document.work, stack, 5, place))
    document.do(fixing.delete(document.work, 8))
    document.close()
    (pin,) = yarntrack.read_points(elbow.folder / "points" / "pins.csv").position
    assert pin == pytest.approx(document.project.files.space.to_scan(place), abs=0.01)
    assert not caveats.warnings(elbow)
    yarntrack.track(elbow)
    paths = table_of(elbow)
    assert np.linalg.norm(paths[5] - pin, axis=1).min() < 0.05
    assert min(np.linalg.norm(path - gone[100], axis=1).min() for path in paths.values()) > 2


def test_its_table_stands_in_for_its_lost_yarns_and_a_lost_frame_is_told_of(elbow):
    before = table_of(elbow)
    (elbow.computed / "fabric.npz").unlink()
    for curve in elbow.fabric():
        assert curve.path == pytest.approx(before[curve.yarn], abs=0.05)
    (elbow.computed / "part.npz").write_bytes(b"damaged")
    assert "out of date" in caveats.caveats(elbow)[0]


@pytest.mark.parametrize("as_it_lies", [False, True])
def test_points_on_the_scans_slices_keep_it_as_it_lies(elbow_folder, tmp_path, as_it_lies):
    project = yarntrack.prepare(elbow_folder / "scan.tif", tmp_path, as_it_lies=as_it_lies)
    if not as_it_lies:
        project.save_points("seeds", Points.on_one_slice(100, [(40, 50)]))
    finding_part.prepare_part(project)
    assert not project.as_tracked().files.frame
    assert ["new folder" in w.cure for w in finding_part.doubts(project)] == [True] * (
        not as_it_lies
    )


def test_a_holder_is_left_out_unless_a_person_marks_a_yarn_in_it(tmp_path):
    sample = BentSample(BENT_PRESETS["held"])
    tifffile.imwrite(tmp_path / "scan.tif", sample.scan)
    project = yarntrack.prepare(tmp_path / "scan.tif", tmp_path / "held")
    yarntrack.track(project)
    score = sample.score(table_of(project).values())
    assert score["warp"] >= 0.97 and score["precision"] >= 0.99
    assert project.as_tracked().stack[50][:20].std() == 0 < project.stack[50][:20].std()
    project.save_points("seeds", Points.on_one_slice(50, [(10, 10)]))
    finding_part.examine(project)
    assert np.array_equal(project.as_tracked().stack[50], project.stack[50])


def test_a_single_image_is_masked_too():
    image = np.random.default_rng(0).integers(1, 255, (1, 64, 96), np.uint8)
    cells = np.arange(12)[None, None].repeat(8, axis=1) < 6
    shape = np.array(image.shape)
    mask = TextileMask(cells, np.array([0, 3.5, 3.5]), np.array([1.0, 8, 8]), shape, np.arange(2))
    stored = StoredPart(FoundPart(mask), "", ((0, 1), (0, 64), (0, 96)), masked=True, flat=False)
    seen = stored.textile(Scan(Volume(image))).along(0)[0]
    assert np.array_equal(seen[:, :40], image[0, :, :40]) and not seen[:, 64:].any()


@pytest.fixture
def tube():
    z, y, x = np.indices((6, 3, 25)) * 10.0
    angle = 2 * np.pi * x / 200
    knots = np.stack([z, (22 + y) * np.cos(angle), (22 + y) * np.sin(angle)], axis=-1)
    return FlatSpace(FlatFrame(knots, 10, (2, 200.0)))


def along(x):
    path = np.column_stack([np.arange(50.0), np.full(50, 10), x + np.sin(np.arange(50.0))])
    return Curve(round(10 * x), 1, "warp", path, np.ones(50), (3.0, 5.0))


@pytest.mark.parametrize(("first", "second"), [(19.8, 220.2), (20.2, 219.8), (12, 212), (28, 228)])
def test_a_tube_keeps_each_yarn_once_and_whole(tube, first, second):
    ring = replace(along(0), family="weft", path=np.c_[np.full((240, 2), 10), np.arange(240.0)])
    kept = tube.one_turn(
        [along(first), along(100), along(second), replace(ring, confidence=np.ones(240))]
    )
    assert sorted(len(curve.path) for curve in kept) == [50, 50, 200]
    for curve in kept:
        back = tube.flat_curve(tube.curve_in_scan(curve)).path
        assert np.diff(back, axis=0) == pytest.approx(np.diff(curve.path, axis=0), abs=0.05)
