"""Following yarns from slice to slice."""

from __future__ import annotations

from importlib import import_module
from typing import TYPE_CHECKING, Any

from yarntrack.ideas import IDEAS

if TYPE_CHECKING:
    from yarntrack.tracking.compiling import warm_up
    from yarntrack.tracking.detours import carry
    from yarntrack.tracking.occupied import Occupied
    from yarntrack.tracking.pinning import retrack
    from yarntrack.tracking.tracker import Tracker

__all__ = ["IDEAS", "Occupied", "Tracker", "carry", "retrack", "warm_up"]

# Loaded on first use: detection builds on this package's parts, and the tracker on detection.
_HOMES = {
    "Occupied": "occupied",
    "Tracker": "tracker",
    "carry": "detours",
    "retrack": "pinning",
    "warm_up": "compiling",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)
