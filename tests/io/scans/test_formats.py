"""One scan written in every format reads as the same voxels, and gives the same tracks."""

import bz2
import contextlib
import gzip
import shutil
import zlib

import h5py
import hdf5plugin
import imagecodecs
import nibabel
import numpy as np
import pydicom
import pytest
import SimpleITK
import tifffile
import zarr
from PIL import Image

from tests.fixtures.scan_files import amira_file, dicom_image, dicom_series, txm_file
from yarntrack.errors import YarnTrackError
from yarntrack.fitting import fit_model
from yarntrack.io.scans import is_scan, open_scan
from yarntrack.settings import Settings
from yarntrack.tracking import Tracker

SIDES = (140.0, 70.0, 35.0)
CUBE = (140.0, 140.0, 140.0)


def tiff(name="scan.tif", **options):
    def write(folder, a):
        tifffile.imwrite(folder / name, a, photometric="minisblack", **options)
        return folder / name

    return write


IMAGEJ = {
    "imagej": True,
    "resolution": (1 / 35, 1 / 70),
    "metadata": {"axes": "ZYX", "spacing": 140, "unit": r"\u00B5m"},
}
OME = {
    "axes": "ZYX",
    "PhysicalSizeZ": 0.14,
    "PhysicalSizeZUnit": "mm",
    "PhysicalSizeY": 70,
    "PhysicalSizeX": 35,
    "PhysicalSizeXUnit": "µm",
}


def tiff_page_by_page(folder, a):
    for image in a:
        tifffile.imwrite(folder / "scan.TIFF", image, append=True)
    return folder / "scan.TIFF"


def tiff_in_slabs(folder, a):
    for start in range(0, len(a), 5):
        tifffile.imwrite(
            folder / "s.tif", a[start : start + 5], append=True, photometric="minisblack"
        )
    return folder / "s.tif"


def tiff_by_pillow(folder, a):
    first, *rest = map(Image.fromarray, a)
    first.save(folder / "scan.tif", save_all=True, append_images=rest, dpi=(72, 72))
    return folder / "scan.tif"


def tiff_rgb(folder, a):
    tifffile.imwrite(folder / "scan.tif", np.stack([a] * 3, -1), photometric="rgb")
    return folder / "scan.tif"


def slices(suffixes, save):
    def write(folder, a):
        for z, image in enumerate(a):
            save(folder / f"part2_s{z + 1}{suffixes[z % len(suffixes)]}", image)
        for stray in ("Thumbs.db", "notes.txt", "._part2_s1.tif", "preview.png", "part2_spr.tif"):
            (folder / stray).write_text("not a slice")
        return folder

    return write


def png(path, image):
    Image.fromarray(image).save(path, "PNG", compress_level=1)


def png_rgb(path, image):
    path.write_bytes(imagecodecs.png_encode(np.stack([image] * 3, -1), level=1))


def sizes(a):
    return " ".join(map(str, a.shape[::-1]))


def phoenix(folder, a):
    a.tofile(folder / "pièce.VOL")
    z, y, x = a.shape
    (folder / "pièce.pcr").write_bytes(
        f"[ROI]\r\nROI_SizeX=9\r\n[ImageData]\r\nFormat=10\r\n[VolumeData]\r\nVolume_SizeX={x}\r\n"
        f"Volume_SizeY={y}\r\nVolume_SizeZ={z}\r\nVoxelSizeRec=0,14\r\n"
        f"Format={1 if a.itemsize == 1 else 5}\r\n".encode()
    )
    return folder / "pièce.pcr"


def phoenix_by_its_vol(folder, a):
    return phoenix(folder, a).with_suffix(".VOL")


def vgi(folder, a):
    (folder / "pièce.vol").write_bytes(b"16 bytes to skip" + a.tobytes())
    text = (
        f"{{volume1}}\n[representation]\nsize = {sizes(a)}\ndatatype = float\nbitsperelement = 32\n"
        f"[file1]\nSkipHeader = 16\nFileFormat = raw\nSize = {sizes(a)}\nMirror = 0 0 0 0\n"
        f"Name = D:\\CT data\\pièce.vol\nDatatype = Unsigned Integer\n"
        f"BitsPerElement = {8 * a.itemsize}\n{{camera1}}\n[geometry]\nstatus = hidden\n"
        "{volumeprimitive1}\n[geometry]\nresolution = 0.035 0.07 0.14\nunit = mm\n"
    )
    (folder / "scan.vgi").write_bytes(text.encode("cp1252"))
    return folder / "scan.vgi"


def meta(a, more):
    kind = "MET_UCHAR" if a.itemsize == 1 else "MET_USHORT"
    return (
        f"ObjectType = Image\nNDims = 3\nDimSize = {sizes(a)}\nElementType = {kind}\n"
        f"ElementSpacing = 0.035 0.07 0.14\n{more}\n"
    ).encode()


