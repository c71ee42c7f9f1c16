"""One family of yarns, measured."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.spatial import ConvexHull, QhullError

from yarntrack.errors import YarnTrackError
from yarntrack.measurement.columns import find_lattice
from yarntrack.measurement.lattice import EMPTY, Lattice
from yarntrack.measurement.paths import Paths
from yarntrack.measurement.sections import measure_sections
from yarntrack.yarns import Family, Floats, Ints, Mask, Progress, Stack

Table = dict[str, NDArray[Any]]

UNSURE = 0.3  # below this confidence, a track may have left its yarn
_OVERLAP = 0.65  # of a yarn's width; columns that are nearer than this overlap
_STAGGER = 2.5  # plies; the columns of a staggered weave step by two
_OVERSHOOT = 1.05  # of the labels' height, beyond which a profile's is not believed

# What is known all along a yarn: its title, and its unit if that is not a length.
QUANTITIES = {
    "crimp": ("Crimp", "percent"),
    "amplitude": ("Undulation amplitude", None),
    "wavelength": ("Undulation wavelength", None),
    "misalignment": ("Misalignment", "deg"),
    "layer_spacing": ("Spacing of layers", None),
    "column_spacing": ("Spacing of columns", None),
    "width": ("Section width", None),
    "height": ("Section height", None),
    "area": ("Section area", "{}2"),
    "twist": ("Section twist", "deg"),
    "contact": ("Outline in contact", "percent"),
    "fibre_fraction": ("Fibre fraction", "percent"),
}


def unit_of(quantity: str, length: str) -> str:
    """A quantity's unit, where lengths are in `length`."""
    return (QUANTITIES[quantity][1] or "{}").format(length)


def symbol(unit: str) -> str:
    """A unit as it is shown."""
    return {"percent": "%", "deg": "°"}.get(unit, unit.replace("2", "²"))


def heading(quantity: str, length: str) -> str:
    """A quantity's name with its unit, as in `width_mm`."""
    return f"{quantity}_{unit_of(quantity, length)}"


def medians(table: Table, length: str) -> dict[str, float]:
    """The median yarn's length and quantities. What no yarn has is left out."""
    headings = (f"length_{length}", *(heading(name, length) for name in QUANTITIES))
    known = (name for name in headings if name in table and np.isfinite(table[name]).any())
    return {name: float(np.nanmedian(table[name])) for name in known}


def _middle(gaps: Floats) -> float:
    known = np.abs(gaps[np.isfinite(gaps)])
    return float(np.median(known)) if len(known) else np.nan


@dataclass(frozen=True)
class Map:
    """A quantity seen through the thickness. `values` is NaN where there is no yarn.

    `axes` names the scan's axes along its two dimensions, and `extent` is where each starts and
    stops, in the scan's voxels.
    """

    title: str
    unit: str
    values: Floats
    axes: tuple[int, int]
    extent: tuple[tuple[float, float], tuple[float, float]]


