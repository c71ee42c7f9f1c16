"""The voxel size: its unit, its owner, and the files beside the data that state it."""

import h5py
import nibabel
import numpy as np
import pytest
import tifffile
import zarr

from tests.fixtures.scan_files import amira_file, tiff_slices, vgi_pair
from yarntrack.io.scans import open_scan
from yarntrack.io.units import microns_in

SIDES = (140.0, 70.0, 35.0)


@pytest.mark.parametrize(
    ("microns", "spellings"),
    [
        (1, ["um", "µm", "μm", "UM", "Microns", "micro-meter", "micromètres", "Mikrometer", "µ"]),
        (1, [r"\u00B5m", r"\u03BCm", r"\xb5m", "Âµm", "Î¼m", "&#181;m", "(micron)", "[um]"]),
        (1e3, ["mm", "MM.", "millimeters", "Millimetre", '"mm"']),
        (1e-4, ["Å", "Å", "Ångström", "angstroms"]),
        (25400, ["in", "inch", "inches"]),
        (1e6, ["m", "metres"]),
        (None, ["ms", "s", "a", "pixel", "counts", ""]),
    ],
)
def test_every_spelling_of_a_unit(microns, spellings):
    assert {word: microns_in(word) for word in spellings} == dict.fromkeys(spellings, microns)


def imagej(pixel, tag=None, **stated):
    options = {"resolution": (1 / pixel,) * 2, "resolutionunit": tag}
    return options | {"imagej": True, "metadata": {"axes": "ZYX", **stated}}


@pytest.mark.parametrize(
    ("options", "side", "said"),
    [
        (imagej(0.0127, unit="cm", spacing=0.0127), 127, None),
        (imagej(0.005, unit="inch", spacing=0.005), 127, None),
        (imagej(0.01, unit="inch"), None, "100 dots"),
        (imagej(1 / 72, unit="inch"), None, None),
        (imagej(0.0127, "centimeter", unit="um", spacing=127), 127, None),
        (imagej(0.127, spacing=0.127), 127, "no unit"),
        (imagej(0.127, unit="mm"), 127, "no slice spacing"),
        (imagej(127, unit="furlong", spacing=127), None, "furlong"),
        (imagej(1, unit="pixel", spacing=2), None, None),
        (imagej(127, unit="mm", spacing=127), 127_000, "too coarse"),
        (imagej(127, unit="um", spacing=127) | {"imagej": False}, 127, None),
        ({"resolution": (1e4 / 127,) * 2, "resolutionunit": "centimeter"}, 127, "200 dots"),
        ({"resolution": (200, 200), "resolutionunit": "inch"}, None, "200 dots"),
        ({"resolution": (28.35, 28.35), "resolutionunit": "centimeter"}, None, None),
    ],
)
def test_the_resolution_of_a_tiff(options, side, said, voxels, tmp_path):
    tifffile.imwrite(tmp_path / "scan.tif", voxels, **options)
    scan = open_scan(tmp_path / "scan.tif")
    assert scan.voxel_size == (side and pytest.approx((side,) * 3))
    assert [said in note for note in scan.notes] == [True] * bool(said)


def without_unit(kind, folder, a, sides):
    path = folder / f"scan.{kind}"
    if kind == "vgi":
        vgi_pair(path, a, "resolution = {2} {1} {0}".format(*sides))
    elif kind == "nii":
        nibabel.Nifti1Image(a.T, np.diag([*sides[::-1], 1])).to_filename(path)
    elif kind == "nrrd":
        header = "NRRD0004\ntype: ushort\ndimension: 3\nsizes: 23 17 12\nencoding: raw\n"
        header += 'spacings: {2} {1} {0}\nunits: "" "" ""\n\n'.format(*sides)
        path.write_bytes(header.encode() + a.tobytes())
    elif kind == "h5":
        with h5py.File(path, "w") as file:
            file.create_dataset("v", data=a).attrs.update(spacing=sides, units="counts")
    else:
        level = {"path": "0", "coordinateTransformations": [{"type": "scale", "scale": sides}]}
        image = {"axes": [{"name": name} for name in "zyx"], "datasets": [level]}
        zarr.create_group(path, attributes={"multiscales": [image]}).create_array("0", data=a)
    return open_scan(path)


@pytest.mark.parametrize("kind", ["vgi", "nii", "nrrd", "h5", "zarr"])
@pytest.mark.parametrize("sides", [(0.14, 0.07, 0.035), SIDES, (1, 1, 1)])
def test_one_rule_for_a_missing_unit(kind, sides, voxels, tmp_path):
    scan, known = without_unit(kind, tmp_path, voxels, sides), sides != (1, 1, 1)
    assert scan.voxel_size == (pytest.approx(SIDES) if known else None)
    assert ["no unit" in note for note in scan.notes] == [True] * known


