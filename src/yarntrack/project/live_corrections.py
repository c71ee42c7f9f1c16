"""A person's deletions and ends, laid over the frames of a run that is still going on.

A frame's ids last only for its run, so yarns are known by where they pass.
"""

from __future__ import annotations

import numpy as np

from yarntrack.project.corrections import nearest
from yarntrack.project.work import Work
from yarntrack.yarns import Frame, Points, Tracks

_CRIMP = 4.0  # sections by which a deleted yarn may stray from the straight lines of its trace


class LiveCorrections:
    """A worker may `note` frames while another thread asks what is `wanted` of them."""

    def __init__(self, work: Work) -> None:
        self._work, self._deleted = work, Tracks.through(work.own(work.deleted))
        self._ends = work.own(work.ends)
        self._slack = 3 * work.fitted.sampling.binning[0]
        self._own = np.concatenate([work.start_points.yarn, work.run_pins.yarn])
        self._spans: dict[int, tuple[float, float]] = {}  # the slices that a track may keep

    def note(self, frame: Frame) -> None:
        """Find which tracks pass through a deleted start centre or a yarn's end."""
        work, spans = self._work, {}
        struck = work.struck[np.abs(work.struck.slices - frame.z) <= self._slack]
        ends = self._ends.on_slice(frame.z)
        if not len(struck) + len(ends):
            return
        here = Points.on_one_slice(frame.z, frame.centres, frame.yarn)
        rows = nearest(ends, here, work.metric)
        for row, way in zip(rows, ends.extra.get("direction", np.ones(len(ends))), strict=True):
            if row >= 0:
                first, last = self._spans.get(yarn := int(frame.yarn[row]), (-np.inf, np.inf))
                spans[yarn] = (first, frame.z) if way > 0 else (frame.z, last)
        hit = nearest(here, Points.on_one_slice(frame.z, struck.centres), work.metric) >= 0
        spans |= dict.fromkeys(np.setdiff1d(frame.yarn[hit], self._own).tolist(), (0, -1))
        self._spans = self._spans | spans

    def wanted(self, frame: Frame) -> Frame:
        work, z = self._work, frame.z
        gone = [yarn for yarn, (first, last) in self._spans.items() if not first <= z <= last]
        kept = ~np.isin(frame.yarn, gone)
        if len((traces := self._deleted.on_slice(z)).yarn):
            # A deleted yarn is the centre beside its trace that no remaining track accounts for.
            here = Points.on_one_slice(z, frame.centres)
            old = Points.on_one_slice(z, (work.tracks or Tracks.of()).on_slice(z).centres)
            new = np.flatnonzero(nearest(here, old, work.metric) < 0)
            rows = nearest(Points.on_one_slice(z, traces.centres), here[new], work.metric, _CRIMP)
            kept[new[rows[rows >= 0]]] = False
            same = np.flatnonzero(np.isin(frame.yarn[new], np.intersect1d(traces.yarn, self._own)))
            kept[new[same]] = False
        return Frame(z, frame.yarn[kept], frame.centres[kept], frame.confidence[kept])
