"""tracks.csv, written a block at a time from tables of ready-made text."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from yarntrack.fabric import FAMILIES, Curve
from yarntrack.io.files import PathLike, atomic
from yarntrack.yarns import Floats, Ints, Orientation, Tracks

_BLOCK = 2**15  # rows
_THOUSANDTHS = np.array([b".%03d" % value for value in range(1000)])
_FAMILIES = np.array([b",%d" % index for index in range(len(FAMILIES))])


def write_tracks(path: PathLike, tracks: Tracks, orientation: Orientation | None = None) -> None:
    """Write yarn, z, y, x and confidence in the scan's coordinates, to a thousandth of a voxel."""
    with atomic(path) as temporary, temporary.open("wb") as file:
        file.write(b"yarn,z,y,x,confidence\n")
        file.writelines(_blocks(tracks, orientation or Orientation()))


def write_families(
    path: PathLike, tracked: Sequence[tuple[Tracks, Orientation, Ints]], curves: Sequence[Curve]
) -> None:
    """The same with a column `family`, for tracks with each one's family, and for free curves."""
    with atomic(path) as temporary, temporary.open("wb") as file:
        file.write(b"yarn,z,y,x,confidence,family\n")
        for tracks, orientation, families in tracked:
            file.writelines(_blocks(tracks, orientation, families))
        file.writelines(_curve_blocks(curves))


def _curve_blocks(curves: Sequence[Curve]) -> Iterator[bytes]:
    decimal = _decimals(max((np.abs(curve.path).max(initial=1) for curve in curves), default=1))
    for curve in curves:
        fields = [_table([b"\n%d" % curve.yarn]).repeat(len(curve.path))]
        for column in (*curve.path.T, curve.confidence):
            fields += decimal(column, 0)
        family = _FAMILIES[[FAMILIES.index(curve.family)]].repeat(len(curve.path))
        yield _lines([*fields, family])


def _decimals(largest: float) -> Callable[[Floats, int], list[NDArray[Any]]]:
    """What gives the text before and after the point, of values plus an origin up to this size."""
    span = range(int(largest) + 2)
    wholes = _table([sign + b"%d" % value for value in span for sign in (b",", b",-")])

    def decimal(values: Floats, origin: int) -> list[NDArray[Any]]:
        scaled = np.rint(np.multiply(values, 1000, dtype=float)).astype(np.int32) + 1000 * origin
        size = np.abs(scaled)
        whole = size // 1000
        return [wholes.take(2 * whole + (scaled < 0)), _THOUSANDTHS.take(size - 1000 * whole)]

    return decimal


def _lines(fields: list[NDArray[Any]]) -> bytes:
    # Each field is padded with zero bytes to a fixed width, and one pass drops them all.
    return bytes(np.rec.fromarrays(fields).tobytes().translate(None, b"\0")[1:]) + b"\n"


def _blocks(
    tracks: Tracks, orientation: Orientation, families: Ints | None = None
) -> Iterator[bytes]:
    if not len(tracks.centres):
        return
    first, top, left = (orientation.origin[axis] for axis in orientation.order)
    ids = _table([b"\n%d" % yarn for yarn in tracks.yarn.tolist()])
    low = int(tracks.first.min())
    slices = _table([b",%d" % (first + z) for z in range(low, int(tracks.last.max()) + 1)])
    largest = max(tracks.centres.max(), -tracks.centres.min(), tracks.confidence.max())
    if not largest < 10**6 or not np.isfinite(tracks.confidence.sum()):
        raise ValueError("Tracks must have finite centres and confidences.")
    decimal = _decimals(largest + max(top, left))
    for start in range(0, len(tracks.centres), _BLOCK):
        rows = slice(start, min(start + _BLOCK, len(tracks.centres)))
        owner = np.repeat(np.arange(len(tracks)), np.diff(tracks.offsets.clip(start, rows.stop)))
        z = np.arange(start, rows.stop) + (tracks.first - tracks.offsets[:-1] - low).take(owner)
        position = [decimal(tracks.centres[rows, 0], top), decimal(tracks.centres[rows, 1], left)]
        position.insert(orientation.axis, [slices.take(z)])
        fields = [ids.take(owner), *position[0], *position[1], *position[2]]
        fields += decimal(tracks.confidence[rows], 0)
        if families is not None:
            fields.append(_FAMILIES.take(families).take(owner))
        yield _lines(fields)


def _table(texts: Sequence[bytes]) -> NDArray[np.bytes_]:
    """Texts at a width that NumPy copies as machine words."""
    return np.array(texts, f"S{8 * -(-max(map(len, texts)) // 8)}")
