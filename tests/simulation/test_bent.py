from dataclasses import replace

import numpy as np
import pytest

from yarntrack.simulation.bent import BENT_PRESETS, BentSample


@pytest.fixture(scope="module", params=["askew", "twist", "elbow", "cone"])
def bent(request):
    preset = BENT_PRESETS[request.param]
    shape = (60, 44, 170) if preset.form == "tube" else (100, 44, 64)
    flat = replace(preset.flat, shape=shape, textile=replace(preset.flat.textile, layers=2))
    return BentSample(replace(preset, flat=flat))


def test_the_true_curves_run_through_their_own_labels_and_the_bright_voxels(bent):
    curves = [curve for curve in bent.fabric().curves if not curve.offcut]
    at = tuple(np.rint(np.concatenate([curve.path for curve in curves])).astype(int).T)
    labels = np.concatenate([np.full(len(curve.path), curve.label) for curve in curves])
    assert np.mean(bent.labels[at] == labels) > 0.9
    assert np.median(bent.scan[at]) > 2 * np.median(bent.scan[bent.labels == 0])


def test_the_truth_scores_in_full_and_half_of_it_does_not(bent):
    paths = [curve.path for curve in bent.fabric().curves]
    assert bent.score(paths) == pytest.approx({"warp": 1, "weft": 1, "precision": 1}, abs=0.01)
    halves = bent.score(path[: len(path) // 2] for path in paths)
    assert halves["warp"] == halves["weft"] == 0
