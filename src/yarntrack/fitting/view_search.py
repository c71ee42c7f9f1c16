"""At which scale, angle and shade the shipped network reads a scan best, found by trying them.

The network says how far it trusts each of its votes, and it trusts few at a wrong scale.
"""

from __future__ import annotations

from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace
from functools import cached_property, partial
from itertools import product

import numpy as np
from scipy import ndimage

from yarntrack.fitting.agreement import busiest_slices
from yarntrack.fitting.fitting_tuning import VIEWS
from yarntrack.fitting.training_crops import Overview
from yarntrack.imaging.binning import binned, tamed, to_binned, to_voxels
from yarntrack.imaging.kernels import cores
from yarntrack.imaging.slabs import Sampling, unfaded
from yarntrack.model.measures import weighted_median
from yarntrack.model.model_tuning import FINDING
from yarntrack.model.network_views import GAIN, NetworkOutput, View, look
from yarntrack.model.reader_network import CONTEXT, LENGTHWISE, MATRIX, RADII, grey_scale
from yarntrack.model.votes import read_votes, votes_of
from yarntrack.yarns import Floats, Ints, Mask, Points, Stack


@dataclass(frozen=True)
class ViewChoice:
    scale: float
    angle: float
    dark: bool

    @property
    def binning(self) -> int:
        return max(int(self.scale), 1)

    @property
    def view(self) -> View:
        return View(self.binning / self.scale, self.angle)


@dataclass(frozen=True)
class SlabCrops:
    """Crops of a slab and its context in binned greys, and the clicks that fall on that slab."""

    greys: Floats
    clicks: Floats
    z: int
    corner: Ints


