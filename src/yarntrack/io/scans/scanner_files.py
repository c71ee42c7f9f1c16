"""What the files that a scanner leaves say of its radiographs and of its reconstruction."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path, PureWindowsPath

from yarntrack.errors import YarnTrackError
from yarntrack.io.scans import scanners
from yarntrack.io.scans.headers import Fields, section
from yarntrack.io.scans.raw import beside
from yarntrack.io.scans.voxel_sizes import Sizing, sizing
from yarntrack.io.text import read_text

RX_SETTINGS = "unireconstruction.xml"


@dataclass(frozen=True)
class Description:
    """Whatever one file states. A shape is (z, y, x), and a size that is not stated is 0."""

    path: Path
    shape: tuple[int, ...] = (0, 0, 0)
    sizing: Sizing = Sizing()  # noqa: RUF009  (it is frozen)
    data: Path | None = None  # the file of voxels, if it is there
    radiographs: tuple[int, ...] | None = None  # their count, height and width

    def fits(self, shape: tuple[int, ...]) -> bool:
        """Whether this is the volume that is described, with its axes in any order."""
        return sorted(self.shape) == sorted(shape)


def descriptions(files: Iterable[Path]) -> Iterator[Description]:
    """Those of `files` that describe a scan, the most exact kinds first."""
    files = sorted(file for file in files if not file.name.startswith("."))
    for end, describe in _DESCRIBERS.items():
        for file in files:
            # A file that cannot be read is refused only if it is the one that is opened.
            with suppress(YarnTrackError, OSError, ValueError):
                if file.name.lower().endswith(end) and file.is_file():
                    yield describe(file)


def plain_name(name: str) -> str:
    return "_".join(re.findall(r"[^\W_]+", name.casefold()))


def related(one: str, other: str) -> bool:
    """Whether one name is the other, or the other and a further word. part1 is not part10."""
    short, long = sorted((plain_name(one), plain_name(other)), key=len)
    return bool(short) and f"{long}_".startswith(f"{short}_")


def _counts(fields: Fields, *keys: str) -> tuple[int, ...]:
    return tuple(int(value) if (value := fields.get(key)).isdigit() else 0 for key in keys)


def _data(path: Path, name: str) -> Path | None:
    names = filter(None, (PureWindowsPath(name.strip('"')).name, f"{path.stem}.vol"))
    return next(filter(None, (beside(path, each) for each in names)), None)


def _phoenix(path: Path) -> Description:
    header = scanners.phoenix_header(path)
    return Description(path, header.shape, header.sizing, _data(path, header.names[0]))


def _vgi(path: Path) -> Description:
    header = scanners.vgi_header(path)
    raw = header.fields.get("FileFormat", "raw").casefold() == "raw"
    return Description(
        path, header.shape, header.sizing, _data(path, header.names[0]) if raw else None
    )


def _nikon(path: Path) -> Description:
    fields = section(path, "xtekct")
    return Description(
        path,
        _counts(fields, "VoxelsZ", "VoxelsY", "VoxelsX"),
        scanners.nikon_sizing(fields, path),
        _data(path, f"{fields.get('Name', path.stem)}.vol"),
        _counts(fields, "Projections", "DetectorPixelsY", "DetectorPixelsX"),
    )


def _phoenix_acquisition(path: Path) -> Description:
    """Its voxel size is the detector's, and the reconstruction may have been binned."""
    count = _counts(section(path, "ct"), "NumberImages")
    return Description(path, radiographs=(*count, *_counts(section(path, "image"), "DimY", "DimX")))


def _skyscan(path: Path) -> Description:
    taken, made = section(path, "acquisition"), section(path, "reconstruction")
    # The pixel under [Acquisition] is that of the radiographs.
    pixel = made.lengths("Pixel Size (um)")[:1]
    if not pixel and not taken.get("Image Pixel Size (um)"):
        raise ValueError("another program's log")
    step = max(*_counts(made, "Section to Section Step"), 1)
    sides = [float(pixel[0]) * step, *pixel * 2] if pixel else []
    keys = ("Sections Count", "Result Image Height (pixels)", "Result Image Width (pixels)")
    radiographs = _counts(taken, "Number of Files", "Number of Rows", "Number of Columns")
    return Description(
        path,
        _counts(made, *keys),
        sizing(sides, "um", f"Pixel Size of {path.name}"),
        radiographs=None if "_rec" in path.stem.casefold() else radiographs,
    )


def _rx_solutions(path: Path) -> Description:
    tags = re.findall(r"<voxelSize\s([^>]*)>", read_text(path))
    stated = [dict(re.findall(r"""(\w+)\s*=\s*["']([^"']*)""", tag)) for tag in tags]
    found = {
        sizing([each.get(axis, 0) for axis in "ZYX"], "mm", f"voxelSize of {path.name}")
        for each in stated
    }
    if len(found) > 1:
        doubt = f"{path.name} gives several voxel sizes: give the one of this reconstruction."
        return Description(path, sizing=Sizing(doubt=doubt))
    return Description(path, sizing=next(iter(found), Sizing()))


_DESCRIBERS: dict[str, Callable[[Path], Description]] = {
    ".pcr": _phoenix,
    ".vgi": _vgi,
    ".xtekct": _nikon,
    ".log": _skyscan,
    RX_SETTINGS: _rx_solutions,
    ".pca": _phoenix_acquisition,
}
