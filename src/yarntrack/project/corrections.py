"""What a person corrected, laid over what was computed, so that it outlives a new run.

Corrections are kept as places, not as ids alone: a new run may number its yarns differently.
`metric` is the section's, so a distance of 1 is the edge of a yarn.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy.spatial import KDTree

from yarntrack.yarns import NO_ID, Floats, Ints, Mask, Points, Track, Tracks

SAME_SPOT = 0.5  # a rejection reaches this far, so that it spares the other half of a double


def nearest(points: Points, among: Points, metric: Floats, reach: float = 1.0) -> Ints:
    """For each point, the row of the closest of `among` on its slice, or -1 if out of reach."""
    if not len(points) or not len(among):
        return np.full(len(points), -1)

    def mapped(some: Points) -> Floats:
        return np.column_stack([some.slices * 2.0 * reach, some.centres @ metric.T])

    distance, rows = KDTree(mapped(among)).query(mapped(points), distance_upper_bound=reach)
    return np.where(np.isfinite(distance), rows, -1)


def is_whole(rejected: Points) -> Mask:
    """Tell the rejections that deleted a start centre, and so its yarn, from mere mending."""
    return rejected.extra.get("whole_yarn", np.zeros(len(rejected))) > 0


def revived(rejected: Points, placed: Points, metric: Floats) -> Points:
    """The rejections, of which those under a person's new points no longer delete their yarn."""
    back = is_whole(rejected) & (nearest(rejected, placed, metric) >= 0)
    if not back.any():
        return rejected
    return replace(rejected, extra={"whole_yarn": (is_whole(rejected) & ~back).astype(float)})


def standing(detected: Points, placed: Points, rejected: Points, metric: Floats) -> Mask:
    """Tell which detections a person has neither rejected nor replaced by a point of their own."""
    kept = nearest(detected, placed, metric) < 0
    struck = nearest(rejected, detected, metric, SAME_SPOT)
    kept[struck[struck >= 0]] = False
    # A new model may put the centre of a deleted yarn anywhere in its section.
    kept &= nearest(detected, rejected[is_whole(rejected)], metric) < 0
    return kept


def start_centres(detected: Points, seeds: Points, rejected: Points, metric: Floats) -> Points:
    """A person's seeds, then the detections that still stand. Seeds keep their ids."""
    found = detected[standing(detected, seeds, rejected, metric)]
    clash = np.isin(found.yarn, seeds.yarn) & (found.yarn != NO_ID)
    ids = found.yarn.copy()
    ids[clash] = fresh_ids(np.concatenate([seeds.yarn, detected.yarn]), int(clash.sum()))
    return Points.joined(seeds, replace(found, yarn=ids))


def struck_tracks(
    tracks: Tracks, struck: Points, start: Points, anchors: Points, metric: Floats, slack: int
) -> set[int]:
    """The tracks that pass through a deleted start centre, or end within `slack` slices of one.

    A track stays if a person anchored it, or if it has a start centre of its own on that slice.
    """
    gone: set[int] = set()
    for z in np.unique(struck.slices).tolist():
        at = np.clip(z, tracks.first, tracks.last)
        places = tracks.centres[tracks.offsets[:-1] + at - tracks.first]
        there = Points.on_one_slice(z, places, tracks.yarn)[np.abs(at - z) <= slack]
        gone |= {*there.yarn[nearest(there, struck, metric) >= 0].tolist()}.difference(
            start.on_slice(z).yarn.tolist()
        )
    return gone.difference(anchors.yarn.tolist())


def fresh_ids(taken: Ints, count: int) -> Ints:
    return np.arange(count) + int(taken.max(initial=0)) + 1


def renumber(found: Points, known: Points, taken: Ints, metric: Floats) -> Points:
    """Give each new centre the id of the known one that it replaces, or else one not yet taken."""
    known = known[known.yarn != NO_ID]
    known = known[np.sort(np.unique(known.yarn, return_index=True)[1])]
    ids = np.full(len(found), NO_ID)
    heirs = nearest(known, found, metric)
    # Written backwards, so that the earlier of two claims on a centre wins.
    ids[heirs[heirs >= 0][::-1]] = known.yarn[heirs >= 0][::-1]
    new = ids == NO_ID
    ids[new] = fresh_ids(np.concatenate([taken, known.yarn]), int(new.sum()))
    return replace(found, yarn=ids)


def apply_corrections(tracks: Tracks, ends: Points, deleted: Points, metric: Floats) -> Tracks:
    """Cut short the tracks that a person ended, and drop those that they deleted."""
    if not len(tracks) or not (len(ends) or len(deleted)):
        return tracks
    cut: dict[int, Track] = {}
    for row, direction in enumerate(ends.extra.get("direction", np.ones(len(ends)))):
        mark = ends[row : row + 1]
        yarn, z = _known_by(mark, tracks, metric), int(mark.slices[0])
        if yarn != NO_ID:
            track = cut.get(yarn) or tracks[yarn]
            cut[yarn] = track.between(*((0, z) if direction > 0 else (z, track.last)))
    tracks = tracks.replaced(cut.values()) if cut else tracks
    traces = (deleted[deleted.yarn == yarn] for yarn in np.unique(deleted.yarn) if len(tracks))
    gone = {_known_by(marks, tracks, metric) for marks in traces} - {NO_ID}
    return tracks.replaced(without=gone) if gone else tracks


def _known_by(marks: Points, tracks: Tracks, metric: Floats) -> int:
    """The track that passes through these marks of one yarn, or NO_ID."""
    hits = np.zeros(len(tracks))
    for z, centre in zip(marks.slices, marks.centres, strict=True):
        frame = tracks.on_slice(int(z))
        inside = np.linalg.norm((frame.centres - centre) @ metric.T, axis=1) <= 1
        hits[np.searchsorted(tracks.yarn, frame.yarn[inside])] += 1
    share = hits / len(marks)
    if (share[tracks.yarn == marks.yarn[0]] > 0.5).any():
        return int(marks.yarn[0])
    if len(marks) > 1:
        # A deleted scrap may have lain on a sound yarn, which is much longer and must stay.
        share[tracks.lengths > 2 * (np.ptp(marks.slices) + 1)] = 0
    return int(tracks.yarn[share.argmax()]) if share.max() > 0.75 else NO_ID


def as_pins(annotations: Points, seeds: Points, metric: Floats) -> Points:
    """Annotations under the ids of the seeds that they lie on, which may be numbered apart."""
    annotations = annotations[annotations.yarn != NO_ID]
    ids, row = np.unique(annotations.yarn, return_inverse=True)
    seeds = seeds[seeds.yarn != NO_ID]
    seed = nearest(annotations, seeds, metric)
    met = seed >= 0
    if not len(seeds) or (
        met.any() and np.mean(annotations.yarn[met] == seeds.yarn[seed[met]]) > 0.9
    ):
        return annotations
    renamed = fresh_ids(np.concatenate([ids, seeds.yarn]), len(ids))
    renamed[row[met]] = seeds.yarn[seed[met]]
    return replace(annotations, yarn=renamed[row])
