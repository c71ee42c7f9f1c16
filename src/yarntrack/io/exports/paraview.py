"""Centrelines and surfaces as VTK PolyData, with the measurements as point data."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from pathlib import Path

import numpy as np

from yarntrack.io.exports.node_values import NodeValues
from yarntrack.io.exports.strands import YarnNodes, with_length
from yarntrack.io.exports.tubes import AROUND, Tube
from yarntrack.io.exports.vtk_files import VtkFile
from yarntrack.yarns import Floats, Ints


def write_centrelines(
    path: Path, strands: Sequence[YarnNodes], values: NodeValues, note: str
) -> None:
    """One polyline a yarn."""
    strands, file = with_length(strands), VtkFile()
    stops = np.cumsum([len(strand.position) for strand in strands])
    points = _points(file, strands, values, (strand.position for strand in strands), 1)
    cells = file.array("connectivity", np.arange(stops[-1])) + file.array("offsets", stops)
    piece = (
        f'<Piece NumberOfPoints="{stops[-1]}" NumberOfLines="{len(stops)}">\n'
        f"{points}<Lines>\n{cells}</Lines>\n</Piece>\n"
    )
    file.write(path, "PolyData", "", piece, note, values.fabric.families)


def write_surfaces(path: Path, tubes: Sequence[Tube], values: NodeValues, note: str) -> None:
    """One closed tube a yarn, with its faces turned outwards."""
    file, counts = VtkFile(), np.array([len(tube.position) for tube in tubes])
    stops = np.cumsum(counts)
    points = _points(file, tubes, values, (tube.rings for tube in tubes), AROUND)
    turn = np.arange(AROUND)
    following = np.roll(turn, -1)
    quads = np.column_stack([following, turn, turn + AROUND, following + AROUND]).ravel()

    def corners() -> Iterable[Ints]:
        for start, stop in zip(stops - counts, stops, strict=True):
            yield np.arange(start, stop - 1)[:, None] * AROUND + quads
        yield (stops - counts)[:, None] * AROUND + turn
        yield (stops - 1)[:, None] * AROUND + turn[::-1]

    walls = (stops[-1] - len(tubes)) * AROUND
    ends = np.repeat(np.array([4, AROUND], np.int32), [walls, 2 * len(tubes)]).cumsum()
    cells = file.stream("connectivity", "<i4", (ends[-1],), corners()) + file.array("offsets", ends)
    piece = (
        f'<Piece NumberOfPoints="{stops[-1] * AROUND}" NumberOfPolys="{len(ends)}">\n'
        f"{points}<Polys>\n{cells}</Polys>\n</Piece>\n"
    )
    file.write(path, "PolyData", "", piece, note, values.fabric.families)


def _points(
    file: VtkFile,
    strands: Sequence[YarnNodes],
    values: NodeValues,
    parts: Iterable[Floats],
    each: int,
) -> str:
    """The points and their data, for `each` points a node."""
    counts = [len(strand.position) for strand in strands]
    family = [values.fabric.families.index(strand.curve.family) for strand in strands]
    table = {"family": np.repeat(family, counts), **values.table(strands, totals=True)}
    data = "".join(file.array(name, column, each) for name, column in table.items())
    points = file.stream("Points", "<f4", (sum(counts) * each, 3), parts)
    return f"<PointData>\n{data}</PointData>\n<Points>\n{points}</Points>\n"
