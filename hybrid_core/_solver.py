"""Put components together, and solve."""

from collections.abc import Iterator, Sequence
from typing import Any, TypeAlias, TypeVar

import attrs
from numpy.typing import ArrayLike

from ._arrays import as_count
from ._bidiagonalizer import Bidiagonalizer
from ._errors import InputError
from ._nonlinear import NonlinearModel
from ._problem import NoiseCovariance, Problem
from ._projection import ProjectedSolver
from ._refinement import Refinement
from ._registry import create
from ._result import STEP_LIMIT, Callback, Result
from ._rounds import ROUND_LIMIT, Rounds
from ._rule import Fixed, ParameterRule
from ._single import Single
from ._step import Step, StoppingRule

T = TypeVar("T")
Refinements: TypeAlias = str | Refinement | Sequence[str | Refinement] | None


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
        The step limit, for each round. The default is 2,000.
    bidiagonalizer : str or Bidiagonalizer
        What builds the subspace.
    refine : str, Refinement or a list of them
        What makes each round's problem from the last answer, such as ``["edges", "robust"]``.
    max_rounds : int, optional
        The limit on rounds. The default is 40.
    """

    rule: ParameterRule
    projection: ProjectedSolver
    stop: StoppingRule | None
    max_iterations: int
    bidiagonalizer: Bidiagonalizer
    refine: tuple[Refinement, ...]
    max_rounds: int

    def __init__(
        self,
        *,
        rule: str | float | ParameterRule = "auto",
        projection: str | ProjectedSolver = "lsqr",
        stop: str | StoppingRule | None = "auto",
        max_iterations: int | None = None,
        bidiagonalizer: str | Bidiagonalizer = "gen-gk",
        refine: Refinements = (),
        max_rounds: int | None = None,
    ) -> None:
        if not isinstance(refine, list | tuple):
            refine = () if refine is None else (refine,)  # type: ignore[assignment]
        if isinstance(rule, float | int) or hasattr(rule, "__float__"):
            rule = Fixed(getattr(rule, "item", lambda: rule)())
        bidiagonalizer = _component(Bidiagonalizer, bidiagonalizer, "bidiagonalizer")
        self.__attrs_init__(
            _component(ParameterRule, rule, "rule"),
            _component(ProjectedSolver, projection, "projection"),
            None if stop is None else _component(StoppingRule, stop, "stop"),
            STEP_LIMIT if max_iterations is None else as_count(max_iterations, "max_iterations"),
            bidiagonalizer,
            tuple(_component(Refinement, each, "refine") for each in refine),  # type: ignore[union-attr]
            ROUND_LIMIT if max_rounds is None else as_count(max_rounds, "max_rounds"),
        )

    def iterate(self, problem: Problem) -> Iterator[Step]:
        """Yield the steps one by one, until the solve ends."""
        if self._needs_rounds(problem):
            return Rounds.start(self, problem).steps()
        return Single.start(self, problem).loop.iterate(0, self.max_iterations)

    def solve(self, problem: Problem, callback: Callback | None = None) -> Result:
        """Solve `problem`. `callback` receives each `Step`, and returns True to end the solve.

        While a round improves its answer, the callback receives that round's last step again
        from time to time, so that it can still end the solve.
        """
        if self._needs_rounds(problem):
            return Rounds.start(self, problem).finish(callback)
        return Single.start(self, problem).finish(0, self.max_iterations, callback)

    def _needs_rounds(self, problem: Problem) -> bool:
        if not isinstance(problem, Problem):
            raise InputError(f"problem is a {type(problem).__name__}. Give Problem(forward, data).")
        return bool(self.refine or problem.bounds or isinstance(problem.forward, NonlinearModel))


def solve(
    forward: Any,
    data: ArrayLike,
    *,
    prior: Any = None,
    mean: ArrayLike = 0.0,
    noise: ArrayLike | NoiseCovariance | None = None,
    bounds: tuple[ArrayLike | None, ArrayLike | None] | None = None,
    weights: ArrayLike | None = None,
    rule: str | float | ParameterRule = "auto",
    projection: str | ProjectedSolver = "lsqr",
    stop: str | StoppingRule | None = "auto",
    max_iterations: int | None = None,
    bidiagonalizer: str | Bidiagonalizer = "gen-gk",
    refine: Refinements = (),
    max_rounds: int | None = None,
    callback: Callback | None = None,
) -> Result:
    """Find the MAP estimate of s from d = A s + e, and lambda with it.

    This is short for ``HybridSolver(...).solve(Problem(...), callback)``.

    Parameters
    ----------
    forward, data, prior, mean, noise, bounds, weights
        See `Problem`.
    rule, projection, stop, max_iterations, bidiagonalizer, refine, max_rounds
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
        refine=refine,
        max_rounds=max_rounds,
    )
    problem = Problem(
        forward, data, prior=prior, mean=mean, noise=noise, bounds=bounds, weights=weights
    )
    return solver.solve(problem, callback)


def _component(interface: type[T], value: object, argument: str) -> T:
    if isinstance(value, str):
        return create(interface, value)
    if not isinstance(value, interface):
        raise InputError(
            f"{argument} is {value!r}. Give a registered name or an instance of "
            f"{interface.__name__}."
        )
    return value
