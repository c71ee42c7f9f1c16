"""Choosing how a path is opened. Each format's library is imported only when it is needed."""

from __future__ import annotations

import importlib
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

from yarntrack.errors import YarnTrackError
from yarntrack.io.files import PathLike, reading
from yarntrack.io.scans import kinds, raw, scanners, sidecars, slice_folder
from yarntrack.io.scans.datasets import DatasetError
from yarntrack.io.scans.kinds import SUFFIXES
from yarntrack.io.scans.raw import RawOptions
from yarntrack.io.scans.scan_folders import Candidate, Rank, best, candidates
from yarntrack.io.scans.scanner_files import RX_SETTINGS, descriptions, related
from yarntrack.io.scans.volumes import Volume, single_slice

_HEADERS = (".pcr", ".vgi", ".mhd", ".nhdr", ".hdr")
_PASSED = {Rank.RADIOGRAPHS: "the radiographs {}", Rank.LOST: "{} (which has no raw voxels)"}
_UNLIKELY = (Rank.RADIOGRAPHS, Rank.MINOR)
# Sound files that have a scan's name, and what to do about each.
_IMPOSTORS = {
    b"version https://git-lfs": "is a Git LFS pointer, not the scan: fetch it with 'git lfs pull'",
    b"\x0e\x03\x13\x01": "is HDF4, which cannot be read: convert it to HDF5 or TIFF",
    b"# HyperSurface": "is a surface, not a volume: give the scan that it was made from",
}


def is_scan(path: PathLike) -> bool:
    """Tell whether a file or folder is meant as a scan, by its name wherever that can tell."""
    path = Path(path)
    try:
        if path.is_dir():
            return _is_zarr(path) or any(candidates(path))
    except OSError:
        return False
    if path.suffix.lower() == ".zip" and kinds.zarr_in_zip(path) is not None:
        return True
    return path.name.lower().endswith(SUFFIXES) or _is_pointer(path) or kinds.is_dicom(path)


def _is_zarr(folder: Path) -> bool:
    return folder.suffix.lower() == ".zarr" or kinds.is_zarr_folder(folder)


def _is_pointer(path: Path) -> bool:
    name = path.name.lower()
    return name.endswith((*kinds.POINTERS, "_rec.log")) or name in (RX_SETTINGS, "dicomdir")


def open_volume(path: Path, dataset: str | None = None, given: RawOptions | None = None) -> Volume:
    """Open a scan's file or folder. `given` describes raw voxels."""
    with reading(path, "a scan"):
        path.stat()
        if path.is_dir() and not _is_zarr(path):
            return _open_found(path, list(candidates(path)), dataset, given)
        if _is_pointer(path):
            return _open_pointed(path, dataset)
        return sidecars.sized_by_name(_open_file(path, dataset, given), path)


def datasets_in(path: Path) -> list[str]:
    """The names that `dataset` can take for this path."""
    try:
        open_volume(path, "\0")  # nothing has this name, and the refusal lists what there is
    except YarnTrackError as error:
        return error.names if isinstance(error, DatasetError) else []
    return []


def _read(kind: kinds.FileKind, path: Path, dataset: str | None) -> Volume:
    module, function = kind.opener.split(".")
    with reading(path, kind.title):
        read = getattr(importlib.import_module(f"{__package__}.{module}"), function)
        volume: Volume = read(path, dataset) if kind.several else read(path)
    return volume


def _open_file(path: Path, dataset: str | None, given: RawOptions | None) -> Volume:
    if path.is_dir():
        return _read(kinds.ZARR, path, dataset)
    if not path.is_file() or not path.stat().st_size:
        raise YarnTrackError(f"{path} is empty: copy or export it again.")
    suffix, start, named = path.suffix.lower(), kinds.first_bytes(path), kinds.kind_by_name(path)
    for mark, fault in _IMPOSTORS.items():
        if start.startswith(mark) and (named or len(mark) > 4):
            raise YarnTrackError(f"{path} {fault}.")
    if given and given.is_stated and not named:
        return raw.open_raw(path, given)
    if suffix in kinds.HEADLESS and (volume := _open_by_header(path)):
        return volume
    # Contents decide, since files get renamed and a link's target may have no suffix.
    if kind := kinds.kind_by_content(path) or named:
        if kind is kinds.TIFF and start.startswith((b"\x89PNG", b"\xff\xd8\xff")):
            raise single_slice(path)
        return _read(kind, path, dataset)
    if suffix in slice_folder.SUFFIXES:
        raise single_slice(path)
    if suffix == ".txrm":
        raise YarnTrackError(
            f"{path} holds radiographs, not a volume: give the .txm file reconstructed from it."
        )
    if suffix in kinds.HEADLESS:
        raise YarnTrackError(
            f"{path} has no header beside it: put its .pcr, .vgi or .mhd file there, "
            "or give --shape Z,Y,X and --dtype."
        )
    raise YarnTrackError(
        f"{path} is in no known scan format: give a scanner's folder, a TIFF stack, a folder of "
        "slices or a .pcr, .vgi, .txm, .dcm, .nii, .am, .mhd, .nrrd, .h5, .zarr or .npy file, "
        "or --shape and --dtype for raw voxels."
    )


