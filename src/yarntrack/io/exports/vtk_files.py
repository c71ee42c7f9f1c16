"""VTK's XML files, with their arrays appended as raw bytes."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from pathlib import Path

import numpy as np

from yarntrack.io.files import atomic

_TYPES = {"<f4": "Float32", "<i4": "Int32", "<i8": "Int64"}
_AT_ONCE = 100_000


def narrowest(values: np.ndarray) -> str:
    """The type to store them in."""
    if values.dtype.kind == "f":
        return "<f4"
    return "<i4" if np.abs(values).max(initial=0) < 2**31 else "<i8"


class VtkFile:
    """Gathers arrays, and gives for each the tag that belongs in the file's piece."""

    def __init__(self) -> None:
        self._blocks: list[tuple[int, str, Iterable[np.ndarray]]] = []

    def array(self, name: str, values: np.ndarray, repeats: int = 1) -> str:
        """An array of single numbers, each written `repeats` times."""
        starts = range(0, len(values), _AT_ONCE)
        parts = (values[start : start + _AT_ONCE].repeat(repeats) for start in starts)
        return self.stream(name, narrowest(values), (len(values) * repeats,), parts)

    def stream(
        self, name: str, dtype: str, shape: tuple[int, ...], parts: Iterable[np.ndarray]
    ) -> str:
        """An array whose parts are made only as they are written."""
        offset = sum(8 + size for size, *_ in self._blocks)
        self._blocks.append((int(np.prod(shape)) * np.dtype(dtype).itemsize, dtype, parts))
        return (
            f'<DataArray type="{_TYPES[dtype]}" Name="{name}" '
            f'NumberOfComponents="{(*shape, 1)[1]}" format="appended" offset="{offset}"/>\n'
        )

    def write(
        self, path: Path, kind: str, attributes: str, piece: str, note: str, families: Sequence[str]
    ) -> None:
        note = f"{note} For ParaView. The families from 0 are {', '.join(families)}."
        letters = " ".join(map(str, [*note.encode(), 0]))  # how VTK keeps a string
        header = (
            '<?xml version="1.0"?>\n'
            f'<VTKFile type="{kind}" version="1.0" byte_order="LittleEndian" header_type="UInt64">'
            f"\n<!-- {note} -->\n<{kind}{attributes}>\n<FieldData>"
            f'<Array type="String" Name="about" NumberOfTuples="1" format="ascii">{letters}</Array>'
            f'</FieldData>\n{piece}</{kind}>\n<AppendedData encoding="raw">\n_'
        )
        with atomic(path) as temporary, temporary.open("wb") as file:
            file.write(header.encode())
            for size, dtype, parts in self._blocks:
                file.write(size.to_bytes(8, "little"))
                for part in parts:
                    file.write(np.ascontiguousarray(part, dtype).data)
            file.write(b"\n</AppendedData>\n</VTKFile>\n")
