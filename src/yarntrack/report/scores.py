"""The part of the report that compares tracks with a reference."""

from __future__ import annotations

import numpy as np

from yarntrack.evaluation.matching import SliceMatch
from yarntrack.evaluation.validity import NEVER, Evaluation
from yarntrack.report import charts
from yarntrack.report.markup import figure, folded, paragraph, section, table
from yarntrack.report.overlays import BLUE, GREEN, GREY, RED, Symbols, graded, scale_key
from yarntrack.report.result import Result
from yarntrack.yarns import NO_ID

SLICES_SHOWN = 3
ROWS_SHOWN = 200


def scores(result: Result) -> str:
    evaluation, title = result.evaluation, "Scores against the reference"
    if not evaluation.matches:
        advice = (
            "Every reference point steered the tracks, so none is left to score them."
            if len(evaluation.left_out)
            else "There is no reference, so nothing is scored. For scores, annotate a few yarns "
            "in the viewer or give --reference."
        )
        return section(title, paragraph(advice), _left_out(result))
    parts = [paragraph(_basis(result)), _left_out(result), _slice_table(result)]
    pictures = [_errors(result, match) for match in _shown(evaluation)]
    if len(evaluation.yarns):
        caption = (
            "A yarn is valid on a slice if its track has been within tolerance on every "
            f"reference slice from the start slice ({result.slice_name(evaluation.start_slice)})."
        )
        parts.append(figure(charts.validity(evaluation, result.offset), caption))
        pictures.insert(0, _percentages(result))
    return section(title, *parts, result.gallery(pictures), _wrong_yarns(result))


def _basis(result: Result) -> str:
    evaluation = result.evaluation
    height, width = 2 * result.model.section.radii
    text = (
        f"{len(evaluation.counted):,} reference points on {len(evaluation.matches)} slices are "
        "scored. They were held out from tracking: no track was forced through them. A centre is "
        f"right within an ellipse of {height:.1f} by {width:.1f} voxels around its reference."
    )
    if not len(result.project.points("reference")):
        text += " These points are the annotations, from which the model was also learnt."
    if not all(match.complete for match in evaluation.matches.values()):
        text += (
            " A track where nobody annotated is not an error, so false positives, precision, "
            "accuracy and F1 are given only for slices marked as complete (--complete)."
        )
    return text


def _left_out(result: Result) -> str:
    points = result.evaluation.left_out
    if not len(points):
        return ""
    note = (
        f"{len(points):,} reference points served as pins. The tracks were forced through them, "
        "so they are left out of every score."
    )
    rows = [
        (z + result.offset, ", ".join(map(result.yarn_name, np.sort(points.on_slice(z).yarn))))
        for z in np.unique(points.slices)
    ]
    return paragraph(note, "note") + folded("The points left out", table(("Slice", "Yarns"), rows))


def _slice_table(result: Result) -> str:
    header = ("Slice", "TP", "FP", "FN", "Sensitivity", "F1", "Accuracy", "Precision")
    counts = ((z + result.offset, match.counts) for z, match in result.evaluation.matches.items())
    return table(
        header,
        [(z, c.tp, c.fp, c.fn, c.sensitivity, c.f1, c.accuracy, c.precision) for z, c in counts],
    )


def _shown(evaluation: Evaluation) -> list[SliceMatch]:
    """A few slices spread along the scan: complete ones if there are any, and the worst."""
    matches = list(evaluation.matches.values())
    matches = [match for match in matches if match.complete] or matches
    parts = np.array_split(np.arange(len(matches)), min(SLICES_SHOWN, len(matches)))
    errors = [match.counts.fn + (match.counts.fp or 0) for match in matches]
    return [matches[max(part[::-1], key=errors.__getitem__)] for part in parts]


def _errors(result: Result, match: SliceMatch) -> str:
    centres, counts = match.frame.centres, match.counts
    marks = [Symbols(centres[match.true_positives], GREEN, "dot", f"{counts.tp} true positives")]
    if match.complete:
        label = f"{counts.fp} false positives"
        marks.append(Symbols(centres[match.false_positives], BLUE, "square", label))
    else:
        others = np.delete(centres, match.true_positives, axis=0)
        marks.insert(0, Symbols(others, GREY, "dot", f"{len(others)} not scored"))
    missed = match.reference.centres[match.false_negatives]
    marks.append(Symbols(missed, RED, "cross", f"{counts.fn} false negatives"))
    caption = f"Slice {result.slice_name(match.z)}, the worst in its part of the scan."
    return figure(result.picture(match.z, marks), caption)


def _percentages(result: Result) -> str:
    z = result.evaluation.start_slice
    frame = result.tracks.on_slice(z)
    percent = result.evaluation.percent(frame.yarn)
    known = np.isfinite(percent)
    marks = [Symbols(frame.centres[~known], GREY, "dot", "no reference")]
    marks += graded(frame.centres[known], percent[known] / 100)
    return figure(
        result.picture(z, marks) + scale_key("Validity", "0%", "100%"),
        f"The start slice, {result.slice_name(z)}: the share of each yarn's reference points "
        "that its track passes through.",
    )


def _wrong_yarns(result: Result) -> str:
    yarns = result.evaluation.yarns
    wrong = np.flatnonzero(yarns.first_wrong != NEVER)
    if not len(wrong):
        return ""
    rows = [
        (
            result.yarn_name(yarns.yarn[row]),
            None if yarns.track[row] == NO_ID else yarns.track[row],
            f"{yarns.percent[row]:.0f}%",
            yarns.first_wrong[row] + result.offset,
        )
        for row in wrong[np.argsort(yarns.percent[wrong], kind="stable")][:ROWS_SHOWN]
    ]
    title = f"Yarns that go wrong, worst first ({len(rows)} of {len(wrong)})"
    return folded(title, table(("Reference yarn", "Track", "Validity", "First wrong slice"), rows))
