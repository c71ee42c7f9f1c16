"""Renames that Windows refuses for a while, and the words for a file that cannot be read."""

import errno
from pathlib import Path

import pytest

from yarntrack.io import files


@pytest.fixture
def hold(monkeypatch):
    """Make the next renames of a temporary file fail, as they do under a virus scanner."""
    monkeypatch.setattr("time.sleep", lambda seconds: None)
    replace = Path.replace

    def start(times):
        refusals = iter(range(times))

        def held(source, target):
            if source.name.startswith(".a.") and next(refusals, None) is not None:
                raise PermissionError(errno.EACCES, "Access is denied")
            return replace(source, target)

        monkeypatch.setattr(Path, "replace", held)

    return start


def test_a_rename_is_tried_again_while_the_file_is_held(hold, tmp_path, refusal):
    hold(4)
    files.write_text(tmp_path / "a.csv", "first")
    hold(1000)
    assert "another program holds" in refusal(files.write_text, tmp_path / "a.csv", "second")
    assert [file.read_text() for file in tmp_path.iterdir()] == ["first"]


def test_a_folder_is_replaced_whole_or_stays(hold, tmp_path, refusal):
    def write(name):
        with files.atomic(tmp_path / "a.zarr") as temporary:
            (temporary / name).mkdir(parents=True)

    write("first")
    write("second")
    hold(1000)
    refusal(write, "third")
    assert [path.name for path in sorted(tmp_path.rglob("*"))] == ["a.zarr", "second"]


@pytest.mark.parametrize(
    ("error", "said"),
    [
        (OSError(errno.EIO, "Input/output error"), "system error"),
        (OSError(errno.EMFILE, "Too many open files"), "system error"),
        (BlockingIOError(errno.EAGAIN, "unable to lock file"), "locked"),
        (ImportError("DLL load failed"), "library"),
        (ValueError("<COMPRESSION.JBIG: 34661> not supported"), "cannot be read here"),
        (EOFError(), "damaged"),
    ],
)
def test_only_damage_is_called_damage(error, said, tmp_path, refusal):
    def read():
        with files.reading(tmp_path, "a scan"):
            raise error

    message = refusal(read).removeprefix(str(tmp_path))
    assert said in message
    assert ("damaged" in message) == (said == "damaged")
