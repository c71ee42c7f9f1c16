"""The one rule for what is out of date, whether the work is in a folder or in the viewer."""

from __future__ import annotations

from collections.abc import Iterable

from yarntrack.settings import Settings

FIXES = frozenset({"pins", "ends", "deleted"})
# Seeds, pins and deletions teach the next fit, but are no reason for one.
_MODEL = frozenset(
    {"scan", "place", "avoid", "annotations", "method", "yarn_size", "patch_size"}
    | {"neighbour_radius", "neighbour_count", "step_components", "unset_weight"}
)
_DETECTED = _MODEL | {"model", "threshold"}
_TRACKS = _DETECTED | FIXES | {"detected", "seeds", "rejected", *Settings.model_fields}

# What each result follows from: tables, other results, and settings.
INPUTS = {"model": _MODEL, "detected": _DETECTED, "tracks": _TRACKS}


def outdated(changed: Iterable[str], before: Settings, after: Settings) -> frozenset[str]:
    """The results that no longer hold, when these inputs and the settings have changed."""
    names = {*changed, *(name for name, value in after if value != getattr(before, name))}
    # A given weight overrides the model's; only a fit can bring back the automatic one.
    if any(name in names and getattr(after, name) is None for name in ("alpha", "beta")):
        names.add("unset_weight")
    return frozenset(result for result, inputs in INPUTS.items() if inputs & names)
