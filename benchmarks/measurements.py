"""Measurements and defects on tracked paths, against the simulation's own geometry.

docs/measurements.md defines the figures.
"""

from __future__ import annotations

import math
import tempfile
import time
from argparse import Namespace
from collections import defaultdict
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from itertools import product
from pathlib import Path

import common
import numpy as np
from common import Simulated, table
from compacted_truth import true_inspection, true_label

from yarntrack import workflow
from yarntrack.io.scans import Scan
from yarntrack.measurement import Weave
from yarntrack.measurement.inspection import Inspection
from yarntrack.project import Project
from yarntrack.simulation import PRESETS, Defect, Preset, Sample, simulate
from yarntrack.simulation.open_weave import SQUARENESS
from yarntrack.simulation.packed import PACKED_PRESETS, PackedSample
from yarntrack.workflow import inputs
from yarntrack.workflow.measuring import measure, solid_yarns
from yarntrack.yarns import Track

WEAVES = ("root", "airfoil", "steep", "coupon")
HEADINGS = (
    *("length_voxels", "crimp_percent", "amplitude_voxels", "wavelength_voxels"),
    *("misalignment_deg", "layer_spacing_voxels", "column_spacing_voxels"),
    *("width_voxels", "height_voxels", "area_voxels2"),
)
SECTIONS = ("twist_deg", "contact_percent")
ERRORS = "Error in %: the median yarn's (and the size that 9 yarns in 10 stay under)"
FLAGS = "defects (and unsure places) a sound scan"
KINDS = {"missing": "missing", "broken": "broken", "wavy": "waviness", "displaced": "spacing"}


def tracked(scan: Path, out: Path, weft: bool) -> Project:
    """The warp's project or, avoiding it, the weft's, from the simulated clicks."""
    last = out / ("weft" if weft else "warp")
    if (last / "tracks.csv").exists():
        return Project.open(last)
    common.say(f"Tracking {scan}")
    clicks = {name: scan / f"{name}.csv" for name in ("annotations", "seeds")}
    project = inputs.prepare(scan / "scan.tif", out / "warp", **clicks)
    workflow.track(project)
    if weft:
        clicks = {"annotations": scan / "weft_annotations.csv", "avoid": project.folder}
        project = inputs.prepare(scan / "scan.tif", out / "weft", axis=2, **clicks)
        workflow.track(project)
    return project


@contextmanager
def run_folder(options: Namespace, name: str) -> Iterator[Path]:
    with tempfile.TemporaryDirectory() as out:
        yield Path(options.keep or out, name)


def arc(position: np.ndarray) -> float:
    return float(np.linalg.norm(np.diff(position, axis=0), axis=1).sum())


def true_values(sample: Sample, track: Track, weft: bool) -> dict[str, float]:
    """One yarn's measurements, straight from the geometry that drew it."""
    p, weave = sample.preset, sample.weave
    position = track.position.astype(float)
    slope = np.gradient(position[:, 1:], axis=0)
    course = position[[0, -1]]
    values = {"length_voxels": arc(position)}
    if weft:  # it follows the part's camber, and has no single wave
        course = position.copy()
        for axis in (1, 2):
            fit = np.polynomial.Polynomial.fit(position[:, 0], position[:, axis], 2)
            course[:, axis] = fit(position[:, 0])
        upright = 1 / np.hypot(1, slope[:, 1]).mean()
        values |= {
            "width_voxels": 2 * p.weft_radii[1],
            "height_voxels": 2 * p.weft_radii[0] * upright,
        }
        values |= {
            "layer_spacing_voxels": 2 * p.pitch[0],
            "column_spacing_voxels": p.weft_pitch / 2,
        }
    else:
        life, (column, layer) = np.s_[track.first : track.last + 1], divmod(track.yarn, p.layers)
        height, width = 2 * np.array([weave.ry[life, column, layer], weave.rx[life, column, layer]])
        values["height_voxels"] = np.mean(height / np.hypot(1, slope[:, 0]))
        values["width_voxels"] = np.mean(width / np.hypot(1, slope[:, 1]))
        values |= {"amplitude_voxels": p.crimp, "wavelength_voxels": p.period}
        values["layer_spacing_voxels"] = np.gradient(weave.y[life, column], axis=1)[:, layer].mean()
        values["column_spacing_voxels"] = np.gradient(weave.x[life, :, layer], axis=1)[
            :, column
        ].mean()
    power = 2 if weft else SQUARENESS
    filled = math.gamma(1 + 1 / power) ** 2 / math.gamma(1 + 2 / power)  # of a superellipse's box
    values["area_voxels2"] = filled * values["width_voxels"] * values["height_voxels"]
    values["crimp_percent"] = 100 * (arc(position) / arc(course) - 1)
    drift = np.zeros(2) if weft else np.array([4, 3]) / (p.shape[0] - 1)
    values["misalignment_deg"] = np.degrees(np.arctan(np.hypot(*(slope - drift).T))).mean()
    return values


