"""A growing subspace of any directions, kept with the small problem that it gives."""

import math

import numpy as np
from numpy.typing import NDArray

import hybrid_core as hc

from ._basis import Basis
from ._operators import Operators

_DEPENDENT = 1e-10  # what is left of a direction that the subspace holds, relative to its length
_CANCELLED = 0.03  # if less than this share is left, rounding shows and a second pass is needed


class Space:
    """Directions Q y_j with y_i' Q y_j = delta_ij, and W A Q Y = U H for an orthonormal U.

    U begins with the whitened data `b`, so H is upper Hessenberg. If the space is `dual`, each y is
    A' W' w, and is given and kept as that w.

    Attributes
    ----------
    beta : float
        The norm of `b`.
    matrix : ndarray
        H, of shape (k + 1, k). It is replaced, and never changed.
    sampled : list of ndarray
        Each Q y at the indices `cells`.
    """

    def __init__(
        self, operators: Operators, b: hc.Array, cells: NDArray[np.intp], dual: bool = False
    ) -> None:
        (m, n), self.operators, self.dual = operators.shape, operators, dual
        self.beta = math.sqrt(operators.data_dot(b, b))
        self.left, self.given, self._fields = Basis(m), Basis(m if dual else n), Basis(n)
        self.left.append(b, 1 / (self.beta or 1.0))
        self.matrix, self._cells = np.zeros((1, 0)), cells
        self.sampled: list[hc.Array] = []

    @property
    def size(self) -> int:
        return self.matrix.shape[1]

    @property
    def bytes_per_step(self) -> int:
        m, n = self.operators.shape
        return 16 * m if self.dual else 8 * (m + 2 * n)

    def prepare(self, direction: hc.Array) -> tuple[hc.Array, hc.Array, hc.Array] | None:
        """What `direction` adds, of length 1: itself, Q y and W A Q y. None if it adds nothing."""
        operators, y = self.operators, np.array(direction, dtype=float)
        y /= np.abs(y).max(initial=0.0) or 1.0
        removed = 0.0
        for _ in range(3):
            overlap = self._orthogonalize(y)
            source = np.array(operators.adjoint(y)) if self.dual else y
            field = np.array(operators.prior(source))
            square, lately = operators.model_dot(source, field), float(overlap @ overlap)
            removed += lately
            if square < 0:
                operators.check_prior(source)
            if square <= _DEPENDENT**2 * removed or square <= self._rounding(source, field):
                return None
            if square >= _CANCELLED**2 * lately:
                break
        length = math.sqrt(square)
        return y / length, field / length, operators.forward(field) / length

    def add(self, y: hc.Array, field: hc.Array, fit: hc.Array) -> None:
        """Take in what `prepare` returned."""
        column, before = np.zeros(self.size + 2), math.sqrt(self.operators.data_dot(fit, fit))
        for _ in range(2):
            column[:-1] += self.left.project_out(fit, self.left)
            column[-1] = math.sqrt(self.operators.data_dot(fit, fit))
            if column[-1] >= _CANCELLED * before:
                break
        column[-1] *= column[-1] > 1e-14 * before
        self.left.append(fit, 1 / column[-1] if column[-1] else 0.0)
        self.given.append(y)
        if not self.dual:
            self._fields.append(field)
        self.sampled.append(field[self._cells])
        self.matrix = np.column_stack([np.pad(self.matrix, ((0, 1), (0, 0))), column])

    def residual(self, x: hc.Array) -> hc.Array:
        """b - W A Q Y x."""
        weights = -self.matrix[: len(x) + 1, : len(x)] @ x
        weights[0] += self.beta
        return self.left.combine(weights)

    def source(self, x: hc.Array) -> hc.Array:
        """Y x."""
        y = self.given.combine(x)
        return np.array(self.operators.adjoint(y)) if self.dual else y

    def field(self, x: hc.Array) -> hc.Array:
        """Q Y x."""
        return self.operators.prior(self.source(x)) if self.dual else self._fields.combine(x)

    def _orthogonalize(self, y: hc.Array) -> hc.Array:
        """Take from `y` its part along each direction, in the prior's norm, and return those."""
        if not self.dual:
            return self.given.project_out(y, self._fields)
        overlap = self.left.inner(y) @ self.matrix
        self.given.add_to(y, -overlap)
        return overlap

    def _rounding(self, y: hc.Array, field: hc.Array) -> float:
        """The size of y' Q y that the errors of its own sum could give."""
        dot = self.operators.model_dot
        return 1e-15 * math.sqrt(dot(y, y)) * math.sqrt(dot(field, field))
