"""The loop of rounds: pose a linear problem, let the rule choose lambda, move to the optimum."""

import itertools
from collections.abc import Iterator

import attrs

from .._bidiagonalizer import Bidiagonalizer, Hints, Stop
from .._errors import ConvergenceWarning, NoiseWarning
from .._problem import Problem, with_inverse
from .._result import BY_CALLBACK, Callback, Result, Settings, ended
from .._step import Step
from ._monte_carlo_gcv import MonteCarloRound, Scores
from ._round import Round
from ._simulator import expire
from ._state import State

_DIVERGED = Stop(
    "the rounds diverge, so the answer of the steadiest one is returned",
    converged=False,
    code="diverged",
)


class Rounds:
    """One solve in rounds. Its result keeps it, to be continued from."""

    stated_noise = None

    def __init__(self, state: State, scores: Scores) -> None:
        self._state = state
        self._round: Round | MonteCarloRound | None = None
        self._scores = scores
        self._ending = BY_CALLBACK

    @classmethod
    def start(cls, solver: Settings, problem: Problem, hints: Hints) -> "Rounds":
        return cls(State.start(solver, problem, hints), Scores())

    def _run(self) -> Iterator[Step]:
        """Yield every step, and each round's last step again whenever it may be interrupted."""
        state, scored = self._state, None
        for _ in range(state.solver.max_rounds):
            scored = scored or MonteCarloRound.following(state, self._scores, at_rest=False)
            self._round = this = scored or Round(state)
            yield from this.choose_lambda()
            yield from this.improve_answer()
            ending, scored = this.ending(), None
            if isinstance(this, MonteCarloRound):
                self._scores = this.scores
            elif ending and ending.converged and state.solver.rule.given_regularization is None:
                scored = MonteCarloRound.following(state, self._scores, at_rest=True)
            if ending and not scored:
                self._ending = ending
                return
            if state.record.diverging:
                state.result, self._ending = state.record.steadiest, _DIVERGED
                return
        reason = f"the limit of {state.record.rounds} rounds was reached"
        self._ending = Stop(reason, converged=False, code="round-limit")

    @property
    def data_count(self) -> int:
        return self._state.data_count

    @property
    def bidiagonalizer(self) -> Bidiagonalizer:
        return self._state.bidiagonalizer

    def hints(self, result: Result) -> Hints:
        return Hints(solution=result.solution, regularization=result.regularization)

    def steps(self) -> Iterator[Step]:
        """Yield each step once."""
        return (step for step, _ in itertools.groupby(self._run()))

    def finish(self, callback: Callback | None) -> Result:
        """Run to the end, and report."""
        for step in self._run():
            if callback is not None and callback(step):
                break
        assert self._round is not None
        result = self._state.result or self._round.cut_short()
        expire(self._state.problem.forward)
        # Each of these holds a basis.
        self._round, self._state.hints = None, Hints(free=self._state.hints.free)
        linear = with_inverse(result.linearized, exact=True)
        if result.problem.noise is None:  # a refinement's variances say nothing of their level
            notes = tuple(note for note in result.warnings if note.category is not NoiseWarning)
            result = attrs.evolve(result, warnings=notes)
        return attrs.evolve(result, loop=self, linearized=linear, **ended(self._ending))

    def resume(self, result: Result, more: int, callback: Callback | None) -> Result:
        if result.converged:
            return result
        return self._continued(result, max_iterations=more).finish(callback)

    def with_regularization(self, result: Result, value: float) -> Result:
        return self._continued(result, rule=value).finish(None)

    def _continued(self, result: Result, **settings: object) -> "Rounds":
        state = self._state.copy()
        state.solver = attrs.evolve(state.solver, **settings)  # type: ignore[misc]
        if state.result is not None:
            lasting = tuple(n for n in result.warnings if n.category is not ConvergenceWarning)
            state.result = attrs.evolve(result, warnings=lasting)
        return Rounds(state, self._scores)
