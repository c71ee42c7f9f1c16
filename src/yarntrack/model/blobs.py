"""How large the blobs in a slice are, found by trying every size.

A blob's strength is the root of the determinant of the scale-normalised Hessian. It peaks when the
filter fits the blob, and is 0 along a stripe, such as a yarn of the other family seen lengthwise.
"""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass
from functools import lru_cache
from itertools import product

import numpy as np
from scipy import ndimage

from yarntrack.errors import YarnTrackError
from yarntrack.imaging.binning import binned, tamed
from yarntrack.model.measures import weighted_median
from yarntrack.model.model_tuning import BLOBS
from yarntrack.yarns import Floats, Mask, Points, Stack

FEATURELESS = "The scan is featureless at the annotated points; check that they lie on yarns."
RADIUS_PER_SIGMA = np.sqrt(2)


@dataclass(frozen=True)
class Blobs:
    """A size of blob that the scan shows, as half-axes in voxels, and how plainly."""

    radii: Floats
    dark: bool
    merit: float


def likely_blobs(pairs: Iterable[Floats], radii: Floats | None = None) -> list[Blobs]:
    """The best size of bright blob and of dark blob, the plainer first.

    Each pair is two images a few slices apart: their noise is new but yarns have hardly moved.
    """
    crops: dict[tuple[float, ...], list[Floats]] = {}
    for pair in pairs:
        for factors, images in _pyramid(pair - pair.mean(), radii):
            crops.setdefault(tuple(factors), []).append(_busiest_crop(images))
    blobs: dict[bool, list[Blobs]] = {False: [], True: []}
    for level, places in crops.items():
        images, factors = np.array(places), np.array(level)
        given = None if radii is None else [radii / factors / RADIUS_PER_SIGMA]
        for sigmas in given or list(product(BLOBS.sigmas, repeat=2)):
            found, checked = strength(images, sigmas[0], sigmas[1]).swapaxes(0, 1)
            size = RADIUS_PER_SIGMA * factors * sigmas
            for sign in (1, -1):
                blobs[sign < 0].append(Blobs(size, sign < 0, _merit(sign * found, sign * checked)))
    return sorted((_smallest_plain(own) for own in blobs.values() if own), key=lambda b: -b.merit)


def _smallest_plain(blobs: list[Blobs]) -> Blobs:
    """A column of yarns is a plain blob too, so of the sizes that stand out the smallest wins."""

    sizes, merits = np.log([blob.radii for blob in blobs]), np.array([blob.merit for blob in blobs])
    similar = np.abs(sizes[:, None] - sizes).max(axis=2) < np.log(BLOBS.similar)
    peaks = np.where(similar, merits, -np.inf).max(axis=1) == merits
    plain = np.flatnonzero(peaks & (merits >= min(BLOBS.plain * merits.max(), merits.max())))
    return blobs[int(plain[sizes[plain].sum(axis=1).argmin()])]


