from dataclasses import replace

import numpy as np
import pytest

from tests.fixtures.drawn import line, tubes
from yarntrack.errors import YarnTrackError
from yarntrack.measurement import outlines
from yarntrack.measurement.outlines import cut_outlines

X = np.array([0.0, 0.0, 1.0])


def dive():
    z = np.linspace(-10, 90, 2000)
    return np.column_stack([z, 40.3 + 28 * np.tanh((z - 40) / 5), np.full(len(z), 20.3)])


@pytest.mark.parametrize("voxel", [(1.0, 1.0, 1.0), (2.0, 1.0, 0.5)])
def test_a_diving_binder_keeps_its_section_and_its_frame(voxel):
    shape = tuple(int(side) for side in np.divide((80, 80, 40), voxel))
    fabric = tubes(shape, ("binder", dive(), X, 4, 9), voxel=voxel, microns=10)
    cut = cut_outlines(fabric)
    ok = cut.measured
    assert ok[1:-1].all()
    assert np.abs(cut.frame[:, 2, 1]).max() > 0.95
    assert np.abs(cut.frame[:, 0] @ X).min() > 0.99
    assert np.cross(cut.frame[:, 0], cut.frame[:, 1]) == pytest.approx(cut.frame[:, 2])
    assert cut.area[ok].mean() == pytest.approx(np.pi * 0.04 * 0.09, rel=0.03)
    radius = np.linalg.norm(cut.polygon[ok] / (0.09, 0.04), axis=2)
    assert np.abs(radius - 1).mean() < 0.05
    assert np.ptp(cut.in_space(np.flatnonzero(ok), fabric.voxel)[..., 2]) == pytest.approx(
        0.18, abs=0.01
    )


def test_a_part_of_a_section_is_found_but_not_measured():
    fabric = tubes(
        (60, 30, 80),
        ("warp", line((-9, 15, 4), (70, 15, 4)), X, 4, 9),
        ("warp", line((-9, 15, 30), (40, 15, 30)), X, 4, 9),
        ("warp", line((-9, 15, 60), (70, 15, 60)), X, 4, 9),
    )
    side, ending, offcut = fabric.curves
    unlabelled = replace(ending, label=9)
    cut = cut_outlines(
        replace(fabric, curves=(side, ending, replace(offcut, offcut=True), unlabelled))
    )
    for index in (0, 2):
        assert cut.found[cut.of(index)].all()
        assert not cut.measured[cut.of(index)].any()
    assert cut.measured[cut.of(1)].tolist() == (cut.centre[cut.of(1), 0] < 31).tolist()
    assert not cut.found[cut.of(3)].any()
    assert np.isnan(cut.polygon[cut.of(3)]).all()


def test_strips_of_slabs_give_the_same_and_show_each_voxel_once(monkeypatch):
    yarns = [("warp", line((-9, 12, x), (99, 14, x + 5)), X, 3, 6) for x in range(9, 150, 12)]
    fabric = tubes(
        (90, 30, 160), *yarns, ("weft", line((40, 19, -9), (48, 19, 170)), X[::-1], 3, 6)
    )
    fabric = replace(fabric, region=(slice(5, 88), slice(2, 30), slice(3, 160)))
    whole, shown, boxes = cut_outlines(fabric), np.zeros(fabric.labels.shape, int), []

    def visit(box, labels):
        assert (labels == fabric.labels[box]).all()
        shown[box] += 1
        boxes.append(box)

    monkeypatch.setattr(outlines, "_HELD_BYTES", 1e5)
    monkeypatch.setattr(outlines, "_SLAB_VOXELS", 2e4)
    parts = cut_outlines(fabric, visit=visit)
    assert len({box[2].start for box in boxes}) > 2
    assert (shown[fabric.region] == 1).all()
    assert whole.measured.mean() > 0.7
    assert (whole.touching == len(yarns)).any()
    np.testing.assert_array_equal(parts.measured, whole.measured)
    np.testing.assert_array_equal(parts.touching, whole.touching)
    np.testing.assert_allclose(parts.polygon, whole.polygon, atol=1e-4)


def test_an_odd_number_of_points_is_refused():
    with pytest.raises(YarnTrackError, match="even"):
        cut_outlines(tubes((9, 9, 9), ("warp", line((0, 4, 4), (8, 4, 4)), X, 2, 3)), points=7)
