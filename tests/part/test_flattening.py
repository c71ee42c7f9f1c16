"""Parts of known forms, laid flat."""

import numpy as np
import pytest
from scipy import ndimage
from scipy.spatial.transform import Rotation

from yarntrack.io.scans import Scan
from yarntrack.part import FoundPart, find_part, resampling

RADIUS = 18 * 24 / (2 * np.pi)  # whole tows go round it


def turned(*angles):
    matrix = Rotation.from_euler("xyz", angles, degrees=True).as_matrix()
    return lambda *at: np.tensordot(matrix, at, 1)


def twist(z, y, x):
    across = (y + 1j * x) * np.exp(1j * z / 140)
    return z, across.real, across.imag


def elbow(z, y, x):
    z, y = z + 70, y + 70
    return np.arctan2(z, y) * 100 - 78, np.hypot(z, y) - 100, x


def tube(z, y, x):
    return z, np.hypot(y, x) - RADIUS, np.arctan2(y, x) * RADIUS


FORMS = {
    "askew": ((150, 140, 150), turned(25, 20, 15), (140, 54, 130)),
    "diagonal": ((140, 72, 140), turned(0, 40, 0), (999, 54, 999)),
    "twist": ((160, 130, 140), twist, (999, 54, 110)),
    "elbow": ((140, 140, 100), elbow, (999, 54, 999)),
    "tube": ((80, 200, 200), tube, (999, 45, 999)),
}


@pytest.fixture(scope="module")
def found(draw):
    drawn = {name: draw(*how) for name, how in FORMS.items()}
    return {name: (scan, yarn, find_part(scan)) for name, (scan, yarn) in drawn.items()}


@pytest.mark.parametrize("name", FORMS)
def test_the_flat_axes_follow_the_yarns(found, name):
    scan, yarn, part = found[name]
    flat = part.frame.to_flat(np.argwhere(yarn)[::97])

    def true(flat):
        return np.transpose(
            FORMS[name][1](*(part.frame.to_scan(flat) - np.divide(scan.shape, 2)).T)
        )

    for axis in (0, 2):
        steps = true(flat + np.eye(3)[axis]) - true(flat)
        lengths = np.linalg.norm(steps, axis=1)
        assert np.quantile(abs(steps[:, axis]) / lengths, 0.05) > np.cos(np.radians(10))
        assert np.median(lengths) == pytest.approx(1, abs=0.06)


@pytest.mark.parametrize("name", FORMS)
def test_every_yarn_is_in_the_flat_scan_and_maps_back(found, name):
    _, yarn, part = found[name]
    places = np.argwhere(yarn)[::7]
    flat = part.frame.to_flat(places)
    assert part.mask.contains(places).all()
    assert np.all((flat >= 0) & (flat <= np.subtract(part.frame.shape, 1)))
    assert abs(part.frame.to_scan(flat) - places).max() < 0.1
    assert (part.frame.period is not None) == (name == "tube")


def test_a_tube_repeats_beyond_its_cut(found):
    frame = found["tube"][2].frame
    axis, length = frame.period
    assert (axis, length) == (2, pytest.approx(2 * np.pi * RADIUS, rel=0.05))
    assert frame.shape[2] > length + 3 * 24
    flat = np.random.default_rng(0).uniform(0, [*frame.shape[:2], 3 * 24], (50, 3))
    assert frame.to_scan(flat + np.array([0, 0, length])) == pytest.approx(frame.to_scan(flat))


def test_places_far_outside_stay_finite_and_unknown_ones_unknown(found):
    frame = found["tube"][2].frame
    places = np.array([[40, 99.5, 99.5], [-900, 5000, 3], [np.nan, 0, 0]])
    for mapped in (frame.to_flat(places), frame.to_scan(places)):
        assert np.isfinite(mapped).all(axis=1).tolist() == [True, True, False]


def test_the_view_shows_the_scan_at_the_frames_places(found):
    scan, yarn, part = found["twist"]
    flat = np.rint(part.frame.to_flat(np.argwhere(yarn[2:-2])[::31] + np.array([2, 0, 0])))
    expected = ndimage.map_coordinates(scan, part.frame.to_scan(flat).T, float, order=1)
    assert part.view(scan)[:, :, :][*flat.astype(int).T] == pytest.approx(expected, abs=2)


def test_the_view_reads_bounded_boxes_along_either_family(found, monkeypatch):
    scan, _, part = found["askew"]
    whole, sizes = part.view(scan)[:, :, :], []

    class Boxes:
        shape, dtype = scan.shape, np.dtype(">u2")

        def __getitem__(self, box):
            sizes.append(scan[box].nbytes)
            return scan[box].astype(self.dtype)

    monkeypatch.setattr(resampling, "SOURCE_BYTES", 500_000)
    lazy = Scan.of(part.view(Boxes()))
    assert abs(lazy.along(0)[77] - whole[77].astype(int)).max() <= 1
    assert abs(lazy.along(2)[90] - whole[:, :, 90].astype(int)).max() <= 1
    assert max(sizes) <= 500_000
    assert np.array_equal(part.view(scan)[9:90:4, ::-1, 5:6], whole[9:90:4, ::-1, 5:6])


def test_a_part_is_the_same_when_found_again_and_when_stored(found, tmp_path):
    scan, _, part = found["tube"]
    np.savez(tmp_path / "part.npz", **find_part(scan).arrays())
    with np.load(tmp_path / "part.npz") as stored:
        again = FoundPart.from_arrays(stored)
    assert again.frame.period == part.frame.period
    assert np.array_equal(again.view(scan)[:, :, :], part.view(scan)[:, :, :])
    assert FoundPart.from_arrays(FoundPart().arrays()).is_plain


def test_a_t_joint_is_named_and_not_laid_flat(draw):
    def joint(z, y, x):
        web = (y > -60) & (abs(x) < 27)
        return z, np.where(web, x, y + 87), np.where(web, y, x)

    part = find_part(draw((72, 250, 250), joint)[0])
    assert part.frame is None
    assert "T-joint" in part.doubts[0].cause
