"""The tracker's tuned constants, one group a stage.

A "section" is a half-axis of the yarn's ellipse, so yarns touch at 2. "Odds" are log-odds.
"""

from __future__ import annotations

from typing import NamedTuple


class LinkTuning(NamedTuple):
    """The linker's costs, in the units of the pieces' space. These are for the sweep's pieces."""

    loose: float = 1.1  # what an end costs that is linked to nothing
    reach: float = 22  # the longest gap or overlap: as long as a crossing tow may hide a yarn
    apart: float = 0.03  # for each unit of gap or overlap
    turn: float = 0.0  # for each radian between two ends' headings
    heading: int = 6  # points over which an end's heading is taken


class PieceTuning(NamedTuple):
    """Which of the sweep's tracks are yarns, and where they are cut into pieces."""

    faint: float = 0.36  # of a typical yarn's odds: a tail that reads worse is trimmed
    gone: float = -4.0  # odds below which a tail is trimmed even at the scan's end
    beyond: int = 8  # slabs past an end that say whether the yarn goes on
    shortest: int = 8  # slabs on which a yarn that nobody seeded must be seen
    stub: int = 5  # the same at the scan's end, where the general reader mistakes lasting noise
    seen: float = 0.6  # the share of its slabs that must show such a yarn
    plain: float = 0.8  # of a typical yarn's odds: a brief track that reads worse is a ghost
    best_odds: float = 9.0  # a typical yarn is not taken to read better than this
    long: float = 0.15  # of a typical yarn's length: a track this long is no ghost, however faint
    hidden: int = 2  # the fewest slabs of a faint stretch at which a track is cut
    solid: int = 3  # the fewest of a plain stretch between two
    leap_slabs: int = 5  # a leap to another layer goes, in so many slabs,
    leap: float = 0.9  # at least so many sections,
    unusual: float = 2.5  # and so many times as far as the scan's yarns; a plain wave reaches 1.4
    slide_slabs: int = 12  # a flat tow does not move sideways, in so many slabs,
    slide: float = 0.8  # by so many half-widths
    lane: int = 24  # slabs over which an end's way along the layers is taken
    followed: float = 0.8  # of its cost is left to a link that the track itself made
    # Loose fibres meet end to end by chance, and the yarns of a lattice hardly ever do.
    fibre_loose: float = 0.6  # what a fibre's loose end costs
    fibre_gap: int = 4  # slabs that a link between fibres may bridge
    open_gap: int = 16  # slices that one may in an open lattice; a longer gap is a broken yarn
    gap_odds: float = -6.0  # of the rows that bridge a gap


class RefineTuning(NamedTuple):
    """From linked tracks to final paths."""

    unread: float = 0.1  # the precision, by squared pixel, of a place where nothing is read
    stiffer: float = 3.0  # times stiffer is a compacted tow's axis than its centroid
    narrows: float = 0.75  # the power of a mark's relative weight by which it counts more there
    narrowest: float = 10.0  # the largest such relative weight
    spread: float = 0.5  # squared pixels by which a centred path may be off
    double: float = 0.5  # of the least distance between two yarns: nearer paths are on one tow
    mostly: float = 0.7  # the share of a path that lies on another if it is that one's double


class ConfidenceTuning(NamedTuple):
    """A risk is the odds that a track went wrong. `training/refit_confidence.py` fits two rows."""

    slab: tuple[float, ...] = (-9.8, 8.0, 4.0, 4.5, 3.0)  # a constant, and each sign of `risk_of`
    ending: tuple[float, ...] = (1.8, 1.0, 9.0, 3.0)  # the same for `risk_of_ending`
    gentle: float = 3  # odds over which the likeness to a yarn changes
    benefit: float = 4  # odds that a yarn is there because its track is
    link: float = -2.0  # the risk at a link that the sweep did not make itself
    around: tuple[float, float] = (0.5, 5)  # sections between which other yarns enclose an end
    opening: float = 2.0  # radians between them, at most
    slip_risk: float = -1.0  # where a track changes its place among its neighbours:
    slip_slabs: int = 24  # within so many slabs,
    slip: float = 0.9  # by so many sections,
    roomy_slip: float = 2.5  # or by so many where sound yarns have room to move
    further: float = 1.6  # of the neighbours' reach, to take in the second yarn each way
    turn_slabs: int = 16  # on each side of a flat tow's turn in its plane
    turn_slope: float = 1.2  # pixels a slab by which a sharp one changes its slope,
    turn: float = 0.45  # and half-widths by which it leaves its line
    held: float = 0.3  # half-widths from a side within which a centre is held on that side
    merged: float = 1.5  # sections from an end within which another track may be what goes on
    lasting: int = 12  # slabs; a briefer track that ends in another was a ghost of it
    shared: int = 6  # slabs for which two tracks lie on each other before both are doubted


class PinTuning(NamedTuple):
    """Making tracks pass through pins."""

    close: float = 0.5  # sections; a track this near its pin is only bent to it
    beside: float = 3.0  # sections; so is one this near, if nothing can be followed under the pin
    bend: int = 3  # slabs over which a track is bent to a pin, or bridged to another
    forced: float = 0.1  # the confidence of a stretch that a pin forced, with nothing read under it
    loose: float = 2.5  # what a loose end costs: a displaced track may cross to the next yarn


LINKING = LinkTuning()
PIECES = PieceTuning()
REFINING = RefineTuning()
CONFIDENCE = ConfidenceTuning()
PINS = PinTuning()
