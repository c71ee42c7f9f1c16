"""Keeping a finished path inside its own tow, where crossing tows press that off its course.

One slab hardly shows which side of a pinch is whose. A cut along the whole track does.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor

import numpy as np
from scipy.linalg import solveh_banded

from yarntrack.imaging.kernels import cores
from yarntrack.imaging.slabs import Source
from yarntrack.model import Model
from yarntrack.model.centring_network import (
    COLUMNS,
    MULTIPLE,
    OFFSETS,
    ROWS,
    cross_sections,
    ribbons_of,
    run_centring,
)
from yarntrack.model.measures import extents
from yarntrack.model.network_views import GAIN, View
from yarntrack.tracking.slab_tracks import SlabTrack
from yarntrack.tracking.tracking_tuning import REFINING
from yarntrack.yarns import Floats, Ints

_BLOCK, _MARGIN = 128, 16  # slabs that are centred at a time, and seen on each side of them
_BATCH = 8  # tracks


def centred(
    tracks: list[SlabTrack],
    slabs: Source,
    model: Model,
    check: Callable[[], object] = lambda: None,
) -> list[SlabTrack]:
    """The tracks moved through the layers. `check` may raise to stop.

    The network knows only tows of one size and lie, so others are left where they are.
    """
    if not tracks or not model.general_reader or len(model.general_reader.views) > 1:
        return tracks
    (view,) = model.general_reader.views
    first, paths = [t.first for t in tracks], [t.rows["centre"].astype(float) for t in tracks]
    half_height, half_width = extents(model.pixel_metric @ view.matrix)
    up, upward = view.matrix[:, 0], np.linalg.inv(view.matrix)[0]
    heights = [path @ upward for path in paths]
    # The network does best from the yarn's axis, which a regular wave gives even at a path's ends.
    waves = on_their_wave(heights, REFINING.to_wave * half_height)
    guides = [p + np.outer(w - h, up) for p, h, w in zip(paths, heights, waves, strict=True)]
    paths = [guide.copy() for guide in guides]
    chances = _chances(slabs, np.array(first), guides, view, half_width)
    for index, rows, inside, centroid in chances:
        check()
        # Towards the centroid, but only among the rows that are surely in the yarn.
        weights = inside.astype(float) ** 4 * centroid + 1e-30
        paths[index][rows] += np.outer(OFFSETS @ weights / weights.sum(axis=0), up)
    return list(map(SlabTrack.moved, tracks, paths))


def _chances(
    slabs: Source, first: Ints, paths: list[Floats], view: View, half_width: float
) -> Iterator[tuple[int, Ints, Floats, Floats]]:
    """A path's index, some of its rows, and what the network says of them."""
    last = first + [len(path) - 1 for path in paths]
    upward = np.linalg.inv(view.matrix)[0]
    with ThreadPoolExecutor(cores(), "yarntrack-centring") as pool:
        for start in range(first.min(), last.max() + 1, _BLOCK):
            here = np.flatnonzero((first < start + _BLOCK) & (last >= start))
            stop = min(start + _BLOCK, last.max() + 1)
            k = np.arange(max(start - _MARGIN, 0), min(stop + _MARGIN, slabs.shape[0]))
            k = np.pad(k, (0, -len(k) % MULTIPLE), "edge")
            own_paths = [paths[i][k.clip(first[i], last[i]) - first[i]] for i in here]
            centres = np.reshape(own_paths, (-1, len(k), 2))
            greys = np.zeros((len(here), len(k), len(COLUMNS), ROWS), np.float16)
            seen = np.diff(k, prepend=-1) > 0
            for at, number in enumerate(k.tolist() if len(here) else ()):
                if (slab := slabs[number]) is None:
                    seen[at] = False
                else:
                    cuts = cross_sections(slab, centres[:, at], view.matrix, half_width)
                    greys[:, at] = GAIN * (cuts - 0.5)
            batches = [slice(at, at + _BATCH) for at in range(0, len(here), _BATCH)]
            heights = centres @ upward
            answers = pool.map(_read, [greys[b] for b in batches], [heights[b] for b in batches])
            seen &= (k >= start) & (k < start + _BLOCK)
            for batch, answer in zip(batches, answers, strict=True):
                for i, inside, centroid in zip(here[batch], *answer, strict=True):
                    own = seen & (k >= first[i]) & (k <= last[i])
                    yield i, k[own] - first[i], inside[:, own], centroid[:, own]


def _read(greys: Floats, heights: Floats) -> tuple[Floats, Floats]:
    """The mean answer for a ribbon and its mirror image, in which the network errs elsewhere."""
    plain = run_centring(ribbons_of(greys, heights))
    mirrored = run_centring(ribbons_of(greys[:, ::-1, ::-1, ::-1], -heights[:, ::-1]))
    inside, centroid = ((a + b[:, ::-1, ::-1]) / 2 for a, b in zip(plain, mirrored, strict=True))
    return inside, centroid


def on_their_wave(heights: Sequence[Floats], most: float) -> list[Floats]:
    """Each path's heights moved, by less than `most`, towards a wave of the period they share."""
    period = shared_period(heights)
    if period is None:
        return list(heights)
    return [
        h + most * np.tanh((_wave(h, period) - h) / most) if len(h) > period else h for h in heights
    ]


def shared_period(heights: Sequence[Floats]) -> float | None:
    """In slabs: that of the strongest wave in the paths' slopes, if it is of use."""
    sample = sorted(heights, key=len)[-REFINING.sample :]
    longest = [np.diff(h) for h in sample if len(h) > REFINING.periods[0]]
    if not longest:
        return None
    size = max(8 * len(longest[-1]), 4096)
    power = sum(np.abs(np.fft.rfft(slopes - slopes.mean(), size)) ** 2 for slopes in longest)
    period = size / max(int(np.argmax(power)), 1)
    return period if REFINING.periods[0] <= period <= REFINING.periods[1] else None


def _wave(heights: Floats, period: float) -> Floats:
    """The nearest path under a penalty that a line, and a sine of this period, do not pay."""
    turn, count = 2 * np.pi / period, len(heights)
    stencil = np.convolve([1, -2 * np.cos(turn), 1], [1, -2, 1]) * REFINING.regular**0.5 / turn**4
    bands = np.zeros((5, count))
    for d in range(5):
        bands[d, : count - d] = np.convolve(np.ones(count - 4), stencil[: 5 - d] * stencil[d:])
    bands[0] += 1
    line = np.linspace(heights[0], heights[-1], count)  # taken out, to keep rounding small
    return np.asarray(line + solveh_banded(bands, heights - line, lower=True))