class Weave:
    """The measurements of the warp or of the weft, in millimetres, or else in voxels.

    `shape` is the stack's and `voxel_size` the scan's (z, y, x) in microns. `metric` is the
    model's, and tells how the sections are turned; without it their axes are the slice's.
    `labels` are the tracks' values in the label volume.
    """

    def __init__(
        self,
        family: Family,
        shape: tuple[int, ...],
        voxel_size: tuple[float, float, float] | None = None,
        metric: Floats | None = None,
        name: str = "yarns",
        yarn_names: Mapping[int, str] | None = None,
        labels: Ints | None = None,
    ) -> None:
        if not len(family.tracks):
            raise YarnTrackError("There are no tracks to measure; track the yarns first.")
        self.tracks, self.orientation = family.tracks, family.orientation
        self.shape, self.name, self.yarn_names = shape, name, yarn_names or {}
        self.labels = self.tracks.yarn + 1 if labels is None else labels
        self.unit = "voxels" if voxel_size is None else "mm"
        self.voxel = np.ones(3) if voxel_size is None else np.array(voxel_size) / 1000
        self.spacing = self.voxel[self.orientation.order]
        metric = np.diag(1 / np.asarray(family.radii, float)) if metric is None else metric
        _, inverse_radii, axes = np.linalg.svd(metric / self.spacing[1:])
        self.size = 2 / inverse_radii  # the model's height and width
        self.paths = Paths(self.tracks, self.spacing, self.size, axes)
        self.samples = self.paths.samples
        if self.size[1] < 1.1 * self.size[0]:  # a round section does not show which way is up
            axes = self.paths.wave_direction()[[[0, 1], [1, 0]]] * [[1, 1], [-1, 1]]
        # Unit vectors in (row, column), through the thickness and across it.
        self.axes = axes * np.sign(axes[[0, 1], np.abs(axes).argmax(axis=1)])[:, None]
        self.sections: dict[str, Floats] = {}
        self.centred = self.paths  # or the same through the sections' centroids

    def measure_sections(self, stack: Stack, progress: Progress | None = None) -> None:
        """Read width and height from grey profiles, which in an open weave is finer than labels."""
        found = measure_sections(stack, self.paths, self.axes, self.size, progress)
        for name, values in found.items():
            labelled = self.sections.get(name, values)
            known = np.isfinite(labelled + values)
            # With yarns against both its faces, a profile runs on into them.
            crowded = name == "height" and known.any()
            if not (crowded and np.median(values[known] / labelled[known]) > _OVERSHOOT):
                self.sections[name] = np.where(known, values, np.nan)

    @cached_property
    def lattice(self) -> Lattice | None:
        """Columns, as a 3D weave has, or else plies that slide over each other, as a laminate."""
        columns = find_lattice(self.paths, self.axes)
        if columns and not _middle(columns.column_gaps()) < _OVERLAP * self.size[1]:
            return columns
        plies = find_lattice(self.paths, self.axes[::-1])
        if not (columns and plies):
            return columns or plies
        # Plies that chance to line up make columns too, which overlap and skip several plies.
        skipping = _middle(columns.layer_gaps()) > _STAGGER * _middle(plies.column_gaps())
        return plies if skipping else columns

    @property
    def in_plies(self) -> bool:
        """Whether the lattice's columns are really layers."""
        return self.lattice is not None and not np.array_equal(self.lattice.axes, self.axes)

    @cached_property
    def _from_paths(self) -> dict[str, Floats]:
        paths, lattice = self.centred, self.lattice
        excess = 100 * (paths.stretch / paths.course_stretch - 1)
        crimp = np.maximum(paths.local_mean(excess[:, None])[:, 0], 0)
        gaps = [np.full(len(self.samples), np.nan)] * 2
        if lattice:
            gaps = [lattice.along_yarns(lattice.layer_gaps(), 2)]
            gaps.insert(not self.in_plies, lattice.along_yarns(lattice.column_gaps(), 1))
            # A slice cuts the yarns of a braid obliquely, which spreads them.
            gaps[1] = gaps[1] / np.hypot(1, paths.main_slope() @ self.axes[1])
        values = (crimp, *paths.waves(), paths.misalignment(), *gaps)
        return dict(zip(QUANTITIES, values, strict=False))

    @property
    def along(self) -> dict[str, Floats]:
        """Each of the `QUANTITIES` at every sample, NaN where it could not be measured."""
        return self._from_paths | self.sections

    def called(self, index: int) -> str:
        """A yarn's id, and the name that the user gave it."""
        yarn = int(self.tracks.yarn[index])
        return f"{yarn} ({self.yarn_names[yarn]})" if yarn in self.yarn_names else str(yarn)

    def heading(self, quantity: str) -> str:
        """A quantity's name with its unit, as in `width_mm`."""
        return heading(quantity, self.unit)

    def end_positions(self) -> Floats:
        """(2, n, 3): where each yarn starts and stops, in the scan's voxels."""
        tracks = self.tracks
        rows = np.stack([tracks.offsets[:-1], tracks.offsets[1:] - 1])
        position = np.dstack([np.stack([tracks.first, tracks.last]), tracks.centres[rows]])
        return self.orientation.to_scan(position)

    @cached_property
    def ends(self) -> NDArray[np.str_]:
        """(2, n): whether each yarn starts and stops at the border, the surface or inside."""
        position = self.orientation.to_stack(self.end_positions())
        margin = self.size[0] / self.spacing
        margin[1:] = np.abs(self.axes.T) @ self.size / 2 / self.spacing[1:] + 1
        border = ((position < margin) | (position > np.array(self.shape) - 1 - margin)).any(axis=2)
        inside = self._inside_hull(position) if self.lattice is None else self._inside(self.lattice)
        return np.select([border, inside], ["border", "inside"], "surface")

    def _inside(self, lattice: Lattice) -> Mask:
        """Whether the weave still closes around a yarn's place some way past each end."""
        past = 3 * self.size[1] / self.spacing[0]
        z = np.stack([self.tracks.first - past, self.tracks.last + past])
        inside = lattice.enclosed()[1][lattice.station(z), lattice.column, lattice.layer]
        reached = (z > self.tracks.first.min() - past / 2) & (z < self.tracks.last.max() + past / 2)
        loose = self._inside_hull(self.orientation.to_stack(self.end_positions()))
        return reached & np.where(lattice.column == EMPTY, loose, inside)

    def _inside_hull(self, position: Floats) -> Mask:
        ends = position.reshape(-1, 3) * self.spacing
        try:
            faces = ConvexHull(ends).equations
        except QhullError:  # too few yarns, or all in one plane: nothing is inside
            return np.zeros(position.shape[:2], bool)
        depth = np.full(len(ends), np.inf)
        for face in faces:
            np.minimum(depth, -(ends @ face[:3] + face[3]), out=depth)
        return depth.reshape(2, -1) > self.size[1]

    def places(self) -> tuple[Ints, Ints]:
        """Each yarn's column and layer, -1 for a yarn that has none."""
        if self.lattice is None:
            return np.full(len(self.tracks), EMPTY), np.full(len(self.tracks), EMPTY)
        column, layer = self.lattice.column, self.lattice.layer
        return (layer, column) if self.in_plies else (column, layer)

    def table(self) -> Table:
        """One row a yarn."""
        samples, paths, along = self.samples, self.centred, self.along
        column, layer = self.places()
        table: Table = {"yarn": self.tracks.yarn}
        if self.yarn_names:
            table["name"] = np.array(
                [self.yarn_names.get(y, "") for y in self.tracks.yarn.tolist()]
            )
        table |= {"column": column, "layer": layer}
        table[f"length_{self.unit}"] = paths.length
        table |= {self.heading(name): samples.mean(values) for name, values in along.items()}
        table["crimp_percent"] = paths.crimp
        # A sample's half wave counts once, however long it is.
        table[self.heading("wavelength")] = 1 / samples.mean(1 / along["wavelength"])
        # The last samples' slopes rest on one side only.
        inner = np.minimum(samples.index, samples.spread(samples.steps) - samples.index)
        sure = inner >= samples.spread(np.minimum(samples.steps // 2, 3))
        table["max_misalignment_deg"] = samples.largest(along["misalignment"] * sure)
        table["confidence"] = self.confidence()
        for end, kind, at in zip(("start", "end"), self.ends, self.end_positions(), strict=True):
            table[end] = kind
            table |= {
                f"{end}_{a}_{self.unit}": at[:, i] * self.voxel[i] for i, a in enumerate("zyx")
            }
        return table

    def confidence(self) -> Floats:
        """Each yarn's mean."""
        return (
            np.add.reduceat(self.tracks.confidence, self.tracks.offsets[:-1]) / self.tracks.lengths
        )

    def summary(self) -> dict[str, float]:
        """Counts, and the median yarn's measurements."""
        table = self.table()
        summary: dict[str, float] = {"yarns": len(self.tracks)}
        if self.lattice:
            summary |= {f"{name}s": int(table[name].max()) + 1 for name in ("column", "layer")}
        summary |= medians(table, self.unit)
        return summary | {f"ends_{k}": int((self.ends == k).sum()) for k in ("surface", "inside")}

    def maps(self) -> dict[str, Map]:
        """Each quantity's mean through the thickness, and the count of yarn ends."""
        samples, origin = self.samples, self.orientation.origin
        across = 1 + int(np.abs(self.axes[1]).argmax())
        axes = (self.orientation.order[0], self.orientation.order[across])
        # A cell spans a few samples and about a column, so that none falls between two.
        width = self.size[1]
        if np.isfinite(gaps := self.along["column_spacing"][::11]).any():
            width = max(width, np.nanmedian(gaps))
        size = np.array([self.shape[0], self.shape[across]])
        cell = np.array([2 * samples.stride, 1.5 * width / self.spacing[across]])
        count = np.clip(size // cell, 1, 300).astype(int)

        def cells(z: Floats, sideways: Floats) -> Ints:
            index = [(v + 0.5) * count[i] / size[i] for i, v in enumerate((z, sideways))]
            return np.ravel_multi_index([i.astype(int) for i in index], tuple(count), mode="clip")

        def total(index: Ints, weights: Floats | Mask | None = None) -> Floats:
            return np.bincount(index, weights, count.prod()).reshape(count).astype(float)

        first, second = ((origin[a] - 0.5, origin[a] - 0.5 + size[i]) for i, a in enumerate(axes))
        index = cells(samples.slice, self.paths.centres[:, across - 1] / self.spacing[across])
        maps = {}
        # The angle swings within each wave, and would beat against the cells.
        steady = self.paths.local_mean(self.along["misalignment"][:, None])[:, 0]
        for name, values in (self.along | {"misalignment": steady}).items():
            known = np.isfinite(values)
            if known.any():
                number = total(index, known)
                mean = total(index, np.where(known, values, 0)) / np.where(number, number, np.nan)
                title, unit = QUANTITIES[name][0], unit_of(name, self.unit)
                maps[name] = Map(title, unit, mean, axes, (first, second))
        ends = self.orientation.to_stack(self.end_positions())[self.ends != "border"]
        number = np.where(total(index), total(cells(ends[:, 0], ends[:, across])), np.nan)
        return maps | {"ends": Map("Yarn ends", "count", number, axes, (first, second))}
