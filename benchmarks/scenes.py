"""The scoreboard's scans, kept on disk, and how a table of yarns is scored against each."""

from __future__ import annotations

import pickle
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import tifffile
from common import Simulated, say
from scipy.spatial import KDTree

from yarntrack import Points, Tracks, write_points
from yarntrack.simulation import truth
from yarntrack.simulation.bent import BENT_PRESETS, BentSample
from yarntrack.simulation.packed import PACKED_PRESETS, PackedSample
from yarntrack.yarns import Orientation

OPEN = ("root", "airfoil", "steep", "coupon", "demo", "small", "blade")
NAMES = (*OPEN, *PACKED_PRESETS, *BENT_PRESETS)
WEFT, BINDER = 1, 2  # in the column `family`
_STRETCH = 4  # voxels of a true path that count as one
_COVERED, _FEWEST = 0.95, 8  # of a yarn's stretches; and how many it needs to be judged

Figures = dict[str, float]


def scene(scans: Path, name: str, seed: int) -> OpenScene | PackedScene | BentScene:
    if name in OPEN:
        return OpenScene(Simulated.cached(scans, name, seed).folder)
    folder = scans / f"{name}{seed}-labelled"
    if name in BENT_PRESETS:
        return BentScene(folder, BentSample(replace(BENT_PRESETS[name], seed=seed)))
    if not (folder / "sample.pickle").exists():
        say(f"Simulating {folder}")
        folder.mkdir(parents=True, exist_ok=True)
        sample = PackedSample(replace(PACKED_PRESETS[name], seed=seed))
        tifffile.imwrite(folder / "scan.tif", sample.scan, photometric="minisblack")
        write_points(folder / "annotations.csv", sample.annotations)
        del sample.scan, sample._density
        (folder / "sample.pickle").write_bytes(pickle.dumps(sample))
    return PackedScene(folder)


def _families(table: Points) -> tuple[Points, Points, Points]:
    """The rows of the warp or of a braid, those of the weft, and those of the binders."""
    family = table.extra.get("family", np.zeros(len(table)))
    return table[~np.isin(family, (WEFT, BINDER))], table[family == WEFT], table[family == BINDER]


class OpenScene(Simulated):
    @property
    def clicks(self) -> dict[str, Path]:
        return {name: self.folder / f"{name}.csv" for name in ("annotations", "seeds")}

    def score(self, table: Points) -> Figures:
        preset, (warp, weft, _) = self.preset, _families(table)
        found = truth.score(Tracks.through(warp), self.truth(), preset.shape[0], preset.radii)
        figures = {"warp valid": found["valid"], "warp F1 at the end": found["f1_end"]}
        if "family" in table.extra:
            tracks, true = Tracks.through(weft.to_stack(Orientation(2))), self.truth(weft=True)
            found = truth.score_weft(tracks, true, np.array(preset.weft_radii[::-1]))
            figures |= {f"weft {name}": found[name] for name in ("recall", "precision")}
        return figures


@dataclass(frozen=True)
class PackedScene:
    folder: Path

    @property
    def scan(self) -> Path:
        return self.folder / "scan.tif"

    @property
    def clicks(self) -> dict[str, Path]:
        return {"annotations": self.folder / "annotations.csv"}

    def score(self, table: Points) -> Figures:
        sample = pickle.loads((self.folder / "sample.pickle").read_bytes())
        warp, *others = _families(table)
        found = sample.score(Tracks.through(warp))
        figures = {f"warp {name}": found[name] for name in ("whole", "precision")}
        curves = [curve for curve in sample.fabric().curves if not curve.offcut]
        for name, rows in zip(("weft", "binder"), others, strict=True):
            true = [curve for curve in curves if curve.family == name]
            if true and "family" in table.extra:
                shares = _coverage(sample.labels, true, rows)
                figures[f"{name} whole"] = float(np.mean(shares >= _COVERED))
                figures[f"{name} covered"] = float(np.mean(shares))
        return figures | {"wrong but confident": found["wrong_but_confident"]}


class BentScene:
    def __init__(self, folder: Path, sample: BentSample) -> None:
        self.scan, self.sample, self.clicks = folder / "scan.tif", sample, {}
        folder.mkdir(parents=True, exist_ok=True)
        tifffile.imwrite(self.scan, sample.scan, photometric="minisblack")

    def score(self, table: Points) -> Figures:
        found = self.sample.score(table.position[table.yarn == y] for y in np.unique(table.yarn))
        names = ("warp", "weft")[: 1 + bool(len(_families(table)[1]))]
        return {f"{name} whole": found[name] for name in names} | {"precision": found["precision"]}


def _coverage(labels: np.ndarray, true: list, rows: Points) -> np.ndarray:
    """For each true yarn, the share of it, away from the sides, in which its best track lies."""
    top = np.subtract(labels.shape, 1)
    under = labels[*np.clip(np.rint(rows.position).astype(int), 0, top).T]
    shares = []
    for curve in true:
        inward = np.minimum(curve.path, top - curve.path)[:, ::2].min(axis=1)
        judged = np.unique(np.flatnonzero(inward >= curve.radii[1]) // _STRETCH)
        if len(judged) >= _FEWEST:
            inside = rows[under == curve.label]
            stretch = KDTree(curve.path).query(inside.position)[1] // _STRETCH
            met = (np.isin(judged, stretch[inside.yarn == y]) for y in np.unique(inside.yarn))
            shares.append(max(map(np.mean, met), default=0.0))
    return np.array(shares)
