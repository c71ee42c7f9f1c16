"""On a scan with no known paths: do tracking forwards and tracking backwards agree?"""

from __future__ import annotations

import argparse
import tempfile
from pathlib import Path

import numpy as np
from common import table

import yarntrack
from yarntrack.evaluation.matching import pair_up
from yarntrack.yarns import Family, Tracks

LONGER_THAN = 30  # slices
SHARED = 0.9  # of a track's slices, on which one track of the other run must lie on it


def followed(scan: Path, axis: int, direction: str) -> Family:
    with tempfile.TemporaryDirectory() as folder:
        project = yarntrack.prepare(scan, folder, axis=axis, direction=direction)
        yarntrack.track(project)
        return project.family()


def agreeing(tracks: Tracks, others: Tracks, radii: np.ndarray) -> tuple[int, float]:
    """How many of `tracks` are long, and the share of those that one of `others` follows."""
    met = [np.empty((0, 2), np.int64)]
    for z in range(tracks.last.max(initial=-1) + 1):
        ours, theirs = tracks.on_slice(z), others.on_slice(z)
        i, j = pair_up(ours.centres, theirs.centres, np.diag(1 / radii))
        met.append(np.column_stack([ours.yarn[i], theirs.yarn[j]]))
    pairs, slices = np.unique(np.concatenate(met), axis=0, return_counts=True)
    best = np.zeros(len(tracks))
    np.maximum.at(best, np.searchsorted(tracks.yarn, pairs[:, 0]), slices)
    long = tracks.lengths > LONGER_THAN
    return int(long.sum()), float(np.mean((best >= SHARED * tracks.lengths)[long]))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("scan", type=Path)
    parser.add_argument("--axis", type=int, choices=(0, 1, 2), default=0)
    options = parser.parse_args()
    forward, backward = (
        followed(options.scan, options.axis, way) for way in ("forward", "backward")
    )
    rows = [
        (name, len(one.tracks), *agreeing(one.tracks, other.tracks, forward.radii))
        for name, one, other in (("forward", forward, backward), ("backward", backward, forward))
    ]
    header = (
        "run",
        "tracks",
        f"longer than {LONGER_THAN} slices",
        "share that the other run follows",
    )
    table(f"Agreement on {options.scan.name}", header, rows)


if __name__ == "__main__":
    main()
