"""Solves with the covariance of the whitened data, G = I + W A P A' W'."""

import warnings
from collections.abc import Iterator
from functools import cached_property

import attrs
import numpy as np

import hybrid_core as hc

from .._blocks import conjugate_gradients, pieces
from .._dataspace import DataSpace
from .._preconditioned import Preconditioned
from .._trend import Contrasts
from ._sketch import Sketch

_MOST_STEPS = 5000  # a safety limit, which only a stalled solve should meet
# The errors of a preconditioned solve: for a simulated inversion, whose own error is far larger,
# and for a variance that is the small difference of two sums.
_FOR_A_SAMPLE, _FOR_A_SUM = 0.02, 1e-7
_NEARLY_EXACT = 1e-8  # a relative residual of half the digits, which rounding still allows


@attrs.frozen(eq=False)
class Inverse:
    """Turns the `sketch` into a basis V with V' G V = I.

    V V' is the inverse of G if the sketch has all the data. Otherwise V deflates conjugate
    gradients.
    """

    space: DataSpace
    sketch: Sketch

    def fields(self, length: int) -> Iterator[hc.Array]:
        """P A' W' V, in pieces that suit results of this `length`."""
        space, stored = self.space, self.sketch.fields
        for part in pieces(self.sketch.size, max(*space.problem.shape, length)):
            if stored is None:
                yield space.field(self._basis[:, part])
            else:
                yield stored @ (space.weight * self._turn[:, part])

    def projected(self, right: hc.Array) -> hc.Array:
        """V V' times `right`: the solution that knows only the data's components along V."""
        return self._basis @ (self._basis.T @ right)

    def invert(self, right: hc.Array, tolerance: float | None = None) -> tuple[hc.Array, hc.Array]:
        """What `solve` gives, and the field that goes with it."""
        if self._way is None:
            weights = self.solve(right, tolerance)
            return weights, self.space.field(weights)
        value, error = self.space.weight**-0.5, _FOR_A_SAMPLE if tolerance else _FOR_A_SUM
        fields = np.empty((self.space.problem.shape[1], right.shape[1]))
        for j, data in enumerate(right.T):
            solved = self._way.solve(data, value, error)
            if not solved.converged:
                weights = self.solve(right, tolerance)
                return weights, self.space.field(weights)
            fields[:, j] = solved.solution
        return right - self.space.forward(fields), fields

    def solve(self, right: hc.Array, tolerance: float | None = None) -> hc.Array:
        """The inverse of G times `right`, to a residual of `tolerance`, or else nearly exactly."""
        start, basis, known = self.projected(right), self._basis, self.sketch.basis
        if known is None:
            return start
        if self.sketch.complete:
            return start + right - known @ (known.T @ right)
        solution, converged = conjugate_gradients(
            lambda x: x + self.space.signal(x),
            lambda r: r + basis @ (basis.T @ r - self._image.T @ r),
            right,
            tolerance or _NEARLY_EXACT * np.linalg.norm(right, axis=0),
            _MOST_STEPS,
            start,
        )
        if not converged:
            warnings.warn(
                "A solve for the posterior did not converge, so the spread is approximate. The "
                "noise may be too small beside the prior's variance.",
                hc.ConvergenceWarning,
                stacklevel=2,
            )
        return solution

    @cached_property
    def _turn(self) -> hc.Array:
        return self.sketch.whitening(self.space.weight)

    @cached_property
    def _basis(self) -> hc.Array:
        return self._turn if self.sketch.basis is None else self.sketch.basis @ self._turn

    @cached_property
    def _image(self) -> hc.Array:
        """G V."""
        return self.space.weight * self.sketch.image @ self._turn + self._basis

    @cached_property
    def _way(self) -> Preconditioned | None:
        if self.sketch.complete:
            return None
        problem = self.space.problem
        whitened = Contrasts(self.space, np.zeros((problem.shape[0], 0)))
        return Preconditioned.of(hc.Problem(whitened, self._basis[:, 0], prior=problem.prior))
