"""Long, narrow scenes of pressed tows, and ribbons along tracks that are a little off them."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from examples import noises
from scenes import Dice, Mix, material_of, placement_of, textile_of
from scipy import ndimage

from yarntrack.model.centring_network import COLUMNS, OFFSETS, cross_sections, ribbons_of
from yarntrack.model.reader_network import grey_scale
from yarntrack.simulation.layouts import BINDER, LAYOUTS
from yarntrack.simulation.packing import pack

SHAPE = (80, 72, 80)
KINDS = {"interlock": 0.84, "plies": 0.08, "orthogonal": 0.04, "braid": 0.04}
MIX = Mix((), 0.75, 0.6, 0.95)
_MARGIN = (10, 5)  # pixels that a tow's axis keeps from the sides


@dataclass
class Stretch:
    """Tow `i` has the label `yarn[i]`, and `axes[i]` and `centroids[i]` on each slab."""

    density: np.ndarray
    labels: np.ndarray
    yarn: np.ndarray
    axes: np.ndarray
    centroids: np.ndarray
    half_width: float
    contrast: float
    interest: np.ndarray  # more for the tows that are pressed off their axes


def stretch(seed: int) -> Stretch:
    dice = Dice(np.random.default_rng([seed, 0xCE17]))
    while (made := _stretch(dice)) is None:
        pass
    return made


def _stretch(dice: Dice) -> Stretch | None:
    kind = dice.rng.choice(list(KINDS), p=list(KINDS.values()))
    textile = textile_of(kind, MIX, dice)
    material, flat = material_of(kind, textile.radii[0], dice), dice.flat
    if kind == "interlock" and dice.chance(0.65):  # only a tight weave presses tows off their axes
        tight = {"layer_pitch": flat(2.9, 3.5), "column_pitch": flat(1.9, 2.2)}
        waves = {"crimp": flat(1.0, 1.6), "weft_crimp": flat(0.3, 0.8), "repeat": 4}
        weft = (flat(0.75, 1.15), flat(1.0, 1.6))
        picks = {"weft": weft, "pick_pitch": weft[1] * flat(2.2, 2.9)}
        textile = replace(textile, **tight, **waves, **picks, stagger=0)
        material = replace(material, swell=flat(1.1, 1.3))
    placement = placement_of(textile, dice)
    if not 2.7 < textile.radii[0] < 10 or abs(placement.pitch) > 45:
        return None
    placement = replace(placement, roll=dice.maybe(0.4, -10, 10), pitch=placement.pitch / 2)
    step = dice.flat(1.6, 2.4) if dice.chance(0.8) else dice.log(0.9, 2.2)
    extent = np.multiply(SHAPE, (step, 1, 1))
    box = placement.box(extent, 1.6 * textile.radii[1] * max(textile.weft[1], 1))
    tows, normals = placement.laid(list(LAYOUTS[kind](textile, box, dice.rng)), extent)
    packing = pack(tows, normals, textile.squareness, material, SHAPE, dice.rng, step)

    found, z = {}, np.arange(SHAPE[0]) * step
    for label, tow in enumerate(packing.tows, 1):
        path = tow.path[np.argsort(tow.path[:, 0])]
        axis = np.column_stack([np.interp(z, path[:, 0], path[:, a]) for a in (1, 2)])
        within = (axis > _MARGIN) & (axis < np.subtract(SHAPE[1:], _MARGIN))
        if tow.family != BINDER and path[0, 0] < 0 < z[-1] < path[-1, 0] and within.all():
            found[label] = axis, tow.radii[1]
    if not found:
        return None
    yarn, labels = np.array(list(found)), packing.labels
    axes, widths = (np.array(part) for part in zip(*found.values(), strict=True))
    count, grid = len(packing.tows) + 1, np.indices(SHAPE[1:]).reshape(2, -1)
    sums = np.array(
        [[np.bincount(p.ravel(), w, count)[yarn] for w in (None, *grid)] for p in labels]
    )
    area, moments = sums[:, 0].T[..., None], sums[:, 1:].transpose(2, 0, 1)
    centroids = np.where(area > 0, moments / np.maximum(area, 1), axes)
    cut = np.minimum(axes[..., 1], SHAPE[2] - axes[..., 1]).min(axis=1) < 1.2 * widths
    centroids[cut, :, 1] = axes[cut, :, 1]
    off = (_labels_at(labels, axes[..., 0], axes[..., 1]) != yarn[:, None]).mean(axis=1)
    if (off > 0.3).all():
        return None
    blur = (
        dice.flat(0.7, 1.45) if textile.radii[0] < 5.5 and dice.chance(0.8) else dice.flat(0.3, 0.9)
    )
    density = ndimage.gaussian_filter(
        packing.density, (np.hypot(blur, 0.3 * step) / step, blur, blur)
    )
    contrast = abs(1 - material.matrix) + 0.5 * material.seam + 1.2 * material.texture
    interest = np.where(off > 0.3, 0, 0.004 + np.minimum(off, 0.05))
    half_width = float(np.median(widths) * material.swell)
    return Stretch(
        density.astype(np.float16), labels, yarn, axes, centroids, half_width, contrast, interest
    )


def _labels_at(labels: np.ndarray, rows: np.ndarray, cols: np.ndarray) -> np.ndarray:
    """The last axis of `rows` and `cols` is the slab."""
    y, x = (
        np.rint(a).astype(int).clip(0, n - 1) for a, n in zip((rows, cols), SHAPE[1:], strict=True)
    )
    return labels[np.arange(SHAPE[0]), y, x]


def _tracks(scene: Stretch, chosen: np.ndarray, dice: Dice) -> np.ndarray:
    """Paths as the tracker leaves them: between axis and centroid, rounded, and astray."""
    tracks = scene.axes[chosen] + dice.flat(0, 1) * (scene.centroids - scene.axes)[chosen]
    padded = np.pad(tracks, ((0, 0), (16, 16), (0, 0)), "reflect", reflect_type="odd")
    tracks = ndimage.gaussian_filter1d(padded, dice.flat(1.5, 4), axis=1)[:, 16:-16]
    astray = ndimage.gaussian_filter1d(dice.rng.normal(size=tracks.shape), dice.flat(3, 7), axis=1)
    return tracks + astray / astray.std() * dice.log(0.3, 1.0) * np.array([1, scene.half_width / 8])


def ribbons(scene: Stretch, count: int, dice: Dice) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Ribbons, which of their rows are in their own yarn, and the offsets of its centroid."""
    rng = dice.rng
    bank = noises()[rng.integers(len(noises()))]
    top, left = (rng.integers(n - m) for n, m in zip(bank.shape[1:], SHAPE[1:], strict=True))
    noise = bank[
        rng.integers(len(bank), size=SHAPE[0]), top : top + SHAPE[1], left : left + SHAPE[2]
    ]
    slabs = scene.density.astype(np.float32)
    if dice.chance(0.1):  # the fringes of phase contrast
        slabs += dice.flat(0.5, 2.5) * (slabs - ndimage.uniform_filter(slabs, (1, 5, 5)))
    slabs += np.float32(scene.contrast * (0.01 + 0.2 * rng.random() ** 1.5)) * noise
    middle, spread = grey_scale(slabs[::9, ::3, ::3])

    chosen = rng.choice(len(scene.yarn), count, p=scene.interest / scene.interest.sum())
    tracks, width = _tracks(scene, chosen, dice), scene.half_width * dice.log(0.75, 1.3)
    greys = np.stack(
        [cross_sections(s, tracks[:, k], np.eye(2), width) for k, s in enumerate(slabs)], 1
    )
    greys = (greys - middle) / spread * dice.log(0.55, 1.4) + dice.flat(-0.4, 0.5)
    rows = tracks[:, None, :, 0] + OFFSETS[:, None]
    own = _labels_at(scene.labels, rows, tracks[:, None, :, 1]) == scene.yarn[chosen, None, None]
    heights, offsets = tracks[..., 0], (scene.centroids[chosen] - tracks)[..., 0]
    if dice.chance(0.5):
        greys, own, heights, offsets = greys[..., ::-1], own[:, ::-1], -heights, -offsets
    if dice.chance(0.5):
        greys, own, heights, offsets = (
            greys[:, ::-1],
            own[..., ::-1],
            heights[:, ::-1],
            offsets[:, ::-1],
        )
    greys = greys[:, :, np.arange(len(COLUMNS))[:: rng.choice([-1, 1])]]
    return ribbons_of(greys, heights), own.astype(np.float32), offsets.astype(np.float32)
