"""Tiles of labels kept in a project, as the network takes long to make them."""

from __future__ import annotations

from contextlib import suppress
from pathlib import Path

from yarntrack.errors import YarnTrackError
from yarntrack.project import archives
from yarntrack.yarns import Ints


class SavedTiles:
    """The tiles in `folder` that were made from the inputs which `key` stands for.

    They can always be made again, so a folder that cannot be read or written is no fault.
    """

    def __init__(self, folder: Path, key: str) -> None:
        self._folder, self._key = folder, key

    def get(self, name: str) -> tuple[Ints, Ints] | None:
        path = self._folder / f"{name}.npz"
        with suppress(YarnTrackError, KeyError):
            if path.exists() and archives.read_record(path)["inputs"] == self._key:
                arrays = archives.read_arrays(path)
                return arrays["labels"], arrays["margin"]
        return None

    def put(self, name: str, tile: tuple[Ints, Ints]) -> None:
        arrays = {"labels": tile[0], "margin": tile[1]}
        with suppress(YarnTrackError):
            archives.write_arrays(self._folder / f"{name}.npz", arrays, True, inputs=self._key)
