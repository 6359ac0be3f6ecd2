"""What a solve returns."""

import contextlib
import math
from collections.abc import Callable, Iterator
from functools import cached_property
from typing import Any, Protocol, TypeAlias

import attrs
import numpy as np
from numpy.typing import ArrayLike, NDArray

from ._arrays import Array, as_count, as_regularization, as_vector
from ._bidiagonalizer import Bidiagonalizer, Hints, Stop
from ._bounds import at_bound
from ._errors import ConvergenceWarning, Notice, as_notices, issue
from ._problem import Problem, with_inverse
from ._projection import ProjectedSolver
from ._registry import create
from ._rule import Criterion, ParameterRule
from ._step import Step, StoppingRule

Callback: TypeAlias = Callable[[Step], object]

STEP_LIMIT, ROUND_LIMIT = 2000, 40
_FEWEST_NEAR_STEPS = 20
BY_CALLBACK = Stop("the callback asked to stop", converged=False, code="callback")


class Settings(Protocol):
    """What a solve needs of its `HybridSolver`."""

    @property
    def rule(self) -> ParameterRule: ...
    @property
    def projection(self) -> ProjectedSolver: ...
    @property
    def stop(self) -> StoppingRule | None: ...
    @property
    def max_iterations(self) -> int: ...
    @property
    def bidiagonalizer(self) -> Bidiagonalizer: ...
    @property
    def refine(self) -> tuple[Any, ...]: ...
    @property
    def max_rounds(self) -> int: ...
    def iterate(self, problem: Problem) -> Iterator[Step]: ...
    def solve(
        self,
        problem: Problem,
        callback: Callback | None = None,
        *,
        start: "ArrayLike | Result | None" = None,
        warn: bool = True,
    ) -> "Result": ...


class Source(Protocol):
    """The state that a result came from, and can be continued from."""

    @property
    def data_count(self) -> int: ...
    @property
    def stated_noise(self) -> float | None: ...
    @property
    def bidiagonalizer(self) -> Bidiagonalizer: ...
    def hints(self, result: "Result") -> Hints: ...
    def resume(self, result: "Result", more: int, callback: Callback | None) -> "Result": ...
    def with_regularization(self, result: "Result", value: float) -> "Result": ...


@attrs.frozen(eq=False)
class History:
    """One entry for each step taken, in order. The steps of all rounds follow one another.

    Attributes
    ----------
    regularization : ndarray
        Lambda.
    misfit : ndarray
        The norm of the whitened residual.
    products : ndarray
        Products with A, A' and Q up to that step, probe runs included.
    """

    regularization: Array
    misfit: Array
    products: NDArray[np.int64]

    def __len__(self) -> int:
        return len(self.misfit)


