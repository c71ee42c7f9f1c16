"""Where a project's files are, with its manifest, its lock and its scan."""

from __future__ import annotations

import os
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from filelock import FileLock, Timeout

from yarntrack.errors import YarnTrackError
from yarntrack.fabric import CROSSING, FIRST
from yarntrack.io.files import PathLike, atomic, sweep, writing
from yarntrack.io.limits import by
from yarntrack.io.scans import Scan, open_scan, reopen_scan
from yarntrack.io.scans.single_image import open_scan_or_image
from yarntrack.io.scans.stacks import Slices
from yarntrack.project import archives
from yarntrack.project.manifest import NAME, SPARE, VERSION, Manifest, Place
from yarntrack.settings import Settings
from yarntrack.yarns import Floats, Orientation

if TYPE_CHECKING:
    from yarntrack.model import Model

WEFT = Path("families", "weft")
UNKNOWN_SIZE = (8.0, 8.0)  # voxels; it sizes marks and clicks until a section has been learnt
# What the weft's folder takes from the project's, whatever its own manifest says.
_SHARED = ("scan_options", "fingerprint", "shape", "region", "voxel_size")


class ScanMissingError(YarnTrackError):
    """The project's scan is not where it was."""


class ProjectBusyError(YarnTrackError):
    """Another run or viewer is working in the project."""


def is_project(folder: PathLike) -> bool:
    return any(os.access(Path(folder, name), os.F_OK) for name in (NAME, SPARE))


def section_metric(model: Model | None, settings: Settings) -> Floats:
    if model is not None:
        return model.section.metric
    return np.diag(2 / np.array(settings.yarn_size or UNKNOWN_SIZE))


