"""One simulated scan stored in other ways, and at other sizes, for the speed benchmark."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass
from itertools import product
from pathlib import Path

import numpy as np
import tifffile
from common import Simulated, say

from yarntrack.io.files import atomic
from yarntrack.io.points import write_points
from yarntrack.yarns import Orientation, Points

LAYOUTS = ["-".join(parts) for parts in product(("uint8", "uint16"), ("plain", "zlib"), "012")]
BAND = 128  # planes gathered at a time when the axes are exchanged


@dataclass(frozen=True)
class Input:
    """A folder with scan.tif, annotations.csv and seeds.csv, whose yarns run along `axis`."""

    folder: Path
    axis: int = 0
    clicks: bool = True  # or else it holds the scan alone


def stored(scan: Simulated, layout: str) -> Input:
    """`layout` is a type, a compression and the axis of the yarns, as in uint16-zlib-2."""
    dtype, compression, axis = layout.split("-")
    if layout == LAYOUTS[0]:
        return Input(scan.folder)
    made, orientation = Input(scan.folder / layout, int(axis)), Orientation(int(axis))
    voxels = tifffile.memmap(scan.scan, mode="r").transpose(np.argsort(orientation.order))

    def planes() -> Iterable[np.ndarray]:
        for first in range(0, len(voxels), BAND):
            for plane in voxels[first : first + BAND].copy("K"):
                grey = np.ascontiguousarray(plane, dtype)
                yield grey * 257 if dtype == "uint16" else grey

    tables = {name: scan.points(name).to_scan(orientation) for name in ("annotations", "seeds")}
    packing = {"compression": "zlib", "compressionargs": {"level": 1}}
    options = packing if compression == "zlib" else {}
    write_input(made.folder, planes(), voxels.shape, dtype, tables, **options)
    return made


def tiled(scan: Simulated, slices: int, rows: int = 1, columns: int = 1) -> Input:
    """The first `slices` slices, repeated side by side. Only the first copy is annotated."""
    made = Input(scan.folder / f"first-{slices}-{rows}x{columns}")
    voxels, seeds = tifffile.memmap(scan.scan, mode="r")[:slices], scan.points("seeds")
    _, height, width = voxels.shape
    copies = [
        Points(
            seeds.yarn + copy * (seeds.yarn.max() + 1),
            seeds.position + np.array([0, row * height, column * width]),
        )
        for copy, (row, column) in enumerate(np.ndindex(rows, columns))
    ]
    annotations = scan.points("annotations")
    tables = {
        "annotations": annotations[annotations.slices < slices],
        "seeds": Points.joined(*copies),
    }
    planes = (np.tile(plane, (rows, columns)) for plane in voxels)
    write_input(made.folder, planes, (slices, rows * height, columns * width), "uint8", tables)
    return made


def write_input(
    folder: Path,
    planes: Iterable[np.ndarray],
    shape: tuple[int, ...],
    dtype: str,
    tables: dict[str, Points],
    **options: object,
) -> None:
    if (folder / "scan.tif").exists():
        return
    say(f"Writing {folder}")
    for name, points in tables.items():
        write_points(folder / f"{name}.csv", points)
    with atomic(folder / "scan.tif") as path:
        tifffile.imwrite(
            path,
            planes,
            shape=shape,
            dtype=dtype,
            bigtiff=True,
            photometric="minisblack",
            **options,
        )
