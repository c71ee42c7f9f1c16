"""A simulated scan with its true paths, and the clicks that a person might make on it."""

from __future__ import annotations

import copy
import json
from collections.abc import Iterable, Iterator
from dataclasses import asdict, replace
from functools import cached_property
from pathlib import Path

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from yarntrack.errors import YarnTrackError
from yarntrack.simulation.open_weave import OpenWeave
from yarntrack.simulation.presets import PRESETS, Defect, Preset
from yarntrack.yarns import Family, Orientation, Points, Progress

FORMAT = 1
REFERENCE_EVERY = 25
WEFT = Orientation(axis=2)


class Sample:
    """Tables of points are in the scan's (z, y, x). The voxels are drawn only when asked for."""

    def __init__(self, preset: Preset, defects: Iterable[Defect] = ()) -> None:
        self.preset = p = preset
        defects = list(defects)
        rng = np.random.default_rng(p.seed)
        self.weave = OpenWeave(p, rng, defects)
        self.truth = self.weave.warp_tracks()
        self.weft_truth = self.weave.weft_tracks()

        def clicked(points: Points, error: float) -> Points:
            slip = np.pad(rng.normal(0, error, (len(points), 2)), ((0, 0), (1, 0)))
            return Points(points.yarn, points.position + slip)

        marked = self._truth_on(range(0, int(2 / 3 * p.shape[0]) + 1, p.annotated_every))
        column = marked.yarn // p.layers
        chosen = (column % 5 == 2) | (np.abs(column - 0.4 * p.columns) < 0.11 * p.columns)
        self.annotations = clicked(marked[chosen & (column < p.columns)], 0.7)
        self.seeds = clicked(self._truth_on([0]), 0.4)
        self.reference = self._truth_on(range(0, p.shape[0], REFERENCE_EVERY))
        # A defect changes the number of clicks drawn above, but must not change the noise.
        self._imaging_rng: np.random.Generator = Sample(p)._imaging_rng if defects else rng

    def _truth_on(self, slices: Iterable[int]) -> Points:
        frames = (self.truth.on_slice(z) for z in slices)
        return Points.joined(*(Points.on_one_slice(f.z, f.centres, f.yarn) for f in frames))

    @property
    def warp(self) -> Family:
        return Family(self.truth, Orientation(), np.array(self.preset.radii))

    @property
    def weft(self) -> Family:
        return Family(self.weft_truth, WEFT, np.array(self.preset.weft_radii[::-1]))

    @cached_property
    def weft_annotations(self) -> Points:
        points = self.weft_truth.points()
        points = points[(points.yarn % 3 == 0) & (points.slices % 6 == 0)].to_scan(WEFT)
        slip = np.random.default_rng(self.preset.seed).normal(0, 0.7, (len(points), 4))
        points = Points(points.yarn, points.position + slip[:, 1:] * (1, 1, 0))
        return points[points.inside(self.preset.shape)]

    @cached_property
    def weft_reference(self) -> Points:
        points = self.weft_truth.points()
        points = points[points.slices % REFERENCE_EVERY == 0].to_scan(WEFT)
        return Points(points.yarn, points.position.astype(float))[points.inside(self.preset.shape)]

    @cached_property
    def scan(self) -> NDArray[np.uint8]:
        return np.stack(list(self.slices()))

    def slices(self, progress: Progress | None = None) -> Iterator[NDArray[np.uint8]]:
        """Yield the slices, with blur, cupping, rings and noise that is correlated in space."""
        p, rng = self.preset, copy.deepcopy(self._imaging_rng)
        count, height, width = p.shape
        y, x = np.arange(height)[:, None] - height / 2, np.arange(width) - width / 2
        cupping = 1 - p.cupping * np.exp(-((2.5 * y / height) ** 2) - (2.5 * x / width) ** 2)
        radius = np.hypot(y, x).astype(int)
        rings = ndimage.gaussian_filter1d(rng.normal(size=radius.max() + 1), 1.0)
        gain, offset = cupping.astype(np.float32), (p.rings * rings / rings.std())[radius]
        noise = np.zeros((height, width), np.float32)
        for z in range(count):
            fresh = ndimage.gaussian_filter(rng.standard_normal((height, width), np.float32), 0.7)
            noise = 0.5 * noise + 0.866 * fresh / fresh.std()
            sharp = self.weave.density_on(z)
            image = ndimage.gaussian_filter(sharp, p.blur) * gain + offset + p.noise * noise
            grey = 190 - 130 * image if p.dark else 60 + 130 * image
            if progress:
                progress("Simulating a scan", (z + 1) / count)
            yield np.clip(grey, 0, 255).astype(np.uint8)

    def write(self, folder: str | Path, progress: Progress | None = None) -> Path:
        """Write scan.tif, the tables of points and the truth. scan.json comes last."""
        import tifffile

        folder = Path(folder)
        folder.mkdir(parents=True, exist_ok=True)
        (folder / "scan.json").unlink(missing_ok=True)
        for name in ("annotations", "seeds", "reference", "weft_annotations", "weft_reference"):
            rows = _rows(getattr(self, name))
            formats = "%d,%.3f,%.3f,%d" if name.startswith("weft") else "%d,%d,%.3f,%.3f"
            np.savetxt(folder / f"{name}.csv", rows, formats, header="yarn,z,y,x", comments="")
        for name, family in (("truth", self.warp), ("weft_truth", self.weft)):
            rows = _rows(family.tracks.points().to_scan(family.orientation))
            np.save(folder / f"{name}.npy", rows.astype(np.float32))
        tifffile.imwrite(
            folder / "scan.tif",
            self.slices(progress),
            shape=self.preset.shape,
            dtype="uint8",
            bigtiff=True,
            photometric="minisblack",
        )
        description = json.dumps({"version": FORMAT, **asdict(self.preset)}, indent=1)
        (folder / "scan.json").write_text(description, encoding="utf-8")
        return folder


def _rows(points: Points) -> NDArray[np.float64]:
    return np.column_stack([points.yarn, points.position])


def simulate(
    preset: str | Preset = "small", seed: int | None = None, defects: Iterable[Defect] = ()
) -> Sample:
    """Simulate a scan of a woven preform. The same preset and seed give the same scan.

    Args:
        preset: A weave, or its name in `PRESETS`.
        seed: Of the random draws; by default the preset's own.
        defects: Faults to plant in the warp.
    """
    if isinstance(preset, str):
        if preset not in PRESETS:
            raise YarnTrackError(f"There is no preset '{preset}': choose {', '.join(PRESETS)}.")
        preset = PRESETS[preset]
    return Sample(preset if seed is None else replace(preset, seed=seed), defects)
