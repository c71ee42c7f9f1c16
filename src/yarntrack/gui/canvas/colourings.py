"""The ways of colouring a slice's tracked centres by how right they are."""

from __future__ import annotations

import numpy as np

from yarntrack.evaluation.matching import SliceMatch
from yarntrack.evaluation.validity import INVALID, NO_REFERENCE, VALID, Evaluation
from yarntrack.gui.canvas import marks
from yarntrack.gui.canvas.marks import Marks, Style
from yarntrack.workflow.assessment import Stream
from yarntrack.yarns import Frame

PERCENT_SCALE = {"0%": marks.RED, "50%": marks.YELLOW, "100%": marks.GREEN}
PERCENT_LEGEND = [*(Style(*stop) for stop in PERCENT_SCALE.items()), marks.UNANNOTATED]
MATCH_LEGEND = [marks.TRUE_POSITIVE, marks.FALSE_POSITIVE, marks.FALSE_NEGATIVE, marks.UNANNOTATED]
VALIDITY_LEGEND = [marks.VALID, marks.INVALID, marks.CONFIDENT, marks.DOUBTFUL]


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
