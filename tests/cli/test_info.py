"""`yarntrack info`: what would be opened, told without loading the rest of the program."""

import subprocess
import sys

import nibabel
import numpy as np
import pytest
from PIL import Image

from tests.fixtures.scan_files import tiff_slices, vgi_pair
from yarntrack.io.scans import raw
from yarntrack.io.scans.choice import open_volume
from yarntrack.report.middle_cuts import middle_cuts


def test_it_tells_files_shape_type_and_size(command, voxels, tmp_path):
    tiff_slices(tmp_path, "part{:04}.tif", voxels[:, :9])
    vgi_pair(tmp_path / "part.vgi", voxels)
    said = command("info", tmp_path)
    assert said.status == 0
    assert said.out.splitlines() == [
        f"Files       {tmp_path / 'part.vgi'}, part.vol",
        "Shape       12 x 17 x 23 voxels along z, y and x",
        "Type        uint16, 0.0 MB",
        "Voxel size  25 microns, by the resolution of part.vgi",
        "Extent      0.3 x 0.425 x 0.575 mm",
        f"Note        In {tmp_path.name}, the scan is taken to be part.vgi, "
        "and not the radiographs part0000.tif (12 files).",
    ]
    said = command("info", tmp_path, "--dataset", "part0").out
    assert "to part0011.tif (12 files)" in said and "Voxel size  unknown" in said


@pytest.mark.parametrize("name", ["part.vgi", "slices"])
def test_the_picture_holds_the_three_middle_cuts(name, command, voxels, tmp_path):
    vgi_pair(tmp_path / "part.vgi", voxels)
    tiff_slices(tmp_path / "slices", "s{}.tif", voxels)
    cuts = middle_cuts(open_volume(tmp_path / name).voxels)
    for cut, expected in zip(cuts, (voxels[6], voxels[:, 8], voxels[:, :, 11]), strict=True):
        assert np.array_equal(cut, expected)
    words = ("info", tmp_path / name, "--picture", tmp_path / "cuts.png")
    assert command(*words).status == 0
    with Image.open(tmp_path / "cuts.png") as picture:
        first = np.asarray(picture.crop((12, 44, 712, 562)).resize((23, 17), Image.Resampling.BOX))
    assert np.corrcoef(first.ravel(), voxels[6].ravel())[0, 1] > 0.9
    assert "already exists" in command(*words).err


def test_a_compressed_scan_is_not_unpacked(command, voxels, tmp_path, monkeypatch):
    nibabel.Nifti1Image(voxels.T, np.eye(4)).to_filename(tmp_path / "scan.nii.gz")
    monkeypatch.delattr(raw, "Scratch")
    assert "12 x 17 x 23" in command("info", tmp_path / "scan.nii.gz").out


def test_it_loads_nothing_heavy(voxels, tmp_path):
    code = "import sys; from yarntrack.cli import main; main(sys.argv[1:]); print(*sys.modules)"
    words = [sys.executable, "-c", code, "info", vgi_pair(tmp_path / "part.vgi", voxels)]
    loaded = set(subprocess.check_output(words, text=True).split())
    assert "yarntrack.cli.info" in loaded
    assert not loaded & {"scipy", "numba", "pydantic", "h5py", "zarr", "pydicom", "nibabel", "PIL"}
