"""Put components together, and solve."""

from collections.abc import Iterator
from typing import Any, TypeVar

import attrs
from numpy.typing import ArrayLike

from ._arrays import as_count
from ._bidiagonalizer import Bidiagonalizer
from ._errors import InputError
from ._loop import Loop
from ._problem import NoiseCovariance, Problem
from ._projection import ProjectedSolver
from ._registry import create
from ._result import STEP_LIMIT, Callback, Result, finish
from ._rule import Fixed, ParameterRule
from ._step import Step, StoppingRule

T = TypeVar("T")


@attrs.frozen(init=False)
class HybridSolver:
    """A hybrid method. It holds settings only, so one serves many problems and threads.

    Each component is a registered name or an instance; the attributes hold instances.

    Parameters
    ----------
    rule : str, float or ParameterRule
        How lambda is chosen. A number fixes it, and 0 gives plain gen-LSQR or gen-LSMR.
    projection : str or ProjectedSolver
        The small problem.
    stop : str, StoppingRule or None
        ``"auto"`` is the stop that suits the rule. None runs to `max_iterations`, or until the
        subspace is exhausted.
    max_iterations : int, optional
        The step limit. The default is 2,000.
    bidiagonalizer : str or Bidiagonalizer
        What builds the subspace.
    """

    rule: ParameterRule
    projection: ProjectedSolver
    stop: StoppingRule | None
    max_iterations: int
    bidiagonalizer: Bidiagonalizer

    def __init__(
        self,
        *,
        rule: str | float | ParameterRule = "auto",
        projection: str | ProjectedSolver = "lsqr",
        stop: str | StoppingRule | None = "auto",
        max_iterations: int | None = None,
        bidiagonalizer: str | Bidiagonalizer = "gen-gk",
    ) -> None:
        if isinstance(rule, float | int) or hasattr(rule, "__float__"):
            rule = Fixed(getattr(rule, "item", lambda: rule)())
        bidiagonalizer = _component(Bidiagonalizer, bidiagonalizer, "bidiagonalizer")
        self.__attrs_init__(
            _component(ParameterRule, rule, "rule"),
            _component(ProjectedSolver, projection, "projection"),
            None if stop is None else _component(StoppingRule, stop, "stop"),
            STEP_LIMIT if max_iterations is None else as_count(max_iterations, "max_iterations"),
            bidiagonalizer,
        )

    def iterate(self, problem: Problem) -> Iterator[Step]:
        """Yield the steps one by one, until the solve ends."""
        return self._start(problem).iterate(0, self.max_iterations)

    def solve(self, problem: Problem, callback: Callback | None = None) -> Result:
        """Solve `problem`. `callback` receives each `Step`, and returns True to end the solve."""
        return finish(self, problem, self._start(problem), 0, self.max_iterations, callback)

    def _start(self, problem: Problem) -> Loop:
        if not isinstance(problem, Problem):
            raise InputError(f"problem is a {type(problem).__name__}. Give Problem(forward, data).")
        run = self.bidiagonalizer.start(problem)
        return Loop(problem, run, self.projection, self.rule, self.stop)


def solve(
    forward: Any,
    data: ArrayLike,
    *,
    prior: Any = None,
    mean: ArrayLike = 0.0,
    noise: ArrayLike | NoiseCovariance | None = None,
    rule: str | float | ParameterRule = "auto",
    projection: str | ProjectedSolver = "lsqr",
    stop: str | StoppingRule | None = "auto",
    max_iterations: int | None = None,
    bidiagonalizer: str | Bidiagonalizer = "gen-gk",
    callback: Callback | None = None,
) -> Result:
    """Find the MAP estimate of s from d = A s + e, and lambda with it.

    This is short for ``HybridSolver(...).solve(Problem(...), callback)``.

    Parameters
    ----------
    forward, data, prior, mean, noise
        See `Problem`.
    rule, projection, stop, max_iterations, bidiagonalizer
        See `HybridSolver`.
    callback : callable, optional
        Receives each `Step`, and returns True to end the solve.

    Examples
    --------
    >>> solve([[1.0, 0.0], [0.0, 1.0]], [5.0, 10.0], rule=0.5).solution
    array([4., 8.])
    """
    solver = HybridSolver(
        rule=rule,
        projection=projection,
        stop=stop,
        max_iterations=max_iterations,
        bidiagonalizer=bidiagonalizer,
    )
    return solver.solve(Problem(forward, data, prior=prior, mean=mean, noise=noise), callback)


def _component(interface: type[T], value: object, argument: str) -> T:
    if isinstance(value, str):
        return create(interface, value)
    if not isinstance(value, interface):
        raise InputError(
            f"{argument} is {value!r}. Give a registered name or an instance of "
            f"{interface.__name__}."
        )
    return value
