"""The simulator of compacted textiles, and its scores."""

from dataclasses import replace

import numpy as np
import pytest

from yarntrack.simulation.layouts import BINDER, LAYOUTS, WARP, WEFT, Textile
from yarntrack.simulation.packing import Material, pack
from yarntrack.simulation.placement import Placement
from yarntrack.yarns import Tracks


def test_tows_fill_most_of_the_part_and_hold_their_centroids(closeup):
    assert 0.7 < np.mean(closeup.labels[:, 35:65] > 0) < 0.97
    found = closeup.score(Tracks.through(closeup.truth))
    assert (found["whole"], found["wrong_tracks"]) == (1, 0)
    assert found["f1"] > 0.995


def test_a_jump_between_tows_is_a_wrong_and_confident_track(closeup):
    tracks = Tracks.through(closeup.truth)
    one, other = sorted(tracks, key=lambda track: abs(track.centres[:, 1].mean() - 150))[:2]
    jumping = replace(one, centres=np.vstack([one.centres[:75], other.centres[75:]]))
    found = closeup.score(tracks.replaced([jumping], without=[other.yarn]))
    assert found["whole"] < 0.85
    assert (found["wrong_tracks"], found["wrong_but_confident"]) == (1, 1)


@pytest.mark.parametrize(
    ("layout", "families"),
    [("orthogonal", {WARP, WEFT, BINDER}), ("braid", {WARP}), ("fibres", {WARP})],
)
def test_every_voxel_on_a_path_is_in_that_tow(layout, families):
    textile = Textile(layout, (5, 14), (1, 1), 3, 4.2, 2.8, 2.8, shear=20 * (layout == "braid"))
    rng, extent, placement = np.random.default_rng(0), np.array([60.0, 90, 90]), Placement(roll=10)
    tows = LAYOUTS[layout](textile, placement.box(extent, 30), rng)
    packing = pack(*placement.laid(tows, extent), 2.4, Material(swell=1), (60, 90, 90), rng)
    assert {tow.family for tow in packing.tows} == families
    own = []
    for label, tow in enumerate(packing.tows, 1):
        voxels = np.rint(tow.path[1:-1]).astype(int)
        own += list(packing.labels[*voxels[((voxels >= 0) & (voxels < extent)).all(1)].T] == label)
    assert np.mean(own) > 0.97
