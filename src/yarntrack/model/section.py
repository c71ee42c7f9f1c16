"""What a yarn looks like in a slice: its principal modes, and the ellipse that they outline."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from yarntrack.errors import YarnTrackError
from yarntrack.imaging.binning import binned, tamed, to_binned
from yarntrack.model.blobs import FEATURELESS, radii_at
from yarntrack.model.json_arrays import Array
from yarntrack.model.measures import half_box
from yarntrack.model.mixture import thinned
from yarntrack.model.model_tuning import SECTION
from yarntrack.yarns import Floats, Ints, Points, Stack

_SVD_ROUNDS = 8


@dataclass(frozen=True, eq=False)
class Section:
    """`modes` is (k, rows, columns) in pixels of `binning` voxels, with yarns bright.

    `explained` holds their shares of the variance, and `response` a typical yarn's correlation with
    the first mode, in grey levels. The ellipse has half-axes `radii` in voxels,
    and is turned by `angle` radians, at most an eighth of a turn, from the rows and columns.
    """

    modes: Array
    explained: Array
    response: float
    radii: Array
    angle: float
    dark: bool
    binning: tuple[int, int]

    @property
    def metric(self) -> Floats:
        """The paper's A: it maps the section's ellipse to the unit circle."""
        cos, sin = np.cos(self.angle), np.sin(self.angle)
        return np.array([[cos, sin], [-sin, cos]]) / self.radii[:, None]


def fit_section(
    stack: Stack,
    points: Points,
    patch_size: tuple[int, int] | None = None,
    *,
    guess: Floats | None = None,
) -> Section:
    """Learn from patches around the points. `guess` is roughly the section's half-axes."""
    points = _spread_sample(points)
    guess = radii_at(stack, points)[0] if guess is None else guess
    factors = np.ceil(guess / SECTION.finest_radius).astype(int)
    half = np.ceil(SECTION.wide * guess / factors).astype(int)
    if patch_size:
        half = np.maximum(half, np.array(patch_size) // factors // 2)
    wide = _patches(stack, points, factors, half)

    mean = wide.mean(axis=0)
    rows, cols = (np.indices(mean.shape) - half[:, None, None]) * (factors / guess)[:, None, None]
    reach = np.hypot(rows, cols)
    ring = (reach > SECTION.ring[0]) & (reach <= SECTION.ring[1])
    dark = bool(mean[reach <= SECTION.core].mean() < mean[ring].mean())
    wide = -wide if dark else wide
    ellipse = outline(-mean if dark else mean, np.diag(factors / guess)) / factors
    radii, angle = axes_of(ellipse)

    kept = SECTION.patch_reach * half_box(ellipse) / factors
    if patch_size:  # an even size is made odd: it would shift every centre by half a voxel
        kept = np.array(patch_size) // factors // 2
    kept = np.clip(np.rint(kept).astype(int), 1, half)
    (top, left), (bottom, right) = half - kept, half + kept + 1
    tight = wide[:, top:bottom, left:right]
    modes, explained = _principal_modes(tight)
    response = abs(float(np.median(np.tensordot(tight, modes[0].astype(float), 2))))
    return Section(modes, explained, response, radii, angle, dark, tuple(factors.tolist()))


def outline(mean: Floats, metric: Floats) -> Floats:
    """The metric of the ellipse along which a bright, centred section fades most steeply.

    The steepest fall marks the rim whatever lies beyond it: air, weft or the next yarn.
    """
    smooth = ndimage.gaussian_filter(mean + mean[::-1, ::-1], 0.4, mode="nearest")
    centre = (np.array(mean.shape) - 1) / 2
    angles = np.linspace(0, np.pi, 16, endpoint=False)
    reach = np.linspace(*SECTION.rim, 53)
    for _ in range(3):
        rays = np.column_stack([np.cos(angles), np.sin(angles)]) @ np.linalg.inv(metric).T
        where = centre[:, None, None] + rays.T[:, :, None] * reach
        fall = -np.diff(ndimage.map_coordinates(smooth, where, order=3, mode="nearest"), axis=1)
        steep = np.maximum(fall - 0.5 * fall.max(axis=1, keepdims=True), 0) + 1e-30
        y, x = (rays * (steep @ (reach[1:] + reach[:-1]) / 2 / steep.sum(axis=1))[:, None]).T
        a, b, c = np.linalg.lstsq(np.column_stack([y * y, 2 * y * x, x * x]), np.ones(len(y)))[0]
        if a <= 0 or a * c <= b * b:
            break
        metric = np.linalg.cholesky(np.array([[a, b], [b, c]])).T
    return metric


def axes_of(metric: Floats) -> tuple[Floats, float]:
    """The half-axes and the angle of an ellipse, as a `Section` holds them."""
    values, vectors = np.linalg.eigh(metric.T @ metric)
    upright = int(np.abs(vectors[0]).argmax())
    angle = np.arctan(vectors[1, upright] / vectors[0, upright])
    return 1 / np.sqrt(values[[upright, 1 - upright]]), float(angle)


def _principal_modes(patches: Floats) -> tuple[Floats, Floats]:
    """Each patch loses its own mean grey. The mean patch stays: it is the mode that is wanted."""
    rows = patches.reshape(len(patches), -1).astype(np.float64)
    rows -= rows.mean(axis=1, keepdims=True)
    total = float(np.sum(rows**2))
    if not total > 0:
        raise YarnTrackError(FEATURELESS)
    from sklearn.decomposition import TruncatedSVD  # unlike PCA, it leaves the mean in

    svd = TruncatedSVD(min(SECTION.modes, *rows.shape), n_iter=_SVD_ROUNDS, random_state=0)
    with np.errstate(invalid="ignore", divide="ignore"):  # patches may all be alike
        modes = svd.fit(rows).components_
    modes[0] *= np.sign(modes[0] @ rows.mean(axis=0)) or 1
    shaped = modes.reshape(-1, *patches.shape[1:])
    return np.ascontiguousarray(shaped, np.float32), svd.singular_values_**2 / total


def _spread_sample(points: Points) -> Points:
    slices = np.unique(points.slices)
    points = points[np.isin(points.slices, slices[:: len(slices) // SECTION.most_slices + 1])]
    return points[np.sort(thinned(np.arange(len(points)), SECTION.most_patches))]


def _patches(stack: Stack, points: Points, factors: Ints, half: Ints) -> Floats:
    offsets = np.indices(tuple(2 * half + 1)) - half[:, None, None]
    found = []
    for z in np.unique(points.slices):
        centres = to_binned(points.on_slice(z).centres, factors)
        where = centres.T[:, :, None, None] + offsets[:, None]
        image = binned(stack[z], factors)
        found.append(ndimage.map_coordinates(image, where, order=1, mode="nearest"))
    return tamed(np.concatenate(found))