def errors(sample: Sample, weave: Weave) -> dict[str, list[float]]:
    """Each true yarn's relative errors, by the track nearest to its middle."""
    weft, found = weave.orientation.axis == 2, weave.table()
    result = defaultdict(list)
    for track in sample.weft_truth if weft else sample.truth:
        frame = weave.tracks.on_slice((track.first + track.last) // 2)
        if len(track.centres) < 50 or not len(frame.yarn):
            continue
        distance = np.linalg.norm(frame.centres - track.centres[frame.z - track.first], axis=1)
        row = np.searchsorted(weave.tracks.yarn, frame.yarn[distance.argmin()])
        for heading, value in true_values(sample, track, weft).items():
            if np.isfinite(found[heading][row]):
                result[heading].append(found[heading][row] / value - 1)
        place = found["column"][row] * sample.preset.layers + found["layer"][row]
        result["place"] += [] if weft else [place == track.yarn]
    return result


def accuracy(options: Namespace) -> None:
    def rows() -> Iterator[list[object]]:
        for name in options.weaves:
            pooled: dict[str, dict[str, list[float]]] = defaultdict(lambda: defaultdict(list))
            for seed in options.seeds:
                with run_folder(options, f"{name}{seed}") as out:
                    scan = Simulated.cached(options.scans, name, seed)
                    inspection = measure(tracked(scan.folder, out, weft=True))
                for weave in inspection.weaves:
                    for heading, values in errors(simulate(name, seed), weave).items():
                        pooled[weave.name][heading] += values
                    count_flags(inspection, weave.name, pooled[weave.name])
            for family, found in pooled.items():
                place = f"{np.mean(found['place']):.1%}" if found["place"] else "-"
                yield [f"{name} {family}", *cells(found, HEADINGS), place, flags(found)]

    table(ERRORS, ["", *titles(HEADINGS), "right place", FLAGS], rows())


def count_flags(inspection: Inspection, family: str, found: dict[str, list[float]]) -> None:
    for kind in ("defects", "unsure"):
        found[kind].append(sum(each.family == family for each in getattr(inspection, kind)))


def flags(found: dict[str, list[float]]) -> str:
    return f"{np.mean(found['defects']):.2g} ({np.mean(found['unsure']):.3g})"


def titles(headings: tuple[str, ...]) -> list[str]:
    return [heading.rsplit("_", 1)[0].replace("_", " ") for heading in headings]


def cells(found: dict[str, list[float]], headings: tuple[str, ...]) -> Iterator[str]:
    for heading in headings:
        error = 100 * np.array(found[heading])
        yield f"{np.median(error):+.1f} ({np.quantile(abs(error), 0.9):.0f})" if len(error) else "-"


def whole_textile(sample: PackedSample, out: Path) -> Project:
    """What `run --all` tracks, from the scan alone."""
    if Project.is_project(out) and Project.open(out).is_whole:
        return Project.open(out)
    common.say(f"Tracking {out.name}")
    project = inputs.prepare(Scan.of(sample.scan), out)
    workflow.track(project)
    workflow.track_others(project)
    return project


def compacted(options: Namespace) -> None:
    pooled: dict[str, dict[str, list[float]]] = defaultdict(lambda: defaultdict(list))
    shares = []
    for name, seed in product(options.compacted, options.seeds):
        sample = PackedSample(replace(PACKED_PRESETS[name], seed=seed))
        with run_folder(options, f"{name}{seed}") as out:
            project = whole_textile(sample, out)
            found, curves = measure(project), project.fabric().curves
        true = true_inspection(sample)
        owners = {curve.label: true_label(sample, curve.path) for curve in curves}
        for family, rows in found.tables.items():
            into, exact = pooled[f"{name} {family}"], true.tables[family]
            pairs = np.equal.outer([owners[label] for label in rows["label"]], exact["label"])
            mine, theirs = np.nonzero(pairs)
            for heading in {*HEADINGS, *SECTIONS} & set(rows):
                error = rows[heading][mine] / exact[heading][theirs] - 1
                into[heading] += error[np.isfinite(error)].tolist()
            count_flags(found, family, into)
        both = [each.solids.filling for each in (found, true) if each.solids]
        fillings = [[*map(f.families.get, ("warp", "weft", "binder")), f.porosity] for f in both]
        said = ("-" if a is None else f"{a:.3g} ({b:.3g})" for a, b in zip(*fillings, strict=True))
        shares.append([f"{name} {seed}", *said])
    for headings in (HEADINGS[:-3], (*HEADINGS[-3:], *SECTIONS)):
        errors = ([name, *cells(found, headings)] for name, found in pooled.items())
        table(ERRORS, ["", *titles(headings)], errors)
    table("Flags", ["", FLAGS], ([name, flags(found)] for name, found in pooled.items()))
    header = ["", "warp", "weft", "binder", "porosity"]
    table("Percent of the part's volume (and the truth)", header, shares)


def planted(p: Preset, seed: int) -> list[Defect]:
    """Five faults, sized by the weave, in inner yarns of columns well apart."""
    rng = np.random.default_rng(seed)
    columns = rng.permutation(
        np.linspace(1 + 2 * p.late_columns, p.columns - 2 - 2 * p.late_columns, 5)
    )
    layers = rng.integers(-1, 1, 5) + p.layers // 2
    a, b, c, d, e = zip(columns.round().astype(int).tolist(), layers.tolist(), strict=True)
    z, width = int(rng.uniform(0.3, 0.45) * p.shape[0]), int(2 * p.radii[1])
    return [
        Defect("missing", *a),
        Defect("broken", *b, z, z + 30),
        Defect("broken", *c, z),
        Defect("wavy", *d, z, z + 120, (0, 3.0 + width // 20), 40 + width),
        Defect("displaced", *e, z, z + 120, (0.4 * p.pitch[0], 0)),
    ]


def detections(
    sample: Sample, faults: list[Defect], inspection: Inspection
) -> tuple[list[tuple[bool, bool]], int]:
    """Whether each fault is flagged, and as its own kind; and how many flags lie at no fault."""
    p, weave = sample.preset, sample.weave
    hits, explained = [], set()
    for fault in faults:
        near = []
        for defect in inspection.defects:
            z = round(defect.position[0])
            place = np.array([at[z, fault.column, fault.layer] for at in (weave.y, weave.x)])
            last = fault.last or (fault.first if fault.kind == "broken" else p.shape[0])
            close = (abs(place - defect.position[1:]) < np.multiply(p.pitch, (1.3, 0.6))).all()
            near += [defect] if close and fault.first - 20 <= z <= last + 20 else []
        hits.append((bool(near), any(defect.kind == KINDS[fault.kind] for defect in near)))
        explained |= set(near)
    return hits, len(set(inspection.defects) - explained)


def defects(options: Namespace) -> None:
    def rows() -> Iterator[list[object]]:
        for name in options.weaves:
            results = []
            for seed in options.seeds:
                faults = planted(PRESETS[name], seed)
                sample = simulate(name, seed, faults)
                with run_folder(options, f"{name}{seed}-faults") as out:
                    scan = out / "scan"
                    project = tracked(scan if scan.exists() else sample.write(scan), out, False)
                    results.append(detections(sample, faults, measure(project, sections=False)))
            found = np.sum([hits for hits, _ in results], axis=0)
            counts = (f"{n}" if n == named else f"{n} ({named})" for n, named in found)
            yield [name, *counts, sum(others for _, others in results)]

    header = ["", "missing", "30-slice gap", "stops inside", "wavy", "displaced", "other flags"]
    title = f"Planted defects flagged, of {len(options.seeds)} (and under the right kind, if fewer)"
    table(title, header, rows())


def cost(options: Namespace) -> None:
    from yarntrack.report.measurements import weave_section

    def rows() -> Iterator[list[object]]:
        for name in ("root", "blade"):
            scan = Simulated.cached(options.scans, name, options.seeds[0])
            with tempfile.TemporaryDirectory() as out:
                times = [time.perf_counter()]
                project = tracked(scan.folder, Path(out), weft=False)
                times.append(time.perf_counter())
                weave_section(measure(project, sections=False))
                solid_yarns(project)
                times.append(time.perf_counter())
                measure(project)
            yield [name, *np.diff([*times, time.perf_counter()]).tolist()]

    table("Seconds", ["", "fit and track", "the report's part", "with sections"], rows())


if __name__ == "__main__":
    PARTS = {"accuracy": accuracy, "compacted": compacted, "defects": defects, "cost": cost}
    parser = common.parser(__doc__, PARTS)
    parser.add_argument("--seeds", type=int, nargs="+", default=[11, 12, 13])
    parser.add_argument("--weaves", nargs="+", default=WEAVES, choices=PRESETS)
    presets = ("compacted", "closeup", "plies", "orthogonal")
    parser.add_argument("--compacted", nargs="+", default=presets, choices=PACKED_PRESETS)
    parser.add_argument("--keep", type=Path, help="a folder whose tracked projects are used again")
    common.run_parts(PARTS, parser.parse_args())
