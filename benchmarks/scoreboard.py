"""Every simulated preset on reserved seeds, from the scan alone: the mean and the worst.

The first seed is run with --all, and the others for the warp, which takes a quarter of the time.
Run it before and after a change to the tracker. Tune on other seeds, which --seeds gives.
"""

from __future__ import annotations

import argparse
import json
import os
import sys
import tempfile
import time
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path

import numpy as np
from common import SCANS, say, table
from scenes import NAMES, Figures, scene

import yarntrack
from yarntrack import workflow

RESERVED = (9001, 9002, 9003)
SLACK = 0.005  # by which a mean may fall
COUNTS = ("wrong but confident", "warnings", "seconds")  # lower is better, and none is a share

Board = dict[str, dict[str, Figures]]  # by preset and seed


def play(scans: Path, name: str, seed: int, whole: bool, clicks: bool = False) -> Figures:
    """What `yarntrack run` makes of one scan, with --all if it is to be `whole`."""
    given = scene(scans, name, seed)
    with tempfile.TemporaryDirectory() as folder:
        began = time.process_time()
        project = yarntrack.prepare(given.scan, folder, **(given.clicks if clicks else {}))
        yarntrack.track(project)
        if whole:
            workflow.track_others(project)
        seconds = time.process_time() - began
        figures = given.score(yarntrack.read_points(project.folder / "tracks.csv"))
        return figures | {"warnings": len(project.warnings()), "seconds": seconds}


def rows(board: Board, before: Board) -> Iterator[list]:
    for name, runs in board.items():
        for figure in next(iter(runs.values())):
            seeds = [seed for seed, run in runs.items() if figure in run]
            values = [runs[seed][figure] for seed in seeds]
            worst = max(values) if figure in COUNTS else min(values)
            old = [before.get(name, {}).get(seed, {}).get(figure, np.nan) for seed in seeds]
            change = [float(np.mean(values) - np.mean(old))] if before else []
            yield [name, figure, float(np.mean(values)), float(worst), *change]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    add = parser.add_argument
    add("presets", nargs="*", help=f"any of {', '.join(NAMES)}; default: all")
    add("--seeds", type=int, nargs="+", default=RESERVED, help="blade's warp takes the first only")
    add("--warp", action="store_true", help="the warp alone on every seed")
    add("--clicks", action="store_true", help="give the simulated annotations too")
    add("--scans", type=Path, default=SCANS, help="where simulated scans are kept between runs")
    add("--save", type=Path, help="a JSON file for every run's figures")
    add("--against", type=Path, help=f"a saved board: fail if a mean falls by over {SLACK}")
    add("--jobs", type=int, default=min(4, os.cpu_count() or 1), help="scans run at once")
    options = parser.parse_args()
    if unknown := set(options.presets) - set(NAMES):
        parser.error(f"there is no preset '{unknown.pop()}'")
    os.environ |= dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"), "1")
    board: Board = {}
    whole = [] if options.warp else options.seeds[:1]
    with ProcessPoolExecutor(options.jobs, get_context("spawn")) as pool:
        jobs = {
            (name, seed): pool.submit(
                play, options.scans, name, seed, seed in whole and name != "blade", options.clicks
            )
            for name in options.presets or NAMES
            for seed in options.seeds[: 1 if name == "blade" else None]
        }
        for (name, seed), job in jobs.items():
            board.setdefault(name, {})[str(seed)] = figures = job.result()
            say(f"{name} {seed}: " + ", ".join(f"{k} {v:.3g}" for k, v in figures.items()))
            if options.save:
                options.save.write_text(json.dumps(board, indent=1), encoding="utf-8")
    before = json.loads(options.against.read_text(encoding="utf-8")) if options.against else {}
    lines = list(rows(board, before))
    header = ("preset", "figure", "mean", "worst", *["change"] * bool(before))
    table(f"Scoreboard of simulated scans, seeds {list(options.seeds)}", header, lines)
    if fallen := [row for row in lines if before and row[1] not in COUNTS and row[4] < -SLACK]:
        sys.exit("These means fell: " + "; ".join(" ".join(row[:2]) for row in fallen))


if __name__ == "__main__":
    main()
