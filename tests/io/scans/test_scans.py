"""Odd scans that must work, and faulty ones that must be named."""

import gzip
import tracemalloc

import h5py
import numpy as np
import pytest
import tifffile
from hypothesis import given
from hypothesis import strategies as st
from PIL import Image

from yarntrack.errors import YarnTrackError
from yarntrack.io.scans import Scan, open_scan


def saved(folder, array, **options):
    tifffile.imwrite(folder / "scan.tif", array, photometric="minisblack", **options)
    return folder / "scan.tif"


def slices(folder, numbers, images, name="s{}.png"):
    for number, image in zip(numbers, images, strict=False):
        Image.fromarray(image).save(folder / name.format(number))
    return folder


@pytest.mark.parametrize(
    ("stored", "given"),
    [
        ("?", "u1"),
        ("i1", "i1"),
        (">i2", "i2"),
        ("i4", "i4"),
        ("f2", "f4"),
        (">f4", "f4"),
        ("f8", "f8"),
    ],
)
def test_masks_signed_and_float_data(stored, given, voxels, tmp_path):
    values = (voxels.astype(int) % 7 - 3).astype(stored)
    scan = open_scan(saved(tmp_path, values))
    for axis in range(3):
        assert scan.along(axis)[2].dtype == given
        assert np.array_equal(list(scan.along(axis)), np.moveaxis(values, axis, 0))


def cylinder(along):
    """A bright part in noisy air, and the voxels outside the reconstruction circle."""
    scan = np.random.default_rng(1).normal(9000, 200, (48, 60, 72)).astype(np.float32)
    scan[18:30, 20:40, 25:45] += 5000
    across = [axis for axis in range(3) if axis != along]
    grid = np.indices(scan.shape)
    return scan, sum((grid[a] / (scan.shape[a] - 1) - 0.5) ** 2 for a in across) > 0.24


@pytest.mark.parametrize("along", range(3))
@pytest.mark.parametrize(("padding", "dtype"), [(np.nan, "f4"), (0, "u2"), (-32768, "i2")])
def test_padding_takes_the_level_of_the_air(along, padding, dtype):
    values, outside = cylinder(along)
    padded = np.where(outside, padding, values).astype(dtype)
    for axis in range(3):
        seen = np.moveaxis(list(Scan.of(padded).along(axis, "2:,3:,4:")), 0, axis)
        inner, out = padded[2:, 3:, 4:], outside[2:, 3:, 4:]
        assert np.array_equal(seen[~out], inner[~out])
        assert np.abs(seen[out] - 9000.0).max() < 60


def test_zeros_around_a_part_or_in_a_mask_are_not_padding():
    values, outside = cylinder(0)
    part = np.zeros_like(values)
    part[:, 10:50, 8:60] = values[:, 10:50, 8:60]
    for scan in (part, (~outside).astype(np.uint8), np.clip(values - 9200, 0, None)):
        assert np.array_equal(list(Scan.of(scan).along(0)), scan)


def test_a_single_slice_a_constant_image_and_channels_are_refused(voxels, tmp_path, refusal):
    assert "single slice" in refusal(open_scan, saved(tmp_path, voxels[0]))
    assert "single slice" in refusal(open_scan, saved(tmp_path, voxels[:1]))
    assert "single slice" in refusal(open_scan, slices(tmp_path, [1], voxels) / "s1.png")
    assert "constant" in refusal(open_scan, saved(tmp_path, voxels * 0 + 7))
    assert "constant" in refusal(open_scan, saved(tmp_path, voxels * np.nan))
    assert "channels" in refusal(open_scan, saved(tmp_path, np.stack([voxels] * 2)))


def test_blank_slices_at_the_ends_and_in_the_middle_are_no_fault(voxels, tmp_path):
    voxels[[0, 1, 6, 11]] = 0
    assert np.array_equal(open_scan(saved(tmp_path, voxels)).array, voxels)


def test_slices_of_unequal_size_are_named(voxels, tmp_path, refusal):
    images = [*voxels[:4], voxels[4, :-1], *voxels[5:]]
    assert "s4.png is 16 x 23" in refusal(open_scan, slices(tmp_path, range(12), images))
    for image in images:
        tifffile.imwrite(tmp_path / "scan.tif", image, append=True, metadata=None)
    assert "Slice 4" in refusal(open_scan, tmp_path / "scan.tif")


