"""Simulated compacted textiles: how well they are tracked, and a large one to time."""

from __future__ import annotations

import tempfile
import time
from dataclasses import replace
from pathlib import Path

import numpy as np
import tifffile
from cases import follow
from common import say
from layouts import Input, write_input

import yarntrack
from yarntrack.io.scans import Scan
from yarntrack.simulation.packed import PACKED_PRESETS, PackedSample
from yarntrack.workflow import track_others
from yarntrack.yarns import Points

GIVEN = ("scan alone", "rows and columns swapped", "annotations")
LARGE = (2000, 1000, 1000)
BLOCK = (200, 200, 200)  # on which the structure tensor is timed
SCALES = (1.5, 5.0)  # of its derivatives and of its window, in voxels


def figures(weave: str, seed: int, ways: tuple[str, ...]) -> dict[str, dict[str, float]]:
    sample, found = PackedSample(replace(PACKED_PRESETS[weave], seed=seed)), {}
    for way in ways:
        swap = way == GIVEN[1]
        scan = np.ascontiguousarray(sample.scan.transpose(0, 2, 1)) if swap else sample.scan
        tracks = follow(scan, sample.annotations if way == GIVEN[2] else Points(), Points()).tracks
        found[way] = sample.score(replace(tracks, centres=tracks.centres[:, :: -1 if swap else 1]))
    return found


def whole_textile(weave: str, seed: int) -> dict[str, float]:
    """The Dice scores of `run --all`."""
    sample = PackedSample(replace(PACKED_PRESETS[weave], seed=seed))
    with tempfile.TemporaryDirectory() as folder:
        project = yarntrack.prepare(Scan.of(sample.scan), folder, axis="auto")
        yarntrack.track(project)
        track_others(project)
        return sample.dice(project.fabric().labels[:, :, :])


def on_disk(scans: Path, weave: str, seed: int, shape: tuple[int, int, int] | None = None) -> Input:
    """In eight bits. A larger `shape` is filled with mirror images, so that the yarns run on."""
    made = Input(scans / f"{weave}{seed}{f'-{shape[0]}' if shape else ''}", clicks=False)
    if not (made.folder / "scan.tif").exists():
        say(f"Simulating {made.folder}")
        scan = (PackedSample(replace(PACKED_PRESETS[weave], seed=seed)).scan >> 8).astype(np.uint8)
        shape = shape or scan.shape
        z, y, x = (
            np.pad(np.arange(have), (0, max(want - have, 0)), "symmetric")[:want]
            for have, want in zip(scan.shape, shape, strict=True)
        )
        write_input(made.folder, (scan[k][y][:, x] for k in z), shape, "uint8", {})
    return made


def tensor_seconds(given: Input) -> float:
    """What the `structure-tensor` package takes to orient the scan, scaled up from one block."""
    from structure_tensor import eig_special_3d, structure_tensor_3d

    scan = tifffile.memmap(given.folder / "scan.tif", mode="r")
    block = scan[tuple(map(slice, BLOCK))].astype(np.float32)
    began = time.perf_counter()
    eig_special_3d(structure_tensor_3d(block, *SCALES))
    return (time.perf_counter() - began) * scan.size / block.size
