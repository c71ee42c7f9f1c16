import shutil

import numpy as np
import pytest

from yarntrack.gui import figures
from yarntrack.gui.canvas import marks
from yarntrack.project import Project


def test_defects_maps_exports_and_the_report(
    user, tracked_project, sample, tmp_path, answer, monkeypatch
):
    whole = [track for track in sample.truth if len(track.centres) == 101]
    middle = np.mean([track.centres[50] for track in whole], axis=0)
    gone = min(whole, key=lambda track: np.linalg.norm(track.centres[50] - middle))
    project = Project.open(tracked_project)
    project.update(voxel_size=140)
    project.save_tracks(sample.truth.replaced(without=[gone.yarn]))
    user.open(tracked_project).tab("Measure")
    user.bench.measure.tex.setText("900")
    user.bench.measure.density.setText("1.8")
    user.key("M")
    assert "fibre fraction" in user.status and "Of the part's volume" in user.status
    assert "1 defect found" in user.status
    assert "crimp" in user.status
    user.viewer.scene.camera.center = (0, 0)
    user.click_row(user.bench.measure.table, 0)
    assert user.viewer.scene.camera.center[-2:] == pytest.approx(gone.centres[user.z], abs=4)
    assert len(user.shown(marks.DEFECT)) == 1
    user.click_plot(figures.MAP, 80, 60)
    assert user.z == 80

    user.choose(user.bench.measure.export.kind, "Abaqus beams")
    answer("new_file", tmp_path / "beams")
    user.press("Export…")
    assert "*element" in (tmp_path / "beams.inp").read_text().lower()
    assert "in mm" in user.told[-1]
    form = user.bench.measure.export
    assert not form.element_size.isVisible()
    user.choose(form.kind, "Voxel mesh for CalculiX, Abaqus or ParaView")
    assert form.element_size.isVisible()
    form.element_size.setText("0.28")
    form.region.setText("0:20,40:60,60:80")
    answer("new_file", tmp_path / "mesh.vti")
    user.press("Export…")
    assert "1,000 elements of 0.28 mm" in user.told[-1]

    opened = []
    monkeypatch.setattr("yarntrack.gui.docks.measure._browse", opened.append)
    user.press("Report")
    assert "<html" in opened[0].read_text(encoding="utf-8")

    user.tab("Review")
    user.click(whole[0].centres[80])
    user.key("Del")
    user.tab("Measure")
    assert "measure again" in user.status


def test_the_weft_is_tracked_around_the_warp(user, tracked_project, sample, sample_folder, answer):
    user.open(tracked_project).tab("Annotate")
    user.press("To the weft")
    project = user.session.project
    assert user.bench.step.title == "Annotate" and "weft" in user.bench.notice.said.text()
    assert (project.axis, project.avoid) == (2, tracked_project)
    answer("existing_file", sample_folder / "weft_annotations.csv")
    user.press("Import…")
    user.press("Annotations")
    user.tab("Track")
    user.key("T")
    user.go(80)
    found, truth = user.work.tracks.on_slice(80).centres, sample.weft_truth.on_slice(80).centres
    distance = np.linalg.norm((truth[:, None] - found) / sample.weft.radii, axis=2)
    assert (distance.min(axis=1) <= 1).mean() >= 0.8
    assert len(user.shown(marks.of_family("warp"))) > 50

    user.tab("Annotate")
    user.press("To the warp")
    user.go(round(np.median(user.work.curves[1000].path[:, 0])))
    assert np.ptp(user.shown(marks.of_family("weft"))[:, 1]) > 80
    assert user.saved().fabric().families == ("warp", "weft")


def test_another_projects_family_is_shown_and_cannot_be_chosen(user, tracked, tmp_path, answer):
    warp, weft = tracked
    user.open(shutil.copytree(warp.folder, tmp_path / "warp")).tab("Measure")
    answer("folder", weft.folder)
    user.press("Another project…")
    user.go(round(np.median(next(iter(weft.tracks())).centres[:, 0])))
    dots = user.shown(marks.of_family("weft"))
    assert np.ptp(dots[:, 1]) > 80
    user.tab("Review")
    user.click(dots[len(dots) // 2])
    assert user.session.chosen in (None, *user.work.tracks.yarn)


def test_a_batch_is_started_from_the_dock(user, tracked_project, sample_folder, tmp_path, answer):
    (tmp_path / "broken.tif").write_bytes(b"not a scan")
    user.open(tracked_project).tab("Measure")
    answer("existing_files", [sample_folder / "scan.tif", tmp_path / "broken.tif"])
    answer("folder", tmp_path / "parts")
    user.press("Batch of parts")
    user.press("Choose scans…")
    assert "broken failed" in user.told[-2]
    assert "1 part compared" in user.told[-1]
    assert len(list((tmp_path / "parts").glob("*/tracks.csv"))) == 1
