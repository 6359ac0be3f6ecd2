"""The hybrid iteration: extend, project, choose lambda, decide whether to stop."""

from collections.abc import Iterator

import attrs

from ._bidiagonalizer import Bidiagonalization, Stop
from ._errors import InputError
from ._problem import Problem
from ._projection import ProjectedSolver, Subproblem
from ._rule import ParameterRule
from ._step import Step, StoppingRule


class Loop:
    """The state of one solve. Steps are kept, so it can be continued from any of them.

    Attributes
    ----------
    steps, endings : list
        The state after k steps, and the reason to end there, if any.
    first : int
        The steps before the present run began: 0, unless it is the fallback of another.
    """

    def __init__(
        self,
        problem: Problem,
        run: Bidiagonalization,
        projection: ProjectedSolver,
        rule: ParameterRule,
        stop: StoppingRule | None,
    ) -> None:
        self._problem, self.projection, self.rule = problem, projection, rule
        self.stop = None if stop is None else stop.for_rule(rule)
        self.first, self._spent, self.reason = 0, 0, run.reason
        self._begin(run)
        before = Subproblem(projection, run.bidiagonal)
        self.steps = [Step(before, rule.initial_choice(), run.products, run)]
        self.endings: list[Stop | None] = [run.ended]

    def iterate(self, after: int, limit: int) -> Iterator[tuple[int, Step]]:
        """Yield up to `limit` steps that follow step `after`, each with its place in `steps`."""
        after = max(after, self.first)
        for k in range(after, after + limit):
            if self.endings[k] is not None:
                return
            if k + 1 == len(self.steps):
                self._advance()
            yield k + 1, self.steps[k + 1]

    def _begin(self, run: Bidiagonalization) -> None:
        for part in () if run.bidiagonal.golub_kahan else (self.projection, self.rule, self.stop):
            if part is not None and part.needs_golub_kahan:
                raise InputError(
                    f"{part!r} needs a Golub-Kahan subspace, and that of "
                    f"{run.method or type(run).__name__} is not one. Use the bidiagonalizer gen-gk."
                )
        self.run, self.state = run, self.rule.start(self._problem, run)

    def _advance(self) -> None:
        if (ended := self.run.ended) is not None:
            self._fall_back(ended)
        run = self.run
        run.extend()
        subproblem = Subproblem(self.projection, run.bidiagonal)
        choice = self.rule.choose(subproblem, self.state)
        if not 0 <= choice.regularization < float("inf"):
            raise InputError(
                f"rule {self.rule!r} chose lambda = {choice.regularization} at step "
                f"{len(self.steps)}. It must choose a finite number of 0 or more."
            )
        self.steps.append(Step(subproblem, choice, self._spent + run.products, run))
        verdict = None if self.stop is None else self.stop.check(self.steps[self.first + 1 :])
        if verdict is None and type(run).steer is not Bidiagonalization.steer:
            value = choice.focus or choice.regularization
            run.steer(value, subproblem.coefficients(value))
        if verdict is None and (ended := run.ended) and (ended.converged or run.fallback is None):
            verdict = ended
        self.endings.append(verdict)

    def _fall_back(self, ended: Stop) -> None:
        assert self.run.fallback is not None
        self.reason = f"{self.run.method} gave way when {ended.reason}"
        self.first, self._spent = len(self.steps) - 1, self._spent + self.run.products
        run = self.run.fallback.start(self._problem)
        # The earlier steps are only history now, and must not keep their basis alive.
        self.steps[:] = [attrs.evolve(step, run=run) for step in self.steps]
        self._begin(run)
