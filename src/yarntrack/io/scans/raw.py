"""Voxels laid out one after another, as a header or the user describes them."""

from __future__ import annotations

import bz2
import functools
import gzip
import math
import re
import zlib
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path, PureWindowsPath
from typing import IO, Any, Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray

from yarntrack.errors import YarnTrackError
from yarntrack.io import limits
from yarntrack.io.files import reading
from yarntrack.io.scans.layout_checks import likelier_layout
from yarntrack.io.scans.scratch import Scratch
from yarntrack.io.scans.volumes import (
    Chunked,
    Volume,
    Voxels,
    from_array,
    from_planes,
    grey,
    several_channels,
    single_slice,
)
from yarntrack.io.scans.voxel_sizes import Sizing

Encoding = Literal["raw", "zlib", "gzip", "bzip2", "text", "runs"]
AT_END = -1  # an offset: the voxels are the last bytes of their file
_PIECE = 2**22


@dataclass(frozen=True)
class Layout:
    """What a header says of its voxels. The shape is (z, y, x), and may end with the colours."""

    source: object
    shape: tuple[int, ...]
    dtype: np.dtype[Any]
    encoding: Encoding = "raw"
    offset: int = 0
    skip: int = 0  # unpacked bytes before the voxels
    spare: int = 0  # bytes that may follow them

    def __post_init__(self) -> None:
        if len(self.shape) < 3 or self.shape[0] == 1:
            raise single_slice(self.source)
        limits.check_shape(self.shape[:3], self.source)
        if len(self.shape) > 4 or self.shape[3:] not in ((), (1,), (3,), (4,)):
            raise several_channels(self.source, self.shape)

    def volume(self, files: Sequence[Path], sizing: Sizing, *notes: str) -> Volume:
        """The volume of the header `source`, with a note if its voxels contradict it."""
        voxels, header = self.voxels(files), Path(str(self.source))
        if isinstance(voxels, np.ndarray) and files[0] != header and len(self.shape) == 3:
            shape, dtype = likelier_layout(voxels)
            faults = ["have the other byte order"] * (dtype != self.dtype)
            faults += [f"be {limits.by(shape)} along z, y and x"] * (shape != self.shape)
            if faults:
                notes += (
                    f"The voxels of {files[0].name} seem to {' and '.join(faults)}, whatever "
                    f"{header.name} says: look at the scan, and correct that header if so.",
                )
        return Volume(voxels, sizing, notes, (header, *files))

    def voxels(self, files: Sequence[Path]) -> Voxels:
        """Open one file that holds the whole scan, or one file a slice."""

        @functools.cache
        def whole() -> Voxels:
            array = self._array(files[0], self.shape)
            return from_array(array, self.source, "ZYXS"[: array.ndim])

        if len(files) == 1:
            shape = self.shape[:3]
            packed = Chunked(shape, self.dtype, shape, lambda box: whole()[box], False, whole)
            return whole() if self.encoding == "raw" else packed
        if len(files) != self.shape[0]:
            raise YarnTrackError(
                f"{self.source} names {len(files)} files for {self.shape[0]} slices: "
                "correct it, so that each slice has one file."
            )

        def read(z: int) -> NDArray[Any]:
            image = self._array(files[z], self.shape[1:])
            return grey(image) if image.ndim == 3 else image

        if self.encoding == "raw":
            for file in files:
                self._array(file, self.shape[1:])
        return from_planes(self.shape[:3], self.dtype, read, self.encoding != "raw")

    def _array(self, path: Path, shape: tuple[int, ...]) -> NDArray[Any]:
        needed = math.prod(shape) * self.dtype.itemsize
        with reading(path, f"{self.encoding} data"), path.open("rb") as file:
            size = path.stat().st_size
            if self.encoding == "raw":
                offset = max(size - needed, 0) if self.offset == AT_END else self.offset
                if not 0 < size - offset - needed <= self.spare:
                    self._check(max(size - offset, 0), shape, path)
                return np.asarray(np.memmap(file, self.dtype, "r", offset, shape))
            file.seek(max(self.offset, 0))
            if self.encoding == "text":
                limits.check_bytes(size, limits.UNTIDY_TABLE_BYTES, path)
                values = np.array(file.read().replace(b",", b" ").split(), float)
                self._check(values.size * self.dtype.itemsize, shape, path)
                return values.astype(self.dtype).reshape(shape)
            # A stream cannot be entered in the middle, so it is unpacked once and then mapped.
            scratch = Scratch(needed)
            skip = self.skip
            for data in _unpacked(file, self.encoding):
                piece, skip = data[skip:], max(skip - len(data), 0)
                if scratch.end + len(piece) > needed:
                    self._check(scratch.end + len(piece), shape, path, "at least ")
                scratch.append(piece)
            self._check(scratch.end, shape, path)
            return scratch.mapped().view(self.dtype).reshape(shape)

    def _check(self, found: int, shape: tuple[int, ...], path: Path, bound: str = "") -> None:
        needed = math.prod(shape) * self.dtype.itemsize
        if found != needed:
            source = "its header" if self.source == path else self.source
            cure = "copy it again if it was cut short, or correct" if found < needed else "correct"
            cure += " that size and type"
            if found > needed and not isinstance(self.source, Path):
                cure += f", or give --offset {found - needed + self.offset} if a header comes first"
            raise YarnTrackError(
                f"{path} holds {bound}{found:,} bytes of voxels, but {source} gives "
                f"{limits.by(shape)} of {self.dtype.name}, or {needed:,} bytes: "
                f"{cure}."
            )


