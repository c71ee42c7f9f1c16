"""What every parser of points returns, before the checks that all share."""

from __future__ import annotations

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field

import numpy as np

from yarntrack.io.names import Names
from yarntrack.yarns import NO_ID, Floats, Ints

LARGEST_ID = 10**15  # a spreadsheet keeps 15 digits


@dataclass(eq=False)
class Found:
    """Points as a file gives them.

    `yarn` holds integers or texts. `position` is (n, 3) along z, y and x, and NaN where the file
    gives no slice. `place` names the file's row or outline for a point, to use in messages.
    """

    yarn: Ints | Sequence[str] | None
    position: Floats
    place: Callable[[int], str]
    extra: dict[str, Floats] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)
    clicked_along_z: bool = False  # then no fraction tells along which axis the yarns run

    def ids(self, names: Names) -> Ints:
        if self.yarn is None:
            return np.full(len(self.position), NO_ID)
        if isinstance(self.yarn, np.ndarray):
            return self.yarn
        numbers = {text: _number(text) for text in set(self.yarn)}
        ids = {text: number for text, number in numbers.items() if number is not None}
        names.taken.update(ids.values())
        ids |= names.ids(numbers.keys() - ids.keys())
        return np.array([ids[text] for text in self.yarn], np.int64)


def _number(text: str) -> int | None:
    """The id that a text spells, as 7, 007, 7.0 and 7.000e+00 do."""
    if not text:
        return NO_ID
    if not re.fullmatch(r"[+-]?(\d{1,15}([.,]0+)?|\d[.,]\d+[eE]\+\d\d)", text):
        return None
    value = float(text.replace(",", "."))
    return int(value) if value.is_integer() and NO_ID <= value < LARGEST_ID else None


def repeats_on_a_slice(names: Sequence[object], slices: Floats) -> bool:
    """Tell a class of points, such as "warp", from the name of one yarn."""
    pairs = set(zip(names, np.nan_to_num(slices).round().tolist(), strict=True))
    return len(pairs) < 0.75 * len(names)