class Folder:
    """The files of one sweep: its axis, settings, annotations and model.

    The project's own folder is the `root`, which also holds what all sweeps share: the scan, the
    lock, the yarns and a person's fixes. The weft's sweep has its files in `families/weft`.
    """

    def __init__(
        self, path: Path, manifest: Manifest, scan: Scan | None = None, root: Folder | None = None
    ) -> None:
        self.path, self.computed, self._manifest = path, path / "computed", manifest
        real = path if path.parts[-2:] == WEFT.parts else path.resolve()
        above = real.parent.parent
        if root is None and real == above / WEFT and is_project(above):
            root = Folder(above, Manifest.read(above))
        self.root: Folder = root or self
        self.sweep = FIRST if root is None else CROSSING
        self._scan = scan
        self._weft: Folder | None = None
        self._lock = FileLock(path / ".yarntrack.lock", timeout=0, thread_local=False)

    @classmethod
    def open(cls, folder: PathLike) -> Folder:
        path = Path(folder).expanduser().absolute()
        path = path.parent if path.name == NAME else path
        if not is_project(path):
            raise YarnTrackError(
                f"{path} is not a project: give the folder that a run or the viewer saved to."
            )
        return cls(path, Manifest.read(path))

    def weft(self) -> Folder | None:
        """The folder of the second sweep, if it has been started."""
        path = self.root.path / WEFT
        if self.sweep == CROSSING:
            return self
        if not is_project(path):
            return None
        self._weft = self._weft or Folder(path, Manifest.read(path), root=self)
        self._weft._manifest = Manifest.read(path)  # it may have been opened by its own path too
        return self._weft

    def sweeps(self) -> list[Folder]:
        return [self.root, *filter(None, [self.weft()])]

    @property
    def manifest(self) -> Manifest:
        if self.root is self:
            return self._manifest
        shared = {name: getattr(self.root.manifest, name) for name in _SHARED}
        return self._manifest.model_copy(update=shared)

    def plan(self, **fields: Any) -> None:
        """Change the manifest, to be written with the next `change`."""
        self._manifest = self.manifest.changed(**fields)

    def change(self, **fields: Any) -> None:
        if self.root is not self and "voxel_size" in fields:
            self.root.change(voxel_size=fields["voxel_size"])
        manifest = self.manifest.changed(**fields)
        manifest.write(self.path)
        self._manifest = manifest

    def mark_present_format(self) -> None:
        """Keep out the earlier releases, which would misread what is about to be written."""
        for files in self.sweeps():
            if files.manifest.version < VERSION:
                files.change()

    @property
    def orientation(self) -> Orientation:
        (z, _), (y, _), (x, _) = self.manifest.region
        return Orientation(self.manifest.axis, (z, y, x))

    @property
    def avoid(self) -> Path | None:
        if (place := self.manifest.avoid) is None:
            return None
        return next(iter(place.found(self.path)), Path(place.path))

    @property
    def place(self) -> str:
        """The axis and the region, as results note them."""
        region = ",".join(f"{start}:{stop}" for start, stop in self.manifest.region)
        return f"{self.manifest.axis} {region}"

    @property
    def source(self) -> str:
        """The scan and the part of it that yarns are found in."""
        return f"{self.manifest.fingerprint} {self.root.place}"

    def model(self) -> Model | None:
        path = self.computed / "model.json"
        return archives.read_model(path) if path.exists() else None

    def section_metric(self) -> Floats:
        """That of the yarns' section, as far as it is known."""
        with suppress(archives.DamagedResultError):
            return section_metric(self.model(), self.manifest.settings)
        return section_metric(None, self.manifest.settings)

    @contextmanager
    def lock(self) -> Iterator[None]:
        lock = self.root._lock
        with writing(self.path):
            try:
                lock.acquire()
            except Timeout as error:
                raise ProjectBusyError(
                    f"{self.root.path} is in use by another run or viewer: "
                    "close that one, or choose another folder."
                ) from error
        try:
            if lock.lock_counter == 1:
                for path in (self.root.path, self.root.path / WEFT):
                    for name in ("", "points", "computed", "backups"):
                        sweep(path / name)
            yield
        finally:
            lock.release()

    @property
    def scan(self) -> Scan:
        if self.root is not self:
            return self.root.scan
        if self._scan is None:
            self._scan = self._found_scan()
        return self._scan

    @property
    def stack(self) -> Slices:
        return self.scan.along(self.manifest.axis, self.manifest.region)

    def _found_scan(self) -> Scan:
        place, fingerprint = self.manifest.scan, self.manifest.fingerprint
        found = place.found(self.path) if place else []
        options = self.manifest.scan_options.model_dump()
        if self.manifest.shape[0] == 1:
            images = (open_scan_or_image(path, **options) for path in found)
            scan = next((image for image in images if image.fingerprint == fingerprint), None)
        else:
            scan = reopen_scan(found, fingerprint, **options)
        if scan is None:
            fault = "was never saved as a file"
            if place:
                fault = f"is no longer {'the one ' if found else ''}at {place.path}"
            raise ScanMissingError(
                f"The scan of {self.path} {fault}: show the viewer where it is now, "
                "or run again on it with this folder for the output."
            )
        return scan

    def relocate(self, scan: PathLike | Scan) -> None:
        root, manifest = self.root, self.root.manifest
        if not isinstance(scan, Scan):
            old = manifest.scan
            same_kind = old and Path(old.path).suffix.lower() == Path(scan).suffix.lower()
            options = manifest.scan_options.model_dump() if same_kind else {}
            path = Path(scan).expanduser().absolute()
            scan = reopen_scan([path], manifest.fingerprint, **options) or open_scan(
                path, **options
            )
        if scan.fingerprint != manifest.fingerprint:
            raise YarnTrackError(
                f"{scan.path or 'This image'} is not the scan of this project: "
                f"choose the one of {by(manifest.shape)} voxels that it was made on."
            )
        if scan.path:
            root.change(scan=Place.of(scan.path, root.path), scan_options=scan.options)
        root._scan = scan

    def copy_scan(self) -> Place:
        """Keep an image that has no file, without which the points would mean nothing."""
        import tifffile

        scan = self.scan
        path = self.root.path / "image" / f"{scan.fingerprint}.tif"
        if self.root is self or not path.exists():
            with atomic(path) as temporary:
                tifffile.imwrite(
                    temporary,
                    scan.planes(),
                    shape=scan.shape,
                    dtype=scan.dtype,
                    bigtiff=True,
                    photometric="minisblack",
                )
        return Place.of(path, self.path)
