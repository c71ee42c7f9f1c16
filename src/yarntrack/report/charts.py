"""The report's plots. Their margins are fixed, as automatic layout would double their cost."""

from __future__ import annotations

import io
from html import escape
from typing import TYPE_CHECKING

import numpy as np
from matplotlib import rc_context
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from yarntrack.report.markup import data_address
from yarntrack.yarns import Floats, Ints

if TYPE_CHECKING:
    from yarntrack.evaluation.validity import Evaluation
    from yarntrack.model import Model

MODES_SHOWN = 6
WIDTH = 11  # inches, about the page's width at 100 dots an inch


def validity(evaluation: Evaluation, offset: int) -> str:
    figure, (left, right) = _plots(2)
    known = evaluation.expected > 0
    z = evaluation.slices[known] + offset
    valid, expected = evaluation.valid[known], evaluation.expected[known]
    left.plot(z, expected, "o--", color="#566372", mfc="none", label="expected")
    left.plot(z, valid, ".-", color="#13933a", label="valid")
    left.set(xlabel="Slice", ylabel="Yarns", ylim=(0, 1.2 * expected.max(initial=1)))
    left.legend(loc="upper right", ncols=2, frameon=False, borderaxespad=0)
    invalid = 100 * (1 - valid / expected)
    right.plot(z, invalid, ".-", color="#d42020", clip_on=False)
    right.set(xlabel="Slice", ylabel="Invalid yarns (%)", ylim=(0, 1.1 * invalid.max(initial=1)))
    return _image(figure, "Valid against expected yarns")


def confidence(count: Ints, mean: Floats, lowest: Floats, offset: int) -> str:
    figure, (left, middle, right) = _plots(3)
    z = np.arange(len(count)) + offset
    left.plot(z, count)
    left.set(xlabel="Slice", ylabel="Tracks", ylim=(0, 1.08 * count.max(initial=1)))
    middle.plot(z, mean)
    middle.set(xlabel="Slice", ylabel="Mean confidence", ylim=(0, 1.03))
    right.stairs(*np.histogram(np.clip(lowest, 0, 1), 25, (0, 1)), fill=True)
    right.set(xlabel="Confidence on a yarn's weakest stretch", ylabel="Yarns", xlim=(0, 1))
    return _image(figure, "Tracks and confidence along the scan")


def modes(model: Model) -> str:
    shown = model.section.modes[:MODES_SHOWN]
    figure, (rows, cols) = Figure((WIDTH, 1.9)), model.section.binning
    for index, mode in enumerate(shown):
        plot = figure.add_axes((index / MODES_SHOWN + 0.005, 0.02, 1 / MODES_SHOWN - 0.01, 0.8))
        plot.imshow(mode, cmap="gray", interpolation="none", aspect=rows / cols)
        plot.set_title(f"Mode {index + 1}: {model.section.explained[index]:.1%}", size=10, y=1)
        plot.set_axis_off()
    return _image(figure, "The modes of the yarn section")


def statistics(model: Model, row: str, column: str) -> str:
    figure, (variance, steps, neighbours) = _plots(3)
    shares = 100 * np.cumsum(model.section.explained)
    variance.plot(np.arange(len(shares)) + 1, shares, ".-")
    variance.xaxis.set_major_locator(MaxNLocator(6, integer=True))
    variance.set(xlabel="Modes", ylabel="Variance explained (%)", ylim=(0, 103))
    motion, arrangement = model.motion, model.arrangement
    mixture(steps, motion.steps, motion.means, motion.covariances)
    steps.set(xlabel=f"Step in {column} (voxels a slice)", ylabel=f"Step in {row}")
    mixture(neighbours, arrangement.vectors, arrangement.means, arrangement.covariances)
    neighbours.set(xlabel=f"Neighbour in {column} (voxels)", ylabel=f"Neighbour in {row}")
    return _image(figure, "Explained variance, steps and neighbours")


def mixture(plot: Axes, sample: Floats, means: Floats, covariances: Floats) -> None:
    """A histogram of (n, 2) vectors under each component's ellipse at two standard deviations."""
    angle = np.linspace(0, 2 * np.pi, 60)
    circle = 2 * np.array([np.sin(angle), np.cos(angle)])
    reach = float(np.percentile(np.abs(sample), 99.5)) if len(sample) else 0.0
    for mean, covariance in zip(means, covariances, strict=True):
        ellipse = mean[:, None] + np.linalg.cholesky(covariance) @ circle
        plot.plot(*ellipse[::-1], color="#d42020", linewidth=1)
        reach = max(reach, np.abs(ellipse).max())
    reach = 1.1 * reach or 1.0
    rows, cols = np.reshape(sample, (-1, 2)).T
    counts = np.histogram2d(rows, cols, 45, [(-reach, reach)] * 2)[0]
    # The root keeps broad components visible beside sharp ones.
    extent = (-reach, reach, reach, -reach)
    plot.imshow(np.sqrt(counts), cmap="Blues", extent=extent, interpolation="none")


def _plots(count: int) -> tuple[Figure, list[Axes]]:
    figure = Figure((WIDTH, 3.1))
    plots = [
        figure.add_axes((index / count + 0.065, 0.17, 1 / count - 0.08, 0.8))
        for index in range(count)
    ]
    for plot in plots:
        plot.spines[["top", "right"]].set_visible(False)
        plot.locator_params(nbins=5)
    return figure, plots


def _image(figure: Figure, description: str) -> str:
    file = io.BytesIO()
    with rc_context({"svg.hashsalt": "yarntrack"}):
        figure.savefig(file, format="svg", metadata={"Date": None, "Creator": None})
    return f'<img alt="{escape(description)}" src="{data_address(file.getvalue(), "svg+xml")}">'
