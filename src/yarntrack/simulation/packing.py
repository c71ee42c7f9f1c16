"""Pressing tows together: each is drawn too large, and a voxel goes to the one it is deepest in.

So tows touch and take each other's shape, though there is no mechanics.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache

import numpy as np
from scipy import ndimage

from yarntrack.imaging.kernels import kernel
from yarntrack.simulation.layouts import Tow
from yarntrack.yarns import Floats, Ints

_BEYOND = 1.2  # depths up to this are drawn, for soft rims and for seams
_GRAIN = (32, 64, 128)  # the periodic block of fibre texture: along, through and across a tow


@dataclass(frozen=True)
class Material:
    """What tows are like. Greys are densities, with air 0 and a tow 1; lengths are voxels."""

    swell: float = 1.2  # how much larger than nominal a tow grows where it has room
    wander: float = 0.12  # each tow's own deviation, in half-heights
    tilt: float = 0.3  # by how many half-heights a section's tip rises or falls
    bow: float = 0.0  # and by how many both its tips do
    ragged: float = 0.0  # roughness of the outline
    variety: float = 0.04  # spread of sizes from tow to tow
    matrix: float = 0.0
    shades: float = 0.04  # spread of greys from tow to tow
    weft_shade: float = 0.0
    core: float = 0.25  # how much denser a tow is at its centre than at its rim
    rim: float = 0.0  # a thin bright line along the outline
    seam: float = 0.35  # depth of the line where two tows touch; it comes and goes
    texture: float = 0.0  # streaks along the fibres
    grain: float = 0.8  # their width
    streak: float = 1e4  # and their length
    cracks: float = 0.0  # depth of the cracks and pores inside tows
    crack_pitch: float = 8.0
    voids: float = 0.0  # share of the matrix that is air


@dataclass(frozen=True)
class Packing:
    """`labels` holds one more than the index of each voxel's tow, whose paths are as drawn."""

    density: Floats
    labels: Ints
    tows: list[Tow]


def pack(
    tows: Sequence[Tow],
    normals: Sequence[Floats],
    squareness: float,
    material: Material,
    shape: tuple[int, int, int],
    rng: np.random.Generator,
    step: float = 1.0,
) -> Packing:
    """Draw planes `step` voxels apart. `normals` point through the thickness along each path."""
    m = material
    depths = np.full((2, *shape), 9, np.float32)
    labels, grey = np.zeros(shape, np.int16), np.zeros(shape, np.float32)
    drawn = []
    for label, (tow, normal) in enumerate(zip(tows, normals, strict=True), 1):
        h, w = m.swell * np.exp(m.variety * rng.normal()) * np.array(tow.radii)
        run = np.append(0, np.cumsum(np.linalg.norm(np.diff(tow.path, axis=0), axis=1)))
        noise = _undulations(run / (5 * tow.radii[1]), 6, rng)
        path = tow.path + m.wander * tow.radii[0] * noise[:, :3]
        stretch = np.exp(0.08 * noise[:, 3])
        form = np.column_stack(
            [h / stretch, w * stretch, m.tilt * noise[:, 4], m.bow * noise[:, 5], run]
        )
        shade = 1 + m.shades * rng.normal() + m.weft_shade * (tow.family == 1)
        look = (shade, m.core, m.texture, m.grain, m.streak, m.cracks, m.crack_pitch, m.ragged)
        shift = rng.uniform(1000, 2000, 3)
        _draw(
            path, normal, form, squareness, look, shift, _grain(), step, label, depths, labels, grey
        )
        drawn.append(Tow(path, tow.radii, tow.family))

    h, w = m.swell * np.median([tow.radii for tow in tows] or [(4, 4)], axis=0)
    inward = (1 - depths[0]) * np.float32(h)
    labels[inward < 0] = 0
    gap = np.minimum((depths[1] - depths[0]) * np.float32(h / 1.6), 5)
    showing = np.clip(1 + smooth_field(shape, (2 * w / step, 2 * w, 2 * w), rng), 0, 2)
    grey -= m.seam * showing * np.exp(-gap * gap)
    if m.rim:
        grey += m.rim * np.exp(-np.minimum(np.minimum(inward, gap) ** 2, 20) / 1.5)
    matrix = m.matrix * _part(labels, h)[None].astype(np.float32)
    if m.voids:
        bubbles = smooth_field(shape, (h / step, h, h), rng)
        matrix = matrix * (bubbles < np.quantile(bubbles[::2, ::4, ::4], 1 - m.voids))
    inside = np.clip(inward + 0.5, 0, 1)
    return Packing((inside * grey + (1 - inside) * matrix).astype(np.float32), labels, drawn)


def smooth_field(
    shape: tuple[int, ...], scales: tuple[float, ...], rng: np.random.Generator
) -> Floats:
    """Noise of unit variance that changes over `scales` voxels along each axis."""
    knots = [int(size / scale) + 3 for size, scale in zip(shape, scales, strict=True)]
    field = rng.standard_normal(knots, np.float32)
    for axis in reversed(range(len(shape))):
        where = np.arange(shape[axis]) / scales[axis] + rng.random()
        share = (where % 1).astype(np.float32).reshape(-1, *[1] * (len(shape) - axis - 1))
        low, high = (field.take(where.astype(int) + more, axis) for more in (0, 1))
        field = low + share * (high - low)
    return np.asarray(field / np.float32((2 / 3) ** (len(shape) / 2)))


