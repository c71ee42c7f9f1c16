"""A scan that is made on demand, written as a TIFF stack."""

from __future__ import annotations

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import tifffile
from numpy.typing import NDArray

from yarntrack.io.files import atomic
from yarntrack.io.scans import Scan
from yarntrack.yarns import Progress


def write_scan(path: Path, scan: Scan, progress: Progress | None = None) -> None:
    def planes() -> Iterator[NDArray[Any]]:
        stack = scan.along(0)
        for z in range(len(stack)):
            if progress:
                progress("Writing the scan", z / len(stack))
            yield stack[z]

    with atomic(path) as temporary:
        options: dict[str, Any] = {"shape": scan.shape, "dtype": scan.dtype, "bigtiff": True}
        tifffile.imwrite(temporary, planes(), photometric="minisblack", **options)
