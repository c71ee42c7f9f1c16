"""A bounded sample of the scan to learn from, however large the scan is."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from itertools import pairwise, product
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage
from scipy.interpolate import CubicSpline

from yarntrack.errors import YarnTrackError
from yarntrack.fitting.fitting_tuning import CROPS
from yarntrack.imaging.binning import tamed
from yarntrack.imaging.slabs import Sampling, Slabs, Window, probe
from yarntrack.model.scorer import BlobReader
from yarntrack.model.slab_reader import within
from yarntrack.tracking.tracking_tuning import SWEEP
from yarntrack.yarns import Floats, Points, Stack, Track, Tracks


@dataclass(frozen=True)
class Overview:
    """What sound slices look like, and the range of slices in which there is something to see."""

    sampling: Sampling
    first: int
    last: int
    sound: list[int]  # the sound ones among the slices that were looked at

    def typical_slice(self, stack: Stack) -> Floats:
        return np.asarray(stack[self.sound[len(self.sound) // 2]], np.float32)

    def pairs(self, stack: Stack) -> Iterator[Floats]:
        """Two images a few slices apart, each the mean of two, at places along the part."""
        starts = np.linspace(self.first, max(self.last - 5, self.first), CROPS.places)
        for start in np.unique(starts.astype(int)):
            slices = (stack[z] for z in range(start, min(start + 6, stack.shape[0])))
            run = [image for image in slices if self.sampling.is_sound(image)]
            if len(run) > 1:
                window = _busiest_window(run[0])
                run = [image[window] for image in run]
                ends = (run[:2], run[-2:]) if len(run) > 3 else (run[:1], run[-1:])
                yield tamed(np.array([np.mean(end, axis=0, dtype=np.float32) for end in ends]))


def _busiest_window(image: NDArray[Any]) -> Window:
    """The whole of an ordinary slice, and the block of a vast one whose grey varies most."""
    edges = (np.linspace(0, side, -(-side // CROPS.widest) + 1).astype(int) for side in image.shape)
    blocks = [(slice(*down), slice(*across)) for down, across in product(*map(pairwise, edges))]
    return max(blocks, key=lambda block: float(image[block][::16, ::16].std()))


def overview(stack: Stack) -> Overview:
    slices = np.unique(np.linspace(0, stack.shape[0] - 1, CROPS.probes).astype(int))
    probes = []
    for z in slices:
        image = stack[z]
        probes.append((*probe(image), tamed(image[:: len(image) // 64 + 1]).std(dtype=np.float64)))
    mean, roughness, spread = np.array(probes).T
    if not spread.max() > 0:
        raise YarnTrackError("The scan is one flat grey, so it shows no yarns; check the file.")
    static = (roughness > spread) & (roughness > 2 * np.median(roughness[spread > 0]))
    sound = (spread > 0) & ~static
    widest = spread[sound].max()
    means = (float(mean[sound].min() - widest), float(mean[sound].max() + widest))
    sampling = Sampling((1, 1, 1), 0.0, 1.0, means, float(2.5 * roughness[sound].max()))
    busy = slices[sound & (spread >= 0.45 * np.quantile(spread[sound], 0.9))]
    return Overview(sampling, int(busy[0]), int(busy[-1]), slices[sound].tolist())


@dataclass(frozen=True)
class Tile:
    """The slabs from `first` on of a window, laid in the sample from column `left` on."""

    slabs: Slabs
    first: int
    left: int


@dataclass(frozen=True)
class TrainingCrops:
    """Short runs of slabs from several places, side by side so that one sweep follows them all."""

    volume: Floats
    tiles: list[Tile]

    def to_stack(self, points: Points) -> Points:
        """From slabs and pixels of the sample to slices and voxels. Ids stay apart by tile."""
        which = np.searchsorted([tile.left for tile in self.tiles], points.centres[:, 1] + 1) - 1
        position = np.zeros((len(points), 3))
        for index, tile in enumerate(self.tiles):
            rows = which == index
            position[rows, 0] = tile.slabs.middle(points.slices[rows] + tile.first)
            position[rows, 1:] = tile.slabs.to_voxels(points.centres[rows] - (0, tile.left))
        return replace(points, position=position)

    def few_slices(self, tracks: Tracks) -> Points:
        """The tracks on three slabs, as points in the stack."""
        points = tracks.points()
        return self.to_stack(points[(points.slices + 1) % (len(self.volume) // 3 + 1) == 1])

    def convincing(self, tracks: Tracks) -> Tracks:
        shortest = min(SWEEP.lasting, len(self.volume) // 2)
        lasting = (track for track in tracks if len(track.centres) >= shortest)
        return Tracks.of(track for track in lasting if track.confidence.mean() > CROPS.convincing)

    def tracks_along(self, curves: Iterable[CubicSpline]) -> Tracks:
        """The parts of curves from slice to centre that lie in the tiles, in slabs and pixels."""
        tracks: list[Track] = []
        for curve, tile in product(curves, self.tiles):
            middles = tile.slabs.middle(tile.first + np.arange(len(self.volume)))
            centres = tile.slabs.to_pixels(curve(middles))
            known = (middles >= curve.x[0] - 1) & (middles <= curve.x[-1] + 1)
            known &= within(centres, tile.slabs.shape[1:], margin=0)
            for (run,) in ndimage.find_objects(ndimage.label(known)[0]):
                path = centres[run] + (0, tile.left)
                tracks.append(Track(len(tracks), run.start, path, np.ones(len(path))))
        return Tracks.of(tracks)


def take_crops(
    stack: Stack,
    sampling: Sampling,
    near: BlobReader | Points,
    span: tuple[int, int],
    size: tuple[int, int, int],
) -> TrainingCrops:
    """Sample the slices in `span`. `size` is the most tiles, slabs a tile, and pixels a tile.

    Tiles lie on the points `near`, or on the blobs that such a reader finds.
    """
    whole = Slabs(stack, sampling)
    low, high = whole.holding(span[0]), whole.holding(span[1]) + 1
    most, length, area = size
    # A short scan is taken whole; one that fits fewer tiles has room for larger ones.
    count = min(most, max(round((high - low) / length), 1))
    length = min(-(-(high - low) // count), int(1.5 * length) if count < most else length)
    firsts = np.linspace(low, high - length, count).astype(int)
    spread = np.argsort(np.arange(count) * 0.618 % 1)
    shares = np.linspace(0, 1, count)[spread] if count > 1 else [0.5]
    tiles, left = [], 0
    for first, share in zip(firsts, shares, strict=True):
        middle = first + length // 2
        if isinstance(near, Points):
            centres = whole.to_pixels(near.centres)
        else:
            images = (whole[k] for k in range(middle, first + length))
            image = next((image for image in images if image is not None), None)
            if image is None:
                continue
            centres = near.find([image], np.diag(1 / near.radii), 0.9, np.empty((0, 2))).centres
        start, stop = _window(centres, np.array(whole.shape[1:]), area * most // count, share)
        rows, cols = map(slice, start * whole.factors, stop * whole.factors)
        tiles.append(Tile(Slabs(stack, sampling, (rows, cols)), int(first), left))
        left += tiles[-1].slabs.shape[2] + CROPS.gap
    height = max((tile.slabs.shape[1] for tile in tiles), default=1)
    volume = np.zeros((length, height, max(left - CROPS.gap, 1)), np.float32)
    for tile in tiles:
        part = volume[:, : tile.slabs.shape[1], tile.left : tile.left + tile.slabs.shape[2]]
        for k in range(length):
            image = tile.slabs[tile.first + k]
            part[k] = part[max(k - 1, 0)] if image is None else image
    return TrainingCrops(volume, tiles)


def _window(centres: Floats, shape: Floats, area: int, share: float) -> tuple[Floats, Floats]:
    """The centres' box, or as much of it as `area` allows, `share` of the way along it."""
    if not len(centres):
        centres = np.array([(0, 0), shape])
    low, high = np.quantile(centres, [0.003, 0.997], axis=0)
    low, high = np.maximum(low - CROPS.gap, 0), np.minimum(high + CROPS.gap, shape)
    long = int((high - low).argmax())
    sides = high - low
    sides[1 - long] = min(sides[1 - long], np.sqrt(area))
    sides[long] = min(sides[long], area / sides[1 - long])
    start = low + share * (high - low - sides)
    inside = np.abs(centres[:, long] - start[long] - sides[long] / 2) <= sides[long] / 2
    if inside.any():
        across = np.median(centres[inside, 1 - long]) - sides[1 - long] / 2
        start[1 - long] = np.clip(across, low[1 - long], high[1 - long] - sides[1 - long])
    return start.astype(int), np.ceil(start + sides).clip(None, shape).astype(int)
