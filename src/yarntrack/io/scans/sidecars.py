"""The voxel size from a file beside the data, for scans that do not state their own."""

from __future__ import annotations

import math
import re
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

from yarntrack.io.limits import by
from yarntrack.io.scans.scanner_files import RX_SETTINGS, Description, descriptions, related
from yarntrack.io.scans.volumes import Volume
from yarntrack.io.scans.voxel_sizes import Sizing, sides_text


def sized_by_name(volume: Volume, path: Path) -> Volume:
    """Size one file's volume from a description that has its name."""
    places = {each for file in (path, *volume.files[:2]) for each in _both(file)}
    files = {
        other
        for file in places
        for other in _listing(file.parent)
        if other not in places and related(other.stem, _stem(file))
    }
    found = list(descriptions(files))
    stems = {_stem(file).casefold() for file in places}
    same = [each for each in found if each.path.stem.casefold() in stems]
    # A longer or shorter name may be another part's, so only the right size makes it this one's.
    return _sized(volume, same or [each for each in found if each.fits(volume.voxels.shape)], 1)


def _stem(file: Path) -> str:
    return re.sub(r"\.(nii|ome|zarr)$", "", file.stem, flags=re.IGNORECASE)


def _both(file: Path) -> tuple[Path, ...]:
    return (file, file.resolve()) if file.is_symlink() else (file,)


def sized_as_slices(volume: Volume, prefix: str, step: int) -> Volume:
    """Size a series from its folder or the one above. Its files are numbered `step` apart."""
    folder, shape = volume.files[0].parent, volume.voxels.shape
    for place in dict.fromkeys((folder, folder.resolve().parent)):
        found = list(descriptions(_listing(place)))
        named = [
            each
            for each in found
            if related(each.path.stem, prefix) or related(each.path.stem, folder.name)
        ]
        if place == folder or re.match("slices", folder.name, re.IGNORECASE):
            named += [each for each in found if each.path.name.lower() == RX_SETTINGS]
        sized = _sized(volume, named or [each for each in found if each.fits(shape)], step)
        if sized.sizing.source != volume.sizing.source or sized.notes != volume.notes:
            return sized
    return volume


def _listing(folder: Path) -> list[Path]:
    with suppress(OSError):
        return list(folder.iterdir())
    return []


def _sized(volume: Volume, found: list[Description], step: int) -> Volume:
    own, shape = volume.sizing, volume.voxels.shape
    usable = [size for each in found if (size := _for_shape(each, shape, step))]
    sure = own.size and not own.doubt
    rivals = [each for each in [own] * bool(sure) + usable if each.size]
    if differing := [each for each in rivals if not _agree(each, rivals[0])]:
        stated = " and ".join(_stated(each) for each in (rivals[0], differing[0]))
        cure = "the first is used, so give the voxel size if that is wrong" if sure else ""
        note = f"The voxel size is {stated}: {cure or 'give the right one'}."
        return replace(volume, sizing=own if sure else Sizing(), notes=(*volume.notes, note))
    if sure:
        return volume
    if rivals:
        note = f"The voxel size is {_stated(rivals[0])}."
        return replace(volume, sizing=rivals[0], notes=(*volume.notes, note))
    if own.size:
        return volume
    notes = [each.sizing.doubt for each in found if not each.sizing.size and each.sizing.doubt]
    notes += [
        f"The voxel size is {_stated(each.sizing)}, but for {by(each.shape)} voxels and not this "
        f"scan's {by(shape)}: give it yourself if it holds here too."
        for each in found
        if each.sizing.size
    ]
    return replace(volume, notes=(*volume.notes, *notes[:1]))


def _for_shape(description: Description, shape: tuple[int, ...], step: int) -> Sizing | None:
    """The size, unless the scan at hand may be a binned or turned copy of the one described."""
    found, stated = description.sizing, description.shape
    if found.size is None:
        return None
    if all(side in (0, actual) for side, actual in zip(stated[1:], shape[1:], strict=True)):
        z, y, x = found.size
        # With fewer slices than were made, a step in their numbers means that some were left out.
        thinned = step > 1 and stated[0] != shape[0]
        return replace(found, size=(max(z, x * step), y, x)) if thinned else found
    return found if description.fits(shape) and len(set(found.size)) == 1 else None


def _agree(one: Sizing, other: Sizing) -> bool:
    pairs = zip(one.size or (), other.size or (), strict=True)
    return all(math.isclose(*pair, rel_tol=0.01) for pair in pairs)


def _stated(found: Sizing) -> str:
    return f"{sides_text(found.size or ())} microns by the {found.source}"
