"""The loop of rounds: pose a linear problem, let the rule choose lambda, move to the optimum."""

import copy
import itertools
import math
from collections.abc import Generator, Iterator

import attrs
import numpy as np

from .._arrays import norm
from .._bidiagonalizer import Stop
from .._bounds import at_bound
from .._errors import InputError
from .._nonlinear import NonlinearModel
from .._penalty import Penalty
from .._problem import Problem
from .._result import BY_CALLBACK, Callback, Result, Settings, announced, ended
from .._rule import Fixed
from .._single import Single
from .._step import Step
from ._held import holding
from ._pace import Pace
from ._position import Position
from ._record import Record, report
from ._refiners import Refiners

ROUND_LIMIT = 40
# Relative changes of the answer that count as none: between reweightings, which converge slowly
# and whose last digits mean nothing; for an optimum at a chosen lambda; and at a given one.
_REWEIGHTED, _CHOSEN, _GIVEN = 3e-3, 1e-4, 2e-5
_MOVES = 12  # the most at one lambda, before the rule is asked again

_SETTLED = Stop("lambda and the solution have settled", code="settled")
_APPROACHING = Stop("lambda is still falling", converged=False, code="approaching")
_GOING_ON = Stop("the rounds have not ended", converged=False, code="unfinished")


class Rounds:
    """The state of one solve in rounds. Each result keeps a copy, to be continued from."""

    stated_noise = None

    def __init__(self, solver: Settings, problem: Problem) -> None:
        self.solver, self.problem = solver, problem
        self.position = Position.at(problem, problem.mean)
        self.refiners = Refiners.start(solver.refine, problem)
        self.posed = self.refiners.pose(problem, None)
        self.pace, self.record = Pace(), Record()
        self.data_count = problem.shape[0]
        self.result: Result | None = None
        self.ending: Stop | None = None
        self._first: Single | None = None

    def _run(self) -> Iterator[Step]:
        """Yield every step, and each round's last step again whenever it may be interrupted."""
        for _ in range(self.solver.max_rounds):
            posed, before = self.posed, self.position
            chosen, step = yield from self._choose(posed)
            self.record = self.record.after(chosen)
            self.pace = self._next_pace(posed, chosen.regularization)
            for _ in self._improve(posed, chosen):
                yield from step
            if self._settled(posed):
                own = Stop(chosen.stop_reason, chosen.converged, code=chosen.stop_code)
                self.ending = self.position.stride.failure or (_SETTLED if own.converged else own)
                return
            del chosen, step  # they hold the basis
            assert self.result is not None
            alike = type(before.posed.prior) is type(posed.prior) and not self.pace.approaching
            self.record = self.record.moved(self.result, norm(self.position.s - before.s), alike)
            if self.record.diverging:
                reason = "the rounds diverge, so the answer of the steadiest one is returned"
                self.result, self.ending = (
                    self.record.steadiest,
                    Stop(reason, False, code="diverged"),
                )
                return
        reason = f"the limit of {self.record.rounds} rounds was reached"
        self.ending = Stop(reason, converged=False, code="round-limit")

    def _choose(self, posed: Problem) -> Generator[Step, None, tuple[Result, list[Step]]]:
        """Run the hybrid loop on the round's linear problem. Return its result and last step."""
        position, steps = self.position, []
        linear = position.stride.tangent.linearize(posed)
        if position.point is not None:
            linear = holding(linear, at_bound(position.s, posed.bounds), position.s)
        single = Single.start(self.solver, linear)
        self.data_count = single.data_count
        if single.data_count > posed.shape[0]:
            raise InputError(
                "Bounds, refinements and nonlinear models need all the data in one Problem, but "
                "this one holds a part of them. Under MPI, use Ranks.solve or Ranks.stack."
            )
        self._first = None if self.result else single
        for step in single.loop.iterate(0, self.solver.max_iterations):
            products = self.record.products + step.products
            steps = [attrs.evolve(step, products=products, round=self.record.rounds + 1)]
            yield steps[0]
        return single.result_after(len(single.loop.steps) - 1), steps

    def _next_pace(self, posed: Problem, wanted: float) -> Pace:
        if isinstance(self.solver.rule, Fixed):
            return Pace(wanted, steady=True)
        if self.result and type(posed.prior) is not type(self.position.posed.prior):
            return Pace(wanted)  # lambda means something else under another kind of prior
        return self.pace.toward(wanted, cautious=not self.position.stride.faithful)

    def _improve(self, posed: Problem, chosen: Result) -> Iterator[None]:
        """Move toward the optimum at the round's lambda, for as long as that needs no rule."""
        value, tolerance = self.pace.value, self._tolerance()
        assert value is not None
        if self._hybrid_answers(posed, chosen):
            solution = self._solution_at(chosen, value)
            settled = self.position.near(solution, _REWEIGHTED)
            self._arrive(attrs.evolve(Position.at(posed, solution), settled=settled), chosen)
            return
        if self.solver.projection.regularization_at(2.0) != 2.0:
            raise InputError(
                f"Bounds, penalties and nonlinear models need a projection that tends to the MAP "
                f"estimate, and {self.solver.projection!r} does not. Use lsqr or damped-lsmr."
            )
        if value == math.inf:  # the mean explains the data, but breaks the bounds
            self.pace = Pace(value := 1.0)
        for move in range(1 if self.pace.approaching else _MOVES):
            position = yield from self.position.moved(self.posed, value, chosen, tolerance, not move)
            self._arrive(position, chosen)
            if position.settled or self._exact(position) or not position.carries_to(self.posed):
                return
            yield

    def _hybrid_answers(self, posed: Problem, chosen: Result) -> bool:
        """Whether the hybrid loop's own solution is the round's answer."""
        if self.pace.value == math.inf and np.array_equal(self.position.s, posed.mean):
            return True
        if isinstance(posed.forward, NonlinearModel) or isinstance(posed.prior, Penalty):
            return False
        if self.solver.refine and self.result is None:
            return True  # clipped, it is enough to start the refinements
        held = self.position.point is not None
        return not held and not at_bound(chosen.solution, posed.bounds).any()

    def _solution_at(self, chosen: Result, value: float) -> np.ndarray:
        if value == chosen.regularization:
            return chosen.solution
        loop = chosen._loop.loop  # type: ignore[attr-defined]
        return loop.run.solution(loop.steps[chosen.iterations].subproblem.coefficients(value))

    def _tolerance(self) -> float:
        if self.solver.refine or not self.pace.steady:
            return _REWEIGHTED
        return _GIVEN if isinstance(self.solver.rule, Fixed) else _CHOSEN

    def _exact(self, position: Position) -> bool:
        """Whether a further move would solve the very same problem."""
        return self.posed is position.posed and not isinstance(self.posed.forward, NonlinearModel)

    def _settled(self, posed: Problem) -> bool:
        position = self.position
        if position.point is None and self.posed is posed:
            clipped = at_bound(position.s, posed.bounds).any() and self.pace.value != math.inf
            if self.pace.value == math.inf or (self._exact(position) and not clipped):
                return True
        same_kind = type(self.posed.prior) is type(posed.prior)
        return (
            self.pace.steady
            and same_kind
            and (position.settled or (self._exact(position) and position.point is not None))
        )

    def _arrive(self, position: Position, chosen: Result) -> None:
        """Make `position` the latest answer, and pose the next problem from it."""
        self.position, self.record = position, self.record.spent(position.products)
        assert self.pace.value is not None
        state = _APPROACHING if self.pace.approaching else _GOING_ON
        self.result = report(
            self.problem, position, chosen, self.pace.value, self.record, state, self._copy()
        )
        self.posed = self.refiners.pose(self.problem, self.result)

    def steps(self) -> Iterator[Step]:
        """Yield each step once."""
        return (step for step, _ in itertools.groupby(self._run()))

    def finish(self, callback: Callback | None) -> Result:
        """Run to the end, and report."""
        stopped = any(callback is not None and callback(step) for step in self._run())
        if self.result is None:
            assert self._first is not None
            chosen = self._first.result_after(len(self._first.loop.steps) - 1)
            nonlinear = isinstance(self.problem.forward, NonlinearModel)
            position = self.position if nonlinear else Position.at(self.posed, chosen.solution)
            self.pace, source = Pace(), self._copy()
            source.record = Record()
            result = report(
                self.problem,
                position,
                chosen,
                chosen.regularization,
                Record().after(chosen),
                BY_CALLBACK,
                source,
            )
            return announced(result)
        ending = BY_CALLBACK if stopped or self.ending is None else self.ending
        return announced(attrs.evolve(self.result, loop=self._copy(), **ended(ending)))

    def resume(self, result: Result, more: int, callback: Callback | None) -> Result:
        if result.converged:
            return announced(result)
        return self._continued(result, max_iterations=more).finish(callback)

    def with_regularization(self, result: Result, value: float) -> Result:
        return self._continued(result, rule=value).finish(None)

    def _continued(self, result: Result, **settings: object) -> "Rounds":
        rounds = self._copy()
        rounds.solver = attrs.evolve(self.solver, **settings)  # type: ignore[misc]
        rounds.refiners, rounds.ending = self.refiners.copy(), None
        rounds.record = attrs.evolve(self.record, moves=(), steadiest=None)
        if self.record.rounds:
            own = tuple(note for note in result.warnings if note.code != "convergence")
            rounds.result = attrs.evolve(result, warnings=own)
        return rounds

    def _copy(self) -> "Rounds":
        """The state, without what would keep a basis or earlier results alive."""
        rounds = copy.copy(self)
        rounds.result = rounds._first = None
        rounds.record = attrs.evolve(self.record, steadiest=None)
        return rounds
