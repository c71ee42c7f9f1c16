"""Simulated parts as they lie in a scanner: askew, twisted, bent, rolled up or held.

Each is a flat `PackedSample` carried into the scan by a form, along with its true yarns.
"""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage
from scipy.spatial.transform import Rotation

from yarntrack.fabric import Fabric
from yarntrack.simulation.layouts import Textile
from yarntrack.simulation.packed import PackedPreset, PackedSample
from yarntrack.yarns import Floats

_MARGIN = 8  # voxels of air around the part
_PLATEN, _FOAM, _WALL = 24, 32, 6  # thicknesses in a holder, in voxels
_COVERED, _PURE = 0.95, 0.9  # of a whole yarn by one path, and of that path by the yarn


@dataclass(frozen=True)
class BentPreset:
    """A `flat` coupon's form, and the `turns` in degrees about z, y and x that it is then given.

    `angle` is that of a twist from end to end, of a bend along the warp, or of a tube's taper.
    A tube is the coupon rolled up about its warp, with a seam where its sides meet.
    """

    flat: PackedPreset = PackedPreset((160, 72, 150), Textile(layers=4), noise=0.08)  # noqa: RUF009
    form: Literal["twist", "bend", "tube"] = "twist"
    angle: float = 0.0
    turns: tuple[float, float, float] = (0.0, 0.0, 0.0)
    holder: bool = False  # platens backed by foam, inside a plastic tube
    seed: int = 1


_COUPON = BentPreset().flat
_STRIP = replace(_COUPON, shape=(100, 72, 520))

BENT_PRESETS = {
    "askew": BentPreset(turns=(20, 35, 15)),
    "twist": BentPreset(angle=70),
    "elbow": BentPreset(replace(_COUPON, shape=(280, 72, 110)), "bend", 90),
    "tube": BentPreset(_STRIP, "tube"),
    "cone": BentPreset(_STRIP, "tube", 12),
    "held": BentPreset(replace(_COUPON, shape=(100, 72, 150)), holder=True),
}


