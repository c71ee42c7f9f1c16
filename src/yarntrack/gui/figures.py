"""The plots under the canvas. An axes' label tells the step what a click on it means."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from yarntrack.evaluation.yarn_confidence import along
from yarntrack.gui.canvas import marks
from yarntrack.gui.canvas.crossings import Crossings
from yarntrack.gui.canvas.views import Cuts
from yarntrack.project.work import Work
from yarntrack.workflow.assessment import Assessment
from yarntrack.yarns import Orientation, Points

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

    from yarntrack.model import Model

CUT, VALID, CONFIDENCE, MAP = "cut", "valid", "confidence", "map"
ALONG_THE_SCAN = CUT, VALID, CONFIDENCE  # their x is the slice, and shows a cursor
OTHER_CUT = "cut along another axis"
MODES_SHOWN = 2
# Automatic layout would double the time that a figure takes to draw.
MARGINS: dict[str, Any] = {"left": 0.045, "right": 0.985, "bottom": 0.14, "top": 0.88}


@dataclass(frozen=True, eq=False)
class Lengthwise:
    """Cuts along one yarn in the stack of a `sweep`, with the `others` that pass through them."""

    name: str
    sweep: int
    cuts: Cuts
    others: tuple[Crossings, ...]


def model(figure: Figure, fitted: Model) -> None:
    from yarntrack.report.charts import mixture

    grid = figure.add_gridspec(1, MODES_SHOWN + 2, wspace=0.4, **MARGINS)
    section, motion, arrangement = fitted.section, fitted.motion, fitted.arrangement
    for index, mode in enumerate(section.modes[:MODES_SHOWN]):
        plot = figure.add_subplot(grid[index])
        plot.imshow(mode, cmap="gray", interpolation="none")
        plot.set_title(f"Mode {index + 1}: {section.explained[index]:.0%}")
        plot.set_axis_off()
    steps, neighbours = figure.add_subplot(grid[-2]), figure.add_subplot(grid[-1])
    mixture(steps, motion.steps, motion.means, motion.covariances)
    steps.set_title("Step a slice (voxels)")
    mixture(neighbours, arrangement.vectors, arrangement.means, arrangement.covariances)
    neighbours.set_title("Neighbours (voxels)")


def review(figure: Figure, assessment: Assessment, work: Work, cut: Lengthwise | None) -> None:
    grid = figure.add_gridspec(2, 2, width_ratios=(5, 2), wspace=0.2, hspace=0.06, **MARGINS)
    _overview(figure.add_subplot(grid[:, 1]), assessment, work, work.orientation)
    if cut is None:
        plot = figure.add_subplot(grid[:, 0])
        plot.text(0.5, 0.5, "Choose a yarn to see it lengthwise.", ha="center", size="large")
        plot.set_axis_off()
        return
    label, along = CUT if cut.sweep == work.sweep else OTHER_CUT, work.along(cut.sweep)
    top, bottom = (figure.add_subplot(grid[side, 0], label=label) for side in range(2))
    first = along.orientation.origin[along.orientation.axis]
    for side, plot in enumerate((top, bottom)):
        _cut(plot, cut.cuts, side, assessment, along)
        for other in cut.others:
            z, offset = other.in_cut(cut.cuts, side).T
            plot.plot(
                z + first, offset, ".", color=other.style.colour, ms=3, label=other.style.meaning
            )
    axis = "" if label == CUT else f" along {'zyx'[along.orientation.axis]}"
    top.set_title(f"Yarn {cut.name} lengthwise{axis}: pink should stay in one band")
    top.set_xticks([])


def _cut(plot: Axes, cuts: Cuts, side: int, assessment: Assessment, work: Work) -> None:
    orientation, image, yarn = work.orientation, cuts.images[side], cuts.track.yarn
    first, reach = orientation.origin[orientation.axis], len(image) / 2
    left = cuts.first + first - 0.5
    extent = left, left + image.shape[1], reach, -reach
    low, high = np.nanpercentile(image, [1, 99])
    plot.imshow(image, "gray", vmin=low, vmax=high, extent=extent, aspect="auto")

    def draw(points: Points, *symbol: str, **look: Any) -> None:
        step = points.slices - cuts.first
        shown = points[(step >= 0) & (step < image.shape[1])]
        offset = shown.centres[:, side] - cuts.middle[shown.slices - cuts.first, side]
        plot.plot(shown.position[:, 0] + first, offset, *symbol, **look)

    draw(Points(np.zeros(len(cuts.places), int), cuts.places), color=marks.PINK, lw=1.2, zorder=3)
    if len(others := cuts.others[side]):
        plot.plot(left + 0.5 + np.arange(image.shape[1]), others.T, color=marks.SKY, linewidth=0.7)
    evaluation = assessment.evaluation
    tied = evaluation.yarns.yarn[evaluation.yarns.track == yarn]
    reference = evaluation.counted[np.isin(evaluation.counted.yarn, tied)]
    pins = work.pins[work.pins.yarn == yarn].to_stack(orientation)
    for points, look, symbol in ((reference, marks.VALID, "o"), (pins, marks.PINNED, "D")):
        draw(points, symbol, color=look.colour, ms=4, mec="k", mew=0.4)
    plot.set(xlim=extent[:2], ylim=extent[2:], yticks=[], ylabel="zyx"[orientation.order[side + 1]])


def _overview(plot: Axes, assessment: Assessment, work: Work, orientation: Orientation) -> None:
    evaluation, first = assessment.evaluation, orientation.origin[orientation.axis]
    known = evaluation.expected > 0
    if known.any():
        z = evaluation.slices[known] + first
        plot.plot(z, evaluation.expected[known], "--", color=marks.GREY, label="expected")
        plot.plot(z, evaluation.valid[known], ".-", color=marks.GREEN, label="valid")
        plot.legend(loc="lower left", frameon=False)
        plot.set(label=VALID, title="Reference yarns", ylim=(0, 1.08 * evaluation.expected.max()))
    elif work.tracks is not None:
        mean = along(work.tracks, int(work.tracks.last.max(initial=0)) + 1)[1]
        plot.plot(np.arange(len(mean)) + first, mean, color=marks.SKY)
        plot.set(label=CONFIDENCE, title="Mean confidence", ylim=(0, 1.03))


def weave_map(figure: Figure, shown: Any) -> None:
    plot = figure.add_axes((0.1, 0.22, 0.76, 0.66), label=MAP)
    extent = *shown.extent[0], *shown.extent[1][::-1]
    image = plot.imshow(shown.values.T, extent=extent, aspect="auto", interpolation="none")
    figure.colorbar(image, figure.add_axes((0.88, 0.22, 0.015, 0.66)), label=shown.unit)
    plot.set(title=shown.title, xlabel="zyx"[shown.axes[0]], ylabel="zyx"[shown.axes[1]])
