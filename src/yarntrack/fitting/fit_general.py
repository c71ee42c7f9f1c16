"""Fitting the general reader to a scan: its views, its slabs, and how the yarns in them move."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from scipy.spatial import KDTree

from yarntrack.fitting.agreement import busiest_slices
from yarntrack.fitting.fit_result import FitResult, fit_result, follow_crops, neighbour_reach
from yarntrack.fitting.fitting_tuning import GENERAL_FIT
from yarntrack.fitting.training_crops import Overview, take_crops
from yarntrack.fitting.view_search import ViewChoice, ViewTrial, step_for
from yarntrack.imaging.binning import to_voxels
from yarntrack.imaging.slabs import Slabs
from yarntrack.model import Model, compacted
from yarntrack.model.dynamics import (
    darting,
    fit_dynamics,
    stacked,
    stiff_sideways,
    unknown_dynamics,
)
from yarntrack.model.general_reader import GeneralReader, VoteReadings, wide_context
from yarntrack.model.measures import extents, nearest_of, weighted_median
from yarntrack.model.model_tuning import DYNAMICS, FINDING
from yarntrack.model.network_views import View, look
from yarntrack.model.reader_network import RADII, SLOPE
from yarntrack.model.section import axes_of, fit_section
from yarntrack.model.slab_reader import within
from yarntrack.model.votes import Sections, read_votes, sections_in, view_support, votes_of
from yarntrack.settings import Settings
from yarntrack.yarns import Floats, Points, Stack


def fit_general(
    stack: Stack,
    overview: Overview,
    trial: ViewTrial,
    settings: Settings,
    clicks: Points,
    unwanted: Points,
) -> FitResult | None:
    """None if the reader finds no yarn that lasts."""
    seen, sections = sections_of(trial)
    if not len(seen):
        return None
    sampling = trial.sampling(overview, _step(trial, stack.shape[0]))
    slabs = Slabs(stack, sampling)
    reader = GeneralReader(_views(slabs, trial.choice.view, seen))
    reader = _without(slabs, reader, sections, clicks, unwanted)
    metric = _metric(sections)
    radii = extents(metric)
    dynamics = replace(unknown_dynamics(radii), room=_room(seen, metric / slabs.factors))
    # Views at other angles hold tows that lie another way.
    ribbons = radii if len({view.angle for view in reader.views}) == 1 else np.ones(2)
    dynamics, points, around = stiff_sideways(dynamics, ribbons), seen, seen
    if stack.shape[0] > 2:
        z, reach = busiest_slices(seen)[0], GENERAL_FIT.crop[1] * slabs.step // 2
        first = max(min(z - reach, overview.last - 2 * reach), overview.first)
        span = (first, min(first + 2 * reach, overview.last))
        crops = take_crops(stack, sampling, seen.on_slice(z), span, GENERAL_FIT.crop)
        tracks = crops.convincing(follow_crops(crops, reader, dynamics, metric))
        if not len(tracks):
            return None
        tight, normal = compacted(trial.packed, trial.choice.scale), reader.views[0].matrix[:, 0]
        within_reach = neighbour_reach(settings, sampling)
        fitted = fit_dynamics(tracks, radii, within_reach, normal if tight else None)
        dynamics = stacked(replace(fitted, room=dynamics.room), normal, tight)
        dynamics = stiff_sideways(dynamics, ribbons)
        dynamics = dynamics if tight else darting(dynamics, radii)
        points, around = crops.to_stack(tracks.points()), crops.few_slices(tracks) or seen
    half_axes, angle = axes_of(metric / slabs.factors)
    shown = clicks if len(clicks) >= GENERAL_FIT.portrait else around
    section = fit_section(stack, shown, guess=half_axes)
    section = replace(section, radii=half_axes, angle=angle, dark=trial.choice.dark)
    found = fit_result(points, around, section, sampling, reader, dynamics, settings)
    return replace(found, model=replace(found.model, packing=trial.packed))


def view_choice_of(model: Model) -> ViewChoice:
    """The choice from which a model with the general reader was fitted."""
    assert model.general_reader
    view = model.general_reader.views[0]
    scale = round(model.sampling.binning[1] / view.zoom, 6)
    return ViewChoice(scale, view.angle, model.section.dark)


def sections_of(trial: ViewTrial) -> tuple[Points, Sections]:
    """The sections in a trial's crops: as points in the stack with their log-odds, and as read."""
    points, parts = [], []
    for crop, output in zip(trial.crops, trial.outputs, strict=True):
        found = sections_in(votes_of([output]))
        found = found[within(found.centres, crop.greys.shape[1:])]
        centres = to_voxels(found.centres + crop.corner, trial.choice.binning)
        points.append(Points.on_one_slice(crop.z, centres))
        parts.append(found)
    sections = Sections(*map(np.concatenate, zip(*(vars(p).values() for p in parts), strict=True)))
    position = Points.joined(*points).position
    return Points(np.arange(len(position)), position, {"confidence": sections.odds}), sections


