"""The annotation study's plot and table."""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path

from matplotlib.figure import Figure

from yarntrack.evaluation.study import STATISTICS, Trial
from yarntrack.io.files import atomic, write_text


def save_study(trials: Sequence[Trial], folder: Path) -> Path:
    """Write study.csv and study.png, and return the plot's path."""
    rows: list[tuple[str, ...]] = [("varied", "yarns", "slices", *STATISTICS)]
    rows += [
        (t.varied, str(t.yarns), str(t.slices), *(f"{t.errors[name]:.4f}" for name in STATISTICS))
        for t in trials
    ]
    write_text(folder / "study.csv", "".join(",".join(row) + "\n" for row in rows))

    figure = Figure((10, 4), layout="constrained")
    plots = figure.subplots(1, 2, sharey=True)
    for plot, varied, fixed in zip(plots, ("yarns", "slices"), ("slices", "yarns"), strict=True):
        chosen = [trial for trial in trials if trial.varied == varied]
        counts = [getattr(trial, varied) for trial in chosen]
        for name, marker in zip(STATISTICS, "os^", strict=True):
            plot.plot(counts, [trial.errors[name] for trial in chosen], marker=marker, label=name)
        plot.set(
            xlabel=f"Annotated {varied}", title=f"With all {getattr(chosen[0], fixed)} {fixed}"
        )
        plot.locator_params("x", integer=True)
        plot.grid(alpha=0.3)
    plots[0].set(ylabel="Relative L2 error against all annotations", ylim=(0, None))
    plots[1].legend()
    with atomic(folder / "study.png") as temporary:
        figure.savefig(temporary, dpi=120)
    return folder / "study.png"
