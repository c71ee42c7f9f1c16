"""The project folder keeps what a person made, whatever else happens."""

import csv
import errno
import json
import os
import shutil

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from yarntrack.io.points import track_files
from yarntrack.io.scans import Scan, open_scan
from yarntrack.project import Project, ProjectBusyError, ScanMissingError
from yarntrack.settings import Settings
from yarntrack.yarns import Orientation, Points, Track, Tracks

CLICKS = Points(np.array([3, 8]), np.array([[2, 1 / 3, 4.1], [9, 12.5, 20]]))
TRACKS = Tracks.of([Track(3, 1, np.array([[1, 2], [1.25, 2.5]]), np.array([1, 0.5]))])


@pytest.fixture
def scan(voxels, tmp_path):
    (tmp_path / "lab").mkdir()
    np.save(tmp_path / "lab/pièce 1.npy", voxels)
    return open_scan(tmp_path / "lab/pièce 1.npy")


@pytest.fixture
def project(scan, tmp_path):
    project = Project.create(tmp_path / "lab/mon projet é", scan)
    project.save_points("annotations", CLICKS)
    project.save_tracks(TRACKS)
    return project


def contents(folder):
    files = (path for path in folder.rglob("*") if path.is_file() and path.suffix != ".lock")
    return {path: path.read_bytes() for path in files}


def table(folder, name, text):
    (folder / name).write_text(text, encoding="utf-8")
    return folder / name


def test_files_are_in_the_scans_coordinates_and_methods_in_the_stacks(scan, voxels, tmp_path):
    made = Project.create(
        tmp_path / "p", scan, axis=2, region="1:,2:,3:", settings=Settings(start_slice=4)
    )
    made.update(complete_slices=[5], voxel_size=(3, 2, 1))
    made.save_points("pins", Points.on_one_slice(5, [(6, 7.5)], [9]))
    made.save_tracks(TRACKS)
    assert (made.folder / "points/pins.csv").read_text() == "yarn,z,y,x\n9,7,9.5,8\n"
    assert (made.folder / "tracks.csv").read_text().split()[2] == "3,2.250,4.500,5,0.500"
    stored = json.loads((made.folder / "yarntrack.json").read_text())
    assert (stored["settings"]["start_slice"], stored["complete_slices"]) == (7, [8])

    project = Project.open(made.folder)
    assert (project.settings.start_slice, project.complete_slices) == (4, (5,))
    assert project.voxel_size == (3, 2, 1)
    assert project.points("pins").position.tolist() == [[5, 6, 7.5]]
    assert np.array_equal(project.stack[5], voxels[1:, 2:, 8])


def test_a_smaller_region_hides_points_without_losing_them(project, scan):
    part = Project.create(project.folder, scan, region="2:6,:,:")
    assert part.points("annotations").yarn.tolist() == [3]
    assert part.tracks().points().position.tolist() == [[0, 1.25, 2.5]]
    assert part.stale() == {"tracks"}
    part.save_points("annotations", Points())
    assert Project.create(project.folder, scan).points("annotations").yarn.tolist() == [8]


def test_other_peoples_files_are_left_alone(scan, tmp_path, refusal):
    lab = tmp_path / "lab"
    own = table(lab, "annotations.csv", "id;x;y;z\n1;2;3;4\n")
    table(lab, "report.html", "my thesis")
    before = contents(lab)
    assert "report.html would be overwritten" in refusal(Project.create, lab, scan)
    assert "a file stands" in refusal(Project.create, own, scan)
    assert contents(lab) == before

    (lab / "report.html").rename(lab / "thesis.html")
    before = contents(lab)
    project = Project.create(lab, scan)
    project.import_points("annotations", own)
    project.save_tracks(TRACKS)
    assert before.items() <= contents(lab).items()


def test_a_project_on_another_scan_or_axis_is_not_replaced(project, scan, voxels, refusal):
    before = contents(project.folder)
    assert "another scan" in refusal(Project.create, project.folder, Scan.of(voxels[::-1]))
    assert "along axis 0" in refusal(Project.create, project.folder, scan, axis=2)
    assert contents(project.folder) == before
    project.save_tracks(None)
    assert "along axis 0" in refusal(Project.create, project.folder, scan, axis=2)


