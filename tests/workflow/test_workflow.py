import os
import signal
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import yarntrack
from yarntrack import Points, Project, Tracks, YarnTrackError, workflow
from yarntrack.project.document import Document
from yarntrack.project.edits import fixing

# A real process signals itself part-way, so that the test does not depend on timing.
STOPPED_RUN = """
import os, sys
from yarntrack import cli, workflow

workflow.computing.CHECKPOINT_SECONDS, workflow.computing.CHECKPOINT_SHARE = (
    float(sys.argv[2]), 1e9
)
report = cli.Terminal.__call__

def report_then_signal(terminal, stage, share):
    if stage == workflow.TRACKING and share > 0.3:
        os.kill(os.getpid(), int(sys.argv[1]))
    report(terminal, stage, share)

cli.Terminal.__call__ = report_then_signal
sys.exit(cli.main(sys.argv[3:]))
"""
KILL = getattr(signal, "SIGKILL", signal.SIGTERM)
STOPS = [(KILL, 0)] if os.name == "nt" else [(KILL, 0), (signal.SIGINT, 1000)]


@pytest.mark.parametrize(("stop", "interval"), STOPS)
def test_a_stopped_run_resumes_to_the_same_tracks(
    command, inputs, finished, tmp_path, stop, interval
):
    words = ["run", *inputs, "-o", tmp_path]
    script = [sys.executable, "-c", STOPPED_RUN, str(int(stop)), str(interval)]
    stopped = subprocess.run([*script, *words], capture_output=True, text=True)
    assert stopped.returncode != 0 and "Traceback" not in stopped.stderr
    assert (stopped.returncode == 130) == (stop == signal.SIGINT)
    assert not (tmp_path / "tracks.csv").exists()
    assert "Resuming" in command(*words).err
    assert (tmp_path / "tracks.csv").read_bytes() == (finished / "tracks.csv").read_bytes()
    assert Project.open(tmp_path).checkpoint() is None


def test_a_checkpoint_is_dropped_when_a_setting_changes(command, copied):
    def stop(stage, share):
        if stage == workflow.TRACKING and share > 0.3:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        yarntrack.track(Project.open(copied), stop)
    assert Project.open(copied).checkpoint() is not None
    done = command("track", copied, "--direction", "forward")
    assert done.status == 0 and "Resuming" not in done.err


def test_a_run_that_finds_nothing_keeps_the_old_tracks(copied, monkeypatch):
    before = (copied / "tracks.csv").read_bytes()
    monkeypatch.setattr("yarntrack.tracking.Tracker.tracks", lambda *_: Tracks.of())
    with pytest.raises(YarnTrackError, match="No yarn could be followed"):
        yarntrack.track(Project.open(copied))
    assert (copied / "tracks.csv").read_bytes() == before


def test_pinned_annotations_need_no_seeds(copied, sample):
    Project.open(copied).save_points("seeds", Points())
    project = yarntrack.prepare(copied, pin_annotations=True)
    project.save_model(project.model())
    tracks = yarntrack.track(project)
    assert len(tracks) == len(sample.truth)
    assert set(sample.annotations.yarn) <= set(tracks.yarn)


def test_corrections_outlive_a_new_run(copied):
    project = Project.open(copied)
    before = project.tracks()
    document = Document(project)
    document.do(fixing.delete(document.work, 7))
    document.do(fixing.end(document.work, 9, before[9].position[40 - before[9].first], 1))
    document.close()
    after = yarntrack.track(project)
    assert 7 not in after and after[9].last == 40 and len(after) == len(before) - 1


def test_pinned_annotations_steer_their_seeds_and_leave_the_scores(copied, sample, sample_folder):
    clicks = sample.annotations[sample.annotations.slices % 50 == 0]
    Project.open(copied).save_points("annotations", Points(clicks.yarn + 1, clicks.position))
    project = yarntrack.prepare(
        copied, reference=sample_folder / "reference.csv", pin_annotations=True
    )
    project.save_model(project.model())
    assert np.array_equal(workflow.pins(project).yarn, clicks.yarn)
    tracks = yarntrack.track(project)
    evaluation = yarntrack.evaluate(project)
    assert len(tracks) == len(sample.truth)
    assert len(evaluation.left_out) == len(clicks)
    assert len(evaluation.counted) == len(sample.reference) - len(clicks)
    page = yarntrack.write_report(project).read_text(encoding="utf-8")
    assert f"{len(clicks)} reference points served as pins" in page


def test_seeds_off_the_start_slice_steer_and_so_leave_the_scores(copied, sample):
    project, later = Project.open(copied), sample.annotations.on_slice(40)
    project.save_points("seeds", Points.joined(sample.seeds, later))
    assert np.array_equal(yarntrack.evaluate(project).left_out.yarn, later.yarn)


def test_detecting_keeps_a_persons_seeds_and_their_ids(copied, sample):
    project = Project.open(copied)
    placed = Points(sample.seeds.yarn[:5] + 500, sample.seeds.position[:5])
    project.save_points("seeds", placed)
    yarntrack.detect(project)
    start = workflow.start_points(project)
    assert len(start) == len(set(start.yarn)) == len(sample.seeds)
    assert np.array_equal(start.position[start.yarn.tolist().index(500)], placed.position[0])


def test_the_example_in_the_docs_runs(tmp_path, monkeypatch, capsys):
    page = (Path(__file__).parents[2] / "docs" / "library.md").read_text(encoding="utf-8")
    monkeypatch.chdir(tmp_path)
    exec(page.split("```python")[1].split("```")[0], {})
    assert "100% of the annotated yarns are valid" in capsys.readouterr().out
    assert (tmp_path / "yarns.vtp").exists()
