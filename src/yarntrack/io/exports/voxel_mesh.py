"""A box of the textile as equal cubes, each of one yarn or of the matrix."""

from __future__ import annotations

import math
from collections.abc import Iterator
from functools import cached_property

import numpy as np
from scipy import ndimage
from scipy.spatial import KDTree

from yarntrack.errors import YarnTrackError
from yarntrack.fabric import Box3, Curve, Fabric
from yarntrack.io.exports.axes import AS_SCANNED, Axes
from yarntrack.yarns import Floats, Ints, Progress

MATRIX = -1
MOST_ELEMENTS = 20_000_000  # an input file of over 3 GB
ELEMENTS_A_HEIGHT = 4
ELEMENTS_AT_ONCE = 100_000
_REACH = 3  # radii from its path, past which no yarn is looked for


class VoxelMesh:
    """`owner` holds each element's index into the fabric's curves, or `MATRIX`.

    It is indexed (Z, Y, X) in the file's axes, so elements count along X first. `size` and
    `origin`, the (X, Y, Z) of the first node, are in the fabric's unit. Those sides of `box` that
    lie inside the region are kept, and the others close in on the yarns, as air lies beyond.
    """

    def __init__(
        self,
        fabric: Fabric,
        size: float | None = None,
        axes: Axes = AS_SCANNED,
        box: Box3 | None = None,
        progress: Progress | None = None,
    ) -> None:
        self.fabric, self.axes = fabric, list(axes)
        self.size = default_size(fabric) if size is None else size
        wanted = _ends(box or fabric.region)
        fixed = wanted != _ends(fabric.region)
        ends = np.where(fixed, wanted, np.clip(_reached(fabric), *wanted))
        low, high = (ends - 0.5) * fabric.voxel
        counts = _counts(fabric, high - low, self.size)
        owner = _sampled(fabric, low, self.size, counts, progress)
        boxes = ndimage.find_objects((owner != MATRIX).view(np.uint8))
        if not boxes:
            raise YarnTrackError(
                f"No element of {self.size:.3g} {fabric.unit} falls in a yarn: "
                "give a smaller --element-size, or another --region."
            )
        start, stop = np.where(fixed, [0 * counts, counts], _ends(boxes[0]))
        self.owner = np.ascontiguousarray(owner[*map(slice, start, stop)].transpose(axes[::-1]))
        self.origin = (low + self.size * start)[self.axes]

    @cached_property
    def meshed(self) -> Ints:
        """The indices of the curves that have an element."""
        return np.setdiff1d(np.unique(self.owner), [MATRIX])

    def warning(self) -> str:
        """A sentence to append, if the elements are too coarse to show the yarns."""
        height = _height(self.fabric)
        if self.size <= max(height / 2, self.fabric.voxel.min()):
            return ""
        return (
            f" The thinnest family is {height:.2g} {self.fabric.unit} high, which is under two "
            "elements, so its yarns may break up: a smaller --element-size keeps them whole."
        )

    def batches(self) -> Iterator[tuple[Ints, Ints]]:
        """The elements in order and some at a time: their numbers from 0, and their owners."""
        owner = self.owner.ravel()
        for start in range(0, len(owner), ELEMENTS_AT_ONCE):
            part = owner[start : start + ELEMENTS_AT_ONCE]
            yield start + np.arange(len(part)), part

    def fibre_directions(self, elements: Ints) -> Floats:
        """(n, 3) unit tangents at the nearest place on each element's own yarn; 0 for matrix."""
        owner = self.owner.ravel()[elements]
        index = np.column_stack(np.unravel_index(elements, self.owner.shape)[::-1])
        places = np.column_stack([self.origin + (index + 0.5) * self.size, owner * self._apart])
        tree, tangents = self._paths
        directions = np.zeros((len(elements), 3))
        directions[owner != MATRIX] = tangents[tree.query(places[owner != MATRIX])[1]]
        return directions

    @cached_property
    def _apart(self) -> float:
        """Yarns lie this far apart along a fourth axis, so that one search finds only the own."""
        return 2 * float(np.linalg.norm(self.fabric.labels.shape * self.fabric.voxel))

    @cached_property
    def _paths(self) -> tuple[KDTree, Floats]:
        half = np.array(self.owner.shape[::-1]) * self.size / 2
        places, tangents = [], []
        for index in self.meshed.tolist():
            curve = self.fabric.curves[index]
            path, tangent = (a[:, self.axes] for a in _course(self.fabric, curve, self.size))
            beyond = (np.abs(path - self.origin - half) - half).max(axis=1)
            near = beyond <= max(beyond.min(), 0) + _reach(self.fabric, curve) + self.size
            places.append(np.column_stack([path[near], np.full(near.sum(), index * self._apart)]))
            tangents.append(tangent[near].astype(np.float32))
        return KDTree(np.concatenate(places)), np.concatenate(tangents)


