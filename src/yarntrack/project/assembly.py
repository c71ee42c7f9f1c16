"""The stored yarns, perhaps of several projects on one scan, as a `Fabric` with its labels."""

from __future__ import annotations

import hashlib
import json
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from yarntrack._version import __version__
from yarntrack.errors import YarnTrackError
from yarntrack.fabric import FIRST, NO_SWEEP, Box3, Curve, Curves, Fabric, tracks_of
from yarntrack.io.files import PathLike
from yarntrack.project import fabric_file
from yarntrack.project.folder import Folder
from yarntrack.project.label_tiles import SavedTiles
from yarntrack.yarns import Ints, Tracks

if TYPE_CHECKING:
    from yarntrack.model import Model
    from yarntrack.part.flat_space import FlatSpace
    from yarntrack.segmentation.grid import Grid
    from yarntrack.segmentation.tiled_labels import TiledLabels

_PLAIN_IDS = 10**7  # a larger id would make too large a label


@dataclass(frozen=True, eq=False)
class Swept:
    """The yarns of one sweep: its `curves`, the same as `tracks`, and its `offcuts`."""

    files: Folder
    model: Model
    curves: list[Curve]
    tracks: Tracks
    offcuts: list[Curve]

    @cached_property
    def owners(self) -> Ints:
        """For each offcut, the index of the track that it is more of, or -1."""
        from yarntrack.segmentation.offcuts import continued

        if not (self.offcuts and self.curves):
            return np.full(len(self.offcuts), -1)
        offcuts, model = tracks_of(self.offcuts, self.files.orientation), self.model
        return continued(offcuts, self.tracks, model.section.metric, model.sampling.binning[0])


@dataclass(frozen=True, eq=False)
class Assembly:
    """`free` are the yarns of no sweep, and `notes` are sentences for the user."""

    sweeps: list[Swept]
    free: list[Curve]
    voxel_size: tuple[float, float, float] | None
    notes: list[str]

    @cached_property
    def labels(self) -> LazyLabels:
        return LazyLabels(self)

    @cached_property
    def fabric(self) -> Fabric:
        """An offcut that is more of a tracked yarn adds to its voxels, and is no yarn itself."""
        curves = [*(curve for swept in self.sweeps for curve in swept.curves), *self.free]
        for swept in self.sweeps:
            curves += [c for c, owner in zip(swept.offcuts, swept.owners, strict=True) if owner < 0]
        order = {name: at for at, name in enumerate(dict.fromkeys(c.family for c in curves))}
        curves.sort(key=lambda curve: order[curve.family])
        z, y, x = (slice(*pair) for pair in _box([swept.files for swept in self.sweeps]))
        return Fabric(tuple(curves), self.labels, (z, y, x), self._thickness_axis, self.voxel_size)

    @property
    def space(self) -> FlatSpace | None:
        """The flat frame that `fabric` and `labels` are in, if any."""
        return self.sweeps[0].files.space

    @cached_property
    def in_scan(self) -> Fabric:
        from yarntrack.part.flat_space import ScanLabels

        if (space := self.space) is None:
            return self.fabric
        manifest = self.sweeps[0].files.manifest
        z, y, x = (slice(*pair) for pair in manifest.region)
        curves = tuple(map(space.curve_in_scan, self.fabric))
        labels = ScanLabels(self.labels, space, manifest.shape)
        return Fabric(curves, labels, (z, y, x), space.scan_axis(1), self.voxel_size)

    @property
    def _thickness_axis(self) -> int:
        free, first = {0, 1, 2} - {s.files.axis for s in self.sweeps}, self.sweeps[0]
        thin = first.files.orientation.order[1 + first.model.section.radii.argmin()]
        return free.pop() if len(free) == 1 else thin


def assemble(files: Folder, also: Sequence[PathLike] = (), alone: str | None = None) -> Assembly:
    """A project's yarns, with those of the project that it avoids and of the folders `also`.

    `alone` names the family of a project that has no other.
    """
    folders, notes = [files, *map(Folder.open, also)], []
    if avoid := files.root.avoid:
        try:
            folders.insert(0, _tracked(Folder.open(avoid))[0])
        except YarnTrackError:
            notes.append(f"The other family is left out: {avoid} has no tracks any more.")
    alike = len({each.as_tracked().frame for each in folders}) == 1
    listed = [_tracked(each.as_tracked() if alike else each.as_scanned()) for each in folders]
    projects = list({root.path.resolve(): (root, curves) for root, curves in listed}.values())
    projects.sort(key=lambda p: (not p[1].has_families, bool(p[0].avoid), p[0].manifest.axis))
    taken = {c.family for _, curves in projects if curves.has_families for c in curves}
    names = ["warp", "weft", *(f"family{n}" for n in range(3, len(projects) + 3))]
    unused = (name for name in names if name not in taken)
    sweeps, free, offset = [], [], 0
    for root, curves in projects:
        if root.manifest.shape != files.manifest.shape:
            raise YarnTrackError(
                f"{root.path} is a project on another scan: "
                f"give one that was tracked on the same scan as {files.root.path}."
            )
        name = None if curves.has_families else next(unused) if len(projects) > 1 else alone
        labelled = list(_labelled(curves, offset, name))
        offset = 10 ** len(str(max(curve.label for curve in labelled) - offset)) + offset
        own = list(_sweeps_of(root, curves, labelled))
        sweeps += own
        read = {swept.files.sweep for swept in own}
        free += [replace(curve, sweep=NO_SWEEP) for curve in labelled if curve.sweep not in read]
    sizes = (each.manifest.voxel_size for each in (files, *(root for root, _ in projects)))
    return Assembly(sweeps, free, next(filter(None, sizes), None), notes)


