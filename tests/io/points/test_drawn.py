"""Points from what people draw: ImageJ ROIs and label volumes."""

import numpy as np
import pytest
import tifffile
from roifile import ROI_OPTIONS, ROI_TYPE, ImagejRoi, roiwrite

from yarntrack.io.names import Names
from yarntrack.io.points import read_points
from yarntrack.yarns import NO_ID


def roi(kind, xy, **fields):
    made = ImagejRoi.frompoints(np.array(xy, np.float32))
    made.roitype, made.name = kind, ""
    for name, value in fields.items():
        setattr(made, name, value)
    return made


BOX = {"left": 10, "right": 14, "top": 20, "bottom": 22, "position": 3}
ELL = [(10, 20), (14, 20), (14, 21), (13, 21), (12, 21), (11, 21), (11, 23), (10, 23)]
RING = [0, 0, 0, 1, 6, 0, 1, 6, 4, 1, 0, 4, 4, 0, 1, 1, 1, 1, 3, 1, 3, 3, 1, 3, 1, 4]


@pytest.mark.parametrize(
    ("drawn", "expected"),
    [
        (roi(ROI_TYPE.POINT, [(10.25, 20.5)], position=3), (20.5, 10.25)),
        (roi(ROI_TYPE.POINT, [(10, 20)], c_position=1, z_position=3, t_position=1), (20, 10)),
        (roi(ROI_TYPE.POINT, [(10, 20)], name="0003-0020-0010"), (20, 10)),
        # Each outline's centre is the mean index of the pixels that it covers.
        (ImagejRoi(roitype=ROI_TYPE.RECT, **BOX), (20.5, 11.5)),
        (ImagejRoi(roitype=ROI_TYPE.OVAL, **BOX), (20.5, 11.5)),
        (roi(ROI_TYPE.POLYGON, ELL, position=3), (20.5, 11)),
        (
            ImagejRoi(
                roitype=ROI_TYPE.OVAL,
                options=ROI_OPTIONS.SUB_PIXEL_RESOLUTION,
                **{"xd": 10.25, "yd": 20.25, "widthd": 3, "heightd": 1, **BOX},
            ),
            (20.25, 11.25),
        ),
        (
            ImagejRoi(
                roitype=ROI_TYPE.RECT,
                multi_coordinates=np.array(RING, np.float32),
                shape_roi_size=len(RING),
                position=3,
            ),
            (1.5, 2.7),
        ),
    ],
)
def test_points_are_on_pixel_centres_and_outlines_on_corners(drawn, expected, tmp_path):
    drawn.tofile(tmp_path / "one.roi")
    assert read_points(tmp_path / "one.roi").position.tolist() == [pytest.approx((2, *expected))]


def test_counters_and_names_tell_the_yarns_of_a_set(tmp_path):
    counted = {"counters": np.array([4, 5, 4]), "counter_positions": np.array([1, 1, 9])}
    rois = [
        roi(ROI_TYPE.POINT, [(5, 5), (9, 9), (6, 6)], **counted),
        roi(ROI_TYPE.POINT, [(1, 1), (2, 2)], position=20, name="the rest"),
        roi(ROI_TYPE.POLYGON, ELL, position=30, name="edge yarn"),
        roi(ROI_TYPE.POLYGON, ELL, position=31, name="edge yarn"),
    ]
    roiwrite(tmp_path / "RoiSet.zip", rois, name=list("abcd"))
    names = Names()
    points = read_points(tmp_path / "RoiSet.zip", names=names)
    assert points.slices.tolist() == [0, 0, 8, 19, 19, 29, 30]
    yarns = [names.of.get(yarn, yarn) for yarn in points.yarn]
    assert yarns == [4, 5, 4, NO_ID, NO_ID, "edge yarn", "edge yarn"]


def test_a_line_or_a_damaged_roi_is_refused(tmp_path, refusal):
    ImagejRoi(roitype=ROI_TYPE.LINE, x2=5, name="scale bar").tofile(path := tmp_path / "a.roi")
    assert "'scale bar'" in refusal(read_points, path)
    path.write_bytes(roi(ROI_TYPE.POLYGON, ELL).tobytes()[:70])
    assert "damaged" in refusal(read_points, path)


@pytest.fixture
def labels():
    """Two touching yarns and one apart along axis 0, and a weft yarn across them."""
    volume = np.zeros((30, 20, 40), np.uint16)
    volume[:, 2:5, 2:8], volume[:, 2:5, 8:14], volume[:, 12:15, 20:26] = 7, 300, 9
    volume[10:13, 7:10, :] = 11
    volume[4, 18, 38] = 7
    return volume


@pytest.mark.parametrize("axis", range(3))
def test_a_label_volume_gives_each_sections_centre(labels, axis, tmp_path):
    tifffile.imwrite(tmp_path / "labels.tif", np.moveaxis(labels, 0, axis), compression="zlib")
    points = read_points(tmp_path / "labels.tif", axis=axis)
    assert points.yarn.tolist() == [7, 9, 300] * 30
    assert np.array_equal(points.position[:, axis], np.arange(30).repeat(3))
    centres = np.delete(points.position, axis, axis=1).tolist()
    assert centres == [[3, 4.5], [13, 22.5], [3, 10.5]] * 30


def test_labels_of_whole_families_give_centres_without_ids(labels, tmp_path):
    np.save(tmp_path / "families.npy", np.isin(labels, (7, 9)) * 2 + (labels == 11))
    points = read_points(tmp_path / "families.npy")
    assert points.centres.tolist() == [[3, 4.5], [13, 22.5]] * 30
    assert set(points.yarn) == {NO_ID}


def test_labels_must_be_labels_of_this_scan(labels, voxels, tmp_path, refusal):
    np.save(path := tmp_path / "labels.npy", labels)
    assert "30 x 20 x 40" in refusal(read_points, path, shape=(30, 20, 41))
    np.save(tmp_path / "grey.npy", voxels)
    assert "grey levels" in refusal(read_points, tmp_path / "grey.npy")
    np.save(tmp_path / "blank.npy", 0 * voxels)
    assert "no points" in refusal(read_points, tmp_path / "blank.npy")
