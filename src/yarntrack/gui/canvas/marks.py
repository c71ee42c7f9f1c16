"""The symbols drawn on a slice, and the one Points layer that holds them all.

The layer only shows the work: it holds one slice, in rows that are rewritten in place. Giving it
new data would take ten times as long, and shrinking it races with napari's status bar.
"""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from napari.layers import Points as PointsLayer
from napari.utils.color import ColorValue

from yarntrack.gui.scan_layers import ROLE
from yarntrack.yarns import NO_ID, Floats, Ints

LAYER_NAME = "Yarn centres"
LARGEST = 44  # pixels, at the usual size
SPECK, CROWD = 5, 1000  # so many marks of fewer pixels are not smoothed, which doubles their cost
SOLID = "disc", "square", "diamond"
GLYPHS = {"disc": "●", "ring": "○", "square": "■", "x": "✖", "diamond": "◆", "cross": "✚"}


@dataclass(frozen=True)
class Style:
    meaning: str
    colour: str
    symbol: str = "disc"
    size: float = 1.0
    pixels: float = 0  # the least that it measures on screen, so as to be seen from afar

    @property
    def legend(self) -> str:
        glyph = f'<span style="color:{self.colour}">{GLYPHS[self.symbol]}</span>'
        return f"{glyph}&nbsp;{self.meaning.replace(' ', '&nbsp;')}"


YELLOW, GREEN, RED, BLUE, SKY = "#f0b400", "#14b84b", "#f52a2a", "#2f6bff", "#20b8e0"
ORANGE, PINK, GREY, VIOLET = "#ff7a1a", "#f03cd2", "#9a9a9a", "#a070ff"
WHITE, PALE, TAN, PLUM = "#ffffff", "#d5d9de", "#b0825a", "#a8386c"
STEEL, OLIVE = "#5b8fc7", "#8fa53a"
LIGHT_INK, DARK_INK = "#5ff4ff", "#0a0a8c"
PLAIN = 13  # pixels
# Yellow is kept for the points that a person placed.
PLACED = Style("yours", YELLOW)
PROPOSED = Style("proposed", SKY, "diamond", 1.2)
PREVIOUS = Style("last annotated", VIOLET, "cross", 0.8)
EXPECTED = Style("expected", VIOLET, "ring", 1.1)
PATH = Style("path", VIOLET, size=0.25)
SEEN = Style("seen by the model", GREEN, size=0.5)
DETECTED = Style("detected", SKY)
LIKELY_MISS = Style("likely miss", RED, "ring", 2.2, PLAIN)
DOUBLE = Style("double", ORANGE, "ring", 2.6, PLAIN)
VALID = Style("valid", GREEN)
INVALID = Style("invalid", RED, "x", 1.3, PLAIN)
CONFIDENT = Style("no reference: sure", SKY)
DOUBTFUL = Style("unsure", ORANGE)
TRUE_POSITIVE = Style("TP", GREEN)
FALSE_POSITIVE = Style("FP", BLUE, "square", 1.2, PLAIN)
FALSE_NEGATIVE = Style("FN", RED, "x", 1.3, PLAIN)
UNANNOTATED = Style("no reference", GREY, size=0.8)
PINNED = Style("pin", WHITE, "diamond", 1.4)
CHOSEN = Style("chosen", PINK, "ring", 2.0, PLAIN)
AFFECTED = Style("also changed", VIOLET, "ring", 2.0, PLAIN)
HELD = Style("being moved", PINK, size=1.2)
DEFECT = Style("defect", RED, "ring", 2.6, PLAIN)
UNSURE_PLACE = Style("unsure place", ORANGE, "ring", 2.6, PLAIN)
IN_PLANE = Style("along the cut", SKY, size=0.5)
CHOSEN_IN_PLANE = Style("chosen", PINK, size=0.8)
TRACED = Style("being drawn", PINK, size=0.01, pixels=4)
REGION = "#00e0c0"
FAMILY_COLOURS = {"warp": STEEL, "weft": TAN, "binder": PLUM, "bias1": STEEL, "bias2": OLIVE}


def of_family(family: str, offcut: bool = False) -> Style:
    colour = FAMILY_COLOURS.get(family, GREY)
    return Style("offcut", colour, "ring", 0.7) if offcut else Style(family, colour, size=0.55)


@dataclass(frozen=True)
class Look:
    """How a person wants the yarns drawn. `size` multiplies that of every mark."""

    size: float = 1.0
    hollow: bool = False
    outlines: bool = False
    numbers: bool = False
    plots: bool = True
    hidden: frozenset[str] = frozenset()  # families, and perhaps the offcuts
    solid: bool | None = None  # in 3D; unless a person says, a whole textile is


