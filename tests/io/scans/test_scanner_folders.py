"""Folders as scanners leave them, with radiographs, previews and logs beside the volume."""

import shutil

import numpy as np
import pytest
import tifffile

from tests.fixtures.scan_files import dicom_series, tiff_slices, txm_file, vgi_pair
from yarntrack.io.scans import is_scan, open_scan

RADIOGRAPHS = np.random.default_rng(2).integers(1, 9000, (40, 14, 23)).astype(np.uint16)
CUBE = (25.0, 25.0, 25.0)


def phoenix(folder, a):
    tiff_slices(folder, "part{:05}.tif", RADIOGRAPHS, 1)
    (folder / "part.pca").write_text("[Geometry]\nVoxelSizeX=0.0125\n[CT]\nNumberImages=39\n")
    vgi_pair(folder / "part.vgi", a)
    (folder / "part.pcr").write_text(
        "[VolumeData]\nVolume_SizeX=23\nVolume_SizeY=17\nVolume_SizeZ=12\nFormat=5\n"
    )
    return "part.pcr", "part.pca"


def nikon_settings(path):
    path.write_text(
        "[XTekCT]\nName=part\nVoxelsX=23\nVoxelsY=17\nVoxelsZ=12\nVoxelSizeX=0.025\n"
        "VoxelSizeY=0.025\nVoxelSizeZ=0.025\nProjections=40\nDetectorPixelsX=23\nDetectorPixelsY=14"
    )


def nikon(folder, a):
    nikon_settings(tiff_slices(folder, "part_{:04}.tif", RADIOGRAPHS, 1) / "part.xtekct")
    tiff_slices(folder / "CentreSlice", "part_{:04}.tif", RADIOGRAPHS[:3])
    vgi_pair(folder / "part_01" / "part.vgi", a)
    return "part_01/part.vgi", "part.xtekct"


def nikon_slices(folder, a):
    nikon_settings(tiff_slices(folder, "part_{:04}.tif", RADIOGRAPHS, 1) / "part.xtekct")
    tiff_slices(folder / "part_01", "part_{:04}.tif", a)
    return "part_01/part_0000.tif", "part.xtekct"


ACQUISITION = "[Acquisition]\nNumber of Files=  40\nImage Pixel Size (um)=12.5\n"


def skyscan(inner):
    def write(folder, a):
        (tiff_slices(folder, "part_{:08}.tif", RADIOGRAPHS) / "part_.log").write_text(ACQUISITION)
        tiff_slices(folder / inner, "part__rec{:08}.tif", a, 40)
        tiff_slices(folder / inner, "part__rec_Cor_{:04}.tif", a.swapaxes(0, 1))
        tifffile.imwrite(folder / inner / "part__rec_spr.tif", a[0])
        (folder / inner / "part__rec.log").write_text(
            f"{ACQUISITION}[Reconstruction]\nSections Count=12\nPixel Size (um)=25.00000\n"
            "Result Image Width (pixels)=23\nResult Image Height (pixels)=17\n"
        )
        return f"{inner}part__rec00000040.tif", f"{inner}part__rec.log"

    return write


def rx_solutions(folder, a):
    tiff_slices(folder / "Proj", "img{:05}.tif", RADIOGRAPHS)
    tiff_slices(folder / "SlicesY", "slice{:05}.tif", a)
    tiff_slices(folder / "SlicesX", "slice{:05}.tif", a.T)
    (folder / "unireconstruction.xml").write_text(
        '<unireconstruction><voxelSize X="0.025" Y="0.025" Z="0.025"/></unireconstruction>'
    )
    return "SlicesY/slice00000.tif", "unireconstruction.xml"


def vgstudio(folder, a):
    vgi_pair(folder / "[vg-data] part" / "part.vgi", a)
    coarse = "resolution = 0.048 0.048 0.048\nunit = mm"
    vgi_pair(folder / "[vg-data] part" / "part_2x.vgi", a[::2, ::2, ::2], coarse)
    tiff_slices(folder, "preview{}.tif", RADIOGRAPHS)
    (folder / "part.vgl").write_bytes(b"\x1f\x8b")
    return "[vg-data] part/part.vgi", "part.vgl"


LAYOUTS = [phoenix, nikon, nikon_slices, skyscan(""), skyscan("part_Rec/"), rx_solutions, vgstudio]


