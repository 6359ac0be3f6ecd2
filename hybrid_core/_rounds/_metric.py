"""The products that the descent needs, and how it turns a gradient into a direction."""

import math
from functools import cached_property

import numpy as np

from .._arrays import Array, as_vector, dot
from .._errors import InputError
from .._penalty import Penalty
from .._problem import Problem
from ._space import Space

_PROBES = 8  # for the diagonal of A'A, which a preconditioner needs to a factor of two or so
# A step costs the cube of the directions kept, and reads them all. With few, the descent crawls.
_FEWEST, _MOST, _BYTES = 24, 500, 2**30
_FOR_A_PENALTY = 8  # its preconditioner leaves no few large eigenvalues that are worth remembering


class Metric:
    """A linear problem with Q as the preconditioner, so that Q is never inverted."""

    def __init__(self, linear: Problem) -> None:
        self.linear, self.products = linear, 0

    @cached_property
    def space(self) -> Space:
        m, n = self.linear.shape
        room = _BYTES // (8 * (2 * n + m))  # the same on every rank, whatever its machine
        capacity = int(np.clip(room, _FEWEST, _MOST))
        return Space((m, n), capacity, capacity // 2)

    def forward(self, x: Array) -> Array:
        """W A x."""
        return self.linear.whiten(self._checked(self.linear.forward.apply(x), "forward.apply"))

    def adjoint(self, r: Array) -> Array:
        """A' W' r. The next product may overwrite it."""
        product = self.linear.forward.adjoint(self.linear.whiten_adjoint(r))
        return self._checked(product, "forward.adjoint")

    def residual(self, s: Array) -> Array:
        """W (A s - d)."""
        return self.forward(s) - self.linear.whiten(self.linear.data)

    def direction(
        self, gradient: Array, within: Array, added: Array | float, shift: float
    ) -> tuple[Array, Array] | None:
        """A new direction p and the inverse of Q times p, or None if the gradient holds none.

        `within` is the gradient's inner product with each direction in the space. `added` is the
        curvature that the bounds add to each unknown, and `shift` is lambda^2.
        """
        if self.space.size >= gradient.size:
            return None
        y = gradient - within @ self.space.y
        if dot(y, y) < 0.01 * dot(gradient, gradient):  # so much cancelled that rounding shows
            y -= (self.space.p @ y) @ self.space.y
        p = self._checked(self.linear.prior.apply(y), "prior.apply")
        square = dot(p, y)
        if square <= max(1e-20 * dot(within, within), 1e-13 * math.sqrt(dot(p, p) * dot(y, y))):
            return None
        return p / math.sqrt(square), y / math.sqrt(square)

    def stiffness(self, excess: Array, shift: float) -> Array | float:
        """About the objective's curvature in the direction `excess`, in which bounds are broken."""
        square, fit = dot(excess, excess), self.forward(excess)
        variance = dot(excess, self._checked(self.linear.prior.apply(excess), "prior.apply"))
        return dot(fit, fit) / square + (shift * square / variance if variance > 0 else 0.0) or 1.0

    def _checked(self, product: Array, name: str) -> Array:
        self.products += 1
        try:
            return as_vector(product, f"The result of {name}")
        except InputError as error:
            raise InputError(f"In the search for a round's optimum: {error}") from None


class JacobiMetric(Metric):
    """For a `Penalty`. The Hessian's diagonal preconditions, which makes steps cheap and local."""

    def __init__(self, linear: Problem, columns: Array | None) -> None:
        super().__init__(linear)
        assert isinstance(linear.prior, Penalty)
        self.precision = linear.prior.precision
        self.columns = self._squared_columns() if columns is None else columns
        self._own = self.precision.diagonal()

    @cached_property
    def space(self) -> Space:
        return Space(self.linear.shape, _FOR_A_PENALTY, 0)

    def direction(
        self, gradient: Array, within: Array, added: Array | float, shift: float
    ) -> tuple[Array, Array] | None:
        p = gradient / (self.columns + shift * self._own + added)
        square = dot(p, gradient)
        if square <= 0:
            return None
        p /= math.sqrt(square)
        return p, self.precision @ p

    def stiffness(self, excess: Array, shift: float) -> Array:
        return self.columns + shift * self._own

    def _squared_columns(self) -> Array:
        rng, m = np.random.default_rng(0), self.linear.shape[0]
        squares = np.zeros(self.linear.shape[1])
        for _ in range(_PROBES):
            squares += self.adjoint(rng.choice([-1.0, 1.0], m)) ** 2
        # Averaged with a typical one, so that the estimate's noise does not spoil an even diagonal.
        typical = np.median(squares) or 1e-6 * np.max(squares) or 1.0
        return (squares + typical) / (2 * _PROBES)
