"""Where a project's files are, with its manifest, its lock and its scan."""

from __future__ import annotations

import os
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from copy import copy
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from filelock import FileLock, Timeout

from yarntrack.errors import YarnTrackError
from yarntrack.fabric import CROSSING, FIRST
from yarntrack.io.files import PathLike, atomic, sweep, writing
from yarntrack.io.limits import by
from yarntrack.io.regions import Region, region_of
from yarntrack.io.scans import Scan, open_scan, reopen_scan
from yarntrack.io.scans.single_image import open_scan_or_image
from yarntrack.io.scans.stacks import Slices
from yarntrack.project import archives, part_file
from yarntrack.project.manifest import NAME, SPARE, VERSION, Manifest, Place
from yarntrack.settings import Settings
from yarntrack.yarns import Floats, Orientation, Points

if TYPE_CHECKING:
    from yarntrack.model import Model
    from yarntrack.part.flat_space import FlatSpace

WEFT = Path("families", "weft")
UNKNOWN_SIZE = (8.0, 8.0)  # voxels; it sizes marks and clicks until a section has been learnt
# What the weft's folder takes from the project's, whatever its own manifest says.
_SHARED = ("scan_options", "fingerprint", "revision", "shape", "region", "voxel_size")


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


@dataclass
class _Held:
    manifest: Manifest
    scan: Scan | None


class Folder:
    """The files of one sweep: its axis, settings, annotations and model.

    The project's own folder is the `root`, which also holds what all sweeps share: the scan, the
    lock, the yarns and a person's fixes. The weft's sweep has its files in `families/weft`.

    Files are always in the scan's coordinates. `as_tracked` gives the same folder with the textile
    alone as its scan, flat if it was laid flat, and converts all that it reads and writes.
    """

    def __init__(
        self, path: Path, manifest: Manifest, scan: Scan | None = None, root: Folder | None = None
    ) -> None:
        self.path, self.computed, self._held = path, path / "computed", _Held(manifest, scan)
        real = path if path.parts[-2:] == WEFT.parts else path.resolve()
        above = real.parent.parent
        if root is None and real == above / WEFT and is_project(above):
            root = Folder(above, Manifest.read(above))
        self.root: Folder = root or self
        self.sweep = FIRST if root is None else CROSSING
        self._sees_textile = False  # of the root alone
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

    def as_tracked(self) -> Folder:
        return self._seeing(True)

    def as_scanned(self) -> Folder:
        return self._seeing(False)

    def _seeing(self, textile: bool) -> Folder:
        if self.root._sees_textile == textile:
            return self
        twin = copy(self)
        twin.root = twin if self.root is self else self.root._seeing(textile)
        twin._sees_textile, twin._weft = textile, None
        return twin

    def weft(self) -> Folder | None:
        """The folder of the second sweep, if it has been started."""
        path = self.root.path / WEFT
        if self.sweep == CROSSING:
            return self
        if not is_project(path):
            return None
        self._weft = self._weft or Folder(path, Manifest.read(path), root=self)
        self._weft._held.manifest = Manifest.read(path)  # it may be open by its own path too
        return self._weft

    def sweeps(self) -> list[Folder]:
        return [self.root, *filter(None, [self.weft()])]

    @property
    def manifest(self) -> Manifest:
        if self.root is self:
            return self._held.manifest
        shared = {name: getattr(self.root.manifest, name) for name in _SHARED}
        return self._held.manifest.model_copy(update=shared)

    def plan(self, **fields: Any) -> None:
        """Change the manifest, to be written with the next `change`."""
        self._held.manifest = self.manifest.changed(**fields)

    def change(self, **fields: Any) -> None:
        if self.root is not self and "voxel_size" in fields:
            self.root.change(voxel_size=fields["voxel_size"])
        manifest = self.manifest.changed(**fields)
        manifest.write(self.path)
        self._held.manifest = manifest

    def mark_present_format(self) -> None:
        """Keep out the earlier releases, which would misread what is about to be written."""
        for files in self.sweeps():
            if files.manifest.version < VERSION:
                files.change()

    @property
    def found_part(self) -> part_file.StoredPart | None:
        """The textile in the present scan and region, if it has been looked for and is wanted."""
        stored = part_file.read(self.root.computed)
        if stored is None or self.root.manifest.settings.as_it_lies:
            return None
        return stored if stored.source == self.source else None

    @property
    def space(self) -> FlatSpace | None:
        """The flat frame in which this folder gives its places, if any."""
        stored = self.found_part if self.root._sees_textile else None
        return stored.space if stored and stored.flat else None

    @property
    def frame(self) -> str:
        """The same as results note it, and empty for the scan as it lies."""
        return space.key if (space := self.space) else ""

    def from_scan(self, points: Points) -> Points:
        space = self.space
        return replace(points, position=space.to_flat(points.position)) if space else points

    def to_scan(self, points: Points) -> Points:
        if (space := self.space) is None:
            return points
        return replace(points, position=space.to_scan(points.position).round(3))

    @property
    def axis(self) -> int:
        if (space := self.space) is None:
            return self.manifest.axis
        first = space.flat_axis(self.root.manifest.axis)
        return first if self.sweep == FIRST else 2 - first

    @property
    def shape(self) -> tuple[int, ...]:
        return space.frame.shape if (space := self.space) else self.manifest.shape

    @property
    def region(self) -> Region:
        return region_of(None, self.shape) if self.space else self.manifest.region

    @property
    def orientation(self) -> Orientation:
        (z, _), (y, _), (x, _) = self.region
        return Orientation(self.axis, (z, y, x))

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
    def scan_version(self) -> str:
        return self.manifest.fingerprint + self.manifest.revision

    def notice_scan(self) -> None:
        """Put all results out of date if the scan has changed, as when its file was completed."""
        known, now = self.root.manifest.content, self.scan.content
        if known != now:
            self.root.change(content=now, revision=now if known else "")

    @property
    def source(self) -> str:
        """The scan and the part of it that yarns are found in."""
        return f"{self.scan_version} {self.root.place}"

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
        if self._held.scan is None:
            self._held.scan = self._found_scan()
        return self._held.scan

    @property
    def volume(self) -> Scan:
        """The voxels to which this folder's places refer."""
        stored = self.found_part if self.root._sees_textile else None
        return stored.textile(self.scan) if stored else self.scan

    @property
    def stack(self) -> Slices:
        return self.volume.along(self.axis, self.region)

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
        root._held.scan = scan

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
