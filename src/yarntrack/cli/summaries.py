"""Results as a few lines of text."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING, Any

from yarntrack.evaluation.matching import Counts
from yarntrack.evaluation.validity import Evaluation
from yarntrack.project import Project, fabric_file
from yarntrack.yarns import Tracks

if TYPE_CHECKING:
    from yarntrack.evaluation.study import Taught, Trial
    from yarntrack.model import Model


def model(project: Project, fitted: Model) -> str:
    height, width = 2 * fitted.section.radii
    shade = "Dark" if fitted.section.dark else "Bright"
    return (
        f"{shade} yarns of {height:.1f} by {width:.1f} voxels, "
        f"with {fitted.arrangement.count} neighbours; alpha {fitted.alpha:.3g}, "
        f"beta {fitted.beta:.3g}.\nModel: {project.computed / 'model.json'}"
    )


def tracks(project: Project, found: Tracks) -> str:
    curves = fabric_file.read(project.files).curves
    if curves is not None and curves.has_families and not project.whole():
        counts = Counter(curve.family for curve in curves if not curve.offcut)
        each = ", ".join(f"{count:,} {family}" for family, count in counts.items())
        return f"{counts.total():,} yarns ({each}): {project.folder / 'tracks.csv'}"
    return f"{len(found):,} yarns, {len(found.centres):,} centres: {project.folder / 'tracks.csv'}"


def scores(evaluation: Evaluation) -> str:
    lines = []
    if len(evaluation.yarns):
        lines.append(f"Valid: {evaluation.valid_share:.1%} of {len(evaluation.yarns):,} yarns")
    every = [match.counts for match in evaluation.matches.values()]
    if every:
        found = sum(counts.tp for counts in every) / len(evaluation.counted)
        lines.append(f"Sensitivity: {found:.3f} on {len(every)} reference slices")
    if whole := [(c.tp, c.fp, c.fn) for c in every if c.fp is not None]:
        total = Counts(*map(sum, zip(*whole, strict=True)))
        lines.append(
            f"Precision: {total.precision:.3f}, F1: {total.f1:.3f} on {len(whole)} complete slices"
        )
    if len(evaluation.left_out):
        lines.append(f"Not scored: {len(evaluation.left_out):,} points that served as pins")
    return "\n".join(lines) or "No reference to score against; the report shows the confidence."


def slice_table(slices: list[dict[str, Any]]) -> str:
    names = ("slice", "tp", "fp", "fn", "sensitivity", "f1", "accuracy", "precision")
    rows = (
        [*(row[name] for name in names), f"{row['valid_yarns']}/{row['expected_yarns']}"]
        for row in slices
    )
    return _table((*names, "valid"), rows)


def study(trials: Sequence[Trial]) -> str:
    rows = ((t.varied, t.yarns, t.slices, *t.errors.values()) for t in trials)
    return _table(("varied", "yarns", "slices", *trials[0].errors), rows)


def teaching(fits: Sequence[Taught]) -> str:
    rows = ((fit.yarns, fit.points, fit.reader, fit.found, fit.followed) for fit in fits)
    return _table(("yarns taught", "points", "reader", "found", "followed"), rows)


def _table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    def text(value: object) -> str:
        if value is None or value != value:
            return "-"
        return f"{value:.3f}" if isinstance(value, float) else str(value)

    cells = [[text(value) for value in row] for row in (header, *rows)]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    return "\n".join("  ".join(map(str.rjust, row, widths)) for row in cells)
