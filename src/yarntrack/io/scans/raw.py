"""Voxels laid out one after another, as a header or the user describes them."""

from __future__ import annotations

import bz2
import gzip
import math
import re
import zlib
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path, PureWindowsPath
from typing import IO, Any, Literal

import numpy as np
from numpy.typing import NDArray

from yarntrack.errors import YarnTrackError
from yarntrack.io import limits
from yarntrack.io.files import reading
from yarntrack.io.scans.scratch import Scratch
from yarntrack.io.scans.volumes import Volume, Voxels, from_array, from_planes, grey, single_slice

Encoding = Literal["raw", "zlib", "gzip", "bzip2", "text"]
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

    def __post_init__(self) -> None:
        if len(self.shape) < 3 or self.shape[0] == 1:
            raise single_slice(self.source)
        limits.check_shape(self.shape[:3], self.source)
        if len(self.shape) > 4 or self.shape[3:] not in ((), (1,), (3,), (4,)):
            raise YarnTrackError(
                f"{self.source} has several channels or time points: "
                "save the one to track as a volume of its own."
            )

    def voxels(self, files: Sequence[Path]) -> Voxels:
        """Open one file that holds the whole scan, or one file a slice."""
        if len(files) == 1:
            array = self._array(files[0], self.shape)
            return from_array(array, self.source, "ZYXS"[: array.ndim])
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
            for piece in _unpacked(file, self.encoding):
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
            raise YarnTrackError(
                f"{path} holds {bound}{found:,} bytes of voxels, but {source} gives "
                f"{limits.by(shape)} of {self.dtype.name}, or {needed:,} bytes: "
                f"{cure} that size and type."
            )


def _unpacked(file: IO[bytes], encoding: Encoding) -> Iterator[bytes]:
    if encoding != "zlib":
        stream = gzip.GzipFile(fileobj=file) if encoding == "gzip" else bz2.BZ2File(file)
        yield from iter(lambda: stream.read(_PIECE), b"")
        return
    inflater = zlib.decompressobj(zlib.MAX_WBITS | 32)
    while not inflater.eof and (data := inflater.unconsumed_tail or file.read(_PIECE // 4)):
        yield inflater.decompress(data, _PIECE)
    yield inflater.flush()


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
    if found is None or found == header:
        raise YarnTrackError(
            f"{header} describes {limits.by(layout.shape)} voxels of {layout.dtype.name} in "
            f"{written.name}, which is missing: put that file in the same folder."
        )
    return found


def open_raw(path: Path, shape: Sequence[int] | str | None, dtype: Any) -> Volume:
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
    return Volume(Layout("your description", (z, y, x), kind).voxels([path]))


def open_npy(path: Path) -> Volume:
    return Volume(from_array(np.lib.format.open_memmap(path, mode="r"), path))
