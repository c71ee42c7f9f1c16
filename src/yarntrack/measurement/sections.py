"""Width and height along each yarn, read from the image.

Grey profiles run from a yarn's centre to its four sides. Crossing yarns hide a side on most
slices, so each short stretch keeps the slices on which that side is clearest. A blurred ellipse
fitted to the family's mean profiles gives its typical size free of the scanner's blur, and the
edges of each stretch say how it differs from that.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import ndimage, optimize, special
from scipy.spatial import KDTree

from yarntrack.measurement.paths import Paths
from yarntrack.measurement.samples import between
from yarntrack.yarns import Floats, Ints, Progress, Stack

SLICES_A_STRETCH = 20
CLEAR_SHARE = 0.3
REACH = 1.9  # of a profile, in half-axes
LINES = np.array([-0.3, 0.0, 0.3])  # a profile is the mean of these, in half-axes to its side
CORE, GAP = 0.4, (1.2, 1.7)


@dataclass(frozen=True)
class Stretch:
    """The yarns on a run of slices: their (n, 4, steps) profiles, up, down, right and left."""

    owner: Ints
    z: Floats
    profiles: Floats
    core: Floats
    gap: Floats


class Profiler:
    """Reads profiles around yarns whose half-height and half-width are about `radii`."""

    def __init__(self, stack: Stack, paths: Paths, axes: Floats, radii: Floats) -> None:
        self.stack, self.paths, self.radii = stack, paths, radii
        steps = np.clip(REACH * radii.max() / (0.6 * paths.spacing[1:].min()), 16, 48)
        self.steps = np.linspace(0, REACH, int(steps))
        up, side = axes * radii[:, None] / paths.spacing[1:]
        rays = np.array([(up, side), (-up, side), (side, up), (-side, up)])
        offsets = np.einsum("s,ra->ars", self.steps, rays[:, 0])[..., None]
        self.offsets = offsets + np.einsum("l,ra->arl", LINES, rays[:, 1])[:, :, None]

    def read(self, slices: Ints, most: int | None = None) -> Stretch | None:
        """Profiles on these slices, of `most` yarns at most, turned so that yarns are bright."""
        samples = self.paths.samples
        present = (samples.tracks.first <= slices[:, None]) & (
            slices[:, None] <= samples.tracks.last
        )
        row, owner = np.nonzero(present)
        centres = np.zeros((*present.shape, 2))
        centres[present] = between(self.paths.centres, samples.rows(owner, slices[row]))
        centres /= self.paths.spacing[1:]
        # A section that the scan's border cuts has no width.
        margin = np.abs(self.offsets).max(axis=(1, 2, 3)) * GAP[0] / REACH
        present &= ((centres > margin) & (centres < self.stack.shape[1:] - margin - 1)).all(axis=2)
        owner = np.flatnonzero(present.mean(axis=0) >= 0.4)
        if not len(owner):
            return None
        owner = owner[:: -(-len(owner) // (most or len(owner)))]
        present, centres = present[:, owner], centres[:, owner]
        grey = np.full((*present.shape, *self.offsets.shape[1:3]), np.nan, np.float32)
        for z, here, places, out in zip(slices, present, centres, grey, strict=True):
            at = places[here].T[..., None, None, None] + self.offsets[:, None]
            lines = ndimage.map_coordinates(self.stack[int(z)], at, np.float32, 1, mode="nearest")
            out[here] = lines @ np.full(len(LINES), 1 / len(LINES), np.float32)
        core = np.nanmean(grey[..., self.steps <= CORE], axis=(0, 2, 3))
        gap = grey[..., (self.steps >= GAP[0]) & (self.steps <= GAP[1])].mean(axis=3)
        sign = 1 if core.mean() >= np.nanmean(gap) else -1
        # Judged by the slices before and after: its own noise would make a slice look clear.
        padded = np.pad(sign * gap, ((1, 1), (0, 0), (0, 0)), mode="reflect")
        crowding = np.fmax(padded[:-2], padded[2:]) + np.fmin(padded[:-2], padded[2:])
        rank = crowding.argsort(axis=0).argsort(axis=0)
        clear = rank < np.ceil(CLEAR_SHARE * present.sum(axis=0))[:, None]
        clear &= present[..., None]
        count = np.maximum(clear.sum(axis=0), 1)
        profiles = sign * np.where(clear[..., None], grey, 0).sum(axis=0) / count[..., None]
        gap = (sign * np.where(clear, gap, 0).sum(axis=0) / count).mean(axis=1)
        z = slices @ present / present.sum(axis=0)
        return Stretch(owner, z, profiles, sign * core, gap)

    def levelled(self, stretch: Stretch) -> Floats:
        """Profiles that are 1 in the core and 0 in the gaps nearby, whatever the shading."""
        centres = between(self.paths.centres, self.paths.samples.rows(stretch.owner, stretch.z))
        near = KDTree(centres).query(centres, range(1, min(12, len(centres)) + 1))[1]
        gap = np.median(stretch.gap[near], axis=1)
        usual = np.median(stretch.core[near], axis=1) - gap
        contrast = np.where(stretch.core - gap > 0.5 * np.abs(usual), stretch.core - gap, np.nan)
        return (stretch.profiles - gap[:, None, None]) / contrast[:, None, None]


def measure_sections(
    stack: Stack, paths: Paths, axes: Floats, size: Floats, progress: Progress | None = None
) -> dict[str, Floats]:
    """Width and height at every sample, square to the path. `size` is a guess at the two."""
    samples, tracks = paths.samples, paths.samples.tracks
    first, stop = int(tracks.first.min()), int(tracks.last.max()) + 1
    length = np.clip(4 * size[1] / paths.spacing[0], 8, max(8, np.median(tracks.lengths) / 2))
    runs = np.array_split(np.arange(first, stop), max(round((stop - first) / length), 1))
    runs = [run[:: max(round(len(run) / SLICES_A_STRETCH), 1)] for run in runs]

    profiler = Profiler(stack, paths, axes, size / 2)
    for attempt in range(4):
        if progress:
            progress("Measuring sections", 0.0)
        trial = [profiler.read(run, 200) for run in runs[:: -(-len(runs) // 8)]]
        pooled = [profiler.levelled(stretch) for stretch in trial if stretch]
        if not any(np.isfinite(profiles).any() for profiles in pooled):
            return {name: np.full(len(samples), np.nan) for name in ("width", "height")}
        typical = np.nanmean(np.concatenate(pooled), axis=0).reshape(2, 2, -1).mean(axis=1)
        radii = _fit_ellipse(typical, profiler.steps, profiler.radii)
        if attempt == 3 or np.abs(radii / profiler.radii - 1).max() < 0.04:
            break
        profiler = Profiler(stack, paths, axes, radii)

    usual = np.nanmean(_edges(np.concatenate(pooled), typical, profiler.steps), axis=0)
    rows, sizes = [], []
    for done, run in enumerate(runs):
        if progress:
            progress("Measuring sections", done / len(runs))
        if stretch := profiler.read(run):
            edges = _edges(profiler.levelled(stretch), typical, profiler.steps)
            rows.append(samples.rows(stretch.owner, stretch.z))
            sizes.append(2 * (radii + (edges - usual) * profiler.radii))
    height, width = _along(paths, np.concatenate(rows), np.concatenate(sizes)).T
    # A slice cuts a sloping yarn obliquely, which lengthens its section.
    rise, drift = (paths.slope @ axes.T).T
    return {
        "width": width * np.hypot(1, rise) / paths.stretch,
        "height": height * np.hypot(1, drift) / paths.stretch,
    }


def _fit_ellipse(profiles: Floats, steps: Floats, radii: Floats) -> Floats:
    """Half-axes of the blurred ellipse, with something beyond each gap, that has these profiles."""
    across = np.linspace(-1, 1, 62)
    chord = np.sqrt(1 - ((across[1:] + across[:-1]) / 2) ** 2)

    # The clearer gap shows the background. In the other, neighbours lie at many distances.
    crowded = profiles.min(axis=1).argmax()

    def misfit(guess: Floats) -> Floats:
        scale, blur, beyond, distance = guess[:8].reshape(4, 2)
        vague, floor, contrast = guess[8:]
        # Without this, a lower floor and brighter neighbours would fit as well.
        residuals = [np.array([0.15 * (floor - profiles.min())])]
        for axis, other in ((0, 1), (1, 0)):
            # The lesser blur is the scanner's; the rest comes from yarns differing in size.
            sideways = (blur * radii).min() / radii[other]
            share = special.ndtr((across * scale[other] - LINES[:, None]) / sideways)
            weights = np.diff(share.mean(axis=0))
            inside = special.ndtr((chord * scale[axis] - steps[:, None]) / blur[axis])
            inside -= special.ndtr((-chord * scale[axis] - steps[:, None]) / blur[axis])
            softness = np.hypot(blur[axis], vague * (axis == crowded))
            neighbour = beyond[axis] * special.ndtr((steps - distance[axis]) / softness)
            residuals.append(floor + contrast * (inside @ weights + neighbour) - profiles[axis])
        return np.concatenate(residuals)

    start = [1, 1, 0.25, 0.25, 0.3, 0.3, 2, 2, 0.2, 0, 1]
    low = [0.4, 0.4, 0.01, 0.01, 0, 0, 1.5, 1.5, 0, -1, 0.3]
    high = [1.7, 1.7, 1, 1, 1.2, 1.2, 3, 3, 0.8, 0.5, 4]
    return (
        optimize.least_squares(misfit, start, bounds=(low, high), xtol=1e-4, max_nfev=60).x[:2]
        * radii
    )


def _edges(profiles: Floats, typical: Floats, steps: Floats) -> Floats:
    """(n, 2) half-height and half-width, in half-axes, at which the profiles fall by half."""
    within = steps <= np.maximum(steps[typical.argmin(axis=1)], 1.35)[:, None]
    # The area under a softened step is steadier in noise than its first crossing.
    inside = np.clip(2 * profiles - 0.5, 0, 1).reshape(len(profiles), 2, 2, -1).mean(axis=2)
    return (inside * within).sum(axis=2) * steps[1]


def _along(paths: Paths, rows: Floats, sizes: Floats) -> Floats:
    """Sizes known at some fractional rows, spread over all samples of the same yarns."""
    samples = paths.samples
    known = np.flatnonzero(np.isfinite(sizes).all(axis=1) & (sizes > 0).all(axis=1))
    if not len(known):
        return np.full((len(samples), 2), np.nan)
    known = known[np.argsort(rows[known])]
    rows, sizes = rows[known], sizes[known]
    owner = samples.owner[rows.astype(int)]
    low, high = np.full((2, len(samples.first)), np.nan)
    np.fmin.at(low, owner, rows)
    np.fmax.at(high, owner, rows)
    at = np.clip(np.arange(len(samples)), samples.spread(low), samples.spread(high))
    spread = np.column_stack([np.interp(at, rows, column) for column in sizes.T])
    return np.where(np.isnan(at)[:, None], np.nan, spread)
