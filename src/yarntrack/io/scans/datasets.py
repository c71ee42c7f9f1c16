"""Choosing among the volumes of a file that holds several."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from pathlib import Path

from yarntrack.errors import YarnTrackError

_DOMINANT = 3  # times the voxels of any other volume, which is then a preview or a part


class DatasetError(YarnTrackError):
    """The user must say which of `names` is the scan."""

    def __init__(self, message: str, names: Iterable[str] = ()) -> None:
        super().__init__(message)
        self.names = list(names)


def choose(path: Path, sizes: Mapping[str, int], name: str | None) -> tuple[str, tuple[str, ...]]:
    """The volume asked for, or the only one, or one with far more voxels than all others."""
    volumes = sorted(sizes, key=lambda key: (-sizes[key], key))
    if name is not None and name.strip("/") in sizes:
        return name.strip("/"), ()
    if not volumes:
        raise YarnTrackError(
            f"{path} holds no volume, at most a single slice: give the file with the whole scan."
        )
    if name is None and len(volumes) == 1:
        return volumes[0], ()
    if name is None and sizes[volumes[0]] >= _DOMINANT * sizes[volumes[1]]:
        return volumes[0], (f"Of the volumes in {path.name}, the largest is used: {volumes[0]}.",)
    fault = "several volumes" if name is None else f"no dataset {name}"
    raise DatasetError(
        f"{path} holds {fault}: give --dataset with one of {', '.join(volumes[:8])}.", volumes
    )
