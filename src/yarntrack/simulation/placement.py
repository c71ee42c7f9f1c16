"""How a textile lies in a scan: turned, tilted and curved."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass
from itertools import product

import numpy as np
from scipy.spatial.transform import Rotation

from yarntrack.simulation.layouts import Box, Tow
from yarntrack.yarns import Floats


@dataclass(frozen=True)
class Placement:
    """Angles are in degrees. The textile's point `middle` is at the scan's centre."""

    yaw: float = 0.0  # about the thickness: at 90 the weft crosses the slices
    pitch: float = 0.0  # of the layers against the scan's axis
    roll: float = 0.0  # of the layers within a slice
    sag: float = 0.0  # voxels by which the layers undulate
    sag_length: float = 600.0
    middle: tuple[float, float, float] = (0.0, 0.0, 0.0)

    @property
    def rotation(self) -> Floats:
        angles = (self.yaw, self.pitch, self.roll)
        return np.asarray(Rotation.from_euler("yzx", angles, degrees=True).as_matrix())

    def box(self, extent: Floats, reach: float) -> Box:
        """The part of the textile within `reach` of a scan of this extent."""
        corners = np.array(list(product((-0.5, 0.5), repeat=3))) * extent @ self.rotation
        margin = reach + np.array([0, self.sag, 0])
        return Box(corners.min(0) + self.middle - margin, corners.max(0) + self.middle + margin)

    def laid(self, tows: Iterable[Tow], extent: Floats) -> tuple[list[Tow], list[Floats]]:
        """The tows that reach the scan, in its voxels, and the layers' normal along each."""
        rotation, rate = self.rotation, 2 * np.pi / self.sag_length * np.array([0.5, 0, 1])
        kept, normals = [], []
        for tow in tows:
            phase = tow.path @ rate
            path = tow.path + np.outer(self.sag * np.sin(phase), (0, 1, 0))
            path = (path - self.middle) @ rotation.T + extent / 2
            reach = 1.6 * max(tow.radii) + np.abs(np.diff(path, axis=0)).max()
            near = np.flatnonzero(((path > -reach) & (path < extent + reach)).all(axis=1))
            if len(near) > 1:
                rows = slice(near[0], near[-1] + 1)
                kept.append(Tow(path[rows], tow.radii, tow.family))
                normal = (0, 1, 0) - np.outer(self.sag * np.cos(phase[rows]), rate)
                normals.append(np.ascontiguousarray(normal @ rotation.T))
        return kept, normals
