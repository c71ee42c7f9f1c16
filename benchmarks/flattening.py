"""What finding the part and laying it flat add to a run on a scan of a blade's size."""

from __future__ import annotations

import argparse
import time
import tracemalloc
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from pathlib import Path

import numpy as np
import psutil
import tifffile
import timing
from common import parser, run_parts, say, table
from layouts import Input

from yarntrack.imaging.kernels import cores
from yarntrack.io.files import atomic
from yarntrack.io.scans import Scan
from yarntrack.part import FlatFrame, FoundPart, find_part
from yarntrack.simulation import PRESETS, simulate

BLADE = PRESETS["blade"]
TWIST = 60  # degrees from end to end
TWISTED_SHAPE = (1504, 1120, 1600)


def write(folder: Path, shape: tuple[int, ...], plane: Callable[[int], np.ndarray]) -> None:
    say(f"Writing {folder}")
    with atomic(folder / "scan.tif") as path:
        planes = map(plane, range(shape[0]))
        tifffile.imwrite(path, planes, shape=shape, dtype="u1", bigtiff=True)


def blades(scans: Path) -> tuple[Path, Path]:
    """One wave of the blade's weave, mirrored to its whole length; and the same twisted."""
    flat, twisted = scans / "untwisted-blade", scans / "twisted-blade"
    if not (flat / "scan.tif").exists():
        shape = (int(BLADE.period / 2), *BLADE.shape[1:])
        piece = simulate(replace(BLADE, shape=shape, trimmed=0, late_columns=0, twist=0)).scan
        order = np.pad(np.arange(len(piece)), (0, BLADE.shape[0] - len(piece)), "reflect")
        write(flat, BLADE.shape, lambda z: piece[order[z]])
    if not (twisted / "scan.tif").exists():
        voxels, step = tifffile.memmap(flat / "scan.tif", mode="r"), 16
        z, y, x = np.indices([side // step + 1 for side in TWISTED_SHAPE]) * step
        turn = np.exp(1j * np.radians(TWIST) * (z / TWISTED_SHAPE[0] - 0.5))
        place = (y - TWISTED_SHAPE[1] / 2 + 1j * (x - TWISTED_SHAPE[2] / 2)) * turn
        knots = np.stack([z, place.real, place.imag], -1) + np.array([0, *voxels.shape[1:]]) / 2
        air = float(np.median(voxels[0, :20]))
        view = FoundPart(frame=FlatFrame(knots.astype("f4"), step), grey=air).view(voxels)
        write(twisted, TWISTED_SHAPE, lambda z: view[z : z + 1, :, :][0])
    return flat, twisted


def clocks() -> np.ndarray:
    """Seconds on the wall, and of the processors for this process and its children."""
    return np.array([time.perf_counter(), sum(psutil.Process().cpu_times()[:4])])


def cost(options: argparse.Namespace) -> None:
    flat, twisted = blades(options.scans)
    scans = [tifffile.memmap(folder / "scan.tif", mode="r") for folder in (flat, twisted)]
    find_part(scans[1][:100]).view(scans[1])[:1, :, :]  # compiles the kernels
    spent = {}

    def timed(name: str, work: Callable[[], object]) -> object:
        began = clocks()
        result = work()
        spent[name] = clocks() - began
        return result

    def read_every_slice() -> None:
        stack = Scan.of(part.view(scans[1])).along(0)
        with ThreadPoolExecutor(cores()) as pool:
            list(pool.map(lambda z: [stack[k].size for k in z], layers))

    timed("A run on the untwisted blade", lambda: timing.run(Input(flat, clicks=False)))
    untwisted = timed("Finding the untwisted part", lambda: find_part(scans[0]))
    scans[1][:, :, ::1024].max()  # brings the file into the page cache, as a run's is
    tracemalloc.start()
    part = timed("Finding the twisted part", lambda: find_part(scans[1]))
    if not (untwisted.is_plain and part.frame):
        raise SystemExit("Only the twisted blade should be laid flat, and it should.")
    view = part.view(scans[1])
    layers = np.split(
        np.arange(view.shape[0]), range(view.chunks[0], view.shape[0], view.chunks[0])
    )
    timed("Reading it flat", read_every_slice)
    run = next(iter(spent.values()))
    table(
        f"A twist of {TWIST} degrees, laid flat as {view.shape}",
        ["Step", "Seconds", "Processor seconds", "Share of the run", "The same, of the processors"],
        ([name, *seconds.tolist(), *(seconds / run).tolist()] for name, seconds in spent.items()),
    )
    print(f"\nFlattening held {tracemalloc.get_traced_memory()[1] / 1e9:.2f} GB at most.")


PARTS = {"cost": cost}

if __name__ == "__main__":
    run_parts(PARTS, parser(__doc__, PARTS).parse_args())
