"""A first look at a scan: its yarns' size, whether they are dark, and how fast they move."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from scipy import ndimage

from yarntrack.fitting.fit_result import follow_crops
from yarntrack.fitting.fitting_tuning import SIZE
from yarntrack.fitting.training_crops import Overview, TrainingCrops, take_crops
from yarntrack.imaging.slabs import Sampling
from yarntrack.model.blobs import binning_for, grey_levels, likely_blobs, radii_at
from yarntrack.model.dynamics import unknown_dynamics
from yarntrack.model.scorer import BlobReader
from yarntrack.yarns import Floats, Points, Stack, Tracks


@dataclass(frozen=True)
class SizeEstimate:
    """`radii` is rough, in voxels, and `span` the slices in which there is something to see.

    `merit` says how steadily such blobs could be followed, and `lasting` if they pass for yarns.
    """

    sampling: Sampling
    reader: BlobReader
    radii: Floats
    span: tuple[int, int]
    merit: float
    lasting: bool


def estimate_size(
    stack: Stack, view: Overview, annotations: Points, yarn_size: tuple[float, float] | None
) -> SizeEstimate | None:
    pairs = list(view.pairs(stack))
    given = None if yarn_size is None else np.array(yarn_size) / 2
    blobs = likely_blobs(pairs, given)
    guesses = [(b.radii, b.dark) for b in blobs if b.merit > SIZE.rival * max(blobs[0].merit, 0)]
    if len(annotations):
        radii, dark = radii_at(stack, annotations)
        # The scan's own estimate rests on far more yarns, so it stays if the annotations agree.
        agreed = [
            (found, dark)
            for found, found_dark in guesses
            if found_dark == dark and np.abs(np.log(found / radii)).max() < np.log(SIZE.agreeing)
        ]
        guesses = agreed or [(radii if given is None else given, dark)]
    trials = [_try(stack, view, pairs, radii, dark) for radii, dark in guesses]
    best = max(filter(None, trials), key=lambda trial: trial.merit, default=None)
    return best if best and (best.lasting or len(annotations)) else None


def with_step(found: SizeEstimate, speed: float, slices: int) -> SizeEstimate:
    """The estimate with slabs as thick as yarns moving `speed` radii a slice allow."""
    # Thick yarns are crossed by thick ones, which must still pass within a few slabs.
    thickest = np.clip(found.radii.min() / 2, *SIZE.thickest)
    step = int(np.clip(min(SIZE.longest_step / max(speed, 1e-9), slices / 24), 1, thickest))
    binning = (step, *found.sampling.binning[1:])
    return replace(found, sampling=replace(found.sampling, binning=binning))


def _try(
    stack: Stack, view: Overview, pairs: list[Floats], radii: Floats, dark: bool
) -> SizeEstimate | None:
    """Follow such blobs for a while. Gaps between yarns are blobs too, but they come and go."""
    air, contrast, typical = grey_levels(pairs, radii, dark)
    if not typical > 0:
        return None
    rows, cols = (int(factor) for factor in binning_for(radii))
    sampling = replace(view.sampling, binning=(1, rows, cols), air=air, contrast=contrast)
    reader = BlobReader(radii / (rows, cols), typical, float(radii[1] / radii[0]))
    span = (view.first, view.last)
    sample = take_crops(stack, sampling, reader, span, SIZE.trial)
    tracks = follow_crops(sample, reader, unknown_dynamics(reader.radii), np.diag(1 / reader.radii))
    if not len(tracks):
        return SizeEstimate(sampling, reader, radii, span, 0.0, False)
    life = np.average(tracks.lengths, weights=tracks.lengths) / len(sample.volume)
    merit = life * typical * abs(contrast) * np.mean(tracks.confidence > 1)
    if SIZE.as_air[0] < (_surroundings(pairs) - air) / contrast < SIZE.as_air[1]:
        merit /= 2  # blobs as grey as the air around the part are more likely its pores
    # Noise and yarns seen from the side give blobs too, but brief ones, in an image that changes
    # as fast from slice to slice as it does within one.
    crosswise = 0.0 if life > SIZE.long_lived else _crosswise(sample, radii)
    lasting = crosswise < SIZE.crosswise[0 if life > SIZE.lived else 1]
    # Yarns that are soon lost were too quick to follow, whatever the survivors' speed.
    followed = life > SIZE.lived and crosswise < SIZE.crosswise[2]
    speed = _speed(tracks, reader.radii) if followed else np.inf
    found = SizeEstimate(sampling, reader, radii, span, float(merit), bool(lasting))
    return with_step(found, speed, stack.shape[0])


def _surroundings(pairs: list[Floats]) -> float:
    """The usual grey along the edges of the slices."""
    edges = [side.ravel() for pair in pairs for side in (pair[:, [0, -1]], pair[:, :, [0, -1]])]
    return float(np.median(np.concatenate(edges)))


def _crosswise(sample: TrainingCrops, radii: Floats) -> float:
    """How fast the image changes from slice to slice, against its fastest change within one."""
    sigma = min(float(radii.min()) / 1.4, 4.0)
    sizes = sample.tiles[0].slabs.sampling.binning
    energy = np.zeros(3)
    for tile in sample.tiles:
        rows, cols = tile.slabs.shape[1:]
        part = sample.volume[:, :rows, tile.left : tile.left + cols]
        smooth = ndimage.gaussian_filter(part, np.divide(sigma, sizes), truncate=2.5)
        energy += [np.mean(np.diff(smooth, axis=axis) ** 2) / sizes[axis] ** 2 for axis in range(3)]
    return float(energy[0] / max(energy[1:].max(), 1e-30))


def _speed(tracks: Tracks, radii: Floats) -> float:
    """Radii a slice. Noise adds as much to a short move as to a long one, so it is taken out."""
    points = tracks.points()
    rows = np.flatnonzero(points.yarn[:-8] == points.yarn[8:])
    if not len(rows):
        return np.inf
    near, far = ((points.centres[rows + lag] - points.centres[rows]) / radii for lag in (4, 8))
    return float(np.sqrt(max(np.sum(far**2 - near**2) / len(rows) / (8**2 - 4**2), 0)))
