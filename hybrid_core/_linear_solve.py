"""One hybrid solve, from its loop to its result."""

import math

import attrs
import numpy as np

from ._arrays import Array
from ._bidiagonalizer import Bidiagonalizer, Hints, Stop
from ._errors import InputError
from ._loop import Loop
from ._problem import Problem
from ._result import BY_CALLBACK, Callback, History, Result, Settings, ended
from ._rule import Choice
from ._step import Step

_CONVERGED_ENOUGH = 0.02
_FEW_LEFT_OUT = 0.1  # a smaller share of the data changes the estimated noise by under 5%


@attrs.frozen(eq=False)
class LinearSolve:
    """The solve of a linear Gaussian problem. Its results keep it, and so its basis, alive."""

    solver: Settings
    problem: Problem
    loop: Loop

    @classmethod
    def start(cls, solver: Settings, problem: Problem, hints: Hints) -> "LinearSolve":
        if (value := solver.rule.given_regularization) is not None:
            hints = attrs.evolve(hints, regularization=value, fixed=True)
        run = solver.bidiagonalizer.start_with(problem, hints)
        weights = problem.weights
        whole = run.stated_noise is None and run.bidiagonal.data_count == problem.shape[0]
        if whole and weights is not None and np.mean(weights == 0) > _FEW_LEFT_OUT:
            raise InputError(
                f"{solver.bidiagonalizer!r} counts the data that have no weight, so the noise "
                "would seem smaller than it is. Remove those rows from the problem instead."
            )
        return cls(solver, problem, Loop(problem, run, solver.projection, solver.rule, solver.stop))

    @property
    def data_count(self) -> int:
        return self.loop.run.bidiagonal.data_count

    @property
    def stated_noise(self) -> float | None:
        return self.loop.run.stated_noise

    @property
    def bidiagonalizer(self) -> Bidiagonalizer:
        return self.loop.run.bidiagonalizer or self.solver.bidiagonalizer

    def finish(self, after: int, limit: int, callback: Callback | None) -> Result:
        """Take up to `limit` steps from step `after`, and report."""
        last, cut_short = after, None
        for last, step in self.loop.iterate(after, limit):  # noqa: B007
            if callback is not None and callback(step):
                cut_short = BY_CALLBACK
                break
        return self.result_after(last, cut_short)

    def resume(self, result: Result, more: int, callback: Callback | None) -> Result:
        return self.finish(len(result.history), more, callback)

    def hints(self, result: Result) -> Hints:
        known = Hints(solution=result.solution, regularization=result.regularization)
        place = self.loop.first + result.iterations
        if len(result.history) <= self.loop.first or place >= len(self.loop.steps):
            return known
        z = self.loop.steps[place].subproblem.coefficients(result.regularization)
        return attrs.evolve(known, run=self.loop.run, coefficients=z)

    def with_regularization(self, result: Result, value: float) -> Result:
        last = self.loop.steps[len(result.history)]
        small = last.subproblem.bidiagonal
        if not small.golub_kahan and last.subproblem.remaining_error(value) > _CONVERGED_ENOUGH:
            return self._again(result, value)
        criterion = result.criterion
        choice = Choice(
            value,
            criterion=criterion,
            effective_parameters=criterion._parameters_at(value) if criterion else None,
            noise_scale=result.noise_scale,
        )
        exact = small.alphas[-1] == 0
        if exact or last.subproblem.remaining_error(value) <= _CONVERGED_ENOUGH:
            ending = Stop("lambda was set on the basis of an earlier solve", code="reused-basis")
        else:
            reason = f"the basis may be too small for lambda = {value:g}; solve again with it"
            ending = Stop(reason, converged=False, code="small-basis")
        found = self._report(attrs.evolve(last, choice=choice), ending, result.history)
        return attrs.evolve(found, solver=attrs.evolve(self.solver, rule=value))  # type: ignore[misc]

    def _again(self, result: Result, value: float) -> Result:
        """A subspace that grew at other values of lambda serves this one only as a start."""
        found = result.solve_near(
            self.problem, value, _CONVERGED_ENOUGH, self.solver.max_iterations
        )
        parameters = result.criterion._parameters_at(value) if result.criterion else None
        return attrs.evolve(
            found,
            effective_parameters=parameters or found.effective_parameters,
            noise_scale=result.noise_scale,
            criterion=result.criterion,
            solver=self.solver,
            warnings=(),
        )

    def solution_at(self, result: Result, value: float) -> Array:
        """The solution of `result`, at another lambda."""
        step = self.loop.steps[self.loop.first + result.iterations]
        if step.subproblem.bidiagonal.golub_kahan:
            return self.loop.run.solution(step.subproblem.coefficients(value))
        return self.with_regularization(result, value).solution

    def result_after(self, last: int, cut_short: Stop | None = None) -> Result:
        """The result of a run that went as far as step `last`."""
        limit = Stop(f"the limit of {last} steps was reached", converged=False, code="step-limit")
        ending = self.loop.endings[last] or cut_short or limit
        steps = self.loop.steps[1 : last + 1]
        history = History(
            np.array([step.regularization for step in steps]),
            np.array([step.misfit for step in steps]),
            np.array([step.products for step in steps], dtype=np.int64),
        )
        place = last if ending.iteration is None else self.loop.first + ending.iteration
        return self._report(self.loop.steps[place], ending, history)

    def _report(self, step: Step, ending: Stop, history: History) -> Result:
        choice = step.choice
        parameters, scale = choice.effective_parameters, choice.noise_scale
        if parameters is None:
            parameters = step.degrees_of_freedom
        if scale is None:
            scale = step.misfit / math.sqrt(max(self.data_count - parameters, 1))
        return Result(
            solution=step.solution,
            regularization=step.regularization,
            iterations=step.iteration,
            misfit=step.misfit,
            effective_parameters=parameters,
            noise_scale=scale,
            criterion=choice.criterion,
            warnings=choice.warnings,
            history=history,
            problem=self.problem,
            solver=self.solver,
            weights=self.problem.weights,
            method=self.loop.run.method or type(self.solver.bidiagonalizer).__name__,
            method_reason=self.loop.reason,
            loop=self,
            **ended(ending),
        )
