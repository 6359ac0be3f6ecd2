"""One hybrid solve, from its loop to its result."""

import math

import attrs
import numpy as np

from ._arrays import Array
from ._bidiagonalizer import Stop
from ._errors import InputError
from ._loop import Loop
from ._problem import Problem
from ._result import BY_CALLBACK, Callback, History, Result, Settings, announced, ended
from ._rule import Choice
from ._step import Step

_CONVERGED_ENOUGH = 0.02
_FEW_LEFT_OUT = 0.1  # a smaller share of the data changes the estimated noise by under 5%


@attrs.frozen(eq=False)
class Single:
    """The solve of a linear Gaussian problem. Its results keep it, and so its basis, alive."""

    solver: Settings
    problem: Problem
    loop: Loop

    @classmethod
    def start(cls, solver: Settings, problem: Problem) -> "Single":
        run = solver.bidiagonalizer.start(problem)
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

    def finish(self, after: int, limit: int, callback: Callback | None) -> Result:
        """Run on from step `after` to the end, and report."""
        last, cut_short = after, None
        for step in self.loop.iterate(after, limit):
            last = step.iteration
            if callback is not None and callback(step):
                cut_short = BY_CALLBACK
                break
        return announced(self.result_after(last, cut_short))

    def resume(self, result: Result, more: int, callback: Callback | None) -> Result:
        return self.finish(len(result.history), len(result.history) + more, callback)

    def with_regularization(self, result: Result, value: float) -> Result:
        last = self.loop.steps[len(result.history)]
        criterion = result.criterion
        choice = Choice(
            value,
            criterion=criterion,
            effective_parameters=criterion._parameters_at(value) if criterion else None,
            noise_scale=result.noise_scale,
        )
        exact = last.subproblem.bidiagonal.alphas[-1] == 0
        if exact or last.subproblem.remaining_error(value) <= _CONVERGED_ENOUGH:
            ending = Stop("lambda was set on the basis of an earlier solve", code="reused-basis")
        else:
            reason = f"the basis may be too small for lambda = {value:g}; solve again with it"
            ending = Stop(reason, converged=False, code="small-basis")
        return announced(self._report(attrs.evolve(last, choice=choice), ending, result.history))

    def solution_at(self, iteration: int, value: float) -> Array:
        """The solution of one step, at another lambda."""
        return self.loop.run.solution(self.loop.steps[iteration].subproblem.coefficients(value))

    def result_after(self, last: int, cut_short: Stop | None = None) -> Result:
        """The result of a run that went as far as step `last`. It issues no warning."""
        limit = Stop(f"the limit of {last} steps was reached", converged=False, code="step-limit")
        ending = self.loop.endings[last] or cut_short or limit
        steps = self.loop.steps[1 : last + 1]
        history = History(
            np.array([step.regularization for step in steps]),
            np.array([step.misfit for step in steps]),
            np.array([step.products for step in steps], dtype=np.int64),
        )
        returned = self.loop.steps[last if ending.iteration is None else ending.iteration]
        return self._report(returned, ending, history)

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
            loop=self,
            **ended(ending),
        )