def compare(
    trial: ViewTrial, model: Model, centres_on: Callable[[int], Floats], near: float = FINDING.same
) -> tuple[float, float]:
    """How many of a model's centres the trial's sections confirm, and how much of those, by area
    and trust, have a centre within `near` of their half-axes.
    """
    seen, sections = sections_of(trial)
    metric, confirmed = model.section.metric, [np.empty(0, bool)]
    explained, weights = np.zeros(len(seen), bool), sections.areas * sections.trust**3
    for crop in trial.crops:
        rows, centres = seen.slices == crop.z, centres_on(crop.z)
        theirs = seen.centres[rows]
        if len(centres):
            gaps = (centres[nearest_of(centres, theirs, metric)[1]] - theirs) / trial.choice.binning
            explained[rows] = sections[rows].distances(sections.centres[rows] + gaps) < near
        weights[rows] *= trial.inside(crop, theirs, model.section.radii)
        inner = trial.inside(crop, centres, model.section.radii)
        confirmed.append(nearest_of(theirs, centres[inner], metric)[0] < FINDING.same)
    every = np.concatenate(confirmed)
    share = weights @ explained / weights.sum() if weights.any() else 1.0
    return float(every.mean()) if len(every) else 1.0, float(share)


def _metric(sections: Sections) -> Floats:
    """That of a typical section, each counting by its area so that crumbs do not."""
    yy, yx, xx = weighted_median(sections.forms, sections.areas * sections.trust**2 + 1e-9)
    most = 0.98 * np.sqrt(yy * xx)
    yx = np.clip(yx, -most, most)
    return np.asarray(np.linalg.cholesky(np.array([[yy, yx], [yx, xx]])).T)


def _step(trial: ViewTrial, slices: int) -> int:
    step = step_for(trial.choice.scale, slices)
    if not compacted(trial.packed, trial.choice.scale):  # thin yarns dart within two slices
        return 1
    speeds = [np.hypot(*(s.votes[SLOPE] / s.votes[RADII]))[s.trust > 0.5] for s in trial.outputs]
    speed = np.quantile(np.concatenate([[1e-3], *speeds]), 0.9)
    thinnest = max(trial.choice.scale * 0.7, 1)
    return int(np.clip(step * GENERAL_FIT.longest_step / speed, thinnest, step))


def _room(seen: Points, metric: Floats) -> float:
    """Pressed tows nest, and small ones lie closer than the typical section would."""
    places = np.column_stack([seen.centres @ metric.T, 100.0 * seen.slices])
    nearest = KDTree(places).query(places, [2])[0]
    return float(np.clip(0.8 * np.quantile(np.minimum(nearest, 9), 0.05), 0.9, DYNAMICS.room))


def _views(slabs: Slabs, first: View, seen: Points) -> tuple[View, ...]:
    """The first view, and each other that is sure of a region where those before it are not."""
    here = seen.on_slice(busiest_slices(seen)[0])
    side = int(GENERAL_FIT.surveyed / first.zoom) * slabs.factors
    corner = np.median(here.centres, axis=0) - side / 2
    corner = np.clip(corner, 0, np.maximum(slabs.stack.shape[1:] - side, 0)).astype(int)
    rows, cols = map(slice, corner, corner + side)
    window = Slabs(slabs.stack, slabs.sampling, (rows, cols))
    context = wide_context(window, window.holding(int(here.slices[0])))
    if context is None:
        return (first,)
    others = [replace(first, angle=first.angle + turn) for turn in GENERAL_FIT.other_angles]
    zooms = [first.zoom * factor for factor in GENERAL_FIT.other_zooms]
    others += [replace(first, zoom=zoom) for zoom in zooms if zoom <= 2]
    output = look(context, first)
    places = np.indices(context[0].shape)[:, ::2, ::2].reshape(2, -1).T.astype(float)
    supports = {view: view_support(look(context, view), output, places) for view in others}
    views, best = [first], view_support(output, output, places)
    worth = GENERAL_FIT.worth_a_view * (best - best.min()).sum()
    while len(views) < GENERAL_FIT.most_views:
        gains = {view: supports[view][supports[view] > best].sum() for view in others}
        view = max(gains, key=gains.__getitem__)
        if gains[view] <= worth:
            break
        views.append(view)
        best = np.maximum(best, supports[view])
    return tuple(views)


def _without(
    slabs: Slabs, reader: GeneralReader, seen: Sections, clicks: Points, unwanted: Points
) -> GeneralReader:
    """The reader blind to sections of the size that a person deletes, if that sets them apart."""
    deleted = _areas(slabs, reader, unwanted)
    if len(deleted) < 2:
        return reader
    wanted = np.append(_areas(slabs, reader, clicks), weighted_median(seen.areas, seen.areas))

    def limit(way: int) -> float | None:
        """An area between the deleted and the wanted, if few sections are of about that size."""
        sizes, edge = way * np.log(deleted), np.max(way * np.log(wanted))
        beyond = sizes[sizes > edge + np.log(GENERAL_FIT.other_kind)]
        if len(beyond) < 2:
            return None
        tried = np.linspace(edge, beyond.min(), 9)[1:-1]
        width, most = GENERAL_FIT.gap
        near = (np.abs(way * np.log(seen.areas) - tried[:, None]) < width).mean(axis=1)
        return float(np.exp(way * tried[near.argmin()])) if near.min() < most else None

    return replace(reader, least_area=limit(-1) or 0.0, most_area=limit(1))


def _areas(slabs: Slabs, reader: GeneralReader, points: Points) -> Floats:
    readings = VoteReadings(slabs, reader)
    areas: list[Floats] = [np.empty(0)]
    for z in busiest_slices(points, 6):
        if (votes := readings.votes(slabs.holding(z))) is not None:
            found = read_votes(votes, slabs.to_pixels(points.on_slice(z).centres))
            areas.append(found.areas[found.odds > 0])
    return np.concatenate(areas)
