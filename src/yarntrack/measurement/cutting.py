"""The compiled cut: one yarn's labels on a plane, as a polygon."""

from __future__ import annotations

import numpy as np

from yarntrack.imaging.kernels import kernel
from yarntrack.yarns import Floats, Ints

NOTHING, CLIPPED, WHOLE = range(3)
CELLS = 96  # of the plane's grid, from its middle to each edge at most
_FAINT = 0.02  # the share of a yarn below which a cell is outside it
_GAP = 1.0  # voxels between two yarns that still touch


@kernel
def _share(ring: Ints, limits: Ints, label: int, z: float, y: float, x: float) -> float:
    """How much of a place is this yarn's, interpolated between voxels."""
    z = min(max(z, limits[0, 0]), limits[1, 0])
    y = min(max(y, limits[0, 1]), limits[1, 1]) - limits[0, 1]
    x = min(max(x, limits[0, 2]), limits[1, 2]) - limits[0, 2]
    i, j, k = int(z), int(y), int(x)
    below, right = min(j + 1, ring.shape[1] - 1), min(k + 1, ring.shape[2] - 1)
    down, across, total = y - j, x - k, 0.0
    for step in range(2):
        plane = (i + step) % len(ring)
        top = (ring[plane, j, k] == label) * (1 - across)
        top += (ring[plane, j, right] == label) * across
        bottom = (ring[plane, below, k] == label) * (1 - across)
        bottom += (ring[plane, below, right] == label) * across
        total += (top + down * (bottom - top)) * abs(i + 1 - step - z)
    return total


@kernel
def _within(limits: Ints, z: float, y: float, x: float, slack: float) -> bool:
    return bool(
        limits[0, 0] - slack <= z <= limits[1, 0] + slack
        and limits[0, 1] - slack <= y <= limits[1, 1] + slack
        and limits[0, 2] - slack <= x <= limits[1, 2] + slack
    )


@kernel
def _place(centre: Floats, steps: Floats, i: float, j: float) -> tuple[float, float, float]:
    return (
        centre[0] + i * steps[0, 0] + j * steps[1, 0],
        centre[1] + i * steps[0, 1] + j * steps[1, 1],
        centre[2] + i * steps[0, 2] + j * steps[1, 2],
    )


