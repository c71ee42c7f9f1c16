"""The images of one DICOM file: where each lies, and its pixels."""

from __future__ import annotations

import warnings
from dataclasses import dataclass
from functools import cache, cached_property
from pathlib import Path
from typing import Any

import numpy as np
import pydicom
from numpy.typing import NDArray
from pydicom import uid

from yarntrack.io import limits
from yarntrack.io.files import reading
from yarntrack.io.scans.volumes import grey

# Multi-frame files keep these in groups, for each frame or shared by all.
_GROUPS = {
    "ImagePositionPatient": "PlanePositionSequence",
    "ImageOrientationPatient": "PlaneOrientationSequence",
    **dict.fromkeys(
        ("PixelSpacing", "SliceThickness", "SpacingBetweenSlices"), "PixelMeasuresSequence"
    ),
    **dict.fromkeys(("RescaleSlope", "RescaleIntercept"), "PixelValueTransformationSequence"),
}
_SHARED = "SharedFunctionalGroupsSequence"
_tag = cache(pydicom.tag.Tag)
_LARGE = 2**10  # bytes of a value that is left unread


@dataclass(frozen=True, eq=False)
class DicomFrame:
    path: Path
    header: Any
    index: int
    count: int

    @cached_property
    def _groups(self) -> list[Any]:
        """The functional groups that apply to this frame, its own first."""
        if self.count == 1 and _tag(_SHARED) not in self.header:
            return []
        own = self.header.get("PerFrameFunctionalGroupsSequence") or []
        return [*own[self.index : self.index + 1], *self.header.get(_SHARED, ())]

    def numbers(self, name: str) -> tuple[float, ...]:
        """A numeric field of this frame, which is empty if it is not given."""
        groups = self._groups if name in _GROUPS else ()
        for owner in (
            *(item for each in groups for item in each.get(_GROUPS[name], ())),
            self.header,
        ):
            # The text as stored, since converting each field is slow for thousands of files.
            value = getattr(owner.get_item(_tag(name)), "value", None)
            if isinstance(value, bytes):
                value = value.strip(b" \0").replace(b",", b".").split(b"\\")
            if value not in (None, "", [b""]):
                return tuple(map(float, np.ravel(value).tolist()))
        return ()

    @cached_property
    def size(self) -> tuple[int, int]:
        return self.header.Rows, self.header.Columns

    def pixels(self) -> NDArray[Any]:
        with reading(self.path, "a DICOM image"):
            image = self._decoded()
        return grey(image) if image.ndim == 3 else image

    def _decoded(self) -> NDArray[Any]:
        syntax = self.header.file_meta.get("TransferSyntaxUID")
        if syntax is None or syntax.is_deflated:
            whole = pydicom.dcmread(self.path, force=True)
            whole.file_meta.TransferSyntaxUID = syntax or uid.ImplicitVRLittleEndian
            return pydicom.pixels.pixel_array(whole, index=self.index)
        if not syntax.is_compressed or syntax == uid.RLELossless:
            return pydicom.pixels.pixel_array(self.path, index=self.index)
        # pydicom's own decoders of these are further packages, some under the GPL.
        import imagecodecs

        decoders = {
            **dict.fromkeys(uid.JPEGTransferSyntaxes, imagecodecs.jpeg_decode),
            **dict.fromkeys(uid.JPEGLSTransferSyntaxes, imagecodecs.jpegls_decode),
            **dict.fromkeys(uid.JPEG2000TransferSyntaxes, imagecodecs.jpeg2k_decode),
        }
        if syntax not in decoders:
            raise NotImplementedError(syntax.name)
        with self.path.open("rb") as file:
            file.seek(self.header.get_item("PixelData", keep_deferred=True).value_tell)
            data = pydicom.encaps.get_frame(file, self.index, number_of_frames=self.count)
        decode: Any = decoders[syntax]
        dtype = pydicom.pixels.utils.pixel_dtype(self.header)
        # The sign is the highest of the stored bits, which may be fewer than the type's.
        unused = 8 * dtype.itemsize - self.header.BitsStored
        return np.asarray((decode(data).astype(dtype) << unused) >> unused)


def frames_of(path: Path) -> list[DicomFrame]:
    """Nothing for a report or an index, which holds no image."""
    with reading(path, "a DICOM file"), warnings.catch_warnings():
        warnings.simplefilter("ignore")  # about fields that break the standard
        header: Any = pydicom.dcmread(path, defer_size=_LARGE, force=True)
        name = next((t for t in map(_tag, ("PixelData", "FloatPixelData")) if t in header), None)
        if name is None:
            kind = header.file_meta.get("MediaStorageSOPClassUID") or header.get("SOPClassUID")
            if kind is None or "Image" in kind.name or "Rows" in header:
                raise EOFError("it ends before its image")
            return []
        count = int(header.get("NumberOfFrames") or 1)
        limits.check_shape((count, header.Rows, header.Columns), path)
        syntax = header.file_meta.get("TransferSyntaxUID", uid.ImplicitVRLittleEndian)
        if syntax.is_transfer_syntax and not (syntax.is_compressed or syntax.is_deflated):
            start = header.get_item(name, keep_deferred=True).value_tell
            if start + pydicom.pixels.utils.get_expected_length(header) > path.stat().st_size:
                raise EOFError("it ends within its image")
        return [DicomFrame(path, header, index, count) for index in range(count)]
