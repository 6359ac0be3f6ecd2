"""What a solve returns."""

import math
from collections.abc import Callable
from typing import TYPE_CHECKING, TypeAlias

import attrs
import numpy as np
from numpy.typing import NDArray

from ._arrays import Array, as_count, as_regularization
from ._bidiagonalizer import Stop
from ._errors import ConvergenceWarning, Notice, as_notices, issue
from ._loop import Loop
from ._problem import Problem
from ._rule import Choice, Criterion
from ._step import Step

if TYPE_CHECKING:
    from ._solver import HybridSolver

Callback: TypeAlias = Callable[[Step], object]

STEP_LIMIT = 2000
_CONVERGED_ENOUGH = 0.02


@attrs.frozen(eq=False)
class History:
    """One entry for each step taken, in order.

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
        The step that gave the solution. A stop may return an earlier step than the last.
    converged : bool
        Whether the solve ended because it was done.
    stop_reason : str
        Why it ended.
    stop_code : str
        The same for programs, such as ``"settled"`` or ``"step-limit"``.
    misfit : float
        The norm of the whitened residual.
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
    solver: "HybridSolver"
    _loop: Loop

    @property
    def noise_level(self) -> float:
        """The estimated standard deviation of the noise, in the data's units; RMS if unequal."""
        stated = self._loop.run.stated_noise or math.sqrt(np.mean(self.problem.noise_std**2))
        return self.noise_scale * stated

    def with_regularization(self, regularization: float) -> "Result":
        """Return the answer for another lambda on the same basis, without iterating again.

        A smaller lambda may need more steps than were taken. The new result is then marked
        unconverged, with a warning.
        """
        value, last = as_regularization(regularization), self._loop.steps[len(self.history)]
        choice = Choice(
            value,
            criterion=self.criterion,
            effective_parameters=_parameters_at(self.criterion, value),
            noise_scale=self.noise_scale,
        )
        exact = last.subproblem.bidiagonal.alphas[-1] == 0
        remaining = 0.0 if exact else last.subproblem.remaining_error(value)
        if remaining <= _CONVERGED_ENOUGH:
            ending = Stop("lambda was set on the basis of an earlier solve", code="reused-basis")
        else:
            reason = f"the basis may be too small for lambda = {value:g}; solve again with it"
            ending = Stop(reason, converged=False, code="small-basis")
        step = attrs.evolve(last, choice=choice)
        return _report(self.solver, self.problem, self._loop, step, ending, self.history)

    def resume(
        self, max_iterations: int | None = None, *, callback: Callback | None = None
    ) -> "Result":
        """Continue a solve that its step limit or its callback ended, and return the new result.

        Parameters
        ----------
        max_iterations : int, optional
            The most further steps to take. The default is 2,000.
        callback : callable, optional
            As for `solve`.
        """
        more = STEP_LIMIT if max_iterations is None else as_count(max_iterations, "max_iterations")
        taken = len(self.history)
        return finish(self.solver, self.problem, self._loop, taken, taken + more, callback)

    def __repr__(self) -> str:
        state = "Converged" if self.converged else "Not converged"
        data_count = self._loop.run.bidiagonal.data_count
        partial = self.criterion is None or self.criterion.effective_parameters is None
        lines = [
            f"{state} at step {self.iterations}: {self.stop_reason}",
            f"  data, unknowns        {data_count}, {self.problem.shape[1]}",
            f"  lambda                {self.regularization:.4g}",
            f"  noise level           {self.noise_level:.4g}",
            f"  effective parameters  {'at least ' * partial}{self.effective_parameters:.1f}",
        ]
        return "\n".join(lines + [f"  warning: {text}" for text in self.warnings])


def finish(
    solver: "HybridSolver",
    problem: Problem,
    loop: Loop,
    after: int,
    limit: int,
    callback: Callback | None,
) -> Result:
    """Run `loop` on from step `after` to its end, and report."""
    last = after
    cut_short = Stop(f"the limit of {limit} steps was reached", converged=False, code="step-limit")
    for step in loop.iterate(after, limit):
        last = step.iteration
        if callback is not None and callback(step):
            cut_short = Stop("the callback asked to stop", converged=False, code="callback")
            break
    ending = loop.endings[last] or cut_short
    steps = loop.steps[1 : last + 1]
    history = History(
        np.array([step.regularization for step in steps]),
        np.array([step.misfit for step in steps]),
        np.array([step.products for step in steps], dtype=np.int64),
    )
    returned = loop.steps[last if ending.iteration is None else ending.iteration]
    return _report(solver, problem, loop, returned, ending, history)


def _report(
    solver: "HybridSolver", problem: Problem, loop: Loop, step: Step, ending: Stop, history: History
) -> Result:
    choice = step.choice
    parameters, scale = choice.effective_parameters, choice.noise_scale
    if parameters is None:
        parameters = step.degrees_of_freedom
    if scale is None:
        scale = step.misfit / math.sqrt(max(step.subproblem.bidiagonal.data_count - parameters, 1))
    notes = list(choice.warnings)
    if not ending.converged:
        notes.append(Notice(ConvergenceWarning(f"The solve did not converge: {ending.reason}.")))
    result = Result(
        solution=step.solution,
        regularization=step.regularization,
        iterations=step.iteration,
        converged=ending.converged,
        stop_reason=ending.reason,
        stop_code=ending.code,
        misfit=step.misfit,
        effective_parameters=parameters,
        noise_scale=scale,
        criterion=choice.criterion,
        warnings=tuple(notes),
        history=history,
        problem=problem,
        solver=solver,
        loop=loop,
    )
    issue(result.warnings)
    return result


def _parameters_at(criterion: Criterion | None, value: float) -> float | None:
    if criterion is None or criterion.effective_parameters is None:
        return None
    grid = criterion.regularization
    if not grid[0] <= value <= grid[-1]:
        return None
    return float(np.interp(np.log(value), np.log(grid), criterion.effective_parameters))
