"""Centrelines and swept surfaces as VTK PolyData, which ParaView's Tube and STL tools take."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np

from yarntrack.io.exports.strands import Strands
from yarntrack.io.files import atomic
from yarntrack.yarns import Floats, Ints

AROUND = 16  # points on a section
_TYPES = {"<f4": "Float32", "<i4": "Int32", "<i8": "Int64"}


def write_centrelines(path: Path, families: Sequence[Strands], note: str) -> None:
    """One polyline a yarn."""
    nodes, starts, stops = _nodes(families)
    points = np.concatenate([strands.position for strands in families])[nodes]
    values = {name: column[nodes] for name, column in _values(families).items()}
    _write(path, points, values, "Lines", np.arange(len(nodes)), stops - starts, note)


def write_surfaces(path: Path, families: Sequence[Strands], note: str) -> None:
    """One closed tube a yarn, with its faces turned outwards."""
    nodes, starts, stops = _nodes(families)
    points = np.concatenate([_rings(strands) for strands in families])[nodes].reshape(-1, 3)
    values = {name: column[nodes].repeat(AROUND) for name, column in _values(families).items()}
    turn = np.arange(AROUND)
    following = np.roll(turn, -1)
    quad = np.column_stack([turn, following, following + AROUND, turn + AROUND]).ravel()
    walls = np.delete(np.arange(len(nodes)), stops - 1)[:, None] * AROUND + quad
    caps = np.r_[starts[:, None] * AROUND + turn[::-1], (stops - 1)[:, None] * AROUND + turn]
    sizes = np.repeat([4, AROUND], [walls.size // 4, len(caps)])
    _write(path, points, values, "Polys", np.r_[walls.ravel(), caps.ravel()], sizes, note)


def _nodes(families: Sequence[Strands]) -> tuple[Ints, Ints, Ints]:
    """The nodes of the yarns that have a length, and where each yarn starts and stops in them."""
    counts = np.concatenate([np.diff(strands.offsets) for strands in families])
    stops = np.cumsum(counts[counts > 1])
    return np.flatnonzero(np.repeat(counts > 1, counts)), stops - counts[counts > 1], stops


def _rings(strands: Strands) -> Floats:
    angle = np.linspace(0, 2 * np.pi, AROUND, endpoint=False)
    # A polygon drawn inside the ellipse would lose 2.5% of the yarn's volume.
    radius = 0.5 / np.sqrt(np.sinc(2 / AROUND))
    axes = np.stack(
        [strands.side * strands.width[:, None], strands.up * strands.height[:, None]], 1
    )
    circle = radius * np.column_stack([np.cos(angle), np.sin(angle)])
    return (strands.position[:, None] + circle @ axes).astype(np.float32)


def _values(families: Sequence[Strands]) -> dict[str, np.ndarray]:
    parts = []
    for index, strands in enumerate(families):
        weave = strands.weave
        whole = {f"yarn_length_{weave.unit}": weave.paths.length}
        whole["yarn_crimp_percent"] = weave.paths.crimp
        values = strands.values() | {name: value[strands.owner] for name, value in whole.items()}
        parts.append({"family": np.full(len(strands), index), **values})
    values = {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}
    return {name: _narrow(column) for name, column in values.items()}


def _narrow(array: np.ndarray) -> np.ndarray:
    small = "<i4" if array.dtype.kind != "f" and array.max(initial=0) < 2**31 else "<i8"
    return array.astype("<f4" if array.dtype.kind == "f" else small, copy=False)


def _write(
    path: Path,
    points: Floats,
    values: Mapping[str, np.ndarray],
    cells: str,
    corners: Ints,
    sizes: Ints,
    note: str,
) -> None:
    blocks: list[np.ndarray] = []

    def listed(name: str, array: np.ndarray) -> str:
        offset = sum(8 + block.nbytes for block in blocks)
        blocks.append(np.ascontiguousarray(_narrow(array)))
        components = array.shape[1] if array.ndim > 1 else 1
        return (
            f'<DataArray type="{_TYPES[blocks[-1].dtype.str]}" Name="{name}" '
            f'NumberOfComponents="{components}" format="appended" offset="{offset}"/>\n'
        )

    letters = " ".join(map(str, [*note.encode(), 0]))  # how VTK keeps a string
    header = (
        '<?xml version="1.0"?>\n'
        '<VTKFile type="PolyData" version="1.0" byte_order="LittleEndian" header_type="UInt64">\n'
        f"<!-- {note} -->\n<PolyData>\n<FieldData>"
        f'<Array type="String" Name="about" NumberOfTuples="1" format="ascii">{letters}</Array>'
        f'</FieldData>\n<Piece NumberOfPoints="{len(points)}" NumberOf{cells}="{len(sizes)}">\n'
        f"<PointData>\n{''.join(listed(*item) for item in values.items())}</PointData>\n"
        f"<Points>\n{listed('Points', points)}</Points>\n<{cells}>\n"
        f"{listed('connectivity', corners)}{listed('offsets', np.cumsum(sizes))}</{cells}>\n"
        '</Piece>\n</PolyData>\n<AppendedData encoding="raw">\n_'
    )
    with atomic(path) as temporary, temporary.open("wb") as file:
        file.write(header.encode())
        for block in blocks:
            file.write(block.nbytes.to_bytes(8, "little"))
            file.write(block.data)
        file.write(b"\n</AppendedData>\n</VTKFile>\n")
