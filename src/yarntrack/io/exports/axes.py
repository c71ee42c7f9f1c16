"""Which of the scan's axes a file calls X, Y and Z."""

from __future__ import annotations

Axes = tuple[int, int, int]

AS_SCANNED: Axes = (2, 1, 0)


def thickness_last(thickness_axis: int) -> Axes:
    """The axes that put the thickness along Z. They are turned, never mirrored."""
    return ((thickness_axis + 2) % 3, (thickness_axis + 1) % 3, thickness_axis)


def axes_note(axes: Axes) -> str:
    names = [("slice", "row", "column")[axis] for axis in axes]
    return "X is the scan's {}, Y its {} and Z its {}.".format(*names)
