"""Random textiles, and things that are no textile, drawn as the reader will see them.

A scene is a short run of slabs, already at the reader's scale, with no noise yet.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from scipy import ndimage

from yarntrack.model.reader_network import BINDER, CUT, LENGTHWISE
from yarntrack.simulation import layouts
from yarntrack.simulation.layouts import LAYOUTS, Textile, Tow
from yarntrack.simulation.open_weave import OpenWeave
from yarntrack.simulation.packing import Material, pack, smooth_field
from yarntrack.simulation.placement import Placement
from yarntrack.simulation.presets import Preset

SHAPE = (20, 112, 208)
TAUGHT = range(6, 14)  # the slabs that have their context on both sides
_STACKED = 2.9  # plies closer than this have little weft, so that warp lies on warp
KINDS = ("interlock", "plies", "orthogonal", "braid", "open", "fibres", "clutter")


@dataclass(frozen=True)
class Mix:
    """How often each of the kinds is drawn, an interlock is coarse, tows differ in size, and the
    waves of warp and weft are out of step, so that each presses the other off its path.
    """

    kinds: tuple[float, ...]
    coarse: float
    unequal: float
    lagging: float = 0.0


BROAD = Mix((0.4, 0.2, 0.11, 0.06, 0.15, 0.05, 0.03), 0.4, 0.3)
HARD = Mix((0.47, 0.15, 0.11, 0.1, 0.11, 0.035, 0.025), 0.6, 0.45)


@dataclass
class Scene:
    """`sections[k, label]` is a tow's class, centre, half-axes and slope on a taught slab, and
    how many times smaller than the usual its section is there.
    """

    density: np.ndarray
    labels: np.ndarray
    sections: np.ndarray
    contrast: float  # of what sets tows apart, which the noise is scaled by
    height: float  # of a typical section


class Dice:
    def __init__(self, rng: np.random.Generator) -> None:
        self.rng, self.flat = rng, rng.uniform

    def log(self, low: float, high: float) -> float:
        return float(np.exp(self.flat(np.log(low), np.log(high))))

    def chance(self, share: float) -> bool:
        return bool(self.rng.random() < share)

    def maybe(self, share: float, low: float, high: float) -> float:
        return self.flat(low, high) if self.chance(share) else 0.0


def scene(seed: int, mix: Mix = BROAD) -> Scene:
    dice = Dice(np.random.default_rng([seed, 0x7A12]))
    kind = dice.rng.choice(KINDS, p=mix.kinds)
    if kind == "clutter":
        return _clutter(dice)
    step = dice.flat(1.6, 2.4) if dice.chance(0.6) else dice.log(0.7, 2.2)
    extent = np.multiply(SHAPE, (step, 1, 1))
    if kind == "open":
        tows, placement, squareness = _open_weave(dice)
    else:
        textile = textile_of(kind, mix, dice)
        placement, squareness = placement_of(textile, dice), textile.squareness
        box = placement.box(extent, 1.6 * textile.radii[1] * max(textile.weft[1], 1))
        tows = list(LAYOUTS[kind](textile, box, dice.rng))
        if kind == "plies" and textile.layer_pitch < _STACKED:
            share = dice.flat(0.5, 1.2)
            tows = [tow for tow in tows if tow.family == layouts.WARP or not dice.chance(share)]
    tows, normals = placement.laid(_with_gaps(tows, kind, dice), extent)
    h = float(np.median([tow.radii[0] for tow in tows] or [4]))
    material = material_of(kind, h, dice)
    packing = pack(tows, normals, squareness, material, SHAPE, dice.rng, step)
    blur = dice.flat(0.7, 1.45) if h < 5.5 and dice.chance(0.7) else dice.flat(0.3, 0.9)
    density = ndimage.gaussian_filter(
        packing.density, (np.hypot(blur, 0.3 * step) / step, blur, blur)
    )
    labels = packing.labels[TAUGHT.start : TAUGHT.stop].copy()
    sections = _sections(labels, packing.tows, step, on_path=kind == "open")
    contrast = abs(1 - material.matrix) + 0.5 * material.seam + 1.2 * material.texture
    return Scene(density.astype(np.float16), labels, sections, contrast, 2 * h)


def textile_of(kind: str, mix: Mix, dice: Dice) -> Textile:
    flat = dice.flat
    h = dice.log(3.0, 9.5)
    if dice.chance(0.07):  # out of the reader's range, so that it learns to say so
        h = dice.log(1.2, 2.0) if dice.chance(0.3) and kind != "fibres" else dice.log(15, 40)
    weft = (dice.log(0.6, 1.3), dice.log(0.7, 1.6))
    sizes = (1.0,)
    if dice.chance(mix.unequal):
        sizes = tuple(np.repeat(np.exp(flat(-0.42, 0.42, 4)), dice.rng.integers(1, 3, 4)))
    if kind == "fibres":
        h = dice.log(2.4, 8)
        textile = Textile(
            kind, (h, h), column_pitch=2 + dice.log(0.05, 3), shear=dice.log(0.5, 10), squareness=2
        )
    elif kind == "interlock":
        small = dice.chance(mix.coarse)
        h = dice.log(2.8, 5.5) if small else h
        textile = Textile(
            kind,
            (h, h * (dice.log(1.1, 2.2) if small else dice.log(1.5, 6))),
            weft,
            layer_pitch=flat(2.9, 3.6) if dice.chance(0.7) else flat(3.4, 5.5),
            column_pitch=flat(1.9, 2.25) if dice.chance(0.7) else flat(1.2, 2.9),
            pick_pitch=weft[1] * flat(2.1, 3.3),
            crimp=flat(0.6, 1.7),
            weft_crimp=flat(0.1, 0.9),
            repeat=int(dice.rng.choice([2, 3, 4, 6], p=[0.1, 0.1, 0.7, 0.1])),
            stagger=dice.maybe(0.2, 0, 0.5),
            sizes=sizes,
            shear=dice.maybe(0.3, -40, 40),
            squareness=flat(1.7, 3.0),
        )
        if mix.lagging and dice.chance(mix.lagging):
            lag = flat(-0.3, 1.3) if dice.chance(0.7) else flat(0, textile.repeat)
            textile = replace(textile, lags=(dice.maybe(0.25, -0.4, 0.4), lag))
        if textile.repeat == 2:
            textile = replace(textile, crimp=textile.crimp * min(textile.radii[1] / h / 3, 1))
    elif kind == "plies":
        h = min(h, dice.log(3, 9)) if h < 10 else h
        textile = Textile(
            kind,
            (h, h * dice.log(3, 8.5)),
            (dice.log(0.8, 1.2), dice.log(0.8, 1.2)),
            layer_pitch=flat(
                *[(3.0, 4.3), (4, 7), (1.9, _STACKED)][dice.rng.choice(3, p=[0.65, 0.17, 0.18])]
            ),
            column_pitch=flat(2.0, 2.8),
            pick_pitch=flat(2.0, 2.9),
            crimp=(crimp := flat(0.6, 1.4)),
            weft_crimp=2 - crimp,
            repeat=2 if dice.chance(0.7) else 4,
            squareness=flat(1.4, 2.4),
        )
    elif kind == "orthogonal":
        weft = (dice.log(0.45, 1.3), weft[1])
        textile = Textile(
            kind,
            (h, h * dice.log(1.6, 8)),
            weft,
            layer_pitch=(1 + weft[0]) * flat(1.6, 2.1),
            column_pitch=flat(2.3, 3.1),
            pick_pitch=weft[1] * flat(2.2, 3.1),
            squareness=dice.log(2.4, 7),
            binders=dice.chance(0.65),
        )
    else:
        textile = Textile(
            kind,
            (h, h * dice.log(2.5, 6)),
            layer_pitch=flat(3.4, 4.6),
            column_pitch=flat(2.05, 2.6),
            crimp=flat(0.8, 1.1),
            shear=flat(15, 38),
            squareness=flat(1.7, 2.5),
        )
    h, w = textile.radii
    filling = 1.6 * SHAPE[1] / (textile.layer_pitch * h)
    layers = int(filling * (flat(0.25, 0.7) if dice.chance(0.4) else 1.4)) + 1
    return replace(textile, radii=(h, min(w, 46) if h < 12 else w), layers=layers)


def placement_of(textile: Textile, dice: Dice) -> Placement:
    crosswise = textile.layout != "braid" and dice.chance(0.17)
    yaw = 90.0 * crosswise + dice.maybe(0.25, -8, 8) * (abs(textile.shear) < 30)
    roll = dice.flat(-90, 90) if dice.chance(0.05) else dice.maybe(0.5, -17, 17)
    length = dice.log(250, 1200)
    middle = (dice.flat(0, 5000), dice.flat(-25, 25), dice.flat(0, 5000))
    sag = dice.maybe(0.7, 0, 0.035) * length
    # Slices taken along the layers, by mistake, show no yarn cut across.
    pitch = dice.maybe(0.3, -12, 12) + 90 * dice.chance(0.025)
    return Placement(yaw, pitch, roll, sag, length, middle)


def _open_weave(dice: Dice) -> tuple[list[Tow], Placement, float]:
    """The package's open preform: thin yarns with air between, seen along warp or weft."""
    flat, zoom = dice.flat, dice.log(0.9, 2.0)
    h = zoom * 3.5
    w = h * (dice.log(1.2, 1.8) if dice.chance(0.75) else dice.log(1.8, 3.2))
    pitch, period = (h * flat(3.3, 4.2), w * flat(2.2, 2.8)), w * dice.log(13, 45)
    weft = (h * flat(0.68, 0.9), min(period / 11 * flat(0.6, 1.0), 4 * h))
    preset = Preset(
        shape=(240, 0, 0),
        columns=int(dice.log(220, 420) / pitch[1]) + 4,
        layers=int(dice.log(70, 200) / pitch[0]) + 2,
        pitch=pitch,
        radii=(h, w),
        stagger=0.5 if dice.chance(0.7) else flat(0, 0.5),
        crimp=h * flat(0.7, 2.1),
        period=period,
        wander=zoom * flat(0.4, 1.0),
        merging=zoom * flat(0.5, 2.5),
        flattening=flat(0, 0.3),
        trimmed=dice.maybe(0.6, 0.1, 0.5),
        late_columns=int(dice.rng.integers(3)),
        camber=flat(0, 14),
        twist=flat(0, 10),
        weft_pitch=max(period / flat(4, 6), 2.8 * weft[1]),
        weft_radii=weft,
    )
    weave = OpenWeave(preset, dice.rng)
    tows = [
        Tow(track.position[::3].astype(float), (h, w), layouts.WARP)
        for track in weave.warp_tracks()
        if len(track.centres) > 6
    ]
    tows += [
        Tow(path[::2, ::-1].copy(), weft, layouts.WEFT) for pick in weave.weft for path in pick
    ]
    crosswise = dice.chance(0.5)
    across = preset.columns * pitch[1] * flat(-0.45, 0.45) * (1 if crosswise else 0.5)
    middle = (flat(90, 150) if crosswise else flat(30, 210), flat(-20, 20), across)
    return tows, Placement(90.0 * crosswise, 0, dice.maybe(0.3, -15, 15), middle=middle), 2.2


