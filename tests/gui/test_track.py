import threading

import numpy as np
import pytest
from qtpy.QtWidgets import QApplication

from yarntrack.errors import YarnTrackError
from yarntrack.gui.canvas import marks
from yarntrack.project import Project
from yarntrack.simulation.truth import score
from yarntrack.yarns import Points


def test_the_whole_way_from_a_scan_to_reviewed_tracks(
    user, sample, sample_folder, tmp_path, answer
):
    assert "Open a scan first" in user.button("Start annotating").toolTip()
    answer("existing_file", sample_folder / "scan.tif")
    user.press("Open a scan…")
    user.type(user.bench.scan.fields["folder"], str(tmp_path / "run"))
    user.press("Start annotating")
    user.go(0)
    whole = [track for track in sample.truth if len(track.centres) == len(sample.scan)]
    for track in whole[10:20]:
        for z in (0, 35, 70):
            user.click(track.centres[z])
    assert "That is enough" in user.bench.annotate.enough.text()
    user.key("M")
    titles = [plot.get_title() for plot in user.bench.plots.plots.figure.axes]
    assert titles[0].startswith("Mode 1")
    assert [title.split()[0] for title in titles[-2:]] == ["Step", "Neighbours"]

    user.press("Next: Initialise")
    user.go(0)
    user.press("Detect")
    user.press("Next: Track")
    assert "Track the yarns first" in user.button("Next: Review").toolTip()
    user.press("Track the yarns")
    user.press("Next: Review")
    assert "100.0% of 10 reference yarns" in user.status
    user.viewer.close()

    project = Project.open(tmp_path / "run")
    assert not project.stale()
    rows = np.loadtxt(project.folder / "tracks.csv", delimiter=",", skiprows=1)
    assert len(rows) == len(project.tracks().centres)
    radii = np.array(sample.preset.radii)
    assert score(project.tracks(), sample.truth, len(sample.scan), radii)["valid"] >= 0.95


def test_one_button_needs_no_annotations(user, sample, sample_folder, tmp_path):
    user.open(sample_folder / "scan.tif")
    user.type(user.bench.scan.fields["folder"], str(tmp_path / "run"))
    user.press("Track automatically")
    radii = np.array(sample.preset.radii)
    assert score(user.saved().tracks(), sample.truth, len(sample.scan), radii)["valid"] >= 0.9

    user.go(50)
    frame, layer = user.work.tracks.on_slice(50), user.stage.layer("marks")
    assert layer.face_color[layer.shown] == pytest.approx(marks.by_confidence(frame.confidence))
    user.tab("Review")
    confidence = user.session.assessment.confidence
    assert (np.diff(confidence) >= 0).all()
    assert user.bench.review.table.model().index(0, 3).data() == f"{confidence.min():.2f}"


def test_streaming_pausing_and_stopping(user, tracked_project, sample, gate):
    project = Project.open(tracked_project)
    reference = project.points("reference")
    reference = reference[reference.yarn % 2 == 0]
    wrong = np.flatnonzero(reference.slices == 25)[7]
    reference.position[wrong, 1:] = 2, 2
    project.save_points("reference", reference)
    user.open(tracked_project).tab("Track")
    complete = user.work.tracks

    gate.hold_at(40)
    user.press("Track the yarns", wait=False)
    user.until(lambda: user.z == 40)
    assert "wait for it" in user.button("Track the yarns").toolTip()
    user.until(lambda: 0 < user.bench.running.bar.value() < 100, 10)
    valid, invalid = len(user.shown(marks.VALID)), len(user.shown(marks.INVALID))
    assert invalid == 1
    assert 15 < valid < len(user.shown()) - 15

    user.key("P", wait=False)
    gate.open()
    for _ in range(50):
        threading.Event().wait(0.005)
        QApplication.processEvents()
    assert user.session.stream.newest == 41
    assert user.button("Resume")
    user.press("Stop")
    assert user.work.tracks is complete
    user.press("Use the unfinished run")
    assert 35 <= user.saved().tracks().last.max() <= 45
    assert "unfinished" in user.status
    user.key("Ctrl+Z")
    assert user.work.tracks is complete


def test_a_first_compilation_shows_progress_and_leaves_the_window_alive(
    user, tracked_project, monkeypatch
):
    compiled = threading.Event()

    def warm_up(progress):
        progress("Compiling", 0.4)
        assert compiled.wait(60)

    monkeypatch.setattr("yarntrack.workflow.computing.warm_up", warm_up)
    user.open(tracked_project).tab("Track")
    user.key("T", wait=False)
    user.until(lambda: user.bench.running.title.text() == "Compiling")
    assert user.bench.running.bar.value() == 40
    z = user.z
    user.key("Right", wait=False)
    assert user.z == z + 1
    compiled.set()
    user.wait()


@pytest.mark.parametrize("error", [YarnTrackError("No yarns: turn it."), ZeroDivisionError("oops")])
def test_a_failure_is_a_plain_notification(user, tracked_project, monkeypatch, error):
    def fail(*_):
        raise error

    user.open(tracked_project).tab("Track")
    work = user.work
    monkeypatch.setattr("yarntrack.workflow.computing.Run", fail)
    user.key("T")
    assert str(error) in user.told[-1]
    assert "Traceback" not in user.told[-1]
    assert user.work is work
    assert user.button("Track the yarns").isEnabled()
    user.errors.clear()


def test_expert_settings_are_checked_saved_and_undone(user, tracked_project):
    user.open(tracked_project).tab("Track")
    fields = user.bench.track.form.fields
    assert not fields["alpha"].native.visibleRegion().rectCount()
    user.press("Expert settings")
    user.type(fields["yarn_size"].native, "7,5 x 10")
    assert user.saved().settings.yarn_size == (7.5, 10)
    assert user.saved().stale() == {"model", "tracks"}
    assert "out of date" in user.status
    user.type(fields["yarn_size"].native, "-3")
    assert "two numbers" in user.told[-1]
    assert (fields["yarn_size"].value, user.work.settings.yarn_size) == ("-3", (7.5, 10))
    user.type(fields["yarn_size"].native, "28,110")
    assert (fields["yarn_size"].value, user.work.settings.yarn_size) == ("28 110", (28, 110))
    user.key("Ctrl+Z")
    user.key("Ctrl+Z")
    assert (fields["yarn_size"].value, user.saved().stale()) == ("", set())


def test_what_was_deleted_is_not_among_the_live_marks(user, tracked_project, sample, gate):
    Project.open(tracked_project).save_points("seeds", Points())
    user.open(tracked_project).go(0)
    struck, deleted, ended = (sample.truth[yarn].centres for yarn in (20, 30, 40))
    user.tab("Initialise")
    user.go(0)
    user.key("R")
    user.right_click(struck[0])
    user.tab("Review")
    user.go(10)
    for centres, key in ((deleted, "Del"), (ended, "E")):
        user.click(centres[10])
        user.key(key)

    user.tab("Track")
    gate.hold_at(45)
    user.press("Track the yarns", wait=False)
    user.until(lambda: user.z == 45)
    live, truth = user.shown(), sample.truth.on_slice(45)
    apart = np.linalg.norm(truth.centres[:, None] - live, axis=2).min(axis=1)
    assert set(truth.yarn[apart > 4]) == {20, 30, 40}
    assert len(user.session.stream.frames[45].yarn) == len(live) + 3
    user.press("Stop", wait=False)
    gate.open()
    user.wait()
