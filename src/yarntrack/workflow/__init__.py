"""Whole steps on a project, which the viewer, the command and the library all call."""

from yarntrack.workflow.steps import (
    TRACKING,
    adapted,
    detect,
    evaluate,
    finish,
    fit,
    notes,
    pins,
    ready_model,
    run,
    stack,
    start_points,
    start_slice,
    track,
    tracker,
    write_report,
)

__all__ = [
    "TRACKING",
    "adapted",
    "detect",
    "evaluate",
    "finish",
    "fit",
    "notes",
    "pins",
    "ready_model",
    "run",
    "stack",
    "start_points",
    "start_slice",
    "track",
    "tracker",
    "write_report",
]