def _with_gaps(tows: list[Tow], kind: str, dice: Dice) -> list[Tow]:
    """Some tows are missing and some end, so that the lattice alone never makes a yarn."""
    missing = dice.maybe(0.5, 0, 0.5 if kind == "fibres" else 0.08)
    ending = dice.maybe(0.4, 0, 0.4 if kind == "fibres" else 0.1)
    kept = []
    for tow in tows:
        if dice.chance(ending) and len(tow.path) > 5:
            cut = dice.rng.integers(2, len(tow.path) - 2)
            tow = replace(tow, path=tow.path[:cut] if dice.chance(0.5) else tow.path[cut:])
        if not dice.chance(missing):
            kept.append(tow)
    return kept


def material_of(kind: str, h: float, dice: Dice) -> Material:
    flat, maybe = dice.flat, dice.maybe
    close = h > 5 or kind in ("plies", "orthogonal", "braid")
    if kind in ("open", "fibres"):
        return Material(
            swell=1.0,
            wander=0.0,
            tilt=0.2 * (kind == "open"),
            matrix=maybe(0.25, 0.2, 0.7),
            shades=0.05,
            core=maybe(0.3, -0.1, 0.2),
            rim=maybe(0.1, 0, 0.3),
            seam=maybe(0.3, 0, 0.3),
        )
    matrices = [0.0, flat(0.3, 0.86), flat(0.86, 1.08)]
    matrix = dice.rng.choice(matrices, p=[0.36, 0.42, 0.22] if close else [0.42, 0.56, 0.02])
    contrast = abs(1 - matrix) + 0.05
    texture = (0.14 * contrast + 0.04) * flat(0.3, 1.3) if close or dice.chance(0.3) else 0.0
    return Material(
        swell=flat(1.1, 1.3) if dice.chance(0.6) else flat(0.9, 1.15),
        wander=flat(0.05, 0.25),
        tilt=flat(0.1, 0.45),
        bow=maybe(0.5, 0.1, 0.7) * close,
        ragged=maybe(0.4, 0.1, 0.7) * close,
        variety=flat(0.02, 0.06) + maybe(0.2, 0, 0.12),
        matrix=matrix,
        shades=contrast * (0.04 + maybe(0.2, 0, 0.15)),
        weft_shade=contrast * maybe(0.35, -0.2, 0.2),
        core=contrast * (maybe(0.35, -0.15, 0.2) if close else flat(-0.05, 0.35)),
        rim=contrast * maybe(0.15, 0, 0.4),
        seam=contrast * (maybe(0.7, 0, 0.6) if close else maybe(0.9, 0.1, 0.55)),
        texture=texture,
        grain=dice.log(0.35, 1.1) * max(h / 9, 1),
        streak=1e4 if dice.chance(0.45) else dice.log(3, 40),
        cracks=maybe(0.3, 0.1, 0.8) * close * (contrast + maybe(0.3, 0, 0.6)),
        crack_pitch=dice.log(0.8, 4) * h,
        voids=maybe(0.55, 0, 0.09),
    )


