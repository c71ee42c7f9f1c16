"""Time and memory on simulated scans. Run it on an idle machine, and compare within one run."""

from __future__ import annotations

import io
import os
import statistics
import subprocess
import tempfile
import time
import zipfile
from argparse import Namespace
from collections.abc import Iterator
from functools import cache
from pathlib import Path

import common
import compacted
import timing
from common import Simulated, table
from layouts import LAYOUTS, Input, stored, tiled

from yarntrack.simulation.packed import PACKED_PRESETS
from yarntrack.tracking import warm_up

THREADS = ("NUMBA_NUM_THREADS", "OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS")

run_once = cache(timing.run)  # tables that need the same run share it


def large(options: Namespace) -> Simulated:
    return Simulated.cached(options.scans, options.large, options.seed)


def small(options: Namespace) -> Input:
    return Input(Simulated.cached(options.scans, options.small, options.seed).folder)


def peer(options: Namespace) -> None:
    from peer import track

    scan, cores = large(options), os.cpu_count() or 1
    ours, slices = run_once(Input(scan.folder)), scan.preset.shape[0]
    timed = max(3, round(options.share * slices))
    theirs = [track(scan, timed, count)[1] * slices / timed for count in (1, cores)]
    times = {
        "trackpy in one process": theirs[0],
        f"trackpy on {cores} cores": theirs[1],
        "our tracking": ours.tracking,
        "our whole run, from process start to report": ours.seconds,
    }
    title = f"{options.large}: {ours.yarns:,} yarns, {ours.centres:,} centres"
    if timed < slices:
        title += f"; trackpy timed on the first {timed} of {slices} slices and scaled up"
    header = ("", "seconds", "times as fast as trackpy in one process", f"and on {cores} cores")
    rows = (
        (name, f"{seconds:.1f}", *(f"{other / seconds:.1f}" for other in theirs))
        for name, seconds in times.items()
    )
    table(title, header, rows)


def release(options: Namespace) -> None:
    """Runs of this code and of an earlier commit's, in turn."""
    given, root = Input(large(options).folder), Path(__file__).resolve().parents[1]
    with tempfile.TemporaryDirectory() as folder:
        packed = subprocess.check_output(
            ["git", "archive", "--format=zip", options.release, "src"], cwd=root
        )
        with zipfile.ZipFile(io.BytesIO(packed)) as archive:
            archive.extractall(folder)
        earlier = {"PYTHONPATH": str(Path(folder) / "src")}
        timing.run(small(options), **earlier)  # compiles its kernels
        pairs = [
            (timing.run(given, **earlier).seconds, timing.run(given).seconds) for _ in range(11)
        ]
    then, now = map(statistics.median, zip(*pairs, strict=True))
    header = (f"{options.release} (s)", "this code (s)", "ratio")
    table(f"A whole run on {options.large}, median of 11", header, [(then, now, now / then)])


def closeup(options: Namespace) -> None:
    def rows() -> Iterator[list[object]]:
        for weave, shape in (("compacted", None), ("closeup", None), ("closeup", compacted.LARGE)):
            given = compacted.on_disk(options.scans, weave, options.seed, shape)
            run, theirs = run_once(given), compacted.tensor_seconds(given)
            size = " x ".join(map(str, shape or PACKED_PRESETS[weave].shape))
            times = (f"{run.seconds:.1f}", f"{theirs:.0f}", f"{theirs / run.seconds:.1f}")
            yield [weave, size, run.yarns, f"{run.peak:.2f}", *times]

    header = ("scan", "voxels", "yarns", "peak GB", "our run (s)", "structure tensor (s)", "ratio")
    table("Compacted textiles, with no options", header, rows())


