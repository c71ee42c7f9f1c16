"""The tuned constants of fitting, one group a stage."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np


class ChoiceTuning(NamedTuple):
    """Choosing a reader."""

    good: float = 0.85  # a model that bears out the clicks this well is not looked beyond
    better: float = 0.05  # by how much another must then beat it: a few clicks are noisy evidence
    fewest_clicks: int = 3  # from which the clicks have a say
    nothing: float = 0.3  # the general reader's sureness below which it is of no use,
    at_a_loss: float = 0.42  # below which it is no judge,
    very_sure: float = 0.74  # and from which it is trusted
    # The most that yarns may fill for the quick scorer: if that reader is trusted, and if not.
    open: tuple[float, float] = (0.66, 0.75)
    close_up: int = 2  # the scale from which the general reader is as quick
    other_area: float = 4.0  # blobs this much smaller or larger than its sections are not those
    # A less sure reader is less right, so the agreement that is asked rises with its sureness.
    recalled: float = 0.22  # beyond the sureness, of its sections that the scorer finds
    confirmed: float = 0.1  # and of the scorer's centres that it confirms
    most_asked: float = 0.9  # of either
    many: int = 200  # annotated points, which are a better judge than the general reader
    slow: float = 1e9  # voxels, as the general reader sees them, that take it ten minutes or so


class AgreementTuning(NamedTuple):
    """Checking a model against clicks."""

    checked_slabs: int = 100  # over which clicks are carried, in all
    checked_slices: int = 3  # on which they are looked for
    far: int = 8  # slabs, which is far enough to have lost a yarn by
    carried_near: float = 1.2  # sections within which a carried click must arrive
    aside: float = 3.0  # sections by which a click is moved at random, to see what luck finds


class ViewTuning(NamedTuple):
    """The general reader's scale, angle and shade. Pixels are the network's."""

    # Voxels to a pixel. The search begins with every other one from 1 on.
    scales: tuple[float, ...] = (0.5, 2 / 3, 1, 1.5, 2, 3, 4, 6, 8, 12, 16, 24, 32)
    # The heights of a section, in pixels, between which it reads well.
    heights: tuple[float, float] = (7.0, 20.0)
    given: tuple[float, float] = (4.5, 24.0)  # and within which a given size must come to lie
    quick: float = 60e6  # pixels that are read in a moment
    slow: float = 0.04  # the loss of merit for each doubling beyond
    off_height: float = 0.3  # the loss for each factor of e beyond those heights
    odd: float = 0.01  # and for being dark, or turned
    coarser: float = 0.025  # the power of its scale by which a quicker view gains
    # The height in voxels that needs no enlarging, and the merit left to a view that enlarges it.
    needless: tuple[float, float] = (6.5, 0.92)
    sure: float = 0.5  # the sureness below which the network does not know what it sees
    crop: int = 144  # pixels along each side of what is tried
    smallest_crop: int = 20  # pixels
    places: tuple[float, ...] = (0.5, 0.19, 0.77, 0.35, 0.62)  # along the part, out of step with it
    first_places: int = 2  # of those, at which every view is tried
    finalists: int = 3  # so many views go on at most,
    rival: float = 0.6  # if they have this much of the best merit
    woven: float = 0.15  # the share of lengthwise yarns around those cut across, in a weave
    nearly: float = 0.75  # a finer view that sees a weave, with this much of the sureness,
    other_size: float = 2.5  # and sections so many times smaller,
    overruled: float = 0.65  # leaves a coarser one this much of its merit
    alike: float = 0.8  # the least ratio of two sizes, or surenesses, of one kind of yarn
    luck: float = 0.15  # of the clicks; a choice that hits so many more is no better for it
    square: float = np.radians(10)  # layers this near the rows or columns are not turned
    few_yarns: float = 0.04  # of a crop; less yarn than this is no more convincing for being sure


class GeneralFitTuning(NamedTuple):
    """Fitting the general reader."""

    crop: tuple[int, int, int] = (1, 48, 30_000)  # tiles, slabs and pixels to learn the dynamics in
    longest_step: float = 0.4  # half-axes that the quicker yarns may move from slab to slab
    other_zooms: tuple[float, ...] = (2.0, 0.5, 0.3)  # of the first view's, at which more are tried
    other_angles: tuple[float, ...] = (np.pi / 4, np.pi / 2, -np.pi / 4)  # and their turns
    most_views: int = 4  # each takes as long as the first
    surveyed: int = 420  # pixels along each side of the part in which more views are tried
    worth_a_view: float = 0.07  # of the first view's whole support
    gap: tuple[float, float] = (0.1, 0.05)  # a gap between two sizes: its log width, the most in it
    portrait: int = 20  # clicks from which the section's modes are those of the clicked yarns
    other_kind: float = 1.5  # deleted sections this much smaller or larger are not yarns


class SizeTuning(NamedTuple):
    """The first estimate of the yarns' size, shade and speed."""

    # Tiles, slices and pixels in which a guess is tried.
    trial: tuple[int, int, int] = (4, 48, 64 * 64)
    thickest: tuple[int, int] = (4, 8)  # slices a slab; more would blur where yarns end
    longest_step: float = 0.28  # radii that a typical yarn may move from slab to slab
    rival: float = 0.7  # of the best merit, for the other shade to be tried too
    agreeing: float = 1.6  # the factor within which the annotations' size bears out the scan's
    as_air: tuple[float, float] = (0.85, 1.3)  # the border's grey at which blobs are likely pores
    long_lived: float = 0.8  # of a trial's slabs: blobs that last so long are yarns
    lived: float = 0.6  # and those that last so long may be
    # Change along over change across: the most for yarns that lived, that did not, and for a speed.
    crosswise: tuple[float, ...] = (1.1, 0.6, 0.55)


