"""Places in the weave where a yarn should be and is not."""

from __future__ import annotations

import numpy as np

from yarntrack.measurement import Weave
from yarntrack.measurement.defects.doubts import doubted
from yarntrack.measurement.defects.finding import SURE, Finding, length, runs
from yarntrack.measurement.lattice import EMPTY, Lattice
from yarntrack.yarns import Floats

UNSEEN = 0.15  # the confidence below which the tracker saw no yarn and only kept its course
SCRAP = 4  # widths; a shorter track is not believed to be a piece of yarn


def missing_yarns(weave: Weave, lattice: Lattice) -> list[Finding]:
    """Places that no yarn ever takes, although the weave goes on around them."""
    present = lattice.owner != EMPTY
    stacked, inside = lattice.enclosed()
    stations = np.maximum(present.any(axis=2).sum(axis=0), 1)[:, None]
    brief = 4 * weave.size[1] / weave.spacing[0] / lattice.stride
    lacking = (stacked & inside).sum(axis=0) > np.minimum(brief, 0.2 * stations)
    # Edge columns start unevenly and the surface is trimmed unevenly: only long gaps count there.
    lacking |= stacked.sum(axis=0) > 0.5 * stations
    wide = np.pad(present, ((0, 0), (2, 2), (1, 1)))
    flanks = [wide[:, at : at + present.shape[1], 1:-1] for at in (0, 1, 3, 4)]
    notch = np.all(flanks, axis=0) & (wide[:, 2:-2, :-2] | wide[:, 2:-2, 2:])
    lacking |= notch.sum(axis=0) > 0.6 * len(present)
    defects = []
    for column, layer in np.argwhere(lacking & ~present.any(axis=0)):
        seen = np.flatnonzero(stacked[:, column, layer] | notch[:, column, layer])
        station = seen[len(seen) // 2]
        centre = _expected_place(lattice, station, column, layer) @ lattice.axes
        if weave.in_plies:
            column, layer = layer, column
        message = f"No yarn was found in column {column}, layer {layer}."
        defects.append(Finding.at(weave, "missing", [], lattice.stations[station], centre, message))
    return defects


def _expected_place(lattice: Lattice, station: int, column: int, layer: int) -> Floats:
    places = lattice.place[station, column]
    layers = np.flatnonzero(np.isfinite(places[:, 0]))
    beyond = layer - np.clip(layer, layers[0], layers[-1])
    place = np.array([np.interp(layer, layers, values) for values in places[layers].T])
    if beyond:
        place[0] += beyond * np.nanmedian(lattice.layer_gaps())
    return place


def broken_yarns(weave: Weave) -> list[Finding]:
    """Yarns that start or stop inside the part, or that vanish for a stretch."""
    tracks, samples, centres = weave.tracks, weave.samples, weave.paths.centres
    first, last = tracks.first, tracks.last
    starts, stops = weave.ends == "inside"
    # A scrap of track is the tracker's doing, and so is a gap shorter than a yarn's diameter.
    real = tracks.lengths * weave.spacing[0] > 2 * weave.size[1]
    column, layer = weave.places()
    if weave.lattice:
        real &= column != EMPTY
    order = np.lexsort((first, layer, column))
    order = order[(real & (column != EMPTY))[order]]
    follows = (np.diff(column[order]) == 0) & (np.diff(layer[order]) == 0)
    defects = []

    def add(owners: list[int], row: int, message: str) -> None:
        z, reach = int(samples.slice[row]), int(SCRAP * weave.size[1] / weave.spacing[0])
        found = Finding.at(weave, "broken", owners, z, centres[row], message)
        near = tracks[int(tracks.yarn[owners[0]])].between(z - reach, z + reach)
        # The last slices of a yarn that does stop are faint.
        if np.median(near.confidence) < SURE or near.confidence.min() < UNSEEN:
            found = doubted(found, "Its track is unsure here.")
        elif tracks.lengths[owners].min() < reach:
            found = doubted(found, "So short a track may be the tracker's doing.")
        defects.append(found)

    for a, b in zip(order[:-1][follows], order[1:][follows], strict=True):
        stops[a] = starts[b] = False
        gap = (first[b] - last[a] - 1) * weave.spacing[0]
        if gap > np.sqrt(weave.size.prod()):
            words = f"is broken, and goes on as yarn {weave.called(b)} after {length(weave, gap)}"
            add([a, b], samples.last[a], f"Yarn {weave.called(a)} {words}.")
    for verb, ends, rows in (("stops", stops, samples.last), ("starts", starts, samples.first)):
        for a in np.flatnonzero(ends & real).tolist():
            add([a], rows[a], f"Yarn {weave.called(a)} {verb} inside the part.")
    return defects + _unseen(weave)


def _unseen(weave: Weave) -> list[Finding]:
    """Gaps that the tracker rode over, sure of its yarn on both sides.

    Blank slices, which hide every yarn, are not defects.
    """
    tracks = weave.tracks
    joined = np.ones(len(tracks.confidence), bool)
    joined[tracks.offsets[:-1]] = False
    first, last = runs(tracks.confidence < UNSEEN, joined)
    gaps = (last - first + 1) * weave.spacing[0]
    within = (
        joined[first]
        & np.r_[joined, False][last + 1]
        & (gaps > max(1.5 * weave.size[0], weave.size[1]))
    )
    defects: dict[int, Finding] = {}
    for start, stop, gap in zip(first[within], last[within], gaps[within], strict=True):
        row = (start + stop) // 2
        owner = int(np.searchsorted(tracks.offsets, row, side="right")) - 1
        sides = (np.s_[tracks.offsets[owner] : start], np.s_[stop + 1 : tracks.offsets[owner + 1]])
        if min(np.median(tracks.confidence[side]) for side in sides) < SURE:
            continue
        z = int(tracks.first[owner] + row - tracks.offsets[owner])
        if owner not in defects and np.median(tracks.on_slice(z).confidence) > 3 * UNSEEN:
            message = f"Yarn {weave.called(owner)} cannot be seen for {length(weave, gap)}."
            centre = tracks.centres[row] * weave.spacing[1:]
            defects[owner] = Finding.at(weave, "broken", [owner], z, centre, message)
    return list(defects.values())
