"""How sure a point is, with no reference: the chance that its track is still on its own yarn.

Each slab has a `risk`, the log-odds that the track went wrong there. The sweep sets it by
`risk_of`, `doubted` raises it where the finished tracks show trouble, and `along` sums it up.
Every sign of trouble is in sections, so none depends on a yarn's size.
"""

from __future__ import annotations

from functools import cache

import numpy as np
from scipy.special import expit

from yarntrack.imaging.neighbours import close_pairs
from yarntrack.model import Model
from yarntrack.model.dynamics import Dynamics
from yarntrack.model.measures import lengths
from yarntrack.model.slab_reader import CERTAIN
from yarntrack.tracking.slab_tracks import SlabTrack, Table, TrackTable
from yarntrack.tracking.tracking_tuning import CONFIDENCE, DETOURS, REFINING, SWEEP
from yarntrack.yarns import Floats, Ints


def risk_of(
    unsure: Floats,
    faint: Floats | float = 0,
    squeeze: Floats | float = 0,
    drift: Floats | float = 0,
) -> Floats:
    """The signs are the readings' recent squared error and faintness, the overlap with a neighbour,
    and the drift from the neighbours that a yarn moves with.
    """
    base, a, b, c, d = CONFIDENCE.slab
    return base + a * unsure + b * faint + c * squeeze + d * drift


def risk_of_ending(risk: float, beyond: float, enclosed: float) -> float:
    """A cut yarn has air beyond it, and lies at the surface. Otherwise it was likelier lost."""
    base, a, b, c = CONFIDENCE.ending
    return base + a * risk + b * beyond + c * enclosed


def likeness(odds: Floats) -> Floats:
    """How much a place looks like a yarn, from 0 to 1, with room for degrees of doubt."""
    return np.asarray(expit(odds / CONFIDENCE.gentle))


def momentary(rows: Table) -> Floats:
    """The confidence of rows by themselves, for tracks that are still being followed."""
    return np.asarray(expit(rows["odds"] + CERTAIN) * expit(-rows["risk"]))


def along(rows: Table, origin: int) -> Floats:
    """The confidence of one track's rows; it was seeded or found on row `origin`.

    After a jump a track looks perfect on its new yarn, so a risk is never forgotten. It also
    shades the rest of the track, since there is no telling which side of it is the right yarn.
    """
    origin = min(max(origin, 0), len(rows) - 1)
    lost = expit(rows["risk"])
    lost[origin:] = np.maximum.accumulate(lost[origin:])
    lost[origin::-1] = np.maximum.accumulate(lost[origin::-1])
    odds = np.concatenate([rows["odds"][:1], rows["odds"], rows["odds"][-1:]])
    present = expit(np.maximum(np.maximum(odds[:-2], odds[2:]), odds[1:-1]) + CERTAIN)
    return np.asarray(present * (1 - np.maximum(lost, lost.max() / 2)))


def doubted(tracks: list[SlabTrack], model: Model, slabs: int) -> list[SlabTrack]:
    """The finished tracks, in a scan of so many `slabs`, with the risks that only they can show."""
    if model.dynamics is None or not tracks:
        return tracks
    table, metric = TrackTable(tracks), model.pixel_metric
    risk = table.rows["risk"]
    weigh_ends(table, metric, slabs, model.arrangement.strength)
    slip = CONFIDENCE.slip if model.is_compacted else CONFIDENCE.roomy_slip
    np.maximum.at(risk, slips(table, metric, model.dynamics, slip), CONFIDENCE.slip_risk)
    even = [merges(table, metric)]  # as likely wrong as right
    if model.is_compacted:  # only the refiner brings two paths onto each other
        even.append(shared(table, metric / model.dynamics.room))
    np.maximum.at(risk, np.concatenate(even), 0)
    return table.tracks()


def weigh_ends(table: TrackTable, metric: Floats, slabs: int, order: float) -> None:
    """Set the risk where tracks stop short of the scan's ends. `order` is the lattice's."""
    centres, risk, (least, most) = table.rows["centre"], table.rows["risk"], CONFIDENCE.around
    on = cache(lambda k: metric @ centres[table.spanning(k, k)].T)
    for track, start in zip(table.given, table.starts, strict=True):
        for k, way, beyond in zip((track.first, track.last), (-1, 1), track.beyond, strict=True):
            if 0 <= k + way < slabs:
                # Just before the end, as neighbours that are lost with it enclosed it too.
                (ys, xs), (y, x) = on(k - way), metric @ centres[start + k]
                close = np.flatnonzero(np.abs(xs - x) < most)
                dy, dx = ys[close] - y, xs[close] - x
                apart = np.sqrt(dy * dy + dx * dx)
                angles = np.sort(np.arctan2(dy, dx)[(apart > least) & (apart < most)])
                gaps = np.concatenate([angles[1:], angles[:1] + 2 * np.pi]) - angles
                enclosed = len(gaps) > 0 and gaps.max() < CONFIDENCE.opening
                risk[start + k] = risk_of_ending(risk[start + k], beyond, order * enclosed)


def slips(table: TrackTable, metric: Floats, dynamics: Dynamics, least: float) -> Ints:
    """The rows where a track moves by `least` sections against most yarns that it is tied to.

    It may slide onto the next yarn so gently that no single reading is surprising.
    """
    span, centres, found = CONFIDENCE.slip_slabs, table.rows["centre"], [np.empty(0, int)]
    for k in range(0, table.last.max() - span + 1, span // 3) if dynamics.together.any() else ():
        here = table.spanning(k, k + span)
        before, after = centres[here].astype(float), centres[here + span]
        pairs = close_pairs(before, CONFIDENCE.further * dynamics.reach)
        a, b = pairs[dynamics.ties(before[pairs[:, 1]] - before[pairs[:, 0]])].T
        steps, ends = after - before, np.concatenate([a, b])
        changed = np.tile(lengths(steps[a] - steps[b], metric) > least, 2)
        found.append(here[np.bincount(ends, 2 * changed - 1, len(here)) > 0] + span // 2)
    return np.concatenate(found)


def merges(table: TrackTable, metric: Floats) -> Ints:
    """The rows where another track runs into one and ends: either may be what goes on."""
    centres, found = table.rows["centre"], [np.empty(0, int)]
    lasting = table.last - table.first >= SWEEP.lasting
    for tips, way in ((table.first, -1), (table.last, 1)):
        for k in np.unique(tips[lasting]):
            ends, others = table.starts[lasting & (tips == k)] + k, table.spanning(k, k + way)
            places = centres[np.append(ends, others)] @ metric.T
            a, b = close_pairs(places, CONFIDENCE.merged).T
            found.append(others[np.unique(b[(a < len(ends)) & (b >= len(ends))]) - len(ends)])
    return np.concatenate(found)


def shared(table: TrackTable, metric: Floats) -> Ints:
    """The rows where two tows were read as one for a while. Yarns are 1 apart by `metric`."""
    meetings = table.meetings(metric / REFINING.double)
    _, pair, counts = np.unique(table.owner[meetings] @ (len(table.first), 1), False, True, True)
    return np.asarray(meetings[counts[pair] >= DETOURS.stay].ravel())
