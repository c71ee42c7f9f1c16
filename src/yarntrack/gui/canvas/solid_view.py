"""Solid yarns in 3D: their colours, and which of them a click meets."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from yarntrack.evaluation.validity import Evaluation
from yarntrack.fabric import Curves
from yarntrack.gui.canvas import colourings, marks
from yarntrack.project.work import Work
from yarntrack.workflow.assessment import OFFCUT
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
    work: Work,
    mode: str,
    evaluation: Evaluation | None,
    chosen: frozenset[int],
    hidden: frozenset[str],
) -> SolidView:
    """The tracks of the work's sweep have the colours of `mode`, and the rest their family's.

    A yarn that is hidden, or has gone since the block was made, is clear.
    """
    curves, tracks = work.curves or Curves({}), work.tracks or Tracks.of()
    colours = marks.by_family(block.family)
    if mode == colourings.YARN:
        colours = marks.by_number(block.label - 1)
    elif mode != colourings.FAMILY:
        own = np.isin(block.yarn, tracks.yarn) & (block.yarn != NO_ID)
        index = np.searchsorted(tracks.yarn, block.yarn[own])
        rows = np.clip(block.z[own] - tracks.first[index], 0, tracks.lengths[index] - 1)
        rows += tracks.offsets[index]
        colours[own] = colourings.along(mode, tracks, rows, evaluation, lambda yarn: [])
    if mode != colourings.YARN:  # or yarns that touch would look like one
        colours[:, :3] *= 1 - 0.3 * (block.label[:, None] * 0.618034 % 1)
    colours[np.isin(block.yarn, list(chosen))] = marks.rgba(marks.CHOSEN.colour)
    shown = [curve.yarn for curve in curves if not (curve.offcut and OFFCUT in hidden)]
    colours[~np.isin(block.yarn, [NO_ID, *shown]) | np.isin(block.family, list(hidden))] = 0
    return SolidView(block, colours)
