"""Where the tows of a textile run, before they are pressed together.

Positions are (z, y, x) in voxels: the warp runs along z, and y is the thickness. A layout yields
the tows that come near a box, so that a thin window costs no more than it shows.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Literal

import numpy as np

from yarntrack.yarns import Floats

WARP, WEFT, BINDER = range(3)
LayoutName = Literal["interlock", "plies", "orthogonal", "braid", "fibres"]


@dataclass(frozen=True)
class Textile:
    """A design. Pitches are in half-widths of a warp tow, and heights in its half-heights."""

    layout: LayoutName = "interlock"
    radii: tuple[float, float] = (4.0, 6.0)  # half-height and half-width of a warp tow
    weft: tuple[float, float] = (0.9, 1.35)  # the same of a weft tow, as multiples of those
    layers: int = 14
    layer_pitch: float = 3.2
    column_pitch: float = 2.05
    pick_pitch: float = 3.4
    crimp: float = 1.3  # amplitude of the warp's wave
    weft_crimp: float = 0.5
    repeat: int = 4  # picks in one wave of the warp
    stagger: float = 0.0  # layers by which every other column is raised
    sizes: tuple[float, ...] = (1.0,)  # of the warp, repeated from layer to layer
    shear: float = 0.0  # degrees by which the weft is off square, or a braid's half-angle
    squareness: float = 2.4  # exponent of the section's superellipse
    binders: bool = True  # in an orthogonal weave
    lags: tuple[float, float] = (0.0, 0.0)  # of an interlock's waves: in picks, and in columns


@dataclass
class Tow:
    path: Floats  # (n, 3)
    radii: tuple[float, float]
    family: int


@dataclass(frozen=True)
class Box:
    low: Floats
    high: Floats

    def along(self, axis: int, step: float) -> Floats:
        return np.arange(self.low[axis] - step, self.high[axis] + 2 * step, step)

    def places(self, axis: int, pitch: float, shift: float = 0, slant: float = 0) -> range:
        """The numbers i for which `shift + i * pitch + slant * other` is in the box, where `other`
        is the other axis of the textile's plane.
        """
        lean = slant * np.array([self.low[2 - axis], self.high[2 - axis]])
        first = (self.low[axis] - shift - lean.max()) / pitch
        return range(int(np.ceil(first)), int((self.high[axis] - shift - lean.min()) // pitch) + 1)


def _path(z: Floats | float, y: Floats | float, x: Floats | float) -> Floats:
    return np.column_stack(np.broadcast_arrays(z, y, x))


def _levels(textile: Textile) -> Floats:
    """The heights between layers, each layer as thick as its tows ask."""
    sizes = np.resize(textile.sizes, textile.layers)
    edges = np.append(0, np.cumsum(textile.layer_pitch * textile.radii[0] * sizes))
    return np.asarray(edges - edges[-1] / 2)


def _interlock(t: Textile, box: Box, rng: np.random.Generator) -> Iterator[Tow]:
    """Each column of warp weaves past the picks, one pick behind the column before it."""
    h, w = t.radii
    pitch, pick, slant = t.column_pitch * w, t.pick_pitch * w, np.tan(np.radians(t.shear))
    edges, turn = _levels(t), 2 * np.pi / t.repeat
    z, x = box.along(0, w / 2), box.along(2, w / 2)
    for column in box.places(2, pitch):
        picks = (z - slant * column * pitch) / pick - t.lags[0]
        wave = t.crimp * h * np.sin(turn * (picks + column + 0.5))
        wave += t.stagger * t.layer_pitch * h * (column % 2 - 0.5)
        sway = 0.17 * w * rng.random() * np.sin(z / (2.5 * w) + rng.uniform(0, 7))
        sizes = np.resize(t.sizes, t.layers)
        for y, size in zip((edges[1:] + edges[:-1]) / 2, sizes, strict=True):
            yield Tow(_path(z, y + wave, column * pitch + sway), (h * size, w * size**0.5), WARP)
    for number in box.places(0, pick, slant=slant):
        wave = t.weft_crimp * h * np.sin(turn * (x / pitch - t.lags[1] + number))
        for y in edges:
            path = _path(number * pick + slant * x, y + wave, x)
            yield Tow(path, (t.weft[0] * h, t.weft[1] * w), WEFT)


def _plies(t: Textile, box: Box, rng: np.random.Generator) -> Iterator[Tow]:
    """Plies of plain weave, or twill for a longer repeat, each shifted at random."""
    h, w = t.radii
    pitch, pick, edges = t.column_pitch * w, t.pick_pitch * w, _levels(t)
    z, x = box.along(0, w / 4), box.along(2, w / 4)

    def wave(phase: Floats) -> Floats:
        if t.repeat == 2:
            return np.asarray(h * np.cos(np.pi * phase))
        return np.asarray(h * np.tanh(2.5 * np.cos(2 * np.pi * (phase + 0.5) / t.repeat)))

    for y in (edges[1:] + edges[:-1]) / 2:
        dz, dx = rng.uniform(0, t.repeat * max(pitch, pick), 2)
        for i in box.places(2, pitch, dx):
            path = _path(z, y + t.crimp * wave((z - dz) / pick + i), dx + i * pitch)
            yield Tow(path, t.radii, WARP)
        for j in box.places(0, pick, dz):
            path = _path(dz + j * pick, y - t.weft_crimp * wave((x - dx) / pitch + j), x)
            yield Tow(path, (t.weft[0] * h, t.weft[1] * w), WEFT)


def _orthogonal(t: Textile, box: Box, rng: np.random.Generator) -> Iterator[Tow]:
    """Straight warp and weft in turn, with binders that dive between the columns."""
    h, w = t.radii
    pitch, pick, edges = t.column_pitch * w, t.pick_pitch * w, _levels(t)
    z, x, fine = box.along(0, w / 4), box.along(2, w / 4), box.along(0, 1.0)
    for column in box.places(2, pitch):
        for y in (edges[1:] + edges[:-1]) / 2:
            yield Tow(_path(z, y, column * pitch), t.radii, WARP)
    for column in box.places(2, pitch, pitch / 2) if t.binders else ():
        dive = (edges[-1] + 1.5 * h) * np.tanh(5 * np.cos(np.pi * (fine / pick + column)))
        yield Tow(_path(fine, dive, (column + 0.5) * pitch), (0.55 * h, 0.3 * w), BINDER)
    for number in box.places(0, pick):
        for y in edges:
            yield Tow(_path(number * pick, y, x), (t.weft[0] * h, t.weft[1] * w), WEFT)


def _braid(t: Textile, box: Box, rng: np.random.Generator) -> Iterator[Tow]:
    """Flat plies of a 2/2 braid. Both directions cross the slices, so both count as warp."""
    h, w = t.radii
    slant, edges = np.tan(np.radians(t.shear)), _levels(t)
    pitch, z = t.column_pitch * w * np.hypot(1, slant), box.along(0, w / 4)
    wave = t.crimp * h * np.tanh(2 * np.cos(np.pi * (slant * z / pitch + 0.25)))
    for y in (edges[1:] + edges[:-1]) / 2:
        shift = rng.uniform(0, pitch)
        for way in (1, -1):
            for i in box.places(2, pitch, shift, way * slant):
                path = _path(z, y + way * wave, shift + i * pitch + way * slant * z)
                yield Tow(path, t.radii, WARP)


def _fibres(t: Textile, box: Box, rng: np.random.Generator) -> Iterator[Tow]:
    """Round rods on a shaken hexagonal grid. `shear` is the spread of their directions."""
    radius = t.radii[0]
    pitch, middle = t.column_pitch * radius, (box.low[0] + box.high[0]) / 2
    z, slack = box.along(0, 4 * radius), 0.5 * max(t.column_pitch - 1.8, 0.1) * radius
    half = _levels(t)[-1]
    rows = np.arange(max(box.low[1], -half), min(box.high[1], half), 0.87 * pitch)
    for row, y in enumerate(rows):
        for i in box.places(2, pitch, row % 2 * pitch / 2):
            dy, dx = rng.uniform(-slack, slack, 2)
            slopes = rng.normal(0, np.tan(np.radians(t.shear)), 2)
            x = (i + row % 2 / 2) * pitch + dx
            path = _path(z, y + dy + slopes[0] * (z - middle), x + slopes[1] * (z - middle))
            yield Tow(path, (radius, radius), WARP)


LAYOUTS: dict[str, Callable[[Textile, Box, np.random.Generator], Iterator[Tow]]] = {
    "interlock": _interlock,
    "plies": _plies,
    "orthogonal": _orthogonal,
    "braid": _braid,
    "fibres": _fibres,
}