@dataclass(frozen=True, eq=False)
class Marks:
    """(n, 2) centres, or (n, 3) positions, in one style, perhaps each with its own RGBA colour."""

    style: Style
    centres: Floats
    yarn: Ints | int = NO_ID
    colours: Floats | None = None

    def without(self, yarns: Ints) -> Marks:
        if not len(yarns) or not isinstance(self.yarn, np.ndarray):
            return self
        kept = ~np.isin(self.yarn, yarns)
        colours = None if self.colours is None else self.colours[kept]
        return Marks(self.style, self.centres[kept], self.yarn[kept], colours)


def rgba(colour: str) -> Floats:
    return np.asarray(ColorValue(colour))


def blend(share: Floats, *colours: str) -> Floats:
    """RGBA colours along a scale from 0 to 1."""
    stops = np.array([ColorValue(colour) for colour in colours])
    places = np.linspace(0, 1, len(stops))
    return np.column_stack([np.interp(share, places, channel) for channel in stops.T])


def by_confidence(confidence: Floats) -> Floats:
    return blend(confidence, ORANGE, ORANGE, PALE, SKY)


def by_family(families: Iterable[str]) -> Floats:
    names, rows = np.unique(list(families), return_inverse=True)
    return np.reshape([rgba(FAMILY_COLOURS.get(name, GREY)) for name in names], (-1, 4))[rows]


def by_number(yarn: Ints) -> Floats:
    """A colour for each yarn, unlike that of the next number."""
    return blend(yarn * 0.618034 % 1, RED, ORANGE, GREEN, SKY, BLUE, VIOLET, RED)


def ink_on(thumbnail: Any) -> str:
    """A colour in which text can be read on a layer with this RGBA thumbnail, framed in black."""
    greys = thumbnail[..., :3].mean(axis=-1)
    return DARK_INK if (greys > 140).sum() > (greys > 0).sum() / 2 else LIGHT_INK


def edges(labels: Ints, yarn: Ints, radii: Floats) -> Any:
    """An RGBA picture of the rims of sections labelled from 1, each in the colour of its `yarn`."""
    from scipy.ndimage import maximum_filter, minimum_filter

    across = 1 + 2 * round(float(np.clip(radii.min() / 8, 1, 3)))  # bolder on large sections
    near = np.ones((across, across), bool) if across > 3 else [[0, 1, 0], [1, 1, 1], [0, 1, 0]]
    rim = minimum_filter(labels, footprint=near) != maximum_filter(labels, footprint=near)
    rim &= labels > 0
    picture = np.zeros((*labels.shape, 4), np.uint8)
    picture[rim] = 255 * by_number(yarn[labels[rim] - 1])
    return picture


def layer_options(count: int) -> dict[str, Any]:
    return {
        "name": LAYER_NAME,
        "features": {"yarn": np.full(count, NO_ID)},
        "face_color": SKY,
        "border_width": 0.14,
        "canvas_size_limits": (2, LARGEST),
        "size": 4.0,
        "blending": "translucent_no_depth",
        "metadata": {ROLE: "marks"},
    }


def draw(
    layer: PointsLayer,
    groups: Sequence[Marks],
    position: Floats,
    diameter: float,
    pixel: float,
    look: Look,
) -> None:
    """Put in these marks alone, for the next refresh.

    `position` is (n, 3), in the scan. A usual mark's `diameter` and a screen's `pixel` are lengths
    in the world.
    """
    if layer.canvas_size_limits[1] != (largest := round(LARGEST * look.size)):
        layer.canvas_size_limits = 2, largest
    count = len(position)
    smooth = count < CROWD or diameter * look.size >= SPECK * pixel
    if layer.antialiasing != smooth:
        layer.antialiasing = float(smooth)
    if count > len(layer.data):
        layer.data = np.resize(position, (count + count // 4 + 64, 3))
    ids = np.full(len(layer.data), NO_ID)
    start = 0
    for group in groups:
        rows, style = slice(start, start + len(group.centres)), group.style
        start = rows.stop
        if not len(group.centres):
            continue
        colour = ColorValue(style.colour) if group.colours is None else group.colours
        hollow = style.symbol == "ring" or (
            look.hollow and style.size >= 0.8 and style.symbol in SOLID
        )
        layer.face_color[rows] = 0 if hollow else colour
        layer.border_color[rows] = colour if hollow or not smooth else (0, 0, 0, 0.8)
        layer.border_width[rows] = 0.22 / style.size if hollow else 0.1
        layer.symbol[rows] = "disc" if style.symbol == "ring" else style.symbol
        layer.size[rows] = max(diameter * style.size * look.size, style.pixels * pixel)
        ids[rows] = group.yarn
    if count:
        # Spare rows repeat the first, so that a copy saved by napari holds no stray points.
        layer.data[:count], layer.data[count:], ids[count:] = position, position[0], ids[0]
    layer.features["yarn"] = ids
    layer.shown[:] = np.arange(len(layer.data)) < count
    if layer.editable:  # napari turns this back on with new data and on leaving 3D
        layer.editable = False
