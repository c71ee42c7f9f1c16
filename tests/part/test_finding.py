"""What is left out of a scan, and what is left alone."""

import numpy as np
import pytest
from scipy import ndimage

from yarntrack.part import FoundPart, find_part


def places(voxels):
    return np.argwhere(voxels).astype(float)


def foam_at(z):
    return ndimage.gaussian_filter(np.random.default_rng(1).standard_normal(z.shape), 2.5) > 0


HOLDERS = {
    "tube": lambda z, y, x: 0.8 * (abs(np.hypot(y, x) - 96) < 4),
    "platens": lambda z, y, x: 0.8 * ((abs(y) > 27) & (abs(y) < 70)),
    "foam": lambda z, y, x: 0.2 * foam_at(z) * (abs(y) > 27),
    "ribs": lambda z, y, x: 0.3 * (abs(y) > 27) * (((x + y) % 24 < 5) | ((x - y) % 24 < 5)),
}


@pytest.mark.parametrize("holder", HOLDERS)
def test_a_holder_is_left_out_and_no_yarn_is(draw, holder):
    scan, yarn = draw((64, 216, 216), sides=(999, 54, 120), holder=HOLDERS[holder])
    part = find_part(scan)
    assert part.frame is None
    assert part.mask.contains(places(yarn)).all()
    far = np.r_[:54, 162:216]
    assert not part.mask.on_slice(30)[far].any()
    view = part.view(scan)[:, :, :]
    assert np.array_equal(view[yarn], scan[yarn])
    assert np.ptp(view[:, far]) == 0


def test_a_tube_is_left_out_of_a_single_image(draw):
    scan, yarn = draw(
        (1, 400, 400), sides=(9, 180, 240), holder=lambda z, y, x: np.hypot(y, x) // 8 == 23
    )
    kept = find_part(scan).mask.on_slice(0)
    assert kept[yarn[0]].all()
    assert not kept[np.hypot(*np.indices(kept.shape) - 199.5) > 182].any()


def test_blank_slices_are_left_out_exactly(coupon):
    scan = np.pad(coupon[0], [(21, 3), (0, 0), (0, 0)])
    part = find_part(scan)
    middle = np.array([[z, 40, 80] for z in (20, 21, 116, 117)])
    assert part.mask.contains(middle).tolist() == [False, True, True, False]
    assert part.view(scan)[:21, :, :] == pytest.approx(9000, abs=300)


def test_slices_of_air_are_left_out(draw):
    scan, yarn = draw((200, 80, 120), sides=(90, 54, 999))
    mask = find_part(scan).mask
    assert mask.contains(places(yarn)).all()
    assert not mask.on_slice(20).any()


def test_a_flat_coupon_in_air_is_plain_from_a_part_of_its_slices(sample):
    class Counted:
        shape = (1000, *sample.scan.shape[1:])

        def __getitem__(self, z):
            read.add(z)
            return sample.scan[abs(z % 200 - 100)]

    read = set()
    assert find_part(Counted()).is_plain
    assert len(read) < 200


@pytest.mark.parametrize(
    "change",
    [
        lambda scan: 65535 - scan,
        lambda scan: scan * 1e-9,
        lambda scan: scan + 15000 * (np.arange(len(scan)) > 50)[:, None, None],
        lambda scan: (scan - 19000.0) * np.where(np.arange(scan.shape[2]) > 80, 0.15, 1),
        lambda scan: scan.transpose(1, 0, 2),
    ],
    ids=["inverted", "tiny greys", "stitched", "half of it faint", "layers across z"],
)
def test_no_yarn_of_a_flat_coupon_is_lost_to_its_greys(coupon, change):
    scan = change(coupon[0])
    part = find_part(scan)
    assert part.frame is None
    assert not part.doubts
    assert part.is_plain or part.mask.contains(places(coupon[1])).all()


def test_what_is_no_weave_is_plain(foam, rods):
    noise = np.random.default_rng(0).normal(size=(60, 90, 90))
    fibres, _ = rods(lambda distance, _: 1.0 * (distance < 6), (40, 150, 180))
    for scan in (noise, noise[:1], noise[:, :5], 0 * noise, np.nan * noise, foam, fibres):
        assert find_part(scan).is_plain


def test_two_coupons_are_both_kept_and_named(coupon):
    part = find_part(
        np.concatenate([coupon[0], np.tile(coupon[0][:, :10], (1, 4, 1)), coupon[0]], 1)
    )
    assert part.is_plain or part.mask.contains(np.array([[40, 40, 80], [40, 160, 80]])).all()
    assert "separate pieces" in part.doubts[0].cause
    assert FoundPart.from_arrays(part.arrays()).doubts == part.doubts
