"""Where the textile was found in a project's scan: `computed/part.npz`."""

from __future__ import annotations

import hashlib
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property, lru_cache
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from yarntrack.io.regions import Region, region_of
from yarntrack.io.scans import Scan
from yarntrack.io.scans.volumes import Volume
from yarntrack.project import archives

if TYPE_CHECKING:
    from yarntrack.part import FoundPart
    from yarntrack.part.flat_space import FlatSpace

NAME = "part.npz"


@dataclass(frozen=True, eq=False)
class StoredPart:
    """What was found in the `region` of this `source`, and whether its mask and frame are used."""

    part: FoundPart
    source: str
    region: Region
    masked: bool
    flat: bool

    @cached_property
    def space(self) -> FlatSpace | None:
        """The flat frame, used or not."""
        from yarntrack.part.flat_space import FlatSpace

        if (frame := self.part.frame) is None:
            return None
        key = hashlib.sha256(frame.knots.tobytes()).hexdigest()[:16]
        return FlatSpace(frame, tuple(start for start, _ in self.region), key)

    @lru_cache(maxsize=2)  # noqa: B019  A scan keeps the slices that it has made.
    def textile(self, scan: Scan) -> Scan:
        """The scan as it is tracked."""
        from yarntrack.part import FoundPart

        if not (self.masked or self.flat):
            return scan
        part, whole = self.part, self.region == region_of(None, scan.shape)
        used = FoundPart(
            part.mask if self.masked else None, part.frame if self.flat else None, part.grey
        )
        voxels = scan.array if whole else _Cropped(scan.array, self.region)
        view = used.view(voxels)
        is_image = scan.shape[0] == 1
        return Scan(Volume(view[:, :, :])) if is_image else Scan.of(view, scan.voxel_size)


class _Cropped:
    def __init__(self, voxels: Any, region: Region) -> None:
        self._voxels, self._region, self.dtype = voxels, region, voxels.dtype
        self.shape = tuple(stop - start for start, stop in region)

    def __getitem__(self, box: tuple[slice, ...]) -> Any:
        spans = (range(*whole)[part] for whole, part in zip(self._region, box, strict=True))
        return self._voxels[tuple(slice(span.start, span.stop) for span in spans)]


def read(computed: Path) -> StoredPart | None:
    """A damaged file counts as none, which puts out of date what was computed with it."""
    path = computed / NAME
    with suppress(OSError):
        stat = path.stat()
        return _read(path, stat.st_mtime_ns, stat.st_size, stat.st_ino)
    return None


@lru_cache(maxsize=4)
def _read(path: Path, *version: int) -> StoredPart | None:
    from yarntrack.part import FoundPart

    with suppress(archives.DamagedResultError), archives.intact(path):
        record, part = archives.read_record(path), FoundPart.from_arrays(archives.read_arrays(path))
        z, y, x = ((start, stop) for start, stop in record["region"])
        return StoredPart(part, record["source"], (z, y, x), record["masked"], record["flat"])
    return None


def write(computed: Path, stored: StoredPart) -> None:
    record = {name: getattr(stored, name) for name in ("source", "masked", "flat")}
    region = np.array(stored.region).tolist()
    archives.write_arrays(computed / NAME, stored.part.arrays(), region=region, **record)
