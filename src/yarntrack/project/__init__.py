"""The project folder. Its files are in the scan's coordinates, and its methods in the stack's."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from contextlib import AbstractContextManager, suppress
from copy import deepcopy
from dataclasses import asdict, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self

import numpy as np
from pydantic import TypeAdapter

from yarntrack._version import __version__
from yarntrack.errors import RunWarning, YarnTrackError
from yarntrack.fabric import CROSSING, FIRST, Curve, Fabric, bias_of, next_round
from yarntrack.io.files import PathLike, write_text
from yarntrack.io.points import write_points
from yarntrack.io.regions import Region, RegionLike
from yarntrack.io.scans import Scan, voxel_size_of
from yarntrack.io.scans.stacks import Slices
from yarntrack.io.scans.volumes import VoxelSize
from yarntrack.project import archives, assembly, by_family, creation, fabric_file, staleness
from yarntrack.project import point_tables as tables
from yarntrack.project.creation import RESERVED
from yarntrack.project.folder import Folder, ProjectBusyError, ScanMissingError, is_project
from yarntrack.project.manifest import Manifest, Place
from yarntrack.settings import Settings
from yarntrack.yarns import Family, Ints, Orientation, Points, Tracks

if TYPE_CHECKING:
    from yarntrack.model import Model

__all__ = ["RESERVED", "Project", "ProjectBusyError", "ScanMissingError"]

_UNCHANGED: Any = object()


class Project:
    """A scan, what a person marked in it, and the yarns that were found in it.

    `fabric` gives every yarn. The rest is about those that are followed along `axis`: the warp or,
    for the project's `weft()`, the weft.
    """

    def __init__(self, folder: Path, manifest: Manifest, scan: Scan | None = None) -> None:
        self.files = Folder(folder, manifest, scan)
        self.folder, self.computed = folder, self.files.computed
        self.notes: list[str] = []  # remarks for the user on the files of points read so far

    @classmethod
    def _of(cls, files: Folder) -> Self:
        project = cls.__new__(cls)
        project.files, project.folder, project.computed = files, files.path, files.computed
        project.notes = []
        return project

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
        project = cls._of(creation.start(Path(folder).expanduser().absolute(), scan, axis, region))
        with project.lock():
            creation.take_up(project.files, scan)
            size = project.voxel_size if voxel_size is None else voxel_size
            project.update(settings=settings or Settings(), voxel_size=size, avoid=avoid)
        return project

    @staticmethod
    def is_project(folder: PathLike) -> bool:
        """Tell whether `folder` holds a project."""
        return is_project(folder)

    @classmethod
    def open(cls, folder: PathLike) -> Self:
        """Open the project in `folder`. Its scan is looked for only when it is needed."""
        return cls._of(Folder.open(folder))

    def as_tracked(self) -> Self:
        """The same project with its textile alone as the scan, and flat if it was laid flat.

        Its slices and positions are then the flat part's.
        """
        if (files := self.files.as_tracked()) is self.files:
            return self
        project = self._of(files)
        project.notes = self.notes
        return project

    def lock(self) -> AbstractContextManager[None]:
        """Keep other runs and viewers out. It may be nested, and a kill releases it."""
        return self.files.lock()

    # What is tracked, and how.

    @property
    def axis(self) -> int:
        return self.files.axis

    @property
    def shape(self) -> tuple[int, ...]:
        """The whole scan's (z, y, x) size, known even when the scan is missing."""
        return self.files.shape

    @property
    def region(self) -> Region:
        return self.files.region

    @property
    def orientation(self) -> Orientation:
        return self.files.orientation

    @property
    def voxel_size(self) -> VoxelSize | None:
        return self.files.manifest.voxel_size

    @property
    def settings(self) -> Settings:
        return _shifted(self.files.manifest.settings, -self.region[self.axis][0])

    @property
    def avoid(self) -> Path | None:
        return self.files.avoid

    @property
    def complete_slices(self) -> tuple[int, ...]:
        first, stop = self.region[self.axis]
        return tuple(z - first for z in self.files.manifest.complete_slices if first <= z < stop)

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
            hidden = [z for z in self.files.manifest.complete_slices if not first <= z < stop]
            given = {int(z) + first for z in complete_slices}
            changes["complete_slices"] = sorted(given.union(hidden))
        if avoid is not _UNCHANGED:
            changes["avoid"] = None if avoid is None else Place.of(Path(avoid), self.folder)
        self.files.change(**changes)

    @property
    def scan(self) -> Scan:
        return self.files.scan

    @property
    def stack(self) -> Slices:
        return self.files.stack

    def relocate(self, scan: PathLike | Scan) -> None:
        """Take the project's `scan` from a new place, or in another format."""
        self.files.relocate(scan)

    def weft(self) -> Self | None:
        """The same project as seen along the crossing family, if that has been started."""
        files = self.files.weft() if self.files.sweep == FIRST else None
        return None if files is None else self._of(files)

    def whole(self) -> Self | None:
        """The project of which this one is the weft, if any."""
        return self._of(self.files.root) if self.files.sweep == CROSSING else None

    # What a person made.

    @property
    def names(self) -> dict[int, str]:
        """The names of the yarns that a user's files named with text, by id."""
        return tables.names(self.files).of

    def points(self, name: str) -> Points:
        """The points in the region of a person's table, whose `name` is "seeds" for example."""
        return tables.in_stack(self.files, tables.read(self.files, name))

    def save_points(self, name: str, points: Points) -> None:
        """Make `points` those of the table `name` in the region, keeping any outside it."""
        tables.write(self.files, name, points.to_scan(self.orientation))

    def read_points(self, path: PathLike, z: int | None = None) -> Points:
        """The points of the file `path` in the region, under this project's ids, unstored.

        `z` is the scan's slice for a file that gives none.
        """
        return tables.in_stack(self.files, tables.read_foreign(self.files, path, z, self.notes))

    def import_points(self, name: str, path: PathLike, z: int | None = None) -> Path | None:
        """Make the file `path` the table `name`, and return the backup of a different earlier one.

        `z` is the scan's slice for a file that gives none.
        """
        with self.lock():
            return tables.import_file(self.files, name, path, z, self.notes)

    # What was computed.

    def fabric(self) -> Fabric:
        """Every yarn of every family as a curve in the scan's (z, y, x), with each voxel's yarn."""
        return assembly.assemble(self.files).in_scan

    @property
    def is_whole(self) -> bool:
        """Whether all its families have been looked for."""
        curves = fabric_file.read(self.files).curves if self.files.sweep == FIRST else None
        return curves is not None and curves.is_whole

    def tracks(self) -> Tracks | None:
        """The yarns that cross its slices, in the stack's coordinates, or None."""
        return deepcopy(fabric_file.tracks_in(self.files, fabric_file.read(self.files)))

    def save_tracks(self, tracks: Tracks | None, csv: bool = True) -> None:
        """Save `tracks` as made from the present inputs. None removes them.

        Without `csv` only the quick binary copy is written, until `flush`.
        """
        by_family.save_tracks(self.files, tracks)
        if tracks is None:
            self.save_warnings(())
        else:
            staleness.note_made(self.files, "tracks")
        if csv:
            self.flush()

    def flush(self) -> None:
        """Bring tracks.csv up to date with the quick copy."""
        fabric_file.flush(self.files)

    def family(self) -> Family:
        """The tracks with their orientation and section. Raises if there are none yet."""
        model, tracks = self.model(), self.tracks()
        if model is None or tracks is None:
            raise YarnTrackError(f"{self.folder} holds no tracks yet: track its yarns first.")
        return Family(tracks, self.orientation, np.asarray(model.section.radii))

    def model(self) -> Model | None:
        """The saved model, or None."""
        return self.files.model()

    def save_model(self, model: Model | None) -> None:
        """Save `model` as made from the present inputs. None removes it."""
        if model is None:
            archives.remove(self.computed / "model.json")
            return
        archives.write_json(self.computed / "model.json", model=model.to_dict())
        staleness.note_made(self.files, "model")

    def detected(self) -> Points:
        """The centres that were found on the start slice, before a person's corrections."""
        found = tables.read_file(self.files, self.computed / "detected.csv")
        return tables.in_stack(self.files, found)

    def save_detected(self, points: Points) -> None:
        """Save `points` as the start slice's detections, made from the present inputs."""
        staleness.note_detected_as_input(self.files)
        in_scan = self.files.to_scan(points.to_scan(self.orientation))
        write_points(self.computed / "detected.csv", in_scan)
        staleness.note_made(self.files, "detected")

    def save_notes(self, notes: Iterable[str]) -> None:
        """Keep the tracker's `notes`, which are sentences for the user."""
        write_text(self.computed / "notes.txt", "\n".join(notes))

    def warnings(self) -> tuple[RunWarning, ...]:
        """The doubts about the run that gave the tracks."""
        path = self.computed / "warnings.json"
        if not path.exists():
            return ()
        try:
            stored = archives.read_record(path)["warnings"]
            return TypeAdapter(tuple[RunWarning, ...]).validate_python(stored)
        except (archives.DamagedResultError, KeyError, ValueError):  # silence would vouch for it
            return (RunWarning("The record of this run's warnings is damaged.", "Track again."),)

    def save_warnings(self, warnings: Iterable[RunWarning]) -> None:
        """Replace the doubts about the run with these `warnings`."""
        path = self.computed / "warnings.json"
        if stored := [asdict(warning) for warning in warnings]:
            archives.write_json(path, warnings=stored)
        else:
            archives.remove(path)

    def stale(self) -> set[str]:
        """Which of "model", "detected" and "tracks" were saved before their inputs last changed."""
        return staleness.stale(self.files)

    def mark_stale(self, names: Iterable[str]) -> None:
        """Make `stale` give these `names` and no other, until the inputs change again."""
        staleness.mark_stale(self.files, names)

    def run_inputs(self) -> dict[str, str]:
        """What a run that begins now follows from, by which its checkpoint is known."""
        return staleness.inputs(self.files, "tracks") | {"by": __version__}

    def save_checkpoint(
        self, arrays: Mapping[str, Any], inputs: Mapping[str, str] | None = None
    ) -> None:
        """Save a tracker's `arrays`, with the `inputs` that its run began with or the present."""
        path = self.computed / "checkpoint.npz"
        archives.write_arrays(path, arrays, inputs=inputs or self.run_inputs())

    def checkpoint(self) -> archives.Arrays | None:
        """The state of a run that was stopped, unless it is damaged or its inputs changed."""
        path = self.computed / "checkpoint.npz"
        with suppress(YarnTrackError):
            if path.exists() and archives.read_record(path).get("inputs") == self.run_inputs():
                return archives.read_arrays(path)
        return None

    def clear_checkpoint(self) -> None:
        """Forget a stopped run, so that the next one begins afresh."""
        archives.remove(self.computed / "checkpoint.npz")

    # The fabric one family at a time, for the programs that were written before `fabric`.

    def first_id(self) -> int:
        """The least id that leaves those of the family before this one free."""
        tracks = whole.tracks() if (whole := self.whole()) else None
        return next_round(int(tracks.yarn.max())) if tracks else 0

    def weft_tracks(self, highest: int) -> tuple[Self, Tracks] | None:
        """The tracked weft, with ids above the warp's `highest`."""
        if (weft := self.weft()) is None or not (tracks := weft.tracks()):
            return None
        if tracks.yarn.min() <= highest:
            tracks = replace(tracks, yarn=tracks.yarn - tracks.yarn.min() + next_round(highest))
        return weft, tracks

    def offcuts(self) -> Tracks:
        """The paths of the yarns whose centre is beyond the scan's sides."""
        return by_family.offcuts(self.files)

    def save_offcuts(self, offcuts: Tracks) -> None:
        """Replace the `offcuts`."""
        by_family.save_offcuts(self.files, offcuts)

    def binders(self, first_id: int = 0) -> list[Curve]:
        """The binders in the scan's coordinates, numbered from `first_id`."""
        return [c.numbered(yarn) for yarn, c in enumerate(by_family.binders(self.files), first_id)]

    def save_binders(self, binders: Sequence[Curve]) -> None:
        """Replace the `binders`, which may be none. From then on the project is whole."""
        by_family.save_binders(self.files, binders)

    def without_crowns(self, tracks: Tracks) -> Tracks:
        """Its own `tracks` but for those on a binder, which looks like warp where it runs flat."""
        return by_family.without_crowns(self.files, tracks)

    def directions(self, tracks: Tracks) -> Ints:
        """The index into `FAMILIES` of each of its own `tracks`: warp, or one bias of a braid."""
        return bias_of(tracks, self.files.section_metric())


def _shifted(settings: Settings, slices: int) -> Settings:
    if settings.start_slice is None:
        return settings
    return settings.model_copy(update={"start_slice": settings.start_slice + slices})
