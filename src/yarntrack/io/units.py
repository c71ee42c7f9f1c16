"""Units of length, however a file spells them."""

from __future__ import annotations

import html
import re
import unicodedata

_PREFIXES = {"pico": 1e-6, "nano": 1e-3, "micro": 1.0, "mikro": 1.0, "milli": 1e3, "centi": 1e4}
_MICRONS = {
    **{"pm": 1e-6, "nm": 1e-3, "mm": 1e3, "cm": 1e4, "dm": 1e5, "m": 1e6},
    **{
        prefix + metre: size
        for prefix, size in (_PREFIXES | {"zenti": 1e4, "deci": 1e5, "": 1e6}).items()
        for metre in ("meter", "metre")
    },
    # The last two are what is left of µm in a wrong code page.
    **dict.fromkeys(("um", "μm", "μ", "mum", "micron", "mikron", "microm", "?m", "\ufffdm"), 1.0),
    **dict.fromkeys(("angstrom", "aa"), 1e-4),
    **dict.fromkeys(("in", "inch", "inche"), 25400.0),
    **dict.fromkeys(("mil", "thou"), 25.4),
}
_VOXELS = ("px", "pix", "pixel", "vox", "voxel", "index")
_ESCAPE = re.compile(r"\\+(?:u([0-9a-f]{4})|x([0-9a-f]{2}))", re.IGNORECASE)


def microns_in(unit: str) -> float | None:
    """The length of a unit in microns, or None if it is no length."""
    word = _plain(unit)
    return _MICRONS.get(word.removesuffix("s") if len(word) > 3 else word)


def is_voxels(unit: str) -> bool:
    return _plain(unit).removesuffix("s") in _VOXELS


def is_blank(unit: str) -> bool:
    return _plain(unit) in ("", "?", "unknown", "none", "unit", "units")


def _plain(unit: str) -> str:
    text = _ESCAPE.sub(lambda code: chr(int(code[1] or code[2], 16)), html.unescape(unit))
    # UTF-8 that was read as Western text, and the letter whose ring is the whole unit.
    text = unicodedata.normalize("NFKC", text).replace("Âμ", "μ").replace("Î1\u20444", "μ")
    text = "aa" if text.strip().casefold() == "å" else unicodedata.normalize("NFKD", text)
    return re.sub(r"""[\s\0"'()\[\].\-_\u0300-\u036f]""", "", text.casefold())
