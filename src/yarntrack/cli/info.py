"""`yarntrack info`, which loads no more than its scan's format needs so that it answers at once."""

from __future__ import annotations

import math
from argparse import Namespace
from collections.abc import Sequence
from pathlib import Path

from yarntrack.cli.terminal import Terminal
from yarntrack.errors import YarnTrackError
from yarntrack.io.limits import by
from yarntrack.io.scans import check_contrast
from yarntrack.io.scans.choice import open_volume
from yarntrack.io.scans.raw import RawOptions
from yarntrack.io.scans.volumes import Volume, is_packed
from yarntrack.io.scans.voxel_sizes import sides_text


def info(options: Namespace, terminal: Terminal) -> None:
    path, picture = options.source.absolute(), options.picture
    if picture and picture.suffix.lower() != ".png":
        raise YarnTrackError(f"The picture is a PNG file: end {picture.name} in .png.")
    if picture and picture.exists():
        raise YarnTrackError(f"{picture} already exists: choose another name.")
    given = RawOptions(options.shape, options.dtype, options.offset)
    volume = open_volume(path, options.dataset, given)
    if not is_packed(volume.voxels):
        check_contrast(volume.voxels, path)
    terminal.result("\n".join(f"{title:<12}{text}" for title, text in _lines(volume)))
    if picture:
        from yarntrack.report.middle_cuts import write_middle_cuts

        write_middle_cuts(picture, volume)
        terminal.result(f"{'Picture':<12}{picture}")


def _lines(volume: Volume) -> list[tuple[str, str]]:
    shape, dtype, size = volume.voxels.shape, volume.voxels.dtype, volume.sizing.size
    megabytes = math.prod(shape) * dtype.itemsize / 1e6
    lines = [("Files", _files(list(dict.fromkeys(volume.files))))]
    if volume.dataset:
        lines.append(("Dataset", volume.dataset))
    lines += [
        ("Shape", f"{by(shape)} voxels along z, y and x"),
        ("Type", f"{dtype.name}{', big-endian' * (dtype.str[0] == '>')}, {megabytes:,.1f} MB"),
    ]
    if size:
        extent = by([f"{count * side / 1000:.4g}" for count, side in zip(shape, size, strict=True)])
        lines.append(("Voxel size", f"{sides_text(size)} microns, by the {volume.sizing.source}"))
        lines.append(("Extent", f"{extent} mm"))
    else:
        lines.append(("Voxel size", "unknown: give --voxel-size to get lengths in millimetres"))
    return lines + [("Note", note) for note in volume.all_notes]


def _files(files: Sequence[Path]) -> str:
    folder = files[0].parent
    names = [file.name if file.parent == folder else str(file) for file in files[1:]]
    if len(names) > 3:
        return f"{files[0]} to {names[-1]} ({len(files):,} files)"
    return ", ".join([str(files[0]), *names])
