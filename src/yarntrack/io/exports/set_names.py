"""What yarns and families are called in a solver's input file."""

from __future__ import annotations

import re


def set_name(family: str, yarn: int | None = None) -> str:
    """Such as WARP or WARP_12, in the letters that every solver takes."""
    name = family if yarn is None else f"{family}_{yarn}"
    return re.sub(r"[^A-Z0-9]", "_", name.upper().replace("-", "M").replace("+", "P"))
