"""The optimum of a linear problem at one lambda, within bounds, from a starting point.

The objective is |W (A s - d)|^2 / 2 + lambda^2 y'(s - mean) / 2, where s = mean + Q y. Carrying y
beside s spares any inverse of Q, but means that s cannot simply be clipped. So the bounds enter by
the method of multipliers (Hestenes 1969; Rockafellar 1973): a spring pushes back each unknown that
breaks one, conjugate gradients minimise, and the springs' forces become the next multipliers.
"""

import math
from collections.abc import Generator

import attrs
import numpy as np

from .._arrays import Array, dot, norm
from .._bounds import Bounds, clipped
from .._errors import InputError
from ._metric import Metric

_FIRST_REVIEW, _REVIEW_GROWTH = 8, 1.5  # progress is judged over the last third of a cycle
_WORTH_UPDATING = 0.3  # what a cycle still gains, over what new multipliers would
_SLOW, _STIFFER = 0.5, 4.0  # springs stiffen if a cycle leaves more than this of the violation
_HARMLESS = 0.1  # of the misfit: what moving onto the bounds may change the fit by
_POLL = 100  # steps between chances to interrupt
_ROUNDING = 1e-12


@attrs.frozen(eq=False)
class Point:
    """An iterate, which may break the bounds a little.

    Attributes
    ----------
    s, y : ndarray
        s = mean + Q y.
    force : ndarray or None
        The multipliers: positive at an upper bound, and negative at a lower one.
    stiffness : ndarray, float or None
        That of the springs.
    """

    s: Array
    y: Array
    force: Array | None = None
    stiffness: Array | float | None = None

    def within(self, bounds: Bounds | None) -> Array:
        """`s`, with each unknown that presses on a bound put exactly on it."""
        if bounds is None or self.force is None:
            return clipped(self.s, bounds)
        free = np.clip(self.s, *bounds)
        return np.where(self.force < 0, bounds[0], np.where(self.force > 0, bounds[1], free))


def extent(s: Array, mean: Array) -> float:
    """The size by which changes to `s` are judged: how much it varies about the mean."""
    departure = s - mean
    varying = max(norm(departure - departure.mean()), norm(departure) / 10)
    return max(varying, math.sqrt(_ROUNDING) * norm(s))


def descend(
    metric: Metric, bounds: Bounds | None, start: Point, tolerance: float, limit: int
) -> Generator[None, None, tuple[Point, bool]]:
    """Return the optimum, and whether `limit` steps reached it. It yields now and then."""
    search = _Search(metric, bounds, start)
    violation, steps = math.inf, 0
    while True:
        search.restart()
        begun, taken, review = search.s.copy(), 0, _FIRST_REVIEW
        while True:
            before, gain = search.s.copy(), 0.0
            for _ in range(review - taken):
                gain += search.step()
                if (steps := steps + 1) % _POLL == 0:
                    yield
            taken, review = review, math.ceil(review * _REVIEW_GROWTH)
            small = tolerance * extent(search.s, metric.linear.mean)
            still = norm(search.s - before) <= small * _STILL
            if still or gain <= _WORTH_UPDATING * search.multipliers_gain() or steps >= limit:
                break
        point = search.update_multipliers()
        excess = point.within(bounds) - point.s
        violation, earlier = norm(excess), violation
        settled = still and (search.force is None or norm(point.s - begun) <= small)
        if settled and violation <= small and search.harmless(excess):
            return point, True
        if steps >= limit:
            return point, False
        if violation > _SLOW * earlier and (violation > small or settled):
            search.stiffen()


_STILL = 0.3


