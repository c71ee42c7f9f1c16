"""Finding the reconstruction in a folder as a scanner leaves it."""

from __future__ import annotations

import math
import os
import re
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from enum import IntEnum
from pathlib import Path

from yarntrack.errors import YarnTrackError
from yarntrack.io.files import natural_order
from yarntrack.io.scans import kinds, slice_folder
from yarntrack.io.scans.datasets import DatasetError
from yarntrack.io.scans.scanner_files import (
    RX_SETTINGS,
    Description,
    descriptions,
    plain_name,
    related,
)

_DEPTH = 3  # folders below the one given
_MOST_FOLDERS = 100  # on one level; more are an archive, not a scan
_FEW = 10  # images, which are snapshots if there is anything else
_RADIOGRAPHS = re.compile(
    r"(.*[_\d])?(proj|projection|radio|radiograph|sino|sinogram|flat|dark|flatfield|darkfield)s?"
)
_PREVIEW = re.compile(r"preview|thumb|snapshot|screenshot")
_RECONSTRUCTED = re.compile(r"(^|[_\d])(rec|reco|recon|reconstruct[a-z]*)([_\d]|$)")
_RX_SLICES = ("slicesy", "slices", "slicesz", "slicesx")  # one volume, cut each way


class Rank(IntEnum):
    """How surely something is the scan. The first that a folder has is taken."""

    SCANNER = 0  # a reconstruction as a scanner names or describes it
    NAMED = 1  # named or sized like one
    OWN = 2  # the folder's own slices
    OTHER = 3
    RADIOGRAPHS = 4
    LOST = 5  # a header without its voxels
    MINOR = 6


@dataclass(frozen=True, eq=False)
class Candidate:
    """`path` is a file, the first of a `series`, or a folder of DICOM files or Zarr chunks."""

    name: str
    path: Path
    rank: Rank
    kind: kinds.FileKind | None = None
    series: slice_folder.Series | None = None
    description: Description | None = None

    @property
    def label(self) -> str:
        return f"{self.name} ({len(self.series)} files)" if self.series else self.name


def candidates(root: Path) -> Iterator[Candidate]:
    """All that could be opened as a scan in a folder and in those below it."""
    level = [root]
    for _ in range(_DEPTH + 1):
        below = []
        for folder in level:
            try:
                entries = [entry for entry in os.scandir(folder) if entry.name[0] != "."]
            except OSError:
                if folder == root:
                    raise
                continue
            if folder != root and any(entry.name == "yarntrack.json" for entry in entries):
                continue
            entries.sort(key=lambda entry: entry.name)
            yield from _in_folder(root, folder, [Path(e.path) for e in entries if not e.is_dir()])
            for inner in (Path(entry.path) for entry in entries if entry.is_dir()):
                if inner.suffix.lower() == ".zarr":
                    yield Candidate(_name(root, inner), inner, _by_name(root, inner), kinds.ZARR)
                else:
                    below.append(inner)
        level = below if len(below) <= _MOST_FOLDERS else []


def _name(root: Path, path: Path) -> str:
    return path.relative_to(root).as_posix()


def _in_folder(root: Path, folder: Path, files: list[Path]) -> Iterator[Candidate]:
    described = list(descriptions(files))
    taken: set[Path | None] = set()
    for each in described:
        if each.data not in taken and each.data:
            rank = Rank.MINOR if _PREVIEW.search(each.path.stem.lower()) else Rank.SCANNER
            yield Candidate(_name(root, each.path), each.path, rank, description=each)
        elif not each.data and each.path.suffix.lower() in (".pcr", ".vgi"):
            yield Candidate(_name(root, each.path), each.path, Rank.LOST)
        taken |= {each.path, each.data}
    for series in slice_folder.series_in(folder):
        first = series[0][1]
        yield Candidate(_name(root, first), first, _rank(root, series, described), series=series)
        taken.update(path for _, path in series)
    if first_dicom := next(filter(kinds.is_dicom, files), None):
        rank = _by_name(root, first_dicom, Rank.OWN if folder == root else Rank.OTHER)
        yield Candidate(_name(root, first_dicom), folder, rank, kinds.DICOM)
    headed = any(file.suffix.lower() in (".mhd", ".nhdr", ".hdr") for file in files)
    for file in (file for file in files if file not in taken):
        kind, suffix = kinds.kind_by_name(file), file.suffix.lower()
        if kind is kinds.ZEISS or suffix == ".txrm":
            yield Candidate(_name(root, file), file, Rank.SCANNER if kind else Rank.RADIOGRAPHS)
        elif suffix in kinds.HEADLESS and not headed:
            rank = _by_name(root, file, Rank.OWN if suffix == ".vol" else Rank.OTHER)
            yield Candidate(_name(root, file), file, rank)
        elif kind and kind is not kinds.DICOM and (kind is not kinds.TIFF or _is_stack(file)):
            yield Candidate(_name(root, file), file, _by_name(root, file), kind)


