"""First-arrival times as a nonlinear model."""

import math
from collections.abc import Callable
from typing import Any, TypeVar

import numpy as np
import scipy.sparse
from numpy.typing import ArrayLike

import hybrid_core as hc

from .._straight import checked_ends
from ._interpolation import SLACK, Interpolation
from ._ray_bending import Strings
from ._shortest_path import Lattice
from ._topography import Surface

T = TypeVar("T")

_BATCH = 2**14  # points of rays that are bent at once, few enough to stay in the cache
_MOST_SEARCHED = 2**21  # lattice nodes times sources in one search, which keeps 12 bytes for each


class BentRays(hc.NonlinearModel):
    """The first-arrival time of each ray, from the slowness at the centre of each cell.

    The slowness varies linearly between the centres. A search on a lattice finds the quickest
    route, be it direct, diving or a head wave, and the ray is then bent off the lattice until its
    time is least. By Fermat's principle, the Jacobian is the length of each ray in each cell.

    Parameters
    ----------
    grid : Grid
        The cells, in two or three dimensions. They must contain every station, and no ray leaves
        them.
    sources, receivers : array_like
        The two ends of each ray, both of shape (m, grid.ndim). Each distinct source costs a search.
        Times are the same in both directions, so give the end with fewer places as `sources`.
    surface : array_like, optional
        Points on the ground's surface, of shape (k, grid.ndim). No ray runs above it.
    upward : bool
        Whether the last coordinate is an elevation, and not a depth. Only `surface` needs it.

    Examples
    --------
    A head wave along fast ground overtakes the direct wave, which would take 80:

    >>> grid = hc.Grid((80, 16), spacing=0.5)
    >>> slowness = np.where(grid.points[:, 1] < 4, 2.0, 0.5)
    >>> BentRays(grid, sources=[(0, 0)], receivers=[(40, 0)]).predict(slowness).round()
    array([36.])
    """

    holds_jacobian = True

    def __init__(
        self,
        grid: hc.Grid,
        sources: ArrayLike,
        receivers: ArrayLike,
        surface: ArrayLike | None = None,
        upward: bool = False,
    ) -> None:
        if grid.ndim == 1:
            raise hc.InputError("Rays cannot bend on a line. Give a grid of two or three axes.")
        self.grid = grid
        self.sources, self.receivers, in_cells = checked_ends(grid, sources, receivers)
        self._field = Interpolation(grid)
        self._surface = None if surface is None else Surface.through(surface, grid, upward)
        self._lattice = Lattice(self._field, self._surface)
        self._ends = (in_cells * grid.spacing).transpose(0, 2, 1)
        self._shots, self._shot = np.unique(self._ends[0], axis=1, return_inverse=True)
        self._sensors, self._sensor = np.unique(self._ends[1], axis=1, return_inverse=True)
        lengths = np.linalg.norm(self.receivers - self.sources, axis=1)
        # About one point in each cell. The count does not depend on the path, or times would jump.
        self._counts = 3 + (lengths / math.prod(grid.spacing) ** (1 / grid.ndim) + SLACK).astype(
            int
        )
        self._order = np.argsort(self._shot, kind="stable")

    @property
    def shape(self) -> tuple[int, int]:
        """The numbers of rays and cells."""
        return len(self.sources), self.grid.size

    def linearize(self, s: hc.Array) -> tuple[hc.Array, Any]:
        """Return the times and a sparse Jacobian; the times are NaN unless `s` is positive."""
        if not (np.isfinite(s).all() and (s > 0).all()):
            return np.full(self.shape[0], np.nan), None
        parts = self._traced(s, lambda strings: strings.matrix(self._field))
        matrix = scipy.sparse.vstack([scipy.sparse.csr_array((0, s.size)), *parts], format="csr")
        if (np.diff(self._order) < 0).any():
            matrix = matrix[np.argsort(self._order)]
        return matrix @ s, matrix

    def paths(self, slowness: ArrayLike) -> list[hc.Array]:
        """Return the points along each ray from its source on, each of shape (count, ndim)."""
        s = hc.as_vector(slowness, "slowness", self.grid.size)
        if (s <= 0).any():
            raise hc.InputError("slowness is 0 or less in some cells, so no path is the quickest.")
        parts = self._traced(s, lambda strings: np.split(strings.points.T, strings.starts[1:]))
        found = [path[::-1] + self.grid.origin for part in parts for path in part]
        return [found[ray] for ray in np.argsort(self._order)]

    def _traced(self, s: hc.Array, read: Callable[[Strings], T]) -> list[T]:
        """What `read` makes of each batch of rays, which come in the order of their sources."""
        if not self.shape[0]:
            return []
        field, lattice, padded = self._field, self._lattice, self._field.padded(s)
        graph, curvature = lattice.graph(padded, self._shots), field.curvature(padded)
        nodes, legs = lattice.links(padded, self._sensors)

        def trace(rays: Any) -> list[T]:
            links = nodes[self._sensor[rays]], legs[self._sensor[rays]]
            corners = lattice.paths(graph, self._shot[rays], links, self._ends[..., rays])
            counts, found = self._counts[rays], []
            for batch in _runs(np.cumsum(counts) // _BATCH):
                strings = Strings(corners[:, batch], counts[batch])
                strings.bend(field, padded, curvature, self._surface)
                found.append(read(strings))
            return found

        # A search serves whole sources, and as many of them as make a batch.
        points = np.bincount(self._shot, self._counts)
        load = np.cumsum(np.maximum(points / _BATCH, graph.shape[0] / _MOST_SEARCHED))
        searches = [self._order[run] for run in _runs(load.astype(int)[self._shot[self._order]])]
        return [each for found in hc.parallel_map(trace, searches) for each in found]

    def __repr__(self) -> str:
        return f"BentRays(shape={self.shape})"


def _runs(labels: Any) -> list[Any]:
    """The indices of each run of equal `labels`."""
    return np.split(np.arange(labels.size), 1 + np.flatnonzero(np.diff(labels)))
