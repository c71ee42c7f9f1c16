"""MTrackJ's own data files, and its tracks, which are numbered within clusters."""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from yarntrack.io import limits
from yarntrack.io.points.found import Found
from yarntrack.io.text import read_text


def track_names(clusters: Sequence[str], tracks: Sequence[str]) -> list[str]:
    """The tracks' own ids, unless two clusters use the same one."""
    if len(set(zip(clusters, tracks, strict=True))) == len(set(tracks)):
        return list(tracks)
    return [f"cluster {each} track {track}" for each, track in zip(clusters, tracks, strict=True)]


def mdf_points(path: Path) -> Found:
    """A point is "Point ID x y z t c": x and y in pixels from 0, the others from 1."""
    current = {"Cluster": "1", "Track": "1"}
    clusters, tracks, lines, rows = [], [], [], []
    for number, line in enumerate(read_text(path, limits.UNTIDY_TABLE_BYTES).split("\n"), 1):
        word, *rest = line.split() or [""]
        if word in current:
            current[word] = rest[0]
        elif word == "Point":
            clusters.append(current["Cluster"])
            tracks.append(current["Track"])
            lines.append(number)
            rows.append([float(value) for value in rest[1:5]])
    x, y, z, t = np.array(rows).reshape(len(rows), 4).T
    # MTrackJ follows a point through time, so a stack's slices are usually its frames.
    position = np.column_stack([(t if (z == 1).all() else z) - 1, y, x])
    names = track_names(clusters, tracks)
    return Found(names, position, lambda at: f"line {lines[at]}", clicked_along_z=True)
