"""Whole steps on a project, which the viewer, the command and the library all call."""

from yarntrack.workflow.computing import TRACKING, stack
from yarntrack.workflow.steps import (
    adapted,
    detect,
    evaluate,
    fit,
    notes,
    pins,
    ready_model,
    run,
    start_points,
    start_slice,
    track,
    track_others,
    write_overlay,
    write_report,
)

__all__ = [
    "TRACKING",
    "adapted",
    "detect",
    "evaluate",
    "fit",
    "notes",
    "pins",
    "ready_model",
    "run",
    "stack",
    "start_points",
    "start_slice",
    "track",
    "track_others",
    "write_overlay",
    "write_report",
]
