"""The annotation study: what changes as annotations are taken away."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from yarntrack.errors import NoYarnsError, YarnTrackError
from yarntrack.fitting import fit_model
from yarntrack.fitting.agreement import carried_share, found_share
from yarntrack.model.arrangement import fit_arrangement
from yarntrack.model.motion import fit_motion
from yarntrack.model.section import fit_section
from yarntrack.settings import Settings
from yarntrack.yarns import NO_ID, Floats, Ints, Points, Progress, Stack

STATISTICS = ("section", "motion", "arrangement")
LEVELS = 7
REPEATS = 5
LEAST_YARNS, LEAST_SLICES = 4, 3


@dataclass(frozen=True)
class Trial:
    """Each statistic's mean relative L2 error, with this many annotated yarns and slices."""

    varied: str  # "yarns" or "slices"
    yarns: int
    slices: int
    errors: dict[str, float]


@dataclass(frozen=True)
class Taught:
    """Which reader some annotations lead to, and the shares of all that it finds and follows."""

    yarns: int
    points: int
    reader: str
    found: float
    followed: float


class _Statistics:
    """The fundamental mode and the two densities, on grids that all the annotations fix."""

    def __init__(self, stack: Stack, points: Points, settings: Settings) -> None:
        self.stack, self.components = stack, settings.step_components
        self.guess = fit_section(stack, points).radii
        section = fit_section(stack, points, settings.patch_size, guess=self.guess)
        rows, cols = np.array(section.modes.shape[1:]) * section.binning
        self.patch, self.metric = (int(rows), int(cols)), section.metric
        self.whole = fit_arrangement(
            points, self.metric, settings.neighbour_radius, settings.neighbour_count
        )
        self.steps = _grid(2 * np.abs(fit_motion(points, self.components).steps).max(axis=0) + 0.05)
        self.places = _grid(np.full(2, 1.3 * self.whole.radius))
        self.expected = [self.fit(name, points) for name in STATISTICS]

    def fit(self, name: str, points: Points) -> Floats:
        if name == "section":
            return fit_section(self.stack, points, self.patch, guess=self.guess).modes[0]
        if name == "motion":
            return fit_motion(points, self.components).density(self.steps)
        arrangement = fit_arrangement(points, self.metric, self.whole.radius, self.whole.count)
        return arrangement.density(self.places)

    def errors(self, points: Points) -> list[float]:
        errors = []
        for name, expected in zip(STATISTICS, self.expected, strict=True):
            try:
                found = self.fit(name, points)
            except YarnTrackError:  # too few points to learn it at all
                found = np.zeros_like(expected)
            size = np.linalg.norm(expected)
            errors.append(float(np.linalg.norm(found - expected) / size) if size else np.nan)
        return errors


def annotation_study(
    stack: Stack, annotations: Points, settings: Settings, progress: Progress | None = None
) -> list[Trial]:
    """Refit on fewer yarns, then on fewer slices, and compare with the fit on all of them.

    The yarns kept lie together, as the arrangement needs; the slices kept are spread out.
    """
    points = annotations[annotations.yarn != NO_ID]
    ids, row = np.unique(points.yarn, return_inverse=True)
    slices = np.unique(points.slices)
    if len(ids) < LEAST_YARNS or len(slices) < LEAST_SLICES:
        raise YarnTrackError(
            f"The study takes annotations away, and there are only {len(ids)} yarns on "
            f"{len(slices)} slices: give at least {LEAST_YARNS} on {LEAST_SLICES}, with yarn ids."
        )
    statistics, rng = _Statistics(stack, points, settings), np.random.default_rng(0)
    homes = np.column_stack([np.bincount(row, at) / np.bincount(row) for at in points.centres.T])

    def subset(yarns: int, kept: int) -> Points:
        near = np.argsort(np.linalg.norm(homes - rng.choice(homes), axis=1))[:yarns]
        spread = [rng.choice(part) for part in np.array_split(slices, kept)]
        return points[np.isin(row, near) & np.isin(points.slices, spread)]

    plan = [("yarns", count, len(slices)) for count in _levels(len(ids))]
    plan += [("slices", len(ids), count) for count in _levels(len(slices))]
    trials = []
    for done, (varied, yarns, kept) in enumerate(plan):
        if progress:
            progress("Refitting on fewer annotations", done / len(plan))
        everything = (yarns, kept) == (len(ids), len(slices))
        repeats = [
            statistics.errors(subset(yarns, kept)) for _ in range(1 if everything else REPEATS)
        ]
        errors = dict(zip(STATISTICS, np.mean(repeats, axis=0).tolist(), strict=True))
        trials.append(Trial(varied, int(yarns), int(kept), errors))
    return trials


def teaching_study(
    stack: Stack, annotations: Points, settings: Settings, progress: Progress | None = None
) -> list[Taught]:
    """Fit the default method on no annotations, on a few yarns' and on all, and test it on all."""
    if settings.method != "default":
        return []
    ids = np.random.default_rng(0).permutation(np.unique(annotations.yarn))
    counts, fits = sorted({0, min(LEAST_YARNS, len(ids)), len(ids)}), []
    for done, count in enumerate(counts):
        if progress:
            progress("Teaching the reader with fewer annotations", done / len(counts))
        given = annotations[np.isin(annotations.yarn, ids[:count])]
        try:
            model = fit_model(stack, given, settings)
        except NoYarnsError:
            fits.append(Taught(count, len(given), "none", 0.0, 0.0))
            continue
        shares = found_share(stack, model, annotations), carried_share(stack, model, annotations)
        fits.append(Taught(count, len(given), model.reader_name, *shares))
    return fits


def _levels(most: int) -> Ints:
    return np.unique(np.rint(np.geomspace(max(2, most / 30), most, LEVELS)).astype(int))


def _grid(reach: Floats) -> Floats:
    side = np.linspace(-1, 1, 121)
    return np.stack(np.meshgrid(side, side), axis=-1).reshape(-1, 2) * reach