def default_size(fabric: Fabric, per_height: int = ELEMENTS_A_HEIGHT) -> float:
    """A whole number of voxels, of which about `per_height` span the thinnest family's yarns."""
    side = float(fabric.voxel.min())
    return side * max(round(_height(fabric) / per_height / side), 1)


def _height(fabric: Fabric) -> float:
    usual = min(
        np.median([curve.radii[0] for curve in fabric.curves if curve.family == family])
        for family in fabric.families
    )
    return float(2 * usual * fabric.voxel[fabric.thickness_axis])


def _reach(fabric: Fabric, curve: Curve) -> float:
    return _REACH * max(curve.radii) * float(fabric.voxel.max())


def _ends(box: Box3) -> Ints:
    """(2, 3): where a box starts and stops."""
    return np.array([(part.start, part.stop) for part in box]).T


def _reached(fabric: Fabric) -> Floats:
    """The same for the box of voxels that the yarns can reach."""
    reach = max(_reach(fabric, curve) for curve in fabric.curves) / fabric.voxel
    first = np.floor(np.min([curve.path.min(axis=0) for curve in fabric.curves], axis=0) - reach)
    last = np.ceil(np.max([curve.path.max(axis=0) for curve in fabric.curves], axis=0) + reach)
    return np.array([first, last + 1])


def _counts(fabric: Fabric, extent: Floats, size: float) -> Ints:
    """How many whole elements fit along each axis."""
    if not extent.min() > 0:
        raise YarnTrackError("The region holds no yarn: give another --region.")
    unit = fabric.unit
    if size > extent.min() * (1 + 1e-9):
        raise YarnTrackError(
            f"An element of {size:.3g} {unit} is larger than the textile, whose shortest side is "
            f"{extent.min():.3g} {unit}: give a smaller --element-size."
        )
    counts = [side / size + 1e-6 for side in extent.tolist()]
    if max(counts) > MOST_ELEMENTS or math.prod(map(int, counts)) > MOST_ELEMENTS:
        least = (extent.prod() / MOST_ELEMENTS) ** (1 / 3) * 1.001
        digit = 10 ** (math.floor(math.log10(least)) - 1)
        enough = math.ceil(least / digit) * digit
        cure = f"give --element-size {enough:.2g} or more, or a smaller box with --region"
        if enough > _height(fabric) / 2:
            cure = (
                f"give a smaller box with --region, as the --element-size {enough:.2g} that would "
                f"do is too coarse for yarns {_height(fabric):.2g} {unit} high"
            )
        raise YarnTrackError(
            f"Elements of {size:.3g} {unit} would number {math.prod(counts):.2g}, "
            f"past the limit of {MOST_ELEMENTS:,}: {cure}."
        )
    return np.array(counts).astype(np.int64)


def _sampled(
    fabric: Fabric, low: Floats, size: float, counts: Ints, progress: Progress | None
) -> Ints:
    """The owner of the voxel at each element's centre.

    A vote among an element's voxels would lose thin films of matrix, and so add to the yarns.
    """
    slices, rows, columns = (
        np.floor((start + (np.arange(count) + 0.5) * size) / side + 0.5 + 1e-6).astype(int)
        for start, count, side in zip(low, counts, fabric.voxel, strict=True)
    )
    across = slice(int(rows[0]), int(rows[-1]) + 1), slice(int(columns[0]), int(columns[-1]) + 1)
    picked = np.ix_(rows - rows[0], columns - columns[0])
    table = np.append(fabric.index_of_label, MATRIX)
    owner = np.empty(counts, np.int32)
    for layer, z in enumerate(slices.tolist()):
        if progress:
            progress("Reading the yarns", layer / len(slices))
        image = fabric.labels[slice(z, z + 1), *across][0]
        owner[layer] = table.take(image[picked], mode="clip")
    return owner


def _course(fabric: Fabric, curve: Curve, size: float) -> tuple[Floats, Floats]:
    """Evenly spaced places along a curve and its unit tangents, free of the tracker's jitter."""
    path = curve.path * fabric.voxel
    run = np.append(0, np.cumsum(np.linalg.norm(np.diff(path, axis=0), axis=1)))
    if run[-1] == 0:  # a single place shows no direction but that it lies in the layers
        return path[:1], np.eye(3)[[fabric.thickness_axis - 1]]
    even = np.linspace(0, run[-1], math.ceil(run[-1] / max(size / 2, fabric.voxel.min())) + 1)
    path = np.column_stack([np.interp(even, run, column) for column in path.T])
    sigma = curve.radii[0] * fabric.voxel[fabric.thickness_axis] / 2 / even[1]
    tangent = ndimage.gaussian_filter1d(np.gradient(path, axis=0), sigma, axis=0, mode="reflect")
    return path, tangent / np.linalg.norm(tangent, axis=1, keepdims=True)
