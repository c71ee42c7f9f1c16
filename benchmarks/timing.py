"""`yarntrack run` in a process of its own, watched from outside."""

from __future__ import annotations

import hashlib
import os
import subprocess
import sys
import tempfile
import time
from collections import defaultdict
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from dataclasses import dataclass

import psutil
from layouts import Input

from yarntrack.project import Project
from yarntrack.workflow import TRACKING

COMMAND = [sys.executable, "-m", "yarntrack"]


@dataclass(frozen=True)
class Run:
    stages: dict[str, float]  # seconds, by the run's own reports of progress
    peak: float  # gigabytes, without the pages of mapped files
    yarns: int
    centres: int
    digest: str  # of the tracks, unrounded

    @property
    def seconds(self) -> float:
        return sum(self.stages.values())

    @property
    def tracking(self) -> float:
        return self.stages[TRACKING]


def run(
    given: Input, cores: int | None = None, everything: bool = False, **environment: str
) -> Run:
    """Run with any annotations and seeds into a new folder, the scan being in the page cache."""
    scan = given.folder / "scan.tif"
    with scan.open("rb") as file:
        while file.read(1 << 24):
            pass
    with tempfile.TemporaryDirectory() as folder, ThreadPoolExecutor(1) as watcher:
        words = [*COMMAND, "run", scan, "-o", folder, "--axis", str(given.axis)]
        words += ["--all"] * everything
        for name in ("annotations", "seeds") if given.clicks else ():
            words += [f"--{name}", given.folder / f"{name}.csv"]
        began = time.perf_counter()
        process = psutil.Popen(
            words,
            env=os.environ | environment,
            stdout=subprocess.DEVNULL,
            stderr=subprocess.PIPE,
            text=True,
        )
        if cores and hasattr(process, "cpu_affinity"):
            process.cpu_affinity(process.cpu_affinity()[:cores])
        peak = watcher.submit(_peak, process)
        stages = _stages(process, began)
        tracks = Project.open(folder).family().tracks
        digest = hashlib.sha256(b"".join(array.tobytes() for array in vars(tracks).values()))
        return Run(stages, peak.result(), len(tracks), len(tracks.centres), digest.hexdigest()[:12])


def _stages(process: psutil.Popen, since: float) -> dict[str, float]:
    stages: dict[str, float] = defaultdict(float)
    stage, line = "Starting and reading the inputs", ""
    for line in map(str.strip, process.stderr):
        now = time.perf_counter()
        stages[stage], since = stages[stage] + now - since, now
        if not line.endswith("."):  # a sentence is a note, and not a stage
            stage = line.split(":")[0]
    if process.wait():
        sys.exit(f"A run failed: {line}")
    stages[stage] += time.perf_counter() - since
    return dict(stages)


def _peak(process: psutil.Process) -> float:
    """Only Linux tells mapped pages from the rest; elsewhere they count too."""
    peak = 0
    with suppress(psutil.Error):
        while True:
            memory = process.memory_info()
            peak = max(peak, memory.rss - getattr(memory, "shared", 0))
            time.sleep(0.02)
    return peak / 1e9