def test_a_run_that_failed_may_be_tried_along_another_axis(scan, tmp_path):
    given = table(tmp_path, "a.csv", "yarn,z,y,x\n1,2,3,4\n")
    Project.create(tmp_path / "p", scan).import_points("seeds", given)
    assert not Project.create(tmp_path / "p", scan, axis=2).points("seeds")
    assert (tmp_path / "p/backups/seeds-1.csv").read_text() == given.read_text()


def test_an_import_keeps_the_earlier_table(project, tmp_path, refusal):
    earlier = (project.folder / "points/annotations.csv").read_bytes()
    refusal(project.import_points, "annotations", table(tmp_path, "bad.csv", "yarn,z,y,x\n1,2,,4"))
    assert project.import_points("annotations", project.folder / "points/annotations.csv") is None
    new = table(tmp_path, "new.csv", "yarn,z,y,x\n1,2,3,4")
    assert project.import_points("annotations", new).read_bytes() == earlier
    assert project.import_points("annotations", new) is None


def test_names_keep_their_ids_across_files_and_stay_text_in_spreadsheets(project, tmp_path):
    first = table(tmp_path, "a.csv", "yarn,z,y,x\n=1+1,0,3,4\n<b>é</b>,0,9,9\n")
    project.import_points("annotations", first)
    project = Project.open(project.folder)
    project.import_points("seeds", table(tmp_path, "s.csv", "name;x;y\nnew;1;1\n=1+1;4;3\n"))
    named = {name: yarn for yarn, name in project.names.items()}
    assert project.points("annotations").yarn.tolist() == [named["<b>é</b>"], named["=1+1"]]
    assert project.points("seeds").yarn.tolist() == [named["=1+1"], named["new"]]
    with (project.folder / "names.csv").open(encoding="utf-8-sig") as file:
        assert [row["name"] for row in csv.DictReader(file)] == ["<b>é</b>", "'=1+1", "new"]


def test_a_moved_scan_is_asked_for_and_checked(project, voxels, tmp_path, refusal):
    shutil.copytree(tmp_path / "lab", tmp_path / "server")
    assert Project.open(tmp_path / "server/mon projet é").scan.path.parent.name == "server"

    np.save(tmp_path / "lab/elsewhere.npy", voxels)
    lost = Project.create(tmp_path / "p", open_scan(tmp_path / "lab/elsewhere.npy")).folder
    (tmp_path / "lab/elsewhere.npy").rename(tmp_path / "moved.npy")
    with pytest.raises(ScanMissingError, match="elsewhere"):
        Project.open(lost).stack[0]
    np.save(tmp_path / "twin.npy", voxels[::-1])
    assert "not the scan" in refusal(Project.open(lost).relocate, tmp_path / "twin.npy")
    Project.open(lost).relocate(tmp_path / "moved.npy")
    assert np.array_equal(Project.open(lost).stack[3], voxels[3])


def test_a_raw_scan_and_one_without_a_file_open_again(voxels, tmp_path):
    voxels.byteswap().tofile(tmp_path / "s.raw")
    scans = open_scan(tmp_path / "s.raw", shape="12,17,23", dtype=">u2"), Scan.of(voxels)
    for name, scan in zip("ab", scans, strict=True):
        Project.create(tmp_path / name, scan)
        assert np.array_equal(Project.open(tmp_path / name).scan.array, voxels)


def test_results_and_checkpoints_follow_their_inputs(project):
    project.save_checkpoint({"step": np.arange(3)})
    project.save_points("reference", CLICKS)
    project.save_points("pins", Points())
    assert project.stale() == set()
    assert project.checkpoint()["step"].tolist() == [0, 1, 2]
    project.save_points("seeds", CLICKS)
    assert project.stale() == {"tracks"}
    assert project.checkpoint() is None
    project.mark_stale(set())
    assert Project.open(project.folder).stale() == set()


