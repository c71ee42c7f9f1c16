"""Which cells of a scan hold the textile, and which hold air, a holder or padding."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import ndimage

from yarntrack.part.texture import Texture, eigenvalues, products
from yarntrack.part.tuning import MASK
from yarntrack.yarns import Floats, Ints, Mask, Stack

_AROUND = np.ones((3, 3, 3), bool)
_IN_SLAB = np.ones((1, 3, 3), bool)


@dataclass(frozen=True, eq=False)
class TextileMask:
    """Coarse `cells` over a scan of this `shape`; the first has its middle at `origin`.

    `slices` is the first slice that is not blank, and the one after the last.
    """

    cells: Mask
    origin: Floats
    pitch: Floats
    shape: Ints
    slices: Ints

    def contains(self, places: Floats) -> Mask:
        """Tell which of the (n, 3) `places` lie in or beside the textile, and within the scan."""
        low, high = (self.slices[0], 0, 0), (self.slices[1], *self.shape[1:])
        within = np.asarray(((places + 0.5 >= low) & (places + 0.5 <= high)).all(axis=1))
        within[within] = self.covers(places[within])
        return within

    def covers(self, places: Floats) -> Mask:
        """Tell which of the (n, 3) `places` are nearest to a cell that is kept."""
        return np.asarray(self.cells[tuple(self._cell(places[:, a], a) for a in range(3))])

    def on_slice(self, z: int) -> Mask:
        """The mask of one slice, voxel by voxel."""
        rows, cols = (self._cell(np.arange(self.shape[axis]), axis) for axis in (1, 2))
        slab = self.cells[self._cell(np.array(z), 0)] & (self.slices[0] <= z < self.slices[1])
        return np.asarray(slab[np.ix_(rows, cols)])

    def _cell(self, at: Floats | Ints, axis: int) -> Ints:
        index = np.rint((at - self.origin[axis]) / self.pitch[axis])
        return np.asarray(index.clip(0, self.cells.shape[axis] - 1), np.intp)


@dataclass(frozen=True, eq=False)
class TextileCells:
    """The cells of a `texture` that are `textile`, and the `heart` of it that is surely woven.

    `structure` is any cell as busy as a weave, and `unlike` any of another grey or contrast that
    is not clearly woven.
    """

    texture: Texture
    textile: Mask
    heart: Mask
    structure: Mask
    unlike: Mask

    @cached_property
    def empty(self) -> Mask:
        """Plain cells that no yarn could be mistaken for, such as those of air."""
        greys = self.texture.greys
        low, high = np.quantile(greys[self.heart], [0.2, 0.8])
        beyond = np.maximum(low - greys, greys - high) > MASK.empty * (high - low)
        return np.asarray(beyond & ~self.structure & ~self.textile)

    @cached_property
    def kept(self) -> Mask:
        """The textile with a margin of one cell, where that is empty."""
        around = _neighbours(self.texture)
        return np.asarray(ndimage.binary_dilation(self.textile, around, mask=self.empty))

    @cached_property
    def surrounding_grey(self) -> float:
        """That of the emptiness next to the textile, or failing that of whatever is there."""
        greys, slabs = self.texture.greys, np.flatnonzero(self.heart.any(axis=(1, 2)))
        beside = np.zeros(greys.shape, bool)
        beside[slabs[len(slabs) // 3 : len(slabs) - len(slabs) // 3]] = True  # ends may be blank
        rim = ndimage.binary_dilation(self.textile, _IN_SLAB, MASK.skin) & ~self.textile & beside
        for cells in (rim & self.empty, beside & self.empty & (self.texture.level > 0), rim):
            if cells.sum() > 0.1 * rim.sum():
                return float(np.quantile(greys[cells], 0.5, method="nearest"))
        return float(np.quantile(greys[self.textile & beside], 0.02))

    @property
    def only_air_around(self) -> bool:
        """Whether the textile runs from end to end, with nothing beside it to mistake for it."""
        near = ndimage.binary_dilation(self.textile, _IN_SLAB, MASK.skin)
        foreign = ndimage.binary_opening(~self.empty, np.ones((1, 2, 2), bool)) & ~near
        throughout = self.textile.any(axis=(1, 2)).all()
        return bool(throughout and foreign.sum() <= MASK.foreign * self.textile.sum())

    @property
    def uniform(self) -> bool:
        """Whether the textile looks alike throughout. In a lone slab, foam may pass for a weave."""
        odd = ndimage.binary_opening(self.unlike & self.textile, _IN_SLAB)
        return bool(odd.sum() < MASK.large * self.textile.sum())

    @cached_property
    def pieces(self) -> list[Mask]:
        """The separate coupons, the largest first."""
        labels, _ = ndimage.label(self.textile)
        sizes = np.bincount(labels[self.textile])
        large = np.argsort(-sizes)[: np.sum(sizes >= MASK.second_piece * sizes.max())]
        return [labels == label for label in large]

    def mask(self, stack: Stack) -> TextileMask:
        texture, cells = self.texture, self.kept
        if not _touching(texture):  # the textile may go on almost as far as the next slab
            cells = ndimage.binary_dilation(cells, np.ones((3, 1, 1), bool))
        shape = np.array(stack.shape)
        return TextileMask(cells, texture.origin, texture.pitch, shape, filled_slices(stack))


def filled_slices(stack: Stack) -> Ints:
    """The first slice with more than one grey, and the one after the last."""
    every = range(stack.shape[0])
    first, last = (
        next((z for z in order if stack[z].min() != stack[z].max()), 0)
        for order in (every, reversed(every))
    )
    return np.array([first, last + 1])


def find_textile(texture: Texture, single_image: bool) -> TextileCells | None:
    """None if too little looks woven.

    Structure is left out only on two counts at once: it is not arranged as yarns are, and its
    grey or its contrast is not the textile's.
    """
    if not texture.clarity > 0:
        return None
    busy = _busy(texture, single_image)
    order, strands, least = _arrangement(texture, busy, single_image)
    stranded = busy & (strands > MASK.stranded)
    woven = stranded & (order > MASK.ordered) & (least > MASK.extruded)
    heart = ndimage.binary_erosion(woven, _IN_SLAB, border_value=1)
    if heart.sum() < max(MASK.fewest_woven, MASK.least_woven * stranded.sum()):
        return None

    surest = heart & (order * strands >= np.median((order * strands)[heart]))
    level = np.median(texture.level[surest])
    greys = ndimage.median_filter(texture.greys, (1, 3, 3), mode="mirror")
    quiet = busy & (texture.level < level / MASK.other_energy)
    loud = (
        busy
        & ~quiet
        & ((texture.level > level * MASK.other_energy) | _off_grey(texture, surest, greys))
    )
    # Rings order the noise a little, and platens the foam, so what is unlike must show more.
    woven &= ~quiet | _clearly_woven(least, single_image)
    woven &= ~loud | (order > MASK.as_ordered * np.median(order[surest]))
    heart &= woven
    grain, holder = (
        # Near the textile a holder borrows its order, but keeps its own grey.
        ndimage.binary_dilation(
            _large(unlike & stranded & ~woven, heart) | (unlike & (least <= MASK.extruded)),
            iterations=MASK.borrowed,
            mask=unlike,
        )
        for unlike in (quiet, loud)
    )
    yarns = busy & ~grain & ~holder
    # In a single image noise holds strands too, so quiet ones count only where they are many.
    many = ndimage.binary_opening(heart, _IN_SLAB, iterations=2)
    sure = yarns & (~quiet | many) if single_image else yarns
    yarns &= texture.blurred(_strands(texture, sure), MASK.reach) > MASK.stranded / 2
    yarns = _without_scraps(yarns, heart, holder | (loud & ~yarns))
    # The outermost yarns drown in the contrast of the part's own face.
    for cells in (busy & ~grain & ~_off_grey(texture, surest, texture.greys), busy):
        yarns = ndimage.binary_dilation(yarns, _neighbours(texture), mask=cells)
    if yarns.sum() < MASK.fewest_woven:
        return None
    yarns = _closed(yarns, _neighbours(texture))
    if (
        _looks_alike(texture, yarns, yarns & (heart | ~quiet & busy)).sum()
        > MASK.alike * yarns.sum()
    ):
        return None
    structure = busy & (texture.energy > np.clip(MASK.far_above * texture.floor, level / 2, level))
    unlike = (loud | quiet) & ~_clearly_woven(least, single_image)
    return TextileCells(texture, yarns, heart, structure, unlike)


def _busy(texture: Texture, single_image: bool) -> Mask:
    """The cells that hold more than noise, or a weave that is as faint as noise."""
    level, floor, shown = texture.level, texture.floor, texture.level > 0
    weights = (texture.fibrous * texture.weights).astype(float) ** 4
    top = np.quantile(level, 0.5, weights=weights, method="inverted_cdf")
    loud = texture.energy > min(np.sqrt(floor * top), top / 2, MASK.above_noise * floor)
    apart = (
        shown & ~loud & ~ndimage.binary_dilation(texture.energy > MASK.far_above * floor, _IN_SLAB)
    )
    _, strands, least = _arrangement(texture, apart, single_image)
    faint = _clearly_woven(least, single_image) & (
        strands > MASK.stranded * (2 if single_image else 0.5)
    )
    return np.asarray(loud | (shown & ndimage.binary_opening(faint, _IN_SLAB, iterations=2)))


def _clearly_woven(least: Floats, single_image: bool) -> Mask:
    return least * (2 if single_image else 3) < MASK.faint


def _strands(texture: Texture, cells: Mask) -> Floats:
    """How far each of the `cells` holds a strand, from 0 to 1."""
    return np.minimum(texture.fibrous * texture.weights * cells / MASK.strand, 1)


def _arrangement(
    texture: Texture, cells: Mask, single_image: bool
) -> tuple[Floats, Floats, Floats]:
    """Of the strands in `cells` near each cell: how unequal their directions are, how many cells
    hold one, and the share of their energy along the direction that has least.
    """
    share = (texture.fibrous * texture.weights * cells)[..., None]
    held = _strands(texture, cells)[..., None]
    tensors = texture.tensors * texture.weights[..., None] * held
    slopes = eigenvalues(texture.blurred(tensors, MASK.reach))
    total = slopes.sum(axis=-1) + 1e-9
    least = slopes[..., int(single_image)] / total
    order = slopes[..., 2] / total - least
    if not single_image:
        fibres = eigenvalues(texture.blurred(products(texture.fibres) * share, MASK.reach))
        order = np.maximum(order, (fibres[..., 2] - fibres[..., 0]) / (fibres.sum(axis=-1) + 1e-9))
    return order, texture.blurred(held[..., 0], MASK.reach), least


def _off_grey(texture: Texture, heart: Mask, greys: Floats) -> Mask:
    """Where `greys` are not those of the textile's `heart`."""
    grey = np.median(texture.greys[heart])
    spread = np.sqrt(
        np.median((texture.greys[heart] - grey) ** 2) + np.median(texture.level[heart])
    )
    return np.asarray(np.abs(greys - grey) > MASK.other_grey * spread)


