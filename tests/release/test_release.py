"""What the releases promised still holds: their interfaces, and the first one's projects.

The files of a release are never made again. Its projects are on the simulated scan of version 1.
"""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest

import yarntrack
from tests.release import interface
from yarntrack import Project

RELEASE = Path(__file__).parent / "0.1.0"


@pytest.fixture(params=["0.1.0", "0.1.0-format2"])
def promised(request):
    path = Path(__file__).parent / request.param / "interface.json"
    return json.loads(path.read_text(encoding="utf-8"))


def by_position(parameters):
    return [name for name, kind in parameters.items() if kind.startswith("POSITIONAL")]


def test_every_name_takes_what_it_took(promised):
    present = interface.library()
    assert set(promised["library"]) <= set(present)
    for name, old in promised["library"].items():
        new = present[name]
        assert {key: new.get(key) for key in old} == old, name
        assert by_position(new)[: len(by_position(old))] == by_position(old), name
        assert not [key for key in new.keys() - old if new[key].endswith("required")], name


def test_every_command_takes_what_it_took(promised):
    present = interface.commands()
    for name, old in promised["commands"].items():
        for flag, (words, required, *choices) in old.items():
            now = present[name][flag]
            assert now[0] == words and now[1] <= required and {*choices} <= {*now[2:]}, (name, flag)
        assert not [flag for flag in present[name].keys() - old if present[name][flag][1]], name


@pytest.fixture(params=["default", "paper"])
def project(request, tmp_path):
    shutil.copy(Path(__file__).parents[1] / "project" / "version1" / "scan.tif", tmp_path)
    return Project.open(shutil.copytree(RELEASE / request.param, tmp_path / request.param))


def same_yarns(tracks, before):
    apart = np.linalg.norm(
        tracks.on_slice(25).centres[:, None] - before.on_slice(25).centres, axis=2
    )
    return len(tracks) == len(before) and apart.min(axis=0).max() < 1.5


def test_its_project_opens_and_tracks_with_its_own_model(command, project):
    before, model = project.tracks(), (project.computed / "model.json").read_bytes()
    assert (project.model().method, project.stale()) == (project.folder.name, set())
    assert len(before) == len(project.detected()) - 1  # one was deleted
    assert command("track", project.folder, "--threshold", 0.45).status == 0
    assert (project.computed / "model.json").read_bytes() == model
    assert same_yarns(project.tracks(), before)
    assert command("report", project.folder).status == 0


def test_detecting_again_outdates_its_tracks(project):
    yarntrack.detect(project, 20)
    assert project.stale() == {"tracks"}


def test_its_model_is_applied_to_a_new_project(command, project, tmp_path):
    done = command("run", tmp_path / "scan.tif", "-o", tmp_path / "new", "--model", project.folder)
    assert done.status == 0, done.err
    found, known = (
        Project.open(tmp_path / "new").tracks().on_slice(25),
        project.tracks().on_slice(25),
    )
    assert np.linalg.norm(found.centres[:, None] - known.centres, axis=2).min(axis=0).max() < 1.5
