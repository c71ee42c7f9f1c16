"""The second release's projects open whole, with the fixes in their weft's own folder."""

import json

import numpy as np
import pytest

import yarntrack
from yarntrack import Points, Project, workflow
from yarntrack.project.document import Document
from yarntrack.project.edits import fixing


@pytest.fixture(params=["bound_project", "seeded_weft_project"])
def project(request):
    return request.getfixturevalue(request.param)


def files_in(project):
    found = (path for path in project.folder.rglob("*") if path.is_file())
    return {path: path.read_bytes() for path in found if path.suffix != ".lock"}


def fixes_of(project):
    tables = (project.points(name) for name in ("pins", "ends", "deleted", "checked"))
    return [(table.yarn.tolist(), table.position.tolist()) for table in tables]


def test_its_fabric_is_its_table_and_looking_changes_nothing(project):
    before, table = files_in(project), yarntrack.read_points(project.folder / "tracks.csv")
    curves = [curve for curve in project.fabric() if not curve.offcut]
    assert {curve.yarn for curve in curves} == set(table.yarn)
    for curve in curves:
        assert curve.path == pytest.approx(table.position[table.yarn == curve.yarn], abs=1e-3)
    assert project.is_whole and project.stale() == project.weft().stale() == set()
    assert not yarntrack.measure(project, sections=False).warnings
    assert files_in(project) == before


def test_its_wefts_fixes_outlive_the_upgrade_and_a_new_run(project):
    weft = Project.open(project.folder / "families" / "weft")
    fixes, tracks, warps = fixes_of(weft), weft.tracks(), fixes_of(project)
    (pinned,), (ended,), deleted, _ = (set(ids) for ids, _ in fixes)
    assert len(deleted) == 1 and deleted.isdisjoint(tracks.yarn) and tracks[ended].last == 60

    document = Document(project)
    pin = document.work.pins[-1:]
    document.do(fixing.unpin(document.work, pin.yarn[0], pin.position[0]))
    document.settle()
    document.step(back=True)
    document.do(fixing.delete(document.work, 3))
    document.close()
    assert not (weft.computed / "tracks.npz").exists()
    assert not (weft.folder / "points" / "pins.csv").exists()
    for folder in (project.folder, weft.folder):
        assert json.loads((folder / "yarntrack.json").read_text())["version"] == 3

    weft = Project.open(weft.folder)
    assert fixes_of(weft) == fixes and fixes_of(weft.whole())[:2] == warps[:2]
    assert weft.stale() == set() and np.array_equal(weft.tracks().centres, tracks.centres)
    again = yarntrack.track(weft)
    assert sorted(track.last for track in again) == sorted(track.last for track in tracks)
    assert again[pinned].position[40 - again[pinned].first] == pytest.approx(fixes[0][1][0], 1e-4)
    own = yarntrack.read_points(weft.folder / "tracks.csv")
    assert set(own.yarn) == set(again.yarn) and 3 not in weft.whole().tracks()


def test_a_weft_keeps_the_ids_of_its_seeds_although_the_warp_has_them(seeded_weft_project):
    project = seeded_weft_project
    assert project.weft().tracks().yarn.tolist() == [0, 1]
    assert [c.yarn for c in project.fabric() if c.family == "weft"] == [1000, 1001]


def test_a_weft_that_outlived_its_scan_is_left_out(bound_project):
    inputs = bound_project.weft().computed / "inputs.json"
    noted = json.loads(inputs.read_text())
    noted["tracks"]["scan"] = "another"
    inputs.write_text(json.dumps(noted))
    assert bound_project.fabric().families == ("warp",) and not bound_project.is_whole


def test_the_methods_for_single_families_still_work(bound_project):
    project = bound_project
    binders, offcuts = project.binders(7), project.offcuts()
    assert [binder.yarn for binder in binders] == [7, 8, 9] and len(offcuts) == 5
    assert project.weft().first_id() == 1000 and project.weft_tracks(5000)[1].yarn[0] == 6000
    project.save_binders(binders[:2])
    project.save_offcuts(offcuts.replaced(without=offcuts.yarn[:1]))
    assert (len(project.binders()), len(project.offcuts())) == (2, 4)
    assert len(project.weft().offcuts()) == 3
    project.weft().save_points("pins", Points())
    assert len(project.points("pins")) == 1 and project.weft().stale() == {"tracks"}
    workflow.write_report(project.weft())
    assert "out of date" in (project.weft().folder / "report.html").read_text(encoding="utf-8")
