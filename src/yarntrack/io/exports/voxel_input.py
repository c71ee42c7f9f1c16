"""The voxel mesh as an input file for CalculiX and Abaqus, in keywords that both read."""

from __future__ import annotations

from collections.abc import Iterator
from pathlib import Path

import numpy as np

from yarntrack.io.exports.set_names import set_name
from yarntrack.io.exports.voxel_mesh import ELEMENTS_AT_ONCE, MATRIX, VoxelMesh
from yarntrack.io.files import atomic
from yarntrack.yarns import Ints, Progress

_PER_LINE = 16  # the most entries that either solver reads
# A C3D8's corners as (X, Y, Z): anticlockwise round the bottom face, then round the top.
_CORNERS = np.array([(x, y, z) for z in (0, 1) for x, y in ((0, 0), (1, 0), (1, 1), (0, 1))])
_ABOUT = """\
** A voxel mesh for CalculiX and Abaqus/Standard. It has no step: *INCLUDE it, and add one.
** Element sets: MATRIX, ALL_YARNS, each family, and each yarn. Node sets: XMIN to ZMAX.
** CalculiX warns that it skips the line COORD3D, COORD3D, which only Abaqus needs.
"""
_MATERIALS = """\
** A scan shows no material: replace these placeholders, which are like carbon and epoxy in MPa.
** Axis 1 of the yarn is the fibre direction. Keep it isotropic about that axis.
*MATERIAL, NAME=YARN
*ELASTIC, TYPE=ENGINEERING CONSTANTS
150000., 10000., 10000., 0.3, 0.3, 0.4, 5000., 5000.
3571.
*MATERIAL, NAME=RESIN
*ELASTIC
3000., 0.35
"""


def write_voxel_input(
    path: Path, mesh: VoxelMesh, note: str, progress: Progress | None = None
) -> None:
    stages = (_nodes, _elements, _faces, _element_sets, _orientations, _sections)
    with atomic(path) as temporary, temporary.open("w", encoding="ascii", newline="\n") as file:
        file.write(f"*HEADING\n{note}\n{_ABOUT}{_MATERIALS}")
        for done, stage in enumerate(stages):
            for text in stage(mesh):
                if progress:
                    progress("Writing the mesh", done / len(stages))
                file.write(text)


def _rows(form: str, *columns: np.ndarray) -> str:
    table = np.column_stack(columns)
    return f"{form}\n" * len(table) % tuple(table.ravel().tolist())


def _listed(heading: str, numbers: Ints) -> Iterator[str]:
    yield f"{heading}\n"
    whole = len(numbers) - len(numbers) % _PER_LINE
    lines = numbers[:whole].reshape(-1, _PER_LINE)
    for start in range(0, len(lines), ELEMENTS_AT_ONCE // _PER_LINE):
        part = lines[start : start + ELEMENTS_AT_ONCE // _PER_LINE]
        yield _rows(", ".join(["%d"] * _PER_LINE), part)
    if whole < len(numbers):
        yield ", ".join(map(str, numbers[whole:])) + "\n"


def _node_shape(mesh: VoxelMesh) -> tuple[int, ...]:
    return tuple(count + 1 for count in mesh.owner.shape)


def _nodes(mesh: VoxelMesh) -> Iterator[str]:
    yield "*NODE, NSET=ALL_NODES\n"
    shape = _node_shape(mesh)
    count = int(np.prod(shape))
    for start in range(0, count, ELEMENTS_AT_ONCE):
        nodes = np.arange(start, min(start + ELEMENTS_AT_ONCE, count))
        index = np.column_stack(np.unravel_index(nodes, shape)[::-1])
        yield _rows("%d, %.9g, %.9g, %.9g", nodes + 1, mesh.origin + index * mesh.size)


def _elements(mesh: VoxelMesh) -> Iterator[str]:
    yield "*ELEMENT, TYPE=C3D8, ELSET=ALL_ELEMENTS\n"
    shape = _node_shape(mesh)
    corners = np.ravel_multi_index(tuple(_CORNERS.T[::-1]), shape) + 1
    for elements, _ in mesh.batches():
        first = np.ravel_multi_index(np.unravel_index(elements, mesh.owner.shape), shape)
        yield _rows(", ".join(["%d"] * 9), elements + 1, first[:, None] + corners)


def _faces(mesh: VoxelMesh) -> Iterator[str]:
    shape = _node_shape(mesh)
    for axis, letter in zip((2, 1, 0), "XYZ", strict=True):
        for end, layer in (("MIN", 0), ("MAX", shape[axis] - 1)):
            index = [np.arange(count) for count in shape]
            index[axis] = np.array([layer])
            nodes = np.ravel_multi_index(np.ix_(*index), shape).ravel() + 1
            yield from _listed(f"*NSET, NSET={letter}{end}", nodes)


def _families(mesh: VoxelMesh) -> list[str]:
    """Those that have elements."""
    return list(dict.fromkeys(mesh.fabric.curves[index].family for index in mesh.meshed))


def _element_sets(mesh: VoxelMesh) -> Iterator[str]:
    owner, curves = mesh.owner.ravel(), mesh.fabric.curves
    order = np.argsort(owner, kind="stable")
    groups = np.split(order, np.searchsorted(owner, np.arange(len(curves)), sorter=order))
    names = ["MATRIX", *(set_name(curve.family, curve.yarn) for curve in curves)]
    for name, elements in zip(names, groups, strict=True):
        if len(elements):
            yield from _listed(f"*ELSET, ELSET={name}", elements + 1)
    # Solvers would take the yarns' sets by name, but converters such as meshio do not.
    for family in _families(mesh):
        own = np.array([*(curve.family == family for curve in curves), False])
        yield from _listed(f"*ELSET, ELSET={set_name(family)}", np.flatnonzero(own[owner]) + 1)
    yield from _listed("*ELSET, ELSET=ALL_YARNS", np.flatnonzero(owner != MATRIX) + 1)


def _orientations(mesh: VoxelMesh) -> Iterator[str]:
    yield "*DISTRIBUTION TABLE, NAME=TWO_AXES\nCOORD3D, COORD3D\n"
    yield "*DISTRIBUTION, NAME=FIBRE_AXES, LOCATION=ELEMENT, TABLE=TWO_AXES\n"
    yield ", 1., 0., 0., 0., 1., 0.\n"
    for elements, owner in mesh.batches():
        elements = elements[owner != MATRIX]
        first = mesh.fibre_directions(elements)
        second = np.cross(np.eye(3)[np.abs(first).argmin(axis=1)], first)
        second /= np.linalg.norm(second, axis=1, keepdims=True)
        yield _rows("%d" + ", %.4f" * 6, elements + 1, first, second)
    yield "*ORIENTATION, NAME=FIBRES\nFIBRE_AXES\n"


def _sections(mesh: VoxelMesh) -> Iterator[str]:
    for family in _families(mesh):
        yield f"*SOLID SECTION, ELSET={set_name(family)}, MATERIAL=YARN, ORIENTATION=FIBRES\n"
    if mesh.owner.min() == MATRIX:
        yield "*SOLID SECTION, ELSET=MATRIX, MATERIAL=RESIN\n"
