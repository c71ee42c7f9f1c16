"""Tables for spreadsheets and scripts. Every heading of a quantity ends in its unit."""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from yarntrack.errors import YarnTrackError
from yarntrack.io.exports.node_values import NodeValues
from yarntrack.io.exports.strands import YarnNodes
from yarntrack.io.files import atomic, spreadsheet_text
from yarntrack.measurement.inspection import Inspection
from yarntrack.measurement.solids import Solids

EXCEL_ROWS = 1_048_576


def yarn_table(inspection: Inspection) -> pd.DataFrame:
    tables = inspection.tables.items()
    table = pd.concat(pd.DataFrame({"family": name, **rows}) for name, rows in tables)
    # Binders have no place, and an empty cell must not turn the others' into fractions.
    return table.astype({"column": "Int64", "layer": "Int64"})


def contact_table(solids: Solids) -> pd.DataFrame:
    return pd.DataFrame(solids.contacts())


def path_table(strands: Sequence[YarnNodes], values: NodeValues) -> pd.DataFrame:
    columns = values.table(strands)
    counts = [len(strand.position) for strand in strands]
    family = np.array([strand.curve.family for strand in strands], object).repeat(counts)
    position = np.concatenate([strand.position for strand in strands])
    place = {f"{axis}_{values.unit}": along for axis, along in zip("xyz", position.T, strict=True)}
    return pd.DataFrame({"family": family, "yarn": columns.pop("yarn"), **place, **columns})


def defect_table(inspection: Inspection, unsure: bool = False) -> pd.DataFrame:
    voxel = inspection.weaves[0].voxel
    units = dict.fromkeys(["voxels", inspection.unit])
    places = [f"{axis}_{unit}" for unit in units for axis in "zyx"]
    rows = [
        (
            defect.family,
            defect.kind,
            *[*defect.position, *(defect.position * voxel)][: len(places)],
            " ".join(map(str, defect.yarns)),
            defect.message,
        )
        for defect in (inspection.unsure if unsure else inspection.defects)
    ]
    return pd.DataFrame(rows, columns=["family", "kind", *places, "yarns", "message"])


def map_table(inspection: Inspection) -> pd.DataFrame:
    """One row for each cell that holds a yarn, placed by its middle."""
    parts = []
    for weave in inspection.weaves:
        maps = weave.maps()
        ends = maps.pop("ends")
        cells = np.nonzero(np.isfinite(ends.values))
        table: dict[str, Any] = {"family": weave.name}
        for axis, (low, high), count, index in zip(
            ends.axes, ends.extent, ends.values.shape, cells, strict=True
        ):
            middle = low + (index + 0.5) * (high - low) / count
            table[f"{'zyx'[axis]}_{weave.unit}"] = middle * weave.voxel[axis]
        table |= {weave.heading(name): found.values[cells] for name, found in maps.items()}
        parts.append(pd.DataFrame(table | {"ends": ends.values[cells].astype(int)}))
    return pd.concat(parts)


def write_table(path: Path, table: pd.DataFrame) -> None:
    """Write CSV or Excel, by the suffix. Text stays text, whatever it starts with."""
    if path.suffix.lower() == ".xlsx":
        _write_workbook(path, table)
        return
    texts = [name for name in table if not pd.api.types.is_numeric_dtype(table[name])]
    safe = {name: table[name].map(spreadsheet_text, na_action="ignore") for name in texts}
    accented = not all("".join(column.dropna().unique()).isascii() for column in safe.values())
    with atomic(path) as temporary:
        table.assign(**safe).to_csv(
            temporary,
            index=False,
            float_format="%.7g",
            lineterminator="\n",
            encoding="utf-8-sig" if accented else "utf-8",  # Excel needs the mark to see UTF-8
        )


def _write_workbook(path: Path, table: pd.DataFrame) -> None:
    from openpyxl import Workbook
    from openpyxl.cell.cell import ILLEGAL_CHARACTERS_RE, WriteOnlyCell

    if len(table) >= EXCEL_ROWS:
        raise YarnTrackError(
            f"Excel cannot hold {len(table):,} rows: export to .csv, or give a larger tolerance."
        )

    def cell(value: Any) -> Any:
        if not isinstance(value, str):
            return None if pd.isna(value) else value
        text = WriteOnlyCell(sheet, ILLEGAL_CHARACTERS_RE.sub(" ", value))
        text.data_type = "s"
        return text

    with atomic(path) as temporary, temporary.open("wb") as file:
        book = Workbook(write_only=True)
        sheet = book.create_sheet("Yarn Tracker")
        sheet.freeze_panes = "A2"
        sheet.append(list(table))
        for row in table.itertuples(index=False):
            sheet.append([cell(value) for value in row])
        book.save(file)
