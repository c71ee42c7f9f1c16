"""The docks and the command are doors to the same steps."""

import threading

import numpy as np
import pytest

from yarntrack import Project, prepare, workflow
from yarntrack.errors import RunWarning
from yarntrack.gui.canvas import marks
from yarntrack.gui.docks.step import DONE, STALE


def table(folder):
    return (folder / "tracks.csv").read_bytes()


@pytest.mark.parametrize("method", ["default", "paper"])
def test_the_docks_and_the_command_give_the_same_tracks(
    user, command, sample_folder, tmp_path, method
):
    scan, annotations = sample_folder / "scan.tif", sample_folder / "annotations.csv"
    docks, typed = (
        prepare(scan, tmp_path / name, annotations=annotations, method=method).folder
        for name in ("docks", "typed")
    )
    user.open(docks).tab("Track")
    user.press("Expert settings")
    for direction in ("backward", "forward", "both"):
        user.choose(user.bench.track.form.fields["direction"].native, direction)
        user.press("Track the yarns")
        user.session.document.settle(table=True)
        assert command("track", typed, "--direction", direction).status == 0
        assert table(docks) == table(typed)
        assert np.median(user.work.tracks.lengths) == 101


def test_deleted_start_centres_stay_deleted(user, command, fitted_project, sample):
    user.open(fitted_project).tab("Initialise")
    user.go(0)
    user.press("Detect")
    found = user.shown(marks.DETECTED)
    gone, regretted = found[[3, 17, 30, 44]], found[50]
    for centre in (*gone, regretted):
        user.right_click(centre)
    user.click(regretted)
    truth = sample.truth.on_slice(0)
    ids = truth.yarn[np.linalg.norm(truth.centres - gone[:, None], axis=2).argmin(axis=1)]

    def check(tracks):
        assert len(tracks) == len(found) - 4
        for z in (0, 50, 100):
            places = np.array([sample.truth[yarn].centres[z] for yarn in ids])
            assert np.linalg.norm(tracks.on_slice(z).centres - places[:, None], axis=2).min() > 5

    user.tab("Track")
    user.press("Track the yarns")
    assert f"{len(found) - 4} yarns tracked" in user.status
    check(user.work.tracks)

    user.tab("Initialise")
    user.go(60)
    user.press("Detect")
    user.press("Start from this slice")
    user.viewer.close()
    assert command("run", fitted_project).status == 0
    check(Project.open(fitted_project).tracks())


def test_only_my_centres(user, fitted_project, sample):
    user.open(fitted_project).tab("Initialise")
    user.go(0)
    for centre in sample.truth.on_slice(0).centres[20:23]:
        user.click(centre)
    user.tab("Track")
    user.press("Only my centres")
    user.press("Track the yarns")
    assert user.saved().tracks().lengths.tolist() == [101] * 3


def test_a_new_yarn_size_outdates_the_detections(user, fitted_project):
    user.open(fitted_project).tab("Initialise")
    user.press("Detect")
    old = user.work.detected
    user.tab("Track")
    user.press("Expert settings")
    user.type(user.bench.track.form.fields["yarn_size"].native, "7,10")
    assert user.bench.initialise.state() == STALE
    assert user.saved().stale() == {"model", "detected"}
    user.press("Track the yarns")
    assert user.bench.initialise.state() == DONE
    assert user.work.detected is not old
    again = workflow.detect(user.saved(), save=False)
    assert np.array_equal(user.work.detected.position, again.position)


def test_a_voxel_size_typed_into_an_open_project_holds(user, tracked_project):
    user.open(tracked_project).tab("Scan")
    field = user.bench.scan.fields["voxel_size"]
    user.type(field, "140 70 70")
    assert user.saved().voxel_size == (140, 70, 70)
    assert user.stage.image.scale.tolist() == [2, 1, 1]
    user.key("Ctrl+Z")
    assert (user.saved().voxel_size, field.text()) == (None, "")


def test_closing_during_a_second_run_keeps_the_first(new_user, tracked_project, gate):
    before = table(tracked_project)
    user = new_user().open(tracked_project)
    user.tab("Track")
    gate.hold_at(40)
    user.key("T", wait=False)
    user.until(lambda: user.z == 40)
    job = user.session.jobs.current
    threading.Thread(target=lambda: job.cancelled.wait(60) and gate.open()).start()
    user.viewer.close()
    assert table(tracked_project) == before
    assert Project.open(tracked_project).checkpoint() is not None

    user = new_user().open(tracked_project)
    user.tab("Track")
    gate.hold_at(80)
    user.key("T", wait=False)
    user.until(lambda: user.z == 80)
    assert min(user.session.stream.frames) > 35
    gate.open()
    user.wait()
    user.viewer.close()
    assert table(tracked_project) == before
    assert Project.open(tracked_project).checkpoint() is None


def test_a_warning_comes_with_its_cure(user, tracked_project, monkeypatch):
    doubts = [RunWarning("They run along x.", "Give --axis 2.", 2), RunWarning("Odd.", "Click.")]
    monkeypatch.setattr("yarntrack.workflow.computing.judge", lambda *_, **__: doubts)
    user.open(tracked_project).tab("Track")
    user.key("T")
    assert user.notice.startswith("Warning: They run along x.")
    assert list(user.saved().warnings()) == doubts
    user.key("Ctrl+Z")
    assert (user.notice, user.saved().warnings()) == ("", ())
    user.key("Ctrl+Shift+Z")

    monkeypatch.setattr("yarntrack.workflow.computing.judge", lambda *_, **__: doubts[1:])
    user.press("Track along x")
    assert (user.session.project.axis, user.work.tracks is None) == (2, False)
    assert Project.open(tracked_project).axis == 0
    user.press("Annotate")
    assert user.bench.step.title == "Annotate"
