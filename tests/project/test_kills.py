"""Real processes, killed or out of disk part-way."""

import signal
import subprocess
import sys

import pytest

from yarntrack.cli import main
from yarntrack.io.scans import Scan
from yarntrack.project import Project
from yarntrack.yarns import Points

# The run stands still after its 20th checkpoint, so the signal comes part-way on any machine.
RUN = """
import itertools, signal, sys
from yarntrack import workflow
from yarntrack.cli import main
from yarntrack.project import Project

signal.signal(signal.SIGINT, signal.default_int_handler)
workflow.computing.CHECKPOINT_SECONDS, workflow.computing.CHECKPOINT_SHARE = 0, 1e9
save, count = Project.save_checkpoint, itertools.count(1)

def save_and_wait(project, *arrays):
    save(project, *arrays)
    if next(count) == 20:
        print("waiting", flush=True)
        sys.stdin.read()

Project.save_checkpoint = save_and_wait
sys.exit(main(sys.argv[1:]))
"""

SAVE = """
import sys
import numpy as np
from pathlib import Path
from yarntrack.project import Project
from yarntrack.yarns import Points

def write_half(path, data):
    with path.open("wb") as file:
        file.write(data[: len(data) // 2])
    print("waiting", flush=True)
    sys.stdin.read()

Path.write_bytes = write_half
project = Project.open(sys.argv[1])
with project.lock():
    project.save_points("annotations", Points.on_one_slice(1, np.ones((500, 2))))
"""

FULL = """
import resource, sys
import numpy as np
from yarntrack.errors import YarnTrackError
from yarntrack.project import Project
from yarntrack.yarns import Points

project = Project.open(sys.argv[1])
resource.setrlimit(resource.RLIMIT_FSIZE, (1000, 1000))
try:
    project.save_points("annotations", Points.on_one_slice(1, np.ones((500, 2))))
except YarnTrackError as error:
    sys.exit(str(error))
"""


def stopped(script, words, stop):
    """Start a script, stop it once it says that it waits, and give its exit status and errors."""
    command = [sys.executable, "-c", script, *map(str, words)]
    pipes = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.PIPE)
    with subprocess.Popen(command, text=True, **pipes) as process:
        assert process.stdout.readline() == "waiting\n", process.stderr.read()
        stop(process)
        errors = process.communicate()[1]
    return process.returncode, errors


@pytest.fixture(scope="module")
def run(sample_folder, tmp_path_factory):
    """The words of a run but for its folder, and the tracks that it gives when left alone."""
    words = [
        "track",
        sample_folder / "scan.tif",
        "--annotations",
        sample_folder / "annotations.csv",
    ]
    folder = tmp_path_factory.mktemp("whole")
    assert main([*map(str, words), "-o", str(folder)]) == 0
    return [*words, "-o"], (folder / "tracks.csv").read_bytes()


def interrupt(process):
    process.send_signal(signal.SIGINT)


# Windows cannot send Ctrl-C to one process alone.
@pytest.mark.parametrize(
    "stop", [subprocess.Popen.kill, interrupt][: 1 + (sys.platform != "win32")]
)
def test_a_stopped_run_resumes_to_the_same_tracks(run, stop, tmp_path, capsys):
    words, expected = run
    status, errors = stopped(RUN, [*words, tmp_path], stop)
    assert status != 0 and "Traceback" not in errors
    assert Project.open(tmp_path).checkpoint() is not None
    assert not (tmp_path / "tracks.csv").exists()

    assert main([*map(str, words), str(tmp_path)]) == 0
    assert "Resuming" in capsys.readouterr().err
    assert (tmp_path / "tracks.csv").read_bytes() == expected
    assert Project.open(tmp_path).checkpoint() is None


@pytest.fixture
def project(voxels, tmp_path):
    project = Project.create(tmp_path, Scan.of(voxels))
    project.save_points("annotations", Points.on_one_slice(3, [(4, 5)]))
    return project


def test_a_killed_save_leaves_the_old_table_and_no_lock(project):
    stopped(SAVE, [project.folder], subprocess.Popen.kill)
    assert len(list((project.folder / "points").iterdir())) == 2
    with project.lock():
        assert project.points("annotations").position.tolist() == [[3, 4, 5]]
    assert [path.name for path in (project.folder / "points").iterdir()] == ["annotations.csv"]


@pytest.mark.skipif(sys.platform == "win32", reason="Windows has no limit on a process's files")
def test_a_disk_that_fills_during_a_save_leaves_the_old_table(project):
    done = subprocess.run(
        [sys.executable, "-c", FULL, project.folder], capture_output=True, text=True
    )
    assert "the disk is full" in done.stderr
    assert project.points("annotations").position.tolist() == [[3, 4, 5]]
