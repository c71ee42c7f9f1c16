"""A nameless temporary file for unpacked voxels, which the system frees even after a kill."""

from __future__ import annotations

import io
import os
import shutil
import tempfile
import threading
import weakref
from typing import Any

import numpy as np
from numpy.typing import NDArray

from yarntrack.errors import YarnTrackError

IN_MEMORY = 2**27  # bytes
_SPARE = 2**30  # bytes of the disk left to other files


def _folder() -> str:
    # Many Linux systems keep /tmp in memory.
    if "TMPDIR" not in os.environ and os.access("/var/tmp", os.W_OK):
        return "/var/tmp"
    return tempfile.gettempdir()


def has_room(size: int) -> bool:
    return size <= IN_MEMORY or shutil.disk_usage(_folder()).free > size + _SPARE


class Scratch:
    """Room for `size` bytes, appended and read back from any thread."""

    def __init__(self, size: int) -> None:
        self._size = size
        self._lock = threading.Lock()
        self._file: Any = None
        self.end = 0

    def append(self, data: NDArray[Any] | bytes) -> int:
        """Store contiguous data, and return where it starts."""
        view = memoryview(data).cast("B")  # type: ignore[arg-type]
        with self._lock:
            try:
                file = self._file or self._open()
                start = file.seek(self.end)
                file.write(view)
                file.flush()
            except OSError as error:
                raise self._full() from error
            self.end += len(view)
        return start

    def read(self, start: int, into: NDArray[Any]) -> None:
        with self._lock:
            self._file.seek(start)
            self._file.readinto(into.data.cast("B"))

    def mapped(self, start: int = 0) -> NDArray[np.uint8]:
        """The bytes stored from `start` on, as an array that outlives this object."""
        with self._lock:
            if isinstance(self._file, io.BytesIO):
                return np.frombuffer(self._file.getvalue(), np.uint8, offset=start)
            return np.asarray(np.memmap(self._file, np.uint8, "r", start))

    def _open(self) -> Any:
        if not has_room(self._size):
            raise self._full()
        if self._size <= IN_MEMORY:
            self._file = io.BytesIO()
        else:
            self._file = tempfile.TemporaryFile(dir=_folder())  # noqa: SIM115
            weakref.finalize(self, self._file.close)
        return self._file

    def _full(self) -> YarnTrackError:
        return YarnTrackError(
            f"Unpacking this scan needs {self._size / 1e9:.1f} GB in {_folder()}, where the disk "
            "is too full: free some space, set TMPDIR to a folder on another disk, or give a "
            "smaller region."
        )