@attrs.frozen(eq=False, repr=False, kw_only=True)
class Result:
    """The answer to a `Problem`, and how it was reached.

    It keeps the basis alive, for `with_regularization` and `resume`. To free that memory, keep
    `solution` and let the result go.

    Attributes
    ----------
    solution : ndarray
        The estimate of s, flat.
    regularization : float
        Lambda. A rule reports infinity if the mean left nothing to fit.
    iterations : int
        The step that gave the solution. A stop may return an earlier step than the last. After
        rounds, the steps of all of them.
    converged : bool
        Whether the solve ended because it was done.
    stop_reason : str
        Why it ended.
    stop_code : str
        The same for programs, such as ``"settled"`` or ``"step-limit"``.
    misfit : float
        The norm of the solution's whitened residual, without any weights from a refinement.
    effective_parameters : float
        How many numbers the data determine: the trace of the influence matrix. Rules other than
        ``auto`` count within the subspace only, which can be far fewer.
    noise_scale : float
        The estimate of c in e ~ N(0, c^2 R). See also `noise_level`.
    criterion : Criterion or None
        The function of lambda that the rule minimised.
    warnings : tuple of Notice
        The warnings that were issued about this answer.
    history : History
        Lambda, misfit and products at each step.
    problem : Problem
        What was solved.
    solver : HybridSolver
        The settings that solved it.
    rounds : int
        How many linear problems were solved in turn. It is 1 for a linear Gaussian problem.
    weights : ndarray or None
        The weight, from 0 to 1, that each datum had in the end. None means 1 for all.
    method : str
        The subspace that gave the answer, such as ``"gen-gk"`` or ``"gks"``. After rounds it is
        that of the last hybrid loop.
    method_reason : str
        Why that one was taken.
    """

    solution: Array
    regularization: float
    iterations: int
    converged: bool
    stop_reason: str
    stop_code: str = "other"
    misfit: float
    effective_parameters: float
    noise_scale: float
    criterion: Criterion | None
    warnings: tuple[Notice, ...] = attrs.field(converter=as_notices)
    history: History
    problem: Problem
    solver: Settings
    rounds: int = 1
    weights: Array | None = None
    method: str = "gen-gk"
    method_reason: str = "it was asked for"
    _loop: Source
    _predicted: Array | None = None
    _linearized: Problem | None = None

    @cached_property
    def predicted(self) -> Array:
        """The data that the solution predicts."""
        if self._predicted is not None:
            return self._predicted
        return as_vector(self.problem.forward.apply(self.solution), "The predicted data").copy()

    @property
    def linearized(self) -> Problem:
        """The linear Gaussian problem of the final round, without bounds.

        It has the Jacobian at the solution, and the prior and weights that refinements made. For
        a linear Gaussian problem it is that problem.
        """
        return self._linearized or self.problem

    @property
    def at_bound(self) -> NDArray[np.bool_]:
        """Whether each unknown lies at one of its bounds."""
        return at_bound(self.solution, self.problem.bounds)

    @property
    def weighted_down(self) -> NDArray[np.intp]:
        """The indices of the data to which a refinement left under half of their weight."""
        given = 1.0 if self.problem.weights is None else self.problem.weights
        return np.flatnonzero(False if self.weights is None else self.weights < given / 2)

    @property
    def noise_level(self) -> float:
        """The estimated standard deviation of the noise, in the data's units; RMS if unequal."""
        stated = self._loop.stated_noise or math.sqrt(np.mean(self.problem.noise_std**2))
        return self.noise_scale * stated

    def with_regularization(self, regularization: float, *, warn: bool = True) -> "Result":
        """Return the answer for another lambda on the same basis, without iterating again.

        A smaller lambda may need more steps than were taken. The new result is then marked
        unconverged, with a warning. A solve that had rounds does iterate again, from its answer,
        and so does one whose subspace was grown for its own lambda. `warn` is as for `solve`.
        """
        value = as_regularization(regularization)
        return announced(lambda: self._loop.with_regularization(self, value), warn)

    def solve_near(
        self,
        problem: Problem,
        regularization: float,
        tolerance: float,
        max_iterations: int | None = None,
    ) -> "Result":
        """Solve a related problem at a given lambda, by this result's method and with no warning.

        It is for the side solves of a diagnostic or a refinement, and goes on from what is known.
        A `Penalty` is inverted only roughly.

        Parameters
        ----------
        problem : Problem
            A linear problem with as many unknowns, such as `linearized` with other data.
        regularization : float
            Lambda.
        tolerance : float
            That of the stop ``residual``.
        max_iterations : int, optional
            The step limit. The default is twice this solve's steps in a round, and at least 20.
        """
        usual = max(2 * self.iterations // self.rounds, _FEWEST_NEAR_STEPS)
        solver = attrs.evolve(  # type: ignore[misc]
            self.solver,
            rule=regularization,
            stop=create(StoppingRule, "residual", tolerance=tolerance),
            max_iterations=max_iterations or usual,
            bidiagonalizer=self._loop.bidiagonalizer,
            refine=(),
        )
        return solver.solve(with_inverse(problem, exact=False), start=self, warn=False)

    def resume(
        self,
        max_iterations: int | None = None,
        *,
        callback: Callback | None = None,
        warn: bool = True,
    ) -> "Result":
        """Continue a solve that a limit or its callback ended, and return the new result.

        A round that was cut short starts again, and `max_rounds` further rounds are allowed.

        Parameters
        ----------
        max_iterations : int, optional
            The most further steps to take, in each round. The default is 2,000.
        callback, warn
            As for `solve`.
        """
        more = STEP_LIMIT if max_iterations is None else as_count(max_iterations, "max_iterations")
        return announced(lambda: self._loop.resume(self, more, callback), warn)

    def __repr__(self) -> str:
        state = "Converged" if self.converged else "Not converged"
        data_count = self._loop.data_count
        partial = self.criterion is None or self.criterion.effective_parameters is None
        lines = [
            f"{state} at step {self.iterations}: {self.stop_reason}",
            f"  data, unknowns        {data_count}, {self.problem.shape[1]}",
            f"  method                {self.method}, since {self.method_reason}",
            f"  lambda                {self.regularization:.4g}",
            f"  noise level           {self.noise_level:.4g}",
            f"  effective parameters  {'at least ' * partial}{self.effective_parameters:.1f}",
        ]
        if self.rounds > 1:
            lines.append(f"  rounds                {self.rounds}")
        if self.problem.bounds is not None:
            lines.append(f"  unknowns at a bound   {np.count_nonzero(self.at_bound)}")
        if self.weights is not self.problem.weights:
            lines.append(f"  data weighted down    {self.weighted_down.size}")
        return "\n".join(lines + [f"  warning: {text}" for text in self.warnings])


def ended(stop: Stop) -> dict[str, Any]:
    """The fields of a `Result` that say how it ended."""
    return {"converged": stop.converged, "stop_reason": stop.reason, "stop_code": stop.code}


def announced(work: Callable[[], Result], warn: bool) -> Result:
    """The result of `work`, with a warning added if it is unconverged. `warn` issues them all."""
    with contextlib.ExitStack() as stack:
        kept = [] if warn else stack.enter_context(Notice.kept())
        result = work()
    if not result.converged:
        kept.append(
            Notice(ConvergenceWarning(f"The solve did not converge: {result.stop_reason}."))
        )
    result = attrs.evolve(result, warnings=(*result.warnings, *kept)) if kept else result
    issue(result.warnings if warn else ())
    return result
