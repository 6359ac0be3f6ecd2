"""The check of a stopping rule."""

from collections.abc import Sequence
from typing import Any

import attrs
import numpy as np

from .._bidiagonalizer import Stop
from .._projection import Subproblem
from .._rule import Choice, ParameterRule
from .._step import Step, StoppingRule
from ._findings import call, examining, is_count, require
from ._reference import ReferenceRun, Tikhonov, example, rescaled


@attrs.frozen
class _Approaching(ParameterRule):
    """Lambda falls toward `limit`, as a real rule's does."""

    limit: float

    def choose(self, subproblem: Subproblem, state: None) -> Choice:
        return Choice(self.limit * (1 + 0.5**subproblem.bidiagonal.steps))


def check_stopping_rule(stop: StoppingRule) -> None:
    """Check that a stop gives usable verdicts, keeps no state, and ignores units.

    It is shown every step of small dense solves, with and without regularization. It may compare
    the whitened misfit with the number of data, but with no other absolute size.

    Parameters
    ----------
    stop : StoppingRule
        What to check.

    Raises
    ------
    AssertionError
        With the first fault found.
    """
    with examining(stop, StoppingRule):
        for rule in _Approaching(5.0), _Approaching(0.0):
            chosen = call("for_rule", stop.for_rule, rule)
            require(isinstance(chosen, StoppingRule), "for_rule must return a StoppingRule.")
            steps = _steps(rule)
            verdicts = [_verdict(chosen, steps[: k + 1]) for k in range(len(steps))]
            for k in reversed(range(len(steps))):
                require(
                    _verdict(chosen, steps[: k + 1]) == verdicts[k],
                    f"it is not repeatable: it gave two verdicts on the same {k + 1} steps. A stop "
                    "keeps no state, and works all out from the steps it is given.",
                )
            _check_units(chosen, rule, _ending(chosen, steps))


def _steps(
    rule: ParameterRule, operator: float = 1.0, data: float = 1.0, count: float = 1
) -> list[Step]:
    """Every step of a solve, with the operator, the data and their number multiplied."""
    run, steps = ReferenceRun(attrs.evolve(example(60, 40), mean=np.zeros(40)).problem()), []
    while run.ended is None:
        run.extend()
        small = rescaled(run.bidiagonal, operator=operator, data=data)
        small = attrs.evolve(small, data_count=count * small.data_count)  # type: ignore[arg-type]
        subproblem = Subproblem(Tikhonov(), small)
        choice = Choice(operator * rule.choose(subproblem, None).regularization)
        steps.append(Step(subproblem, choice, run.products, run))
    return steps


def _verdict(stop: StoppingRule, steps: Sequence[Step]) -> tuple[bool, int] | None:
    """Whether the solve is said to have converged and which step it returns, if it ends here."""
    k, given = len(steps), list(steps)
    verdict: Any = call(f"check, at step {k},", stop.check, given)
    require(given == list(steps), "check changed its input. It must leave the steps untouched.")
    if verdict is None:
        return None
    require(
        isinstance(verdict, Stop),
        f"check returned {verdict!r}, but must return None to go on, or Stop(reason) to end.",
    )
    require(
        isinstance(verdict.reason, str) and verdict.reason.strip(),
        f"the reason for its Stop is {verdict.reason!r}. Say why in words: the user reads it.",
    )
    require(
        verdict.iteration is None or (is_count(verdict.iteration) and verdict.iteration <= k),
        f"after {k} steps it asked for iteration {verdict.iteration!r}. That must be a step that "
        "has been taken, counted from 1.",
    )
    return bool(verdict.converged), verdict.iteration or k


def _ending(stop: StoppingRule, steps: Sequence[Step]) -> str:
    for k in range(1, len(steps) + 1):
        if verdict := _verdict(stop, steps[:k]):
            return f"ends at step {k}" + (f" with step {verdict[1]}" if verdict[1] != k else "")
    return "does not end"


def _check_units(stop: StoppingRule, rule: ParameterRule, expected: str) -> None:
    for c in 2.0**-30, 2.0**30:
        by_data = _ending(stop, _steps(rule, data=c))
        # A stop that takes the stated noise at its word looks at the misfit for each datum.
        if by_data != expected and _ending(stop, _steps(rule, data=c, count=c * c)) == expected:
            by_data = expected
        for what, found in ("the data", by_data), ("A", _ending(stop, _steps(rule, operator=c))):
            require(
                found == expected,
                f"it is not scale invariant: a solve {expected}, but with {what} times {c:.0e} it "
                f"{found}. Make every tolerance relative.",
            )