def _looks_alike(texture: Texture, textile: Mask, typical: Mask) -> Mask:
    """The cells outside the `textile` that from afar have the grey and contrast of `typical` ones.

    Among large tows, the inside of one passes for plain grey and a gap for a holder.
    """
    outside, alike = (~textile).astype(np.float32), ~textile
    for values in (texture.greys, np.log(texture.energy + texture.floor + 1e-30)):
        around = texture.blurred(values * outside, 2) / (texture.blurred(outside, 2) + 1e-6)
        low, high = np.quantile(values[typical], [0.15, 0.85])
        alike = alike & (around > low) & (around < high)
    # Between two other materials, a thin band has any grey.
    return np.asarray(ndimage.binary_erosion(alike, _IN_SLAB, border_value=1))


def _large(cells: Mask, heart: Mask) -> Mask:
    """The regions of `cells` that are too large to be an odd yarn."""
    labels, _ = ndimage.label(cells)
    return np.asarray(cells & (np.bincount(labels.ravel()) > MASK.large * heart.sum())[labels])


def _without_scraps(yarns: Mask, heart: Mask, foreign: Mask) -> Mask:
    """Drop specks, and the islands in or on something foreign that are no coupons themselves."""
    labels, count = ndimage.label(yarns)
    sizes, woven, touching = (
        np.bincount(labels[cells], minlength=count + 1)
        for cells in (yarns, heart, ndimage.binary_dilation(foreign, _IN_SLAB))
    )
    alone = (touching < 0.1 * sizes) & (sizes > 3)
    return np.asarray(yarns & (alone | (woven > MASK.large * heart.sum()))[labels])


def _closed(cells: Mask, neighbours: Mask) -> Mask:
    """Close the gaps between yarns, and fill small holes such as the inside of a thick one."""
    size = [MASK.gap * (side - 1) + 1 for side in neighbours.shape]
    closed = ndimage.minimum_filter(ndimage.maximum_filter(cells, size), size)
    holes = np.array([ndimage.binary_fill_holes(slab) for slab in closed]) & ~closed
    return np.asarray(closed | (holes & ~_large(holes, closed)))


def _touching(texture: Texture) -> bool:
    return bool(texture.pitch[0] <= texture.side)


def _neighbours(texture: Texture) -> Mask:
    return _AROUND if _touching(texture) else _IN_SLAB
