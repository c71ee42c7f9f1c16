"""Solid yarns in 3D: their colours, and which of them a click meets."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from yarntrack.evaluation.validity import Evaluation
from yarntrack.gui.canvas import colourings, marks
from yarntrack.workflow.solid_block import SolidBlock
from yarntrack.yarns import NO_ID, Floats, Tracks


@dataclass(frozen=True, eq=False)
class SolidView:
    """A block, and an RGBA colour for each of its pieces."""

    block: SolidBlock
    colours: Floats

    @property
    def matrix(self) -> Floats:
        """From the block's indices to the scan's voxels."""
        matrix = np.diag([*[float(self.block.step)] * 3, 1])
        matrix[:3, 3] = self.block.corner
        return matrix

    def under(self, matrix: Floats, eye: Floats, ray: Floats) -> int | None:
        """The first piece, from 0, on a ray of the world, into which `matrix` takes the scan."""
        back, shape = np.linalg.inv(matrix @ self.matrix), np.array(self.block.pieces.shape)
        start, way = back[:3, :3] @ eye + back[:3, 3], back[:3, :3] @ ray
        way /= np.linalg.norm(way)
        reach = np.linalg.norm(shape) / 2
        steps = (shape / 2 - start) @ way + np.arange(-reach, reach, 0.5)
        cells = np.rint(start + np.outer(steps, way)).astype(int)
        met = self.block.pieces[*cells[((cells >= 0) & (cells < shape)).all(axis=1)].T]
        met = met[np.append(0, self.colours[:, 3])[met] > 0]
        return int(met[0]) - 1 if len(met) else None


def coloured(
    block: SolidBlock,
    tracks: Tracks,
    mode: str,
    evaluation: Evaluation | None,
    chosen: frozenset[int],
    crossing: str,
) -> SolidView:
    """Yarns of the `crossing` family and binders have a colour each, and the tracks that of `mode`.

    A track that has gone since the block was made is clear.
    """
    colours = np.tile(marks.rgba(marks.UNANNOTATED.colour), (len(block.label), 1))
    colours[block.family == crossing] = marks.rgba(marks.OTHER_FAMILY.colour)
    colours[block.family == "binder"] = marks.rgba(marks.BINDER.colour)
    if mode == colourings.YARN:
        colours = marks.by_number(block.label - 1)
    own = np.isin(block.yarn, tracks.yarn) & (block.yarn != NO_ID)
    index = np.searchsorted(tracks.yarn, block.yarn[own])
    along = np.clip(block.z[own] - tracks.first[index], 0, tracks.lengths[index] - 1)
    colours[own] = colourings.along(mode, tracks, tracks.offsets[index] + along, evaluation)
    if mode != colourings.YARN:  # or yarns that touch would look like one
        colours[:, :3] *= 1 - 0.3 * (block.label[:, None] * 0.618034 % 1)
    colours[np.isin(block.yarn, list(chosen))] = marks.rgba(marks.CHOSEN.colour)
    colours[(block.yarn != NO_ID) & ~own] = 0
    return SolidView(block, colours)
