"""What the report is told about one family of yarns."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING

from yarntrack.report import markup
from yarntrack.report.overlays import Symbols, overlay
from yarntrack.yarns import Floats, Stack, Tracks

if TYPE_CHECKING:
    from yarntrack.evaluation.validity import Evaluation
    from yarntrack.model import Model
    from yarntrack.project import Project

WIDE = 900  # voxels; wider slices get the page's whole width


@dataclass(frozen=True, eq=False)
class Result:
    """`seen` is the stack as the tracker saw it, without the family that it avoided."""

    name: str
    project: Project
    seen: Stack
    model: Model
    tracks: Tracks
    evaluation: Evaluation

    @property
    def offset(self) -> int:
        """The scan's number for the stack's first slice."""
        return self.project.orientation.origin[self.project.axis]

    @property
    def axes(self) -> list[str]:
        """The scan's names for the stack's slice, row and column."""
        return ["zyx"[axis] for axis in self.project.orientation.order]

    @cached_property
    def _names(self) -> dict[int, str]:
        return self.project.names

    def yarn_name(self, yarn: int) -> str:
        """The yarn's id, and the name that a user's file gave it."""
        return f"{yarn} ({self._names[yarn]})" if yarn in self._names else str(yarn)

    def slice_name(self, z: int) -> str:
        return f"{self.axes[0]} = {z + self.offset}"

    def picture(self, z: int, marks: list[Symbols], lines: Iterable[Floats] = ()) -> str:
        size = 0.6 * float(min(self.model.section.radii))
        return overlay(self.project.stack[z], marks, size, lines)

    def gallery(self, figures_html: list[str]) -> str:
        wide = self.project.stack.shape[2] > WIDE
        return "".join(figures_html) if wide else markup.side_by_side(figures_html)