def radii_at(stack: Stack, points: Points) -> tuple[Floats, bool]:
    """The rough half-axes of the blobs under the points, and whether they are dark."""
    sigmas = [2 ** np.arange(0, np.log2(max(side / 5, 1.5)), 0.25) for side in stack.shape[1:]]
    slices = np.unique(points.slices)
    slices = slices[:: len(slices) // 6 + 1]
    curvatures = np.zeros((2, len(sigmas[0]), len(sigmas[1])))
    for z in slices:
        image = tamed(stack[z])
        image = image - image.mean()
        centres = points.on_slice(z).centres
        centres = centres[:: len(centres) // (72 // len(slices)) + 1]
        (smooth_y, curved_y), (smooth_x, curved_x) = (
            _filters_at(centres[:, axis], sigmas[axis], image.shape[axis]) for axis in (0, 1)
        )
        for axis, (down, across) in enumerate(((curved_y, smooth_x), (smooth_y, curved_x))):
            rows = (down.reshape(-1, len(image)) @ image).reshape(len(centres), len(sigmas[0]), -1)
            curvatures[axis] += (rows @ across.transpose(0, 2, 1)).sum(axis=0)
    plain = np.sqrt(np.maximum(curvatures[0] * curvatures[1], 0))
    if not plain.max() > 0:
        raise YarnTrackError(FEATURELESS)
    # The whole part is a blob too, so the smallest size that stands out is the yarn's.
    # It must beat blobs up to eight times as long, or it may be a grain along a flat yarn.
    rivals = np.maximum(*(ndimage.maximum_filter(plain, size) for size in ((25, 7), (7, 25))))
    peaks = np.argwhere((plain == rivals) & (plain >= BLOBS.plain_clicked * plain.max()))
    row, col = peaks[peaks.sum(axis=1).argmin()]
    radii = RADIUS_PER_SIGMA * np.array([sigmas[0][row], sigmas[1][col]])
    return radii, bool(curvatures[0, row, col] > 0)


def grey_levels(pairs: Iterable[Floats], radii: Floats, dark: bool) -> tuple[float, float, float]:
    """The grey of air, the yarns' contrast with it, and their blob strength at unit contrast."""
    sign = -1 if dark else 1
    cores, lows, strengths = [], [], []
    for pair in pairs:
        ((factors, images),) = _pyramid(sign * pair, radii)
        crop, sigmas = _busiest_crop(images), radii / factors / RADIUS_PER_SIGMA
        found = strength(crop - crop.mean(), sigmas[0], sigmas[1])[0]
        peaks = _peaks(found)
        smooth = ndimage.gaussian_filter(crop[0], 0.4 * sigmas)
        cores.append(smooth[peaks])
        lows.append(ndimage.minimum_filter(smooth, np.ceil(8 * sigmas).astype(int) | 1)[peaks])
        strengths.append(found[peaks])
    core, low, plain = (np.concatenate(part).astype(float) for part in (cores, lows, strengths))
    if not len(plain):
        return 0.0, 0.0, 0.0
    # Peaks of noise are many but weak, so each peak votes by its squared strength.
    typical = float(weighted_median(plain, plain**2))
    strong = plain >= BLOBS.strong * typical
    air = float(np.quantile(low[strong], 0.25))
    contrast = float(np.median(core[strong])) - air
    return sign * air, sign * contrast, typical / max(contrast, 1e-300)


def binning_for(radii: Floats) -> Floats:
    """The whole factors that leave a section about four pixels across."""
    return np.maximum(np.rint(radii / BLOBS.pixel_radius), 1)


def strength(images: Floats, sigma_y: float, sigma_x: float) -> Floats:
    """The blob strength of small (..., rows, columns) images: positive for bright blobs."""
    down, across = _filters(images.shape[-2], sigma_y), _filters(images.shape[-1], sigma_x)
    rows = images.reshape(-1, images.shape[-1])
    yy, yx, xx = (down[2 - i] @ (rows @ across[i].T).reshape(images.shape) for i in range(3))
    return -np.sign(yy + xx) * np.sqrt(np.maximum(yy * xx - yx * yx, 0))


def _merit(found: Floats, checked: Floats) -> float:
    """Peaks are picked in one image and measured in the other, where noise peaks are gone."""
    peaks = _peaks(found)
    weight = found[peaks].astype(np.float64) ** 2
    if not weight.any():
        return 0.0
    weight /= weight.sum()
    crowd = min(1 / float(weight @ weight) / len(found), BLOBS.crowd)
    return float(weight @ checked[peaks] * np.sqrt(crowd))


def _peaks(found: Floats) -> Mask:
    """The positive local maxima of (..., rows, columns) images, their borders aside."""
    peaks = (found == ndimage.maximum_filter(found, 3, axes=(-2, -1))) & (found > 0)
    peaks[..., [0, -1], :] = peaks[..., [0, -1]] = False
    return peaks


def _pyramid(pair: Floats, radii: Floats | None) -> list[tuple[Floats, Floats]]:
    """The images halved any number of times along each axis, or binned to suit known `radii`."""
    if radii is not None:
        factors = binning_for(radii)
        return [(factors, np.stack([binned(image, factors) for image in pair]))]
    levels = []
    down = 1
    while pair.shape[1] >= 8:
        images, across = pair, 1
        while images.shape[2] >= 8 and across <= 16 * down:
            if down <= 16 * across:
                levels.append((np.array([down, across], float), images))
            images, across = (images[:, :, :-1:2] + images[:, :, 1::2]) / 2, 2 * across
        pair, down = (pair[:, :-1:2] + pair[:, 1::2]) / 2, 2 * down
    return levels


def _busiest_crop(pair: Floats) -> Floats:
    """The crop in which the two images share the most fine detail."""
    cell = BLOBS.crop // 4
    if max(pair.shape[1:]) <= BLOBS.crop:
        return pair
    # Detail is sampled on every other row and column, which is enough to find the part.
    detail = pair[:, 2::2, 2::2] - (pair[:, :-2:2, 2::2] + pair[:, 2::2, :-2:2]) / 2
    shared = detail[0] * detail[1]
    cells = binned(shared, np.minimum(cell // 2, shared.shape))
    busy = ndimage.uniform_filter(cells, 4, mode="constant")
    middle = np.array(np.unravel_index(busy.argmax(), busy.shape)) * cell
    room = np.maximum(np.array(pair.shape[1:]) - BLOBS.crop, 0)
    corner = np.clip(middle - BLOBS.crop // 2, 0, room)
    return pair[:, *map(slice, corner, corner + BLOBS.crop)].copy()  # a view would hold the whole


@lru_cache(maxsize=256)
def _filters(size: int, sigma: float) -> tuple[Floats, Floats, Floats]:
    """Matrices that smooth along one axis, and take scaled first and second derivatives."""
    smooth = ndimage.gaussian_filter1d(np.eye(size, dtype=np.float32), sigma, 0, mode="nearest")
    padded = np.pad(smooth, ((1, 1), (0, 0)), mode="edge")
    slope, curvature = padded[2:] - padded[:-2], padded[2:] + padded[:-2] - 2 * smooth
    return smooth, slope * np.float32(sigma / 2), curvature * np.float32(sigma**2)


def _filters_at(centres: Floats, sigmas: Floats, size: int) -> tuple[Floats, Floats]:
    """(centre, sigma, position) Gaussians and their second derivatives, blind to a constant."""
    squared = (((np.arange(size) - centres[:, None, None]) / sigmas[:, None]) ** 2).astype("f4")
    smooth = np.exp(-np.minimum(squared, 60) / 2)
    smooth /= smooth.sum(axis=2, keepdims=True)
    return smooth, smooth * (squared - (smooth * squared).sum(axis=2, keepdims=True))
