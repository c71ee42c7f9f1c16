"""The project's small JSON file: which scan, which part of it, and which settings."""

from __future__ import annotations

import json
import os
from contextlib import suppress
from pathlib import Path
from typing import Annotated, Any, Literal

from pydantic import BaseModel, Field, model_validator

from yarntrack._version import __version__
from yarntrack.errors import YarnTrackError
from yarntrack.io.files import located, write_text
from yarntrack.io.regions import region_of
from yarntrack.io.text import read_text
from yarntrack.settings import Positive, Settings

VERSION = 3  # all yarns and fixes are kept together; `old_formats` reads those of versions 1 and 2
NAME = "yarntrack.json"
SPARE = "computed/manifest-copy.json"  # a copy, from which a damaged manifest is restored

Index = Annotated[int, Field(ge=0)]
Range = tuple[Index, Index]


class Place(BaseModel):
    """A path in two forms, so that it holds whether or not it moves with the project."""

    path: str
    relative: str | None = None

    @classmethod
    def of(cls, path: Path, folder: Path) -> Place:
        place = cls(path=str(path.absolute()))
        with suppress(ValueError):  # on another Windows drive
            place.relative = Path(os.path.relpath(located(path), folder.resolve())).as_posix()
        return place

    def found(self, folder: Path) -> list[Path]:
        near = [Path(os.path.normpath(folder.resolve() / self.relative))] if self.relative else []
        return [
            path for path in dict.fromkeys([*near, Path(self.path)]) if os.access(path, os.F_OK)
        ]


class ScanOptions(BaseModel):
    shape: list[int] | None = None
    dtype: str | None = None
    dataset: str | None = None
    offset: int | None = None


class Manifest(BaseModel):
    """Slices and the region are in the whole scan's coordinates."""

    format: Literal["yarntrack project"] = "yarntrack project"
    version: int = VERSION
    written_by: str = __version__
    scan: Place | None
    scan_options: ScanOptions = ScanOptions()
    fingerprint: str
    content: str = ""  # the scan's, when it was last tracked
    revision: str = ""  # the same, but empty until it has changed under one fingerprint
    shape: tuple[Index, Index, Index]
    axis: Literal[0, 1, 2]
    region: tuple[Range, Range, Range]
    voxel_size: tuple[Positive, Positive, Positive] | None = None
    settings: Settings = Settings()
    avoid: Place | None = None
    complete_slices: list[Index] = []
    imported: dict[str, str] = {}  # the digest of each table as it was imported

    @model_validator(mode="after")
    def _region_fits(self) -> Manifest:
        region_of(self.region, self.shape)
        return self

    def changed(self, **fields: Any) -> Manifest:
        return Manifest(**{**dict(self), **fields, "version": VERSION, "written_by": __version__})

    def write(self, folder: Path) -> None:
        text = json.dumps(self.model_dump(mode="json"), indent=1) + "\n"
        write_text(folder / NAME, text)
        write_text(folder / SPARE, text)

    @classmethod
    def read(cls, folder: Path) -> Manifest:
        try:
            stored = json.loads(read_text(folder / NAME))
            check_version(stored["version"], VERSION, f"The project in {folder}")
            return cls.model_validate(stored)
        except PermissionError as error:
            raise YarnTrackError(f"You may not read {folder}: ask its owner for access.") from error
        except NewerVersionError:
            raise
        except (OSError, ValueError, KeyError, TypeError, RecursionError, YarnTrackError) as error:
            cure = (
                f"copy {folder / SPARE} over it"
                if (folder / SPARE).exists()
                else f"start a project in another folder with the tables in {folder / 'points'}"
            )
            raise YarnTrackError(
                f"The project file {folder / NAME} is damaged, though your points are untouched: "
                f"{cure}."
            ) from error


class NewerVersionError(YarnTrackError):
    """A file from a later release, which this one must neither read nor replace."""


def check_version(found: int, known: int, what: object) -> None:
    if found > known:
        raise NewerVersionError(
            f"{what} was saved by a newer Yarn Tracker (format {found}, where this one reads "
            f"{known}): upgrade napari-yarntrack to open it."
        )
