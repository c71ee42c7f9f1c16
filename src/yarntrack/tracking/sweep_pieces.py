"""The sweep's tracks as pieces for the linker: trimmed, cut where in doubt, and rid of ghosts.

While it is hidden a track only coasts, and may come out on the next yarn. The yarn that it left is
then found again as a stray piece, so the linking that leaves the fewest loose ends is the true one.
"""

from __future__ import annotations

from dataclasses import replace
from itertools import pairwise

import numpy as np
from scipy.ndimage import maximum_filter1d, uniform_filter1d

from yarntrack.model import Model
from yarntrack.model.dynamics import widthwise
from yarntrack.model.measures import weighted_median
from yarntrack.model.model_tuning import DYNAMICS
from yarntrack.tracking.confidence import likeness
from yarntrack.tracking.linker import Links, Piece, chains, possible_links
from yarntrack.tracking.slab_tracks import DAMAGED, SlabTrack
from yarntrack.tracking.tracking_tuning import CONFIDENCE, LINKING, PIECES, LinkTuning
from yarntrack.yarns import NO_ID, Floats, Mask


def yarns_of(swept: list[SlabTrack], model: Model, slabs: int) -> list[SlabTrack]:
    """One track for each yarn, from all that a sweep followed through so many `slabs`."""
    order, metric = model.arrangement.strength, model.pixel_metric
    longer = max(PIECES.open_gap / model.sampling.binning[0] - PIECES.fibre_gap, 0)
    gap, costs = round(PIECES.fibre_gap + order * longer), LINKING
    if not model.is_compacted:
        loose = PIECES.fibre_loose + order * (LINKING.loose - PIECES.fibre_loose)
        costs = LINKING._replace(loose=loose, reach=gap + 1)
    tracks = [track for track in trimmed(swept, slabs) if _is_seen(track, 1)]
    tracks = relinked(tracks, metric, slabs, costs, cut=model.is_compacted)
    return without_ghosts(tracks, swept, slabs, gap, 1 if model.is_self_taught else PIECES.stub)


