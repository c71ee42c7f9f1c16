"""From the directions at the nodes to one smooth flat frame."""

from __future__ import annotations

import math

import numpy as np
from scipy import ndimage, sparse
from scipy.sparse.linalg import cg

from yarntrack.part.directions import DirectionField
from yarntrack.part.flat_frame import FlatFrame
from yarntrack.part.tuning import FRAME
from yarntrack.yarns import Floats, Ints


class NotOneSheetError(Exception):
    """The layers branch or overlap, so that no flat frame holds them all."""


def flatten(field: DirectionField, outline: Floats, cell: float) -> FlatFrame | None:
    """A frame that holds the (n, 3) places `outline`; None unless the textile is clearly woven.

    `cell` is about a yarn's height in voxels.
    """
    frames, parents = field.frames()
    angles = field.families(frames)
    if not field.interwoven(frames, angles):
        return None
    flat, turn = _integrated(field, frames, parents)
    rotation = _upright(frames, angles, turn)
    flat, frames = flat @ rotation.T, rotation @ frames
    if np.ptp(flat, axis=0)[::2].max() < FRAME.shortest * cell:
        return None

    margin = field.spacing + 2 * cell
    low, high = flat.min(axis=0) - margin, flat.max(axis=0) + margin
    step = max(round(cell), math.ceil(((high - low).prod() / FRAME.most_knots) ** (1 / 3)), 4)
    places, period = field.places, None
    if turn is not None:
        turn = rotation @ turn
        axis = int(np.abs(turn).argmax())
        period = axis, float(step * round(abs(turn[axis]) / step))
        # Shear a helix's rise away, so that the knots repeat exactly.
        flat = flat + np.outer(
            flat[:, axis] / abs(turn[axis]),
            period[1] * np.eye(3)[axis] - turn * np.sign(turn[axis]),
        )
        flat[:, axis] %= period[1]
        low, high = flat.min(axis=0) - margin, flat.max(axis=0) + margin
        low[axis], high[axis] = 0, period[1]
    knots = _knots(places, frames, flat - low, high - low, step, field.spacing, period)
    if period:
        laps = np.arange(math.ceil((period[1] + FRAME.overlap * cell) / step) + 1)
        knots = knots.take(laps, period[0], mode="wrap")
    frame = FlatFrame(knots, step, period)

    astray = np.linalg.norm(frame.to_scan(frame.to_flat(places)) - places, axis=1) > 1
    astray |= np.linalg.norm(frame.to_scan(flat - low) - places, axis=1) > field.spacing
    if astray.mean() > FRAME.astray:
        raise NotOneSheetError
    return _trimmed(frame, outline, cell)


def _integrated(
    field: DirectionField, frames: Floats, parents: Ints
) -> tuple[Floats, Floats | None]:
    """The nodes' flat places whose steps agree best with the frames, and one turn of a tube."""
    places, count = field.places, len(frames)

    def steps(start: Ints, end: Ints) -> Floats:
        return np.einsum("nab,nb->na", frames[start] + frames[end], places[end] - places[start]) / 2

    rough, above = steps(parents, np.arange(count)), parents
    for _ in range(count.bit_length()):  # sums along the way to the seed, in doubling strides
        rough, above = rough + rough[above], above[above]

    start, end = sparse.triu(field.links).nonzero()
    cosines = (np.einsum("nab,nab->n", frames[start], frames[end]) - 1) / 2
    whole = cosines > math.cos(math.radians(FRAME.torn))
    start, end = start[whole], end[whole]
    wanted = steps(start, end)
    # Where the two ways round a tube meet, they are a whole turn apart.
    gaps = wanted - (rough[end] - rough[start])
    lengths = np.linalg.norm(gaps, axis=1)
    cut = lengths > 0.5 * np.ptp(rough, axis=0)[::2].min().clip(12 * field.spacing)
    laps = np.sign(gaps @ gaps[lengths.argmax()]) * cut

    rows = np.arange(len(start))
    weights = np.sqrt(np.minimum(field.sureness[start], field.sureness[end]) + 0.01)
    entries = np.concatenate([-weights, weights, weights * laps])
    columns = np.concatenate([start, end, np.full(len(rows), count)])
    system = sparse.csr_array((entries, (np.tile(rows, 3), columns)), (len(rows), count + 1))
    normal, sums = system.T @ system, system.T @ (wanted * weights[:, None])
    guess = np.vstack([rough, laps @ gaps / max(cut.sum(), 1)])
    scaling = sparse.diags_array(1 / (normal.diagonal() + 1e-6))
    solved = np.column_stack(
        [cg(normal, sums[:, a], guess[:, a], rtol=1e-6, M=scaling)[0] for a in range(3)]
    )
    return solved[:-1], solved[-1] if cut.any() else None


