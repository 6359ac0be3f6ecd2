"""The hybrid iteration: extend, project, choose lambda, decide whether to stop."""

from collections.abc import Iterator

from ._bidiagonalizer import Bidiagonalization, Stop
from ._errors import InputError
from ._problem import Problem
from ._projection import ProjectedSolver, Subproblem
from ._rule import ParameterRule
from ._step import Step, StoppingRule


class Loop:
    """The state of one solve. Steps are kept, so it can be continued from any of them."""

    def __init__(
        self,
        problem: Problem,
        run: Bidiagonalization,
        projection: ProjectedSolver,
        rule: ParameterRule,
        stop: StoppingRule | None,
    ) -> None:
        self.run, self.projection, self.rule = run, projection, rule
        self.stop = None if stop is None else stop.for_rule(rule)
        self.state = rule.start(problem, run)
        before = Subproblem(projection, run.bidiagonal)
        # steps[k] is the state after k steps, and endings[k] the reason to end there, if any.
        self.steps = [Step(before, rule.initial_choice(), run.products, run)]
        self.endings: list[Stop | None] = [run.ended]

    def iterate(self, after: int, limit: int) -> Iterator[Step]:
        """Yield the steps that follow step `after`, up to an ending or to step `limit`."""
        for k in range(after, limit):
            if self.endings[k] is not None:
                return
            if k + 1 == len(self.steps):
                self._advance()
            yield self.steps[k + 1]

    def _advance(self) -> None:
        self.run.extend()
        subproblem = Subproblem(self.projection, self.run.bidiagonal)
        choice = self.rule.choose(subproblem, self.state)
        if not 0 <= choice.regularization < float("inf"):
            raise InputError(
                f"rule {self.rule!r} chose lambda = {choice.regularization} at step "
                f"{len(self.steps)}. It must choose a finite number of 0 or more."
            )
        self.steps.append(Step(subproblem, choice, self.run.products, self.run))
        verdict = None if self.stop is None else self.stop.check(self.steps[1:])
        self.endings.append(verdict or self.run.ended)
