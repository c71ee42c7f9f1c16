"""The label volume has the right scale in the programs that people open it with."""

import subprocess

import numpy as np
import pytest
import SimpleITK
import tifffile

from yarntrack.fabric import Curve, Fabric
from yarntrack.io.exports.labels import write_labels
from yarntrack.io.scans import open_scan

SHAPE = (12, 25, 19)
MICRONS = (200, 127, 150)
MACRO = """
open(getArgument());
getVoxelSize(x, y, z, unit);
setSlice(10);
print(nSlices, getPixel(5, 14), x, y, z, unit);
"""


def labels(path, yarn=7, voxel_size=MICRONS):
    volume = np.zeros(SHAPE, np.uint32)
    volume[7:, 12:17, 2:9] = yarn + 1
    curve = Curve(
        yarn, yarn + 1, "warp", np.linspace((7, 14, 5), (11, 14, 5), 5), np.ones(5), (2, 3)
    )
    fabric = Fabric((curve,), volume, tuple(map(slice, SHAPE)), 1, voxel_size)
    write_labels(path, fabric, "From pièce <2>.")
    return path


@pytest.mark.parametrize("yarn", [7, 70_000])
def test_imagej_shows_all_three_sides(yarn, tmp_path):
    (tmp_path / "size.ijm").write_text(MACRO)
    words = ["java", f"-Duser.home={tmp_path}"]
    words += ["-jar", "/usr/share/java/ij.jar", "-batch", tmp_path / "size.ijm"]
    words.append(labels(tmp_path / "l.tif", yarn))
    said = subprocess.check_output(words, text=True, timeout=300)  # a fault opens a dialog
    slices, label, *sides, unit = said.split()[-6:]
    assert (int(slices), float(label), unit) == (SHAPE[0], yarn + 1, "cm")
    assert [1e4 * float(side) for side in sides[::-1]] == pytest.approx(MICRONS)


@pytest.mark.parametrize(("name", "axes"), [("l.nrrd", 3), ("l.tif", 2)])
def test_itk_reads_millimetres(name, axes, tmp_path):
    image = SimpleITK.ReadImage(labels(tmp_path / name))
    assert (image.GetSize(), image[5, 14, 9], image[5, 14, 2]) == (SHAPE[::-1], 8, 0)
    assert image.GetSpacing()[:axes] == pytest.approx((0.15, 0.127, 0.2)[:axes])


def test_the_tiff_is_still_an_ome_tiff(tmp_path):
    with tifffile.TiffFile(labels(tmp_path / "l.tif")) as file:
        assert (file.series[0].kind, file.series[0].axes) == ("ome", "ZYX")
        image = tifffile.xml2dict(file.ome_metadata)["OME"]["Image"]
    assert image["Description"] == "From pièce <2>."
    assert (image["Pixels"]["PhysicalSizeZ"], image["Pixels"]["PhysicalSizeZUnit"]) == (0.2, "mm")


@pytest.mark.parametrize("name", ["l.tif", "l.nrrd", "l.zarr"])
@pytest.mark.parametrize("size", [MICRONS, None])
def test_we_read_back_the_size_and_invent_none(name, size, tmp_path):
    scan = open_scan(labels(tmp_path / name, voxel_size=size))
    assert (scan.shape, scan.voxel_size, scan.array[9, 14, 5]) == (SHAPE, size, 8)
