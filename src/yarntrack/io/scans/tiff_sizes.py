"""The voxel size of a TIFF file: from OME, from ImageJ, or from its resolution tags."""

from __future__ import annotations

import html
import json
import re
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import tifffile

from yarntrack.io.scans.voxel_sizes import Sizing, sizing
from yarntrack.io.units import is_blank, microns_in

# Dots per inch that programs write when they know no scale, and those that people print at.
_DEFAULTS = (1, 2.54, 25.4, 72, 96)
_PRINTING = (75, 100, 120, 144, 150, 180, 200, 240, 300, 400, 600, 1200)
_TAG_UNITS = {2: "inch", 3: "cm", 4: "mm", 5: "um"}


def ome_images(tiff: tifffile.TiffFile) -> list[dict[str, str]]:
    """The attributes of each image's pixels, or nothing if the file is not OME."""
    text = tiff.pages.first.description if tiff.is_ome else ""
    return [
        {
            key: html.unescape(value)
            for key, value in re.findall(r"""(\w+)\s*=\s*["']([^"']*)""", tag)
        }
        for tag in re.findall(r"<(?:\w+:)?Pixels\s([^>]*)>", text)
    ]


def tiff_sizing(tiff: tifffile.TiffFile, path: Path, image: int = 0) -> Sizing:
    if images := ome_images(tiff):
        sides = [images[image].get(f"PhysicalSize{axis}") for axis in "ZYX"]
        # OME itself says that a size with no unit is in microns.
        units = [images[image].get(f"PhysicalSize{axis}Unit", "um") for axis in "ZYX"]
        if any(sides) or len(images) > 1:
            return sizing(sides, units, f"PhysicalSize of {path.name}")
    first, stated = tiff.pages.first, _stated(tiff)
    across, down = first.resolution
    if min(across, down) <= 0:
        return Sizing()
    pixel, source = [1 / down, 1 / across], f"resolution of {path.name}"
    tagged = _TAG_UNITS.get(first.resolutionunit, "")
    unit, spacing = str(stated.get("unit", "")), stated.get("spacing")
    if "XResolution" not in first.tags or (not tiff.is_imagej and across == down == 1):
        return Sizing()
    if not is_blank(unit) and microns_in(unit) == 25400 and not spacing:
        unit, tagged = "", "inch"  # ImageJ names the unit of any picture's dots per inch
    if not is_blank(unit):
        if tagged == "cm" and microns_in(unit) == 1:  # as ImageJ reads it
            pixel = [1e4 * side for side in pixel]
        units = [str(stated.get(f"{axis}unit", unit)) for axis in "zy"]
        return sizing([spacing or None, *pixel], [*units, unit], source)

    dots = across * 25400 / (microns_in(tagged) or 25400)
    if any(abs(dots - usual) < 0.1 for usual in _DEFAULTS):
        return Sizing()
    found = sizing([spacing or None, *pixel], tagged, source)
    if not any(abs(dots - usual) < 0.1 for usual in _PRINTING) or spacing or not found.size:
        return found
    fact = f"The {source} is {found.size[2]:g} microns, which is also {dots:.0f} dots per inch"
    if tagged in ("inch", ""):
        return Sizing(doubt=f"{fact}, and is taken as a setting for print: give the voxel size.")
    return replace(found, doubt=f"{fact}, and is taken for all three sides: check the voxel size.")


def _stated(tiff: tifffile.TiffFile) -> Mapping[str, Any]:
    """ImageJ's description, or the same keys in the one that tifffile writes."""
    shaped = tiff.pages.first.shaped_description or ""
    return tiff.imagej_metadata or (json.loads(shaped) if shaped.startswith("{") else {})
