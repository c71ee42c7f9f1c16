"""The closed surface around the positive part of a field, by marching tetrahedra.

Marching cubes gives fewer facets, but two of its surfaces can cross within a cube. Here the field
is linear in each tetrahedron, so fields whose sum is negative have surfaces that never meet.
"""

from __future__ import annotations

from itertools import permutations

import numpy as np

from yarntrack.yarns import Floats

CLEAR = 0.005  # values nearer to 0 count as outside, or corners would coincide at a grid point
# By how many of a tetrahedron's corners are inside, which come first: the edges that facets join.
_CUTS = {
    1: [[(0, 1), (0, 2), (0, 3)]],
    2: [[(0, 2), (0, 3), (1, 3)], [(0, 2), (1, 3), (1, 2)]],
    3: [[(0, 3), (1, 3), (2, 3)]],
}


def level_surface(field: Floats) -> Floats:
    """(n, 3, 3) corners as indices of the field, anticlockwise from outside.

    Where the positive part reaches the field's edge, a cap closes it half a step further out.
    """
    closed = np.minimum(np.pad(field, 1, "edge"), -CLEAR)
    closed[1:-1, 1:-1, 1:-1] = np.where(np.abs(field) < CLEAR, -CLEAR, field)
    some = every = closed > 0
    for _ in range(3):
        some, every = some[1:] | some[:-1], every[1:] & every[:-1]
        some, every = np.moveaxis(some, 0, -1), np.moveaxis(every, 0, -1)
    cubes = np.ravel_multi_index(np.nonzero(some & ~every), closed.shape)
    values, facets = closed.ravel(), []
    for steps in permutations((closed[0].size, closed.shape[2], 1)):
        nodes = cubes[:, None] + np.cumsum([0, *steps])
        nodes = np.take_along_axis(nodes, np.argsort(values[nodes] < 0, axis=1), axis=1)
        inside = (values[nodes] > 0).sum(axis=1)
        for count, edges in _CUTS.items():
            own = nodes[inside == count]
            places = np.stack(np.unravel_index(own, closed.shape), axis=-1) - 1
            places = places.clip(-0.5, np.subtract(field.shape, 0.5))
            for inner, outer in np.transpose(edges, (0, 2, 1)):
                high, low = values[own[:, inner]], values[own[:, outer]]
                share = (high / (high - low))[..., None]
                corners = places[:, inner] + share * (places[:, outer] - places[:, inner])
                normal = np.cross(corners[:, 1] - corners[:, 0], corners[:, 2] - corners[:, 0])
                inward = (normal * (places[:, 3] - places[:, 0])).sum(axis=1) < 0
                corners[inward] = corners[inward, ::-1]
                facets.append(corners)
    return np.concatenate(facets)
