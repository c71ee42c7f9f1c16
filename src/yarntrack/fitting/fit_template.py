"""Fitting a template to a person's clicks, however few, and then to the yarns that it follows."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy import ndimage

from yarntrack.fitting.agreement import busiest_slices
from yarntrack.fitting.fit_result import FitResult, fit_result, follow_crops, neighbour_reach
from yarntrack.fitting.fitting_tuning import TEMPLATE_FIT
from yarntrack.fitting.training_crops import Overview, take_crops
from yarntrack.imaging.binning import binned, to_binned
from yarntrack.imaging.patches import patches
from yarntrack.imaging.slabs import Sampling, Slabs
from yarntrack.model.dynamics import fit_dynamics, unknown_dynamics
from yarntrack.model.reader_network import grey_scale
from yarntrack.model.section import fit_section
from yarntrack.model.template import TemplateReader, features
from yarntrack.settings import Settings
from yarntrack.yarns import Floats, Ints, Points, Stack

Shown = list[tuple[Floats, Floats]]  # the features of some slabs, each with centres in its pixels


def fit_template(
    stack: Stack, overview: Overview, clicks: Points, unwanted: Points, settings: Settings
) -> FitResult | None:
    """None if the clicks have nothing in common, or nothing that lasts."""
    clicks = clicks[np.isin(clicks.slices, busiest_slices(clicks, TEMPLATE_FIT.slices))]
    clicks = clicks[:: len(clicks) // TEMPLATE_FIT.most_clicks + 1]
    plain = plain_sampling(stack, overview)
    step = int(np.clip(stack.shape[0] // 24, 1, TEMPLATE_FIT.thickest))

    if settings.yarn_size:
        radii = np.array(settings.yarn_size) / 2
    else:
        radii = _size(Slabs(stack, replace(plain, binning=(step, 1, 1))), clicks)
    rows, cols = _binning(radii).tolist()
    slabs = Slabs(stack, replace(plain, binning=(step, rows, cols)))
    half_axes = radii / slabs.factors
    metric, shown = np.diag(1 / half_axes), _shown(slabs, clicks)
    if not shown:
        return None
    against = _shown(slabs, unwanted)
    reader = _reader(_aligned(shown, half_axes), against, half_axes)
    dynamics, points, around = unknown_dynamics(half_axes), clicks, clicks
    if stack.shape[0] > 2:
        span = (overview.first, overview.last)
        crops = take_crops(stack, slabs.sampling, clicks, span, TEMPLATE_FIT.crop)
        for last in (False, True):
            tracks = crops.convincing(follow_crops(crops, reader, dynamics, metric))
            if not len(tracks):
                return None
            dynamics = fit_dynamics(tracks, half_axes, neighbour_reach(settings, slabs.sampling))
            if not last:
                every = range(len(crops.volume))[:: len(crops.volume) // TEMPLATE_FIT.slices + 1]
                more = [(features(crops.volume[k]), tracks.on_slice(k).centres) for k in every]
                reader = _reader(more, against, half_axes)
        points, around = crops.to_stack(tracks.points()), crops.few_slices(tracks) or clicks
    section = replace(fit_section(stack, around, guess=radii), radii=radii, angle=0.0)
    return fit_result(points, around, section, slabs.sampling, reader, dynamics, settings)


def plain_sampling(stack: Stack, overview: Overview) -> Sampling:
    """Greys from about 0 to 1, with no word on which of them are yarn."""
    middle, spread = grey_scale(overview.typical_slice(stack)[::2, ::2])
    return replace(overview.sampling, air=middle - 1.5 * spread, contrast=3 * spread)


def _binning(radii: Floats) -> Ints:
    return np.maximum(np.rint(radii / TEMPLATE_FIT.radius), 1).astype(int)


def _shown(slabs: Slabs, points: Points) -> Shown:
    return [
        (features(slab), slabs.to_pixels(points.on_slice(z).centres))
        for z in busiest_slices(points, TEMPLATE_FIT.slices)
        if (slab := slabs[slabs.holding(z)]) is not None
    ]


def _cut(shown: Shown, half_axes: Floats) -> Floats:
    """(n, 2, rows, columns) patches around the centres, blank beyond the template's reach."""
    half = np.ceil(TEMPLATE_FIT.reach * half_axes).astype(int)
    size = (2 * half[0] + 1, 2 * half[1] + 1)
    inside = np.hypot(*((np.indices(size).T - half) / half_axes).T) <= TEMPLATE_FIT.reach + 0.05
    parts = [patches(list(images), np.rint(centres), size) for images, centres in shown]
    return np.concatenate([np.empty((0, 2, *size), np.float32), *parts]) * inside


