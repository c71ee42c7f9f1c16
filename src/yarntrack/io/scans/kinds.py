"""The kinds of scan file, told by name or by their first bytes."""

from __future__ import annotations

import re
import zipfile
from contextlib import suppress
from pathlib import Path, PurePosixPath
from typing import NamedTuple


class FileKind(NamedTuple):
    title: str  # what a damaged file fails to be
    opener: str  # module and function, imported only when needed
    suffixes: tuple[str, ...]
    start: bytes = b""  # a pattern
    several: bool = False  # it may hold more than one volume, so its opener takes a dataset


TIFF = FileKind(
    "a TIFF stack", "tiff.open_tiff", (".tif", ".tiff", ".btf", ".tf8"), rb"II[*+]\0|MM\0[*+]", True
)
ZARR = FileKind("a Zarr store", "zarr_stores.open_zarr", (".zarr", ".zarr.zip", ".ozx"), b"", True)
DICOM = FileKind("DICOM", "dicom.open_dicom", (".dcm", ".dicom", ".ima"), rb".{128}DICM", True)
ZEISS = FileKind("a Zeiss volume", "zeiss.open_txm", (".txm",))
FILE_KINDS = (
    DICOM,  # first, since the bytes before its mark may be those of a TIFF
    TIFF,
    ZARR,
    ZEISS,
    FileKind("a Phoenix header", "scanners.open_phoenix", (".pcr",)),
    FileKind("a VGStudio header", "scanners.open_vgi", (".vgi",)),
    FileKind("a MetaImage", "medical.open_metaimage", (".mhd", ".mha"), rb"ObjectType *= *Image"),
    FileKind("an NRRD file", "medical.open_nrrd", (".nrrd", ".nhdr"), rb"NRRD000"),
    FileKind("a NIfTI file", "nifti.open_nifti", (".nii", ".nii.gz", ".hdr")),
    FileKind("an Amira file", "amira.open_amira", (".am",), rb"# *(AmiraMesh|Avizo)"),
    FileKind("a NumPy array", "raw.open_npy", (".npy",), rb"\x93NUMPY"),
    FileKind(
        "an HDF5 file",
        "hdf5.open_hdf5",
        (".h5", ".hdf5", ".hdf", ".nxs", ".nx"),
        rb"\x89HDF\r\n",
        True,
    ),
)
HEADLESS = (".vol", ".raw", ".zraw", ".img")
# Files of a scanner that hold no voxels, and stand for the reconstruction near them.
POINTERS = (".pca", ".xtekct", ".vgl")
SUFFIXES = (*(suffix for kind in FILE_KINDS for suffix in kind.suffixes), *HEADLESS, *POINTERS)
_ZARR_FILES = ("zarr.json", ".zarray", ".zgroup")


def kind_by_name(path: Path) -> FileKind | None:
    return next((kind for kind in FILE_KINDS if path.name.lower().endswith(kind.suffixes)), None)


def first_bytes(path: Path) -> bytes:
    with path.open("rb") as file:
        return file.read(256)


def kind_by_content(path: Path) -> FileKind | None:
    start = first_bytes(path)
    if start.startswith(b"PK\x03") and zarr_in_zip(path) is not None:
        return ZARR
    return next((k for k in FILE_KINDS if k.start and re.match(k.start, start, re.DOTALL)), None)


def is_zarr_folder(path: Path) -> bool:
    return any((path / name).is_file() for name in _ZARR_FILES)


def zarr_in_zip(path: Path) -> str | None:
    """Where the store starts in a zip file: at its top, or in the folder that was zipped."""
    with suppress(OSError, zipfile.BadZipFile), zipfile.ZipFile(path) as archive:
        marks = [PurePosixPath(name) for name in archive.namelist() if name.endswith(_ZARR_FILES)]
        roots = [mark.parent.parts for mark in marks if mark.name in _ZARR_FILES]
        roots.sort(key=len)
        return "/".join(roots[0]) if roots else None
    return None


def may_be_dicom(path: Path) -> bool:
    """DICOM files often have no suffix, or a name that ends in a number after a point."""
    suffix = path.suffix.lower()
    plain = not suffix or suffix[1:].isdigit() or suffix in DICOM.suffixes
    return plain and not path.name.startswith(".") and path.name.upper() != "DICOMDIR"


def is_dicom(path: Path) -> bool:
    with suppress(OSError):
        named = path.suffix.lower() in DICOM.suffixes
        return may_be_dicom(path) and path.is_file() and (named or kind_by_content(path) is DICOM)
    return False
