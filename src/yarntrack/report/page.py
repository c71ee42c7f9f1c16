"""One self-contained HTML page about a project."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from html import escape

import numpy as np

from yarntrack._version import __version__
from yarntrack.evaluation import yarn_confidence
from yarntrack.report import charts
from yarntrack.report.markup import document, figure, paragraph, section, side_by_side, table, tiles
from yarntrack.report.overlays import GREEN, Symbols, graded, overlay, scale_key
from yarntrack.report.result import Result
from yarntrack.report.scores import scores
from yarntrack.tracking.detection import heatmap
from yarntrack.yarns import Floats

YARNS_LISTED = 10
CROP = 14  # yarn widths on each side of the heatmap's centre
CREDIT = (
    "After H. El Herichi, A. Mendoza, Y. Wielhorski, H. Talbot and S. Roux, "
    '"Yarn tracking of large-scale 3D textile reinforcements using topological material features".'
)


def page(
    result: Result,
    other: Result | None,
    warnings: list[str],
    notes: list[str],
    measured: Callable[[], tuple[str, str]],
) -> str:
    """The report on `result`, with the family that crosses it.

    `measured` gives the sections on the solids and on the weave, and is asked last.
    """
    path = result.project.scan.path
    parts = [paragraph(warning, "warning") for warning in warnings]
    parts.append(paragraph(_setting(result), "quiet"))
    parts += [paragraph(note, "note") for note in notes]
    for family in filter(None, (result, other)):
        parts += [f"<h3>{escape(family.name)}</h3>" if other else "", _summary(family)]
    tracked = [_both(other, result) if other else "", scores(result), _confidence(result)]
    model, (solids, weave) = _model(result), measured()
    parts += [solids, *tracked, weave, model]
    parts.append(paragraph(f"Yarn Tracker {__version__}. {CREDIT}", "quiet"))
    return document(f"Yarn tracks of {path.name if path else result.project.folder.name}", *parts)


def _setting(result: Result) -> str:
    project = result.project
    size = " of unknown size"
    if project.voxel_size:
        sides = project.voxel_size[: 1 if len(set(project.voxel_size)) == 1 else 3]
        size = f" of {' by '.join(f'{side:g}' for side in sides)} µm"
    method = "the paper's method" if result.model.method == "paper" else "the default method"
    return (
        f"Project {project.folder.name}: {' by '.join(map(str, project.scan.shape))} voxels "
        f"(z, y, x){size}, tracked along {result.axes[0]} with {method}."
    )


def _summary(result: Result) -> str:
    tracks, evaluation = result.tracks, result.evaluation
    slices = result.project.stack.shape[0]
    figures = [(f"{len(tracks):,}", "yarns tracked"), (f"{len(tracks.centres):,}", "centres")]
    if len(tracks):
        figures += [
            (f"{np.median(tracks.lengths):,.0f}", f"median length, of {slices:,} slices"),
            (f"{tracks.confidence.mean():.2f}", "mean confidence"),
        ]
    if len(evaluation.yarns):
        label = f"of {len(evaluation.yarns):,} reference yarns valid throughout"
        figures.append((f"{evaluation.valid_share:.1%}", label))
    return tiles(figures)


def _both(first: Result, second: Result) -> str:
    pictures = []
    for cut, crossing in ((first, second), (second, first)):
        z, lines = _crossing(cut, crossing)
        marks = [Symbols(cut.tracks.on_slice(z).centres, GREEN, "dot", cut.name)]
        caption = f"Slice {cut.slice_name(z)}. Orange lines: {crossing.name}, where near the slice."
        pictures.append(figure(cut.picture(z, marks, lines), caption))
    rest = f"The scores, confidence and model below are for the yarns along {second.axes[0]}."
    if (first.project.folder / "report.html").exists():
        rest += f" The others' are in the report of the project {first.project.folder.name}."
    return section("Both families", first.gallery(pictures), paragraph(rest))


def _crossing(cut: Result, other: Result) -> tuple[int, list[Floats]]:
    """A central slice of `cut` in which many of the other family lie, and their paths in it."""
    here, there = cut.project.orientation, other.project.orientation
    paths = [here.to_stack(there.to_scan(track.position[::2])) for track in other.tracks]
    slices = cut.project.stack.shape[0]
    edges = np.arange(slices // 3, 2 * slices // 3 + 2) - 0.5
    busy = np.histogram(np.concatenate([[], *(path[:, 0] for path in paths)]), edges)[0]
    z, reach = slices // 3 + int(busy.argmax()), float(max(other.model.section.radii))

    def near(path: Floats) -> Iterator[Floats]:
        runs = np.flatnonzero(np.diff(np.abs(path[:, 0] - z) <= reach, prepend=0, append=0))
        return (path[start:stop, 1:] for start, stop in runs.reshape(-1, 2))

    return z, [line for path in paths for line in near(path)]


def _confidence(result: Result) -> str:
    tracks, slices = result.tracks, result.project.stack.shape[0]
    if not len(tracks):
        return ""
    lowest, where = yarn_confidence.weakest(tracks)
    rows = []
    for row in np.argsort(lowest, kind="stable")[:YARNS_LISTED]:
        track = tracks[tracks.yarn[row]]
        place = result.project.orientation.to_scan(track.position[where[row] - track.first])
        span = f"{track.first + result.offset} to {track.last + result.offset}"
        rows.append(
            (result.yarn_name(track.yarn), float(lowest[row]), *(f"{at:.0f}" for at in place), span)
        )
    pictures = []
    count, mean = yarn_confidence.along(tracks, slices)
    shown = 2 if result.evaluation.matches else 4
    for z in np.unique(np.searchsorted(count.cumsum(), count.sum() * np.linspace(0.1, 0.9, shown))):
        frame = tracks.on_slice(int(z))
        picture = result.picture(int(z), graded(frame.centres, frame.confidence))
        caption = f"Slice {result.slice_name(int(z))}: {len(frame.yarn):,} tracks."
        pictures.append(figure(picture + scale_key("Confidence", "0", "1"), caption))
    chart = charts.confidence(count, mean, lowest, result.offset)
    return section(
        "Confidence",
        paragraph(
            "Confidence is the tracker's own view of each centre, from 0 to 1, and needs no "
            "reference. Use it to choose where to look; it is not a measured error rate."
        ),
        figure(chart, "Tracks and their confidence along the scan, and the yarns' lowest."),
        result.gallery(pictures),
        "<h3>Check these yarns first</h3>",
        table(("Yarn", "Lowest confidence", "at z", "y", "x", "Slices"), rows),
    )


def _model(result: Result) -> str:
    model, z = result.model, result.evaluation.start_slice
    height, width = 2 * model.section.radii
    image, centres = result.project.stack[z], result.tracks.on_slice(z).centres
    middle = np.median(centres, axis=0) if len(centres) else np.array(image.shape) / 2
    reach = CROP * max(height, width) * np.array([0.5, 1])
    crop = tuple(slice(max(0, int(a - b)), int(a + b)) for a, b in zip(middle, reach, strict=True))
    learnt = (
        f"{height:.1f} by {width:.1f}",
        "dark" if model.section.dark else "bright",
        " by ".join(map(str, np.multiply(model.section.modes.shape[1:], model.section.binning))),
        model.arrangement.count,
        f"{model.arrangement.radius:.1f}",
        f"{model.arrangement.strength:.2f}",
        f"{model.alpha:.3g}",
        f"{model.beta:.3g}",
    )
    header = ("Section (voxels)", "Yarns are", "Patch", "Neighbours", "Within (voxels)")
    response = heatmap(result.seen, z, model)
    return section(
        "The model",
        table((*header, "Lattice (0 to 1)", "Alpha", "Beta"), [learnt]),
        figure(charts.modes(model), "The section's modes and the variance that each explains."),
        side_by_side(
            [
                figure(overlay(image[crop], [], 1), f"Part of slice {result.slice_name(z)}."),
                figure(overlay(response[crop], [], 1), "Its heatmap: yarn centres are bright."),
            ]
        ),
        figure(
            charts.statistics(model, *result.axes[1:]),
            "The modes' cumulative variance, then histograms of the steps between slices and of "
            "the places of neighbours, each under its fitted mixture at two standard deviations.",
        ),
    )
