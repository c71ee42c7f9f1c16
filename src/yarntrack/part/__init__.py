"""Where the textile lies in the scan, and its flat frame."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, fields
from typing import Any

import numpy as np
from numpy.typing import NDArray

from yarntrack.errors import RunWarning
from yarntrack.imaging.kernels import one_blas_thread
from yarntrack.part.directions import DirectionField
from yarntrack.part.flat_frame import FlatFrame
from yarntrack.part.flattening import NotOneSheetError, flatten
from yarntrack.part.mask import TextileCells, TextileMask, filled_slices, find_textile
from yarntrack.part.resampling import PartView
from yarntrack.part.texture import CELL, first_look, second_look
from yarntrack.part.tuning import READING
from yarntrack.yarns import Stack

__all__ = ["FlatFrame", "FoundPart", "PartView", "TextileMask", "find_part"]

_SEVERAL = RunWarning(
    "The scan holds separate pieces of textile, which are tracked as one part and as they lie.",
    "Give the region of one piece at a time.",
)
_BRANCHED = RunWarning(
    "The textile is bent or askew but could not be laid flat, as when its layers branch in a "
    "T-joint, so it is tracked as it lies.",
    "Give the region of one wall at a time.",
)


@dataclass(frozen=True, eq=False)
class FoundPart:
    """`mask` is None if nothing is left out, and `frame` if the scan is tracked as it lies.

    `grey` is that of the textile's surroundings.
    """

    mask: TextileMask | None = None
    frame: FlatFrame | None = None
    grey: float = 0.0
    doubts: tuple[RunWarning, ...] = ()

    @property
    def is_plain(self) -> bool:
        return self.mask is None and self.frame is None

    def view(self, voxels: Any) -> PartView:
        """The scan as the tracker should see it. `voxels` need only take three slices."""
        return PartView(voxels, self.mask, self.frame, self.grey)

    def arrays(self) -> dict[str, NDArray[Any]]:
        """Plain arrays for `np.savez`."""
        doubts = np.array([(doubt.cause, doubt.cure) for doubt in self.doubts], str)
        stored = {"grey": np.array(self.grey), "doubts": doubts}
        if self.mask:
            stored |= {f"mask_{f.name}": getattr(self.mask, f.name) for f in fields(TextileMask)}
        if frame := self.frame:
            period = np.array(frame.period or (), float)
            stored |= {"knots": frame.knots, "step": np.array(frame.step), "period": period}
        return stored

    @classmethod
    def from_arrays(cls, stored: Mapping[str, NDArray[Any]]) -> FoundPart:
        mask = frame = None
        if "mask_cells" in stored:
            mask = TextileMask(*(stored[f"mask_{field.name}"] for field in fields(TextileMask)))
        if "knots" in stored:
            turn = stored["period"]
            period = (int(turn[0]), float(turn[1])) if len(turn) else None
            frame = FlatFrame(stored["knots"], int(stored["step"]), period)
        doubts = tuple(RunWarning(*pair) for pair in stored["doubts"].tolist())
        return cls(mask, frame, float(stored["grey"]), doubts)


def find_part(stack: Stack) -> FoundPart:
    """Find the textile in slices along the scan's z. Whenever in doubt, the part is plain."""
    depth = stack.shape[0]
    if not depth or min(stack.shape[1:]) < 2 * CELL * READING.fewest_across:
        return FoundPart()
    with one_blas_thread():
        texture = first_look(stack)
        single_image = depth < texture.side
        found = find_textile(texture, single_image)
        if found is None or _needs_nothing(found, stack, single_image):
            return FoundPart()
        if not single_image:
            found = find_textile(second_look(stack, texture), single_image)
        return _examined(found, stack, single_image) if found else FoundPart()


def _needs_nothing(found: TextileCells, stack: Stack, single_image: bool) -> bool:
    if not (_alone(found, stack) and found.uniform) or len(found.pieces) > 1:
        return False
    return single_image or DirectionField.of(found.texture, found.textile).lies_square()


def _alone(found: TextileCells, stack: Stack) -> bool:
    return found.only_air_around and np.ptp(filled_slices(stack)) == stack.shape[0]


def _examined(found: TextileCells, stack: Stack, single_image: bool) -> FoundPart:
    frame, doubts = None, []
    if len(found.pieces) > 1 and not single_image:
        doubts.append(_SEVERAL)
    elif not single_image:
        piece = found.pieces[0]
        field = DirectionField.of(found.texture, piece)
        try:
            if not field.lies_square():
                frame = flatten(field, found.texture.places(piece), found.texture.side)
        except NotOneSheetError:
            doubts.append(_BRANCHED)
    mask = found.mask(stack) if frame or not _alone(found, stack) else None
    return FoundPart(mask, frame, found.surrounding_grey, tuple(doubts))
