"""One finding, and where to look at it."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from yarntrack.measurement import Weave
from yarntrack.yarns import Floats, Ints, Mask

Kind = Literal["missing", "broken", "waviness", "spacing", "unsure"]

SURE = 0.8  # the confidence that a track needs for a defect to be read from it


@dataclass(frozen=True)
class Finding:
    """`position` is (z, y, x) in the scan's voxels. `yarns` are ids, the most affected first."""

    kind: Kind
    family: str
    yarns: tuple[int, ...]
    position: tuple[float, float, float]
    message: str

    @classmethod
    def at(
        cls, weave: Weave, kind: Kind, owners: ArrayLike, z: float, centre: Floats, message: str
    ) -> Finding:
        """From indices into the tracks, a slice of the stack and a centre in the weave's unit."""
        position = weave.orientation.to_scan(np.r_[round(z), centre / weave.spacing[1:]])
        z, y, x = position.round(1).tolist()
        yarns = weave.tracks.yarn[np.asarray(owners, int)].tolist()
        return cls(kind, weave.name, tuple(yarns), (z, y, x), message)


def length(weave: Weave, value: float) -> str:
    """A length in the weave's unit, as words."""
    return f"{value:.0f} {weave.unit}" if value >= 100 else f"{value:.3g} {weave.unit}"


def runs(flagged: Mask, joined: Mask) -> tuple[Ints, Ints]:
    """The first and last row of each flagged run. Row i can continue row i - 1 if `joined[i]`."""
    continues = np.r_[False, flagged[1:] & flagged[:-1] & joined[1:], False]
    return np.flatnonzero(flagged & ~continues[:-1]), np.flatnonzero(flagged & ~continues[1:])