@pytest.mark.parametrize("layout", LAYOUTS)
def test_the_reconstruction_is_found_named_and_sized(layout, voxels, tmp_path):
    chosen, settings = layout(tmp_path, voxels)
    for path in (tmp_path, tmp_path / settings):
        assert is_scan(path)
        scan = open_scan(path)
        assert np.array_equal(scan.array, voxels)
        assert scan.voxel_size == CUBE
    assert f"taken to be {chosen}" in open_scan(tmp_path).notes[0]


@pytest.mark.parametrize(
    ("layout", "lost"), [(phoenix, "part.vol"), (nikon, "part_01"), (skyscan("R/"), "R")]
)
def test_radiographs_alone_are_opened_only_by_name(layout, lost, voxels, tmp_path, refusal):
    layout(tmp_path, voxels)
    shutil.move(tmp_path / lost, tmp_path / ".gone")
    message = refusal(open_scan, tmp_path)
    assert "holds radiographs" in message
    name = message.split("--dataset ")[1].split()[0]
    assert np.array_equal(open_scan(tmp_path, dataset=name).array, RADIOGRAPHS)


def test_the_folder_of_radiographs_points_to_the_slices(voxels, tmp_path, refusal):
    rx_solutions(tmp_path, voxels)
    assert str(tmp_path / "SlicesY") in refusal(open_scan, tmp_path / "Proj")
    assert open_scan(tmp_path / "SlicesY").voxel_size == CUBE


def test_a_file_of_settings_leads_to_no_other_part(voxels, tmp_path, refusal):
    phoenix(tmp_path, voxels)
    vgi_pair(tmp_path / "other.vgi", voxels // 2)
    assert np.array_equal(open_scan(tmp_path / "part.pca").array, voxels)
    (tmp_path / "part.vol").unlink()
    assert "part.pcr" in refusal(open_scan, tmp_path / "part.pca")


def test_two_reconstructions_need_a_choice(voxels, tmp_path, refusal):
    nikon(tmp_path, voxels)
    vgi_pair(tmp_path / "part_02" / "part.vgi", voxels[:4])
    message = refusal(open_scan, tmp_path)
    assert message.endswith("one of part_01/part.vgi, part_02/part.vgi.")
    assert np.array_equal(open_scan(tmp_path, dataset="part_02").array, voxels[:4])
    assert "part_01/part.vgi" in refusal(open_scan, tmp_path, dataset="part_03")


def test_a_long_series_does_not_win_by_its_length(voxels, tmp_path, refusal):
    tiff_slices(tmp_path, "a{}.tif", np.tile(RADIOGRAPHS, (4, 1, 1)))
    tiff_slices(tmp_path, "b{}.tif", np.tile(voxels, (3, 1, 1)))
    assert "a0.tif (160 files), b0.tif (36 files)" in refusal(open_scan, tmp_path)
    tiff_slices(tmp_path / "recon", "c{}.tif", voxels)
    assert np.array_equal(open_scan(tmp_path).array, voxels)


def test_a_volume_without_a_header_is_not_passed_over(voxels, tmp_path, refusal):
    voxels.tofile(tiff_slices(tmp_path, "a{}.tif", RADIOGRAPHS) / "b.vol")
    assert "b.vol" in refusal(open_scan, tmp_path)


def test_slices_stay_the_scan_beside_results(voxels, tmp_path):
    tiff_slices(tmp_path, "project_{}.tif", voxels)
    tifffile.imwrite(tmp_path / "labels.tif", voxels // 9000)
    vgi_pair(tmp_path / "result" / "copy.vgi", voxels // 2).with_name("yarntrack.json").touch()
    scan = open_scan(tmp_path)
    assert np.array_equal(scan.array, voxels)
    assert "and not labels.tif" in scan.notes[0]


def test_zeiss_and_dicom_folders(voxels, tmp_path, refusal):
    (zeiss := tmp_path / "zeiss").mkdir()
    radiographs = txm_file(zeiss / "part.txrm", RADIOGRAPHS[:2])
    assert "radiographs" in refusal(open_scan, radiographs)
    assert "radiographs" in refusal(open_scan, zeiss)
    deep = np.tile(voxels[:, :4, :5], (9, 1, 1))  # past the first hundred slices
    txm_file(zeiss / "part_recon.txm", deep)
    assert np.array_equal(open_scan(zeiss).array, deep)
    dicom_series(tmp_path / "disc" / "DICOM" / "ST1" / "SE1", voxels)
    (tmp_path / "disc" / "DICOMDIR").touch()
    assert np.array_equal(open_scan(tmp_path / "disc" / "DICOMDIR").array, voxels)
