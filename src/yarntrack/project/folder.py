"""A project's manifest, its lock and its scan."""

from __future__ import annotations

import os
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, Self

from filelock import FileLock, Timeout

from yarntrack.errors import YarnTrackError
from yarntrack.io.files import PathLike, sweep, writing
from yarntrack.io.limits import by
from yarntrack.io.regions import Region
from yarntrack.io.scans import Scan, open_scan, reopen_scan, voxel_size_of
from yarntrack.io.scans.single_image import open_scan_or_image
from yarntrack.io.scans.stacks import Slices
from yarntrack.io.scans.volumes import VoxelSize
from yarntrack.project.manifest import NAME, SPARE, Manifest, Place
from yarntrack.settings import Settings
from yarntrack.yarns import Orientation

_UNCHANGED: Any = object()


class ScanMissingError(YarnTrackError):
    """The project's scan is not where it was."""


class ProjectBusyError(YarnTrackError):
    """Another run or viewer is working in the project."""


class ProjectFolder:
    """The part of a project that says what is tracked, and how."""

    def __init__(self, folder: Path, manifest: Manifest, scan: Scan | None = None) -> None:
        self.folder = folder
        self.computed = folder / "computed"
        self.notes: list[str] = []  # remarks for the user on the files of points read so far
        self._manifest, self._scan = manifest, scan
        self._lock = FileLock(folder / ".yarntrack.lock", timeout=0, thread_local=False)

    @staticmethod
    def is_project(folder: PathLike) -> bool:
        """Tell whether `folder` holds a project."""
        return any(os.access(Path(folder, name), os.F_OK) for name in (NAME, SPARE))

    @classmethod
    def open(cls, folder: PathLike) -> Self:
        """Open the project in `folder`. Its scan is looked for only when it is needed."""
        folder = Path(folder).expanduser().absolute()
        folder = folder.parent if folder.name == NAME else folder
        if not cls.is_project(folder):
            raise YarnTrackError(
                f"{folder} is not a project: give the folder that a run or the viewer saved to."
            )
        return cls(folder, Manifest.read(folder))

    @contextmanager
    def lock(self) -> Iterator[None]:
        """Keep other runs and viewers out. It may be nested, and a kill releases it."""
        with writing(self.folder):
            try:
                self._lock.acquire()
            except Timeout as error:
                raise ProjectBusyError(
                    f"{self.folder} is in use by another run or viewer: "
                    "close that one, or choose another folder."
                ) from error
        try:
            if self._lock.lock_counter == 1:
                for name in ("", "points", "computed", "backups"):
                    sweep(self.folder / name)
            yield
        finally:
            self._lock.release()

    @property
    def axis(self) -> int:
        return self._manifest.axis

    @property
    def shape(self) -> tuple[int, ...]:
        """The whole scan's (z, y, x) size, known even when the scan is missing."""
        return self._manifest.shape

    @property
    def region(self) -> Region:
        return self._manifest.region

    @property
    def orientation(self) -> Orientation:
        (z, _), (y, _), (x, _) = self.region
        return Orientation(self.axis, (z, y, x))

    @property
    def voxel_size(self) -> VoxelSize | None:
        return self._manifest.voxel_size

    @property
    def settings(self) -> Settings:
        return _shifted(self._manifest.settings, -self.region[self.axis][0])

    @property
    def avoid(self) -> Path | None:
        place = self._manifest.avoid
        return next(iter(place.found(self.folder)), Path(place.path)) if place else None

    @property
    def complete_slices(self) -> tuple[int, ...]:
        first, stop = self.region[self.axis]
        return tuple(z - first for z in self._manifest.complete_slices if first <= z < stop)

    def update(
        self,
        *,
        settings: Settings = _UNCHANGED,
        voxel_size: Any = _UNCHANGED,
        complete_slices: Iterable[int] = _UNCHANGED,
        avoid: PathLike | None = _UNCHANGED,
    ) -> None:
        """Change and save whichever of these are given.

        Args:
            settings: All the settings; their start slice is the stack's.
            voxel_size: One side or three along z, y and x, in microns, or None if unknown.
            complete_slices: The stack's slices on which the reference marks every yarn.
            avoid: The project of the other family, or None.
        """
        first, stop = self.region[self.axis]
        changes: dict[str, Any] = {}
        if settings is not _UNCHANGED:
            changes["settings"] = _shifted(settings, first)
        if voxel_size is not _UNCHANGED:
            changes["voxel_size"] = voxel_size_of(voxel_size)
        if complete_slices is not _UNCHANGED:
            hidden = [z for z in self._manifest.complete_slices if not first <= z < stop]
            given = {int(z) + first for z in complete_slices}
            changes["complete_slices"] = sorted(given.union(hidden))
        if avoid is not _UNCHANGED:
            changes["avoid"] = None if avoid is None else Place.of(Path(avoid), self.folder)
        self._change(**changes)

    def _change(self, **fields: Any) -> None:
        manifest = self._manifest.changed(**fields)
        manifest.write(self.folder)
        self._manifest = manifest

    @property
    def scan(self) -> Scan:
        if self._scan is None:
            place = self._manifest.scan
            found = place.found(self.folder) if place else []
            options = self._manifest.scan_options.model_dump()
            fingerprint = self._manifest.fingerprint
            if self.shape[0] == 1:
                images = (open_scan_or_image(path, **options) for path in found)
                self._scan = next((s for s in images if s.fingerprint == fingerprint), None)
            else:
                self._scan = reopen_scan(found, fingerprint, **options)
            if self._scan is None:
                fault = "was never saved as a file"
                if place:
                    fault = f"is no longer {'the one ' if found else ''}at {place.path}"
                raise ScanMissingError(
                    f"The scan of {self.folder} {fault}: show the viewer where it is now, "
                    "or run again on it with this folder for the output."
                )
        return self._scan

    @property
    def stack(self) -> Slices:
        return self.scan.along(self.axis, self.region)

    def relocate(self, scan: PathLike | Scan) -> None:
        """Take the project's `scan` from a new place, or in another format."""
        if not isinstance(scan, Scan):
            old = self._manifest.scan
            same_kind = old and Path(old.path).suffix.lower() == Path(scan).suffix.lower()
            options = self._manifest.scan_options.model_dump() if same_kind else {}
            path = Path(scan).expanduser().absolute()
            scan = reopen_scan([path], self._manifest.fingerprint, **options) or open_scan(
                path, **options
            )
        if scan.fingerprint != self._manifest.fingerprint:
            raise YarnTrackError(
                f"{scan.path or 'This image'} is not the scan of this project: "
                f"choose the one of {by(self.shape)} voxels that it was made on."
            )
        if scan.path:
            self._change(scan=Place.of(scan.path, self.folder), scan_options=scan.options)
        self._scan = scan


def _shifted(settings: Settings, slices: int) -> Settings:
    if settings.start_slice is None:
        return settings
    return settings.model_copy(update={"start_slice": settings.start_slice + slices})