def _upright(frames: Floats, angles: Floats, turn: Floats | None) -> Floats:
    """The rotation of the flat axes that puts z along the warp, or along a braid or a tube."""
    ways = list(angles)
    if turn is not None:
        around = math.atan2(turn[2], turn[0])
        ways = [around + math.pi / 2]
        if np.abs(np.cos(angles - around)).max() > math.cos(math.radians(FRAME.turn)):
            ways.append(around)
    elif abs(cosine := math.cos(angles[1] - angles[0])) > math.cos(math.radians(2 * FRAME.braid)):
        ways.append(angles.mean() + (cosine < 0) * math.pi / 2)
    options = np.array([[math.cos(way), 0, math.sin(way)] for way in ways])
    along = options[np.square(frames[:, :, 0] @ options.T).sum(axis=0).argmax()]
    along = along * (1 if (frames[:, :, 0] @ along).sum() >= 0 else -1)
    normal = np.array([0, 1 if frames[:, 1, 1].sum() >= 0 else -1, 0])
    return np.array([along, normal, np.cross(along, normal)])


def _knots(
    places: Floats,
    frames: Floats,
    flat: Floats,
    sides: Floats,
    step: int,
    spacing: float,
    period: tuple[int, float] | None,
) -> Floats:
    """At each knot, the mean of what the nodes around it foresee along their own frames."""
    counts = np.ceil(sides / step - 1e-6).astype(int) + 1
    modes = ["constant"] * 3
    if period:
        counts[period[0]] -= 1
        modes[period[0]] = "wrap"
    nearest = np.rint(flat / step).astype(int)
    foreseen = places + np.einsum("na,nab->nb", nearest * step - flat, frames)
    sums = np.zeros((13, *counts), np.float32)
    values = np.column_stack([np.ones(len(flat)), foreseen, frames.reshape(-1, 9)])
    np.add.at(np.moveaxis(sums, 0, -1), tuple((nearest % counts).T), values)

    deviation = max(spacing / step, 1)
    offsets = np.arange(-math.ceil(4 * deviation), math.ceil(4 * deviation) + 1)
    bell = np.exp(-0.5 * (offsets / deviation) ** 2)
    for axis in range(3):
        rows = slice(4 + 3 * axis, 7 + 3 * axis)
        onward = ndimage.convolve1d(sums[rows], bell * offsets * step, axis + 1, mode=modes[axis])
        sums = ndimage.convolve1d(sums, bell, axis + 1, mode=modes[axis])
        sums[1:4] += onward
    # Far from every node, such as in the corners beside a slanted cut, go straight on.
    source = ndimage.distance_transform_edt(
        sums[0] < 0.02, return_distances=False, return_indices=True
    )
    means = sums[1:, *source] / sums[0, *source]
    away = (np.indices(counts) - source) * step
    knots = means[:3] + np.einsum("a...,ab...->b...", away, means[3:].reshape(3, 3, *counts))
    return np.ascontiguousarray(np.moveaxis(knots, 0, -1), np.float32)


def _trimmed(frame: FlatFrame, outline: Floats, margin: float) -> FlatFrame:
    """Without the knots that lie more than `margin` beyond the `outline`."""
    flat = frame.to_flat(outline)
    first = np.floor((flat.min(axis=0) - margin) / frame.step).clip(0).astype(int)
    last = np.ceil((flat.max(axis=0) + margin) / frame.step).astype(int)
    box = [slice(a, b + 1) for a, b in zip(first, last, strict=True)]
    if frame.period:
        box[frame.period[0]] = slice(None)
    return FlatFrame(frame.knots[*box].copy(), frame.step, frame.period)
