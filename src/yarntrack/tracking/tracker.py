"""Following every yarn through a stack, a slice at a time."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from itertools import count
from typing import Any

import numpy as np
from numpy.typing import NDArray

from yarntrack.errors import YarnTrackError
from yarntrack.imaging.kernels import one_blas_thread
from yarntrack.imaging.neighbours import fix_positions
from yarntrack.imaging.slabs import Slabs
from yarntrack.model import Model
from yarntrack.settings import Settings
from yarntrack.tracking import detection
from yarntrack.tracking.confidence import doubted, momentary
from yarntrack.tracking.methods import rules_for, starting_rows
from yarntrack.tracking.pinning import named_by_pins, through_pins
from yarntrack.tracking.refiner import refined, track_of
from yarntrack.tracking.slab_tracks import TrackStore
from yarntrack.tracking.sweep import SweepPlan
from yarntrack.tracking.sweep_pieces import lasting, yarns_of
from yarntrack.yarns import NO_ID, Frame, Points, Stack, Tracks


class Tracker:
    """Iterate for a `Frame` a slice, then ask for `tracks()`. Only a few slabs are in memory.

    A slice comes again when a later pass adds yarns to it. Seeds keep their ids; without seeds,
    yarns are detected. A pin says that its yarn passes there, and starts it if nothing else does.
    """

    def __init__(
        self,
        stack: Stack,
        model: Model,
        seeds: Points,
        settings: Settings,
        *,
        pins: Points | None = None,
    ) -> None:
        chosen = {name: getattr(settings, name) for name in ("alpha", "beta", "threshold")}
        model = replace(model, **{name: set_ for name, set_ in chosen.items() if set_ is not None})
        self._stack, self._model, self._slabs = stack, model, Slabs(stack, model.sampling)
        if min(self._slabs.shape[1:]) < 2:
            raise YarnTrackError("The model's yarns are larger than this scan; fit a new model.")
        pins = pins[(pins.yarn != NO_ID) & pins.inside(stack.shape)] if pins else Points()
        self._start = _start_slice(stack, model, seeds, settings)
        self._first = self._start if settings.direction == "forward" else 0
        self._last = self._start if settings.direction == "backward" else stack.shape[0] - 1
        if not len(seeds) and model.reader is None:
            seeds = detection.detect(stack, self._start, model)
            seeds = replace(seeds, yarn=np.full(len(seeds), NO_ID))
        self._seeds, later = _named(seeds, pins, self._start)
        self._pins = Points.joined(later, pins)
        self._next_id = int(np.concatenate([[-1], self._seeds.yarn, self._pins.yarn]).max()) + 1

        k = self._slabs.holding(self._start)
        self._pieces = TrackStore()
        self._search = model.reader is not None
        plain = self._start == model.start_slice
        self._rules = rules = rules_for(self._slabs, model, pinch=None if plain else k)
        with one_blas_thread():
            rows = starting_rows(self._slabs, rules, k, self._seeds)
            if model.reader is None:
                rows["centre"] = fix_positions(rows["centre"], model.pixel_metric)
            self._pieces.start(k, rows, self._seeds.yarn)
            if not len(rows):
                self._pieces.start(k, rules.search(k, rows["centre"]))
        self._sweeps = SweepPlan(self._pieces, rules, k, settings.direction, self._search)

    @property
    def progress(self) -> float:
        return self._sweeps.progress

    @property
    def notes(self) -> tuple[str, ...]:
        """Sentences for the user."""
        if not (damaged := len(self._slabs.damaged)):
            return ()
        which = "1 slice is" if damaged == 1 else f"{damaged} slices are"
        return (f"{which} blank or damaged; yarns were carried across them where possible.",)

    def __iter__(self) -> Iterator[Frame]:
        if not self.progress and not self._search:
            yield from self._frames(self._slabs.holding(self._start))
        steps, rules = iter(self._sweeps), self._rules
        with ThreadPoolExecutor(rules.threads, "yarntrack-reader") as pool:
            while True:
                with one_blas_thread():
                    k = next(steps, None)
                if k is None:
                    return
                rules.prepare(k, self._sweeps.sweep.direction, pool)
                yield from self._frames(k)

    def tracks(self, check: Callable[[], object] = lambda: None, rough: bool = False) -> Tracks:
        """The paths, as far as the work has come.

        Unless they are to be `rough`, this may read the scan again, and calls `check`, which may
        raise to stop it.
        """
        model, slabs = self._model, self._slabs
        found = self._pieces.tracks()
        if model.reader is None:
            found = lasting(found, slabs.shape[0])
        else:
            found = yarns_of(found, model, slabs.shape[0])
            found = refined(found, model, None if rough else slabs, check)
            found = doubted(found, model, slabs.shape[0])
        ids = count(self._next_id)
        found = [replace(t, yarn=next(ids)) if t.yarn == NO_ID else t for t in found]
        tracks = Tracks.of(track_of(t, slabs).between(self._first, self._last) for t in found)
        if not len(self._pins):
            return tracks
        pins = self._pins
        if self.progress < 1:
            first, last = tracks.first.min(initial=self._last), tracks.last.max(initial=self._first)
            pins = pins[(pins.slices >= first) & (pins.slices <= last)]
        tracks = named_by_pins(tracks, pins, model.section.metric, self._next_id)
        return tracks.replaced(through_pins(self._stack, model, tracks, pins, self._seeds))

    def checkpoint(self) -> dict[str, NDArray[Any]]:
        """All that a new tracker with the same inputs needs to go on from here."""
        damaged = np.array(sorted(self._slabs.damaged), np.int64)
        return {**self._sweeps.arrays(), "damaged": damaged}

    def restore(self, checkpoint: Mapping[str, NDArray[Any]]) -> None:
        self._sweeps.restore(checkpoint)
        self._slabs.damaged.update(checkpoint["damaged"].tolist())

    def _frames(self, k: int) -> Iterator[Frame]:
        slabs, rows = self._slabs, self._pieces.on(k)
        seeded = self._pieces.table["yarn"][rows["piece"]]
        yarn = np.where(seeded == NO_ID, self._next_id + rows["piece"].astype(np.int64), seeded)
        centres = slabs.to_voxels(rows["centre"]).astype(np.float32)
        slopes = (rows["slope"] * (slabs.factors / slabs.step)).astype(np.float32)
        confidence = momentary(rows)
        middle = float(slabs.middle(k))
        for z in slabs.slices(k)[:: self._sweeps.heading]:
            if self._first <= z <= self._last:
                yield Frame(z, yarn, centres + slopes * (z - middle), confidence)


def _start_slice(stack: Stack, model: Model, seeds: Points, settings: Settings) -> int:
    if not seeds.inside(stack.shape).all():
        raise YarnTrackError("Some start centres lie outside the scan; move or delete them.")
    if len(seeds):
        return int(np.bincount(seeds.slices).argmax())
    start = settings.start(model.start_slice, stack.shape[0])
    if start >= stack.shape[0]:
        raise YarnTrackError(
            "The start slice is beyond the scan's last slice; choose an earlier one."
        )
    return start


def _named(seeds: Points, pins: Points, start: int) -> tuple[Points, Points]:
    """The seeds on the start slice and those on others, which act as pins, all with ids."""
    yarn, nameless = seeds.yarn.copy(), seeds.yarn == NO_ID
    yarn[nameless] = np.concatenate([[-1], yarn, pins.yarn]).max() + 1 + np.arange(nameless.sum())
    seeds = Points(yarn, seeds.position)
    first = seeds.on_slice(start)
    ids, counts = np.unique(first.yarn, return_counts=True)
    if (counts > 1).any():
        raise YarnTrackError(
            f"Yarn {ids[counts > 1][0]} has two start centres; delete one or give it another id."
        )
    return first, seeds[seeds.slices != start]