def mhd(folder, a):
    (folder / "the data.raw").write_bytes(b"junk" + a.byteswap().tobytes())
    more = "ElementByteOrderMSB = True\nHeaderSize = -1\nElementDataFile = the data.raw"
    (folder / "scan.mhd").write_bytes(meta(a, more))
    return folder / "scan.mhd"


def mha_compressed(folder, a):
    header = meta(a, "CompressedData = True\nElementDataFile = LOCAL")
    (folder / "scan.mha").write_bytes(header + zlib.compress(a.tobytes(), 1))
    return folder / "scan.mha"


def mhd_series(files):
    def write(folder, a):
        for z, image in enumerate(a):
            image.tofile(folder / f"s{z + 1:03}.raw")
        (folder / "scan.mhd").write_bytes(meta(a, f"ElementDataFile = {files(len(a))}"))
        return folder / "scan.mhd"

    return write


def nrrd(encoding, pack, detached=False):
    def write(folder, a):
        header = (
            f"NRRD0004\n# sizes: 1 1 1\ntype: {a.dtype}\ndimension: 3\nsizes: {sizes(a)}\n"
            f"endian: little\nencoding: {encoding}\ntype:=a comment\n"
            'space directions: (0,35,0) (-70,0,0) (0,0,140)\nspace units: "um" "um" "um"\n'
        )
        if detached:
            (folder / "pièce.dat").write_bytes(pack(a.tobytes()))
            (folder / "scan.nhdr").write_bytes(f"{header}data file: pièce.dat\n".encode())
            return folder / "scan.nhdr"
        (folder / "scan.nrrd").write_bytes(f"{header}\n".encode() + pack(a.tobytes()))
        return folder / "scan.nrrd"

    return write


def hdf5(**options):
    def write(folder, a):
        with h5py.File(folder / "scan.h5", "w") as file:
            file["angles"], file["title"] = np.arange(9.0), "a part"
            file.create_dataset("ct/volume", data=a, **options).attrs["element_size_um"] = SIDES
        return folder / "scan.h5"

    return write


def zarr_array(folder, a):
    zarr.create_array(folder / "scan.zarr", data=a, chunks=(7, 50, 60))
    return folder / "scan.zarr"


def zarr_zipped(folder, a):
    return shutil.make_archive(folder / "scan.zarr", "zip", zarr_array(folder, a))


def ome_zarr(version):
    def write(folder, a):
        group = zarr.open_group(folder / "scan.ome.zarr", zarr_format=version)
        group.create_array("0", data=a[None, None], chunks=(1, 1, 40, 64, 64))
        group.create_array("1", data=a[None, None, ::2, ::2, ::2])
        group.create_array("labels/yarns/0", data=a[None, None] > 0)
        axes = [{"name": name, "type": "space", "unit": "millimeter"} for name in "zyx"]

        def scaled(factor):
            scale = [1, 1, *(factor * side / 1000 for side in SIDES)]
            return {"coordinateTransformations": [{"type": "scale", "scale": scale}]}

        image = {
            "axes": [{"name": "t", "type": "time"}, {"name": "c", "type": "channel"}, *axes],
            "datasets": [{"path": "0", **scaled(1)}, {"path": "1", **scaled(2)}],
        }
        described = {"multiscales": [image]}
        group.attrs.update({"ome": described} if version == 3 else described)
        return folder / "scan.ome.zarr"

    return write


def npy(order):
    def write(folder, a):
        np.save(folder / "scan.npy", np.array(a, order=order))
        return folder / "scan.npy"

    return write


def raw(folder, a):
    a.byteswap().tofile(folder / "scan.raw")
    return folder / "scan.raw"


def raw_with_header(folder, a):
    (folder / "scan.raw").write_bytes(b"odd header!" + a.tobytes())
    return folder / "scan.raw"


def by_itk(name):
    def write(folder, a):
        image = SimpleITK.GetImageFromArray(a)
        image.SetSpacing([side / 1000 for side in SIDES[::-1]])
        with contextlib.chdir(folder):  # ITK cannot write to every name on Windows
            SimpleITK.WriteImage(image, name)
        return folder / name

    return write


def nifti_2(folder, a):
    header = nibabel.Nifti2Header(endianness=">")
    image = nibabel.Nifti2Image(a.T[..., None], np.diag([*SIDES[::-1], 1]), header, dtype=a.dtype)
    image.header.set_xyzt_units("micron", "sec")
    image.to_filename(folder / "scan.nii")
    return folder / "scan.nii"