class CropTuning(NamedTuple):
    """The sample of the scan, and the tracks through it that teach."""

    probes: int = 40  # slices that show what a sound one looks like
    places: int = 6  # along the part, at which blobs are measured
    widest: int = 2600  # voxels of a slice that are surveyed along each side
    gap: int = 12  # pixels of air between tiles: more than a patch reaches
    convincing: float = 0.5  # the least mean log-odds of a track that teaches
    yarns_for_motion: int = 60  # whose steps are learnt
    full_slice: float = 0.85  # of the most yarns on any slice, for a run to start on one


class ScorerFitTuning(NamedTuple):
    """Training the quick scorer."""

    sample: tuple[int, int, int] = (6, 32, 26_000)  # tiles, slabs and pixels
    annotated_sample: tuple[int, int, int] = (5, 64, 26_000)  # the same where annotations teach
    examples: int = 30  # cut for each update
    large: float = 3e8  # voxels; a larger scan has more rare cases to teach
    short_round: int = 400  # updates of the network
    long_round: int = 1100  # and in the last round
    most_rounds: int = 4  # of following and training
    patch_reach: float = 2.7  # in radii: the section and the near side of its neighbours
    clear: float = 0.008  # of the tracks that read badly, above which it trains for longer
    murky: float = 0.02  # and above which it takes another round
    brief: float = 0.6  # of the usual track's length; a shorter one does not teach
    agreement: float = 0.994  # with the annotations, below which they are tried as the teacher
    fewest_to_teach: int = 1000  # slabs of annotated paths
    off: float = 1.25  # sections from every centre beyond which a place is on no yarn
    nudged: float = 0.25  # the share of examples on a yarn in which that is shifted
    cut: float = 0.2  # and in which it is rubbed out
    beside: float = 1.6  # this near a known yarn there is no room for an unknown one
    features: int = 128  # principal components of a patch
    pca_patches: int = 5000  # from which they are learnt
    hidden: tuple[int, int] = (64, 32)  # the widths of the layers
    batch: int = 256  # patches an update
    rate: float = 0.01  # Adam's highest
    decay: float = 0.05  # of the weights


class TemplateFitTuning(NamedTuple):
    """Learning a template from clicks."""

    radius: float = 5.0  # pixels; slices are binned until a section's half-axes are about this
    reach: float = 1.4  # half-axes that a template covers
    sizes: tuple[float, ...] = tuple(3.0 * 2 ** np.arange(0, 6.1, 0.5))  # half-axes, in voxels
    aspects: tuple[float, ...] = (1, 2, 0.5, 4, 0.25)  # width over height
    slices: int = 8  # from which clicks are taken
    most_clicks: int = 120  # that are learnt from
    background: int = 1500  # places at random; few of them are at a centre
    shrink: float = 0.3  # of the mean variance, added to each so that few clicks suffice
    crop: tuple[int, int, int] = (2, 40, 40_000)  # tiles, slabs and pixels
    thickest: int = 3  # slices a slab


class PaperFitTuning(NamedTuple):
    """Choosing the paper's weights."""

    crop: tuple[int, int] = (290, 70_000)  # slices and pixels in which weights are tried
    fewest: int = 8  # annotated points, below which the scan's own tracks are used
    most_trials: int = 18  # each is a run through that crop
    factor: float = 2.0  # between the weights that are tried


class EvidenceTuning(NamedTuple):
    """Judging a run, finding other families, and reusing a model."""

    back: int = 20  # slabs over which tracks are followed again, backwards
    most_carried: int = 300  # tracks that are
    doubted: float = 0.5  # a point less confident than this is unsure
    farthest_row: int = 24  # rows up to so far apart are compared,
    smoother: float = 0.8  # and a file is scrambled if they differ by this much of the nearest
    block: int = 400  # voxels along each side of the block in which other axes are tried
    crossing: float = 0.05  # the least share of all yarn that shows a weft
    bound: float = 0.004  # and that shows binders
    plain: float = 0.65  # the sureness at which no other axis is tried
    alike: float = 0.15  # of the contrast by which two scans may differ; the scorer bears it


CHOICE = ChoiceTuning()
AGREEMENT = AgreementTuning()
VIEWS = ViewTuning()
GENERAL_FIT = GeneralFitTuning()
SIZE = SizeTuning()
CROPS = CropTuning()
SCORER_FIT = ScorerFitTuning()
TEMPLATE_FIT = TemplateFitTuning()
PAPER_FIT = PaperFitTuning()
EVIDENCE = EvidenceTuning()
