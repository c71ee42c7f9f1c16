"""A project saved in format version 1, on a simulated scan, which every release must open.

Never save these files again: a new format gets a folder of its own beside them.
"""

import shutil
from pathlib import Path

import numpy as np
import pytest

from yarntrack import workflow
from yarntrack.project import Project


@pytest.fixture
def project(tmp_path):
    copy = shutil.copytree(Path(__file__).parent / "version1", tmp_path / "moved")
    return Project.open(copy / "project")


def test_its_scan_and_settings(project):
    assert (project.axis, project.region) == (0, ((0, 41), (2, 72), (3, 96)))
    assert project.stack.shape == (41, 70, 93)
    assert project.voxel_size == (140, 140, 140)
    assert project.settings.direction == "forward"
    assert project.complete_slices == (25,)


def test_what_a_person_made(project):
    counts = {"annotations": 12, "seeds": 20, "reference": 40, "pins": 1, "ends": 1, "deleted": 9}
    assert {name: len(project.points(name)) for name in counts} == counts
    assert project.points("pins").position.tolist() == [pytest.approx([20, 29.26, 21.03])]
    assert project.names[100001] == "chaîne 8"


def test_what_was_computed(project):
    tracks = project.tracks()
    assert (len(tracks), len(tracks.centres), len(project.detected())) == (19, 769, 20)
    assert project.model().section.radii == pytest.approx([3.4724, 4.6750], abs=1e-3)
    assert project.stale() == set()
    assert workflow.evaluate(project).valid_share == 0.95
    (project.computed / "tracks.npz").unlink()
    assert np.allclose(project.tracks().centres, tracks.centres, atol=1e-3)


def test_its_model_and_corrections_still_track(project):
    before, model = project.tracks(), (project.computed / "model.json").read_bytes()
    after = workflow.track(project)
    assert (project.computed / "model.json").read_bytes() == model
    assert after.yarn.tolist() == before.yarn.tolist()
    assert after[100001].last == 30
    assert np.abs(after.on_slice(25).centres - before.on_slice(25).centres).max() < 1.5