def _part(labels: Ints, height: float) -> Floats:
    """Where there is matrix: around and between the tows, but not far outside the textile."""
    woven = (labels > 0).any(axis=0)
    near = ndimage.maximum_filter(woven, int(6 * height) | 1, mode="nearest")
    return np.asarray(ndimage.minimum_filter(near, int(4 * height) | 1, mode="nearest"))


def _undulations(places: Floats, count: int, rng: np.random.Generator) -> Floats:
    """(n, count) smooth noises of unit variance, each a sum of three waves."""
    rates, phases = rng.uniform(0.5, 3, (count, 3)), rng.uniform(0, 2 * np.pi, (count, 3))
    return np.asarray(np.sin(places[:, None, None] * rates + phases).sum(axis=2) / 1.5**0.5)


@cache
def _grain() -> Floats:
    noise = ndimage.gaussian_filter(np.random.default_rng(0).normal(size=_GRAIN), 1.2, mode="wrap")
    return np.asarray(noise / noise.std(), np.float32)


@kernel
def _grain_at(grain: Floats, s: float, u: float, v: float) -> float:
    i, j, k = int(s), int(u), int(v)
    value = 0.0
    for a in range(2):
        for b in range(2):
            row = grain[(i + a) % _GRAIN[0], (j + b) % _GRAIN[1]]
            across = row[k % _GRAIN[2]] * (k + 1 - v) + row[(k + 1) % _GRAIN[2]] * (v - k)
            value += across * abs(i + 1 - a - s) * abs(j + 1 - b - u)
    return value


@kernel
def _draw(
    path: Floats,
    normals: Floats,
    form: Floats,
    squareness: float,
    look: tuple[float, ...],
    shift: Floats,
    grain: Floats,
    step: float,
    label: int,
    depths: Floats,
    labels: Ints,
    grey: Floats,
) -> None:
    """Enter one tow, plane by plane along each axis that it runs steeply across.

    `depths` holds each voxel's two least depths, where 0 is a tow's centre and 1 its rim.
    """
    shade, core, texture, fine, streak, cracks, crack_pitch, ragged = look
    spacing, size = np.array([step, 1.0, 1.0]), np.array(labels.shape)
    low, top = np.zeros(3, np.int64), np.zeros(3, np.int64)
    for k in range(len(path) - 1):
        move = path[k + 1] - path[k]
        along = move / np.sqrt((move * move).sum())
        wide = np.cross(along, normals[k])
        if abs(along[1]) > 0.95:  # a diving binder stays flat across x
            wide = np.array([0.0, 0.0, 1.0]) - along[2] * along
        wide /= np.sqrt((wide * wide).sum())
        high = np.cross(wide, along)
        for axis in range(3):
            if abs(along[axis]) < 0.57:
                continue
            start, stop = path[k, axis] / spacing[axis], path[k + 1, axis] / spacing[axis]
            first = max(int(np.ceil(min(start, stop))), 0)
            for plane in range(first, min(int(np.ceil(max(start, stop))), size[axis])):
                share = (plane - start) / (stop - start)
                centre = path[k] + share * move
                h, w, tilt, bow, run = form[k] + share * (form[k + 1] - form[k])
                tall = (_BEYOND + abs(tilt) + abs(bow)) * h
                for other in range(3):
                    lean = along[other] / along[axis]
                    reach = abs(high[other] - lean * high[axis]) * tall
                    reach += abs(wide[other] - lean * wide[axis]) * _BEYOND * w
                    low[other] = max(np.ceil((centre[other] - reach) / spacing[other]), 0)
                    top[other] = min((centre[other] + reach) // spacing[other] + 1, size[other])
                low[axis], top[axis] = plane, plane + 1
                for z in range(low[0], top[0]):
                    for y in range(low[1], top[1]):
                        for x in range(low[2], top[2]):
                            dz, dy, dx = z * step - centre[0], y - centre[1], x - centre[2]
                            v = (dz * wide[0] + dy * wide[1] + dx * wide[2]) / w
                            u = (dz * high[0] + dy * high[1] + dx * high[2]) / h
                            u -= tilt * v + bow * (v * v - 0.25)
                            if abs(u) > _BEYOND or abs(v) > _BEYOND:
                                continue
                            depth = (abs(u) ** squareness + abs(v) ** squareness) ** (
                                1 / squareness
                            )
                            s = (run + dz * along[0] + dy * along[1] + dx * along[2]) / streak
                            s, u, v = s + shift[0], u * h, v * w
                            if ragged:
                                bump = _grain_at(grain, s / 2, u / 2 + shift[2], v / 2 + shift[1])
                                depth += ragged * bump / h * min(depth, 1)
                            mine = labels[z, y, x] == label
                            if depth >= depths[0, z, y, x]:
                                if not mine:
                                    depths[1, z, y, x] = min(depths[1, z, y, x], depth)
                                continue
                            if not mine:
                                depths[1, z, y, x] = depths[0, z, y, x]
                            value = shade + core * (0.4 - min(depth, 1) ** 2)
                            if texture:
                                a, b = 1.2 * u / fine + shift[1], 1.2 * v / fine + shift[2]
                                value += texture * _grain_at(grain, s, a, b)
                            if cracks:
                                a, b = 4 * u / crack_pitch, 4 * v / crack_pitch
                                near = _grain_at(grain, s / 3, a + shift[2], b + shift[0])
                                opened = _grain_at(grain, s / 3, a / 2 + shift[0], b / 2 + shift[1])
                                line = max(1 - abs(near) * crack_pitch / 3, 0)
                                value -= cracks * line * min(max(0.3 + opened, 0), 1)
                            depths[0, z, y, x], labels[z, y, x], grey[z, y, x] = depth, label, value
