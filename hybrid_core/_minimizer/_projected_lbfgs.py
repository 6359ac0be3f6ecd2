"""The optimum of a linear problem under a `Penalty`, within bounds, from a starting point.

The precision is at hand, so an iterate can be clipped. Each step takes the L-BFGS direction among
the cells that no bound holds, projects it onto the bounds (Bertsekas 1982), and searches exactly
along it. Without bounds, that is the method of preconditioned conjugate gradients.
"""

import collections
import math
from collections.abc import Callable, Generator
from typing import Any

import numpy as np
from scipy.linalg.blas import daxpy

from .._arrays import Array, dot, norm
from .._bounds import Bounds, clipped
from .._machine import one_blas_thread
from .._penalty import Penalty
from ._augmented_lagrangian import POLL, extent
from ._products import Products

_MEMORY = 3  # pairs; on a quadratic, more help only while the cells at a bound change
_KEPT = 250  # directions, which is more than most searches take
_FIRST_REVIEW, _REVIEW_GROWTH = 4, 1.5  # the answer is compared with that at the review before
_PROBES = 8  # for the diagonal of A'A, which a preconditioner needs to a factor of two or so


class ProjectedLBFGS:
    """The search from `start` for the optimum at `regularization`.

    `diagonal` is about the Hessian's, and `precondition` is a symmetric map that about inverts it.
    """

    def __init__(
        self,
        products: Products,
        regularization: float,
        bounds: Bounds | None,
        start: Array,
        diagonal: Array,
        precondition: Callable[[Array], Array],
    ) -> None:
        prior = products.linear.prior
        assert isinstance(prior, Penalty)
        self._products, self._bounds, self._precondition = products, bounds, precondition
        self._precision, self._shift = prior.precision, regularization**2
        self._diagonal = diagonal
        self.s = np.array(clipped(start, bounds))
        self._gradient = self._shift * (self._precision @ (self.s - products.linear.mean))
        self._gradient += products.adjoint(products.residual(self.s))
        self._pairs: collections.deque[tuple[Array, Array, float]] = collections.deque(
            maxlen=_MEMORY
        )

    def run(self, tolerance: float, forcing: float, limit: int) -> Generator[None, None, bool]:
        """Move `s`, and return whether `limit` steps were enough. It yields now and then.

        It ends once the latest steps move by under `tolerance`, or by under the share `forcing` of
        the whole way so far.
        """
        reached = yield from self._steps(tolerance, forcing, limit)
        free = self._held()[0]
        if free is not None and self._bounds is not None:
            pressed = np.where(self._gradient > 0, *self._bounds)
            self.s = np.where(free, self.s, pressed)
        return reached

    def _steps(self, tolerance: float, forcing: float, limit: int) -> Generator[None, None, bool]:
        start, before, review = self.s.copy(), self.s.copy(), _FIRST_REVIEW
        for steps in range(1, limit + 1):
            with one_blas_thread():
                if not self._step():
                    return True
            if steps == review:
                small = tolerance * extent(self.s, self._products.linear.mean)
                enough = max(small, forcing * norm(self.s - start))
                if steps > _FIRST_REVIEW and norm(self.s - before) <= enough:
                    return True
                before, review = self.s.copy(), math.ceil(review * _REVIEW_GROWTH)
            if steps % POLL == 0:
                yield
        return False

    def _step(self) -> bool:
        """Take a step, unless no direction leads down."""
        s, gradient, bounds = self.s, self._gradient, self._bounds
        free, onto = self._held()
        direction, longest = self._projected(self._direction(free), onto)
        if (slope := dot(gradient, direction)) >= 0:
            # Clipping can spoil a direction that couples the cells, but never Jacobi's.
            self._pairs.clear()
            direction, longest = self._projected(-gradient / self._diagonal, None)
            if (slope := dot(gradient, direction)) >= 0:
                return False
        fit, change = self._products.forward(direction), self._precision @ direction
        change *= self._shift
        change += self._products.adjoint(fit)
        if (curvature := dot(direction, change)) <= 0:
            return False
        length = min(-slope / curvature, longest)
        self.s = clipped(daxpy(direction, s, a=length), bounds)
        self._gradient = daxpy(change, gradient, a=length)
        self._pairs.append((direction, change, curvature))
        return True

    def _direction(self, free: Array | None) -> Array:
        """Nocedal's (1980) two loops."""

        def masked(x: Array) -> Array:
            return x if free is None else x * free

        v, factors = masked(-self._gradient), []
        for step, change, curvature in reversed(self._pairs):
            factors.append(dot(step, v) / curvature)
            v = daxpy(change, v, a=-factors[-1])
        v = masked(self._precondition(masked(v)))
        if self._pairs:
            _, change, curvature = self._pairs[-1]
            change = masked(change)
            v *= curvature / (dot(change, self._precondition(change)) or 1.0)
        for (step, change, curvature), factor in zip(self._pairs, factors[::-1], strict=True):
            v = daxpy(step, v, a=factor - dot(change, v) / curvature)
        return masked(v)

    def _held(self) -> tuple[Array | None, Array | None]:
        """1 for each free cell and 0 for the others, and the move of those onto their bounds.

        A cell is held as soon as Jacobi's step would take it past its bound. Otherwise it could
        creep toward that for ever, and spoil each direction on the way.
        """
        if self._bounds is None:
            return None, None
        target = self.s - self._gradient / self._diagonal
        within = clipped(target, self._bounds)
        free = (within == target).astype(float)
        within -= self.s
        return free, within - free * within

    def _projected(self, direction: Array, onto: Array | None) -> tuple[Array, float]:
        """`direction` with `onto` added, cut off at the bounds, and how far it may be followed."""
        if self._bounds is None:
            return direction, math.inf
        target = self.s + direction
        if onto is not None:
            target += onto
        return clipped(target, self._bounds) - self.s, 1.0


class ConjugateDirections(ProjectedLBFGS):
    """The same search without bounds, with each direction made conjugate to hundreds before it.

    A short recurrence loses that to rounding. It then takes more steps, and ends at a point that
    depends on the rounding as much as on the problem.
    """

    def __init__(self, *arguments: Any) -> None:
        super().__init__(*arguments)
        self._kept, self._count = np.empty((2, _KEPT, self.s.size)), 0

    def _direction(self, free: Array | None) -> Array:
        if self._pairs:
            step, change, curvature = self._pairs.pop()
            self._kept[:, self._count % _KEPT] = step, change / curvature
            self._count += 1
        steps, changes = self._kept[:, : self._count]
        v = self._precondition(-self._gradient)
        return v - (changes @ v) @ steps


def squared_columns(products: Products, by_value: bool) -> Array:
    """About the diagonal of A'A. Probes `by_value` do not depend on the order of the data."""
    rng, (m, n) = np.random.default_rng(0), products.linear.shape
    squares = np.zeros(n)
    order = np.argsort(np.argsort(products.linear.data)) if by_value else slice(None)
    for _ in range(_PROBES):
        squares += products.adjoint(rng.choice([-1.0, 1.0], m)[order]) ** 2
    # Averaged with a typical one, so that the estimate's noise does not spoil an even diagonal.
    typical = np.median(squares) or 1e-6 * np.max(squares) or 1.0
    return (squares + typical) / (2 * _PROBES)
