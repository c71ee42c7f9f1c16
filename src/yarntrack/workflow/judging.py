"""Whether a finished run should be believed."""

from __future__ import annotations

import numpy as np

from yarntrack.errors import RunWarning
from yarntrack.evaluation.matching import pair_up
from yarntrack.project import Project
from yarntrack.yarns import Tracks

FEWEST_POINTS = 6  # fewer annotated points say too little
LEAST_MET = 0.5  # the share of them that a sound run passes through


def judge(project: Project, tracks: Tracks) -> list[RunWarning]:
    """The doubts about a whole run, the gravest first.

    `tracks` are as the tracker gave them, before a person's deletions, and are not saved yet.
    """
    return _missed_annotations(project, tracks)


def _missed_annotations(project: Project, tracks: Tracks) -> list[RunWarning]:
    points, model = project.points("annotations"), project.model()
    if project.settings.direction != "both":  # the run was not meant to reach them all
        low, high = tracks.first.min(), tracks.last.max()
        points = points[(points.slices >= low) & (points.slices <= high)]
    if model is None or len(points) < FEWEST_POINTS:
        return []
    metric = model.section.metric
    met = sum(
        len(pair_up(points.on_slice(z).centres, tracks.on_slice(z).centres, metric)[0])
        for z in np.unique(points.slices).tolist()
    )
    if met >= LEAST_MET * len(points):
        return []
    cause = (
        f"The tracks miss {len(points) - met} of the {len(points)} annotated points, "
        "so the tracker has not learnt to see these yarns."
    )
    return [
        RunWarning(cause, "Give the size of one yarn with --yarn-size, or annotate a few more.")
    ]
