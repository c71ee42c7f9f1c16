from dataclasses import replace

import numpy as np
import pytest
import tifffile

from yarntrack import YarnTrackError, read_points
from yarntrack.simulation import PRESETS, Defect, simulate


def grey_at(scan, points):
    return scan[tuple(np.rint(points.position).astype(int).T)]


def test_a_seed_gives_the_scan_that_the_figures_were_measured_on():
    root = simulate("root", 1)
    assert (len(root.truth), len(root.seeds), len(root.annotations)) == (408, 364, 1756)
    assert root.seeds.position[0] == pytest.approx([0.0, 64.136, 74.143], abs=1e-3)
    assert next(root.slices())[150, 200:206].tolist() == [134, 117, 104, 91, 83, 72]


def test_seeds_differ_and_slices_can_be_drawn_twice(sample):
    assert np.array_equal(next(sample.slices()), sample.scan[0])
    assert not np.array_equal(next(simulate("small", 2).slices()), sample.scan[0])


def test_true_paths_of_both_families_lie_on_material(sample):
    weft = sample.weft_truth.points().to_scan(sample.weft.orientation)
    for points in (sample.truth.points(), weft, sample.weft_reference):
        assert np.percentile(grey_at(sample.scan, points), 5) > 125
    assert np.median(sample.scan[:, :5]) < 70


def test_dark_yarns():
    dark = simulate(replace(PRESETS["small"], dark=True, shape=(10, 110, 160)))
    assert np.median(grey_at(dark.scan, dark.truth.points())) < 100 < np.median(dark.scan[:, :5])


def test_the_folder_holds_the_same_scan_and_points(sample, sample_folder):
    assert np.array_equal(tifffile.imread(sample_folder / "scan.tif"), sample.scan)
    assert read_points(sample_folder / "seeds.csv").position == pytest.approx(
        sample.seeds.position, abs=1e-3
    )


def test_planted_defects_change_their_own_yarns_only(sample):
    defects = [
        Defect("missing", 1, 2),
        Defect("broken", 3, 2, 40, 59),
        Defect("displaced", 5, 2, 20, 80, offset=(0, 3)),
        Defect("wavy", 7, 2, offset=(2, 0), period=40),
    ]
    faulty = simulate("small", defects=defects)
    missing, broken, displaced, wavy = (sample.preset.yarn(d.column, d.layer) for d in defects)

    def moved(yarn):
        return faulty.truth[yarn].centres - sample.truth[yarn].centres

    assert missing not in faulty.truth
    assert (faulty.truth[broken].last, faulty.truth[60].first) == (39, 60)
    assert moved(displaced)[[10, 50, 90], 1] == pytest.approx([0, 3, 0], abs=1e-4)
    assert moved(wavy)[[10, 30], 0] == pytest.approx([2, -2], abs=1e-4)
    assert not moved(0).any()
    gone = sample.truth.points()[sample.truth.points().yarn == missing]
    assert np.median(grey_at(faulty.scan, gone)) < 90
    assert np.array_equal(faulty.scan[:, :30], sample.scan[:, :30])


def test_an_unknown_preset_is_named():
    with pytest.raises(YarnTrackError, match=r"no preset 'satin'.*root"):
        simulate("satin")
