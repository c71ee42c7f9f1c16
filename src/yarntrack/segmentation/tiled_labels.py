"""A label volume of any size, whose tiles are made when they are asked for."""

from __future__ import annotations

import threading
from collections import OrderedDict
from collections.abc import Callable, Sequence
from itertools import product
from typing import Any, Protocol

import numpy as np

from yarntrack.fabric import Box3, Curve
from yarntrack.imaging.binning import to_binned
from yarntrack.imaging.kernels import kernel, one_blas_thread
from yarntrack.segmentation.grid import Grid
from yarntrack.segmentation.network_fields import TILE, NetworkFields
from yarntrack.segmentation.voxel_owners import Tracked, voxel_owners
from yarntrack.yarns import Floats, Ints

__all__ = ["TileStore", "TiledLabels", "Tracked"]

Tile = tuple[Ints, Ints]  # each cell's label, and how clearly that won

_PLAIN_TILE, _PLAIN_MARGIN = (48, 384, 384), 2  # where no network needs context
_KEPT = 900e6  # bytes of tiles in memory


class TileStore(Protocol):
    def get(self, name: str) -> Tile | None: ...

    def put(self, name: str, tile: Tile) -> None: ...


class TiledLabels:
    """The labels of a scan of this `shape`. Tiles that took the network's time go to `store`."""

    def __init__(
        self,
        shape: tuple[int, ...],
        grid: Grid,
        families: Sequence[Tracked],
        binders: Sequence[Curve] = (),
        store: TileStore | None = None,
    ) -> None:
        self.shape, self._grid, self._families, self._binders = shape, grid, families, binders
        highest = max([*(f.labels.max(initial=0) for f in families), *(b.label for b in binders)])
        self.dtype: np.dtype[Any] = np.dtype(np.uint16 if highest < 2**16 else np.uint32)
        read = [NetworkFields(f.model, grid.factor) for f in families if not f.model.is_self_taught]
        self._margin = max([_PLAIN_MARGIN, *(reader.margin for reader in read)])
        self._edges = grid.edges(TILE if read else _PLAIN_TILE)
        self._store = store if read else None
        self._tiles: OrderedDict[tuple[int, ...], Tile] = OrderedDict()
        self._lock = threading.Lock()

    def __getitem__(self, box: Box3) -> Ints:
        return self._labelled(box, self._tiled)

    def alone(self, box: Box3) -> Ints:
        """The same for a small box, at the cost of that box only. Rims may differ by a voxel."""
        return self._labelled(box, self._made)

    def _labelled(self, box: Box3, cells_of: Callable[[Ints, Ints], Tile]) -> Ints:
        grid = self._grid
        start, stop, steps = np.transpose(list(map(slice.indices, box, self.shape)))
        found = np.zeros(np.maximum(stop - start, 0), self.dtype)
        first = np.maximum(start, grid.origin)
        end = np.minimum(stop, grid.origin + grid.stack.shape)
        if (first < end).all():
            part = found[*map(slice, first - start, end - start)]
            places = [
                np.clip(to_binned(np.arange(a, b) - origin, grid.factor), 0, size - 1)
                for a, b, origin, size in zip(first, end, grid.origin, grid.shape, strict=True)
            ]
            low = np.array([int(along[0]) for along in places])
            high = np.array([int(np.ceil(along[-1])) + 1 for along in places])
            labels, margin = cells_of(low, high)
            if grid.factor == 1:
                part[...] = labels
            else:
                zs, ys, xs = (along - a for along, a in zip(places, low, strict=True))
                _enlarge(labels, margin, zs, ys, xs, part)
        return found[:: steps[0], :: steps[1], :: steps[2]]

    def _tiled(self, low: Ints, high: Ints) -> Tile:
        whole = np.empty(high - low, self.dtype), np.empty(high - low, np.uint8)
        spans = [
            range(np.searchsorted(edges, a, "right") - 1, np.searchsorted(edges, b))
            for edges, a, b in zip(self._edges, low, high, strict=True)
        ]
        for index in product(*spans):
            cuts = [edges[i : i + 2] for edges, i in zip(self._edges, index, strict=True)]
            start, stop = np.transpose(cuts)
            a, b = np.maximum(start, low), np.minimum(stop, high)
            for into, tile in zip(whole, self._tile(index, start, stop), strict=True):
                into[*map(slice, a - low, b - low)] = tile[*map(slice, a - start, b - start)]
        return whole

    def _tile(self, index: tuple[int, ...], low: Ints, high: Ints) -> Tile:
        with self._lock:
            if index not in self._tiles:
                name = "-".join(map(str, index))
                tile = self._store.get(name) if self._store else None
                if tile is None or tile[0].shape != tuple(high - low):
                    tile = self._made(low, high)
                    if self._store:
                        self._store.put(name, tile)
                # Labels need no smoothing where a cell is a voxel, so their margins take no room.
                flat = np.broadcast_to(np.uint8(1), tile[0].shape)
                self._tiles[index] = tile if self._grid.factor > 1 else (tile[0], flat)
                self._forget()
            self._tiles.move_to_end(index)
            return self._tiles[index]

    def _forget(self) -> None:
        size = self.dtype.itemsize + (self._grid.factor > 1)
        # A whole layer of tiles stays, or each slice would make them all again.
        layer = (len(self._edges[1]) - 1) * (len(self._edges[2]) - 1) + 1
        while len(self._tiles) > layer:
            if size * sum(labels.size for labels, _ in self._tiles.values()) < _KEPT:
                break
            self._tiles.popitem(last=False)

    def _made(self, low: Ints, high: Ints) -> Tile:
        block = self._grid.block(low, high, self._margin)
        with one_blas_thread():
            return voxel_owners(self._grid, block, self._families, self._binders, self.dtype)


@kernel
def _enlarge(labels: Ints, margin: Ints, zs: Floats, ys: Floats, xs: Floats, into: Ints) -> None:
    """Each voxel takes the label that the eight cells around it back most clearly."""
    names, backing = np.zeros(8, labels.dtype), np.zeros(8)
    depth, height, width = labels.shape
    for z in range(len(zs)):
        i, inward = int(zs[z]), zs[z] % 1
        for y in range(len(ys)):
            j, down = int(ys[y]), ys[y] % 1
            near, uniform = -1, False
            for x in range(len(xs)):
                k, right = int(xs[x]), xs[x] % 1
                if k != near or not uniform:
                    near, count = k, 0
                    for corner in range(8):
                        a, b, c = corner >> 2, corner >> 1 & 1, corner & 1
                        cell = min(i + a, depth - 1), min(j + b, height - 1), min(k + c, width - 1)
                        weight = abs(1 - a - inward) * abs(1 - b - down) * abs(1 - c - right)
                        slot = 0
                        while slot < count and names[slot] != labels[cell]:
                            slot += 1
                        if slot == count:
                            names[slot], backing[slot], count = labels[cell], 0.0, count + 1
                        backing[slot] += weight * margin[cell]
                    uniform, best = count == 1, names[backing[:count].argmax()]
                into[z, y, x] = best
