"""The weave's measurements, maps and defects as HTML. Maps are plain images, which is quick."""

from __future__ import annotations

import io
from collections.abc import Iterator, Sequence
from html import escape

import numpy as np
from PIL import Image, ImageColor

from yarntrack.measurement import QUANTITIES, Map, Weave
from yarntrack.measurement.defects import Finding
from yarntrack.measurement.filling import Filling
from yarntrack.measurement.inspection import Inspection
from yarntrack.measurement.weave import heading, symbol, unit_of
from yarntrack.report.markup import (
    data_address,
    document,
    figure,
    grid,
    paragraph,
    section,
    table,
    tiles,
)
from yarntrack.report.overlays import SCALE, scale_key
from yarntrack.yarns import Floats

DEFECTS_LISTED = 200
_COLOURS = np.array([ImageColor.getrgb(colour) for colour in SCALE])


def weave_section(inspection: Inspection) -> str:
    """A section for a page that has the report's style."""
    parts = [paragraph(note, "note") for note in inspection.notes]
    parts += [*_part(inspection), *_defects(inspection), *_unsure(inspection)]
    weaves = {weave.name: weave for weave in inspection.weaves}
    for name in inspection.tables:
        title = name.capitalize() if len(inspection.tables) > 1 else "Measurements"
        parts += [f"<h3>{escape(title)}</h3>", *_measurements(inspection, name)]
        if weave := weaves.get(name):
            listed = enumerate(inspection.defects[:DEFECTS_LISTED], 1)
            marked = [(n, d, inspection.on_maps(d)) for n, d in listed if d.family == name]
            parts.append(grid(_map(found, weave, marked) for found in weave.maps().values()))
    words = "Maps are means through the thickness, on the scan's voxel axes. Rings mark defects."
    if not any(weave.sections for weave in inspection.weaves):
        words += " For sections, contacts and the whole part's volumes, run: yarntrack measure DIR"
    return section("The weave", *parts, paragraph(words, "quiet"))


def filling_tiles(filling: Filling, fibre: float | None = None) -> str:
    shares = [*filling.families.items(), ("outside the tracked yarns", filling.between_yarns)]
    figures = [(f"{share:.1f}%", name) for name, share in shares]
    if filling.porosity is not None:
        figures.append((f"{filling.porosity:.2f}%", "porosity: as dark as air"))
    return tiles(figures + ([] if fibre is None else [(f"{fibre:.1f}%", "fibre")]))


def weave_page(name: str, inspection: Inspection) -> str:
    return document(f"Measurements of {name}", weave_section(inspection))


def _part(inspection: Inspection) -> Iterator[str]:
    if inspection.solids:
        yield "<h3>Shares of the part's volume</h3>"
        fibre = inspection.part().get("fibre_fraction_percent")
        yield filling_tiles(inspection.solids.filling, fibre)


def _defects(inspection: Inspection) -> Iterator[str]:
    yield "<h3>Defects</h3>"
    if not inspection.defects:
        yield paragraph("None found." if inspection.searched else "Not searched for.")
        return
    yield tiles((str(count), kind) for kind, count in inspection.counts().items())
    yield from _listed(inspection.defects, "A lost track can look like a defect")


def _unsure(inspection: Inspection) -> Iterator[str]:
    if inspection.unsure:
        yield f"<h3>Unsure places: {len(inspection.unsure):,}</h3>"
        yield from _listed(inspection.unsure, "These are doubts about the tracks, not the part")


def _listed(findings: Sequence[Finding], caution: str) -> Iterator[str]:
    rows = (
        (number, d.family, d.kind, *(round(value) for value in d.position), d.message)
        for number, d in enumerate(findings[:DEFECTS_LISTED], 1)
    )
    yield table(("", "Family", "Kind", "z", "y", "x", "Finding"), rows)
    words = f"{caution}: see each place in the viewer."
    if len(findings) > DEFECTS_LISTED:
        words += f" These are the first {DEFECTS_LISTED}; yarntrack measure writes a table of all."
    yield paragraph(words, "quiet")


def _measurements(inspection: Inspection, family: str) -> Iterator[str]:
    yarns, summary, unit = inspection.tables[family], inspection.families[family], inspection.unit
    counts = {"yarns": "yarns", "columns": "columns", "layers": "layers"}
    counts |= {"ends_surface": "ends at the surface", "ends_inside": "ends inside the part"}
    yield tiles((f"{summary[key]:,}", label) for key, label in counts.items() if key in summary)
    titles = {f"length_{unit}": f"Length ({unit})"}
    for name, (title, _) in QUANTITIES.items():
        titles[heading(name, unit)] = f"{title} ({symbol(unit_of(name, unit))})"
    rows = (
        (title, *(f"{value:.4g}" for value in np.nanquantile(yarns[column], (0.5, 0.05, 0.95))))
        for column, title in titles.items()
        if column in summary
    )
    yield table(("Over the yarns", "Median", "5% are below", "5% are above"), rows)


def _map(found: Map, weave: Weave, defects: Sequence[tuple[int, Finding, Floats]]) -> str:
    """The map to scale, with the yarns running from left to right."""
    known = np.isfinite(found.values.T)
    low, high = np.quantile(found.values.T[known], (0.005, 0.995))
    if found.unit == "count":
        low, high = 0, max(np.ceil(high), 1)
    level = (np.nan_to_num(found.values.T) - low) / ((high - low) or 1) * (len(SCALE) - 1)
    colours = [np.interp(level, range(len(SCALE)), channel) for channel in _COLOURS.T]
    file = io.BytesIO()
    Image.fromarray(np.dstack([*colours, 255 * known]).astype(np.uint8)).save(file, "PNG")

    start, stop = np.array(found.extent).T
    size = (stop - start) * weave.voxel[list(found.axes)]
    width, height = 300, 300 * np.clip(size[1] / size[0], 0.2, 1.5)
    marks = ""
    for number, defect, place in defects:
        x, y = (np.take(place, found.axes) - start) / (stop - start) * (width, height)
        ring = f'cx="{x:.1f}" cy="{y:.1f}" r="6"'
        marks += (
            f'<g fill="transparent"><title>{number}: {escape(defect.message)}</title>'
            f'<circle {ring} stroke="#000" stroke-width="3"/><circle {ring} stroke="#fff"/></g>'
        )
    along, across = (
        f"{'zyx'[axis]} {first + 0.5:.0f} to {last - 0.5:.0f}"
        for axis, (first, last) in zip(found.axes, found.extent, strict=True)
    )
    address = data_address(file.getvalue(), "png")
    picture = (
        f'<svg role="img" viewBox="0 0 {width} {height:.0f}" style="background:#f1f4f7">'
        f'<image width="{width}" height="{height:.0f}" preserveAspectRatio="none" '
        f'style="image-rendering:pixelated" href="{address}"/>{marks}</svg>'
    )
    key = scale_key(symbol(found.unit), f"{low:.3g}", f"{high:.3g}")
    return figure(picture + key, f"{found.title}. Rightwards {along}, downwards {across}.")
