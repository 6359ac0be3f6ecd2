"""One round: a hybrid solve in which the rule chooses lambda, and the moves at that lambda."""

import math
from collections.abc import Iterator
from functools import cached_property

import attrs
import numpy as np

from .._arrays import norm
from .._bidiagonalizer import Stop
from .._bounds import at_bound
from .._errors import InputError
from .._nonlinear import NonlinearModel
from .._penalty import Penalty
from .._result import Result
from .._rule import Fixed
from .._single import Single
from .._step import Step
from ._held import holding
from ._pace import Pace
from ._position import Position
from ._record import Record
from ._state import State

# Relative changes of the answer that count as none: between reweightings, which converge slowly
# and whose last digits mean nothing; for an optimum at a chosen lambda; and at a given one.
_REWEIGHTED, _CHOSEN, _GIVEN = 3e-3, 1e-4, 2e-5
# Noise helped to select the free cells, so on those alone it looks like signal that the prior
# expects. If the data determine this share of them, the best lambda is lower than the rule's by
# about this factor, as trials on grains and stars under rays and blurs show.
_DETERMINED, _SELECTION = 0.9, 3.0
_MOVES = 12  # the most at one lambda, before the rule is asked again
# A hybrid solve that does not give the answer itself is cut short: after these steps if it only
# gives a start, and before its bases pass these bytes if it also chooses lambda. Too few steps
# make the rules choose a larger lambda, which is the safe side.
_STARTING_STEPS, _BASES = 60, 5 * 2**28

_SETTLED = Stop("lambda and the solution have settled", code="settled")


