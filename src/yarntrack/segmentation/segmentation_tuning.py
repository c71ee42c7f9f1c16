"""The tuned constants of segmentation, one group a stage."""

from __future__ import annotations

from typing import NamedTuple

from yarntrack.tracking.tracking_tuning import LinkTuning

# The linker's costs for a binder's pieces, in thicknesses of a binder.
BINDER_LINKS = LinkTuning(loose=1.5, reach=10, apart=0.1, turn=1.0, heading=5)
# And for the readings along a side, in readings and sections: an offcut may be missed four times.
OFFCUT_LINKS = LinkTuning(loose=0.5, reach=5, heading=1)


class BinderTuning(NamedTuple):
    """Finding binders. Lengths are in their thickness."""

    likely: float = 0.4  # the chance from which a spot is in a binder
    piece: int = 3  # the least length of a piece
    whole: int = 12  # and of a binder
    bridged: float = 0.3  # the confidence across a gap
    longest_crown: int = 40  # from one dive to the next
    aligned: float = 0.5  # the cosine between two ends that both dive one way
    rises: tuple[float, float] = (-0.5, 2)  # how far a crown may lie beyond the ends of its dives
    seen: float = 0.2  # the mean chance of a yarn along a crown
    leaning: float = 0.93  # of the distance between two dives' other ends, if a crown is unseen


class OffcutTuning(NamedTuple):
    """Finding the yarns that a side of the scan cuts off."""

    strip: tuple[float, float] = (2.0, 16)  # half-axes, and pixels more, that are read along a side
    near: float = 3.5  # half-axes from a side within which tracks show that the textile is there
    every: int = 2  # slabs from one reading to the next
    least_odds: float = -5.0  # a sliver of a section has few votes
    inside: float = 0.15  # half-axes inside the scan at which a track may already have stopped
    fewest: int = 4  # readings of one


class OwnerTuning(NamedTuple):
    """Giving each voxel to a yarn."""

    crosswise: float = 0.6  # what another family's reading counts beside a family's own
    followed: float = 0.8  # the share of a vote that is followed; the rest breaks ties by nearness
    core: float = 0.2  # half-axes that a track keeps whatever is seen, so that it never breaks
    smoothing: float = 0.6  # cells over which greys are smoothed
    along: int = 3  # and chances along a yarn
    binder_reach: float = 1.6  # half-widths from its path within which cells may be a binder's
    untracked: float = 0.9  # what a bright cell counts for a curve, where no network reads it


BINDERS = BinderTuning()
OFFCUTS = OffcutTuning()
OWNERS = OwnerTuning()
