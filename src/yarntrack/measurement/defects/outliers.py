"""Waviness and spacing that stand out from the rest of the same weave."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np
from scipy.sparse import coo_array, csgraph
from scipy.spatial import KDTree

from yarntrack.measurement import Weave
from yarntrack.measurement.defects.doubts import doubted
from yarntrack.measurement.defects.finding import SURE, Finding, Kind, length, runs
from yarntrack.measurement.lattice import Lattice
from yarntrack.yarns import Floats, Ints, Mask

SPREADS = 5.3  # how many robust standard deviations make a value unusual
LEAST_WAVINESS = np.radians(3.0)  # and how much it must differ, in a weave that is very even
LEAST_SHIFT = 0.2  # likewise, as a share of the spacing
LASTING = 3  # widths; a slip that the tracker does not notice is over sooner
CLEAR = 1.5  # or, sideways where yarns merge, stays below so many times what is unusual


@dataclass(frozen=True)
class Flag:
    """A yarn that stands out from the first of `slices` to the second, most on the third."""

    owner: int
    slices: Floats | Ints
    excess: float
    words: str
    sideways: bool
    firm: bool = True  # the tracks that it is compared with are sure
    culprit: bool = False  # it is this yarn that is off, where a gap has two sides


def _usual(values: Floats) -> tuple[float, float]:
    """The median and a standard deviation that outliers do not inflate."""
    values = values.ravel()[:: 1 + 2 * (values.size // 200_000)]
    values = values[np.isfinite(values)]
    if len(values) < 20:
        return np.nan, np.nan
    low, middle, high = np.quantile(values, [0.1, 0.5, 0.9])
    return float(middle), float(max(high - middle, middle - low) / 1.28)


def _peaks(excess: Floats, joined: np.ndarray) -> Iterator[tuple[int, int, int]]:
    """The first, worst and last row of each run in which `excess` is over 1."""
    for first, last in zip(*runs(excess > 1, joined), strict=True):
        yield first, first + int(excess[first : last + 1].argmax()), last


def _cut_by_side(weave: Weave) -> Mask:
    """The samples whose section a side of the scan cuts, so that their centre is not known."""
    margin = np.abs(weave.axes.T) @ weave.size / 2 + weave.spacing[1:]
    centres, last = weave.paths.centres, (np.array(weave.shape[1:]) - 1) * weave.spacing[1:]
    return np.asarray(((centres < margin) | (centres > last - margin)).any(axis=1))


def unusual_waviness(weave: Weave) -> list[Finding]:
    """Stretches whose slope about the yarn's course is unusual, through the thickness or across."""
    paths, samples = weave.paths, weave.samples
    # Smoothing steadies long waves and hides short ones, so both views are judged.
    sharp = samples.slope(samples.centres() * weave.spacing[1:]) / weave.spacing[0]
    slopes = np.hstack(
        [(slope - paths.course_slope) @ weave.axes.T for slope in (paths.slope, sharp)]
    )
    angles = np.arctan(np.sqrt(np.maximum(paths.local_mean(slopes**2), 0)))
    angles[samples.spread(samples.steps * samples.step < paths.repeat)] = np.nan
    # A cut end is free to curl.
    start, stop = (samples.spread(end != "border") for end in weave.ends)
    reach = paths.repeat / 2 / samples.stride
    angles[start & (samples.index < reach)] = np.nan
    angles[stop & (samples.spread(samples.steps) - samples.index < reach)] = np.nan
    angles[_cut_by_side(weave)] = np.nan
    flags = []
    for view, angle in enumerate(angles.T):
        usual, spread = _usual(angle)
        excess = np.abs(angle - usual) / np.max([SPREADS * spread, LEAST_WAVINESS, 0.4 * usual])
        for first, row, last in _peaks(excess, samples.index > 0):
            words = (
                f"undulates {'sideways' if view % 2 else 'through the thickness'} by "
                f"{np.degrees(angle[row]):.1f}°, where {np.degrees(usual):.1f}° is usual"
            )
            slices = samples.slice[[first, last, row]]
            flags.append(Flag(samples.owner[row], slices, excess[row], words, view % 2 == 1))
    return _gathered(weave, "waviness", flags)


