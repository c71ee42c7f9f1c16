"""What DICOM, NIfTI, Amira and Zeiss files allow beyond one plain volume."""

import gzip
import tracemalloc

import imagecodecs
import nibabel
import numpy as np
import pydicom
import pytest
import SimpleITK
from pydicom import uid

from tests.fixtures.scan_files import amira_file, dicom_image, dicom_series, txm_file
from yarntrack.io.scans import open_scan


def test_a_series_is_ordered_and_spaced_as_itk_does_it(voxels, tmp_path):
    files = SimpleITK.ImageSeriesReader.GetGDCMSeriesFileNames(str(dicom_series(tmp_path, voxels)))
    image, scan = SimpleITK.ReadImage(files), open_scan(tmp_path)
    assert np.array_equal(scan.array, SimpleITK.GetArrayFromImage(image))
    assert scan.voxel_size == pytest.approx([1000 * side for side in image.GetSpacing()[::-1]])
    assert scan.notes == ()


@pytest.mark.parametrize(
    ("change", "said"),
    [
        ({"ImagePositionPatient": [3, -1.456, 3.908]}, "unevenly spaced"),
        ({"ImagePositionPatient": [3, 0, 5]}, "the same slice"),
        ({"Rows": 16}, "is 16 x 23"),
    ],
)
def test_a_gap_a_double_and_an_odd_slice_are_named(change, said, voxels, tmp_path, refusal):
    dicom_series(tmp_path, voxels, change=lambda data, z: z == 11 and data.update(change))
    assert said in refusal(open_scan, tmp_path)


def test_two_series_need_a_choice_and_a_scout_view_does_not(voxels, tmp_path, refusal):
    dicom_series(tmp_path, voxels)
    scout = dicom_image(voxels[:, 0].copy(), ImageOrientationPatient=[1, 0, 0, 0, 0, 1])
    scout.save_as(tmp_path / "SCOUT", enforce_file_format=True)
    assert np.array_equal(open_scan(tmp_path).array, voxels)
    dicom_series(tmp_path, voxels // 2, "B{}", series=2)
    assert "series-1, series-2" in refusal(open_scan, tmp_path)
    for scan in (open_scan(tmp_path, dataset="series-2"), open_scan(tmp_path / "B3")):
        assert np.array_equal(scan.array, voxels // 2)


def test_without_positions_the_numbers_give_the_order(voxels, tmp_path):
    def change(data, z):
        del data.ImagePositionPatient
        data.InstanceNumber, data.SeriesInstanceUID = z + 1, f"1.2.{z}"
        data.file_meta.TransferSyntaxUID = uid.DeflatedExplicitVRLittleEndian

    scan = open_scan(dicom_series(tmp_path, voxels, change=change))
    assert np.array_equal(scan.array, voxels)
    assert scan.voxel_size == (500, 70, 35) and "by their numbers" in scan.notes[0]


def test_slices_with_scalings_of_their_own_are_brought_to_one(voxels, tmp_path):
    def change(data, z):
        data.RescaleSlope, data.RescaleIntercept = z + 1, -1000

    scan = open_scan(dicom_series(tmp_path, voxels, change=change))
    assert np.array_equal(scan.array, voxels * np.arange(1.0, 13)[:, None, None] - 1000)


def test_signed_twelve_bits_in_lossless_jpeg(voxels, tmp_path):
    values = (voxels % 4096).astype("i2") - 2048

    def change(data, z):
        stream = imagecodecs.ljpeg_encode(values[z].view("u2") % 4096, bitspersample=12)
        data.update({"BitsStored": 12, "HighBit": 11})
        data.PixelData = pydicom.encaps.encapsulate([bytes(stream)])
        data["PixelData"].VR = "OB"
        data.file_meta.TransferSyntaxUID = uid.JPEGLosslessSV1

    assert np.array_equal(open_scan(dicom_series(tmp_path, values, change=change)).array, values)


def test_a_nifti_with_a_negative_slope_or_several_times(voxels, tmp_path, refusal):
    image = nibabel.Nifti1Image(voxels.T, np.eye(4))
    image.header.set_slope_inter(-2, 5)
    image.to_filename(tmp_path / "a.nii.gz")
    assert np.array_equal(open_scan(tmp_path / "a.nii.gz").array, 5 - 2.0 * voxels)
    nibabel.Nifti1Image(np.stack([voxels] * 3, -1), np.eye(4)).to_filename(tmp_path / "b.nii")
    assert "time points" in refusal(open_scan, tmp_path / "b.nii")


def test_an_amira_file_that_is_no_plain_volume(voxels, tmp_path, refusal):
    data = amira_file(path := tmp_path / "scan.am", voxels).read_bytes()
    path.write_bytes(data.replace(b'"uniform"', b'"stacked"'))
    assert "uniform lattice" in refusal(open_scan, path)


def test_the_limits_hold_before_anything_is_allocated(voxels, tmp_path, refusal):
    data = amira_file(tmp_path / "a.am", voxels).read_bytes()
    (tmp_path / "a.am").write_bytes(data.replace(b"23 17 12", b"90000 90000 12"))
    txm_file(tmp_path / "b.txm", voxels, (2**31, 17, 23))
    frames = dicom_image(voxels[0], NumberOfFrames=2**30)
    frames.save_as(tmp_path / "c.dcm", enforce_file_format=True)
    header = nibabel.Nifti1Header()
    header.set_data_shape((30_000,) * 3)
    header["vox_offset"] = 352
    (tmp_path / "d.nii").write_bytes(header.binaryblock + bytes(999))
    header.set_data_shape((9, 9, 9))
    bomb = gzip.compress(header.binaryblock) + gzip.compress(bytes(10**7)) * 100
    (tmp_path / "e.nii.gz").write_bytes(bomb)
    tracemalloc.start()
    try:
        *vast, packed = (refusal(open_scan, path) for path in sorted(tmp_path.iterdir()))
        assert tracemalloc.get_traced_memory()[1] < 30e6
    finally:
        tracemalloc.stop()
    assert ["past the limits" in message for message in vast] == [True] * 4
    assert "holds at least" in packed
