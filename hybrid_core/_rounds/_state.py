"""What one round hands to the next, and the result that tells it."""

import math

import attrs

from .._arrays import norm
from .._bidiagonalizer import Stop
from .._errors import InputError
from .._problem import Problem
from .._result import Callback, Result, Settings, ended
from ._pace import Pace
from ._position import Position
from ._record import Record
from ._refiners import Refiners

_APPROACHING = Stop("lambda is still falling", converged=False, code="approaching")
_GOING_ON = Stop("the rounds have not ended", converged=False, code="unfinished")


@attrs.define(eq=False)
class State:
    """Where a solve in rounds stands.

    Attributes
    ----------
    problem, posed : Problem
        The user's problem, and the one that the refinements have posed for the next move.
    position, result
        The latest answer. Before there is one, the position is the start and the result is None.
    """

    solver: Settings
    problem: Problem
    refiners: Refiners
    posed: Problem
    position: Position
    data_count: int
    pace: Pace = attrs.field(factory=Pace)
    record: Record = attrs.field(factory=Record)
    result: Result | None = None

    @classmethod
    def start(cls, solver: Settings, problem: Problem) -> "State":
        position = Position.at(problem, problem.mean)
        refiners = Refiners.start(solver.refine, problem)
        posed = refiners.pose(problem, None)
        return cls(solver, problem, refiners, posed, position, problem.shape[0])

    def copy(self) -> "State":
        """A state to go on from, which leaves this one as it is."""
        record = attrs.evolve(self.record, moves=(), steadiest=None)
        return attrs.evolve(self, refiners=self.refiners.copy(), record=record)

    def arrive(self, position: Position, chosen: Result) -> None:
        """Make `position` the latest answer, and pose the next problem from it."""
        self.position, self.record = position, self.record.spent(position.products)
        self.result = self.report(position, chosen)
        self.posed = self.refiners.pose(self.problem, self.result)

    def report(self, position: Position, chosen: Result) -> Result:
        """The result at `position`, in a round whose hybrid loop gave `chosen`."""
        tangent, posed, value = position.stride.tangent, position.posed, self.pace.value
        value = chosen.regularization if value is None else value
        parameters = chosen.criterion._parameters_at(value) if chosen.criterion else None
        if parameters is None:
            parameters = chosen.effective_parameters
        weighted = norm(posed.whiten(posed.data - tangent.predicted))
        return attrs.evolve(
            chosen,
            solution=tangent.s.copy(),
            regularization=value,
            iterations=len(self.record.history),
            misfit=norm(self.problem.whiten(self.problem.data - tangent.predicted)),
            effective_parameters=parameters,
            noise_scale=weighted / math.sqrt(max(self.data_count - parameters, 1)),
            history=self.record.history,
            problem=self.problem,
            rounds=self.record.rounds,
            weights=posed.weights,
            loop=_Interim(self.data_count),
            predicted=tangent.predicted,
            linearized=tangent.linearize(posed),
            **ended(_APPROACHING if self.pace.approaching else _GOING_ON),
        )


@attrs.frozen
class _Interim:
    """The source of the results that refinements see."""

    data_count: int
    stated_noise: None = None

    def resume(self, result: Result, more: int, callback: Callback | None) -> Result:
        raise InputError("Only the result that a solve returns can be continued.")

    def with_regularization(self, result: Result, value: float) -> Result:
        return self.resume(result, 0, None)
