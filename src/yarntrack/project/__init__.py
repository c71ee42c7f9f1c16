"""The project folder. Its files are in the scan's coordinates, and its methods in the stack's."""

from __future__ import annotations

from collections.abc import Iterable
from pathlib import Path

from yarntrack.errors import YarnTrackError
from yarntrack.io.files import PathLike, atomic, writing
from yarntrack.io.regions import RegionLike, region_of
from yarntrack.io.scans import Scan
from yarntrack.project.families import Families
from yarntrack.project.folder import ProjectBusyError, ScanMissingError
from yarntrack.project.manifest import Manifest, Place
from yarntrack.project.point_tables import digest
from yarntrack.settings import Settings

__all__ = ["Project", "ProjectBusyError", "ScanMissingError"]

# What a project writes. A folder that already has any of these is someone else's.
RESERVED = (
    "points",
    "computed",
    "backups",
    "image",
    "measurements",
    "names.csv",
    "tracks.csv",
    "report.html",
    "overlay.png",
)


class Project(Families):
    """A scan, what a person marked in it, and what was computed from both."""

    @classmethod
    def create(
        cls,
        folder: PathLike,
        scan: Scan,
        *,
        axis: int = 0,
        region: RegionLike = None,
        voxel_size: float | Iterable[float] | None = None,
        settings: Settings | None = None,
        avoid: PathLike | None = None,
    ) -> Project:
        """Start a project, or take up the one that `folder` holds for this scan and axis.

        Args:
            folder: Where the project is kept.
            scan: What `open_scan` returned.
            axis, region, voxel_size, avoid: As for `prepare`.
            settings: By default, everything is learnt from the scan.
        """
        folder = Path(folder).expanduser().absolute()
        scan.along(axis, region)
        manifest = Manifest.model_validate(
            {
                "scan": scan.path and Place.of(scan.path, folder),
                "scan_options": scan.options,
                "fingerprint": scan.fingerprint,
                "shape": scan.shape,
                "axis": axis,
                "region": region_of(region, scan.shape),
                "voxel_size": scan.voxel_size,
            }
        )
        project = cls(folder, manifest, scan)
        with writing(folder):
            if not cls.is_project(folder):
                _check_free(folder)
            folder.mkdir(parents=True, exist_ok=True)
        with project.lock():
            if cls.is_project(folder):
                project._take_up(cls.open(folder))
            if project._manifest.scan is None:
                project._copy_scan()
            size = project.voxel_size if voxel_size is None else voxel_size
            project.update(settings=settings or Settings(), voxel_size=size, avoid=avoid)
        return project

    def _take_up(self, old: Project) -> None:
        was, now = old._manifest, self._manifest
        same_file = (
            was.scan
            and self.scan.path
            and self.scan.path.resolve() in (path.resolve() for path in was.scan.found(self.folder))
        )
        same_scan = was.shape == now.shape and (was.fingerprint == now.fingerprint or same_file)
        if same_scan and was.axis == now.axis:
            if was.region != now.region:
                old.flush()
            self._manifest = now.changed(
                **({} if now.scan else {"scan": was.scan, "scan_options": was.scan_options}),
                voxel_size=was.voxel_size or now.voxel_size,
                complete_slices=was.complete_slices,
                imported=was.imported,
            )
            return
        tables = list((self.folder / "points").glob("[!.]*.csv"))
        edited = any(was.imported.get(table.stem) != digest(table) for table in tables)
        if edited or (self.folder / "tracks.csv").exists() or self._tracks_file.exists():
            what = f"along axis {was.axis}" if same_scan else "on another scan"
            raise YarnTrackError(f"{self.folder} holds a project {what}: choose another folder.")
        # All that is here was left by a run that failed, perhaps for its axis.
        for table in tables:
            self._back_up(table)
        self._remove(*tables, self._model_file, self.computed / "detected.csv")

    def _copy_scan(self) -> None:
        """Keep an image that has no file, without which the points would mean nothing."""
        import tifffile

        path = self.folder / "image" / f"{self.scan.fingerprint}.tif"
        with atomic(path) as temporary:
            tifffile.imwrite(
                temporary,
                self.scan.planes(),
                shape=self.shape,
                dtype=self.scan.dtype,
                bigtiff=True,
                photometric="minisblack",
            )
        self._manifest = self._manifest.changed(scan=Place.of(path, self.folder))


def _check_free(folder: Path) -> None:
    for name in RESERVED:
        if (folder / name).exists():
            raise YarnTrackError(
                f"{folder} is not a project, and its {name} would be overwritten: "
                "choose a new or empty folder."
            )
