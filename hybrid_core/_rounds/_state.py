"""What one round hands to the next, and the result that tells it."""

import math
from collections.abc import Generator

import attrs

from .._arrays import norm
from .._bidiagonalizer import Bidiagonalizer, Hints, Stop
from .._errors import InputError, Notice
from .._matrix import MatrixModel
from .._minimizer._minimizer import Accuracy, Minimizer
from .._nonlinear import NonlinearModel
from .._problem import Problem
from .._result import Callback, Result, Settings, ended
from .._step import Step
from ._continuation import Continuation
from ._gauss_newton import Linearization
from ._iterate import Iterate
from ._record import Record
from ._refiners import Refiners
from ._simulator import SimulatedJacobian

_APPROACHING = Stop("lambda is still falling", converged=False, code="approaching")
_GOING_ON = Stop("the rounds have not ended", converged=False, code="unfinished")
# For a step whose products are simulations: at the last lambda, and on the way there.
_FORCING, _FORCING_AFAR = 0.1, 0.3


@attrs.define(eq=False)
class State:
    """Where a solve in rounds stands.

    Attributes
    ----------
    problem, posed : Problem
        The user's problem, and the one that the refinements have posed for the next move.
    iterate, result
        The latest answer. Before there is one, the iterate is the start and the result is None.
    hints : Hints
        What the next hybrid loop may start from.
    chosen, doubts, latest
        What the rule chose last; the warnings of the last hybrid loop; and its last step, if any.
    bidiagonalizer : Bidiagonalizer
        What starts runs of the kind that that loop had.
    formed, spent
        A simulator's Jacobian as a matrix, here or at an earlier point; and its products since.
    """

    solver: Settings
    problem: Problem
    refiners: Refiners
    posed: Problem
    iterate: Iterate
    data_count: int
    hints: Hints
    minimizer: Minimizer
    bidiagonalizer: Bidiagonalizer
    continuation: Continuation = attrs.field(factory=Continuation)
    record: Record = attrs.field(factory=Record)
    result: Result | None = None
    chosen: Result | None = None
    doubts: tuple[Notice, ...] = ()
    latest: tuple[Step, ...] = ()
    formed: MatrixModel | None = None
    spent: int = 0

    @classmethod
    def start(cls, solver: Settings, problem: Problem, hints: Hints) -> "State":
        iterate = Iterate.at(problem, problem.mean if hints.solution is None else hints.solution)
        refiners = Refiners.start(solver.refine, problem)
        posed, count = refiners.pose(problem, None), problem.data_count
        minimizer = Minimizer(solver, isinstance(problem.forward, NonlinearModel))
        parts = hints, minimizer, solver.bidiagonalizer
        return cls(solver, problem, refiners, posed, iterate, count, *parts)

    def copy(self) -> "State":
        """A state to go on from, which leaves this one as it is."""
        record = attrs.evolve(self.record, moves=(), steadiest=None)
        return attrs.evolve(self, refiners=self.refiners.copy(), record=record)

    @property
    def simulated(self) -> SimulatedJacobian | None:
        """The Jacobian at the iterate, if its products are simulations."""
        jacobian = self.iterate.linearization.jacobian
        return jacobian if isinstance(jacobian, SimulatedJacobian) else None

    def tangent(self) -> Linearization:
        """What the rule sees: the linearization, with a formed Jacobian if there is one."""
        here = self.iterate.linearization
        # Each round takes about as many products as all before it.
        if self.simulated and self.simulated.is_cheaper_to_form(2 * self.spent):
            self.formed, self.spent = self.simulated.formed(), 0
            self.minimizer.nearby = self.formed.matrix
            self.record = self.record.spent(min(self.problem.shape))
            self.simulated.products = 0
        return attrs.evolve(here, jacobian=self.formed) if self.formed else here

    def moved(self, accuracy: Accuracy, guess: Hints | None) -> Generator[None, None, Iterate]:
        """The iterate after one move under the problem that is posed."""
        assert self.chosen is not None
        chosen = attrs.evolve(self.chosen, solver=self.solver)
        inexact = accuracy.inexact and self.posed.prior is not self.problem.prior
        forcing = _FORCING if self.continuation.steady else _FORCING_AFAR
        accuracy = Accuracy(accuracy.tolerance, inexact, forcing if self.simulated else 0.0)
        return self.iterate.moved(
            self.posed, self.continuation.value or 0.0, self.minimizer, accuracy, guess, chosen
        )

    def arrive(self, iterate: Iterate) -> None:
        """Make `iterate` the latest answer, and pose the next problem from it."""
        assert self.chosen is not None
        if self.simulated:
            self.spent, self.simulated.products = self.spent + self.simulated.products, 0
        self.iterate, self.record = iterate, self.record.spent(iterate.products)
        self.result = self.report(iterate, self.chosen)
        self.posed = self.refiners.pose(self.problem, self.result)

    def report(self, iterate: Iterate, chosen: Result) -> Result:
        """The result at `iterate`, in a round whose hybrid loop gave `chosen`."""
        linearization, posed, value = iterate.linearization, iterate.posed, self.continuation.value
        value = chosen.regularization if value is None else value
        parameters = chosen.criterion._parameters_at(value) if chosen.criterion else None
        if parameters is None:
            parameters = chosen.effective_parameters
        weighted = norm(posed.whiten(posed.data - linearization.predicted))
        return attrs.evolve(
            chosen,
            solution=linearization.s.copy(),
            regularization=value,
            iterations=len(self.record.history),
            misfit=norm(self.problem.whiten(self.problem.data - linearization.predicted)),
            effective_parameters=parameters,
            noise_scale=weighted / math.sqrt(max(self.data_count - parameters, 1)),
            history=self.record.history,
            problem=self.problem,
            rounds=self.record.rounds,
            weights=posed.weights,
            solver=self.solver,
            loop=Interim(self.data_count, self.bidiagonalizer),
            predicted=linearization.predicted,
            linearized=linearization.applied_to(posed),
            **ended(_APPROACHING if self.continuation.approaching else _GOING_ON),
        )


@attrs.frozen
class Interim:
    """The source of the results that refinements see."""

    data_count: int
    bidiagonalizer: Bidiagonalizer
    stated_noise: None = None

    def hints(self, result: Result) -> Hints:
        return Hints(solution=result.solution, regularization=result.regularization)

    def resume(self, result: Result, more: int, callback: Callback | None) -> Result:
        raise InputError("Only the result that a solve returns can be continued.")

    def with_regularization(self, result: Result, value: float) -> Result:
        return self.resume(result, 0, None)
