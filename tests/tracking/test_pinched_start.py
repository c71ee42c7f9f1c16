"""A run that starts where one tow of a pressed column is squeezed off its axis."""

from dataclasses import replace
from types import SimpleNamespace

import numpy as np

from yarntrack.imaging.slabs import Slabs
from yarntrack.model.dynamics import unknown_dynamics
from yarntrack.model.slab_reader import Reading
from yarntrack.tracking.default_method import DefaultRules
from yarntrack.tracking.methods import rules_for
from yarntrack.tracking.slab_tracks import TrackStore, new_rows
from yarntrack.tracking.sweep import SweepPlan

RADII, SLABS = np.array([5.0, 8]), 16
AXES = np.column_stack([12.0 * np.arange(1, 8), np.full(7, 20)])


def read(k, places, slopes):
    nearest = np.abs(places[:, :1] - AXES[:, 0]).argmin(axis=1)
    return Reading(AXES[nearest], np.ones_like(places), None, np.full(len(places), 5.0))


def left_off_its_axis(pinch):
    slabs = SimpleNamespace(shape=(SLABS, 100, 40))
    readings = SimpleNamespace(slabs=slabs, read=read, threads=1, blankness=lambda *_: 0.0)
    ties = np.tile(300 * np.eye(2), (18, 1, 1))
    dynamics = replace(unknown_dynamics(RADII), reach=15, together=ties, room=1)
    start, pieces = AXES.copy(), TrackStore()
    start[3, 0] += 3
    pieces.start(0, new_rows(start, 0.0, 5.0), np.arange(7))
    rules = DefaultRules(readings, dynamics, np.diag(1 / RADII), pinch=pinch)
    list(SweepPlan(pieces, rules, 0, "forward", search=False))
    return np.abs(pieces.on(SLABS - 1)["centre"] - AXES).max()


def test_the_ties_do_not_keep_the_gaps_of_a_pinch():
    firm = left_off_its_axis(pinch=None)
    assert firm > 1.5
    assert left_off_its_axis(pinch=0) < 0.6 * firm


def test_the_ties_of_an_open_weave_stay_firm(weave, model):
    slabs = Slabs(weave.scan, model.sampling)
    assert rules_for(slabs, model, pinch=0).pinch is None
    assert rules_for(slabs, replace(model, packing=0.8), pinch=0).pinch == 0
