"""The voxel mesh as VTK ImageData for ParaView, with a cell for each element."""

from __future__ import annotations

from collections.abc import Iterator
from pathlib import Path

import numpy as np

from yarntrack.io.exports.voxel_mesh import VoxelMesh
from yarntrack.io.exports.vtk_files import VtkFile, narrowest
from yarntrack.yarns import Floats, Progress


def write_voxel_image(
    path: Path, mesh: VoxelMesh, note: str, progress: Progress | None = None
) -> None:
    def directions() -> Iterator[Floats]:
        for elements, _ in mesh.batches():
            if progress:
                progress("Writing the mesh", elements[0] / count)
            yield mesh.fibre_directions(elements)

    def looked_up(name: str, *table: int) -> str:
        values = np.array(table)
        parts = (values[owner] for _, owner in mesh.batches())
        return file.stream(name, narrowest(values), (count,), parts)

    file, count = VtkFile(), mesh.owner.size
    curves, families = mesh.fabric.curves, mesh.fabric.families
    # The matrix's index is -1, so its value comes last.
    arrays = looked_up("label", *(curve.label for curve in curves), 0)
    arrays += looked_up("yarn", *(curve.yarn for curve in curves), -1)
    arrays += looked_up("family", *(families.index(curve.family) for curve in curves), -1)
    arrays += file.stream("fibre_direction", "<f4", (count, 3), directions())
    extent = " ".join(f"0 {side}" for side in mesh.owner.shape[::-1])
    origin, spacing = (" ".join(f"{v:.12g}" for v in xyz) for xyz in (mesh.origin, [mesh.size] * 3))
    file.write(
        path,
        "ImageData",
        f' WholeExtent="{extent}" Origin="{origin}" Spacing="{spacing}"',
        f'<Piece Extent="{extent}">\n<CellData Scalars="label" Vectors="fibre_direction">\n'
        f"{arrays}</CellData>\n</Piece>\n",
        note,
        families,
    )