def _sections(labels: np.ndarray, tows: list[Tow], step: float, on_path: bool) -> np.ndarray:
    table = np.zeros((len(labels), len(tows) + 1, 8), np.float32)
    table[..., [3, 4, 7]] = 1
    z = np.array(TAUGHT) * step
    for label, tow in enumerate(tows, 1):
        run = tow.path[-1] - tow.path[0]
        cut = abs(run[0]) > max(abs(run[2]), abs(run[1]) / 2) and tow.family != layouts.BINDER
        table[:, label, 0] = CUT if cut else BINDER if tow.family == layouts.BINDER else LENGTHWISE
        if cut:
            path = tow.path[np.argsort(tow.path[:, 0])]
            for axis in (1, 2):
                before, here, after = (np.interp(z + d, *path.T[[0, axis]]) for d in (-2, 0, 2))
                table[:, label, axis], table[:, label, 4 + axis] = here, (after - before) / 4 * step
    grid = np.indices(labels.shape[1:]).reshape(2, -1)
    for plane, rows in zip(labels, table, strict=True):
        flat, count = plane.ravel(), len(rows)
        area = np.maximum(np.bincount(flat, minlength=count), 1)
        mean, square = (
            np.column_stack([np.bincount(flat, g**power, count) / area for g in grid])
            for power in (1, 2)
        )
        rows[:, 3:5] = 2 * np.sqrt(np.maximum(square - mean**2, 0) + 0.3)
        # The centroid of a section that the scene's side cuts is not the tow's.
        whole = np.full(count, not on_path)
        whole[np.concatenate([plane[0], plane[-1], plane[:, 0], plane[:, -1]])] = False
        rows[whole, 1:3] = mean[whole]
        if (shown := whole & (rows[:, 0] == CUT) & (area > 1)).any():
            rows[shown, 7] = np.median(area[shown]) / area[shown]
        radii = np.array([(1, 1), *(tow.radii for tow in tows)])
        rows[~whole, 3:5] = np.maximum(rows[~whole, 3:5], 0.9 * radii[~whole])
    return table


def _clutter(dice: Dice) -> Scene:
    """Foam, grains and plain noise, in which nothing is a tow."""
    size, rng = dice.log(3, 30), dice.rng
    scales = (size / dice.flat(1, 2.2), size, size)
    field = smooth_field(SHAPE, scales, rng)
    if dice.chance(0.5):
        seeds = rng.random(SHAPE) < 1 / np.prod(scales) / 3
        seeds[0, 0, 0] = True
        distance = ndimage.distance_transform_edt(~seeds, np.divide(size, scales))
        field = (distance > size * dice.flat(0.4, 1.0)).astype(np.float32)
        field = 1 - field if dice.chance(0.4) else field
    elif dice.chance(0.6):
        field = ((np.abs(field) if dice.chance(0.5) else field) < 0.4).astype(np.float32)
    density = ndimage.gaussian_filter(field * dice.maybe(0.85, 0.5, 1), dice.flat(0.4, 1.1))
    labels = np.zeros((len(TAUGHT), *SHAPE[1:]), np.int16)
    sections = _sections(labels, [], 1.0, False)
    return Scene(density.astype(np.float16), labels, sections, 1.0, 10.0)