class _Search:
    """Nonlinear conjugate gradients (Polak and Ribiere 1969) on the objective with its springs."""

    def __init__(self, metric: Metric, bounds: Bounds | None, start: Point) -> None:
        self.metric, self.bounds = metric, bounds
        self.s, self.y, self.residual = start.s.copy(), start.y.copy(), metric.residual(start.s)
        self.force, self.stiffness = start.force, start.stiffness

    def restart(self) -> None:
        self._slope, self._pressed, self._walls = 0.0, 0.0, None
        if self.bounds is None:
            return
        if self.stiffness is None:
            excess = self.s - np.clip(self.s, *self.bounds)
            if self.force is not None:
                excess += self.force / (np.abs(self.force).max() or 1.0) * np.abs(self.s).max()
            if not excess.any():
                return
            self.stiffness = _RHO * self.metric.stiffness(excess)
        # A multiplier acts as a shift of the point at which its spring starts to push.
        shift = 0.0 if self.force is None else self.force / self.stiffness
        self._walls = self.bounds[0] - shift, self.bounds[1] - shift
        self._pressed = self.stiffness * (self._excess(self.s) != 0)

    def step(self) -> float:
        """Take one step, and return about what the objective fell by."""
        metric = self.metric
        smooth = metric.adjoint(self.residual) + metric.shift * self.y
        gradient = smooth if self._walls is None else smooth + self.stiffness * self._excess(self.s)
        h, inverse_h = metric.precondition(gradient, self._pressed)
        slope = dot(gradient, h)
        if not math.isfinite(slope):
            raise InputError("A product with forward or prior gave NaN or infinity.")
        if slope <= 0:
            return 0.0
        beta = max(slope - dot(gradient, self._h), 0.0) / self._slope if self._slope else 0.0
        self._p = h + beta * self._p if beta else h
        self._q = inverse_h + beta * self._q if beta else inverse_h
        self._h, self._slope = h, slope
        fit = metric.forward(self._p)
        curvature = dot(fit, fit) + metric.shift * dot(self._p, self._q)
        length = self._length(dot(smooth, self._p), curvature)
        self.s -= length * self._p
        self.y -= length * self._q
        self.residual -= length * fit
        return abs(length * slope) / 2

    def _length(self, slope: float, curvature: float) -> float:
        """The t that minimises along s - t p, by Newton's method on the piecewise quadratic."""
        if self._walls is None:
            return slope / curvature if curvature > 0 else 0.0
        p, pushed = self._p, self.stiffness * self._p
        t, low, high, bends = 0.0, -math.inf, math.inf, pushed * p
        for attempt in range(20):
            excess = self._excess(self.s - t * p if t else self.s)
            falling = slope - t * curvature + dot(pushed, excess)
            if attempt == 0:
                enough = 0.01 * abs(falling)
            if abs(falling) <= enough:
                break
            low, high = (t, high) if falling > 0 else (low, t)
            second = curvature + dot(bends, (excess != 0).astype(float))
            if second <= 0:
                break
            t += falling / second
            t = t if low <= t <= high else (low + high) / 2
        return t

    def _excess(self, s: Array) -> Array:
        assert self._walls is not None
        return s - np.minimum(np.maximum(s, self._walls[0]), self._walls[1])

    def _pushes(self) -> Array:
        return self.stiffness * self._excess(self.s)

    def multipliers_gain(self) -> float:
        """About what new multipliers would change the objective by."""
        if self._walls is None:
            broken = self.bounds is not None and (clipped(self.s, self.bounds) != self.s).any()
            return math.inf if broken else 0.0
        change = self._pushes() - (0.0 if self.force is None else self.force)
        return dot(change, change / self.stiffness)

    def update_multipliers(self) -> Point:
        if self._walls is not None:
            self.force = self._pushes()
        return Point(self.s.copy(), self.y.copy(), self.force, self.stiffness)

    def stiffen(self) -> None:
        if self.stiffness is not None:
            self.stiffness = _STIFFER * self.stiffness

    def harmless(self, excess: Array) -> bool:
        """Whether moving by `excess` leaves the fit much as it is."""
        data = norm(self.metric.linear.whiten(self.metric.linear.data))
        allowed = _HARMLESS * norm(self.residual) + math.sqrt(_ROUNDING) * data
        return not excess.any() or norm(self.metric.forward(excess)) <= allowed


import os

_RHO = float(os.environ.get("RHO", 3))
