"""What the benchmarks share: their options, the simulated scans on disk, and Markdown output."""

from __future__ import annotations

import argparse
import json
import math
import os
import platform
import sys
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from yarntrack import __version__
from yarntrack.simulation import PRESETS, Preset, simulate
from yarntrack.yarns import Orientation, Points, Tracks

SCANS = Path(__file__).resolve().parents[1] / ".scans"

# fmt: off
WEAVES = PRESETS | {
    "twenty": replace(
        PRESETS["root"], shape=(600, 110, 110), columns=5, layers=4, late_columns=0, trimmed=0.0,
        camber=2.0, twist=2.0,
    ),
    "large": replace(
        PRESETS["coupon"], shape=(400, 480, 2000), columns=4, layers=5, pitch=(75.0, 460.0),
        radii=(20.0, 200.0), crimp=16.0, period=800.0, wander=2.0, merging=8.0, tilt=0.02,
        weft_pitch=200.0, weft_radii=(15.0, 60.0), blur=2.0, dark=False,
    ),
    "noisy": replace(PRESETS["airfoil"], noise=0.3),
    "noisier": replace(PRESETS["airfoil"], noise=0.4),
}
# fmt: on


@dataclass(frozen=True)
class Simulated:
    """A folder as `Sample.write` leaves it."""

    folder: Path

    @classmethod
    def cached(cls, scans: Path, weave: str, seed: int) -> Simulated:
        folder = scans / f"{weave}{seed}"
        if not (folder / "scan.json").exists():
            say(f"Simulating {folder}")
            simulate(WEAVES[weave], seed).write(folder)
        return cls(folder)

    @property
    def scan(self) -> Path:
        return self.folder / "scan.tif"

    @property
    def preset(self) -> Preset:
        fields = json.loads((self.folder / "scan.json").read_text())
        fields.pop("version", None)
        return Preset(**{k: tuple(v) if isinstance(v, list) else v for k, v in fields.items()})

    def points(self, name: str) -> Points:
        return _points(np.loadtxt(self.folder / f"{name}.csv", delimiter=",", skiprows=1))

    def truth(self, weft: bool = False) -> Tracks:
        points = _points(np.load(self.folder / ("weft_truth.npy" if weft else "truth.npy")))
        return Tracks.through(points.to_stack(Orientation(2 if weft else 0)))


def _points(rows: np.ndarray) -> Points:
    return Points(rows[:, 0].astype(np.int64), rows[:, 1:])


def say(text: str) -> None:
    print(text, file=sys.stderr, flush=True)


def parser(description: str, parts: Iterable[str]) -> argparse.ArgumentParser:
    options = argparse.ArgumentParser(description=description)
    options.add_argument("parts", nargs="*", help=f"any of {', '.join(parts)}; default: all")
    options.add_argument(
        "--scans",
        type=Path,
        default=SCANS,
        help="where simulated scans are kept between runs, in folders such as root11",
    )
    return options


def run_parts(
    parts: Mapping[str, Callable[[argparse.Namespace], None]], options: argparse.Namespace
) -> None:
    if unknown := set(options.parts) - set(parts):
        sys.exit(f"There is no part '{unknown.pop()}': choose from {', '.join(parts)}.")
    print(
        f"Yarn Tracker {__version__}, Python {platform.python_version()}, "
        f"{platform.system()} on {platform.machine()}, {os.cpu_count()} cores. Simulated scans."
    )
    for name in options.parts or parts:
        parts[name](options)


def table(title: str, header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """Print each row as it comes, so that a run that is cut short still shows something."""

    def cell(value: object) -> str:
        if isinstance(value, float):
            return "-" if math.isnan(value) else f"{value:.3f}"
        return str(value)

    print(f"\n### {title}\n\n| {' | '.join(header)} |\n|{'---|' * len(header)}", flush=True)
    for row in rows:
        print(f"| {' | '.join(map(cell, row))} |", flush=True)