def dicom_packed(syntax, encode):
    def change(data, z):
        data.PixelData = pydicom.encaps.encapsulate([bytes(encode(data.pixel_array))])
        data["PixelData"].VR = "OB"
        data.file_meta.TransferSyntaxUID = syntax

    return lambda folder, a: dicom_series(folder, a, "{}.dcm", change)


def dicom_frames(folder, a):
    data = dicom_image(a[::-1].copy())
    data.PerFrameFunctionalGroupsSequence = [pydicom.Dataset() for _ in a]
    for z, group in enumerate(reversed(data.PerFrameFunctionalGroupsSequence)):
        group.PlanePositionSequence = [pydicom.Dataset()]
        group.PlanePositionSequence[0].ImagePositionPatient = [0, 0, round(0.14 * z, 4)]
    data.save_as(folder / "scan.dcm", enforce_file_format=True)
    return folder / "scan.dcm"


def amira(*options):
    return lambda folder, a: amira_file(folder / "scan.am", a, *options)


def nikon(folder, a):
    a.tofile(folder / "part.vol")
    (folder / "part.xtekct").write_text(
        "[XTekCT]\nName=part\nVoxelsX={2}\nVoxelsY={1}\nVoxelsZ={0}\n".format(*a.shape)
        + "VoxelSizeX=0.035\nVoxelSizeY=0.07\nVoxelSizeZ=0.14\nUnits=mm\n"
    )
    return folder / "part.xtekct"


def zipped_with_its_folder(write):
    def zipped(folder, a):
        return shutil.make_archive(folder / "download", "zip", folder, write(folder, a).name)

    return zipped


RAW_OPTIONS = {
    "raw": lambda a: {"shape": a.shape, "dtype": a.dtype.newbyteorder(">")},
    "raw with a header": lambda a: {"shape": a.shape, "dtype": a.dtype, "offset": 11},
}
FORMATS = {
    "tiff": (tiff(), None),
    "bigtiff": (tiff(bigtiff=True), None),
    "tiff big-endian": (tiff(byteorder=">"), None),
    "tiff lzw": (tiff(compression="lzw", predictor=True, byteorder=">"), None),
    "tiff tiled zstd": (tiff(compression="zstd", tile=(16, 16), metadata=None), None),
    "tiff in cm": (tiff(resolution=(1e4 / 140,) * 2, resolutionunit="centimeter"), CUBE),
    "tiff page by page": (tiff_page_by_page, None),
    "tiff in slabs": (tiff_in_slabs, None),
    "tiff by pillow": (tiff_by_pillow, None),
    "tiff rgb": (tiff_rgb, None),
    "imagej": (tiff(**IMAGEJ), SIDES),
    "imagej as over 4 GB": (tiff(**IMAGEJ, truncate=True, byteorder=">"), SIDES),
    "ome-tiff": (tiff("scan.ome.tif", metadata=OME, compression="zlib"), SIDES),
    "tiff slices": (slices((".tif", ".TIF", ".tiff"), tifffile.imwrite), None),
    "png slices": (slices((".png", ".PNG"), png), None),
    "rgb png slices": (slices((".png",), png_rgb), None),
    "phoenix": (phoenix, CUBE),
    "phoenix by its vol": (phoenix_by_its_vol, CUBE),
    "vgi": (vgi, SIDES),
    "raw": (raw, None),
    "mhd": (mhd, SIDES),
    "mha compressed": (mha_compressed, SIDES),
    "mhd pattern": (mhd_series(lambda n: f"s%03d.raw 1 {n} 1"), SIDES),
    "mhd list": (
        mhd_series(lambda n: "LIST" + "".join(f"\ns{z + 1:03}.raw" for z in range(n))),
        SIDES,
    ),
    "nrrd": (nrrd("raw", bytes), SIDES),
    "nrrd gzip": (nrrd("gzip", lambda data: gzip.compress(data, 1)), SIDES),
    "nhdr bzip2": (nrrd("bz2", lambda data: bz2.compress(data, 1), detached=True), SIDES),
    "hdf5": (hdf5(), SIDES),
    "hdf5 chunked": (hdf5(chunks=(5, 8, 20), compression="lzf"), SIDES),
    "zarr": (zarr_array, None),
    "zarr zipped": (zarr_zipped, None),
    "ome-zarr 0.4": (ome_zarr(2), SIDES),
    "ome-zarr 0.5": (ome_zarr(3), SIDES),
    "zarr folder zipped": (zipped_with_its_folder(zarr_array), None),
    "ome-zarr folder zipped": (zipped_with_its_folder(ome_zarr(2)), SIDES),
    "hdf5 blosc": (hdf5(chunks=(5, 8, 20), **hdf5plugin.Blosc()), SIDES),
    "raw with a header": (raw_with_header, None),
    "nikon": (nikon, SIDES),
    "nifti by itk": (by_itk("scan.nii"), SIDES),
    "nifti gzip by itk": (by_itk("scan.nii.gz"), SIDES),
    "nifti pair by itk": (by_itk("scan.img"), SIDES),
    "nifti 2 big-endian": (nifti_2, SIDES),
    "dicom with no suffix": (dicom_series, SIDES),
    "dicom by one slice": (lambda folder, a: dicom_series(folder, a, "1.2.{}") / "1.2.3", SIDES),
    "dicom jpeg-ls": (dicom_packed(pydicom.uid.JPEGLSLossless, imagecodecs.jpegls_encode), SIDES),
    "dicom frames": (dicom_frames, SIDES),
    "amira": (amira(), SIDES),
    "amira big-endian zip": (amira("BINARY", "HxZip"), SIDES),
    "amira runs": (amira("BINARY-LITTLE-ENDIAN", "HxByteRLE"), SIDES),
    "amira text": (amira("ASCII"), SIDES),
    "zeiss": (lambda folder, a: txm_file(folder / "scan.txm", a), CUBE),
    "npy": (npy("C"), None),
    "npy fortran": (npy("F"), None),
}


