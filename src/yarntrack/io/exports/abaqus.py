"""An Abaqus input file: a chain of B31 beams for each yarn, with its mean elliptical section."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np

from yarntrack.io.exports.strands import Strands
from yarntrack.io.files import atomic

_MATERIAL = """\
** A scan shows no material: replace these three placeholders.
*PARAMETER
young = 1.0
shear = 0.4
density = 1.0
"""


def write_abaqus(path: Path, families: Sequence[Strands], note: str) -> None:
    with atomic(path) as temporary, temporary.open("w", encoding="ascii", newline="\n") as file:
        file.write(f"*HEADING\n{note}\n{_MATERIAL}")
        file.writelines(_model(families))


def _model(families: Sequence[Strands]) -> Iterator[str]:
    yarns = [(strands, *yarn) for strands in families for yarn in strands.yarns()]
    counts = [nodes.stop - nodes.start for *_, nodes in yarns]
    # Every yarn has one beam fewer than it has nodes.
    first_nodes = np.cumsum([1, *counts]).tolist()
    first_beams = [node - index for index, node in enumerate(first_nodes)]

    yield "*NODE, NSET=ALL_NODES\n"
    for (strands, _, nodes), first in zip(yarns, first_nodes, strict=False):
        for node, (x, y, z) in enumerate(strands.position[nodes].tolist(), first):
            yield f"{node}, {x:.7g}, {y:.7g}, {z:.7g}\n"
    yield "*ELEMENT, TYPE=B31\n"
    for count, node, beam in zip(counts, first_nodes, first_beams, strict=False):
        yield from (f"{beam + i}, {node + i}, {node + i + 1}\n" for i in range(count - 1))

    def element_set(name: str, first: int, last: int) -> str:
        start, stop = first_beams[first], first_beams[last + 1]
        return f"*ELSET, ELSET={name}, GENERATE\n{start}, {stop - 1}, 1\n"

    for family in families:
        if members := [index for index, yarn in enumerate(yarns) if yarn[0] is family]:
            yield element_set(family.weave.name.upper(), members[0], members[-1])
    for index, (strands, yarn, nodes) in enumerate(yarns):
        name = f"{strands.weave.name.upper()}_{yarn}".replace("-", "M")
        yield element_set(name, index, index)
        yield _section(name, strands, nodes)


def _section(name: str, strands: Strands, nodes: slice) -> str:
    """The section's first axis runs along the yarn's width."""
    a, b = strands.width[nodes].mean() / 2, strands.height[nodes].mean() / 2
    area = np.pi * a * b
    torsion = area * (a * b) ** 2 / (a**2 + b**2)
    x, y, z = strands.side[nodes].mean(axis=0)
    return (
        f"*BEAM GENERAL SECTION, ELSET={name}, SECTION=GENERAL, DENSITY=<density>\n"
        f"{area:.6g}, {area * b**2 / 4:.6g}, 0., {area * a**2 / 4:.6g}, {torsion:.6g}\n"
        f"{x:.5f}, {y:.5f}, {z:.5f}\n<young>, <shear>\n"
    )
