"""Small pieces of HTML. Arguments are text and get escaped, unless their name ends in `html`."""

from __future__ import annotations

import base64
import math
from collections.abc import Iterable, Sequence
from html import escape
from importlib.resources import files

PROSE = 30  # characters; a longer cell is text to read, and is set from the left


def document(title: str, *parts_html: str) -> str:
    """A whole page, which needs no other file."""
    style = files("yarntrack.report").joinpath("style.css").read_text(encoding="utf-8")
    body = "\n".join(parts_html)
    page = (
        '<!doctype html>\n<html lang="en"><head><meta charset="utf-8">'
        '<meta name="viewport" content="width=device-width, initial-scale=1">'
        f"<title>{escape(title)}</title><style>{style}</style></head>\n"
        f"<body><main><h1>{escape(title)}</h1>\n{body}</main></body></html>\n"
    )
    # A file name in an old encoding holds characters that cannot be written.
    return page.encode(errors="replace").decode()


def section(title: str, *parts_html: str) -> str:
    return f"<section><h2>{escape(title)}</h2>\n" + "\n".join(parts_html) + "</section>"


def paragraph(text: str, style: str = "") -> str:
    return f'<p class="{style}">{escape(text)}</p>'


def figure(content_html: str, caption: str) -> str:
    return f"<figure>{content_html}<figcaption>{escape(caption)}</figcaption></figure>"


def side_by_side(parts_html: Iterable[str]) -> str:
    return f'<div class="row">{"".join(parts_html)}</div>'


def grid(parts_html: Iterable[str]) -> str:
    return f'<div class="grid">{"".join(parts_html)}</div>'


def folded(title: str, content_html: str) -> str:
    return f"<details><summary>{escape(title)}</summary>{content_html}</details>"


def tiles(figures: Iterable[tuple[str, str]]) -> str:
    cells = (f"<div><b>{escape(value)}</b>{escape(label)}</div>" for value, label in figures)
    return f'<div class="tiles">{"".join(cells)}</div>'


def table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    """Floats get three decimals, and None or NaN a dash."""
    head = "".join(f"<th>{escape(name)}</th>" for name in header)
    body = "".join(
        f"<tr>{''.join(f'<td>{_cell(value)}</td>' for value in row)}</tr>" for row in rows
    )
    return f'<div class="table"><table><tr>{head}</tr>{body}</table></div>'


def _cell(value: object) -> str:
    if value is None or (isinstance(value, float) and math.isnan(value)):
        return "&ndash;"
    if isinstance(value, str) and len(value) > PROSE:
        return f'<div class="prose">{escape(value)}</div>'
    return f"{value:.3f}" if isinstance(value, float) else escape(str(value))


def data_address(data: bytes, kind: str) -> str:
    return f"data:image/{kind};base64,{base64.b64encode(data).decode('ascii')}"
