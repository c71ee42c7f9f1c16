"""A reader for things that no other knows: one filter, learnt from a person's clicks.

It assumes nothing about shade or shape, as it sees both the greys and the edges around a place.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from yarntrack.imaging.patches import patches
from yarntrack.model.json_arrays import Array
from yarntrack.model.measures import lengths, window_around
from yarntrack.model.model_tuning import FINDING, TEMPLATE
from yarntrack.model.patch_readings import PatchReader, best_beside
from yarntrack.model.slab_reader import Reading, least_odds
from yarntrack.yarns import Floats, Ints


def features(slab: Floats) -> Floats:
    """(2, rows, columns): the greys and the edges, both without their broad trends."""
    edges = ndimage.gaussian_gradient_magnitude(slab, 0.7, mode="nearest")
    both = np.stack([slab, 2 * edges])
    return np.asarray(both - ndimage.uniform_filter(both, (1, 31, 31), mode="nearest"))


@dataclass(frozen=True, eq=False)
class TemplateReader(PatchReader):
    """`template` is (2, rows, columns), and gives a heat of about 1 at a yarn's centre.

    A peak of heat `even` is as likely a yarn as not.
    """

    template: Array
    even: float
    name, bright_yarns, reach = "template", False, 0

    @property
    def selective(self) -> bool:
        return True

    def read(self, slabs: Sequence[Floats], places: Floats, metric: Floats) -> Reading:
        """The highest peak near each place."""
        heat, pixels = self._heat(slabs[0]), np.rint(places).astype(np.int64)
        size, offsets = window_around(metric, FINDING.near)
        seen = patches([heat], pixels, size).reshape(len(places), len(offsets))
        far = (lengths(offsets, metric) / FINDING.near) ** 4 / 2
        return self._at(heat, pixels + offsets[(seen - far).argmax(axis=1)], metric)

    def find(
        self, slabs: Sequence[Floats], metric: Floats, threshold: float, taken: Floats
    ) -> Reading:
        heat = self._heat(slabs[0])
        peaks = np.argwhere((heat == ndimage.maximum_filter(heat, 3)) & (heat > 0))
        found = self._at(heat, peaks, metric)
        found = found[found.odds > least_odds(threshold)]
        return found[best_beside(taken, found.centres, found.odds, metric, TEMPLATE.apart)]

    def _at(self, heat: Floats, pixels: Ints, metric: Floats) -> Reading:
        around = patches([heat], pixels, (3, 3))[:, 0].astype(float)
        height = around[:, 1, 1]
        before, after = around[:, [0, 1], [1, 0]], around[:, [2, 1], [1, 2]]
        bend = np.maximum(2 * height[:, None] - before - after, 1e-6)
        centres = pixels + np.clip((after - before) / 2 / bend, -0.5, 0.5)
        spread = TEMPLATE.spread / np.linalg.norm(metric, axis=0) / height.clip(0.2, 1)[:, None]
        odds = np.clip(TEMPLATE.steepness * (height - self.even), -8, 12)
        return Reading(centres, spread**2, None, odds)

    def _heat(self, slab: Floats) -> Floats:
        from scipy import signal  # slow to import, and seldom needed

        flipped = self.template[:, ::-1, ::-1]
        return np.asarray(signal.fftconvolve(features(slab), flipped, "same", (1, 2)).sum(axis=0))