def written(name, folder, a):
    folder = folder / "aube n° 2 é"
    folder.mkdir()
    path = FORMATS[name][0](folder, a)
    assert is_scan(path)
    options = RAW_OPTIONS[name](a) if name in RAW_OPTIONS else {}
    return open_scan(path, **options)


@pytest.mark.parametrize("name", FORMATS)
def test_every_format_gives_the_same_voxels_along_every_axis(name, voxels, tmp_path):
    scan = written(name, tmp_path, voxels)
    assert (scan.shape, scan.dtype) == (voxels.shape, voxels.dtype)
    assert scan.voxel_size == pytest.approx(FORMATS[name][1])
    assert np.array_equal(scan.array, voxels)
    for axis in range(3):
        assert np.array_equal(list(scan.along(axis)), np.moveaxis(voxels, axis, 0))


@pytest.fixture(scope="module")
def tracked(sample):
    """A function that tracks the sample's first slices, and what it gives from memory."""
    model = fit_model(sample.scan, sample.annotations, Settings())

    def track(stack):
        tracker = Tracker(stack, model, sample.seeds, Settings())
        for _ in tracker:
            pass
        return tracker.tracks().points()

    expected = track(sample.scan[:40])
    assert len(expected) > 35 * len(sample.seeds)
    return track, expected


@pytest.mark.parametrize("name", FORMATS)
def test_every_format_gives_the_same_tracks(name, sample, tracked, tmp_path):
    track, expected = tracked
    found = track(written(name, tmp_path, sample.scan[:40]).along(0))
    assert np.array_equal(found.yarn, expected.yarn)
    assert np.array_equal(found.position, expected.position)


@pytest.mark.parametrize(
    "name",
    [name for name in FORMATS if "zarr" not in name],
)
@pytest.mark.parametrize("share", [0.3, 0.7])
def test_a_scan_that_was_cut_short_is_refused(name, share, voxels, tmp_path, refusal, capfd):
    whole = written(name, tmp_path, voxels)
    files = (file for file in tmp_path.rglob("*") if file.is_file() and file.suffix != ".mhd")
    largest = max(files, key=lambda file: file.stat().st_size)
    data, path, options = largest.read_bytes(), whole.path, whole.options
    copy = shutil.copytree(tmp_path / "aube n° 2 é", tmp_path / "copy" / "aube n° 2 é")
    (copy / largest.name).write_bytes(data[: int(share * len(data))])
    path = tmp_path / "copy" / path.relative_to(tmp_path)
    assert "cut short" in refusal(lambda: list(open_scan(path, **options).along(0)))
    assert capfd.readouterr().err == ""


@pytest.mark.parametrize(
    "name", ["bigtiff", "tiff lzw", "tiff in slabs", "tiff by pillow", "imagej"]
)
def test_a_tiff_cut_at_any_byte_never_gives_other_voxels(name, voxels, tmp_path):
    small = voxels[:, :5, :6]
    data = written(name, tmp_path, small).path.read_bytes()
    for end in range(1, len(data), 61):
        (path := tmp_path / f"{end}.tif").write_bytes(data[:end])
        with contextlib.suppress(YarnTrackError):
            assert np.array_equal(open_scan(path).array, small)


def test_a_zarr_with_a_missing_chunk_says_so(voxels, tmp_path):
    path = zarr_array(tmp_path, voxels)
    assert open_scan(path).notes == ()
    (path / "c/1/0/0").unlink()
    assert "1 of its 2 chunks" in open_scan(path).notes[0]
