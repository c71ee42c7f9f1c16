"""Scans behind links, in parts, or under another name, and projects that must find them again."""

import json
import shutil
import subprocess
import sys

import h5py
import hdf5plugin
import numpy as np
import pytest
import tifffile
import zarr

from tests.fixtures.scan_files import tiff_slices, vgi_pair
from yarntrack.io.scans import Scan, open_scan
from yarntrack.project import Project


def hdf5(path, **nodes):
    with h5py.File(path, "w") as file:
        for name, node in nodes.items():
            file[name.replace("_", "/")] = node
    return path


@pytest.mark.parametrize(
    "link",
    [
        {"entry_data": h5py.ExternalLink("data.h5", "/ct/volume")},
        {"entry_data": h5py.ExternalLink("/beamline/2020/data.h5", "/ct/volume")},
        {
            "store": h5py.ExternalLink("data.h5", "/"),
            "entry_data": h5py.SoftLink("/store/ct/volume"),
        },
    ],
)
def test_the_linked_volume_is_opened_and_not_the_preview(link, voxels, tmp_path, refusal):
    with h5py.File(hdf5(tmp_path / "data.h5", ct_volume=voxels), "a") as file:
        file["ct"].attrs["element_size_um"] = 25
    path = hdf5(tmp_path / "scan.nxs", entry_preview=voxels[::2, ::2, ::2], **link)
    for dataset in (None, "/entry/data"):
        scan = open_scan(path, dataset=dataset)
        assert np.array_equal(scan.array, voxels)
        assert scan.voxel_size == (25, 25, 25)
    (alone := tmp_path / "alone").mkdir()
    path = shutil.copy(path, alone)
    assert "data.h5, which is missing" in refusal(open_scan, path)
    assert open_scan(path, dataset="entry/preview").shape == (6, 9, 12)


def test_a_volume_with_many_names_is_one_volume(voxels, tmp_path):
    loop = {"a_up": h5py.SoftLink("/"), "lost": h5py.SoftLink("/nowhere")}
    with h5py.File(hdf5(path := tmp_path / "s.nxs", a_data=voxels, **loop), "a") as file:
        file["b"], file["c"], file["d"] = file["a/data"], file["a"], h5py.SoftLink("/a/data")
    for dataset in (None, "b", "c/data", "d"):
        assert np.array_equal(open_scan(path, dataset=dataset).array, voxels)


def test_the_radiographs_of_a_beamline_file_are_passed_over(voxels, tmp_path, refusal):
    with h5py.File(path := tmp_path / "scan.nxs", "w") as file:
        file["detector/data"], file["detector/image_key"] = np.tile(voxels, (9, 1, 1)), [0] * 108
    assert "holds radiographs" in refusal(open_scan, path)
    with h5py.File(path, "a") as file:
        file["result"] = voxels
    assert np.array_equal(open_scan(path).array, voxels)


def test_a_virtual_dataset_names_the_source_that_it_lacks(voxels, tmp_path, refusal):
    (whole := tmp_path / "whole").mkdir()
    layout = h5py.VirtualLayout(voxels.shape, voxels.dtype)
    for at in (0, 6):
        layout[at : at + 6] = h5py.VirtualSource(f"slab{at}.h5", "data", (6, 17, 23))
        hdf5(whole / f"slab{at}.h5", data=voxels[at : at + 6])
    with h5py.File(whole / "scan.h5", "w") as file:
        file.create_virtual_dataset("data", layout)
    copy = shutil.copytree(whole, tmp_path / "copy")
    assert np.array_equal(open_scan(whole / "scan.h5").array, voxels)
    hdf5(copy / "slab6.h5", renamed=voxels[6:])
    assert "data in slab6.h5" in refusal(open_scan, copy / "scan.h5")
    (copy / "slab6.h5").unlink()
    assert "data in slab6.h5" in refusal(open_scan, copy / "scan.h5")


@pytest.mark.parametrize("split", [0, 1000])
def test_raw_storage_is_found_beside_its_hdf5_file(split, voxels, tmp_path, refusal):
    with h5py.File(tmp_path / "scan.h5", "w") as file:
        parts = [("v.bin", 0, split)] * bool(split) + [("v.bin", split, voxels.nbytes - split)]
        file.create_dataset("v", voxels.shape, "u2", external=parts)
    voxels[:7].tofile(tmp_path / "v.bin")
    assert "v.bin" in refusal(open_scan, tmp_path / "scan.h5")
    voxels.tofile(tmp_path / "v.bin")
    assert np.array_equal(open_scan(tmp_path / "scan.h5").array, voxels)


