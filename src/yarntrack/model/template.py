"""A reader for things that no other knows: one filter, learnt from a person's clicks.

It assumes nothing about shade or shape, as it sees both the greys and the edges around a place.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from yarntrack.imaging.neighbours import strongest_apart
from yarntrack.imaging.patches import patches
from yarntrack.imaging.slabs import Source
from yarntrack.model.json_arrays import Array
from yarntrack.model.model_tuning import TEMPLATE
from yarntrack.model.slab_reader import Reading, Readings, SlabReader, least_odds
from yarntrack.yarns import Floats


def features(slab: Floats) -> Floats:
    """(2, rows, columns): the greys and the edges, both without their broad trends."""
    edges = ndimage.gaussian_gradient_magnitude(slab, 0.7, mode="nearest")
    both = np.stack([slab, 2 * edges])
    return np.asarray(both - ndimage.uniform_filter(both, (1, 31, 31), mode="nearest"))


@dataclass(frozen=True, eq=False)
class TemplateReader(SlabReader):
    """`template` is (2, rows, columns), and gives a heat of about 1 at a yarn's centre.

    A peak of heat `even` is as likely a yarn as not.
    """

    template: Array
    even: float
    name, bright_yarns = "template", False

    @property
    def selective(self) -> bool:
        return True

    def on(self, slabs: Source, metric: Floats) -> Readings:
        return TemplateReadings(slabs, self, metric)

    def heat(self, slab: Floats) -> Floats:
        from scipy import signal  # slow to import, and seldom needed

        flipped = self.template[:, ::-1, ::-1]
        return np.asarray(signal.fftconvolve(features(slab), flipped, "same", (1, 2)).sum(axis=0))


@dataclass
class TemplateReadings(Readings):
    slabs: Source
    reader: TemplateReader
    metric: Floats

    def read(self, k: int, places: Floats, slopes: Floats | None = None) -> Reading | None:
        """The highest peak near each place."""
        if (slab := self.slabs[k]) is None:
            return None
        heat, metric = self.reader.heat(slab), self.metric
        half = np.ceil(TEMPLATE.reach * np.abs(np.linalg.inv(metric)).sum(axis=1)).astype(int)
        offsets = np.indices(2 * half + 1).reshape(2, -1).T - half
        pixels = np.rint(places).astype(np.int64)
        seen = patches([heat], pixels, (2 * half[0] + 1, 2 * half[1] + 1))
        far = (np.linalg.norm(offsets @ metric.T, axis=1) / TEMPLATE.reach) ** 4 / 2
        best = (seen.reshape(len(places), len(offsets)) - far).argmax(axis=1)
        return self._at(heat, pixels + offsets[best])

    def find(self, k: int, threshold: float, taken: Floats) -> Reading | None:
        if (slab := self.slabs[k]) is None:
            return None
        heat = self.reader.heat(slab)
        found = self._at(heat, np.argwhere((heat == ndimage.maximum_filter(heat, 3)) & (heat > 0)))
        found = found[found.odds > least_odds(threshold)]
        scores = np.append(np.full(len(taken), np.inf), found.odds)
        both = np.concatenate([taken, found.centres])
        return found[strongest_apart(both, scores, self.metric, TEMPLATE.apart)[len(taken) :]]

    def _at(self, heat: Floats, pixels: np.ndarray) -> Reading:
        around = patches([heat], pixels, (3, 3))[:, 0].astype(float)
        height = around[:, 1, 1]
        before, after = around[:, [0, 1], [1, 0]], around[:, [2, 1], [1, 2]]
        bend = np.maximum(2 * height[:, None] - before - after, 1e-6)
        centres = pixels + np.clip((after - before) / 2 / bend, -0.5, 0.5)
        spread = (
            TEMPLATE.spread / np.linalg.norm(self.metric, axis=0) / np.clip(height, 0.2, 1)[:, None]
        )
        odds = np.clip(TEMPLATE.steepness * (height - self.reader.even), -8, 12)
        return Reading(centres, spread**2, None, odds)
