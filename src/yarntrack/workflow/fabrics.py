"""A project's yarns of every family as one `Fabric`, which measurements and exports start from."""

from __future__ import annotations

import hashlib
import json
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np

from yarntrack._version import __version__
from yarntrack.errors import RunWarning, YarnTrackError
from yarntrack.fabric import FAMILIES, Curve, Fabric
from yarntrack.io.files import PathLike
from yarntrack.project import Project
from yarntrack.project.families import next_round
from yarntrack.project.label_tiles import SavedTiles
from yarntrack.yarns import Family, Ints, Orientation, Tracks

if TYPE_CHECKING:
    from yarntrack.model import Model
    from yarntrack.segmentation.grid import Grid
    from yarntrack.segmentation.tiled_labels import Tracked

_PLAIN_IDS = 10**7


@dataclass(frozen=True, eq=False)
class Member:
    """A family that is tracked from slice to slice. Track `i` has the label `labels[i]`."""

    name: str
    project: Project
    model: Model
    family: Family
    labels: Ints


def members(project: Project, also: Sequence[PathLike] = ()) -> tuple[list[Member], list[str]]:
    """The project's families and those in the folders `also`, the warp first; and any notes."""
    own = project.family()
    if (whole := project.whole()) and whole.tracks():
        project, own = whole, whole.family()
    projects, notes = [project, *map(Project.open, also)], []
    if project.avoid:
        try:
            other = Project.open(project.avoid)
            other.family()
            projects.insert(0, other)
        except YarnTrackError:
            notes.append(f"The other family is left out: {project.avoid} has no tracks any more.")
    found = {p.folder.resolve(): (p, own if p is project else p.family()) for p in projects}
    if inner := project.weft_tracks(int(own.tracks.yarn.max(initial=0))):
        found[inner[0].folder.resolve()] = inner[0], replace(inner[0].family(), tracks=inner[1])
    for each, _ in found.values():
        if each.shape != project.shape:
            raise YarnTrackError(
                f"{each.folder} is a project on another scan: "
                f"give one that was tracked on the same scan as {project.folder}."
            )

    def rank(each: Project) -> tuple[bool, bool, int]:
        return not each.is_whole, each.avoid is not None, each.axis

    names = ["yarns"] if len(found) == 1 and not project.is_whole else ["warp", "weft"]
    names += [f"family{number}" for number in range(3, len(found) + 1)]
    listed, offset = [], 0
    for (each, family), name in zip(sorted(found.values(), key=lambda f: rank(f[0])), names):  # noqa: B905
        family = replace(family, tracks=each.without_crowns(family.tracks))
        ids, model = family.tracks.yarn, each.model()
        assert model is not None
        if not len(ids):
            raise YarnTrackError(f"{each.folder} has no yarns left: track them again.")
        # A label is the id plus 1. Families from projects of their own get a round offset too.
        plain = ids.min() >= 0 and ids.max() < _PLAIN_IDS
        apart = plain and each.whole() is not None and ids.min() >= offset
        labels = 1 + (ids if plain else np.arange(len(ids))) + (0 if apart else offset)
        unit = 10 ** len(str(labels.max() - (ids.min() if apart else offset)))
        offset = int(labels.max() if each.is_whole else (labels.max() // unit + 1) * unit)
        listed.append(Member(name, each, model, family, labels))
    return listed, notes


def warnings(project: Project) -> list[RunWarning]:
    """The doubts about the runs that gave a project's families."""
    weft = project.weft() if project.is_whole else None
    theirs = weft.warnings() if weft else ()
    return [*project.warnings(), *(RunWarning(f"Weft: {w.cause}", w.cure) for w in theirs)]


def fabric(project: Project, also: Sequence[PathLike] = ()) -> Fabric:
    """Every yarn of `members`, with any binders and offcuts. Labels are made when asked for."""
    return fabric_of(project, members(project, also)[0])


def fabric_of(project: Project, listed: Sequence[Member]) -> Fabric:
    from yarntrack.segmentation.tiled_labels import TiledLabels

    first = listed[0].project
    curves = [curve for member in listed for curve in _curves(member)]
    binders = first.binders(next_round(max(curve.label for curve in curves) - 1))
    curves += binders
    tracked, label = [], next_round(max(curve.label for curve in curves) - 1) + 1
    for member in listed:
        family, loose = _with_offcuts(member, label)
        tracked.append(family)
        curves += loose
        label += len(loose)
    grid = grid_of([member.project for member in listed], [member.model for member in listed])
    store = SavedTiles(first.computed / "labels", _key(grid, tracked, binders))
    labels = TiledLabels(first.shape, grid, tracked, binders, store)
    z, y, x = map(slice, grid.origin.tolist(), (grid.origin + grid.stack.shape).tolist())
    sizes = (each.voxel_size for each in (project, *(member.project for member in listed)))
    order = {name: index for index, name in enumerate(dict.fromkeys(c.family for c in curves))}
    curves.sort(key=lambda curve: order[curve.family])
    return Fabric(
        tuple(curves), labels, (z, y, x), _thickness_axis(listed), next(filter(None, sizes), None)
    )


def grid_of(projects: Sequence[Project], models: Sequence[Model]) -> Grid:
    """Cells as fine as the finest model's pixels, over all the projects' regions."""
    from yarntrack.segmentation.grid import Grid

    regions = np.array([project.region for project in projects])
    box = list(zip(regions[..., 0].min(0).tolist(), regions[..., 1].max(0).tolist(), strict=True))
    factor = min(min(model.sampling.binning[1:]) for model in models)
    # What a sound slice looks like is known only of the slices that a model was fitted on.
    same = projects[0].axis == 0 and tuple(box) == tuple(projects[0].region)
    sampling = models[0].sampling if same and not projects[0].avoid else None
    return Grid(projects[0].scan.along(0, box), [start for start, _ in box], factor, sampling)


def _curves(member: Member) -> Iterator[Curve]:
    tracks, project = member.family.tracks, member.project
    names = [member.name] * len(tracks)
    if project.is_whole:
        names = [FAMILIES[index] for index in project.directions(tracks)]
    position = tracks.points().position
    if project.orientation != Orientation():  # turning millions of points takes a while
        position = project.orientation.to_scan(position)
    paths = np.split(position, tracks.offsets[1:-1])
    low, high = sorted(member.family.radii.tolist())
    for track, label, name, path in zip(tracks, member.labels.tolist(), names, paths, strict=True):
        yield Curve(track.yarn, label, name, path, track.confidence, (low, high))


def _with_offcuts(member: Member, first_label: int) -> tuple[Tracked, list[Curve]]:
    """The family as it is labelled, and a curve for each offcut that continues no track."""
    from yarntrack.segmentation.offcuts import continued
    from yarntrack.segmentation.tiled_labels import Tracked

    model, tracks, orientation = member.model, member.family.tracks, member.project.orientation
    offcuts = member.project.without_crowns(member.project.offcuts())
    if not len(offcuts):
        return Tracked(model, orientation, tracks, member.labels), []
    owners = continued(offcuts, tracks, model.section.metric, model.sampling.binning[0])
    if member.project.directions(tracks).any():  # a lone corner of a braid's yarn has no direction
        offcuts, owners = offcuts.replaced(without=offcuts.yarn[owners < 0]), owners[owners >= 0]
    labels = np.where(owners < 0, first_label - 1 + np.cumsum(owners < 0), member.labels[owners])
    low, high = sorted(member.family.radii.tolist())
    loose = [
        Curve(
            n - 1, n, member.name, orientation.to_scan(t.position), t.confidence, (low, high), True
        )
        for t, n, owner in zip(offcuts, labels.tolist(), owners, strict=True)
        if owner < 0
    ]
    both = Tracks.of(replace(track, yarn=i) for i, track in enumerate([*tracks, *offcuts]))
    return Tracked(model, orientation, both, np.append(member.labels, labels)), loose


def _thickness_axis(listed: Sequence[Member]) -> int:
    free = {0, 1, 2} - {member.project.axis for member in listed}
    first = listed[0]
    return (
        free.pop()
        if len(free) == 1
        else first.project.orientation.order[1 + first.family.radii.argmin()]
    )


def _key(grid: Grid, tracked: Sequence[Tracked], binders: Sequence[Curve]) -> str:
    """A digest of all that the labels follow from."""
    from yarntrack.model.reader_network import WEIGHTS

    digest = hashlib.sha256(WEIGHTS.read_bytes())
    digest.update(repr((__version__, grid.origin.tolist(), grid.stack.shape)).encode())
    arrays = [part for binder in binders for part in (binder.path, np.array([binder.label]))]
    for family in tracked:
        digest.update(json.dumps([family.model.to_dict(), repr(family.orientation)]).encode())
        arrays += [family.labels, family.tracks.first, family.tracks.offsets, family.tracks.centres]
    for array in arrays:
        digest.update(np.ascontiguousarray(array).data)
    return digest.hexdigest()
