"""A TexGen model: yarns through their nodes, an ellipse at each, and a box for the domain."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from pathlib import Path
from xml.sax.saxutils import quoteattr

import numpy as np

from yarntrack.io.exports.strands import Strands
from yarntrack.io.files import atomic
from yarntrack.yarns import Floats


def write_texgen(path: Path, families: Sequence[Strands], note: str) -> None:
    with atomic(path) as temporary, temporary.open("w", encoding="utf-8", newline="\n") as file:
        file.write(f'<?xml version="1.0" ?>\n<!-- {note} -->\n<TexGenModel version="3.13.0">\n')
        name = "".join(filter(str.isprintable, path.stem))
        file.write(f'<Textile name={quoteattr(name)} type="CTextile" GeometryScale="mm"')
        file.write(' NeedsBuilding="0">\n')
        file.writelines(_domain(families))
        yarns = ((strands, *yarn) for strands in families for yarn in strands.yarns())
        for index, yarn in enumerate(yarns):
            file.writelines(_yarn(index, *yarn))
        file.write("</Textile>\n</TexGenModel>\n")


def _vector(values: Floats) -> str:
    return ", ".join(f"{value + 0:.7g}" for value in values.tolist())


def _domain(families: Sequence[Strands]) -> Iterator[str]:
    """The box around the yarns, as far as it lies in the scanned region."""
    lows, highs = [], []
    for strands in families:
        weave = strands.weave
        corners = np.array([(0, 0, 0), weave.shape]) - [[0], [1]]
        first, last = (weave.orientation.to_scan(corners) * weave.voxel)[:, ::-1]
        reach = np.hypot(strands.side.T * strands.width, strands.up.T * strands.height).T / 2
        lows.append(np.maximum((strands.position - reach).min(axis=0), first))
        highs.append(np.minimum((strands.position + reach).max(axis=0), last))
    yield '<Domain type="CDomainPlanes">\n'
    for normal, low, high in zip(np.eye(3), np.min(lows, 0), np.max(highs, 0), strict=True):
        yield f'<Plane Normal="{_vector(normal)}" d="{low:.7g}" />\n'
        yield f'<Plane Normal="{_vector(-normal)}" d="{-high:.7g}" />\n'
    yield "</Domain>\n"


def _yarn(index: int, strands: Strands, yarn: int, nodes: slice) -> Iterator[str]:
    count = nodes.stop - nodes.start
    yield f"<!-- {strands.weave.name} {yarn} -->\n"
    yield f'<Yarn index="{index}" NumSlaveNodes="{3 * count}" NumSectionPoints="20"'
    yield ' NeedsBuilding="7">\n'
    # Its splines would overshoot the tolerance between unevenly spaced nodes.
    yield '<Interpolation type="CInterpolationLinear" Periodic="0" ForceInPlaneTangent="0"'
    yield ' ForceMasterNodeTangent="0" />\n'
    yield '<YarnSection type="CYarnSectionInterpNode" ConstMesh="1" Ramped="0" Polar="0">\n'
    for node, size in enumerate(zip(strands.width[nodes], strands.height[nodes], strict=True)):
        yield (
            f'<NodeSection nodeindex="{node}"><Section type="CSectionEllipse" '
            f'Width="{size[0]:.5g}" Height="{size[1]:.5g}" /></NodeSection>\n'
        )
    yield '</YarnSection>\n<FibreDistribution type="CFibreDistributionConst" />\n'
    for node, row in enumerate(range(nodes.start, nodes.stop)):
        yield (
            f'<MasterNode index="{node}" Position="{_vector(strands.position[row])}" '
            f'Tangent="{_vector(strands.tangent[row])}" Up="{_vector(strands.up[row])}" '
            'Angle="0" />\n'
        )
    yield "</Yarn>\n"