def _unpacked(file: IO[bytes], encoding: Encoding) -> Iterator[bytes]:
    if encoding == "runs":
        yield from _runs(file)
        return
    if encoding != "zlib":
        stream = gzip.GzipFile(fileobj=file) if encoding == "gzip" else bz2.BZ2File(file)
        yield from iter(lambda: stream.read(_PIECE), b"")
        return
    inflater = zlib.decompressobj(zlib.MAX_WBITS | 32)
    while not inflater.eof and (data := inflater.unconsumed_tail or file.read(_PIECE // 4)):
        yield inflater.decompress(data, _PIECE)
    yield inflater.flush()


def _runs(file: IO[bytes]) -> Iterator[bytes]:
    """Amira's HxByteRLE: a count and a byte to repeat, or 128 plus a count of bytes to copy."""
    piece = bytearray()
    # The line end after the data reads as a count with nothing behind it.
    while (count := file.read(1)) and (data := file.read(max(count[0] - 128, 1))):
        if count + data in (b"\r\n", b"\n\n") and not file.peek(1):  # type: ignore[attr-defined]
            break
        piece += data if count[0] > 127 else data * count[0]
        if len(piece) > _PIECE:
            yield bytes(piece)
            piece.clear()
    yield bytes(piece)


def beside(path: Path, name: str) -> Path | None:
    """The file of this name in the same folder, in any case."""
    if (path.parent / name).is_file():
        return path.parent / name
    others = sorted(path.parent.iterdir())
    return next((f for f in others if f.name.casefold() == name.casefold() and f.is_file()), None)


def data_file(header: Path, name: str, layout: Layout, renamed: bool = True) -> Path:
    """Find the file that a header names, often by a path on the scanner's own computer.

    If the pair may have been `renamed`, a file with the header's stem is taken as well.
    """
    written = PureWindowsPath(name.strip().strip('"'))
    if not written.anchor and (header.parent / written.as_posix()).is_file():
        return header.parent / written.as_posix()
    if found := beside(header, written.name):
        return found
    if not written.drive.startswith("\\\\") and Path(name).is_absolute() and Path(name).is_file():
        return Path(name)
    found = beside(header, header.stem + written.suffix) if renamed else None
    if found in (None, header) and header.is_symlink():
        return data_file(header.resolve(), name, layout, renamed)
    if found is None or found == header:
        raise YarnTrackError(
            f"{header} describes {limits.by(layout.shape)} voxels of {layout.dtype.name} in "
            f"{written.name}, which is missing: put that file in the same folder."
        )
    return found


class RawOptions(NamedTuple):
    """What the user says of a raw file. A project's own options are `trusted`."""

    shape: Sequence[int] | str | None
    dtype: Any
    offset: int | str | None = None
    trusted: bool = False

    @property
    def is_stated(self) -> bool:
        return self.shape is not None or self.dtype is not None


def open_raw(path: Path, given: RawOptions) -> Volume:
    shape, dtype, offset, trusted = given
    try:
        sides = re.split(r"\s*[,x]\s*|\s+", shape.strip()) if isinstance(shape, str) else shape
        z, y, x = (int(side) for side in sides or ())
    except (ValueError, TypeError) as error:
        raise YarnTrackError(
            f"Raw voxels need three sizes: give --shape Z,Y,X for {path}, slices first."
        ) from error
    try:
        # Users mean 32 bits by "float", and NumPy means 64.
        kind = np.dtype("f4" if dtype == "float" else dtype or "unknown")
    except (TypeError, ValueError, SyntaxError) as error:
        raise YarnTrackError(
            f"Raw voxels need a known type: give --dtype for {path}, such as uint8, uint16, "
            'float32 or, for big-endian, ">u2".'
        ) from error
    if kind.kind not in "buif":
        raise YarnTrackError(f"{dtype} is not a type of grey level: give one such as uint16.")
    if not str(offset or 0).strip().isdecimal():
        raise YarnTrackError(f"{offset} is not a number of bytes: give --offset such as 512.")
    voxels = Layout("your description", (z, y, x), kind, offset=int(offset or 0)).voxels([path])
    if not trusted and isinstance(voxels, np.ndarray) and voxels.shape == (z, y, x):
        _check_layout(voxels, path)
    return Volume(voxels, files=(path,))


def _check_layout(voxels: NDArray[Any], path: Path) -> None:
    shape, dtype = likelier_layout(voxels)
    faults = {}
    if shape != voxels.shape:
        faults["the sizes in another order"] = f"--shape {','.join(map(str, shape))}"
    if dtype != voxels.dtype:
        faults["the other byte order"] = f'--dtype "{dtype.str}"'
    if faults:
        raise YarnTrackError(
            f"The voxels of {path} make a picture only with {' and '.join(faults)}: "
            f"give {' and '.join(faults.values())}."
        )


def open_npy(path: Path) -> Volume:
    try:
        array = np.lib.format.open_memmap(path, mode="r")
    except ValueError as error:
        if "Python objects" not in str(error):
            raise
        raise YarnTrackError(
            f"{path} is a NumPy array of objects, not grey levels: save it with a numeric type."
        ) from error
    return Volume(from_array(array, path), files=(path,))
