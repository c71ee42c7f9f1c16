"""Simulated scans of compacted textiles, with each voxel's true yarn."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.typing import NDArray
from scipy import fft, ndimage

from yarntrack.fabric import Curve, Fabric
from yarntrack.simulation.layouts import BINDER, LAYOUTS, WARP, Textile
from yarntrack.simulation.packing import Material, pack
from yarntrack.simulation.placement import Placement
from yarntrack.yarns import Ints, Points, Tracks

_WHOLE = 0.98  # of a yarn's slices, on which one track must lie in it
_SHORTEST = 30  # slices; a yarn that only grazes the scan is not counted
_STRAY = 0.9  # a track that lies in no one yarn for this much of its length is wrong
_CONFIDENT = 0.9
_FAMILIES = ("warp", "weft", "binder")


@dataclass(frozen=True)
class PackedPreset:
    """A textile that fills the scan from side to side, and its imaging."""

    shape: tuple[int, int, int] = (400, 220, 330)
    textile: Textile = Textile()  # noqa: RUF009
    material: Material = Material()  # noqa: RUF009
    blur: float = 1.1
    noise: float = 0.12
    annotated_every: int = 20
    seed: int = 1


_RESIN = Material(matrix=0.78, shades=0.01, core=0.0, seam=0.12, texture=0.05, voids=0.04)
_CLOSE = PackedPreset((440, 230, 480), Textile(radii=(13, 40), layers=5), _RESIN, 0.9, 0.06, 40)
_FLAT = Textile(
    "plies", weft=(1, 1), column_pitch=2.2, pick_pitch=2.2, crimp=1, weft_crimp=1, repeat=2
)

# fmt: off
PACKED_PRESETS = {
    "compacted": PackedPreset(),
    "injected": PackedPreset(
        material=Material(matrix=0.7, shades=0.012, core=0.08, seam=0.12), noise=0.06,
    ),
    "draped": PackedPreset(textile=Textile(shear=35)),
    "mixed": PackedPreset(
        (400, 260, 330), Textile(radii=(4.5, 6.5), layers=12, sizes=(0.7, 0.7, 1, 1.4, 1.4, 1)),
    ),
    "closeup": _CLOSE,
    "textured": replace(
        _CLOSE, material=replace(_RESIN, matrix=0.97, shades=0, seam=0.03, texture=0.07), noise=0.05
    ),
    "plies": replace(
        _CLOSE, shape=(440, 170, 520), annotated_every=24,
        textile=replace(_FLAT, radii=(7, 42), layers=6, layer_pitch=3.5, squareness=1.7),
    ),
    "orthogonal": replace(
        _CLOSE, shape=(420, 250, 460),
        textile=Textile(
            "orthogonal", (11, 30), (1, 1), 5, 3.8, column_pitch=2.7, pick_pitch=2.7, squareness=3.5
        ),
    ),
    "braid": replace(
        _CLOSE, shape=(400, 150, 420), annotated_every=16,
        textile=Textile(
            "braid", (6, 22), layers=4, layer_pitch=3.9, column_pitch=2.25, crimp=1, shear=30,
            squareness=2,
        ),
    ),
}
# fmt: on


class PackedSample:
    """`labels` holds each voxel's yarn, 0 for none, and `truth` the centroids of the warp."""

    def __init__(self, preset: PackedPreset) -> None:
        self.preset, textile = preset, preset.textile
        self._rng = rng = np.random.default_rng(preset.seed)
        # Drawn wider, so that a yarn which a side cuts still has its whole section's centroid.
        margin = int(2 * textile.radii[1])
        count, height, width = preset.shape
        shape = (count, height, width + 2 * margin)
        middle = (rng.uniform(0, 5000), 0.0, rng.uniform(0, 5000))
        placement = Placement(sag=0.8 * textile.radii[0], sag_length=2.5 * shape[2], middle=middle)
        extent = np.array(shape, float)
        tows = LAYOUTS[textile.layout](textile, placement.box(extent, 2.5 * textile.radii[1]), rng)
        packing = pack(
            *placement.laid(tows, extent), textile.squareness, preset.material, shape, rng
        )
        self.families = np.array([-1, *(tow.family for tow in packing.tows)])
        self.labels = packing.labels[..., margin:-margin]
        self._tows = [replace(tow, path=tow.path - (0, 0, margin)) for tow in packing.tows]
        self._density = packing.density[..., margin:-margin]

        rows, grid = [], np.indices(shape[1:]).reshape(2, -1)
        for z, plane in enumerate(packing.labels.reshape(count, -1)):
            area, y, x = (np.bincount(plane, w, len(self.families)) for w in (None, *grid))
            warp = np.flatnonzero((area > 0) & (self.families == WARP))
            centres = np.column_stack([y, x])[warp] / area[warp, None] - (0, margin)
            rows.append(Points.on_one_slice(z, centres, warp))
        truth = Points.joined(*rows)
        self.truth = truth[truth.inside(preset.shape)]

    @cached_property
    def scan(self) -> NDArray[np.uint16]:
        """With blur, cupping, and noise that is ramp-filtered as a reconstruction's is."""
        p, rng = self.preset, np.random.default_rng([self.preset.seed, 1])
        y, x = np.ogrid[-1 : 1 : p.shape[1] * 1j, -1 : 1 : p.shape[2] * 1j]
        gain = (1 - 0.08 * np.exp(-2 * (y * y + x * x))).astype(np.float32)
        frequency = np.hypot(fft.fftfreq(p.shape[1])[:, None], fft.rfftfreq(p.shape[2]))
        ramp = (np.sqrt(frequency) * np.exp(-((frequency / 0.28) ** 2))).astype(np.float32)
        scan = np.empty(p.shape, np.uint16)
        for z, image in enumerate(ndimage.gaussian_filter(self._density, p.blur)):
            white = rng.standard_normal(image.shape, np.float32)
            noise = fft.irfft2(fft.rfft2(white) * ramp, image.shape)
            scan[z] = np.clip(
                12000 + 26000 * (image * gain + p.noise * noise / noise.std()), 0, 65535
            )
        return scan

    @property
    def air(self) -> NDArray[np.bool_]:
        """The voxels that are more air than resin or, in a dry preform, than yarn."""
        return self._density < (self.preset.material.matrix or 1) / 2

    @cached_property
    def annotations(self) -> Points:
        """Ten to forty yarns on some slices of the first half, with click error."""
        p, first = self.preset, self.truth.on_slice(0)
        nearest = np.argsort(np.abs(first.centres[:, 1] - 0.45 * p.shape[2]))
        chosen = np.isin(self.truth.yarn, first.yarn[nearest[: np.clip(len(first) // 3, 10, 40)]])
        z = self.truth.slices
        marked = self.truth[chosen & (z % p.annotated_every == 0) & (z <= p.shape[0] / 2)]
        slip = self._rng.normal(0, 0.1, marked.position.shape) * (0, *p.textile.radii)
        marked = Points(marked.yarn, marked.position + slip)
        return marked[marked.inside(p.shape)]

    def fabric(self, voxel_size: tuple[float, float, float] | None = None) -> Fabric:
        """The true labels, with each tow's path as it was drawn."""
        shape, curves = self.preset.shape, []
        for label in np.unique(self.labels[self.labels > 0]).tolist():
            tow = self._tows[label - 1]
            run = np.append(0, np.cumsum(np.linalg.norm(np.diff(tow.path, axis=0), axis=1)))
            path = np.column_stack([np.interp(np.arange(run[-1]), run, a) for a in tow.path.T])
            held = np.clip(path, 0, np.subtract(shape, 1))
            away = np.linalg.norm(path - held, axis=1)
            inside = np.flatnonzero(away <= away.min() + (away.min() > 0) * tow.radii[0])
            path = held[inside[0] : inside[-1] + 1]
            family, sure = _FAMILIES[tow.family], np.ones(len(path))
            curves.append(Curve(label - 1, label, family, path, sure, tow.radii, bool(away.min())))
        curves.sort(key=lambda curve: _FAMILIES.index(curve.family))
        region = (slice(0, shape[0]), slice(0, shape[1]), slice(0, shape[2]))
        return Fabric(tuple(curves), self.labels, region, 1, voxel_size)

    def dice(self, labels: Ints) -> dict[str, float]:
        """For each family the mean, by volume, of its yarns' Dice scores with their best label."""
        ids, index = np.unique(labels[::2], return_inverse=True)
        pairs = self.labels[::2].ravel().astype(np.int64) * len(ids) + index.ravel()
        shared = np.bincount(pairs, minlength=len(self.families) * len(ids)).reshape(-1, len(ids))
        sizes = shared.sum(axis=1)
        scores = 2 * shared / np.maximum(sizes[:, None] + shared.sum(axis=0), 1)
        best = scores[:, ids > 0].max(axis=1, initial=0)
        return {
            name: float(np.average(best, weights=weights))
            for family, name in enumerate(_FAMILIES)
            if (weights := sizes * (self.families == family)).any()
        }

    def score(self, tracks: Tracks) -> dict[str, float]:
        """A centre is right inside its yarn. Binders, and places near the sides, are not judged."""
        shape, edge = self.preset.shape, self.preset.textile.radii[1]

        def central(x: np.ndarray) -> np.ndarray:
            return (x >= edge) & (x <= shape[2] - 1 - edge)

        truth, points = self.truth[central(self.truth.centres[:, 1])], tracks.points()
        present = np.zeros((len(self.families), shape[0]), bool)
        present[truth.yarn, truth.slices] = True
        z, y, x = np.clip(np.rint(points.position).astype(int), 0, np.subtract(shape, 1)).T
        on, track = self.labels[z, y, x].astype(int), np.searchsorted(tracks.yarn, points.yarn)
        hit = present[on, z]
        judged = hit | (central(x) & ~np.isin(self.families[on], (WARP, BINDER)))
        shared = np.zeros((len(present), len(tracks) + 1))
        np.add.at(shared, (on[hit], track[hit]), 1)
        lengths, sizes = present.sum(axis=1), np.bincount(track, judged, len(tracks) + 1)
        found = len(np.unique(on[hit] * shape[0] + z[hit]))
        recall, precision = found / lengths.sum(), found / max(judged.sum(), 1)
        wrong = np.flatnonzero((sizes >= _SHORTEST) & (shared.max(axis=0) < _STRAY * sizes))
        least = [tracks[yarn].confidence.min() for yarn in tracks.yarn[wrong]]
        return {
            "whole": float(np.mean((shared.max(axis=1) >= _WHOLE * lengths)[lengths >= _SHORTEST])),
            "recall": float(recall),
            "precision": float(precision),
            "f1": float(2 * recall * precision / max(recall + precision, 1e-9)),
            "wrong_tracks": len(wrong),
            "wrong_but_confident": int(np.sum(np.array(least) >= _CONFIDENT)),
        }
