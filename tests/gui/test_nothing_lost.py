import shutil
import subprocess
import sys
import threading

import numpy as np
import pytest
from qtpy.QtCore import QEvent
from qtpy.QtWidgets import QApplication

from yarntrack.errors import YarnTrackError
from yarntrack.gui.canvas import marks
from yarntrack.gui.opening import workbench_of
from yarntrack.project import Project
from yarntrack.workflow.inputs import prepare

DOOMED_VIEWER = """
import sys, time
from pathlib import Path
import napari
from qtpy.QtCore import QPoint, Qt
from qtpy.QtTest import QTest
from yarntrack.gui.canvas.private import canvas_widget
from yarntrack.gui.opening import open_path, workbench_of

viewer = napari.Viewer()
bench = workbench_of(viewer)
open_path(bench, Path(sys.argv[1]))
bench.session.stage.go_to(0)
QTest.qWait(100)
canvas = canvas_widget(viewer)
for step in range(3):
    at = canvas.rect().center() + QPoint(step, 0)
    QTest.mouseClick(canvas, Qt.MouseButton.LeftButton, pos=at)
QTest.qWait(2000)
print(len(bench.session.work.annotations), flush=True)
napari.run()
"""


def test_a_kill_loses_no_click(user, empty_project):
    command = [sys.executable, "-c", DOOMED_VIEWER, str(empty_project)]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as doomed:
        clicks = doomed.stdout.readline()
        doomed.kill()
    assert int(clicks) == 3
    user.open(empty_project)
    assert user.work.annotations.slices.tolist() == [0, 35, 70]
    assert user.notice == ""  # nor does its lock outlive it


def start_a_run(user, folder, gate):
    Project.open(folder).save_tracks(None)
    user.open(folder).tab("Track")
    gate.hold_at(40)
    user.key("T", wait=False)
    user.until(lambda: user.z == 40)


def test_closing_the_viewer_keeps_the_run_so_far(user, tracked_project, gate):
    start_a_run(user, tracked_project, gate)
    job = user.session.jobs.current
    threading.Thread(target=lambda: job.cancelled.wait(60) and gate.open()).start()
    user.viewer.close()
    project = Project.open(tracked_project)
    with project.lock():
        assert 35 <= project.tracks().last.max() <= 45
    assert (tracked_project / "tracks.csv").exists()
    assert project.stale() == {"tracks"}


def test_closing_the_dock_does_not_stop_the_run(user, tracked_project, gate):
    start_a_run(user, tracked_project, gate)
    user.bench.parentWidget().title.close_button.click()
    QApplication.sendPostedEvents(None, QEvent.Type.DeferredDelete)
    gate.open()
    user.wait()
    assert user.saved().tracks().last.max() == 100

    user.bench = workbench_of(user.viewer)
    user.wait()
    assert user.bench.step.title == "Review"
    user.key("Ctrl+Z")
    assert user.work.tracks is None


def test_layers_may_be_renamed_deleted_and_saved(user, fitted_project, tmp_path):
    user.open(fitted_project).go(0)
    layers, work = user.viewer.layers, user.work
    count = len(work.annotations.on_slice(0))
    layers["Yarn centres"].name = "mine"
    layers["scan"].name = "part 7"
    user.key("D")
    user.key("A")
    assert (len(layers), len(user.shown(marks.PLACED))) == (2, count)

    written = layers.save(str(tmp_path / "all layers"))
    assert sorted(path[-3:] for path in written) == ["csv", "tif"]

    layers["mine"].selected_data = {0, 1, 2}
    layers["mine"].remove_selected()
    layers.remove("mine")
    user.wait()
    assert len(user.shown(marks.PLACED)) == count
    layers.clear()
    user.wait()
    user.press("Show the scan again")
    user.go(0)
    assert len(user.shown(marks.PLACED)) == count
    assert user.work is work

    # With a tool of napari's on another layer, the mouse and the keys are napari's.
    theirs = user.viewer.add_points(ndim=3)
    theirs.mode = "add"
    user.wait()
    user.click((20, 20))
    user.key("D")
    assert (len(theirs.data), user.z, user.work) == (1, 0, work)
    theirs.mode = "pan_zoom"
    user.click((20, 30))
    assert len(user.work.annotations) == len(work.annotations) + 1


def test_a_moved_scan_is_asked_for(user, sample_folder, tmp_path, answer):
    scan = shutil.copy(sample_folder / "scan.tif", tmp_path)
    folder = prepare(
        scan, tmp_path / "project", annotations=sample_folder / "annotations.csv"
    ).folder
    moved = shutil.move(scan, tmp_path / "elsewhere.tif")
    user.open(folder)
    assert "moved" in user.notice

    np.save(tmp_path / "other.npy", np.random.default_rng(0).random((20, 30, 30)))
    answer("existing_file", tmp_path / "other.npy")
    user.press("Find the file…")
    assert "not the scan" in user.told[-1]
    answer("existing_file", moved)
    user.press("Find the file…")
    assert len(user.work.annotations) > 0
    assert Project.open(folder).scan.path == moved


def test_a_second_viewer_cannot_overwrite_the_first(new_user, empty_project, tmp_path, answer):
    first, second = (new_user().open(empty_project) for _ in range(2))
    first.click((20, 20))
    assert "View only" in second.notice
    second.click((50, 50))
    assert "in use by another" in second.told[-1]
    assert first.saved().points("annotations").centres == pytest.approx(
        np.array([[20, 20]]), abs=0.3
    )

    first.viewer.close()
    second.press("Try again")
    second.click((50, 50))
    assert len(second.saved().points("annotations")) == 2


def test_a_failed_save_is_said_and_a_copy_offered(
    user, empty_project, tmp_path, answer, monkeypatch
):
    def full(*_):
        raise YarnTrackError("The disk is full: free some space.")

    user.open(empty_project)
    monkeypatch.setattr(user.session.project, "save_points", full)
    user.click((20, 20))
    user.until(lambda: "disk is full" in user.notice)
    assert "NOT SAVED" in user.bench.saved.text()
    answer("folder", tmp_path / "copy")
    user.press("Save a copy…")
    assert user.session.project.folder == tmp_path / "copy"
    assert len(user.saved().points("annotations")) == 1


def test_a_damaged_model_does_not_lock_the_annotations_away(user, fitted_project):
    (fitted_project / "computed" / "model.json").write_text("{")
    user.open(fitted_project)
    assert "model.json" in user.told[-1]
    assert (len(user.work.annotations) > 0, user.work.model) == (True, None)
