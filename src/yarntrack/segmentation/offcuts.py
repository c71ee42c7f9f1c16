"""Yarns whose centre lies beyond a side of the scan. They have no track, but do have voxels."""

from __future__ import annotations

from itertools import product

import numpy as np

from yarntrack.imaging.slabs import Slabs
from yarntrack.model import Model
from yarntrack.model.general_reader import wide_context
from yarntrack.model.measures import half_box, nearest_of
from yarntrack.model.model_tuning import FINDING
from yarntrack.model.votes import sections_in
from yarntrack.segmentation.segmentation_tuning import OFFCUT_LINKS, OFFCUTS
from yarntrack.tracking.linker import Piece, chains, possible_links
from yarntrack.yarns import Floats, Ints, Points, Stack, Tracks


def find_offcuts(stack: Stack, model: Model, tracks: Tracks) -> Tracks:
    """Their paths along the sides, numbered from 0. Only the general reader sees them."""
    if (reader := model.general_reader) is None or not len(tracks):
        return Tracks.of()
    metric, sides = model.section.metric, np.array(stack.shape[1:])
    extents = half_box(metric)
    pixel = model.sampling.binning[1] / reader.views[0].zoom
    found: list[Points] = []
    for axis, far in product((0, 1), (False, True)):
        inward = np.abs(tracks.centres[:, axis] - far * (sides[axis] - 1))
        if np.mean(inward < OFFCUTS.near * extents[axis]) * len(tracks) < 0.2:
            continue
        depth = min(int(OFFCUTS.strip[0] * extents[axis] + OFFCUTS.strip[1] * pixel), sides[axis])
        window = [slice(None), slice(None)]
        window[axis] = slice(sides[axis] - depth, None) if far else slice(depth)
        slabs, seen = Slabs(stack, model.sampling, (window[0], window[1])), []
        for k in sorted({*range(0, slabs.shape[0], OFFCUTS.every), slabs.shape[0] - 1}):
            if (context := wide_context(slabs, k)) is not None:
                votes = reader.votes(context, k // OFFCUTS.every)
                centres = slabs.to_voxels(sections_in(votes, OFFCUTS.least_odds).centres)
                inward = sides[axis] - 1 - centres[:, axis] if far else centres[:, axis]
                centres = centres[inward < OFFCUTS.inside * extents[axis]].clip(0, sides - 1)
                last = k + 1 == slabs.shape[0]
                seen.append((slabs.slices(k)[-1] if last else k * slabs.step, centres))
        found += paths_through(seen, metric, len(found))
    return Tracks.through(Points.joined(*found))


def paths_through(seen: list[tuple[int, Floats]], metric: Floats, first_id: int) -> list[Points]:
    """The yarns in a run of readings, each a slice and its centres. Every centre is a piece."""
    rows = np.array([(at, z, *centre) for at, (z, own) in enumerate(seen) for centre in own])
    pieces = [Piece(np.append(row[0], metric @ row[2:])[None]) for row in rows]
    found = chains(pieces, possible_links(pieces, OFFCUT_LINKS, np.eye(3)[0]), OFFCUT_LINKS.loose)
    kept = [rows[np.array(chain) // 2, 1:] for chain in found if len(chain) >= OFFCUTS.fewest]
    return [Points(np.full(len(path), yarn), path) for yarn, path in enumerate(kept, first_id)]


def continued(offcuts: Tracks, tracks: Tracks, metric: Floats, step: int) -> Ints:
    """For each offcut, the index of the track that it is more of, or -1."""
    owners = np.full(len(offcuts), -1)
    reach = OFFCUTS.every * int(OFFCUT_LINKS.reach) * step
    for index, offcut in enumerate(offcuts):
        gaps = np.full(len(tracks), np.inf)
        for z in range(offcut.first - reach, offcut.last + reach + 1, step):
            frame = tracks.on_slice(z)
            if len(frame.yarn):
                row = int(np.clip(z - offcut.first, 0, len(offcut.centres) - 1))
                gap, which = nearest_of(frame.centres, offcut.centres[row], metric)
                np.minimum.at(gaps, np.searchsorted(tracks.yarn, frame.yarn[which]), gap)
        if gaps.min(initial=np.inf) < FINDING.same:
            owners[index] = gaps.argmin()
    return owners
