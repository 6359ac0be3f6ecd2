"""The products that the descent needs, and its preconditioner."""

from functools import cached_property

import numpy as np

from .._arrays import Array, as_vector, dot
from .._penalty import Penalty
from .._problem import Problem

_PROBES = 8  # for the diagonal of A'A, which a preconditioner needs to a factor of two or so


class Metric:
    """A linear problem at one lambda, with Q as the preconditioner, so that Q is never inverted."""

    def __init__(self, linear: Problem, regularization: float) -> None:
        self.linear, self.shift = linear, regularization**2
        self.products = 0

    def forward(self, x: Array) -> Array:
        """W A x."""
        self.products += 1
        return self.linear.whiten(np.ravel(self.linear.forward.apply(x)))

    def adjoint(self, r: Array) -> Array:
        """A' W' r. The next product may overwrite it."""
        self.products += 1
        return np.ravel(self.linear.forward.adjoint(self.linear.whiten_adjoint(r)))

    def residual(self, s: Array) -> Array:
        """W (A s - d)."""
        return as_vector(self.forward(s), "forward.apply") - self.linear.whiten(self.linear.data)

    def precondition(self, gradient: Array, pressed: Array | float) -> tuple[Array, Array]:
        """A direction h for `gradient`, and the inverse of Q times h.

        `pressed` is the curvature that the bounds add to each unknown.
        """
        self.products += 1
        return np.array(self.linear.prior.apply(gradient), dtype=float).ravel(), gradient

    def stiffness(self, excess: Array) -> Array | float:
        """About the objective's curvature in the direction `excess`, in which bounds are broken."""
        square, fit = dot(excess, excess), self.forward(excess)
        variance = dot(excess, self.precondition(excess, 0.0)[0]) / square
        return (self.shift / variance if variance > 0 else 0.0) or dot(fit, fit) / square or 1.0


class JacobiMetric(Metric):
    """For a `Penalty`. The Hessian's diagonal preconditions, which makes steps cheap and local."""

    def __init__(self, linear: Problem, regularization: float, columns: Array | None) -> None:
        super().__init__(linear, regularization)
        assert isinstance(linear.prior, Penalty)
        self.precision = linear.prior.precision
        self.columns = self._squared_columns() if columns is None else columns

    def precondition(self, gradient: Array, pressed: Array | float) -> tuple[Array, Array]:
        direction = gradient / (self._diagonal + pressed)
        return direction, self.precision @ direction

    def stiffness(self, excess: Array) -> Array:
        return self._diagonal

    @cached_property
    def _diagonal(self) -> Array:
        diagonal = self.columns + self.shift * self.precision.diagonal()
        return np.where(diagonal > 0, diagonal, diagonal.max() or 1.0)

    def _squared_columns(self) -> Array:
        rng, m = np.random.default_rng(0), self.linear.shape[0]
        squares = sum(self.adjoint(rng.choice([-1.0, 1.0], m)) ** 2 for _ in range(_PROBES))
        # Half of the median, so that the estimate's own noise does not spoil an even diagonal.
        return (squares + np.median(squares)) / (2 * _PROBES)