def unusual_spacing(weave: Weave, lattice: Lattice, wavy: list[Finding]) -> list[Finding]:
    """Yarns too near to or far from the next, or out of line, unless their waviness explains it."""
    layers, columns = ("columns", "layers") if weave.in_plies else ("layers", "columns")
    gaps, across = lattice.layer_gaps(), lattice.column_gaps()
    pitch = _usual(gaps)[0]
    step = np.diff(lattice.place, axis=2, append=np.nan)
    aside = (np.roll(step, 1, axis=2) - step) / 2  # from the middle of its two neighbours

    def apart(what: str) -> Callable[[float, float], str]:
        return lambda value, usual: (
            f"lies where {what} are {length(weave, value)} apart, not {length(weave, usual)}"
        )

    def out_of_line(value: float, usual: float) -> str:
        return f"lies {length(weave, abs(value - usual))} out of line with its neighbours"

    flags = []
    explained = np.isin(weave.tracks.yarn, [yarn for defect in wavy for yarn in defect.yarns])
    near_wavy = np.r_[explained, False][lattice.owner]
    near_wavy |= np.roll(near_wavy, 1, 2) | np.roll(near_wavy, -1, 2) | np.roll(near_wavy, -1, 1)
    # A slip lowers a track's confidence for good. A brief dip is a yarn that read faintly.
    low = np.add.reduceat(weave.tracks.confidence < SURE, weave.tracks.offsets[:-1], dtype=int)
    slipped = low >= np.minimum(weave.size[1] / weave.spacing[0], weave.tracks.lengths)
    sure = np.r_[~slipped, True][lattice.owner]
    brief = max(2 * weave.size[1] / weave.spacing[0] // lattice.stride, 1)
    half_wave = max(round(weave.paths.repeat / 2 / lattice.stride), 1)
    waved = np.moveaxis(near_wavy, 0, 2).ravel()
    joined = np.arange(gaps.size) % len(gaps) > 0
    owners = np.moveaxis(lattice.owner, 0, 2).ravel()
    for values, describe, sideways in (
        (aside[..., 0], out_of_line, weave.in_plies),
        (aside[..., 1], out_of_line, not weave.in_plies),
        (gaps, apart(layers), weave.in_plies),
        (across, apart(columns), not weave.in_plies),
    ):
        beside = [(-1, 1)] if values is across else [(1, 2), (-1, 2)]
        firm = np.all([np.roll(sure, *shift) for shift in beside], axis=0)
        firm = np.moveaxis(firm, 0, 2).ravel()
        usual, spread = _usual(values)
        values = np.moveaxis(values, 0, 2).ravel()
        signed = (values - usual) / np.max([SPREADS * spread, LEAST_SHIFT * pitch])
        excess = np.abs(signed)
        for first, row, last in _peaks(excess, joined):
            # A wave swings to both sides, and a displaced yarn stays on one.
            start, middle = row - row % len(gaps), (first + last) // 2
            around = signed[
                max(middle - half_wave, start) : min(middle + half_wave, start + len(gaps))
            ]
            if last - first >= brief and (not waved[row] or abs(np.nanmean(around)) > 0.75):
                slices = lattice.stations[np.array([first, last, row]) % len(gaps)]
                words, culprit = describe(values[row], usual), describe is out_of_line
                flags.append(
                    Flag(owners[row], slices, excess[row], words, sideways, firm[row], culprit)
                )
    return _gathered(weave, "spacing", flags)


def _gathered(weave: Weave, kind: Kind, flags: list[Flag]) -> list[Finding]:
    """One defect for each group of flags that touch, told by its worst; the worst first."""
    if not flags:
        return []
    flags = sorted(flags, key=lambda flag: -flag.excess * (1 + flag.culprit))
    owner = np.array([flag.owner for flag in flags])
    first, last, z = np.array([flag.slices for flag in flags], float).T
    clear = np.array([flag.excess >= CLEAR or not flag.sideways for flag in flags])
    clear &= (last - first) * weave.spacing[0] >= LASTING * weave.size[1]
    rows = weave.samples.nearest(owner, z)
    places = weave.paths.course[rows] @ weave.axes.T / weave.size
    a, b = KDTree(places).query_pairs(3.0, output_type="ndarray").T
    touch = np.maximum(first[a] - last[b], first[b] - last[a]) < weave.paths.repeat / 2
    graph = coo_array((np.ones(touch.sum()), (a[touch], b[touch])), (len(flags),) * 2)
    group = csgraph.connected_components(graph, directed=False)[1]
    defects = []
    for worst in np.sort(np.unique(group, return_index=True)[1]):
        flag, owners = flags[worst], list(dict.fromkeys(owner[group == group[worst]]))
        track = weave.tracks[int(weave.tracks.yarn[flag.owner])]
        message = f"Yarn {weave.called(flag.owner)} {flag.words}."
        if len(owners) > 1:
            message += f" {len(owners)} yarns are affected."
        centre = track.centres[np.clip(round(z[worst]) - track.first, 0, len(track.centres) - 1)]
        found = Finding.at(weave, kind, owners, z[worst], centre * weave.spacing[1:], message)
        if track.between(int(first[worst]), int(last[worst]) + 1).confidence.min() < SURE:
            found = doubted(found, "Its track is unsure here.")
        elif not flag.firm:
            found = doubted(found, "The track next to it is unsure.")
        elif not clear[group == group[worst]].any():
            found = doubted(found, "A slip of the track can do as much.")
        defects.append(found)
    return defects
