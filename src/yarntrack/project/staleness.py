"""The one rule for what is out of date, whether the work is in a folder or in the viewer."""

from __future__ import annotations

from collections.abc import Iterable
from contextlib import suppress
from typing import Any

from yarntrack.errors import YarnTrackError
from yarntrack.io.points import points_text
from yarntrack.project import archives, fabric_file, point_tables
from yarntrack.project.folder import Folder
from yarntrack.settings import Settings

FIXES = frozenset({"pins", "ends", "deleted"})
# Seeds, pins and deletions teach the next fit, but are no reason for one.
_MODEL = frozenset(
    {
        "scan",
        "place",
        "frame",
        "as_it_lies",
        "avoid",
        "annotations",
        "method",
        "yarn_size",
        "patch_size",
    }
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


def stale(files: Folder) -> set[str]:
    """Which of a sweep's saved results were made before their inputs last changed."""
    noted = _noted(files)
    saved = {
        "model": (files.computed / "model.json").exists(),
        "detected": "detected" in noted and bool(archives.digest(files.computed / "detected.csv")),
        "tracks": fabric_file.is_tracked(files),
    }
    return {name for name in saved if saved[name] and not _holds(files, name, noted.get(name))}


def mark_stale(files: Folder, names: Iterable[str]) -> None:
    """Make `stale` give these results and no other, until the inputs change again."""
    wanted, noted = set(names), _noted(files)
    for name in INPUTS:
        if name in wanted:
            noted[name] = None
        elif not _holds(files, name, noted.get(name)):
            noted[name] = inputs(files, name)
    _note(files, noted)


def note_made(files: Folder, result: str) -> None:
    """Record that a result follows from the present inputs."""
    _note(files, {result: inputs(files, result)})


def note_detected_as_input(files: Folder) -> None:
    """The first release did not note that tracks follow from the detections."""
    if noted := _noted(files).get("tracks"):
        digest = archives.digest(files.computed / "detected.csv")
        _note(files, {"tracks": {"detected": digest, **noted}})


def inputs(files: Folder, result: str) -> dict[str, str]:
    """The settings, and a digest of each other thing that a result follows from."""
    files = files.as_scanned()
    manifest = files.manifest
    found = {
        "frame": files.as_tracked().frame,
        "scan": files.scan_version,
        "place": files.place,
        "settings": manifest.settings.model_dump_json(exclude_defaults=True),
    }
    # Within one project, fading the warp only helps to find the weft: a fix to it changes nothing.
    if files.root is files:
        found["avoid"] = fabric_file.digest(files.avoid) if files.avoid else ""
    paths = {
        name: point_tables.path_of(files, name) for name in ("annotations", "seeds", "rejected")
    }
    paths |= {"model": files.computed / "model.json", "detected": files.computed / "detected.csv"}
    found |= {name: archives.digest(path) for name, path in paths.items() if name in INPUTS[result]}
    return found | {name: _fixes_digest(files, name) for name in sorted(FIXES & INPUTS[result])}


def _fixes_digest(files: Folder, name: str) -> str:
    try:
        return archives.table_digest(points_text(point_tables.read(files, name)).encode())
    except YarnTrackError:  # whoever uses the table says what is wrong with it
        return archives.digest(point_tables.path_of(files, name))


def _holds(files: Folder, result: str, noted: Any) -> bool:
    try:
        before = Settings.model_validate_json(noted["settings"])
    except (TypeError, KeyError, ValueError):
        return False
    now = inputs(files, result)
    changed = {name for name, value in now.items() if noted.get(name, value) != value}
    return result not in outdated(changed, before, files.manifest.settings)


def _noted(files: Folder) -> dict[str, Any]:
    with suppress(archives.DamagedResultError):
        return archives.read_record(files.computed / "inputs.json")
    return {}


def _note(files: Folder, noted: dict[str, Any]) -> None:
    archives.write_json(files.computed / "inputs.json", **(_noted(files) | noted))


def unfinished(files: Folder) -> set[int]:
    """The sweeps that a run set out on and did not finish, and NO_SWEEP for the other families."""
    path = files.root.computed / "unfinished.json"
    try:
        return set(archives.read_record(path)["sweeps"]) if path.exists() else set()
    except (archives.DamagedResultError, KeyError, TypeError):  # silence would vouch for it
        return {files.sweep}


def note_unfinished(files: Folder, begun: Iterable[int] = (), done: Iterable[int] = ()) -> None:
    path = files.root.computed / "unfinished.json"
    if sweeps := unfinished(files).union(begun).difference(done):
        archives.write_json(path, sweeps=sorted(sweeps))
    elif path.exists():
        archives.remove(path)
