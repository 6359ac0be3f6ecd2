"""What the rounds have done so far, and the result that tells it."""

import itertools
import math

import attrs
import numpy as np

from .._arrays import norm
from .._bidiagonalizer import Stop
from .._problem import Problem
from .._result import History, Result, Source, ended
from ._position import Position

# Rounds diverge if this many in a row each move the answer further than the one before, and the
# last of them by this factor more than the first. Less is common while edges or outliers emerge.
_GROWING_ROUNDS, _GROWTH = 5, 4.0


@attrs.frozen(eq=False)
class Record:
    """The count of rounds and products, the steps of all rounds, and how far each round moved."""

    rounds: int = 0
    products: int = 0
    history: History = History(np.zeros(0), np.zeros(0), np.zeros(0, np.int64))
    moves: tuple[float, ...] = ()
    steadiest: Result | None = None

    def after(self, chosen: Result) -> "Record":
        """The record with one more round, whose hybrid loop gave `chosen`."""
        old, new = self.history, chosen.history
        history = History(
            np.r_[old.regularization, new.regularization],
            np.r_[old.misfit, new.misfit],
            np.r_[old.products, self.products + new.products],
        )
        products = self.products + int(new.products.max(initial=0))
        return attrs.evolve(self, rounds=self.rounds + 1, products=products, history=history)

    def spent(self, products: int) -> "Record":
        return attrs.evolve(self, products=self.products + products)

    def moved(self, result: Result, distance: float, comparable: bool) -> "Record":
        """The record once a round has moved by `distance`, which may be unlike earlier moves."""
        earlier = self.moves if comparable else ()
        steadiest = result if distance <= min(earlier, default=math.inf) else self.steadiest
        return attrs.evolve(self, moves=(*earlier, distance), steadiest=steadiest)

    @property
    def diverging(self) -> bool:
        last = self.moves[-_GROWING_ROUNDS:]
        growing = all(a < b for a, b in itertools.pairwise(last))
        return len(last) == _GROWING_ROUNDS and growing and last[-1] > _GROWTH * last[0]


def report(
    problem: Problem,
    position: Position,
    chosen: Result,
    regularization: float,
    record: Record,
    ending: Stop,
    source: Source,
) -> Result:
    """The result at `position`, in a round whose hybrid loop gave `chosen`."""
    tangent, posed = position.stride.tangent, position.posed
    residual = problem.data - tangent.predicted
    parameters = chosen.criterion and chosen.criterion._parameters_at(regularization)
    if parameters is None:
        parameters = chosen.effective_parameters
    freedom = max(source.data_count - parameters, 1)
    return attrs.evolve(
        chosen,
        solution=tangent.s.copy(),
        regularization=regularization,
        iterations=len(record.history),
        misfit=norm(problem.whiten(residual)),
        effective_parameters=parameters,
        noise_scale=norm(posed.whiten(posed.data - tangent.predicted)) / math.sqrt(freedom),
        history=record.history,
        problem=problem,
        rounds=record.rounds,
        weights=posed.weights,
        loop=source,
        predicted=tangent.predicted,
        linearized=tangent.linearize(posed),
        **ended(ending),
    )
