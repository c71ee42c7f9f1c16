"""The geometry of a simulated weave: yarns are tubes, with no contact mechanics.

The order of the random draws fixes the scan that a seed gives, and so every published figure.
"""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np
from scipy import ndimage
from scipy.interpolate import CubicSpline

from yarntrack.simulation.presets import Defect, Preset
from yarntrack.yarns import Floats, Ints, Track, Tracks

SQUARENESS = 2.3  # the exponent of a section's superellipse
EASING = 15  # slices over which a planted deviation sets in


class OpenWeave:
    """The warp as (slice, column, layer) arrays, and each weft yarn as rows of (x, y, z)."""

    def __init__(
        self, preset: Preset, rng: np.random.Generator, defects: Iterable[Defect] = ()
    ) -> None:
        self.preset = p = preset
        slices, height, width = p.shape
        each_yarn, each_column = (p.columns, p.layers), (p.columns, 1)
        z = np.arange(slices)[:, None, None]
        up = z / (slices - 1)
        column = np.arange(p.columns)[:, None]
        across = 2 * column / (p.columns - 1) - 1
        depth = np.arange(p.layers)[None, :] - (p.layers - 1) / 2

        def noise(shape: tuple[int, int], scale: float) -> Floats:
            return _smooth_noise(rng, slices, shape, scale)

        midplane = height / 2 + p.camber * (across**2 - 0.5) + p.twist * across * up + 4 * up
        self.y = (
            midplane
            + p.pitch[0] * (depth + p.stagger * (column % 2 - 0.5))
            + p.crimp * np.sin(2 * np.pi * z / p.period + column * np.pi / 2)
            + 0.8 * noise(each_column, 90)
            + p.wander * noise(each_yarn, 45)
        )
        lean = noise(each_column, 200) * np.sin(0.45 * depth + column)
        sway = noise(each_column, 160) + 0.6 * lean
        self.x = (
            width / 2
            + p.pitch[1] * (column - (p.columns - 1) / 2)
            + 3 * up
            + 1.5 * np.tanh(sway / 1.5) * p.merging * (0.25 + 0.75 * up)
            + 0.6 * p.wander * noise(each_yarn, 60)
        )
        aspect = 1 + p.flattening * (up - 0.4) + 0.07 * noise(each_yarn, 40)
        self.ry, self.rx = p.radii[0] / aspect, p.radii[1] * aspect
        self.angle = p.tilt * noise(each_yarn, 70)
        self.density = 1 + 0.05 * rng.normal(size=each_yarn)

        surface = p.layers / 2 * (1 - p.trimmed * up * (0.7 + 0.9 * across**2))
        self.alive = np.abs(depth) + 0.45 * rng.random(each_yarn) <= surface
        from_edge = np.minimum(column, p.columns - 1 - column)
        lateness = p.late_columns - from_edge - rng.random(each_yarn) * 0.3
        start = lateness / (p.late_columns + 1) * 0.7
        self.alive &= up >= np.where(from_edge < p.late_columns, start, 0)

        self.picks = np.arange(p.weft_pitch / 2, slices - 1, p.weft_pitch).astype(int)
        self.weft = [self._thread(pick, rng) for pick in self.picks]
        # Planted last, so that the rest of the scan is the same with and without them.
        for defect in defects:
            self._plant(defect)

    def _thread(self, z: int, rng: np.random.Generator) -> list[Floats]:
        """The weft yarns of one pick, each through the gaps between two layers of warp."""
        gap_y = (self.y[z, :, 1:] + self.y[z, :, :-1]) / 2
        gap_x = (self.x[z, :, 1:] + self.x[z, :, :-1]) / 2
        woven = self.alive[z, :, 1:] & self.alive[z, :, :-1]
        paths = []
        for gap in range(self.preset.layers - 1):
            inside = np.flatnonzero(woven[:, gap])
            if len(inside) < 4:
                continue
            knots = np.maximum.accumulate(gap_x[inside, gap]) + 1e-3 * np.arange(len(inside))
            x = np.arange(np.ceil(knots[0]), knots[-1])
            y = np.interp(x, knots, gap_y[inside, gap])
            y = ndimage.gaussian_filter1d(y, 2.0, mode="nearest")
            drift = 1.5 * _smooth_noise(rng, len(x), (), 70)
            shift = self.preset.weft_pitch / 4 * (gap % 2 - 0.5)
            paths.append(np.column_stack([x, y, z + shift + drift]))
        return paths

    def _plant(self, defect: Defect) -> None:
        z = np.arange(len(self.alive))
        last = z[-1] if defect.last is None else defect.last
        yarn = np.s_[:, defect.column, defect.layer]
        if defect.kind == "missing":
            self.alive[yarn] = False
        elif defect.kind == "broken":
            self.alive[yarn] &= (z < defect.first) | (z > last)
        else:
            inward = np.minimum(
                z - defect.first if defect.first > 0 else np.inf,
                last - z if last < z[-1] else np.inf,
            )
            share = np.sin(np.pi / 2 * np.clip(inward / EASING, 0, 1)) ** 2
            if defect.kind == "wavy":
                share = share * np.sin(2 * np.pi * (z - defect.first) / defect.period)
            self.y[yarn] += share * defect.offset[0]
            self.x[yarn] += share * defect.offset[1]

    def warp_tracks(self) -> Tracks:
        """The true warp. The part of a broken yarn after its gap takes an id past all others."""
        spare = self.density.size
        tracks = []
        for column, layer in np.ndindex(self.density.shape):
            edges = np.flatnonzero(np.diff(self.alive[:, column, layer], prepend=0, append=0))
            for piece, (first, stop) in enumerate(edges.reshape(-1, 2)):
                rows = np.s_[first:stop, column, layer]
                yarn = spare if piece else self.preset.yarn(column, layer)
                spare += bool(piece)
                centres = np.column_stack([self.y[rows], self.x[rows]])
                tracks.append(Track(yarn, int(first), centres, np.ones(stop - first)))
        return Tracks.of(tracks)

    def weft_tracks(self) -> Tracks:
        """The true weft in the stack along x, whose rows are z and whose columns are y."""
        paths = (path for pick in self.weft for path in pick)
        return Tracks.of(
            Track(yarn, int(path[0, 0]), path[:, [2, 1]], np.ones(len(path)))
            for yarn, path in enumerate(paths)
        )

    def density_on(self, z: int) -> Floats:
        """One slice: 0 in air, and about 1 in warp and weft alike."""
        image = np.zeros(self.preset.shape[1:], np.float32)
        if self.alive[z].any():
            self._paint_warp(image, z)
        self._paint_weft(image, z)
        return image

    def _paint_warp(self, image: Floats, z: int) -> None:
        alive = self.alive[z]
        y, x, ry, rx, angle = (
            field[z][alive][:, None, None]
            for field in (self.y, self.x, self.ry, self.rx, self.angle)
        )
        cos, sin = np.cos(angle), np.sin(angle)

        def window(extent: Floats) -> Ints:
            reach = int(min((extent * (1 + 0.5 / ry)).max(), 1.6 * max(self.preset.radii))) + 1
            return np.arange(-reach, reach + 1)

        rows = np.rint(y).astype(int) + window(ry * abs(cos) + rx * abs(sin))[:, None]
        cols = np.rint(x).astype(int) + window(ry * abs(sin) + rx * abs(cos))
        dy, dx = rows - y, cols - x
        a, b = np.abs((dy * cos - dx * sin) / ry), np.abs((dy * sin + dx * cos) / rx)
        radius = (a**SQUARENESS + b**SQUARENESS) ** (1 / SQUARENESS)
        _paint(image, rows, cols, (1 - radius) * ry, self.density[alive][:, None, None])

    def _paint_weft(self, image: Floats, z: int) -> None:
        half_y, half_z = self.preset.weft_radii
        window = np.arange(-int(half_y) - 2, int(half_y) + 3)
        for pick, paths in zip(self.picks, self.weft, strict=True):
            if paths and abs(pick - z) <= half_z + self.preset.weft_pitch / 4 + 4:
                x, y, centre = np.concatenate(paths).T[:, :, None]
                rows = np.rint(y).astype(int) + window
                radius = np.hypot((rows - y) / half_y, (z - centre) / half_z)
                _paint(image, rows, x.astype(int), (1 - radius) * half_y, 1.0)


def _smooth_noise(
    rng: np.random.Generator, length: int, shape: tuple[int, ...], scale: float
) -> Floats:
    """Noise of shape (length, *shape) and unit variance that changes over `scale` samples."""
    knots = np.arange(-1, length / scale + 2) * scale
    return CubicSpline(knots, rng.normal(size=(len(knots), *shape)))(np.arange(length))


def _paint(image: Floats, rows: Ints, cols: Ints, depth: Floats, density: Floats | float) -> None:
    """Draw voxels that lie `depth` voxels inside a yarn, with an edge one voxel wide."""
    rows, cols, value = np.broadcast_arrays(rows, cols, np.clip(depth + 0.5, 0, 1) * density)
    height, width = image.shape
    keep = (value > 0) & (rows >= 0) & (rows < height) & (cols >= 0) & (cols < width)
    flat = rows[keep] * width + cols[keep]
    np.maximum.at(image.reshape(-1), flat, value[keep].astype(np.float32))