@pytest.mark.parametrize(("unit", "scale"), [("", 1), ("µm", 1e-3)])
def test_the_unit_of_an_amira_box(unit, scale, voxels, tmp_path):
    scan = open_scan(amira_file(tmp_path / "scan.am", voxels, unit=unit))
    assert scan.voxel_size == pytest.approx([scale * side for side in SIDES])


@pytest.mark.parametrize("sized", [True, False])
def test_each_image_of_an_ome_tiff_has_its_own_size(sized, voxels, tmp_path):
    def size(side):
        return {"axes": "ZYX"} | {f"PhysicalSize{axis}": side for axis in "XYZ" if side}

    with tifffile.TiffWriter(path := tmp_path / "scan.ome.tif") as file:
        file.write(voxels[::2, ::2, ::2], metadata=size(50))
        file.write(voxels, metadata=size(sized and 25))
    scan, preview = open_scan(path), open_scan(path, dataset="image-0")
    assert np.array_equal(scan.array, voxels)
    assert np.array_equal(preview.array, voxels[::2, ::2, ::2])
    assert (scan.voxel_size, preview.voxel_size) == ((25,) * 3 if sized else None, (50,) * 3)


def test_an_attribute_sizes_only_its_own_volume(voxels, tmp_path):
    with h5py.File(path := tmp_path / "scan.h5", "w") as file:
        file["ct/full"], file["ct/half"] = voxels, voxels[::2, ::2, ::2]
        file["other"] = voxels[:5, :5, :5]
        file.attrs["element_size_um"] = 999
        file["ct"].attrs.update(voxel_size=0.025, unit="mm")
        file["other"].attrs["voxel_size_nm"] = 700
    sizes = [open_scan(path, dataset=name).voxel_size for name in ("ct/full", "ct/half", "other")]
    assert sizes == [(25,) * 3, None, (0.7,) * 3]


def test_nexus_axes_give_the_size(voxels, tmp_path):
    with h5py.File(tmp_path / "scan.nxs", "w") as file:
        file["entry/data/data"] = voxels
        file["entry/data"].attrs["axes"] = list("zyx")
        for axis, count, side in zip("zyx", voxels.shape, SIDES, strict=True):
            file[f"entry/data/{axis}"] = 3 - np.arange(count) * side / 1000
            file[f"entry/data/{axis}"].attrs["units"] = "mm"
    assert open_scan(tmp_path / "scan.nxs").voxel_size == pytest.approx(SIDES)


@pytest.mark.parametrize(("stated", "said"), [("", "part.vgi"), ("0.05", "first is used")])
def test_a_vgi_completes_or_contradicts_a_pcr(stated, said, voxels, tmp_path):
    vgi_pair(tmp_path / "part.vgi", voxels).with_suffix(".pcr").write_text(
        "[VolumeData]\nVolume_SizeX=23\nVolume_SizeY=17\nVolume_SizeZ=12\nFormat=5\n"
        f"VoxelSizeRec={stated}"
    )
    for name in ("part.vol", "part.pcr"):
        scan = open_scan(tmp_path / name)
        assert scan.voxel_size == (50 if stated else 25,) * 3
        assert [said in note for note in scan.notes] == [True]


def test_a_header_sizes_an_export_but_no_binned_copy_and_no_other_part(voxels, tmp_path):
    vgi_pair(tmp_path / "part1.vgi", voxels)

    def opened(name, a):
        tifffile.imwrite(tmp_path / name, a)
        return open_scan(tmp_path / name)

    assert opened("part1_8bit.tif", voxels).voxel_size == (25, 25, 25)
    assert opened("part10.tif", voxels).voxel_size is None
    binned = opened("part1.tif", voxels[::2, ::2, ::2])
    assert binned.voxel_size is None and "for 12 x 17 x 23 voxels" in binned.notes[0]
    turned = tiff_slices(tmp_path / "front", "s{}.tif", voxels.swapaxes(0, 1))
    assert open_scan(turned).voxel_size == (25, 25, 25)


@pytest.mark.parametrize(("logged", "numbered"), [(3, 3), (3, 1), (1, 3)])
def test_every_third_skyscan_slice_is_three_pixels_on(logged, numbered, voxels, tmp_path):
    tiff_slices(tmp_path, "a_rec{:04}.tif", voxels, step=numbered)
    (tmp_path / "a_rec.log").write_text(
        f"[Reconstruction]\nSection to Section Step={logged}\nPixel Size (um)=7,5\n"
    )
    (tmp_path / "b_rec.log").write_text("[Reconstruction]\nPixel Size (um)=99\n")
    assert open_scan(tmp_path).voxel_size == (22.5, 7.5, 7.5)
