"""The files of what was computed. Each records its version."""

from __future__ import annotations

import hashlib
import json
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from yarntrack.errors import YarnTrackError
from yarntrack.io.files import atomic, write_text, writing
from yarntrack.project.manifest import check_version

if TYPE_CHECKING:
    from yarntrack.model import Model

VERSION = 1
_RECORD = "yarntrack.json"

Arrays = dict[str, NDArray[Any]]
Record = dict[str, Any]


class DamagedResultError(YarnTrackError):
    """A computed file that cannot be read, and can be computed again."""


@contextmanager
def intact(path: Path) -> Iterator[None]:
    """Whatever goes wrong in reading this file means that it is damaged."""
    try:
        yield
    except (YarnTrackError, MemoryError):
        raise
    except Exception as error:
        raise DamagedResultError(
            f"{path} is damaged, though your points are untouched: "
            "delete it, then fit and track again."
        ) from error


def _checked(text: str | bytes, path: Path) -> Record:
    record: Record = json.loads(text)
    check_version(record["version"], VERSION, path)
    return record


def read_record(path: Path) -> Record:
    """What a file says of itself, without loading its arrays."""
    with intact(path), path.open("rb") as file:
        if path.suffix == ".json":
            return _checked(file.read(), path)
        with np.load(file) as archive:
            return _checked(archive[_RECORD].tobytes(), path)


def read_model(path: Path) -> Model:
    from yarntrack.model import Model

    record = read_record(path)
    with intact(path):
        return Model.from_dict(record["model"])


def write_json(path: Path, **record: Any) -> None:
    write_text(path, json.dumps({"version": VERSION, **record}))


def read_arrays(path: Path) -> Arrays:
    with intact(path), path.open("rb") as file, np.load(file) as archive:
        _checked(archive[_RECORD].tobytes(), path)
        return {name: archive[name] for name in archive.files if name != _RECORD}


def write_arrays(
    path: Path, arrays: Mapping[str, NDArray[Any]], compressed: bool = False, /, **record: Any
) -> None:
    text = json.dumps({"version": VERSION, **record}).encode()
    content: dict[str, Any] = {_RECORD: np.frombuffer(text, np.uint8), **arrays}
    if any(np.asarray(array).dtype.hasobject for array in arrays.values()):
        raise TypeError("Arrays of objects would be pickled.")
    with atomic(path) as temporary:
        (np.savez_compressed if compressed else np.savez)(temporary, **content)


def remove(*paths: Path) -> None:
    for path in paths:
        with writing(path):
            path.unlink(missing_ok=True)


def digest(path: Path) -> str:
    """Empty for a table with no rows, as for no file."""
    if not path.exists():
        return ""
    if path.suffix == ".csv":
        return table_digest(path.read_bytes())
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()[:16]


def table_digest(text: bytes) -> str:
    lines = text.splitlines()
    return hashlib.sha256(b"\n".join(lines)).hexdigest()[:16] if len(lines) > 1 else ""