class Round:
    """Takes `state` from one answer to the next."""

    def __init__(self, state: State) -> None:
        self._state, self._posed, self._before = state, state.posed, state.position
        self._nonlinear = isinstance(state.problem.forward, NonlinearModel)
        held = state.position.point is not None and state.posed.bounds is not None
        self._descends = self._nonlinear or held or isinstance(state.posed.prior, Penalty)
        self._starts = bool(state.solver.refine) and state.result is None
        self._latest: list[Step] = []
        self._optimal = False  # whether the answer is known to be the optimum of `_posed`

    @cached_property
    def _single(self) -> Single:
        """The hybrid solve. It starts on first use, once the last round's basis has been freed."""
        before = self._before
        linear = before.stride.tangent.linearize(self._posed)
        if before.point is not None:
            linear = holding(linear, at_bound(before.s, self._posed.bounds), before.s)
        single = Single.start(self._state.solver, linear)
        if single.stated_noise is not None:
            raise InputError(
                "Bounds, refinements and nonlinear models need all the data in one Problem, but "
                "this one holds a part of them. Under MPI, use Ranks.solve or Ranks.stack."
            )
        return single

    @cached_property
    def _chosen(self) -> Result:
        return self._single.result_after(len(self._single.loop.steps) - 1)

    def choose_lambda(self) -> Iterator[Step]:
        """Run the hybrid loop, and set the pace by the rule's choice."""
        state, record = self._state, self._state.record
        state.data_count = self._single.data_count
        for step in self._single.loop.iterate(0, self._step_limit()):
            products = record.products + step.products
            self._latest = [attrs.evolve(step, products=products, round=record.rounds + 1)]
            yield from self._latest
        wanted, state.record = self._chosen.regularization, record.after(self._chosen)
        if isinstance(state.solver.rule, Fixed):
            state.pace = Pace(wanted, steady=True)
        elif state.result and not self._same_kind(self._before.posed.prior):
            state.pace = Pace(wanted)  # lambda means something else under another kind of prior
        else:
            wanted /= _SELECTION if self._bounds_regularize() else 1.0
            state.pace = state.pace.toward(wanted, cautious=not self._before.stride.faithful)

    def improve_answer(self) -> Iterator[Step]:
        """Move toward the optimum at the round's lambda, for as long as that needs no rule."""
        state = self._state
        if (position := self._hybrid_answer()) is not None:
            state.arrive(position, self._chosen)
        else:
            for _ in self._moves():
                yield from self._latest
        assert state.result is not None
        alike = self._same_kind(self._before.posed.prior) and not state.pace.approaching
        distance = norm(state.position.s - self._before.s)
        state.record = state.record.moved(state.result, distance, alike)

    def ending(self) -> Stop | None:
        """Why no further round is needed, or None if one is."""
        state, chosen = self._state, self._chosen
        if self._starts and self._cut:
            return None
        same_problem = state.posed is self._posed and self._optimal
        settled = state.position.settled and self._same_kind(state.posed.prior)
        unbounded = state.position.point is None  # so the rule has seen the very problem
        at_rest = state.pace.steady and (settled or same_problem)
        if not (at_rest or (same_problem and unbounded)):
            return None
        own = Stop(chosen.stop_reason, chosen.converged, code=chosen.stop_code)
        return state.position.stride.failure or (_SETTLED if own.converged or self._cut else own)

    def cut_short(self) -> Result:
        """The result of a first round that was interrupted before it had an answer."""
        state = self._state.copy()
        if not state.record.rounds:
            state.record = state.record.after(self._chosen)
        self._state.pace, self._state.record = Pace(), Record()
        if self._nonlinear:  # the linearized problem's solution is not safe without a line search
            return state.report(self._before, self._chosen)
        return state.report(Position.at(self._posed, self._chosen.solution), self._chosen)

    def _bounds_regularize(self) -> bool:
        """Whether the data determine nearly all the cells that the bounds have left free."""
        held = at_bound(self._before.s, self._posed.bounds)
        if self._before.point is None or isinstance(self._posed.prior, Penalty) or not held.any():
            return False
        table = self._chosen.criterion  # only a rule that counts all parameters has this table
        counted = table is not None and table.effective_parameters is not None
        return counted and self._chosen.effective_parameters > _DETERMINED * int(np.sum(~held))

    def _step_limit(self) -> int:
        solver, (m, n) = self._state.solver, self._posed.shape
        if self._starts or (self._descends and isinstance(solver.rule, Fixed)):
            return min(solver.max_iterations, _STARTING_STEPS)
        room = max(_BASES // (16 * min(m, 2 * n)), _STARTING_STEPS)  # for a run and its probe
        return min(solver.max_iterations, room) if self._descends else solver.max_iterations

    @property
    def _cut(self) -> bool:
        """Whether the hybrid solve ended at the round's own limit, and not at the user's."""
        own_limit = self._step_limit() < self._state.solver.max_iterations
        return own_limit and self._chosen.stop_code == "step-limit"

    def _same_kind(self, prior: object) -> bool:
        return type(prior) is type(self._posed.prior)

    def _hybrid_answer(self) -> Position | None:
        """The hybrid loop's own solution, if it can be the round's answer."""
        state, posed, chosen = self._state, self._posed, self._chosen
        value, solution = state.pace.value, chosen.solution
        nothing_to_fit = value == math.inf and np.array_equal(self._before.s, posed.mean)
        if self._descends and not nothing_to_fit:
            return None
        if value is not None and value != chosen.regularization:
            solution = self._single.solution_at(chosen.iterations, value)
        position = Position.at(posed, solution)
        self._optimal = np.array_equal(position.s, solution)
        if self._optimal:
            return attrs.evolve(position, settled=self._before.near(solution, _REWEIGHTED))
        # Clipped, it is still enough to start the refinements.
        return position if self._starts else None

    def _moves(self) -> Iterator[None]:
        state, projection = self._state, self._state.solver.projection
        if projection.regularization_at(2.0) != 2.0:
            raise InputError(
                "Bounds, edges, sparsity and nonlinear models need a projection that tends to the "
                f"MAP estimate, and {projection!r} does not. Use lsqr or damped-lsmr."
            )
        if state.pace.value == math.inf:  # the mean explains the data, but breaks the bounds
            state.pace = Pace(1.0)
        value, tolerance = state.pace.value or 0.0, self._tolerance()
        for move in range(1 if state.pace.approaching else _MOVES):
            position = yield from state.position.moved(
                state.posed, value, self._chosen, tolerance, first=move == 0
            )
            state.arrive(position, self._chosen)
            self._optimal = not self._nonlinear and state.posed is self._posed
            if position.settled or self._optimal or not position.carries_to(state.posed):
                return
            yield

    def _tolerance(self) -> float:
        state = self._state
        reweighted = state.solver.refine and self._posed is not state.problem
        if reweighted or not state.pace.steady:
            return _REWEIGHTED
        return _GIVEN if isinstance(state.solver.rule, Fixed) else _CHOSEN
