"""The yarns of all families as solids, in a block small enough to be made and turned at once."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from yarntrack.io.files import PathLike
from yarntrack.project import Project, fabric_file
from yarntrack.project.assembly import LazyLabels, assemble
from yarntrack.yarns import NO_ID, Floats, Ints

MOST_CELLS = 8e6  # that are labelled, which is what takes the time, and that are drawn
MOST_VOXELS = 128e6
_SLAB = 100  # cells along z that are labelled between two chances to stop
_MOST_PIECES, _MOST_PARTS = 20_000, 32


@dataclass(frozen=True, eq=False)
class SolidBlock:
    """Every `step`th voxel of the scan from `corner` on, as a number of a piece of yarn, or 0.

    The other arrays describe the pieces from 1 on. The tracks along the project's axis are cut into
    several, so that their colour can change along them: `z` is a slice of the stack in the piece.
    `yarn` is NO_ID for the yarns of another project.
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


def solid_block(
    project: Project, around: Floats, check: Callable[[], object], also: Sequence[PathLike] = ()
) -> SolidBlock:
    """All of the region or, of a large one, the part `around` a place of the scan.

    `check` is called now and then, and may raise to stop.
    """
    project = project.as_tracked()
    parts = assemble(project.files, also)
    whole, root = parts.fabric, project.files.root.path.resolve()
    ids = np.full(len(whole.index_of_label), NO_ID)
    own = fabric_file.read(project.files).curves or ()
    foreign = {c for s in parts.sweeps if s.files.root.path.resolve() != root for c in s.curves}
    for curve in whole.curves:
        ids[curve.label] = curve.yarn if curve.yarn in own and curve not in foreign else NO_ID
    factor = min(min(swept.model.sampling.binning[1:]) for swept in parts.sweeps)
    low, high = np.array([(part.start, part.stop) for part in whole.region]).T
    sides = _sides(high - low, min(MOST_CELLS * factor**3, MOST_VOXELS))
    corner = np.clip(np.rint(around - sides / 2).astype(int), low, high - sides)
    is_part, step = (
        bool((sides < high - low).any()),
        int(np.ceil(np.cbrt(sides.prod() / MOST_CELLS))),
    )
    labels = _labels(parts.labels, corner, corner + sides, step, _SLAB * factor, is_part, check)

    present = np.flatnonzero(np.bincount(labels.ravel())[1:]) + 1
    swept = [s for s in parts.sweeps if s.files.path.resolve() == project.folder.resolve()]
    axis, cut = project.axis, np.zeros(len(ids), bool)
    cut[[curve.label for each in swept for curve in each.curves]] = True
    depth = labels.shape[axis]
    count = int(np.clip(_MOST_PIECES // max(cut[present].sum(), 1), 1, min(_MOST_PARTS, depth)))
    counts = np.where(cut[present], count, 1)
    first = np.zeros(len(ids), np.uint16 if counts.sum() < 2**16 else np.uint32)
    first[present] = 1 + np.cumsum(counts) - counts
    part = np.expand_dims(np.arange(depth) * count // depth, [a for a in range(3) if a != axis])
    pieces = first[labels] + cut[labels] * part.astype(first.dtype)

    label = np.repeat(present, counts)
    along = (np.arange(len(label)) + 1.5 - first[label].astype(int)) * sides[axis] / count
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
    labels: LazyLabels,
    low: Ints,
    high: Ints,
    step: int,
    slab: int,
    is_part: bool,
    check: Callable[[], object],
) -> Ints:
    # Whole tiles are kept in the project, but those under a part would cost many times the part.
    read = labels.alone if is_part else labels.__getitem__
    slab, slabs = max(slab // step, 1) * step, []
    y, x = (slice(a, b, step) for a, b in zip(low[1:], high[1:], strict=True))
    for z in range(low[0], high[0], slab):
        check()
        slabs.append(read((slice(z, min(z + slab, high[0]), step), y, x)).copy())
    return np.concatenate(slabs)