def _tracked(files: Folder) -> tuple[Folder, Curves]:
    curves = fabric_file.read(files).curves
    if curves is None or files.sweep not in curves.found or files.model() is None:
        raise YarnTrackError(f"{files.path} holds no tracks yet: track its yarns first.")
    if not len(curves):
        raise YarnTrackError(f"{files.path} has no yarns left: track them again.")
    return files.root, curves


def _labelled(curves: Curves, offset: int, family: str | None) -> Iterator[Curve]:
    """A label is the id plus 1. The yarns of a second project get a round `offset` too."""
    plain = curves.yarn.min() >= 0 and curves.yarn.max() < _PLAIN_IDS
    for index, curve in enumerate(curves):
        label = 1 + offset + (curve.yarn if plain else index)
        same = label == curve.label and family in (None, curve.family)
        yield curve if same else replace(curve, label=label, family=family or curve.family)


def _sweeps_of(root: Folder, curves: Curves, labelled: list[Curve]) -> Iterator[Swept]:
    for files in root.sweeps():
        own = [curve for curve in labelled if curve.sweep == files.sweep]
        if (own or files.sweep == FIRST) and (model := files.model()) is not None:
            tracks = curves.tracks(files.sweep, files.orientation)
            whole, cut = ([c for c in own if c.offcut == is_cut] for is_cut in (False, True))
            yield Swept(files, model, whole, tracks, cut)


class LazyLabels:
    """Each voxel's label. The scan is not opened until a voxel is asked for."""

    def __init__(self, assembly: Assembly) -> None:
        self._sweeps, self._free = assembly.sweeps, assembly.free
        self.shape = self._sweeps[0].files.shape

    @property
    def dtype(self) -> np.dtype[Any]:
        return self._tiled.dtype

    def __getitem__(self, box: Box3) -> Ints:
        return self._tiled[box]

    def alone(self, box: Box3) -> Ints:
        """The same for a small box, at the cost of that box only. Rims may differ by a voxel."""
        return self._tiled.alone(box)

    @cached_property
    def _tiled(self) -> TiledLabels:
        from yarntrack.model.reader_network import WEIGHTS
        from yarntrack.segmentation.tiled_labels import TiledLabels, Tracked

        sweeps, free = self._sweeps, self._free
        grid = grid_of([swept.files for swept in sweeps], [swept.model for swept in sweeps])
        tracked = [Tracked(s.model, s.files.orientation, *_with_offcuts(s)) for s in sweeps]
        files = sweeps[0].files
        # The tiles are known by all that they follow from.
        about = __version__, grid.origin.tolist(), grid.stack.shape, files.volume is files.scan
        digest = hashlib.sha256(WEIGHTS.read_bytes())
        digest.update(repr((about, [s.files.scan_version for s in sweeps])).encode())
        arrays = [part for c in free for part in (c.path, np.array([c.label, *c.radii]))]
        for each in tracked:
            digest.update(json.dumps([each.model.to_dict(), repr(each.orientation)]).encode())
            arrays += [each.labels, each.tracks.first, each.tracks.offsets, each.tracks.centres]
        for array in arrays:
            digest.update(np.ascontiguousarray(array).data)
        store = SavedTiles(sweeps[0].files.root.computed / "labels", digest.hexdigest())
        return TiledLabels(self.shape, grid, tracked, free, store)


def _with_offcuts(swept: Swept) -> tuple[Tracks, Ints]:
    labels = [curve.label for curve in swept.curves]
    if not swept.offcuts:
        return swept.tracks, np.array(labels, np.int64)
    owners = zip(swept.offcuts, swept.owners.tolist(), strict=True)
    labels += [offcut.label if owner < 0 else labels[owner] for offcut, owner in owners]
    both = [curve.numbered(at) for at, curve in enumerate([*swept.curves, *swept.offcuts])]
    return tracks_of(both, swept.files.orientation), np.array(labels, np.int64)


def grid_of(folders: Sequence[Folder], models: Sequence[Model]) -> Grid:
    """Cells as fine as the finest model's pixels, over all the folders' regions."""
    from yarntrack.segmentation.grid import Grid

    box, first = _box(folders), folders[0]
    factor = min(min(model.sampling.binning[1:]) for model in models)
    # What a sound slice looks like is known only of the slices that a model was fitted on.
    same = first.axis == 0 and tuple(box) == tuple(first.region)
    sampling = models[0].sampling if same and not first.avoid else None
    return Grid(first.volume.along(0, box), [start for start, _ in box], factor, sampling)


def _box(folders: Sequence[Folder]) -> list[tuple[int, int]]:
    regions = np.array([files.region for files in folders])
    return list(zip(regions[..., 0].min(0).tolist(), regions[..., 1].max(0).tolist(), strict=True))
