"""The ways of colouring tracks: on a slice, and along their length."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from yarntrack.evaluation.matching import SliceMatch
from yarntrack.evaluation.validity import INVALID, NO_REFERENCE, VALID, Evaluation
from yarntrack.gui.canvas import marks, views
from yarntrack.gui.canvas.marks import Marks, Style
from yarntrack.workflow.assessment import Stream
from yarntrack.yarns import Floats, Frame, Ints, Tracks

Families = Callable[[Ints], list[str]]  # from yarns' ids to the names of their families

HITS, VALIDITY, PERCENT = "Hits and misses", "Valid so far", "Validity percentage"
CONFIDENCE, YARN, FAMILY = "Confidence", "A colour a yarn", "A colour a family"
PERCENT_SCALE = {"0%": marks.RED, "50%": marks.PALE, "100%": marks.GREEN}
LEGENDS = {
    HITS: [marks.TRUE_POSITIVE, marks.FALSE_POSITIVE, marks.FALSE_NEGATIVE, marks.UNANNOTATED],
    VALIDITY: [marks.VALID, marks.INVALID, marks.CONFIDENT, marks.DOUBTFUL],
    PERCENT: [*(Style(*stop) for stop in PERCENT_SCALE.items()), marks.UNANNOTATED],
    CONFIDENCE: [Style("sure", marks.SKY), marks.DOUBTFUL],
    YARN: [],
    FAMILY: [],
}


def legend_along(mode: str) -> list[Style]:
    """What the colours of `along` mean."""
    styles = [*LEGENDS[VALIDITY if mode == HITS else mode], marks.CHOSEN]
    return [Style(style.meaning, style.colour) for style in styles]


def along(
    mode: str, tracks: Tracks, rows: Ints, evaluation: Evaluation | None, families: Families
) -> Floats:
    """RGBA colours for these rows of the tracks' centres. Hits and misses need a slice."""
    yarn, z = views.owners(tracks, rows)
    if mode == YARN:
        return marks.by_number(yarn)
    if mode == FAMILY:
        return marks.by_family(families(yarn))
    colours = marks.by_confidence(tracks.confidence[rows])
    if mode == CONFIDENCE or evaluation is None:
        return colours
    if mode == PERCENT:
        percent = evaluation.percent(yarn)
        colours = marks.blend(np.nan_to_num(percent) / 100, *PERCENT_SCALE.values())
        colours[np.isnan(percent)] = marks.rgba(marks.UNANNOTATED.colour)
        return colours
    state = evaluation.state(yarn, z)
    colours[state == VALID] = marks.rgba(marks.VALID.colour)
    colours[state == INVALID] = marks.rgba(marks.INVALID.colour)
    return colours


def by_yarn(frame: Frame) -> list[Marks]:
    return [Marks(marks.CONFIDENT, frame.centres, frame.yarn, marks.by_number(frame.yarn))]


def by_family(frame: Frame, families: Families) -> list[Marks]:
    colours = marks.by_family(families(frame.yarn))
    return [Marks(marks.CONFIDENT, frame.centres, frame.yarn, colours)]


def by_validity(frame: Frame, judge: Evaluation | Stream | None) -> list[Marks]:
    """Valid and invalid where `judge` has a reference, and the tracker's confidence elsewhere."""
    state = np.full(len(frame.yarn), NO_REFERENCE)
    if judge is not None:
        state = judge.state(frame.yarn, frame.z)
    unknown, valid, invalid = (state == which for which in (NO_REFERENCE, VALID, INVALID))
    colours = marks.by_confidence(frame.confidence[unknown])
    return [
        Marks(marks.CONFIDENT, frame.centres[unknown], frame.yarn[unknown], colours),
        Marks(marks.VALID, frame.centres[valid], frame.yarn[valid]),
        Marks(marks.INVALID, frame.centres[invalid], frame.yarn[invalid]),
    ]


def by_match(match: SliceMatch) -> list[Marks]:
    frame, hit, spare = match.frame, match.true_positives, match.false_positives
    rest = np.delete(np.arange(len(frame.yarn)), np.concatenate([hit, spare]))
    styles = (marks.UNANNOTATED, rest), (marks.TRUE_POSITIVE, hit), (marks.FALSE_POSITIVE, spare)
    return [
        *(Marks(style, frame.centres[rows], frame.yarn[rows]) for style, rows in styles),
        Marks(marks.FALSE_NEGATIVE, match.reference.centres[match.false_negatives]),
    ]


def by_percent(frame: Frame, evaluation: Evaluation) -> list[Marks]:
    percent = evaluation.percent(frame.yarn)
    known = np.isfinite(percent)
    colours = marks.blend(percent[known] / 100, *PERCENT_SCALE.values())
    return [
        Marks(marks.UNANNOTATED, frame.centres[~known], frame.yarn[~known]),
        Marks(marks.VALID, frame.centres[known], frame.yarn[known], colours),
    ]