def _is_stack(path: Path) -> bool:
    from yarntrack.io.scans import tiff

    return tiff.is_stack(path)


def _by_name(root: Path, path: Path, otherwise: Rank = Rank.OTHER, stem: str | None = None) -> Rank:
    names = [*path.relative_to(root).parts[:-1], path.stem if stem is None else stem]
    words = [plain_name(name) for name in names]
    # The innermost name says most, as in projections/recon.
    for word in reversed(words):
        if _PREVIEW.search(word):
            return Rank.MINOR
        if _RADIOGRAPHS.fullmatch(word):
            return Rank.RADIOGRAPHS
        if _RECONSTRUCTED.search(word):
            return Rank.NAMED
    return otherwise


def _rank(root: Path, series: slice_folder.Series, described: list[Description]) -> Rank:
    first = series[0][1]
    folder, prefix = first.parent, plain_name(slice_folder.prefix(series))
    of_rx = (folder.resolve().parent / RX_SETTINGS).exists()
    name = folder.resolve().name.lower()
    if prefix.endswith("_rec") or (name in _RX_SLICES and (of_rx or name != "slices")):
        return Rank.SCANNER
    if of_rx and _RADIOGRAPHS.fullmatch(name):
        return Rank.RADIOGRAPHS
    if described:
        with suppress(YarnTrackError):
            shape = (len(series), *slice_folder.image_size(first))
            if (rank := _as_described(shape, prefix, described)) is not None:
                return rank
    sliced = "slice" in _name(root, first).lower()
    # "slice" in a name counts for one rank, and so does lying in the folder that was given.
    usual = Rank(Rank.OTHER - sliced - (folder == root))
    rank = _by_name(root, first, usual, prefix)
    return Rank.MINOR if len(series) < _FEW and rank != Rank.RADIOGRAPHS else rank


def _as_described(shape: tuple[int, ...], prefix: str, described: list[Description]) -> Rank | None:
    taken = [
        each
        for each in described
        if each.radiographs and set(each.radiographs[1:]) <= {0, *shape[1:]}
    ]
    # Scanners add a last image or two at the first angle.
    if any(each.radiographs and 0 <= shape[0] - each.radiographs[0] <= 2 for each in taken):
        return Rank.RADIOGRAPHS
    if any(each.fits(shape) for each in described):
        return Rank.NAMED
    # Images that have the name of a volume and not its size are what it was made from.
    others = [each for each in described if all(each.shape) and each.shape[1:] != shape[1:]]
    named = any(plain_name(each.path.stem) == prefix for each in (*taken, *others))
    return Rank.RADIOGRAPHS if named else None


def best(root: Path, found: list[Candidate]) -> Candidate:
    """The one that is surely the scan."""
    rank = min(each.rank for each in found)
    rivals = [each for each in found if each.rank == rank]
    rivals = [each for each in rivals if not any(_outdoes(other, each) for other in rivals)]
    if len(rivals) == 1 or rank == Rank.RADIOGRAPHS:
        return max(rivals, key=lambda each: len(each.series or ()))
    listed = sorted((each.label for each in rivals), key=natural_order)
    raise DatasetError(
        f"{root} holds several scans: give --dataset with one of {', '.join(listed[:8])}.",
        (each.name for each in found),
    )


def _outdoes(one: Candidate, other: Candidate) -> bool:
    """Whether `other` is a lesser form of the same scan, or a few pictures beside it."""
    if one.series and other.series:
        folders = [each.path.parent for each in (one, other)]
        cuts = [folder.name.lower() for folder in folders]
        if folders[0] != folders[1]:
            of_rx = folders[0].parent == folders[1].parent and set(cuts) <= set(_RX_SLICES)
            return of_rx and _RX_SLICES.index(cuts[0]) < _RX_SLICES.index(cuts[1])
        longest = len(one.series)
        return len(other.series) < min(longest, max(_FEW, min(longest / 4, 3 * _FEW)))
    fine, coarse = one.description, other.description
    if not (fine and fine.sizing.size and coarse and coarse.sizing.size):
        return False
    # The same box in larger voxels, under the same name, is a quick reconstruction.
    sides = zip(fine.shape, fine.sizing.size, coarse.shape, coarse.sizing.size, strict=True)
    same_box = all(math.isclose(a * b, c * d, rel_tol=0.1) and d > 1.4 * b for a, b, c, d in sides)
    return same_box and related(fine.path.stem, coarse.path.stem)
