"""The report's section on the yarns as solids, drawn from the labels of one small block."""

from __future__ import annotations

import io
from dataclasses import replace
from html import escape

import numpy as np
from PIL import Image, ImageColor

from yarntrack.fabric import Box3, Fabric
from yarntrack.measurement.filling import Census
from yarntrack.report import solid_pictures
from yarntrack.report.markup import data_address, figure, grid, paragraph, section, side_by_side
from yarntrack.report.measurements import filling_tiles
from yarntrack.yarns import Floats, Ints, Stack

FAMILY_COLOURS = ("#3d8fe8", "#f5a133", "#d465c8", "#3fc46b", "#e2564d", "#39c3c9")
_SHARE = 0.3  # of the region's sides, which a block spans if the next two allow
_WIDTHS = (3, 9)  # the least and most yarn widths along a block
_HEIGHTS = 14  # the most yarn heights through it
_MOST_VOXELS = 2e7
_PEELED = 0.68  # of the block, beyond which a family is left out so that the others show
_SLIVER = 0.2  # of its family's largest piece; a yarn that only grazes the block is not drawn


def sample_block(fabric: Fabric) -> Box3:
    """A box of a few yarns each way, amid the yarns, whose cost does not grow with the scan."""
    low, high = np.array([(part.start, part.stop) for part in fabric.region]).T
    height, width = 2 * np.median([curve.radii for curve in fabric.curves], axis=0)
    places = np.concatenate([curve.path[::8] for curve in fabric.curves])
    middle = places[np.abs(places - np.median(places, axis=0)).sum(axis=1).argmin()]
    sides = np.clip(_SHARE * (high - low), _WIDTHS[0] * width, _WIDTHS[1] * width)
    sides[fabric.thickness_axis] = _HEIGHTS * height
    sides = np.minimum(sides, high - low)
    sides = np.ceil(sides * min(_MOST_VOXELS / sides.prod(), 1) ** (1 / 3)).astype(int)
    start = np.clip(np.rint(middle - sides / 2).astype(int), low, high - sides)
    z, y, x = map(slice, start.tolist(), (start + sides).tolist())
    return z, y, x


def solid_section(fabric: Fabric, box: Box3, labels: Ints, greys: Floats) -> str:
    """`labels` and `greys` are the voxels of the `box`."""
    if not labels.any():
        return ""
    census = Census(replace(fabric, region=box))
    census.count(box, labels)
    scan: Stack = greys
    family = np.array([*(fabric.families.index(curve.family) for curve in fabric.curves), -1])
    family = family[fabric.index_of_label]
    bases = np.array([ImageColor.getrgb(colour) for colour in FAMILY_COLOURS])
    shades = np.random.default_rng(0).uniform(0.78, 1.12, (len(family), 1))
    colours = (bases[family % len(bases)] * shades).clip(0, 255).astype(np.uint8)

    order = np.roll(range(3), 1 - fabric.thickness_axis).tolist()
    views = {"All yarns, with some left out so that the inner ones show.": _peeled(fabric, box)}
    if len(fabric.families) > 1:
        views |= {f"The {name} alone.": family == i for i, name in enumerate(fabric.families)}
    sizes, largest = np.bincount(labels.ravel(), minlength=len(family)), np.zeros(len(family))
    np.maximum.at(largest, family + 1, sizes)
    turned = (labels * (sizes > _SLIVER * largest[family + 1])[labels]).transpose(order)
    voxel = fabric.voxel[order]
    solids = [
        figure(_image(solid_pictures.solids(turned * shown[turned], colours, voxel), words), words)
        for words, shown in views.items()
    ]
    cuts = []
    for axis in (order[0], order[2]):
        at = _busiest(labels, family, axis)
        down, across = (other for other in range(3) if other != axis)
        cut: list[np.ndarray] = [np.moveaxis(volume, axis, 0)[at] for volume in (greys, labels)]
        if across == fabric.thickness_axis:
            cut, down, across = [each.T for each in cut], across, down
        picture = solid_pictures.outlined(cut[0], cut[1], colours, fabric.voxel[[down, across]])
        words = f"Outlines at {'zyx'[axis]} = {box[axis].start + at}, "
        words += f"with {'zyx'[across]} rightwards and {'zyx'[down]} downwards."
        cuts.append(figure(_image(picture, words), words))
    key = "".join(
        f'<span><i style="width:14px;background:{FAMILY_COLOURS[i % len(bases)]}"></i>'
        f"{escape(name)}</span>"
        for i, name in enumerate(fabric.families)
    )
    where = ", ".join(f"{a} {s.start} to {s.stop - 1}" for a, s in zip("zyx", box, strict=True))
    return section(
        "Solid yarns",
        paragraph(f"A block of the scan: {where}. These shares are of its volume alone."),
        filling_tiles(census.filling(scan)),
        f'<div class="key">{key}</div>',
        grid(solids),
        side_by_side(cuts),
    )


def _peeled(fabric: Fabric, box: Box3) -> np.ndarray:
    """For each label, whether to draw it: yarns near the eye go, where others cross them."""
    low, high = np.array([(part.start, part.stop) for part in box]).T
    back, _, side = np.roll(range(3), 1 - fabric.thickness_axis)
    shown = np.zeros(len(fabric.index_of_label), bool)
    for curve in fabric.curves:
        path = (curve.path[::4] - low) / (high - low)
        path = path[((path > -0.2) & (path < 1.2)).all(axis=1)]
        if not len(path):
            continue
        middle = path.mean(axis=0)
        along = np.ptp(path[:, back]) > np.ptp(path[:, side])
        far = middle[side] < _PEELED if along else 1 - middle[back] < _PEELED
        shown[curve.label] = far or middle[fabric.thickness_axis] > _PEELED
    return shown


def _busiest(labels: Ints, family: Ints, axis: int) -> int:
    """The cut near the block's middle that shows the most of every family."""
    tried = np.unique(np.linspace(0.2, 0.8, 13) * labels.shape[axis]).astype(int)
    counts = [np.bincount(family[labels.take(at, axis)].ravel() + 1)[1:] for at in tried]
    return int(tried[np.argmax([np.log1p(count).sum() for count in counts])])


def _image(picture: Image.Image, description: str) -> str:
    file = io.BytesIO()
    picture.save(file, "JPEG", quality=85, subsampling=0)
    source = data_address(file.getvalue(), "jpeg")
    return f'<img alt="{escape(description)}" src="{source}">'
