"""Slices with marks on them. The marks are SVG, so they stay sharp when the page is zoomed."""

from __future__ import annotations

import io
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from html import escape
from typing import Any, Literal

import numpy as np
from matplotlib import colormaps
from matplotlib.colors import to_hex
from numpy.typing import NDArray
from PIL import Image

from yarntrack.report.markup import data_address
from yarntrack.yarns import Floats, Ints

GREEN, BLUE, RED, GREY, ORANGE = "#19c24a", "#2f8bff", "#ff3030", "#b9bec4", "#ffa41b"
SCALE = [to_hex(colour) for colour in colormaps["plasma"](np.linspace(0.05, 0.95, 21))]
LONGEST_SIDE = 2000  # pixels kept of a slice

Symbol = Literal["dot", "square", "cross"]


@dataclass(frozen=True, eq=False)
class Symbols:
    """(n, 2) centres drawn alike. Those with a label appear in the key."""

    centres: Floats
    colour: str
    symbol: Symbol = "dot"
    label: str = ""


def overlay(
    image: NDArray[Any], marks: Sequence[Symbols], size: float, lines: Iterable[Floats] = ()
) -> str:
    """The slice around marks of radius `size` voxels, with orange (m, 2) lines and a key."""
    (top, left), (bottom, right) = _around(marks, size, image.shape)
    image = image[top:bottom, left:right]
    height, width = image.shape
    size = max(size, max(height, width) / 600)
    # A few errors must be found among thousands of dots.
    sizes = [size if m.symbol == "dot" else max(size, width / 250) for m in marks]
    strokes = "".join("M" + " ".join(f"{x:.1f} {y:.1f}" for y, x in line) for line in lines)
    key = "".join(
        f'<span><svg viewBox="-2 -2 4 4">{_draw(Symbols(np.zeros((1, 2)), m.colour, m.symbol), 1)}'
        f"</svg>{escape(m.label)}</span>"
        for m in marks
        if m.label
    )
    return (
        f'<svg role="img" viewBox="{left - 0.5} {top - 0.5} {width} {height}" '
        f'preserveAspectRatio="xMinYMid"><image x="{left - 0.5}" y="{top - 0.5}" '
        f'width="{width}" height="{height}" preserveAspectRatio="none" '
        f'href="{_picture(image)}"/>'
        f'<path d="{strokes}" fill="none" stroke="{ORANGE}" stroke-width="{0.7 * size:.2f}"/>'
        f'{"".join(map(_draw, marks, sizes))}</svg><div class="key">{key}</div>'
    )


def _around(marks: Sequence[Symbols], size: float, shape: tuple[int, ...]) -> Ints:
    """The corners of the part of a slice that holds the marks, with a margin."""
    centres = np.concatenate([np.empty((0, 2)), *(some.centres for some in marks)])
    if not len(centres):
        return np.array([(0, 0), shape])
    margin = max(12 * size, 0.05 * max(shape))
    corners = [centres.min(axis=0) - margin, centres.max(axis=0) + margin]
    return np.clip(corners, 0, shape).astype(int)


def graded(centres: Floats, shares: Floats) -> list[Symbols]:
    """Dots coloured by values from 0 to 1, the lowest on top."""
    levels = np.rint(np.clip(shares, 0, 1) * (len(SCALE) - 1))
    return [Symbols(centres[levels == level], SCALE[level]) for level in range(len(SCALE))][::-1]


def scale_key(title: str, low: str, high: str) -> str:
    bar = f'<i style="background:linear-gradient(to right,{",".join(SCALE[::4])})"></i>'
    return f'<div class="key"><span>{escape(title)}: {low}{bar}{high}</span></div>'


def _draw(marks: Symbols, size: float) -> str:
    if not len(marks.centres):
        return ""
    a, b = f"{1.3 * size:.2f}", f"{2.6 * size:.2f}"
    shape, width = {
        "dot": ("h0", 2 * size),
        "square": (f"m-{a} -{a}h{b}v{b}h-{b}z", 0.8 * size),
        "cross": (f"m-{a} -{a}l{b} {b}m0 -{b}l-{b} {b}", 0.8 * size),
    }[marks.symbol]
    path = "".join(f"M{x:.1f} {y:.1f}{shape}" for y, x in marks.centres.tolist())
    return (
        f'<path d="{path}" fill="none" stroke="{marks.colour}" stroke-width="{width:.2f}" '
        'stroke-linecap="round"/>'
    )


def _picture(image: NDArray[Any]) -> str:
    step = max(1, max(image.shape) // LONGEST_SIDE)
    grey = image[::step, ::step].astype(np.float32)
    low, high = np.percentile(grey[::3, ::3], (0.5, 99.5))
    # Dimmed, so that the marks stand out from bright yarns.
    levels = np.clip((grey - low) / ((high - low) or 1), 0, 1) * 190
    file = io.BytesIO()
    Image.fromarray(levels.astype(np.uint8)).save(file, "JPEG", quality=75)
    return data_address(file.getvalue(), "jpeg")
