"""Compiling the kernels ahead of the work, so that the wait can be shown."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial

import numpy as np

from yarntrack.imaging.binning import binned
from yarntrack.imaging.neighbours import strongest_apart
from yarntrack.imaging.patches import patches
from yarntrack.imaging.slabs import probe
from yarntrack.model.network_views import View, look
from yarntrack.model.reader_network import CONTEXT
from yarntrack.model.votes import Votes, sections_in
from yarntrack.tracking.refiner import smoothed
from yarntrack.tracking.solver import System, minimise
from yarntrack.yarns import Floats, Progress


def _count_votes(image: Floats) -> None:
    look([image] * len(CONTEXT), View())
    sections_in(Votes(np.array([[1, 1, 1, 0, 1, 1, 1, 0, 0]], np.float32), image > 0))


def warm_up(progress: Progress | None = None) -> None:
    """Load the default method's kernels from the disk cache, or compile them the first time."""
    image, centres = np.ones((4, 4), np.float32), np.eye(2)
    pull = partial(System.pull, targets=centres, precisions=np.array([np.eye(2), np.eye(2)]))
    jobs: list[Callable[[], object]] = [
        partial(binned, image.astype(np.uint8), (2, 2)),
        partial(probe, image.astype(np.uint8)),
        partial(patches, [image], centres.astype(np.int64), (3, 3)),
        partial(strongest_apart, centres, np.ones(2), centres, 2.0),
        partial(minimise, pull, centres, 1.0),
        partial(smoothed, centres, np.ones((2, 2)), np.ones(2)),
        partial(_count_votes, image),
    ]
    for done, job in enumerate(jobs):
        if progress:
            progress("Preparing the tracker (slow only the first time)", done / len(jobs))
        job()
