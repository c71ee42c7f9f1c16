"""The yarns of a project of version 1 or 2, which kept each kind in a file of its own."""

from __future__ import annotations

from contextlib import suppress
from pathlib import Path

import numpy as np

from yarntrack.fabric import CROSSING, FIRST, NO_SWEEP, Curve, curves_of, next_round
from yarntrack.project import archives, numbering, overlaps, point_tables
from yarntrack.project.folder import WEFT, Folder
from yarntrack.yarns import Tracks


def files_of(root: Folder) -> list[Path]:
    folders = root.computed, root.path / WEFT / "computed"
    return [at / f"{name}.npz" for at in folders for name in ("tracks", "offcuts", "binders")]


def read(root: Folder) -> tuple[list[Curve], set[int], str] | None:
    """The curves, the sweeps that found them and their source, if they are of this region."""
    scans = [_scan_of(files) for files in root.sweeps()]
    # In those versions the other families outlived the scan that they were found in.
    outlived = scans[-1] not in (scans[0], None)
    curves, offcuts, found = [], [], set()
    for files in root.sweeps()[: 1 if outlived else None]:
        if (tracked := _curves(files, "tracks")) is not None:
            curves += tracked
            offcuts += _curves(files, "offcuts") or []
            found.add(files.sweep)
    if FIRST not in found:
        return None
    source = f"{scans[0] or root.manifest.fingerprint} {root.place}"
    if outlived or (binders := _binders(root)) is None:
        return curves, found, source
    warp, weft = ([c.yarn for c in curves if c.sweep == sweep] for sweep in (FIRST, CROSSING))
    shift = numbering.shift_for(weft, warp)
    for others in (binders, offcuts):
        highest = max((c.yarn + shift * (c.followed_by == CROSSING) for c in curves), default=0)
        curves += [c.numbered(yarn) for yarn, c in enumerate(others, next_round(highest))]
    placed = [point_tables.read(root, name).yarn for name in ("seeds", "pins")]
    metric = overlaps.in_space(root.section_metric(), root.orientation)
    crowns = overlaps.crowns(curves, metric, np.concatenate(placed))
    return [c for c in curves if c not in crowns], {*found, NO_SWEEP}, source


def _scan_of(files: Folder) -> str | None:
    with suppress(archives.DamagedResultError, KeyError, TypeError):
        return str(archives.read_record(files.computed / "inputs.json")["tracks"]["scan"])
    return None


def _arrays(files: Folder, name: str) -> archives.Arrays | None:
    path = files.computed / f"{name}.npz"
    if path.exists() and archives.read_record(path).get("place") == files.place:
        return archives.read_arrays(path)
    return None


def _curves(files: Folder, name: str) -> list[Curve] | None:
    if (arrays := _arrays(files, name)) is None:
        return None
    with archives.intact(files.computed / f"{name}.npz"):
        tracks, metric = Tracks(**arrays), files.section_metric()
        return curves_of(tracks, files.orientation, files.sweep, metric, name == "offcuts")


def _binders(root: Folder) -> list[Curve] | None:
    if (arrays := _arrays(root, "binders")) is None:
        return None
    with archives.intact(root.computed / "binders.npz"):
        parts = np.split(arrays["rows"], np.cumsum(arrays["lengths"]))[:-1]
        return [
            Curve(0, 1, "binder", rows[:, :3], rows[:, 3], tuple(radii.tolist()))
            for rows, radii in zip(parts, arrays["radii"], strict=True)
        ]
