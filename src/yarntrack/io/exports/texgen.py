"""A TexGen model: yarns through their nodes, the true outline at each, and a box for the domain."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from pathlib import Path
from xml.sax.saxutils import quoteattr

import numpy as np

from yarntrack.io.exports.tubes import AROUND, Tube
from yarntrack.io.files import atomic
from yarntrack.yarns import Floats

_ABOUT = "For TexGen, whose volume mesher needs the textile's thickness along Z."


def write_texgen(path: Path, tubes: Sequence[Tube], corners: Floats, note: str) -> None:
    """The domain is the box around the yarns, as far as it lies between the two `corners`."""
    with atomic(path) as temporary, temporary.open("w", encoding="utf-8", newline="\n") as file:
        file.write(f'<?xml version="1.0" ?>\n<!-- {note} {_ABOUT} -->\n')
        file.write('<TexGenModel version="3.13.0">\n')
        name = "".join(filter(str.isprintable, path.stem))
        file.write(f'<Textile name={quoteattr(name)} type="CTextile" GeometryScale="mm"')
        file.write(' NeedsBuilding="0">\n')
        file.writelines(_domain(tubes, corners))
        for index, tube in enumerate(tubes):
            file.writelines(_yarn(index, tube))
        file.write("</Textile>\n</TexGenModel>\n")


def _vector(values: Floats) -> str:
    return ", ".join(f"{value + 0:.7g}" for value in values.tolist())


def _domain(tubes: Sequence[Tube], corners: Floats) -> Iterator[str]:
    boxes = [(rings.min(axis=(0, 1)), rings.max(axis=(0, 1))) for rings in (t.rings for t in tubes)]
    lows = np.maximum(np.min(boxes, axis=(0, 1)), corners[0])
    highs = np.minimum(np.max(boxes, axis=(0, 1)), corners[1])
    yield '<Domain type="CDomainPlanes">\n'
    for normal, low, high in zip(np.eye(3), lows, highs, strict=True):
        yield f'<Plane Normal="{_vector(normal)}" d="{low:.7g}" />\n'
        yield f'<Plane Normal="{_vector(-normal)}" d="{-high:.7g}" />\n'
    yield "</Domain>\n"


def _yarn(index: int, tube: Tube) -> Iterator[str]:
    count = len(tube.position)
    yield f"<!-- {tube.curve.family} {tube.curve.yarn} -->\n"
    yield f'<Yarn index="{index}" NumSlaveNodes="{2 * count}" NumSectionPoints="{AROUND}"'
    yield ' NeedsBuilding="7">\n'
    # Its splines would overshoot the tolerance between unevenly spaced nodes.
    yield '<Interpolation type="CInterpolationLinear" Periodic="0" ForceInPlaneTangent="0"'
    yield ' ForceMasterNodeTangent="0" />\n'
    yield '<YarnSection type="CYarnSectionInterpNode" ConstMesh="1" Ramped="0" Polar="0">\n'
    points = '<PolygonPoint value="%.4g, %.4g"/>' * AROUND
    for node, outline in enumerate(tube.outline.reshape(count, -1).tolist()):
        yield f'<NodeSection nodeindex="{node}"><Section type="CSectionPolygon">'
        yield f"{points % tuple(outline)}</Section></NodeSection>\n"
    yield '</YarnSection>\n<FibreDistribution type="CFibreDistributionConst" />\n'
    for node, (position, (_, up, tangent)) in enumerate(
        zip(tube.position, tube.frame, strict=True)
    ):
        yield (
            f'<MasterNode index="{node}" Position="{_vector(position)}" '
            f'Tangent="{_vector(tangent)}" Up="{_vector(up)}" Angle="0" />\n'
        )
    yield "</Yarn>\n"
