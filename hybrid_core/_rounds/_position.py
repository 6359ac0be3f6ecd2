"""Where the rounds stand, and one move from there at a given lambda."""

from collections.abc import Generator

import attrs
import numpy as np

from .._arrays import Array, dot, norm
from .._bidiagonalizer import Stop
from .._bounds import clipped
from .._nonlinear import NonlinearModel
from .._penalty import Penalty
from .._problem import Problem
from .._result import Result
from ._descent import Descent, Point, extent
from ._metric import JacobiMetric, Metric
from ._tangent import Stride, Tangent, line_search

_UNFINISHED = Stop(
    "the search for the optimum at the final lambda reached its step limit",
    converged=False,
    code="step-limit",
)
# Times the tolerance: the gain, in units of one datum's variance, that is not worth another step.
_LEAST_GAIN = 100.0
_STEPS = 10  # of the descent, for each that the hybrid loop may take


@attrs.frozen(eq=False)
class Position:
    """An answer, with what a further move needs to start from it.

    Attributes
    ----------
    posed : Problem
        The problem that it answers, as the refinements made it.
    stride : Stride
        The step that led here, and the model's tangent at its end.
    point : Point or None
        The descent's iterate, if the answer came from one.
    settled : bool
        Whether that step was within its tolerance.
    products : int
        The products that it took.
    """

    posed: Problem
    stride: Stride
    point: Point | None = None
    settled: bool = False
    products: int = 0
    _metric: Metric | None = None

    @classmethod
    def at(cls, posed: Problem, s: Array) -> "Position":
        """The position at the point within the bounds that is nearest to `s`."""
        tangent = Tangent.at(posed, np.array(clipped(s, posed.bounds)))
        assert tangent is not None
        return cls(posed, Stride(tangent, faithful=not isinstance(posed.forward, NonlinearModel)))

    @property
    def s(self) -> Array:
        return self.stride.tangent.s

    def near(self, s: Array, tolerance: float) -> bool:
        return norm(s - self.s) <= tolerance * extent(s, self.posed.mean)

    def carries_to(self, posed: Problem) -> bool:
        """Whether the descent can go on from here under `posed`, with no hybrid solve."""
        if isinstance(posed.prior, Penalty):
            return isinstance(self.posed.prior, Penalty)
        same = posed.prior is self.posed.prior and np.array_equal(posed.mean, self.posed.mean)
        return same and self.point is not None

    def moved(
        self, posed: Problem, value: float, chosen: Result, tolerance: float, first: bool
    ) -> Generator[None, None, "Position"]:
        """Move toward the optimum of `posed` at lambda = `value`, in the round of `chosen`."""
        old, limit = self.stride.tangent, _STEPS * chosen.solver.max_iterations
        here: Point | None
        if isinstance(posed.prior, Penalty):
            columns = None if first else getattr(self._metric, "columns", None)
            metric: Metric = JacobiMetric(old.linearize(posed), columns)
            here, start = self._penalized_points(metric, value, chosen.solution if first else None)
            patience = 0
        else:
            unchanged = posed is self.posed and old.jacobian is posed.forward
            metric = self._metric if unchanged and self._metric else Metric(old.linearize(posed))
            centre = Point(posed.mean, np.zeros(old.s.size))
            here = self.point if self.carries_to(posed) else None
            here = centre if here is None and np.array_equal(old.s, posed.mean) else here
            start, patience = here or centre, max(chosen.iterations // 2, metric.space.size // 4)
        metric.products = 0
        descent = Descent(metric, value, posed.bounds, start)
        point, reached = yield from descent.run(tolerance, patience, limit)
        target = point.within(posed.bounds)
        if isinstance(posed.forward, NonlinearModel):
            bend = value**2 * dot(point.s - here.s, point.y - here.y) if here else 0.0
            stride = line_search(
                posed, old, target, bend, _LEAST_GAIN * tolerance / old.predicted.size
            )
        else:
            stride = Position.at(posed, target).stride
        if not reached:
            stride = attrs.evolve(stride, failure=stride.failure or _UNFINISHED)
        kept: Point | None = point
        if stride.share < 1:
            kept = here and attrs.evolve(
                point,
                s=here.s + stride.share * (point.s - here.s),
                y=here.y + stride.share * (point.y - here.y),
            )
        settled = stride.stalled or not reached or self.near(target, tolerance)
        return Position(posed, stride, kept, settled, metric.products, metric)

    def _penalized_points(
        self, metric: Metric, value: float, guess: Array | None
    ) -> tuple[Point, Point]:
        """This position under a penalty, and the better start of it and `guess`."""
        prior, mean = metric.linear.prior, metric.linear.mean
        assert isinstance(prior, Penalty)
        last = self.point if isinstance(self.posed.prior, Penalty) else None

        def point(s: Array) -> Point:
            return Point(s, prior.precision @ (s - mean), last.force if last else None)

        def objective(point: Point) -> float:
            return norm(metric.residual(point.s)) ** 2 + value**2 * dot(point.y, point.s - mean)

        here = point(last.s if last else self.s)
        if guess is None:
            return here, here
        return here, min(here, point(clipped(guess, self.posed.bounds)), key=objective)
