"""A field that varies linearly between the centres of a grid's cells."""

import itertools
from typing import Any

import numpy as np
import scipy.sparse

import hybrid_core as hc

# Of a cell. Stations and rays often lie on a line of the grid, and are taken to lie so far past it.
# Otherwise rounding would choose the side, and the times would depend on the unit of length.
SLACK = 1e-6


class Interpolation:
    """Reads fields at points of shape (ndim, count), measured from the grid's origin.

    A field is level in the outer half of the outermost cells.
    """

    def __init__(self, grid: hc.Grid) -> None:
        self.grid = grid
        self._spacing = np.array(grid.spacing)[:, None]
        cells = np.pad(np.arange(grid.size, dtype=np.int32).reshape(grid.shape), 1, mode="edge")
        self._cells = cells.ravel()
        self._strides = np.array(cells.strides) // cells.itemsize
        corners = np.array(list(itertools.product((0, 1), repeat=grid.ndim)))
        self._corners = (corners @ self._strides)[:, None]

    def padded(self, field: hc.Array) -> hc.Array:
        """The form of `field` that `values` and `slopes` take."""
        return field.ravel()[self._cells]

    def values(self, padded: hc.Array, points: hc.Array) -> hc.Array:
        """The field at `points`."""
        return self.slopes(padded, points)[0]

    def slopes(self, padded: hc.Array, points: hc.Array) -> tuple[hc.Array, hc.Array, Any]:
        """The field at `points`, its gradient, and the index of each point's lowest corner."""
        lowest, fractions = self._locate(points)
        value = padded.take(lowest + self._corners).reshape(*[2] * self.grid.ndim, -1)
        slopes: list[hc.Array] = []
        for fraction in fractions:
            slopes = [slope[0] + fraction * (slope[1] - slope[0]) for slope in slopes]
            slopes.append(value[1] - value[0])
            value = value[0] + fraction * slopes[-1]
        return value, np.array(slopes) / self._spacing, lowest

    def curvature(self, padded: hc.Array) -> hc.Array:
        """How sharply the field curves upward along each axis, in the box at each lowest corner."""
        field = padded.reshape([count + 2 for count in self.grid.shape])
        found = np.zeros((field.ndim, *field.shape))
        for axis, step in enumerate(self.grid.spacing):
            second = np.diff(field, 2, axis=axis) / step**2
            found[axis][(*[slice(None)] * axis, slice(1, -1))] = np.maximum(second, 0)
        for axis in range(field.ndim):
            found = (found + np.roll(found, -1, 1 + axis)) / 2
        return found.reshape(field.ndim, -1)

    def sums(self, points: hc.Array, weights: hc.Array, starts: Any) -> Any:
        """The CSR matrix whose row i sums `weights` times a field, from point ``starts[i]`` on."""
        lowest, fractions = self._locate(points)
        shares = weights[None]
        for fraction in fractions[::-1]:
            upper = shares * fraction
            shares = np.concatenate([shares - upper, upper])
        columns = self._cells.take(lowest[:, None] + self._corners.T)
        pointers = (len(shares) * np.append(starts, weights.size)).astype(np.int32)
        matrix = scipy.sparse.csr_array(
            (shares.T.ravel(), columns.ravel(), pointers), (len(starts), self.grid.size)
        )
        # A product adds up repeated entries without sorting them.
        return matrix @ scipy.sparse.eye_array(self.grid.size, format="csr")

    def _locate(self, points: hc.Array) -> tuple[Any, hc.Array]:
        position = points / self._spacing + 0.5
        whole = np.floor(position + SLACK)
        return (self._strides.astype(float) @ whole).astype(np.intp), position - whole
