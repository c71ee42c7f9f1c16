"""What a change puts out of date, and what a run then makes again."""

import numpy as np
import pytest

import yarntrack
from yarntrack import Points, Project, workflow
from yarntrack.project import overlaps
from yarntrack.project.loading import load
from yarntrack.project.work import Edit, applied, changed_settings

EVERYTHING = {"model", "detected", "tracks"}


@pytest.fixture
def detected(copied):
    """A tracked project that starts from detections alone, with nothing out of date."""
    project = Project.open(copied)
    project.save_points("seeds", Points())
    yarntrack.detect(project, 0)
    project.mark_stale(())
    return project


@pytest.mark.parametrize(
    ("change", "stale"),
    [
        ({"threshold": 0.7}, {"detected", "tracks"}),
        ({"alpha": 2}, {"tracks"}),
        ({"direction": "forward"}, {"tracks"}),
        ({"start_slice": 0}, {"tracks"}),
        ({"only_seeds": True}, {"tracks"}),
        ({"yarn_size": (7, 10)}, EVERYTHING),
        ({"method": "paper"}, EVERYTHING),
        ("annotations", EVERYTHING),
        ("seeds", {"tracks"}),
        ("pins", {"tracks"}),
        ("deleted", {"tracks"}),
        ("reference", set()),
    ],
)
def test_the_folder_and_the_viewer_agree(detected, sample, change, stale):
    work = load(detected)
    if isinstance(change, str):
        edit = Edit("", {change: sample.seeds[:3]})
        detected.save_points(change, sample.seeds[:3])
    else:
        edit = Edit("", {"settings": changed_settings(work, **change)})
        detected.update(settings=edit.changes["settings"])
    assert detected.stale() == applied(work, edit).stale == stale


def test_a_new_threshold_keeps_a_borrowed_model(command, finished, sample_folder, tmp_path):
    command("detect", sample_folder / "scan.tif", "--model", finished, "-o", tmp_path)
    borrowed = (tmp_path / "computed" / "model.json").read_bytes()
    done = command("track", tmp_path, "--threshold", 0.7, "--alpha", 2, "--start-slice", 9)
    assert done.status == 0 and "fitted again" not in done.err
    assert (tmp_path / "computed" / "model.json").read_bytes() == borrowed


def test_detecting_again_outdates_the_tracks(command, detected):
    assert command("detect", detected.folder, "--slice", 30).status == 0
    assert detected.stale() == {"tracks"}


def test_a_threshold_of_one_finds_the_plain_yarns(detected):
    project = yarntrack.prepare(detected.folder, threshold=1)
    assert len(yarntrack.detect(project, 50)) >= 30


def test_pins_and_deletions_reach_the_next_fit(detected, monkeypatch):
    model, tracks, given = detected.model(), detected.fabric(), {}
    detected.save_points("pins", overlaps.trace(tracks[3])[:1])
    detected.save_points("deleted", overlaps.trace(tracks[7]))
    detected.save_points("rejected", detected.detected()[20:22])
    assert "model" not in detected.stale()
    monkeypatch.setattr("yarntrack.fitting.fit_model", lambda *_, **k: given.update(k) or model)
    yarntrack.fit(detected)
    assert (len(given["pins"]), len(given["unwanted"])) == (1, overlaps.TRACE_POINTS + 2)


def test_only_the_seeds_are_followed_when_asked(command, copied, sample):
    project = Project.open(copied)
    project.save_points("seeds", Points())
    assert "no start centres" in command("track", copied, "--only-seeds").err
    project.save_points("seeds", sample.seeds[10:15])
    done = command("track", copied, "--only-seeds")
    assert np.array_equal(project.tracks().yarn, np.sort(sample.seeds.yarn[10:15]))
    assert "Warning:" not in done.err
    assert len(workflow.start_points(project)) == 5
