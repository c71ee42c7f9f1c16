"""How well yarns are followed in simulated scans. docs/benchmarks.md defines the figures."""

from __future__ import annotations

import os
from argparse import Namespace
from collections.abc import Iterable, Iterator, Sequence
from concurrent.futures import Future, ProcessPoolExecutor
from itertools import product
from multiprocessing import get_context

import common
import compacted as packed
import numpy as np
from ablation import IDEAS, LATER_IDEAS
from cases import CHANGES, Case, figures, later_ablation
from common import Simulated, table

from yarntrack.fitting import fit_model
from yarntrack.io.scans import open_scan
from yarntrack.settings import Settings
from yarntrack.simulation.packed import PACKED_PRESETS
from yarntrack.simulation.truth import counts_on
from yarntrack.tracking import warm_up
from yarntrack.tracking.detection import detect

SCORES = (
    *("valid", "f1_third", "f1_two_thirds", "f1_end"),
    *("exits_on_time", "tracks_per_yarn", "rms_voxels"),
)
ANNOTATED, ALONE, FEW = "annotations and seeds", "scan alone", "10 yarns on 3 slices"
AVOIDING, WEFT_SCORES = "avoiding the warp", ("recall", "precision", "tracks_per_yarn")
COMPACTED_ONLY = ("cutting", "wave", "centring", "doubles")
SMALL = ("root", "airfoil", "steep", "coupon")

_started: dict[Case, Future[dict[str, float]]] = {}


def scans(options: Namespace, weave: str, most: int | None = None) -> list[Simulated]:
    seeds = options.seeds[: 1 if weave == "blade" else most]
    return [Simulated.cached(options.scans, weave, seed) for seed in seeds]


def results(options: Namespace, rows: Iterable[tuple[Sequence[str], list[Case]]]) -> Iterator:
    """Each row's label and its cases' figures by name. A case that two tables share runs once."""
    rows = list(rows)
    for case in (case for _, cases in rows for case in cases if case not in _started):
        _started[case] = options.pool.submit(figures, case)
    for label, cases in rows:
        found = [_started[case].result() for case in cases]
        names = {name for one in found for name in one}
        yield label, {name: np.array([one[name] for one in found if name in one]) for name in names}


def means(options: Namespace, rows: Iterable, names: Sequence[str] = SCORES) -> Iterator[list]:
    for label, found in results(options, rows):
        yield [*label, *(float(np.mean(found.get(name, np.nan))) for name in names)]


def methods(options: Namespace) -> None:
    ways = [("default", ANNOTATED), ("default", FEW), ("default", ALONE), ("paper", ANNOTATED)]
    ways.append(("trackpy", "size and spacing"))
    rows = (
        ((weave, method, given), [Case(scan, method, given) for scan in scans(options, weave)])
        for weave in options.weaves or (*SMALL, "blade")
        for method, given in ways
        if method in options.methods
    )
    header = ("scan", "method", "given", *SCORES)
    table(f"Methods, mean of seeds {options.seeds}", header, means(options, rows))


def compacted(options: Namespace) -> None:
    """From the scan alone and, unless it is to be quick, in the other ways too."""
    ways = packed.GIVEN[: options.quick]
    jobs = {
        weave: [options.pool.submit(packed.figures, weave, seed, ways) for seed in options.seeds]
        for weave in PACKED_PRESETS
    }
    shares, counts = ("whole", "recall", "precision", "f1"), ("wrong_tracks", "wrong_but_confident")

    def rows() -> Iterator[list]:
        for weave, way in product(jobs, ways):
            found = [job.result()[way] for job in jobs[weave]]
            means = (float(np.mean([one[name] for one in found])) for name in shares)
            yield [weave, way, len(found), *means, *(sum(f[n] for f in found) for n in counts)]

    header = ("scan", "given", "seeds", *shares, *counts)
    table(f"Compacted textiles, seeds {options.seeds}", header, rows())


def families(options: Namespace) -> None:
    names = ("warp", "weft", "binder")
    jobs = {
        weave: [options.pool.submit(packed.whole_textile, weave, seed) for seed in options.seeds]
        for weave in ("compacted", "closeup", "plies", "orthogonal", "braid")
    }
    rows = (
        [weave, *(float(np.mean([job.result().get(n, np.nan) for job in runs])) for n in names)]
        for weave, runs in jobs.items()
    )
    table(f"Dice scores with --all, seeds {options.seeds}", ("scan", *names), rows)


def ablation(options: Namespace) -> None:
    """The warp from the scan alone, and the weft, which needs ideas that the warp does not."""
    weaves, seeds = options.weaves or SMALL, options.seeds[: options.quick]
    every = [scan for weave in weaves for scan in scans(options, weave, options.quick)]
    rows = (
        ((idea or "(nothing)",), [Case(scan, given=ALONE, without=idea) for scan in every])
        for idea in ("", *IDEAS)
        if idea not in COMPACTED_ONLY
    )
    title = f"Ablation on the warp, mean over {', '.join(weaves)} and seeds {seeds}"
    table(title, ("without", *SCORES), means(options, rows))
    hardest = scans(options, weaves[0] if options.weaves else "airfoil", options.quick)
    rows = (
        ((idea or "(nothing)",), [Case(scan, without=idea, weft=AVOIDING) for scan in hardest])
        for idea in ("", "momentum", "linking")
    )
    title = f"Ablation on the weft, seeds {seeds}"
    table(title, ("without", *WEFT_SCORES), means(options, rows, WEFT_SCORES))
    table("The ideas", ("name", "what it does"), IDEAS.items())