def test_a_gap_in_the_numbering_is_named(voxels, tmp_path, refusal):
    slices(tmp_path, [7, 8, 9, 11, 12], voxels)
    assert "slice 10 is missing between s9.png and s11.png" in refusal(open_scan, tmp_path)


def test_every_second_slice_is_accepted_with_a_note(voxels, tmp_path):
    scan = open_scan(slices(tmp_path, range(0, 24, 2), voxels))
    assert np.array_equal(scan.array, voxels)
    assert "steps of 2" in scan.notes[0]


def test_two_series_in_a_folder_need_a_choice(voxels, tmp_path, refusal):
    slices(tmp_path, range(12), voxels, "part1_{:04}.png")
    slices(tmp_path, range(12), voxels[::-1], "part2_{:04}.png")
    assert "--dataset" in refusal(open_scan, tmp_path)
    assert np.array_equal(open_scan(tmp_path, dataset="part2").array, voxels[::-1])


def test_two_volumes_in_a_file_need_a_choice(voxels, tmp_path, refusal):
    with h5py.File(tmp_path / "scan.h5", "w") as file:
        file["raw"], file["filtered"] = voxels, voxels // 2
    assert "filtered, raw" in refusal(open_scan, tmp_path / "scan.h5")
    assert "no dataset grey" in refusal(open_scan, tmp_path / "scan.h5", dataset="grey")
    assert np.array_equal(open_scan(tmp_path / "scan.h5", dataset="/raw").array, voxels)


def mhd(folder, voxels, sizes="23 17 12", more=""):
    voxels.tofile(folder / "scan.raw")
    text = f"NDims = 3\nDimSize = {sizes}\n{more}\nElementType = MET_USHORT\n"
    (folder / "scan.mhd").write_text(text + "ElementDataFile = scan.raw")
    return folder / "scan.mhd"


@pytest.mark.parametrize("sizes", ["23 17 11", "23 18 12"])
def test_a_header_that_disagrees_with_its_data(sizes, voxels, tmp_path, refusal):
    assert "holds 9,384 bytes" in refusal(open_scan, mhd(tmp_path, voxels, sizes))


def test_a_header_without_its_data_says_what_it_describes(voxels, tmp_path, refusal):
    header = mhd(tmp_path, voxels)
    (tmp_path / "scan.raw").unlink()
    assert "12 x 17 x 23 voxels of uint16 in scan.raw" in refusal(open_scan, header)


@pytest.mark.parametrize(("spacing", "microns"), [(0.14, 140), (14, 14), (1, None)])
def test_a_spacing_without_a_unit_is_guessed_aloud(spacing, microns, voxels, tmp_path):
    scan = open_scan(mhd(tmp_path, voxels, more=f"ElementSpacing = {spacing} {spacing} {spacing}"))
    assert scan.voxel_size == (microns and (microns,) * 3)
    assert len(scan.notes) == bool(microns)


def test_raw_voxels_need_their_shape_and_type(voxels, tmp_path, refusal):
    voxels.tofile(path := tmp_path / "scan.raw")
    assert "--shape" in refusal(open_scan, path)
    assert "--dtype" in refusal(open_scan, path, shape="12,17,23")
    assert "--shape" in refusal(open_scan, path, shape="17,23", dtype="uint16")
    assert "9,384" in refusal(open_scan, path, shape="12,17,23", dtype="uint8")
    assert np.array_equal(open_scan(path, shape="12 x 17 x 23", dtype="uint16").array, voxels)


def test_impossible_sizes_are_refused_before_allocating(voxels, tmp_path, refusal):
    with h5py.File(tmp_path / "scan.h5", "w") as file:
        file.create_dataset("v", (90_000,) * 3, "u2", chunks=(8, 8, 8))
    header = b"NRRD0004\ntype: uchar\ndimension: 3\nsizes: 9 9 9\nencoding: gzip\n\n"
    (tmp_path / "scan.nrrd").write_bytes(header + gzip.compress(bytes(10**7)) * 100)
    with tifffile.TiffFile(saved(tmp_path, voxels, metadata=None), mode="r+b") as file:
        file.pages[0].tags["ImageWidth"].overwrite(2**31)
    tracemalloc.start()
    try:
        for path in (
            mhd(tmp_path, voxels, "9999999 9999999 9"),
            tmp_path / "scan.h5",
            tmp_path / "scan.tif",
        ):
            assert "past the limits" in refusal(open_scan, path)
        assert "holds at least" in refusal(open_scan, tmp_path / "scan.nrrd")
        assert tracemalloc.get_traced_memory()[1] < 30e6
    finally:
        tracemalloc.stop()


