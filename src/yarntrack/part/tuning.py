"""The constants that decide what is textile and how it is laid flat.

Lengths are in cells, a cell being about as large as a yarn is high, and angles are in degrees.
None depends on the scan's greys.
"""

from __future__ import annotations

from dataclasses import dataclass


@dataclass(frozen=True)
class ReadingTuning:
    """How much of the scan is read, and at which scale."""

    first_slabs: tuple[int, int] = (5, 7)  # at the first look, of large slices and of small ones
    large_slice: int = 250_000  # voxels
    most_cells: int = 800_000  # at the second look, beyond which slabs are spaced out
    fewest_across: int = 6  # cells across a slice, below which no coarser binning is tried
    few_cells: int = 50_000  # at the first look, up to which the unbinned scan is affordable
    clear: float = 0.14  # the clarity from which no other binning is tried
    coarser: float = 1.25  # how much clearer strands must be for another binning to be taken
    blurred: float = 0.07  # the clarity below which the unbinned scan is tried


@dataclass(frozen=True)
class MaskTuning:
    """What tells a textile from its surroundings."""

    reach: float = 1.5  # the deviation of the neighbourhood in which a cell is judged
    ordered: float = 0.3  # the least anisotropy of slopes or fibres; foam and noise have less
    as_ordered: float = 0.65  # of the textile's own, which a weave of another grey reaches
    strand: float = 0.04  # the fibrous share of a cell's energy at which it holds a strand in full
    stranded: float = 0.3  # the least share of the cells that hold one; along a wall fewer do
    above_noise: float = 3.0  # times the quietest cells' energy, above which none is plain
    far_above: float = 12.0  # and above which a cell's structure spills into the next
    faint: float = 0.62  # of an even share of the energy: a weave has less along some direction
    extruded: float = 0.02  # a shape with less of its energy along some direction was not woven
    other_energy: float = 2.5  # the ratio to the textile's energy that makes a region unlike it
    other_grey: float = 2.0  # and the distance from its grey, in its own spread of greys
    empty: float = 0.3  # how far air lies beyond the textile's usual range of greys, in such ranges
    fewest_woven: int = 40  # cells, below which no textile is seen
    least_woven: float = 0.08  # the same as a share of all cells with strands
    large: float = 0.1  # of the textile, from which a region is more than an odd yarn or a gap
    borrowed: int = 3  # how far the textile's order reaches into what touches it
    foreign: float = 0.04  # structure outside the textile, as a share of it, that is worth a mask
    alike: float = 0.02  # what is left out but looks like it, as such a share, for no mask at all
    skin: int = 2  # of resin, whose face is the part's own
    gap: int = 2  # half the widest gap between yarns that is closed
    second_piece: float = 0.2  # of the largest piece, from which another is a coupon too


@dataclass(frozen=True)
class FrameTuning:
    """When a textile is laid flat, and how smoothly."""

    most_nodes: int = 5000  # that carry a frame
    reach: float = 3.0  # the deviation of the neighbourhood that gives a node its directions
    tilt: float = 21.0  # of the layers from the scan's axes, which the tracker bears
    tilted: float = 0.15  # the share of the textile that may be tilted more
    turn: float = 15.0  # of a family from an axis within the layers, which the tracker bears
    braid: float = 37.0  # the same for two families on either side of one axis
    apart: float = 35.0  # the least angle between two families
    minor: float = 0.05  # the least strength of the second family beside the first
    layered: float = 0.12  # the least contrast between the layers' normal and any other direction
    clearly_layered: float = 0.35  # the same, beyond what stacks of round yarns reach
    shortest: int = 14  # a textile that is shorter both ways is a close-up, whose bend is crimp
    uneven: float = 20.0  # so is one in which the families' ratio varies by more than this factor
    torn: float = 30.0  # between neighbouring frames that are not of one sheet
    astray: float = 0.04  # the share of the nodes that a frame may fail to hold
    overlap: float = 16.0  # by which a tube's flat scan runs on past a whole turn
    most_knots: int = 150_000  # of the mesh that stores a frame


READING, MASK, FRAME = ReadingTuning(), MaskTuning(), FrameTuning()
