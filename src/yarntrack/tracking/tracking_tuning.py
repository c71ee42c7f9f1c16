"""The tracker's tuned constants, one group a stage.

A "section" is a half-axis of the yarn's ellipse, so yarns touch at 2. "Odds" are log-odds.
"""

from __future__ import annotations

from typing import NamedTuple


class SweepTuning(NamedTuple):
    """The sweep's order of work, and how it starts and ends yarns."""

    search_every: int = 8  # slabs; a yarn found late is followed back, so waiting loses nothing
    brief: int = 2  # slabs; a find that is lost within so many was no yarn
    faint: float = 0.5  # of the mean odds; a find that reads worse has three times as long
    lasting: int = 12  # slabs; a briefer track may be a ghost
    mature: int = 24  # slabs after which a yarn that was found counts as much as a seeded one
    last_patience: float = 6.0  # the doubt at which a yarn ends on the last slab
    hidden: float = 0.25  # a likeness between that of the matrix and of another yarn's inside
    patience: float = 16.0  # the doubt at which a yarn outside any lattice ends


class StepTuning(NamedTuple):
    """The default method's step from one slab to the next."""

    gate: float = 9.0  # squared deviations beyond which a reading loses weight
    sharpest: float = 6.0  # times its mean variance is a path's sharpest bend; lag there loses it
    own: float = 0.1  # the weight in a mark of the estimate, which carries what neighbours said
    signs: float = 0.17  # the weight of the latest slab in the signs of trouble
    trust: float = 0.15  # and in a track's trust, and its drift from the neighbours
    blind_doubt: float = 0.05  # squared sections that a slab with no reading adds to `unsure`
    surprise: float = 4.0  # how fast trust falls with a reading's squared sections off course
    faintest: float = 1e-3  # the least chance by which a reading's variance is divided
    witnesses: int = 8  # if of so many trusted yarns, or more,
    seen: float = 0.25  # less than this share shows, the slab does not count
    # A start may be on a pinch, where the gaps between tows are not their lasting ones. Firm ties
    # carry the tows out of it, and are then slacker, so that each finds its own middle.
    settling: range = range(3, 10)  # slabs from such a start
    slack: float = 0.15  # of their firmness
    # The general reader is blind where a thin yarn crosses others, which with room is no danger.
    vaguest: float = 0.5  # squared sections that this may count as trouble
    firmness: float = 15.0  # the precision, by squared section, with which yarns keep their room
    faint_tie: float = 5.0  # a precision; neighbours tied less than this say little about a yarn
    lasting: float = 0.7  # the share of a difference in slope that neighbours keep
    together: float = 0.3  # of the learnt precision, as one lasting difference is met on many slabs
    yielding: float = 0.8  # of its trust is left to a track that gives way


class PaperTuning(NamedTuple):
    """The paper's method."""

    iterations: int = 5  # a slice, as in the paper
    converged: float = 1e-6  # pixels; the step at which they stop
    material: float = 0.45  # the grey, between air at 0 and yarn at 1, from which a yarn is there
    longest_step: float = 0.3  # of the smaller radius, in one iteration
    steepness: float = 20.0  # log-odds from air to yarn
    core: float = 0.8  # sections within which a yarn's grey is read
    signs: float = 0.1  # the weight of the latest slice in the sign of trouble
    stranger: float = 4.0  # standard deviations from every component at which a pair is left free


class DetectionTuning(NamedTuple):
    """Centres and heatmaps on one slice."""

    darkest: float = 0.3  # between air at 0 and yarn at 1; a scorer is asked about nothing darker
    longest_step: float = 0.3  # pixels, on the way to a peak
    apart: float = 1.2  # sections between the paper's first centres
    fall: float = 1.5  # how fast the heat falls with the squared sections from a centre


class DetourTuning(NamedTuple):
    """Following a yarn from a pin."""

    rejoined: float = 0.35  # sections from a track within which a detour is on it
    stay: int = 6  # slabs for which two paths must lie on each other to be on one yarn
    around: int = 6  # sections around a pin in which other tracks are its neighbours
    margin: int = 24  # pixels read beyond the neighbours' paths
    sound: float = 0.9  # the least confidence of a track that may guide a detour
    jerk: float = 0.5  # and its sharpest turn, in sections
    guided: float = 50.0  # the weight of a mark that was smoothed before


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
    lane: int = 48  # slabs over which an end's way along the layers is taken
    followed: float = 0.8  # of its cost is left to a link that the track itself made
    # Loose fibres meet end to end by chance, and the yarns of a lattice hardly ever do.
    fibre_loose: float = 0.6  # what a fibre's loose end costs
    fibre_gap: int = 4  # slabs that a link between fibres may bridge
    open_gap: int = 16  # slices that one may in an open lattice; a longer gap is a broken yarn
    gap_odds: float = -6.0  # of the rows that bridge a gap
    gap_weight: float = 0.1  # and their precision, by squared pixel


class RefineTuning(NamedTuple):
    """From linked tracks to final paths."""

    stiffer: float = 3.0  # times stiffer is a compacted tow's axis than its centroid
    to_wave: float = 0.5  # half-heights by which a path moves towards its wave, at most
    periods: tuple[int, int] = (12, 128)  # slabs; less is noise, and smoothing follows more
    sample: int = 200  # paths from which the period is learnt
    regular: float = 50.0  # with this weight, a wave's height and level change over a period or so
    double: float = 0.5  # of the least distance between two yarns: nearer paths are on one tow
    mostly: float = 0.7  # the share of a path that lies on another if it is that one's double


class ConfidenceTuning(NamedTuple):
    """A risk is the odds that a track went wrong. `training/refit_confidence.py` fits two rows."""

    slab: tuple[float, ...] = (-9.8, 8.0, 4.0, 4.5, 3.0)  # a constant, and each sign of `risk_of`
    ending: tuple[float, ...] = (1.8, 1.0, 9.0, 3.0)  # the same for `risk_of_ending`
    gentle: float = 3  # odds over which the likeness to a yarn changes
    link: float = -2.0  # the risk at a link that only the sweep, or only the linker, would make
    around: tuple[float, float] = (0.5, 5)  # sections between which other yarns enclose an end
    opening: float = 2.0  # radians between them, at most
    slip_risk: float = -1.0  # where a track changes its place among its neighbours:
    slip_slabs: int = 24  # within so many slabs,
    slip: float = 1.0  # by so many sections,
    roomy_slip: float = 2.5  # or by so many where sound yarns have room to move
    further: float = 1.6  # of the neighbours' reach, to take in the second yarn each way
    merged: float = 1.5  # sections within which two tracks may have changed places


class PinTuning(NamedTuple):
    """Making tracks pass through pins."""

    close: float = 0.5  # sections; a track this near its pin is only bent to it
    beside: float = 3.0  # sections; so is one this near, if nothing can be followed under the pin
    bend: int = 3  # slabs over which a track is bent to a pin, or bridged to another
    forced: float = 0.1  # the confidence of a stretch that a pin forced, with nothing read under it
    loose: float = 2.5  # what a loose end costs: a displaced track may cross to the next yarn


SWEEP = SweepTuning()
STEP = StepTuning()
PAPER = PaperTuning()
DETECTION = DetectionTuning()
DETOURS = DetourTuning()
LINKING = LinkTuning()
PIECES = PieceTuning()
REFINING = RefineTuning()
CONFIDENCE = ConfidenceTuning()
PINS = PinTuning()
