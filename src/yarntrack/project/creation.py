"""Making a folder a project, without harm to whatever is already in it."""

from __future__ import annotations

from pathlib import Path
from typing import Literal, cast

from yarntrack.errors import YarnTrackError
from yarntrack.io.files import writing
from yarntrack.io.regions import RegionLike, region_of
from yarntrack.io.scans import Scan
from yarntrack.project import archives, fabric_file, point_tables
from yarntrack.project.folder import WEFT, Folder, is_project
from yarntrack.project.manifest import Manifest, Place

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


def start(path: Path, scan: Scan, axis: int, region: RegionLike) -> Folder:
    """The files of a new project, of which none is written yet."""
    scan.along(axis, region)
    wanted = Manifest.model_validate(
        {
            "scan": scan.path and Place.of(scan.path, path),
            "scan_options": scan.options,
            "fingerprint": scan.fingerprint,
            "shape": scan.shape,
            "axis": axis,
            "region": region_of(region, scan.shape),
            "voxel_size": scan.voxel_size,
        }
    )
    files = Folder(path, wanted, scan)
    if files.root is not files:
        root = files.root.manifest
        if (wanted.fingerprint, wanted.region) != (root.fingerprint, root.region):
            raise YarnTrackError(
                f"{path} is the weft of {files.root.path}, which is of another scan or region: "
                "run that project with --all, or choose another folder."
            )
        if axis == root.axis:
            raise YarnTrackError(
                f"The warp of {files.root.path} runs along axis {axis} too: "
                "give the weft's own axis with --axis."
            )
    _make_room(path)
    return files


def start_weft(root: Folder, axis: int, avoiding: bool) -> None:
    """Begin the sweep across the first, with the warp faded if it is `avoiding` that."""
    path, scan = root.path / WEFT, root.manifest.scan
    _make_room(path)
    found = scan.found(root.path) if scan else []
    if space := root.space:
        axis = space.scan_axis(axis, other_than=root.manifest.axis)
    fresh = Manifest(
        scan=Place.of(found[0], path) if found else None,
        fingerprint=root.manifest.fingerprint,
        shape=root.manifest.shape,
        axis=cast(Literal[0, 1, 2], axis),
        region=root.manifest.region,
        avoid=Place.of(root.path, path) if avoiding else None,
    )
    Folder(path, fresh, root=root).change()


def _make_room(path: Path) -> None:
    with writing(path):
        for name in () if is_project(path) else RESERVED:
            if (path / name).exists():
                raise YarnTrackError(
                    f"{path} is not a project, and its {name} would be overwritten: "
                    "choose a new or empty folder."
                )
        path.mkdir(parents=True, exist_ok=True)


def take_up(files: Folder, scan: Scan) -> None:
    """Go on with the project that was in the folder, if any. The manifest is not written yet."""
    if is_project(files.path):
        root = None if files.root is files else files.root
        _follow(files, Folder(files.path, Manifest.read(files.path), root=root), scan)
    if files.manifest.scan is None:
        files.plan(scan=files.copy_scan())


def _follow(files: Folder, old: Folder, scan: Scan) -> None:
    path, was, now = files.path, old.manifest, files.manifest
    same_file = (
        was.scan
        and scan.path
        and scan.path.resolve() in (each.resolve() for each in was.scan.found(path))
    )
    same_scan = was.shape == now.shape and (was.fingerprint == now.fingerprint or same_file)
    if same_scan and was.axis == now.axis:
        if was.region != now.region:
            fabric_file.flush(old)
        files.plan(
            **({} if now.scan else {"scan": was.scan, "scan_options": was.scan_options}),
            voxel_size=was.voxel_size or now.voxel_size,
            complete_slices=was.complete_slices,
            imported=was.imported,
            content=was.content,
            revision=was.revision,
        )
        return
    tables = list((path / "points").glob("[!.]*.csv"))
    edited = any(was.imported.get(table.stem) != archives.digest(table) for table in tables)
    if edited or fabric_file.is_tracked(old):
        what = f"along axis {was.axis}" if same_scan else "on another scan"
        raise YarnTrackError(f"{path} holds a project {what}: choose another folder.")
    # All that is here was left by a run that failed, perhaps for its axis.
    for table in tables:
        point_tables.back_up(files, table)
    archives.remove(*tables, files.computed / "model.json", files.computed / "detected.csv")