def test_a_quick_save_reaches_the_table_after_reopening(project):
    project.save_tracks(Tracks.of(), csv=False)
    assert len((project.folder / "tracks.csv").read_text().split()) == 3
    Project.open(project.folder).flush()
    assert (project.folder / "tracks.csv").read_text() == "yarn,z,y,x,confidence\n"


def test_a_second_writer_is_refused(project, scan):
    with project.lock(), project.lock(), pytest.raises(ProjectBusyError):
        Project.create(project.folder, scan)
    assert Project.create(project.folder, scan).points("annotations")


@pytest.mark.parametrize("damage", [b"", b'{"version": 1', b"[]", b'{"version": 1}', bytes(99)])
def test_a_damaged_project_is_named_and_can_be_mended(project, scan, damage, refusal):
    (project.folder / "yarntrack.json").write_bytes(damage)
    before = contents(project.folder)
    assert "manifest-copy.json over it" in refusal(Project.open, project.folder)
    assert "damaged" in refusal(Project.create, project.folder, scan)
    assert contents(project.folder) == before
    shutil.copy(project.computed / "manifest-copy.json", project.folder / "yarntrack.json")
    assert len(Project.open(project.folder).points("annotations")) == 2


def test_damaged_results_cost_nothing_that_a_person_made(project, refusal):
    for name in ("model.json", "fabric.npz", "checkpoint.npz", "inputs.json"):
        (project.computed / name).write_bytes(b"PK\x03\x04 and no more")
    assert "model.json is damaged" in refusal(project.model)
    assert project.checkpoint() is None
    assert np.array_equal(project.tracks().centres, TRACKS.centres)
    assert project.stale() == {"model", "tracks"}
    assert np.array_equal(project.points("annotations").position, CLICKS.position)


def test_a_project_from_a_newer_version_is_left_alone(project, scan, refusal):
    (project.folder / "yarntrack.json").write_text('{"version": 4, "scans": []}')
    before = contents(project.folder)
    assert "upgrade" in refusal(Project.open, project.folder)
    assert "upgrade" in refusal(Project.create, project.folder, scan)
    assert contents(project.folder) == before


@pytest.mark.parametrize(
    ("code", "said"), [(errno.ENOSPC, "disk is full"), (errno.EROFS, "read-only")]
)
def test_a_failed_write_leaves_every_file_as_it_was(project, code, said, monkeypatch, refusal):
    def fail(descriptor):
        raise OSError(code, os.strerror(code))

    before = contents(project.folder)
    monkeypatch.setattr(os, "fsync", fail)
    assert said in refusal(project.save_points, "annotations", Points())
    assert said in refusal(project.update, voxel_size=5)
    assert said in refusal(project.save_tracks, Tracks.of())
    assert project.voxel_size is None
    after = contents(project.folder)
    assert after.pop(project.computed / "tracks.pending") == b""
    assert after == before


centres = st.lists(st.tuples(*[st.floats(-20, 2000, width=32)] * 2), min_size=1, max_size=9)


@given(
    paths=st.dictionaries(
        st.integers(0, 10**12), st.tuples(st.integers(0, 2000), centres), max_size=4
    ),
    axis=st.integers(0, 2),
    origin=st.tuples(*[st.integers(0, 30)] * 3),
)
def test_the_fast_writer_agrees_with_plain_numbers(tmp_path_factory, paths, axis, origin):
    tracks = Tracks.of(
        Track(yarn, first, np.array(path), np.linspace(0, 1, len(path)))
        for yarn, (first, path) in paths.items()
    )
    file, orientation = tmp_path_factory.getbasetemp() / "tracks.csv", Orientation(axis, origin)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(os, "fsync", lambda descriptor: None)
        patch.setattr(track_files, "_BLOCK", 7)
        track_files.write_tracks(file, tracks, orientation)
    rows = np.array([line.split(",") for line in file.read_text().split()[1:]], float).reshape(
        -1, 5
    )
    points = tracks.points()
    assert np.array_equal(rows[:, 0], points.yarn)
    expected = [*orientation.to_scan(points.position.astype(float)).T, tracks.confidence]
    assert np.allclose(rows.T[1:], expected, rtol=0, atol=0.000501)
