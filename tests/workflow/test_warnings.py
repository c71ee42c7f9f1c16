"""A doubt about a run reaches the user by every way out."""

import json

import pytest

from yarntrack import Project, Tracks
from yarntrack.errors import RunWarning
from yarntrack.workflow.batch import run_batch
from yarntrack.workflow.judging import judge

DOUBT = RunWarning("These are not yarns.", "Try --axis 2.", 2)


@pytest.fixture
def doubtful(monkeypatch):
    monkeypatch.setattr("yarntrack.workflow.computing.judge", lambda *_, **__: [DOUBT])


def test_tracks_that_miss_the_annotations_are_doubted(finished):
    project = Project.open(finished)
    tracks = project.tracks()
    assert not judge(project, tracks)
    scraps = Tracks.of(track.between(3, 8) for track in tracks)
    assert any("annotated points" in warning.cause for warning in judge(project, scraps))


def test_a_warning_is_printed_reported_and_dropped_with_its_run(
    command, copied, doubtful, monkeypatch
):
    assert "\nWarning: These are not yarns. Try --axis 2.\n" in command("track", copied).err
    assert json.loads(command("evaluate", copied, "--json").out)["warnings"] == [
        {"cause": DOUBT.cause, "cure": DOUBT.cure, "axis": 2}
    ]
    command("report", copied)
    page = (copied / "report.html").read_text(encoding="utf-8")
    assert page.split("</h1>")[1].lstrip().startswith(f'<p class="warning">{DOUBT}')
    monkeypatch.undo()
    assert "Warning:" not in command("track", copied).err
    assert json.loads(command("evaluate", copied, "--json").out)["warnings"] == []


def test_a_damaged_record_is_not_taken_for_a_good_run(copied):
    (copied / "computed" / "warnings.json").write_text("{")
    assert "damaged" in Project.open(copied).warnings()[0].cause


def test_a_batch_lists_its_warnings(finished, sample_folder, tmp_path, doubtful, monkeypatch):
    def in_this_process(process, jobs, *_):
        return ((name, process(*job)) for name, job in jobs.items())

    monkeypatch.setattr("yarntrack.workflow.batch.cluster.outcomes", in_this_process)
    table = run_batch(finished, [sample_folder / "scan.tif"], tmp_path).table
    assert DOUBT.cause in table.read_text(encoding="utf-8-sig")
    assert f"Warning: scan: {DOUBT.cause}" in table.with_suffix(".html").read_text("utf-8")