@dataclass(frozen=True)
class ViewTrial:
    """What the network saw with one choice."""

    choice: ViewChoice
    crops: list[SlabCrops]
    outputs: list[NetworkOutput]
    middle: float
    spread: float
    voxels: float  # in the whole scan

    @cached_property
    def sureness(self) -> float:
        """The mean trust in the votes, from 0 to 1."""
        trust = sum(output.trust.sum() for output in self.outputs)
        cut = sum(output.cut.sum() for output in self.outputs)
        seen = sum(output.classes.sum() for output in self.outputs) / 4
        return float(trust / (cut + VIEWS.few_yarns * seen))

    @cached_property
    def around(self) -> Floats:
        """The share of each class in the space around the yarns."""
        size = int(2 * self.radii[0]) | 1
        near = [ndimage.maximum_filter(s.trust, size) > 0.5 for s in self.outputs]
        parts = [(s.classes[:, ::2, ::2][:, at]) for s, at in zip(self.outputs, near, strict=True)]
        classes = np.concatenate(parts, axis=1).sum(axis=1)
        return np.asarray(classes / max(classes.sum(), 1))

    @property
    def filled(self) -> float:
        """The share of that space which yarns of any family fill."""
        return float(1 - self.around[MATRIX])

    @cached_property
    def packed(self) -> float:
        """The share that they fill between the outermost of them, however thin the part is."""
        size = int(4 * self.radii[0]) | 1
        yarn = [s.classes[MATRIX + 1 :, ::2, ::2].sum(axis=0) > 0.5 for s in self.outputs]
        part = sum(ndimage.grey_closing(each, size // 2 | 1).sum() for each in yarn)
        return float(sum(each.sum() for each in yarn) / max(part, 1))

    @property
    def height(self) -> float:
        """Of a typical section, in voxels."""
        return float(2 * self.radii[0] * self.choice.scale)

    def is_like(self, other: ViewTrial) -> bool:
        """Whether it sees sections of the other's size, lie and shade, and about as surely."""
        mine, theirs = self.choice, other.choice
        sizes = self.radii * mine.scale / (other.radii * theirs.scale)
        alike = min(*sizes, *1 / sizes, self.sureness / max(other.sureness, 1e-9)) >= VIEWS.alike
        turned = abs(np.sin(mine.angle - theirs.angle)) > np.sin(VIEWS.square)
        return bool(alike and not turned and mine.dark == theirs.dark)

    def overrules(self, other: ViewTrial) -> bool:
        """A weave inside the other's sections shows that those are stacks of yarns, not yarns."""
        woven = self.around[LENGTHWISE] > VIEWS.woven and self.hits >= other.hits
        sure = self.sureness > max(VIEWS.sure, VIEWS.nearly * other.sureness)
        return bool(woven and sure and other.height > VIEWS.other_size * self.height)

    @cached_property
    def radii(self) -> Floats:
        """A typical section's half-axes, in the network's pixels."""
        weights = np.concatenate([output.trust.ravel() for output in self.outputs]) ** 2 + 1e-12
        radii = np.hstack([output.votes[RADII].reshape(2, -1) for output in self.outputs])
        return weighted_median(radii, weights, axis=1)

    @cached_property
    def hits(self) -> float:
        """The share of the clicks that are near the centre of a section; 1 if there are none."""
        hits = [np.empty(0, bool)]
        for crop, output in zip(self.crops, self.outputs, strict=True):
            if len(crop.clicks):
                found = read_votes(votes_of([output]), crop.clicks)
                hits.append((found.odds > 0) & (found.distances(crop.clicks) < FINDING.near))
        every = np.concatenate(hits)
        return float(every.mean()) if len(every) else 1.0

    @cached_property
    def merit(self) -> float:
        height = 2 * self.radii[0]
        off = max(np.log(VIEWS.heights[0] / height), np.log(height / VIEWS.heights[1]), 0)
        # Of two choices that read alike, the coarser is quicker, and the plainer likelier.
        plain = 1 - VIEWS.odd * self.choice.dark - VIEWS.odd * (self.choice.angle != 0)
        plain *= self.choice.scale**VIEWS.coarser * max(1 - VIEWS.off_height * off, 0.5)
        if self.choice.scale < 1 and self.height > VIEWS.needless[0]:
            plain *= VIEWS.needless[1]  # smoothed noise flatters the votes
        pixels = self.voxels / self.choice.scale**2 / max(2 * self.choice.scale, 1)
        plain *= 1 - VIEWS.slow * min(np.log2(max(pixels / VIEWS.quick, 1)), 3)
        return float(self.sureness * plain * (0.1 + 0.9 * self.hits))

    def inside(self, crop: SlabCrops, centres: Floats, margin: Floats) -> Mask:
        """Which centres, in voxels, lie farther than `margin` inside a crop."""
        corners = np.array([crop.corner, crop.corner + crop.greys.shape[1:] - 1])
        low, high = to_voxels(corners, self.choice.binning)
        return np.asarray(((centres > low + margin) & (centres < high - margin)).all(axis=1))

    def sampling(self, overview: Overview, step: int) -> Sampling:
        contrast = GAIN * self.spread * (-1 if self.choice.dark else 1)
        binning = (step, self.choice.binning, self.choice.binning)
        air = self.middle - contrast / 2
        return replace(overview.sampling, binning=binning, air=air, contrast=contrast, faded=False)


def step_for(scale: float, slices: int) -> int:
    """Slices in a slab: two pixels' worth, unless the scan is then too few slabs long."""
    return int(max(min(round(2 * scale), slices // 20), 1))


class ViewSearch:
    """`clicks` are points on yarns, and `size` a section's height and width if a person gave it."""

    def __init__(
        self,
        stack: Stack,
        overview: Overview,
        size: tuple[float, float] | None = None,
        clicks: Points | None = None,
        places: tuple[float, ...] = VIEWS.places,
    ) -> None:
        # The network tells the families apart itself, and was never shown one faded.
        self._stack, self._overview = unfaded(stack), overview
        self._size, self._clicks = size, clicks or Points()
        self._scales = [s for s in VIEWS.scales if min(stack.shape[1:]) / s >= VIEWS.smallest_crop]
        if size:
            fitting = [s for s in VIEWS.scales if VIEWS.given[0] <= min(size) / s <= VIEWS.given[1]]
            self._scales = fitting or [VIEWS.scales[0 if min(size) < VIEWS.given[0] else -1]]
        slices = np.rint(overview.first + np.array(places) * (overview.last - overview.first))
        slices = np.append(busiest_slices(self._clicks), slices)
        self._slices = list(dict.fromkeys(slices.astype(int).tolist()))[: len(places)]
        self._crops: dict[tuple[float, int], SlabCrops] = {}

    def evenly(self, clicked: ViewTrial) -> ViewTrial:
        """A trial on slices all along the part, if it shows the same yarns as the clicked slices.

        People click at a regular stride from one end, which may meet every wave at its crest.
        """
        if not len(self._clicks):
            return clicked
        plain = ViewSearch(self._stack, self._overview, self._size)
        even = plain.best()
        least_hits = clicked.hits - VIEWS.luck
        if not even.is_like(clicked) or self.trials([even.choice])[0].hits < least_hits:
            (even,) = plain.trials([clicked.choice])
        return even if even.is_like(clicked) else clicked

    def best(self) -> ViewTrial:
        """Every other scale on two slices, then the best and their neighbours on all."""
        doublings = [s for s in self._scales if s in VIEWS.scales[2::2]]
        scales = doublings or self._scales[:1] or [VIEWS.scales[0]]
        choices = [
            ViewChoice(scale, angle, dark)
            for scale in scales
            for angle, dark in product(self._angles(scale), (False, True))
        ]
        first = self.trials(choices, VIEWS.first_places)
        first = [trial for trial in first if trial.merit >= VIEWS.rival * first[0].merit]
        finer = [trial for trial in first if trial.height * VIEWS.other_size < first[0].height]
        trials = self.trials(list({t.choice: 0 for t in (*first[: VIEWS.finalists], *finer[:1])}))
        while True:  # climb from scale to scale
            at, tried = VIEWS.scales.index(trials[0].choice.scale), {t.choice for t in trials}
            beside = [s for s in VIEWS.scales[max(at - 1, 0) : at + 2] if s in self._scales]
            new = [g for s in beside if (g := replace(trials[0].choice, scale=s)) not in tried]
            if not new:
                return trials[0]
            trials = _ranked([*trials, *self.trials(new)])

    def trials(self, choices: list[ViewChoice], places: int = len(VIEWS.places)) -> list[ViewTrial]:
        """The best first."""
        seen = [[self._crops_at(g.scale, z) for z in self._slices[:places]] for g in choices]
        with ThreadPoolExecutor(cores()) as pool:
            voxels = np.prod(self._stack.shape, dtype=float)
            return _ranked(list(pool.map(partial(_trial, voxels), choices, seen)))

    def _angles(self, scale: float) -> list[float]:
        """Along the rows or the columns, and along or across the grain if that lies askew."""
        slices = self._slices[: VIEWS.first_places]
        angle = grain_angle([self._crops_at(scale, z).greys for z in slices])
        askew = abs((angle + np.pi / 4) % (np.pi / 2) - np.pi / 4) > VIEWS.square
        return [0.0, np.pi / 2, *([angle, angle + np.pi / 2] if askew else [])]

    def _crops_at(self, scale: float, z: int) -> SlabCrops:
        if (scale, z) not in self._crops:
            stack, factor = self._stack, max(int(scale), 1)
            step, sound = step_for(scale, stack.shape[0]), self._overview.sampling.is_sound
            clicks = to_binned(self._clicks.on_slice(z).centres, factor)
            coarse = binned(stack[z], (factor, factor))
            start, stop = _crop(coarse, VIEWS.crop * scale / factor, clicks)
            window = tuple(map(slice, start * factor, stop * factor))
            slabs = []
            for offset in CONTEXT:
                # A few slices stand for a thick slab: binning has already taken out the noise.
                first = int(np.clip(z + offset * step - step // 4, 0, stack.shape[0] - 1))
                images = [stack[j] for j in range(first, min(first + min(step, 2), stack.shape[0]))]
                images = [image for image in images if sound(image)] or [stack[z]]
                slabs.append(np.mean([binned(i[window], (factor, factor)) for i in images], axis=0))
            clicks = clicks[((clicks >= start) & (clicks <= stop - 1)).all(axis=1)] - start
            self._crops[scale, z] = SlabCrops(tamed(np.array(slabs)), clicks, z, start)
        return self._crops[scale, z]


def _ranked(trials: list[ViewTrial]) -> list[ViewTrial]:
    def merit(trial: ViewTrial) -> float:
        return trial.merit * (VIEWS.overruled if any(t.overrules(trial) for t in trials) else 1)

    return sorted(trials, key=merit, reverse=True)


def _trial(voxels: float, choice: ViewChoice, crops: list[SlabCrops]) -> ViewTrial:
    greys = [crop.greys[len(CONTEXT) // 2].ravel()[::3] for crop in crops]
    middle, spread = grey_scale(np.concatenate(greys))
    gain = np.float32((-1 if choice.dark else 1) / GAIN / spread)
    outputs = [
        look(list((crop.greys - np.float32(middle)) * gain + 0.5), choice.view, variant)
        for variant, crop in enumerate(crops)
    ]
    return ViewTrial(choice, crops, outputs, middle, spread, voxels)


def grain_angle(images: list[Floats]) -> float:
    """The direction along which the images change least, from the columns' towards the rows'."""
    total = 0j
    for image in images:
        smooth = ndimage.gaussian_filter(image[len(image) // 2], 1.5)
        if min(smooth.shape) > 1:
            down, across = np.gradient(smooth)
            doubled = (down - 1j * across) ** 2
            # A few strong edges, such as the part's own, must not outvote its layers.
            total += (doubled / (np.abs(doubled) + np.quantile(np.abs(doubled), 0.8) + 1e-30)).sum()
    return float(np.angle(total) / 2)


def _crop(image: Floats, side: float, clicks: Floats) -> tuple[Ints, Ints]:
    """The corners of a square around the clicks or, with none, on the most detail."""
    shape = np.array(image.shape)
    sides = np.minimum(int(side), shape)
    if len(clicks):
        middle = clicks[np.abs(clicks - np.median(clicks, axis=0)).sum(axis=1).argmin()]
    elif (sides == shape).all():
        middle = shape / 2
    else:
        cell = np.maximum(sides // 8, 1)
        coarse = binned(image, np.minimum(cell, 3))
        steps = np.abs(np.diff(coarse, axis=0, append=coarse[-1:]))
        steps += np.abs(np.diff(coarse, axis=1, append=coarse[:, -1:]))
        detail = binned(steps, np.maximum(cell // 3, 1))
        # Air is flatter than the faintest weave, but may fill most of a slice.
        detail = np.minimum(detail, np.quantile(detail, 0.9)) + 1e-30
        grey = binned(coarse, np.maximum(cell // 3, 1))
        detail *= 1 + (grey > (np.quantile(grey, 0.03) + np.quantile(grey, 0.97)) / 2) / 2
        reach = np.maximum(sides / shape * detail.shape / 3, 0.5)
        busy = ndimage.gaussian_filter(detail, reach, mode="constant")
        middle = (np.array(np.unravel_index(busy.argmax(), busy.shape)) + 0.5) / busy.shape * shape
    start = np.clip(np.rint(middle - sides / 2).astype(int), 0, shape - sides)
    return start, start + sides