def ablation_compacted(options: Namespace) -> None:
    """Every step after the sweep, on the compacted textiles."""
    weaves, seeds = options.packed or PACKED_PRESETS, options.seeds[: options.quick]
    jobs = [options.pool.submit(later_ablation, *case) for case in product(weaves, seeds)]
    shares, counts = ("whole", "precision"), ("tracks", "wrong_tracks", "wrong_but_confident")

    def row(idea: str) -> list:
        found = [job.result()[idea] for job in jobs]
        means = (float(np.mean([one[name] for one in found])) for name in shares)
        return [idea or "(nothing)", *means, *(sum(f[name] for f in found) for name in counts)]

    title = f"Ablation after the sweep, over {', '.join(weaves)} and seeds {seeds}"
    table(title, ("without", *shares, *counts), map(row, ("", *LATER_IDEAS)))


def robustness(options: Namespace) -> None:
    altered = [
        (weave, change) for weave in options.weaves or SMALL[:2] for change in ("", *CHANGES)
    ]
    others = [] if options.weaves else [("twenty", ""), ("large", "")]
    rows = (
        (
            (weave, change or "none", given),
            [
                Case(scan, given=given, change=change)
                for scan in scans(options, weave, options.quick)
            ],
        )
        for weave, change in altered + others
        for given in (ANNOTATED, ALONE)
    )
    title = f"Changed scans and other sizes, seeds {options.seeds[: options.quick]}"
    table(title, ("scan", "change", "given", *SCORES), means(options, rows))


def confidence(options: Namespace) -> None:
    rows = (
        ((weave,), [Case(scan) for scan in scans(options, weave)])
        for weave in options.weaves or ("airfoil", "noisy", "noisier")
    )

    def line(label: Sequence[str], found: dict[str, np.ndarray]) -> list:
        yarns, failures, caught = (int(found[n].sum()) for n in ("yarns", "failures", "caught"))
        return [*label, yarns, failures, caught, caught / failures if failures else np.nan]

    header = ("scan", "yarns", "failures", "of them in the least confident 10%", "share")
    lines = (line(*row) for row in results(options, rows))
    table(f"Confidence, summed over seeds {options.seeds}", header, lines)


def weft(options: Namespace) -> None:
    rows = (
        (
            (weave, "scan alone" if given == ALONE else "annotations", way),
            [Case(scan, given=given, weft=way) for scan in scans(options, weave)],
        )
        for weave in options.weaves or SMALL[:2]
        for given in (ANNOTATED, ALONE)
        for way in ("alone", AVOIDING)
    )
    header = ("scan", "given", "tracked", *WEFT_SCORES)
    table(f"Weft, mean of seeds {options.seeds}", header, means(options, rows, WEFT_SCORES))


def detection(options: Namespace) -> None:
    def rows() -> Iterator[list]:
        for weave in options.weaves or ("blade",):
            scan = scans(options, weave, 1)[0]
            stack, true = open_scan(scan.scan).along(0), scan.truth()
            model = fit_model(stack, scan.points("annotations"), Settings())
            for z in np.linspace(0, stack.shape[0] - 1, 4).astype(int).tolist():
                found = detect(stack, z, model).centres
                counts = counts_on(z, found, true, np.array(scan.preset.radii))
                yarns = counts.tp + counts.fn
                yield [
                    weave,
                    z,
                    yarns,
                    counts.fn,
                    counts.fp,
                    f"{(counts.fn + counts.fp) / yarns:.2%}",
                ]

    header = ("scan", "slice", "yarns", "missed", "false", "errors")
    table(f"Detection, seed {options.seeds[0]}", header, rows())


PARTS = {
    part.__name__: part
    for part in (methods, compacted, families, detection, confidence, weft, robustness, ablation)
} | {"ablation-compacted": ablation_compacted}


def main() -> None:
    parser = common.parser(__doc__, PARTS)
    add = parser.add_argument
    add("--seeds", type=int, nargs="+", default=[11, 12, 13], help="blade takes the first only")
    add("--weaves", nargs="+", choices=common.WEAVES, help="in place of each part's own")
    add("--packed", nargs="+", choices=PACKED_PRESETS, help="the same for ablation-compacted")
    add("--methods", nargs="+", default=["default", "paper", "trackpy"], help="for the first part")
    add("--quick", action="store_const", const=1, help="less of the slower tables")
    add("--jobs", type=int, default=min(4, os.cpu_count() or 1), help="cases run at once")
    options = parser.parse_args()
    warm_up()
    os.environ |= dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"), "1")
    with ProcessPoolExecutor(options.jobs, get_context("spawn")) as options.pool:
        common.run_parts(PARTS, options)


if __name__ == "__main__":
    main()
