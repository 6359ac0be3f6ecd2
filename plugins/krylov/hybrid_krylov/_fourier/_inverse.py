"""The approximate inverse of N Q + lambda^2, for stationary N and Q, on a grid with borders.

On a torus the inverse is a convolution. Its result has sources outside the grid, and simply to
drop them is ruinous: Q spreads the loss far inside, where it outweighs the answer. So the field of
those sources is kriged from nodes that crowd toward the border, which replaces them by sources on
the nodes. Kernels screen well (Stein 2002), so little is lost. It is the coarse correction of a
two-level method, and the capacitance matrix of Buzbee, Dorr, George and Golub (1971).
"""

import math
from collections.abc import Callable
from typing import TypeAlias

import numpy as np
import scipy.linalg
from numpy.typing import NDArray

import hybrid_core as hc
from hybrid_native import dot

from ._nodes import border_nodes
from ._torus import Torus, autocorrelation, separable

Solve: TypeAlias = Callable[[hc.Array], tuple[hc.Array, float]]

MARGIN = 0.2  # of a torus beyond its grid, so that opposite borders hardly feel each other
_KAISER = 20.0  # the taper's beta: it leaks 3e-16 of the peak, as rounding does
# Nodes for each root of a cell, at which the factor costs about as much as a few steps; and limits.
_NODES, _FEWEST_NODES, _MOST_NODES = 5.0, 1100, 3500
_PER_MODE = 25.0  # nor more nodes than this for each root of a component that is above the shift
_LEVEL = 100.0  # shifts within this factor share one factor
_SEEN, _RIM = 0.15, 0.5  # a coverage that counts in full, and the share of it that a node needs
_ROWS = 256  # of the nodes' covariance that are gathered at once


class StationaryInverse:
    """For a covariance Q with this table of `lags`, whose exact `product` is given.

    Its factor takes at most a quarter of `memory` bytes. `error` is that of the table's entries,
    relative to the variance. Cells that have little `coverage` count as lying outside the grid.

    Attributes
    ----------
    torus : Torus
        Where the spectra are.
    spectrum : ndarray
        That of Q, tapered so that it is positive however long the kernel is.
    """

    def __init__(
        self,
        lags: hc.Array,
        product: Callable[[hc.Array], hc.Array],
        memory: float,
        error: float,
        coverage: hc.Array | None = None,
    ) -> None:
        shape = hc.Stationary(lags).shape
        self.torus, self._lags, self.product = Torus(shape, MARGIN), lags, product
        self._inside = None  # the share of its source that each cell keeps
        if coverage is not None and coverage.min() < _SEEN:
            self._inside = np.clip(coverage / _SEEN, 0.0, 1.0)
        tapers = [autocorrelation(np.kaiser(n, _KAISER)) for n in shape]
        spectrum = self.torus.spectrum(lags * separable([each / each.max() for each in tapers]))
        self.spectrum = np.maximum(spectrum, np.finfo(float).eps * spectrum.max())
        wanted = np.clip(_NODES * math.sqrt(math.prod(shape)), _FEWEST_NODES, _MOST_NODES)
        self._most_nodes, self._error = min(wanted, math.sqrt(memory / 64)), error
        self._factors: dict[float, tuple[NDArray[np.intp], hc.Array]] = {}

    def at(self, shift: float, normal: hc.Array | None = None) -> Solve:
        """The map that about inverts N Q + `shift`. `normal` is N's spectrum, or None for N = I.

        Beside the solution y it returns right' Q y, as the torus gives it.
        """
        inverse = 1 / ((self.spectrum if normal is None else normal * self.spectrum) + shift)
        sources_of = self.torus.filter(inverse)
        field_of = None if normal is None else self.torus.filter(inverse * self.spectrum)
        # Without N, the shift belongs to the nodes' covariance too, but need not be exact there.
        top = float(self.spectrum.max())
        level = 0.0 if normal is not None else top * _LEVEL ** round(math.log(shift / top, _LEVEL))
        if level not in self._factors:
            self._factors[level] = self._coarse(level)
        nodes, factor = self._factors[level]

        def on_nodes(values: hc.Array) -> hc.Array:
            for transposed in 1, 0:
                values = scipy.linalg.blas.dtrsv(factor, values, trans=transposed)
            return values

        def solve(right: hc.Array) -> tuple[hc.Array, float]:
            if field_of is not None:
                sources, field = sources_of(right), field_of(right)
                if self._inside is not None:
                    sources *= self._inside
                sources[nodes] += on_nodes(field[nodes] - self.product(sources)[nodes])
                return sources, dot(right, field)
            # Correcting first too takes away the jump at the border (balancing: Mandel 1993).
            first = np.zeros(right.size)
            first[nodes] = on_nodes(right[nodes])
            rest = right - self.product(first) - shift * first
            sources = sources_of(rest)
            lost = rest[nodes] - shift * sources[nodes] - self.product(sources)[nodes]
            sources[nodes] += first[nodes] + on_nodes(lost)
            return sources, dot(right, right - shift * sources)

        return solve

    def _coarse(self, shift: float) -> tuple[NDArray[np.intp], hc.Array]:
        """The nodes, and the upper Cholesky factor of their covariance."""
        shape, table = self.torus.shape, self._lags.ravel()
        resolved = math.prod(shape) * np.mean(self.spectrum / (self.spectrum + shift))
        most = max(min(self._most_nodes, _PER_MODE * math.sqrt(resolved)), 5 ** len(shape))
        seen = None if self._inside is None else self._inside.reshape(shape) >= _RIM
        nodes = border_nodes(shape, seen, most)
        places = np.ravel_multi_index(np.unravel_index(nodes, shape), self._lags.shape)
        centre, matrix = table.size // 2, np.empty((nodes.size, nodes.size))

        def gather(first: int) -> None:
            rows, columns = slice(first, first + _ROWS), slice(first + _ROWS)
            matrix[rows, columns] = table[places[rows, None] + (centre - places[columns])]

        # A smooth kernel's matrix is singular to rounding, and needs a nugget of that size.
        nugget = shift + max(self._error, 1e-15) * nodes.size * table[centre]
        while True:
            hc.parallel_map(gather, range(0, nodes.size, _ROWS))
            matrix.flat[:: nodes.size + 1] += nugget
            factor, failed = scipy.linalg.lapack.dpotrf(matrix.T, clean=0, overwrite_a=1)
            if not failed:
                return nodes, factor
            nugget *= 100
