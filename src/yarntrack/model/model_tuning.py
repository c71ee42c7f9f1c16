"""The tuned constants of the readers and of what is learnt, one group a stage."""

from __future__ import annotations

from typing import NamedTuple


class FindingTuning(NamedTuple):
    """When two places are on one yarn, and how a patch reader looks for yarns with no track."""

    settled: float = 0.6  # sections from a place within which a reading is of that very centre,
    near: float = 0.7  # within which two centres are surely on one yarn,
    same: float = 0.9  # and within which they are taken to be
    apart: float = 1.1  # sections; a new yarn is at least this far from the others
    flat: float = 0.08  # of the contrast; a patch that varies less shows no yarn's rim
    stride: float = 1.25  # radii between the places that are asked
    bright: float = 0.5  # the grey from which a place is asked, between air at 0 and yarn at 1
    slacks: tuple[float, ...] = (2.0, 1.0, 0.0)  # log-odds, by round of reading and moving places
    thinned: float = 0.4  # sections between the places that go on to another round
    doubt: int = 20  # log-odds lost for each squared section of a reading's variance


class VoteTuning(NamedTuple):
    """From the general reader's votes to sections."""

    faintest: float = 0.12  # a block less likely than this to be in a yarn has no vote
    gather: tuple[float, ...] = (0.55, 0.4, 0.35)  # half-axes within which votes pull, by round
    askew: float = 0.6  # pixels a slab; a vote whose slope is this far from the yarn's counts half
    even: float = 0.15  # the share of a section's votes at which a yarn is as likely as none
    steepness: float = 6.0  # of the log-odds with that share
    untrusted: float = 0.35  # what a doubted vote counts
    hidden: float = -2.0  # the least log-odds inside another yarn
    absent: float = -8.0  # and in the matrix
    doubt: tuple[float, ...] = (0.04, 1.2, 0.7)  # half-axes of error: least, distrusted, unvoted
    full: float = 0.7  # the share of its votes that a plain section gathers
    region: int = 6  # blocks of the first view over which views are compared
    favour: float = 2.0  # times its own sureness counts for the first view,
    head_start: float = 0.04  # and this much more
    grazing: float = 0.4  # half-axes beyond a side within which a centre is held on that side


class ScorerTuning(NamedTuple):
    """The quick scorer's bounds, and the blob filter that teaches it."""

    farthest: float = 1.5  # radii: the largest offset that the scorer gives
    steepest: int = 4  # its steepest slope, in its own units
    surest: int = 12  # its largest log-odds
    tilt: float = 0.4  # the steepest slope of a flat section that the blob filter tries
    tilt_cost: float = 0.95  # of a blob's strength, for each step of tilt
    least_stiffness: float = 2.5  # of the filter's peak, in its own units
    longest_move: float = 1.1  # of its step to that peak
    blob_spread: float = 0.2  # radii; the error of a plain blob's centre
    blob_odds: tuple[float, float] = (8, 0.35)  # the slope and zero of the log-odds by strength
    grey_odds: tuple[float, float] = (16, 0.55)  # and by grey


class TemplateTuning(NamedTuple):
    """Reading with a template."""

    apart: float = 1.5  # sections between finds; a template has lesser peaks around its true one
    steepness: float = 16.0  # log-odds from no heat to a typical yarn's
    spread: float = 0.12  # sections; the error of a typical yarn's peak


class BlobTuning(NamedTuple):
    """Measuring the size of blobs."""

    # Pixels; with halved images, sizes go up by a root of 2.
    sigmas: tuple[float, float] = (1.2, 1.7)
    crop: int = 64  # pixels along each side of what is measured
    crowd: int = 12  # blobs; more are no more convincing, and fewer may be the part's outline
    similar: float = 2.2  # sizes within this factor compete for one peak
    plain: float = 0.6  # of the best merit, for a size to stand out
    plain_clicked: float = 0.3  # the same under clicks
    strong: float = 0.8  # of the typical strength, for a blob's greys to count
    pixel_radius: float = 2.2  # of a section in a slab


class SectionTuning(NamedTuple):
    """Learning the section's modes and its ellipse."""

    modes: int = 6  # that are kept
    patch_reach: float = 1.45  # in radii: the rim and the gap around it, but not the neighbours
    finest_radius: int = 8  # pixels; larger sections are binned
    most_patches: int = 3000  # that are learnt from
    most_slices: int = 40  # from which they come, as do the pairs of neighbours
    wide: int = 3  # radii that the patches cover in which the rim is looked for
    core: float = 0.6  # radii within which the greys tell whether a yarn is dark,
    ring: tuple[float, float] = (0.9, 1.8)  # against those between these radii
    rim: tuple[float, float] = (0.4, 1.7)  # the rim lies between these multiples of the guess


class ArrangementTuning(NamedTuple):
    """Learning where neighbours lie."""

    candidates: int = 10  # nearest centres among which the first shell is looked for
    pairs_a_component: int = 5  # at least
    most_pairs: int = 1500  # that are learnt from
    most_probes: int = 300  # centres a slice around which the shell is measured
    # A centre speaks within this factor of this quantile.
    surrounded: tuple[float, float] = (1.3, 0.15)
    farthest: float = 2.2  # times the nearest neighbour's distance
    order: tuple[float, float] = (0.15, 0.5)  # gains in log density: a lattice begins, and is plain


class DynamicsTuning(NamedTuple):
    """How yarns move, alone and with their neighbours."""

    # Open weaves fill under 0.7 of their part, and compacted ones over 0.75.
    compacted: float = 0.72
    room: float = 2.05  # sections; yarns touch at 2, and a blurred pair reads as closer than it is
    passing: float = 0.6  # pixels a slab by which flat tows that cross draw apart
    least_bend: float = 0.035  # radii a slab; one yarn may be wavy where the rest are straight
    flat: float = 2.0  # the width over height of a flat tow
    ribbon: float = 3.0  # the power of that ratio by which it bends less in its plane
    in_step: float = 10.0  # times firmer than was learnt are a column's ties
    compacted_in_step: float = 20.0  # more, as a squeezed yarn's centroid jumps about
    darting: float = 16.0  # a variance, so the sharpest bend is four times the usual one
    momentum: float = 0.9  # the share of a step that the next one keeps
    # Radii a slab: bends and slopes before any are known.
    lively: tuple[float, float] = (0.07, 0.25)
    fewest_bends: int = 20  # below which nothing is learnt
    fewest_pairs: int = 100  # the same for one direction of neighbours
    least_step: float = 0.01  # radii a slab; no two yarns move more alike than this
    alike: int = 3  # times closer than unrelated yarns' steps must neighbours' be, to be tied
    stray: float = 14.0  # squared deviations that one sound pair in 1,000 exceeds
    trims: int = 8  # rounds in which those beyond are left out
    # Times the way to the sixth neighbour; the most, in radii.
    reach: tuple[float, float] = (1.15, 7)
    lag: int = 4  # slabs over which a bend stands out from the noise of the centres


FINDING = FindingTuning()
VOTES = VoteTuning()
SCORER = ScorerTuning()
TEMPLATE = TemplateTuning()
BLOBS = BlobTuning()
SECTION = SectionTuning()
ARRANGEMENT = ArrangementTuning()
DYNAMICS = DynamicsTuning()
