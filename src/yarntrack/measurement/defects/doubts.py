"""Places where the tracker is unsure, and findings that rest on them."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from yarntrack.measurement import Weave
from yarntrack.measurement.defects.finding import Finding, length, runs
from yarntrack.measurement.weave import UNSURE

_ALONG = 3  # widths along the yarns within which a track bears on a place
_ACROSS = (3.0, 1.8)  # and heights and widths across them, which reach the next yarns
_ASTRAY = 0.5  # the confidence below which a neighbour may have taken another's place


def unsure_stretches(weave: Weave) -> list[Finding]:
    """Each yarn's longest stretch of low confidence, if that is longer than the yarn is wide."""
    tracks = weave.tracks
    joined = np.ones(len(tracks.confidence), bool)
    joined[tracks.offsets[:-1]] = False
    first, last = runs(tracks.confidence < UNSURE, joined)
    spans, owners = (
        (last - first + 1) * weave.spacing[0],
        np.searchsorted(tracks.offsets, first, "right") - 1,
    )
    found: dict[int, Finding] = {}
    for run in np.argsort(-spans, kind="stable")[: np.sum(spans > weave.size[1])]:
        owner = int(owners[run])
        if owner not in found:
            # Where the doubt sets in is where the track may have gone wrong.
            row = first[run] if joined[first[run]] else last[run]
            z, centre = tracks.first[owner] + row - tracks.offsets[owner], tracks.centres[row]
            message = f"The track of yarn {weave.called(owner)} is unsure for "
            message += f"{length(weave, spans[run])}."
            found[owner] = Finding.at(
                weave, "unsure", [owner], z, centre * weave.spacing[1:], message
            )
    return list(found.values())


def weighed(weave: Weave, finding: Finding) -> Finding:
    """The finding, or an unsure place if another track near it may be on the wrong yarn."""
    if finding.kind == "unsure":
        return finding
    z, *centre = weave.orientation.to_stack(np.array(finding.position))
    reach = _ALONG * weave.size[1] / weave.spacing[0]
    for at in np.linspace(z - reach, z + reach, 7).round():
        frame = weave.tracks.on_slice(int(at))
        apart = (frame.centres - centre) * weave.spacing[1:] @ weave.axes.T / weave.size
        near = (np.hypot(*(apart / _ACROSS).T) < 1) & ~np.isin(frame.yarn, finding.yarns[:1])
        if (frame.confidence[near] < _ASTRAY).any():
            return doubted(finding, "Tracks near it are unsure.")
    return finding


def doubted(finding: Finding, why: str) -> Finding:
    if finding.kind == "unsure":
        return finding
    return replace(finding, kind="unsure", message=f"{finding.message} {why}")
