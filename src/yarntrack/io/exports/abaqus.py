"""An Abaqus input file: a chain of B31 beams for each yarn, with its mean elliptical section."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from itertools import groupby
from pathlib import Path

import numpy as np

from yarntrack.io.exports.axes import AS_SCANNED, Axes
from yarntrack.io.exports.node_values import NodeValues
from yarntrack.io.exports.set_names import set_name
from yarntrack.io.exports.strands import YarnNodes, with_length
from yarntrack.io.files import atomic
from yarntrack.yarns import Floats

_ABOUT = """\
** Beams for Abaqus only: CalculiX reads neither parameters nor these general sections.
** For CalculiX, export the voxel mesh.
** A scan shows no material: replace these three placeholders.
*PARAMETER
young = 1.0
shear = 0.4
density = 1.0
"""


def write_abaqus(
    path: Path, strands: Sequence[YarnNodes], values: NodeValues, note: str, axes: Axes = AS_SCANNED
) -> None:
    with atomic(path) as temporary, temporary.open("w", encoding="ascii", newline="\n") as file:
        file.write(f"*HEADING\n{note}\n{_ABOUT}")
        file.writelines(_model(with_length(strands), values, axes))


def _model(strands: Sequence[YarnNodes], values: NodeValues, axes: Axes) -> Iterator[str]:
    counts = [len(strand.position) for strand in strands]
    # Every yarn has one beam fewer than it has nodes.
    first_nodes = np.cumsum([1, *counts]).tolist()
    first_beams = [node - index for index, node in enumerate(first_nodes)]

    yield "*NODE, NSET=ALL_NODES\n"
    for strand, first in zip(strands, first_nodes, strict=False):
        for node, (x, y, z) in enumerate(strand.position.tolist(), first):
            yield f"{node}, {x:.7g}, {y:.7g}, {z:.7g}\n"
    yield "*ELEMENT, TYPE=B31\n"
    for count, node, beam in zip(counts, first_nodes, first_beams, strict=False):
        yield from (f"{beam + i}, {node + i}, {node + i + 1}\n" for i in range(count - 1))

    def element_set(name: str, first: int, last: int) -> str:
        start, stop = first_beams[first], first_beams[last + 1]
        return f"*ELSET, ELSET={name}, GENERATE\n{start}, {stop - 1}, 1\n"

    for family, group in groupby(range(len(strands)), lambda index: strands[index].curve.family):
        members = list(group)
        yield element_set(set_name(family), members[0], members[-1])
        sizes = _sizes([strands[index] for index in members], values)
        for index, size in zip(members, sizes, strict=True):
            strand = strands[index]
            name = set_name(family, strand.curve.yarn)
            yield element_set(name, index, index)
            yield _section(name, size, _side(strand, values.layer_normal(strand.curve)[[*axes]]))


def _sizes(family: Sequence[YarnNodes], values: NodeValues) -> Floats:
    """Each yarn's mean width and height, or else its family's, or else its curve's."""
    fabric = values.fabric
    sides = (
        np.delete(fabric.voxel, fabric.thickness_axis).mean(),
        fabric.voxel[fabric.thickness_axis],
    )
    sizes = 2 * np.array([strand.curve.radii[::-1] for strand in family]) * sides
    along = [values.along(strand) for strand in family]
    for size, name in zip(sizes.T, ("width", "height"), strict=True):
        measured = [each.get(f"{name}_{values.unit}", np.empty(0)) for each in along]
        measured = [each[np.isfinite(each)] for each in measured]
        if len(every := np.concatenate(measured)):
            usual = np.median(every)
            size[:] = [each.mean() if len(each) else usual for each in measured]
    return sizes


def _side(strand: YarnNodes, normal: Floats) -> Floats:
    """The direction in the layers that is most nearly square to all of a yarn's beams."""
    steps = np.diff(strand.position, axis=0)
    spread = steps.T @ steps
    level = np.linalg.svd(normal[None])[2][1:]
    side = np.linalg.eigh(level @ spread @ level.T)[1][:, 0] @ level
    return side * np.sign(side[np.abs(side).argmax()])


def _section(name: str, size: Floats, side: Floats) -> str:
    """The section's first axis runs along the yarn's width."""
    a, b = size / 2
    area = np.pi * a * b
    torsion = area * (a * b) ** 2 / (a**2 + b**2)
    x, y, z = side
    return (
        f"*BEAM GENERAL SECTION, ELSET={name}, SECTION=GENERAL, DENSITY=<density>\n"
        f"{area:.6g}, {area * b**2 / 4:.6g}, 0., {area * a**2 / 4:.6g}, {torsion:.6g}\n"
        f"{x:.5f}, {y:.5f}, {z:.5f}\n<young>, <shear>\n"
    )