def _size(slabs: Slabs, clicks: Points) -> Floats:
    """The half-axes within which the clicked places are most alike, beyond what noise makes them.

    Likeness grows until a patch takes in the rim, and fades as it takes in the neighbours.
    """
    clicked = {z: slabs[slabs.holding(z)] for z in np.unique(clicks.slices)}
    images = [(slab, clicks.on_slice(z).centres) for z, slab in clicked.items() if slab is not None]
    merits = {}
    for height in TEMPLATE_FIT.sizes:
        for radii in (np.array([height, height * aspect]) for aspect in TEMPLATE_FIT.aspects):
            if radii.min() < TEMPLATE_FIT.sizes[0] or (2 * radii > slabs.shape[1:]).any():
                continue
            factors = _binning(radii)
            shown = [_near(image, centres, radii, factors) for image, centres in images]
            rows = _cut(_aligned(shown, radii / factors, 1), radii / factors)
            rows = (rows + rows[..., ::-1, ::-1]).reshape(len(rows), -1)
            rows /= np.linalg.norm(rows, axis=1, keepdims=True) + 1e-9
            likeness = (np.sum(rows.sum(axis=0) ** 2) - len(rows)) / max(len(rows) ** 2, 1)
            merits[tuple(radii)] = likeness
    return np.array(max(merits, key=merits.__getitem__, default=TEMPLATE_FIT.sizes[:1] * 2))


def _near(image: Floats, centres: Floats, radii: Floats, factors: Ints) -> tuple[Floats, Floats]:
    """The features of the part of an image that holds the centres, and the centres in it."""
    corner = np.maximum(centres.min(axis=0) - 4 * radii, 0).astype(int)
    stop = (centres.max(axis=0) + 4 * radii).astype(int)
    part = binned(image[tuple(map(slice, corner, stop))], factors)
    return features(part), to_binned(centres - corner, factors)


def _aligned(shown: Shown, half_axes: Floats, rounds: int = 3) -> Shown:
    """Clicks are a little off: each moves up to a pixel a round, to where it is most like all."""
    moves = np.indices((3, 3)).reshape(2, -1).T - 1
    for _ in range(rounds):
        mean = _cut(shown, half_axes).mean(axis=0)
        mean = mean + mean[:, ::-1, ::-1]
        moved = []
        for images, centres in shown:
            tried = (centres[:, None] + moves).reshape(-1, 2)
            fits = np.tensordot(_cut([(images, tried)], half_axes), mean, 3).reshape(-1, len(moves))
            moved.append((images, centres + moves[fits.argmax(axis=1)]))
        shown = moved
    return shown


def _reader(shown: Shown, against: Shown, half_axes: Floats) -> TemplateReader:
    """The filter that best tells the centres from their surroundings and from what was deleted."""
    rng = np.random.default_rng(0)
    yarns = _cut(shown, half_axes)
    count = TEMPLATE_FIT.background // len(yarns) + 1
    around: Shown = []
    for images, centres in shown:
        shifts = rng.normal(0, 2, (count * len(centres), 2)) * half_axes
        around.append((images, np.repeat(centres, count, axis=0) + shifts))
    rest = _cut(around, half_axes).reshape(-1, yarns[0].size)
    covariance = np.cov(rest.T)
    deleted = _cut(against, half_axes).reshape(-1, yarns[0].size)
    if len(deleted):
        covariance += deleted.T @ deleted / len(deleted)
    shrink = TEMPLATE_FIT.shrink * np.trace(covariance) / len(covariance) + 1e-12
    covariance += shrink * np.eye(len(covariance))
    mean = yarns.mean(axis=0)
    mean = ndimage.gaussian_filter(mean + mean[:, ::-1, ::-1], (0, 0.4, 0.4)) * (mean != 0)
    template = np.linalg.solve(covariance, mean.ravel())
    heats = yarns.reshape(len(yarns), -1) @ template
    typical = max(float(np.median(heats)), 1e-12)
    template /= typical
    # Half-way between the weaker yarns and the strongest of what is not one.
    weak, rival = np.quantile(heats, 0.1) / typical, 2 * np.std(rest @ template)
    even = np.clip((weak + rival) / 2, 0.4, 0.7)
    return TemplateReader(template.reshape(mean.shape).astype(np.float32), float(even))
