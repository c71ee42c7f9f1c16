"""Follow every yarn through an X-ray CT scan of a woven composite.

The names here are the public API. Each is imported on first use, so that the command starts fast.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from yarntrack._version import __version__ as __version__
from yarntrack.errors import YarnTrackError

if TYPE_CHECKING:
    from yarntrack.io.points import read_points, write_points
    from yarntrack.io.scans import open_scan
    from yarntrack.project import Project
    from yarntrack.settings import Settings
    from yarntrack.simulation import simulate
    from yarntrack.workflow import detect, evaluate, fit, run, track, write_report
    from yarntrack.workflow.exporting import export
    from yarntrack.workflow.inputs import prepare
    from yarntrack.workflow.measuring import measure
    from yarntrack.yarns import Points, Tracks

_HOMES = {
    "io.points": ("read_points", "write_points"),
    "io.scans": ("open_scan",),
    "project": ("Project",),
    "settings": ("Settings",),
    "simulation": ("simulate",),
    "workflow": ("detect", "evaluate", "fit", "run", "track", "write_report"),
    "workflow.exporting": ("export",),
    "workflow.inputs": ("prepare",),
    "workflow.measuring": ("measure",),
    "yarns": ("Points", "Tracks"),
}

__all__ = [
    "Points",
    "Project",
    "Settings",
    "Tracks",
    "YarnTrackError",
    "detect",
    "evaluate",
    "export",
    "fit",
    "measure",
    "open_scan",
    "prepare",
    "read_points",
    "run",
    "simulate",
    "track",
    "write_points",
    "write_report",
]


def __getattr__(name: str) -> Any:
    for module, names in _HOMES.items():
        if name in names:
            return getattr(import_module(f"{__name__}.{module}"), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