def families(options: Namespace) -> None:
    """`run --all` against a run of one family, at two sizes of each kind of scan."""
    scan, (slices, *sides) = large(options), compacted.LARGE
    given = {
        f"{options.large}, first tenth": tiled(scan, scan.preset.shape[0] // 10),
        options.large: Input(scan.folder),
        "large closeup, first tenth": compacted.on_disk(
            options.scans, "closeup", options.seed, (slices // 10, *sides)
        ),
        "large closeup": compacted.on_disk(options.scans, "closeup", options.seed, compacted.LARGE),
    }

    def rows() -> Iterator[list[object]]:
        for name, each in given.items():
            one, every = run_once(each), timing.run(each, everything=True)
            times = (one.seconds, every.seconds, every.seconds / one.seconds)
            yield [name, *(f"{value:.1f}" for value in times), f"{every.peak:.2f}"]

    table("All families", ("scan", "one family (s)", "--all (s)", "ratio", "peak GB"), rows())


def stages(options: Namespace) -> None:
    run = run_once(Input(large(options).folder))
    rows = ((name, f"{took:.1f}", f"{took / run.seconds:.0%}") for name, took in run.stages.items())
    table(f"Where the time goes on {options.large}", ("stage", "seconds", "share"), rows)


def memory(options: Namespace) -> None:
    def rows() -> Iterator[list[object]]:
        scan = large(options)
        for layout in options.layouts:
            run, plain = run_once(stored(scan, layout)), run_once(Input(scan.folder))
            times = (f"{run.seconds:.1f}", f"{run.tracking:.1f}")
            ratios = (f"{run.seconds / plain.seconds:.1f}", f"{run.tracking / plain.tracking:.1f}")
            yield [*layout.split("-"), f"{run.peak:.2f}", run.yarns, *times, *ratios]

    header = ("type", "compression", "axis", "peak GB", "yarns", "run (s)", "tracking (s)")
    ratios = (f"run against {LAYOUTS[0]}", "tracking against it")
    table(f"{options.large}, stored in other ways", (*header, *ratios), rows())


def sizes(options: Namespace) -> dict[str, Input]:
    scan = large(options)
    tenth = scan.preset.shape[0] // 10
    return {
        f"the first {tenth} slices": tiled(scan, tenth),
        "ten times the yarns": tiled(scan, tenth, 5, 2),
        "ten times the slices": Input(scan.folder),
    }


def scaling(options: Namespace) -> None:
    runs = {name: run_once(given) for name, given in sizes(options).items()}
    base = next(iter(runs.values()))
    rows = (
        (
            *(name, f"{run.yarns:,}", f"{run.centres:,}", f"{run.tracking:.1f}"),
            *(f"{run.tracking / base.tracking:.1f}", f"{run.seconds:.1f}"),
            *(f"{run.seconds / base.seconds:.1f}", f"{run.peak:.2f}"),
        )
        for name, run in runs.items()
    )
    header = ("", "yarns", "centres", "tracking (s)", "ratio", "run (s)", "ratio", "peak GB")
    table(f"Scaling, from {options.large}", header, rows)


def startup(options: Namespace) -> None:
    def show_help() -> float:
        began = time.perf_counter()
        subprocess.run([*timing.COMMAND, "--help"], check=True, stdout=subprocess.DEVNULL)
        return time.perf_counter() - began

    def rows() -> Iterator[tuple[str, str]]:
        yield (
            "`yarntrack --help`, median of 5",
            f"{statistics.median(show_help() for _ in range(5)):.2f}",
        )
        seconds = statistics.median(timing.run(small(options)).seconds for _ in range(3))
        yield f"`run` on {options.small}, median of 3", f"{seconds:.1f}"
        with tempfile.TemporaryDirectory() as empty:
            first = timing.run(small(options), NUMBA_CACHE_DIR=empty)
        yield "the same the first time, compiling the kernels", f"{first.seconds:.1f}"

    table("Start-up", ("", "seconds"), rows())


def threads(options: Namespace) -> None:
    counts = sorted({1, 2, 4, os.cpu_count() or 1})
    runs = [timing.run(small(options), n, **dict.fromkeys(THREADS, str(n))) for n in counts]
    rows = (
        (count, run.digest, "yes" if run.digest == runs[0].digest else "NO")
        for count, run in zip(counts, runs, strict=True)
    )
    table(f"Threads on {options.small}", ("threads", "digest of the tracks", "the same"), rows)


PARTS = {
    part.__name__: part
    for part in (peer, release, closeup, families, stages, startup, threads, scaling, memory)
}


def main() -> None:
    parser = common.parser(__doc__, PARTS)
    add = parser.add_argument
    add("--seed", type=int, default=11)
    add("--large", choices=common.WEAVES, default="blade", help="the scan for time and memory")
    add("--small", choices=common.WEAVES, default="root", help="the scan for start-up and threads")
    add("--release", default="4857068", help="the commit to compare with")
    add("--share", type=float, default=1.0, help="time trackpy on this share of the slices")
    add("--layouts", nargs="+", choices=LAYOUTS, default=LAYOUTS, metavar="TYPE-PACKING-AXIS")
    add("--prepare", action="store_true", help="only write the scans that the parts need")
    options = parser.parse_args()
    if not 0 < options.share <= 1:
        parser.error("--share lies above 0 and up to 1")
    if options.prepare:
        small(options), sizes(options)
        for layout in options.layouts:
            stored(large(options), layout)
        compacted.on_disk(options.scans, "closeup", options.seed, compacted.LARGE)
        return
    warm_up()
    common.run_parts(PARTS, options)


if __name__ == "__main__":
    main()