def lasting(tracks: list[SlabTrack], slabs: int) -> list[SlabTrack]:
    """The tracks as they are, but for those too brief to be a yarn."""
    return [track for track in tracks if _is_seen(track, min(PIECES.shortest, slabs // 2))]


def trimmed(tracks: list[SlabTrack], slabs: int) -> list[SlabTrack]:
    """Without the tails that read badly: a cut yarn's track may linger on the weft."""
    level = PIECES.faint * max(_typical(tracks)[0], 1.0)
    return [_trimmed(track, slabs, level) for track in tracks]


def without_ghosts(
    tracks: list[SlabTrack],
    swept: list[SlabTrack],
    slabs: int,
    brief: int = PIECES.fibre_gap,
    stub: int = 1,
) -> list[SlabTrack]:
    """Among long yarns, a brief track is a ghost unless it reads as well as the `swept` ones do.

    Even then it must be `brief` slabs long, or `stub` if the scan's end cuts it off.
    """
    (odds, length), yarns = _typical(swept), []
    for track in tracks:
        plain = track.read.mean() > PIECES.plain * min(odds, PIECES.best_odds)
        cropped = track.first == 0 or track.last == slabs - 1
        shortest = (stub if cropped else brief) if plain else max(brief, PIECES.shortest)
        long = len(track.rows) >= min(PIECES.long * length, 4 * PIECES.shortest)
        if track.yarn != NO_ID or ((plain or long) and _is_seen(track, min(shortest, slabs // 2))):
            yarns.append(track)
    return yarns


def relinked(
    tracks: list[SlabTrack],
    metric: Floats,
    slabs: int,
    costs: LinkTuning = LINKING,
    cut: bool = True,
) -> list[SlabTrack]:
    """The tracks linked, after they are `cut` where they were hidden or swerve."""
    own = list(map(_parts, tracks, _doubtful(tracks, metric))) if cut else [[t] for t in tracks]
    parts = [part for each in own for part in each]
    source = [track for track, each in zip(tracks, own, strict=True) for _ in each]
    pieces = [_piece(part, metric, slabs, costs.loose) for part in parts]
    links = _allowed(possible_links(pieces, costs, np.eye(3)[0]), parts, metric)
    for index in range(1, len(parts)):
        if source[index - 1] is source[index]:
            ends = (2 * index - 1, 2 * index)
            if ends not in links:  # only the sweep would go this way
                risk = parts[index].rows["risk"]
                risk[0] = max(risk[0], CONFIDENCE.link)
            links[ends] = PIECES.followed * links.get(ends, 2 * costs.loose)
    yarns = []
    for chain in chains(pieces, links, costs.loose):
        runs = [parts[chain[0] // 2]]
        for before, at in pairwise(end // 2 for end in chain):
            if at == before + 1 and source[at] is source[before]:  # the sweep's own way stands
                runs[-1] = source[at].between(runs[-1].first, parts[at].last)
            else:
                runs.append(parts[at])
        yarn, whole = _spliced(runs) if len(runs) > 1 else runs[0], source[chain[-1] // 2]
        if yarn.yarn != NO_ID or len(yarn.rows) >= min(PIECES.shortest, len(whole.rows)):
            yarns.append(yarn)
    return yarns


def _typical(tracks: list[SlabTrack]) -> Floats:
    """The log-odds and the length of a typical yarn."""
    if not tracks:
        return np.zeros(2)
    medians, read = np.empty(len(tracks)), [track.read for track in tracks]
    # Arrays of one length go together: thousands of brief sorts would starve a window's thread.
    sizes = np.array([len(odds) for odds in read])
    for size in np.unique(sizes):
        medians[sizes == size] = np.median([read[i] for i in np.flatnonzero(sizes == size)], axis=1)
    slabs = [len(track.rows) for track in tracks]
    return weighted_median(np.column_stack([medians, slabs]), slabs)


def _is_seen(track: SlabTrack, shortest: int) -> bool:
    seen = np.count_nonzero(track.read > 0)
    return bool(track.yarn != NO_ID or seen >= max(shortest, PIECES.seen * len(track.read)))


def _trimmed(track: SlabTrack, slabs: int, level: float) -> SlabTrack:
    odds, origin, span = track.rows["odds"], track.origin - track.first, PIECES.beyond
    gains = np.where(odds == DAMAGED, 0, (odds - level).clip(-3 * level, level))
    start, stop = 0, len(gains)
    if track.last < slabs - 1 or odds[-1] < PIECES.gone:
        stop = int(gains.cumsum().argmax()) + 1
    if track.first > 0 or odds[0] < PIECES.gone:
        start = stop - 1 - int(gains[:stop][::-1].cumsum().argmax())
    if track.yarn != NO_ID:
        start, stop = min(start, origin), max(stop, origin + 1)
    if stop - start == len(odds):
        return track
    before, after = (
        float(likeness(cut[:span]).sum() + max(span - len(cut), 0) * further) / span
        for cut, further in zip((odds[:start][::-1], odds[stop:]), track.beyond, strict=True)
    )
    rows = track.rows[start:stop]
    return replace(track, first=track.first + start, rows=rows, beyond=(before, after))


def _doubtful(tracks: list[SlabTrack], metric: Floats) -> list[Mask]:
    """The slabs on which each is hidden, leaps to another layer or slides to another column."""

    def sums(steps: Floats, span: int) -> Floats:
        return np.asarray(span * uniform_filter1d(steps, span, 0, mode="constant"))

    paths = [track.rows["centre"].astype(float) for track in tracks]
    steps = [np.gradient(path, axis=0) if len(path) > 1 else 0 * path for path in paths]
    steps = [own - np.median(own, axis=0) for own in steps]  # a braid's yarns all run askew
    moves = [np.linalg.norm(sums(own @ metric.T, PIECES.leap_slabs), axis=1) for own in steps]
    leap = max(PIECES.unusual * np.sqrt(np.mean(np.concatenate([[0], *moves]) ** 2)), PIECES.leap)
    across, span, masks = widthwise(metric), PIECES.slide_slabs, []
    for track, own, move in zip(tracks, steps, moves, strict=True):
        masks.append((track.rows["odds"] <= 0) | (maximum_filter1d(move, 3) > leap))
        if across is not None and len(own) > 2 * span:
            sideways = own @ across * np.linalg.norm(metric @ across)
            near = maximum_filter1d(np.abs(sums(sideways, span)), span) > PIECES.slide
            masks[-1] |= near & (np.abs(sideways) > PIECES.slide / span)
    return masks


def _parts(track: SlabTrack, doubtful: Mask) -> list[SlabTrack]:
    """The parts between a track's doubtful stretches. It is never cut at its seed."""
    doubtful[[0, -1]] = False  # so that a hidden end is a part too
    parts: list[SlabTrack] = []
    first = track.first
    for start, stop in (np.flatnonzero(np.diff(doubtful)) + first + 1).reshape(-1, 2).tolist():
        seeded = track.yarn != NO_ID and start <= track.origin < stop
        solid = not parts or start - first >= PIECES.solid
        if stop - start >= PIECES.hidden and solid and not seeded:
            parts.append(track.between(first, start - 1))
            first = stop
    return [*parts, track.between(first, track.last)]


def _piece(part: SlabTrack, metric: Floats, slabs: int, loose: float) -> Piece:
    """In slabs and sections. A scrap is worth little, but more where the scan's end cuts it off."""
    path = np.empty((len(part.rows), 3))
    path[:, 0], path[:, 1:] = np.arange(part.first, part.last + 1), part.rows["centre"] @ metric.T
    cropped = (part.first == 0) + (part.last == slabs - 1)
    return Piece(path, part.yarn, loose * (2 * len(path) / PIECES.shortest + cropped))


def _allowed(links: Links, parts: list[SlabTrack], metric: Floats) -> Links:
    """Without those that would cut off a seed, or turn into the other family of a braid."""
    sideways = np.linalg.svd(metric)[2][1]

    def drift(path: Floats) -> float:
        return float(np.median(np.diff(path @ sideways))) if len(path) > PIECES.solid else np.nan

    def fits(before: SlabTrack, after: SlabTrack) -> bool:
        leaving = drift(before.rows["centre"][-PIECES.lane :])
        turns = abs(leaving - drift(after.rows["centre"][: PIECES.lane])) > DYNAMICS.passing
        return not turns and (before.yarn == NO_ID or after.first > before.origin)

    return {(a, b): cost for (a, b), cost in links.items() if fits(parts[a // 2], parts[b // 2])}


def _spliced(runs: list[SlabTrack]) -> SlabTrack:
    """One track of several that follow each other. Its links are doubted."""
    first, rows = runs[0].first, runs[0].rows
    for run in runs[1:]:
        joint = run.first - first
        bridge = np.repeat(rows[-1:], max(joint - len(rows), 0))
        line = np.linspace(rows["centre"][-1], run.rows["centre"][0], len(bridge) + 2)[1:-1]
        bridge["centre"], bridge["mark"] = line, line
        bridge["odds"], bridge["weight"] = PIECES.gap_odds, PIECES.gap_weight
        rows = np.concatenate([rows[:joint], bridge, run.rows])
        rows["risk"][joint] = max(rows["risk"][joint], CONFIDENCE.link)
    named = max(runs, key=lambda run: (run.yarn != NO_ID, len(run.rows)))
    return replace(named, first=first, rows=rows, beyond=(runs[0].beyond[0], runs[-1].beyond[1]))
