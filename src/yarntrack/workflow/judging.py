"""Whether a finished run should be believed."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from yarntrack.errors import RunWarning
from yarntrack.evaluation.matching import pair_up
from yarntrack.project import Project
from yarntrack.yarns import Stack, Tracks

if TYPE_CHECKING:
    from yarntrack.fitting.evidence import Evidence
    from yarntrack.model import Model

FEWEST_POINTS = 6  # fewer annotated points say too little
LEAST_MET = 0.5  # the share of them that a sound run passes through
VOUCHED = 0.85  # with this share met, a person has confirmed that the right things are followed
# Sound runs on every simulated and real scan that was tried lie well above these.
_SLENDER, _LASTING = 6.0, 0.6
_CONFIRMED, _EXPLAINED, _RETRACED, _CONFIDENT = 0.7, 0.75, 0.8, 0.75
_VERY_SURE = 0.7
_SURE = (0.45, 0.55, 0.62)  # for a second reading to judge itself, another reader, stubby tracks
_STUBBY = 2.0
_PLAIN = 0.9  # retraced and confident: enough for a reader that the scan itself taught

_TEACH = "Annotate a few yarns on a few slices, or give --yarn-size, and run again."
_CHECK = f"Check that this is a reconstructed scan of yarns, and its shape and axis. {_TEACH}"
_REVIEW = "Review the least confident yarns in the viewer, and pin those that stray."


def judge(project: Project, tracks: Tracks, stack: Stack | None = None) -> list[RunWarning]:
    """The doubts about a whole run, the gravest first.

    `tracks` are as the tracker gave them through `stack`, before a person's deletions.
    """
    from yarntrack.fitting.evidence import gather_evidence

    model, stack = project.model(), project.stack if stack is None else stack
    if model is None:
        return []
    met, points = _annotations_met(project, tracks, model)
    enough = points >= FEWEST_POINTS
    # The paper's method follows only its seeds, and a threshold leaves yarns out on purpose.
    complete = model.method == "default" and project.settings.threshold is None
    evidence = gather_evidence(stack, model, tracks)
    doubts = _doubts(evidence, model, enough and met >= VOUCHED * points, complete)
    if enough and met < LEAST_MET * points:
        cause = (
            f"The tracks miss {points - met} of the {points} annotated points, "
            "so the tracker has not learnt to see these yarns."
        )
        doubts.insert(0, RunWarning(cause, "Give --yarn-size, or annotate a few more yarns."))
    if any(doubt.cure != _REVIEW for doubt in doubts) and (axis := other_axis(project)) is not None:
        cause = f"{doubts[0].cause} Yarns cross the slices along axis {axis} far more plainly."
        cure = f"Run again with --axis {axis}."
        if evidence.slenderness >= _SLENDER:  # these may well be yarns too
            cure += " If it is the weft that you want, add --all: it is easier around the warp."
        return [RunWarning(cause, cure, axis)]
    return doubts[:2]


def judge_image(project: Project, model: Model) -> list[RunWarning]:
    """The doubt about centres on a single image, which has no other slices to vouch for it."""
    from yarntrack.fitting.evidence import unsure_of_image

    if len(project.points("annotations")) or not unsure_of_image(project.stack, model):
        return []
    cause = "The reader is unsure of what this image shows, so the centres may be on no yarns."
    return [RunWarning(cause, "Look at the overlay; give --yarn-size, or annotate a few yarns.")]


def other_axis(project: Project) -> int | None:
    """The scan's axis along which yarns plainly run, if it is not the project's."""
    from yarntrack.fitting.evidence import better_axis

    found = better_axis(project.stack)
    return None if found is None else project.orientation.order[found]


def _doubts(seen: Evidence, model: Model, vouched: bool, complete: bool) -> list[RunWarning]:
    doubts = []

    def doubt(cause: str, cure: str) -> None:
        doubts.append(RunWarning(cause, cure))

    if seen.scrambled:
        cure = "Check the shape with which the voxels were read or saved."
        doubt("Neighbouring rows of a slice do not fit together, as in a scrambled file.", cure)
    if seen.slenderness < _SLENDER and seen.lasting < _LASTING:
        length = f"a typical track is only {seen.slenderness:.1f} times as long as it is wide"
        doubt(f"What was followed does not run on as yarns do: {length}.", _CHECK)
    # Stubby tracks prove little by themselves: bands in radiographs last as well as tows do.
    needed = _SURE[2] if seen.slenderness < _STUBBY else _SURE[model.is_self_taught]
    if not vouched and seen.sureness < needed:
        steady = min(seen.retraced, seen.confident) >= _PLAIN and seen.slenderness >= _SLENDER
        if not (model.is_self_taught and steady):
            doubt("The reader is unsure of what this scan shows.", _CHECK)
    elif not vouched and seen.confirmed < _CONFIRMED:
        doubt(f"A second reading finds a yarn at only {seen.confirmed:.0%} of the centres.", _CHECK)
    elif (
        complete
        and seen.sureness > _VERY_SURE
        and seen.explained < _EXPLAINED
        and not model.is_selective
    ):
        doubt(f"The tracks explain only {seen.explained:.0%} of the yarn in the slices.", _TEACH)
    if seen.retraced < _RETRACED:
        doubt(
            f"Followed backwards, only {seen.retraced:.0%} of the tracks stay on their path.",
            _REVIEW,
        )
    elif seen.confident < _CONFIDENT:
        doubt(f"The tracker is unsure of {1 - seen.confident:.0%} of the centres.", _REVIEW)
    return doubts


def _annotations_met(project: Project, tracks: Tracks, model: Model) -> tuple[int, int]:
    """How many annotated points have a track through them, and how many there are."""
    points = project.points("annotations")
    if project.settings.direction != "both":  # the run was not meant to reach them all
        points = points[
            (points.slices >= tracks.first.min()) & (points.slices <= tracks.last.max())
        ]
    met = sum(
        len(
            pair_up(points.on_slice(z).centres, tracks.on_slice(z).centres, model.section.metric)[0]
        )
        for z in np.unique(points.slices).tolist()
    )
    return met, len(points)