@kernel
def _seed(
    ring: Ints, limits: Ints, label: int, centre: Floats, steps: Floats, reach: Ints
) -> tuple[int, int, bool]:
    """The yarn's cell nearest to the path, which a squeezed section may have slipped off."""
    for far in range(min(reach[0], reach[1]) // 2 + 1):
        for i in range(-far, far + 1):
            for j in range(-far, far + 1, 1 if abs(i) == far else 2 * far):
                z, y, x = _place(centre, steps, i, j)
                if _within(limits, z, y, x, 0.5) and _share(ring, limits, label, z, y, x) > 0.5:
                    return i, j, True
    return 0, 0, False


@kernel
def cut_sections(
    ring: Ints,
    limits: Ints,
    rows: Ints,
    labels: Ints,
    centres: Floats,
    steps: Floats,
    reaches: Ints,
    states: Ints,
    moments: Floats,
    polygons: Floats,
    touching: Ints,
) -> None:
    """Fill these `rows` of the last four arrays, in cells of each row's grid.

    `ring` holds slice z at `z % len(ring)`, and `limits` its first and last voxel in the scan.
    A grid has its middle at `centres`, the (side, up) cell `steps`, and `reaches` cells each way.
    `moments` are the area, the centroid, and the mean side², up² and side x up about it.
    """
    size, count = 2 * CELLS + 1, polygons.shape[1]
    seen = np.full((size, size), -1, np.int64)
    queue = np.empty((size * size, 2), np.int64)
    columns = np.empty((size + 2, 3))  # the chord, its first moment, and the largest share
    sums = np.empty(6)
    for row in rows:
        label, centre, step, reach = labels[row], centres[row], steps[row], reaches[row]
        i, j, found = _seed(ring, limits, label, centre, step, reach)
        if not found:
            continue
        columns[:], sums[:] = 0, 0
        queue[0, 0], queue[0, 1], seen[i + CELLS, j + CELLS] = i, j, row
        done, waiting, state = 0, 1, WHOLE
        while done < waiting:
            i, j = queue[done, 0], queue[done, 1]
            done += 1
            z, y, x = _place(centre, step, i, j)
            if not _within(limits, z, y, x, 0.01):
                state = CLIPPED
                if not _within(limits, z, y, x, 0.5):
                    continue
            share = _share(ring, limits, label, z, y, x)
            if share < _FAINT:
                continue
            at = i + CELLS + 1
            columns[at, 0] += share
            columns[at, 1] += share * j
            columns[at, 2] = max(columns[at, 2], share)
            for index, term in enumerate((1, i, j, i * i, j * j, i * j)):
                sums[index] += share * term
            for a, b in ((i + 1, j), (i - 1, j), (i, j + 1), (i, j - 1)):
                if abs(a) > reach[0] or abs(b) > reach[1]:
                    state = CLIPPED
                elif seen[a + CELLS, b + CELLS] != row:
                    queue[waiting, 0], queue[waiting, 1], seen[a + CELLS, b + CELLS] = a, b, row
                    waiting += 1
        side, up = sums[1] / sums[0], sums[2] / sums[0]
        states[row] = state
        moments[row, 0], moments[row, 1], moments[row, 2] = sums[0], side, up
        moments[row, 3] = sums[3] / sums[0] - side * side
        moments[row, 4] = sums[4] / sums[0] - up * up
        moments[row, 5] = sums[5] / sums[0] - side * up
        polygon = polygons[row]
        _trace(columns, polygon)
        for point in range(count):
            a, b = (point + 1) % count, (point + count - 1) % count
            touching[row, point] = _beyond(ring, limits, label, centre, step, polygon, point, a, b)


@kernel
def _trace(columns: Floats, polygon: Floats) -> None:
    """The chords' two ends, from tip to tip. Unlike rays from the middle, they follow a bow."""
    first, last = 1, len(columns) - 2
    while columns[first, 2] <= 0.5:
        first += 1
    while columns[last, 2] <= 0.5:
        last -= 1
    left = first - (columns[first, 2] - 0.5) / (columns[first, 2] - columns[first - 1, 2])
    right = last + (columns[last, 2] - 0.5) / (columns[last, 2] - columns[last + 1, 2])
    count = len(polygon)
    for point in range(count):
        at = (left + right + (right - left) * np.cos(2 * np.pi * point / count)) / 2
        low, more = int(at), at - int(at)
        chord = columns[low, 0] + more * (columns[low + 1, 0] - columns[low, 0])
        moment = columns[low, 1] + more * (columns[low + 1, 1] - columns[low, 1])
        half = 0.0 if 2 * point % count == 0 else 0.5 if 2 * point < count else -0.5
        polygon[point, 0] = at - CELLS - 1
        polygon[point, 1] = moment / max(chord, 1e-9) + half * chord


@kernel
def _beyond(
    ring: Ints,
    limits: Ints,
    label: int,
    centre: Floats,
    steps: Floats,
    polygon: Floats,
    point: int,
    after: int,
    before: int,
) -> int:
    """The label that lies against the outline at this point, or 0."""
    wide = np.sqrt(steps[0, 0] ** 2 + steps[0, 1] ** 2 + steps[0, 2] ** 2)
    tall = np.sqrt(steps[1, 0] ** 2 + steps[1, 1] ** 2 + steps[1, 2] ** 2)
    side = (polygon[after, 1] - polygon[before, 1]) * tall
    up = (polygon[before, 0] - polygon[after, 0]) * wide
    norm = max(np.hypot(side, up), 1e-9)
    for far in (0.5 * _GAP, _GAP):
        i = polygon[point, 0] + far * side / norm / wide
        j = polygon[point, 1] + far * up / norm / tall
        z, y, x = _place(centre, steps, i, j)
        if _within(limits, z, y, x, 0.49):
            plane = int(z + 0.5) % len(ring)
            other = ring[plane, int(y + 0.5) - limits[0, 1], int(x + 0.5) - limits[0, 2]]
            if other and other != label:
                return int(other)
    return 0
