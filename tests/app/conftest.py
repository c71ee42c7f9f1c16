import shutil
from dataclasses import dataclass

import pytest

import yarntrack
from yarntrack.cli import main


@dataclass
class Outcome:
    status: int
    out: str
    err: str


@pytest.fixture
def command(capsys):
    """Run the command line in this process."""

    def call(*words):
        try:
            status = main([str(word) for word in words])
        except SystemExit as stop:
            status = stop.code
        return Outcome(status, *capsys.readouterr())

    return call


@pytest.fixture(scope="session")
def inputs(sample_folder):
    """The words that give a run the sample scan with its annotations and seeds."""
    return [
        sample_folder / "scan.tif",
        *("--annotations", sample_folder / "annotations.csv"),
        *("--seeds", sample_folder / "seeds.csv"),
    ]


@pytest.fixture(scope="session")
def finished(sample_folder, tmp_path_factory):
    """The folder of a whole run on the sample, made through the library. Not to be changed."""
    project = yarntrack.prepare(
        sample_folder / "scan.tif",
        tmp_path_factory.mktemp("finished"),
        annotations=sample_folder / "annotations.csv",
        seeds=sample_folder / "seeds.csv",
    )
    yarntrack.run(project)
    return project.folder


@pytest.fixture
def copied(finished, tmp_path):
    """A copy of that folder, to be changed."""
    return shutil.copytree(finished, tmp_path / "copy")