def test_a_stack_of_over_four_gigabytes_opens_without_being_read(tmp_path):
    stack = tifffile.memmap(tmp_path / "s.tif", shape=(1100, 2000, 2000), dtype="u1", bigtiff=True)
    stack[0, 0, 1], stack[-1, -1, -1] = 1, 2
    stack.flush()
    assert open_scan(tmp_path / "s.tif").along(0)[1099][-1, -1] == 2


def test_pickled_arrays_are_never_loaded(tmp_path, refusal):
    np.save(tmp_path / "scan.npy", np.full((5, 5, 5), None))
    assert "NumPy array" in refusal(open_scan, tmp_path / "scan.npy")


@pytest.mark.parametrize("region", ["0:5", "0:13,:,:", "4:4,:,:", "a:b,:,:", "-1:3,:,:", "1,2,3"])
def test_a_wrong_region_is_refused(region, voxels, refusal):
    assert "region" in refusal(Scan.of(voxels).along, 0, region)


HEADERS = {
    ".pcr": "[VolumeData]\nVolume_SizeX=4\nVolume_SizeY=3\nVolume_SizeZ=2\n"
    "VoxelSizeRec=.1\nFormat=1",
    ".vgi": "{v}\n[file1]\nSize = 4 3 2\nName = s.vol\nSkipHeader = 0\n"
    "Datatype = unsigned integer\nBitsPerElement = 8\n[geometry]\nresolution = .1 .1 .1\nunit = mm",
    ".mhd": "NDims = 3\nDimSize = 4 3 2\nElementSpacing = .1 .1 .1\nHeaderSize = 0\n"
    "ElementType = MET_UCHAR\nElementDataFile = s.vol",
    ".nhdr": "NRRD0004\ntype: uchar\ndimension: 3\nsizes: 4 3 2\nspacings: .1 .1 .1\n"
    "encoding: raw\ndata file: s.vol",
}
VALUES = np.arange(24, dtype=np.uint8).reshape(2, 3, 4)


@pytest.fixture(scope="module")
def beside_voxels(tmp_path_factory):
    folder = tmp_path_factory.mktemp("headers")
    VALUES.tofile(folder / "s.vol")
    return folder


@given(
    suffix=st.sampled_from(sorted(HEADERS)),
    newline=st.sampled_from(["\n", "\r\n"]),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "cp1252"]),
    gap=st.sampled_from(["", " ", "\t "]),
    case=st.sampled_from([str, str.upper]),
)
def test_headers_in_any_spelling(beside_voxels, suffix, newline, encoding, gap, case):
    text = case(HEADERS[suffix]).replace("=", f"{gap}={gap}").replace("\n", gap + newline)
    (beside_voxels / f"s{suffix}").write_bytes(text.encode(encoding))
    scan = open_scan(beside_voxels / f"s{suffix}")
    assert np.array_equal(scan.array, VALUES)
    assert scan.voxel_size == (100, 100, 100)


@given(suffix=st.sampled_from(sorted(HEADERS)), data=st.data())
def test_a_mangled_header_is_refused_or_describes_its_voxels(beside_voxels, suffix, data):
    text = HEADERS[suffix]
    start = data.draw(st.integers(0, len(text)))
    junk = data.draw(st.text("0123456789-.= \nxé", max_size=12))
    text = text[:start] + junk + text[start + data.draw(st.integers(0, 12)) :]
    (beside_voxels / f"s{suffix}").write_bytes(text.encode())
    try:
        assert np.array_equal(np.ravel(open_scan(beside_voxels / f"s{suffix}").array), range(24))
    except YarnTrackError as error:
        assert error.__cause__ is None or isinstance(error.__cause__, ValueError)
        assert "\n" not in str(error)
