"""The quickest paths along the edges of a lattice (Moser 1991, Geophysics 56, 59-67).

They find the right valley among many, such as a head wave that overtakes the direct one. They
keep to a few directions, and so are up to 1% too long in two dimensions and 4% in three.
"""

import itertools
import math
from typing import Any

import numpy as np
import scipy.sparse
from scipy.sparse.csgraph import dijkstra

import hybrid_core as hc

from ._interpolation import SLACK, Interpolation
from ._topography import Surface

# By dimensions: how many nodes away an edge may end, and the most nodes. A finer grid is searched
# on a coarser lattice, since the search costs far more for each source than bending does.
_REACH = {2: 3, 3: 2}
_MOST_NODES = {2: 12_000, 3: 5_000}
_SHORT = 1.5  # node spacings: a shorter ray starts straight, since any node is a detour to it
_AIR = 10.0  # times the slowness, which keeps the search below the surface


class Lattice:
    """Nodes that fill a grid. Points have shape (ndim, count), measured from the grid's origin."""

    def __init__(self, field: Interpolation, surface: Surface | None) -> None:
        grid, self._field = field.grid, field
        coarser = max(1.0, (grid.size / _MOST_NODES[grid.ndim]) ** (1 / grid.ndim))
        shape = np.ceil(np.array(grid.shape) / coarser).astype(int)
        self._grid = hc.Grid(shape.tolist(), np.multiply(grid.spacing, grid.shape) / shape)
        self.size, self._nodes = self._grid.size, np.ascontiguousarray(self._grid.points.T)
        # Each node is slower by a random hair, so that rounding never chooses between two routes.
        self._penalty = 1 + SLACK * np.random.default_rng(0).random(self.size)
        if surface is not None:
            height = np.abs(surface.lowered(self._nodes) - self._nodes[-1])
            self._penalty[height > self._grid.spacing[-1] * (0.5 + SLACK)] *= _AIR
        reach = _REACH[grid.ndim]
        steps = itertools.product(range(-reach, reach + 1), repeat=grid.ndim)
        offsets = np.array([step for step in steps if math.gcd(*step) == 1])
        self._stencils = _stencils(offsets, reach, self._grid.spacing)
        ends = np.indices(self._grid.shape).reshape(grid.ndim, -1, 1) + offsets.T[:, None]
        self._inside = ((ends >= 0) & (ends < shape[:, None, None])).all(axis=0)
        self._ends = np.ravel_multi_index(tuple(ends[:, self._inside]), self._grid.shape)
        self._pointers = np.append(0, np.cumsum(self._inside.sum(axis=1)))

    def links(self, padded: hc.Array, stations: hc.Array) -> tuple[Any, hc.Array]:
        """The nodes around each station, and the time to each; both of shape (stations, 4^ndim)."""
        grid, ndim = self._grid, self._grid.ndim
        lowest = np.floor(stations / np.array(grid.spacing)[:, None] - 0.5 + SLACK).astype(int)
        around = lowest[..., None] + np.indices([4] * ndim).reshape(ndim, 1, -1) - 1
        nodes = np.ravel_multi_index(tuple(around), grid.shape, mode="clip")
        step = self._nodes[:, nodes] - stations[..., None]
        samples = stations[..., None, None] + step[..., None] * np.array([1, 3, 5]) / 6
        slowness = self._field.values(padded, samples.reshape(ndim, -1)).reshape(*nodes.shape, -1)
        return nodes, np.linalg.norm(step, axis=0) * slowness.mean(axis=-1) * self._penalty[nodes]

    def graph(self, padded: hc.Array, sources: hc.Array) -> Any:
        """The time along every edge. The sources follow the nodes, and have edges outward only."""
        ndim, reach = self._grid.ndim, _REACH[self._grid.ndim]
        slowness = (self._field.values(padded, self._nodes) * self._penalty).reshape(
            self._grid.shape
        )
        windows = np.lib.stride_tricks.sliding_window_view(
            np.pad(slowness, reach), [2 * reach + 1] * ndim
        )
        edges = (windows.reshape(self.size, -1) @ self._stencils)[self._inside]
        nodes, times = self.links(padded, sources)
        further = self._pointers[-1] + nodes.shape[1] * np.arange(1, len(nodes) + 1)
        parts = (
            np.append(edges, times + np.finfo(float).tiny),  # an edge of 0 would be no edge
            np.append(self._ends, nodes).astype(np.int32),
            np.append(self._pointers, further).astype(np.int32),
        )
        return scipy.sparse.csr_array(parts, (self.size + len(nodes),) * 2)

    def paths(self, graph: Any, shots: Any, links: tuple[Any, hc.Array], ends: hc.Array) -> Any:
        """The corners of each ray's path from its receiver back, of shape (ndim, rays, corners).

        Each ray has the number of its source in `shots`, the `links` of its receiver, and the
        places of both in `ends`. A path that is shorter than others repeats its source.
        """
        starts, row = np.unique(shots, return_inverse=True)
        times, before = dijkstra(graph, indices=self.size + starts, return_predecessors=True)
        nodes, last_legs = links
        best = np.argmin(times[row[:, None], nodes] + last_legs, axis=1)
        trail = [nodes[np.arange(row.size), best]]
        before[np.arange(starts.size), self.size + starts] = self.size + starts
        while (trail[-1] < self.size).any():
            trail.append(before[row, trail[-1]])
        visited = np.transpose(trail)
        places = self._nodes[:, np.minimum(visited, self.size - 1)]
        short = np.linalg.norm(ends[1] - ends[0], axis=0) / max(self._grid.spacing) < _SHORT - SLACK
        places = np.where((visited < self.size) & ~short[:, None], places, ends[0][..., None])
        return np.concatenate([ends[1][..., None], places], axis=-1)


def _stencils(offsets: Any, reach: int, spacing: tuple[float, ...]) -> hc.Array:
    """For each edge from a node, the weights of the nodes around it in the time along that edge."""
    ndim, count = offsets.shape[1], 4 * reach
    window = Interpolation(hc.Grid([2 * reach + 1] * ndim))
    points = reach + 0.5 + offsets.T[..., None] * (np.arange(count) + 0.5) / count
    lengths = np.repeat(np.linalg.norm(offsets * spacing, axis=1) / count, count)
    sums = window.sums(points.reshape(ndim, -1), lengths, count * np.arange(len(offsets)))
    return np.asarray(sums.toarray().T)