def _open_by_header(path: Path) -> Volume | None:
    for data in dict.fromkeys((path, path.resolve())):
        headers = (raw.beside(data, data.stem + suffix) for suffix in _HEADERS)
        if header := next(filter(None, headers), None):
            return _open_file(header, None, None)
        for each in descriptions(data.parent.iterdir()):
            if each.data == data:
                return _open_header(each.path, data)
    return None


def _open_header(path: Path, data: Path) -> Volume:
    if path.suffix.lower() == ".xtekct":
        return scanners.open_nikon(path, data)
    return _open_file(path, None, None)


def _open_pointed(path: Path, dataset: str | None) -> Volume:
    """The reconstruction near a file of settings. A folder may hold several parts' files."""
    found = list(candidates(path.parent))
    own = [
        each
        for each in found
        if any(related(path.stem, name) for name in Path(each.name).with_suffix("").parts)
        or (each.series and related(path.stem, slice_folder.prefix(each.series)))
    ]
    alike = (file for file in path.parent.iterdir() if file.suffix.lower() == path.suffix.lower())
    if sum(map(_is_pointer, alike)) == 1 and all(each.rank in _UNLIKELY for each in own):
        own += [each for each in found if each.rank < Rank.OWN or each.kind is kinds.DICOM]
    if not own:
        raise YarnTrackError(
            f"{path} describes a scan but holds no voxels, and no reconstruction lies beside it: "
            "give the .pcr or .vgi file of the reconstructed volume, or the folder of its slices."
        )
    return _open_found(path.parent, own, dataset, None, told=True)


def _open_found(
    root: Path,
    found: list[Candidate],
    dataset: str | None,
    given: RawOptions | None,
    told: bool = False,
) -> Volume:
    if not found:
        raise YarnTrackError(
            f"{root} holds no volume and no series of numbered slices: "
            "give the scan's own file, or the folder that holds its slices."
        )
    start = (dataset or "").casefold().replace("\\", "/")
    fitting = [each for each in found if each.name.casefold() == start]
    fitting = fitting or [each for each in found if each.name.casefold().startswith(start)]
    if not fitting:
        return _open_inner(root, found, dataset)
    chosen = best(root, fitting)
    if chosen.rank == Rank.RADIOGRAPHS and not dataset:
        raise _only_radiographs(root, chosen, found)
    volume = _open_candidate(chosen, None, given)
    others = [each for each in found if each is not chosen and each.rank < Rank.MINOR]
    if others or told or not (chosen.series or chosen.path == root) or "/" in chosen.name:
        passed = ", ".join(_PASSED.get(each.rank, "{}").format(each.label) for each in others[:4])
        rest = f", and not {passed}{' or others' * (len(others) > 4)}" if others else ""
        note = f"In {root.name}, the scan is taken to be {chosen.label}{rest}."
        return replace(volume, notes=(note, *volume.notes))
    return volume


def _open_candidate(chosen: Candidate, dataset: str | None, given: RawOptions | None) -> Volume:
    if chosen.series:
        volume, series = slice_folder.open_slices(chosen.series), chosen.series
        step = series[1][0] - series[0][0]
        return sidecars.sized_as_slices(volume, slice_folder.prefix(series), step)
    if chosen.kind is kinds.DICOM:
        return _read(kinds.DICOM, chosen.path, dataset)
    if chosen.description and chosen.description.data:
        volume = _open_header(chosen.path, chosen.description.data)
    else:
        volume = _open_file(chosen.path, dataset, given)
    return sidecars.sized_by_name(volume, chosen.path)


def _open_inner(root: Path, found: list[Candidate], dataset: str | None) -> Volume:
    """A dataset that is none of a folder's files may be a volume within its one scan."""
    names = [each.name for each in found]
    try:
        chosen = best(root, found)
        if chosen.kind and chosen.kind.several and chosen.kind is not kinds.TIFF:
            return _open_candidate(chosen, dataset, None)
    except DatasetError as error:
        names = list(dict.fromkeys([*error.names, *names]))
    raise DatasetError(
        f"{root} holds nothing that starts with {dataset}: "
        f"give --dataset with one of {', '.join(names[:8])}.",
        names,
    )


def _only_radiographs(root: Path, chosen: Candidate, found: list[Candidate]) -> DatasetError:
    cure = "reconstruct them first"
    if lost := [each.name for each in found if each.rank == Rank.LOST]:
        cure = f"put the voxels of {lost[0]} beside that file"
    with suppress(OSError):
        near = (each for each in root.resolve().parent.iterdir() if each.is_dir())
        if slices := [each for each in near if each.name.lower().startswith("slices")]:
            cure = f"give {min(slices, key=lambda each: each.name.lower() != 'slicesy')}"
    if chosen.series or chosen.kind:
        cure += f", or give --dataset {chosen.name} if they are slices after all"
    return DatasetError(
        f"{root} holds radiographs, {chosen.label}, and no reconstruction: {cure}.",
        (each.name for each in found),
    )