def test_a_filter_is_loaded_when_a_file_needs_it(voxels, tmp_path):
    with h5py.File(tmp_path / "scan.h5", "w") as file:
        file.create_dataset("v", data=voxels, **hdf5plugin.Bitshuffle())
    code = "import sys, yarntrack; print(yarntrack.open_scan(sys.argv[1]).array[:].sum())"
    said = subprocess.check_output([sys.executable, "-c", code, tmp_path / "scan.h5"])
    assert int(said) == voxels.sum()


def test_no_sound_file_is_called_broken(voxels, tmp_path, refusal):
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file.create_dataset("v", (5, 5, 5), "u1", compression=40001, allow_unknown_filter=True)
    tifffile.imwrite(tmp_path / "b.tif", voxels, compression="zlib")
    with tifffile.TiffFile(tmp_path / "b.tif", mode="r+b") as file:
        file.pages[0].tags["Compression"].overwrite(34661)
    zarr.create_array(tmp_path / "c.zarr", data=voxels)
    stated = tmp_path / "c.zarr" / "zarr.json"
    stated.write_text(stated.read_text().replace("zstd", "novel"))
    (tmp_path / "d.tif").write_text("version https://git-lfs.github.com/spec/v1\noid sha256:3f\n")
    (tmp_path / "e.hdf").write_bytes(b"\x0e\x03\x13\x01" + bytes(99))
    (tmp_path / "f.tif").symlink_to("store/3f9a")
    np.save(tmp_path / "g.npy", np.full((5, 5, 5), None))
    causes = ["filter 40001", "JBIG", "novel", "Git LFS", "HDF4", "3f9a", "objects"]
    for path, cause in zip(sorted(tmp_path.iterdir()), causes, strict=True):
        message = refusal(open_scan, path)
        assert cause in message and "damaged" not in message, message


def test_a_file_with_the_wrong_suffix_opens_as_what_it_is(voxels, tmp_path):
    assert np.array_equal(open_scan(hdf5(tmp_path / "scan.tif", v=voxels)).array, voxels)


@pytest.mark.parametrize("target", ["3f9a1c", "part.vgi", "part.vol"])
def test_a_project_on_a_link_reopens_after_a_move(target, voxels, tmp_path):
    vgi_pair((work := tmp_path / "work") / "store" / "part.vgi", voxels)
    tifffile.imwrite(work / "store" / "3f9a1c", voxels)
    link = work / f"scan.{target.partition('.')[2] or 'tif'}"
    link.symlink_to(f"store/{target}")
    Project.create(work / "p", open_scan(link))
    moved = shutil.copytree(work, tmp_path / "moved", symlinks=True)
    scan = Project.open(moved / "p").scan
    assert scan.path == moved / link.name and np.array_equal(scan.array, voxels)

    # Earlier releases stored the link's target.
    stored = json.loads((moved / "p" / "yarntrack.json").read_text())
    stored["scan"] = {"path": "gone", "relative": f"../store/{target}"}
    (moved / "p" / "yarntrack.json").write_text(json.dumps(stored))
    assert np.array_equal(Project.open(moved / "p").scan.array, voxels)


def test_a_project_keeps_its_volume_whatever_would_be_chosen_now(voxels, tmp_path):
    folder = tiff_slices(tmp_path / "scan", "part{}.tif", voxels)
    Project.create(tmp_path / "p", open_scan(folder))
    for name in ("a.vgi", "b.vgi"):
        vgi_pair(folder / name, voxels // 2)
        assert np.array_equal(Project.open(tmp_path / "p").scan.array, voxels)
    Project.open(tmp_path / "p").relocate(shutil.move(folder, tmp_path / "moved"))
    assert np.array_equal(Project.open(tmp_path / "p").scan.array, voxels)
    path = hdf5(tmp_path / "scan.h5", full=np.tile(voxels, (4, 1, 1)), preview=voxels)
    Project.create(tmp_path / "q", Scan.of(voxels, path=path))
    assert np.array_equal(Project.open(tmp_path / "q").scan.array, voxels)