class BentSample:
    """`labels` holds each voxel's yarn, 0 for none, and `flat` is the coupon before it was bent."""

    def __init__(self, preset: BentPreset) -> None:
        self.preset = preset
        self.flat = PackedSample(replace(preset.flat, blur=0, noise=0, seed=preset.seed))
        self._sides = np.array(preset.flat.shape)
        self._middle = (self._sides - 1) / 2
        self._turn = Rotation.from_euler("xyz", preset.turns, degrees=True).as_matrix()
        self._corner = np.zeros(3)
        box = np.meshgrid(*(np.linspace(0, side - 1, 25) for side in self._sides))
        outline = self.to_scan(np.reshape(box, (3, -1)).T)
        low, high = outline.min(axis=0) - _MARGIN, outline.max(axis=0) + _MARGIN
        if preset.holder:
            low[1:], high[1:] = -self._bore - _WALL - _MARGIN, self._bore + _WALL + _MARGIN
        self._corner = np.floor(low)
        self.shape = tuple(np.ceil(high - self._corner).astype(int).tolist())
        self.labels = self._carried(self.flat.labels, 0)

    def to_scan(self, places: Floats) -> Floats:
        """The scan's (n, 3) places at these of the flat coupon."""
        z, y, x = (places - self._middle).T
        angle = np.radians(self.preset.angle)
        if self.preset.form == "twist":
            y, x = _turned(y, x, angle * z / self._sides[0])
        elif self.preset.form == "bend":
            bent = np.clip(z / self._radius, -angle / 2, angle / 2)
            y, z = _turned(y + self._radius, z - bent * self._radius, bent)
        else:
            z, y = _turned(z, y, angle)
            y, x = _turned(y + self._radius, 0 * x, x / self._radius)
        return np.asarray(np.column_stack([z, y, x]) @ self._turn.T - self._corner)

    def to_flat(self, places: Floats) -> Floats:
        """The inverse of `to_scan`."""
        z, y, x = ((places + self._corner) @ self._turn).T
        angle = np.radians(self.preset.angle)
        if self.preset.form == "twist":
            y, x = _turned(y, x, -angle * z / self._sides[0])
        elif self.preset.form == "bend":
            bent = np.clip(np.arctan2(z, y), -angle / 2, angle / 2)
            y, z = _turned(y, z, -bent)
            y, z = y - self._radius, z + bent * self._radius
        else:
            y, x = np.hypot(y, x) - self._radius, np.arctan2(x, y) * self._radius
            z, y = _turned(z, y, -angle)
        return np.asarray(np.column_stack([z, y, x]) + self._middle)

    @cached_property
    def scan(self) -> NDArray[np.uint16]:
        flat, imaging = self.flat.scan, self.preset.flat
        air, yarn = float(flat.min()), float(np.median(flat[self.flat.labels > 0]))
        rng = np.random.default_rng([self.preset.seed, 2])
        density = self._carried((flat.astype(np.float32) - air) / (yarn - air), 1)
        if self.preset.holder:
            density = np.maximum(density, self._holder(rng))
        noise = ndimage.gaussian_filter(rng.standard_normal(self.shape, np.float32), 0.6)
        density = (
            ndimage.gaussian_filter(density, imaging.blur) + imaging.noise * noise / noise.std()
        )
        return np.asarray(np.clip(air + (yarn - air) * density, 0, 65535), np.uint16)

    def fabric(self, voxel_size: tuple[float, float, float] | None = None) -> Fabric:
        """The true labels and curves, in the scan."""
        flat = self.flat.fabric()
        curves = tuple(replace(curve, path=self.to_scan(curve.path)) for curve in flat.curves)
        region = (slice(0, self.shape[0]), slice(0, self.shape[1]), slice(0, self.shape[2]))
        return Fabric(curves, self.labels, region, 1, voxel_size)

    def score(self, paths: Iterable[Floats]) -> dict[str, float]:
        """Each family's share of whole yarns, and the share of the `paths` that is in its own yarn.

        Paths are (n, 3) places a voxel or so apart. The coupon's cut edges are not judged.
        """
        rim = 2 * self.preset.flat.textile.radii[1]

        def judged(flat: Floats) -> NDArray[np.bool_]:
            beyond = (np.abs(flat - self._middle) - self._sides / 2)[:, ::2].max(axis=1)
            return np.asarray(np.abs(beyond) > rim)

        found: dict[int, list[Floats]] = {}
        right = total = 0
        for path in paths:
            flat = self.to_flat(path)
            flat = flat[judged(flat)]
            on = ndimage.map_coordinates(self.flat.labels, flat.T, order=0)
            main = int(np.bincount(on, on > 0, 1).argmax())
            own = (on == main) & (on > 0)
            right, total = right + own.sum(), total + len(on)
            if own.any() and own.mean() >= _PURE:
                found.setdefault(main, []).append(flat[own])

        whole: dict[str, list[bool]] = {}
        for curve in self.flat.fabric().curves:
            inner = curve.path[judged(curve.path)]
            if len(inner) > max(len(curve.path) / 2, 2 * rim):
                axis = np.ptp(inner, axis=0).argmax()
                spans = [np.ptp(flat[:, axis]) for flat in found.get(curve.label, [])]
                covered = max(spans, default=0) >= _COVERED * np.ptp(inner[:, axis])
                whole.setdefault(curve.family, []).append(bool(covered))
        shares = {family: float(np.mean(each)) for family, each in whole.items()}
        return shares | {"precision": float(right / max(total, 1))}

    @property
    def _radius(self) -> float:
        """Of a tube's or a bend's middle surface."""
        return float(
            self._sides[2] / (2 * np.pi) if self.preset.form == "tube" else 1.3 * self._sides[1]
        )

    @property
    def _bore(self) -> float:
        return float(np.hypot(self._sides[1] / 2 + _PLATEN + _FOAM, self._sides[2] / 2) + _MARGIN)

    def _carried(self, flat: NDArray[Any], order: int) -> NDArray[Any]:
        """A volume of the flat coupon in the scan, with 0 around it."""
        result = np.zeros(self.shape, flat.dtype)
        inside, places = self._sources
        result[inside] = ndimage.map_coordinates(flat, places, order=order, mode="nearest")
        return result

    @cached_property
    def _sources(self) -> tuple[NDArray[np.bool_], Floats]:
        """Which voxels lie in the coupon, and their (3, n) places in the flat one."""
        plane = np.indices((1, *self.shape[1:])).reshape(3, -1).T
        inside, places = [], []
        for z in range(self.shape[0]):
            flat = self.to_flat(plane + np.array([z, 0, 0])).T
            inside.append(
                np.all(np.abs(flat - self._middle[:, None]) < self._sides[:, None] / 2, 0)
            )
            places.append(flat[:, inside[-1]].astype(np.float32))
        return np.reshape(inside, self.shape), np.hstack(places)

    def _holder(self, rng: np.random.Generator) -> Floats:
        """Its density, about the scan's z."""
        y, x = np.indices(self.shape[1:]) + self._corner[1:, None, None]
        behind = np.where(np.abs(x) < self._sides[2] / 2, np.abs(y) - self._sides[1] / 2, -1)
        cells = ndimage.gaussian_filter(rng.standard_normal(self.shape, np.float32), 2.5) > 0
        platens = (behind >= 0) & (behind < _PLATEN)
        foam = (behind >= _PLATEN) & (behind < _PLATEN + _FOAM) & cells
        wall = np.abs(np.hypot(y, x) - self._bore - _WALL / 2) < _WALL / 2
        return np.asarray(0.9 * platens + 0.4 * foam + 0.8 * wall, np.float32)


def _turned(first: Floats, second: Floats, angle: Floats | float) -> tuple[Floats, Floats]:
    cos, sin = np.cos(angle), np.sin(angle)
    return cos * first - sin * second, sin * first + cos * second
