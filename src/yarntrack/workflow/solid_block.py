"""The yarns of all families as solids, in a block small enough to be made and turned at once."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from yarntrack.fabric import Fabric
from yarntrack.project import Project
from yarntrack.workflow import fabrics
from yarntrack.yarns import NO_ID, Floats, Ints

MOST_CELLS = 8e6  # that are labelled, which is what takes the time, and that are drawn
MOST_VOXELS = 128e6
_SLAB = 100  # cells along z that are labelled between two chances to stop
_MOST_PIECES, _MOST_PARTS = 20_000, 32


@dataclass(frozen=True, eq=False)
class SolidBlock:
    """Every `step`th voxel of the scan from `corner` on, as a number of a piece of yarn, or 0.

    The other arrays describe the pieces from 1 on. The project's own yarns are cut into several,
    so that their colour can change along them: `yarn` is the track's id, and `z` a slice of the
    stack in the piece. The rest have NO_ID there.
    """

    pieces: Ints
    corner: Ints
    step: int
    is_part: bool
    label: Ints
    family: np.ndarray
    yarn: Ints
    z: Ints

    @property
    def last(self) -> Ints:
        return self.corner + self.step * (np.array(self.pieces.shape) - 1)


def solid_block(project: Project, around: Floats, check: Callable[[], object]) -> SolidBlock:
    """All of the region or, of a large one, the part `around` a place of the scan.

    `check` is called now and then, and may raise to stop.
    """
    listed = fabrics.members(project)[0]
    whole = fabrics.fabric_of(project, listed)
    ids = np.full(len(whole.index_of_label), NO_ID)
    for member in listed:
        if member.project.folder.resolve() == project.folder.resolve():
            # The member's own tracks may have been numbered anew.
            ids[member.labels] = project.without_crowns(project.family().tracks).yarn
    factor = min(min(member.model.sampling.binning[1:]) for member in listed)
    low, high = np.array([(part.start, part.stop) for part in whole.region]).T
    sides = _sides(high - low, min(MOST_CELLS * factor**3, MOST_VOXELS))
    corner = np.clip(np.rint(around - sides / 2).astype(int), low, high - sides)
    is_part, step = (
        bool((sides < high - low).any()),
        int(np.ceil(np.cbrt(sides.prod() / MOST_CELLS))),
    )
    labels = _labels(whole, corner, corner + sides, step, _SLAB * factor, is_part, check)

    present = np.flatnonzero(np.bincount(labels.ravel())[1:]) + 1
    axis, own = project.axis, ids[present] != NO_ID
    depth = labels.shape[axis]
    parts = int(np.clip(_MOST_PIECES // max(own.sum(), 1), 1, min(_MOST_PARTS, depth)))
    counts = np.where(own, parts, 1)
    first = np.zeros(len(ids), np.uint16 if counts.sum() < 2**16 else np.uint32)
    first[present] = 1 + np.cumsum(counts) - counts
    part = np.expand_dims(np.arange(depth) * parts // depth, [a for a in range(3) if a != axis])
    pieces = first[labels] + (ids != NO_ID)[labels] * part.astype(first.dtype)

    label = np.repeat(present, counts)
    along = (np.arange(len(label)) + 1.5 - first[label].astype(int)) * sides[axis] / parts
    z = (along + corner[axis] - project.orientation.origin[axis]).astype(int)
    family = np.array([curve.family for curve in whole.curves])[whole.index_of_label[label]]
    return SolidBlock(pieces, corner, step, is_part, label, family, ids[label], z)


def _sides(region: Ints, voxels: float) -> Ints:
    """The box most like a cube that fits in the region and holds no more voxels than these."""
    sides = region.copy()
    for done, axis in enumerate(np.argsort(region)):
        sides[axis] = min(region[axis], int(voxels ** (1 / (3 - done))))
        voxels /= sides[axis]
    return sides


def _labels(
    whole: Fabric,
    low: Ints,
    high: Ints,
    step: int,
    slab: int,
    is_part: bool,
    check: Callable[[], object],
) -> Ints:
    from yarntrack.segmentation.tiled_labels import TiledLabels

    assert isinstance(whole.labels, TiledLabels)
    # Whole tiles are kept in the project, but those under a part would cost many times the part.
    read = whole.labels.alone if is_part else whole.labels.__getitem__
    slab, slabs = max(slab // step, 1) * step, []
    y, x = (slice(a, b, step) for a, b in zip(low[1:], high[1:], strict=True))
    for z in range(low[0], high[0], slab):
        check()
        slabs.append(read((slice(z, min(z + slab, high[0]), step), y, x)).copy())
    return np.concatenate(slabs)
