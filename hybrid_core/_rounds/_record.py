"""What the rounds have done so far."""

import itertools
import math

import attrs
import numpy as np

from .._result import History, Result

# Rounds diverge if this many in a row each move the answer further than the one before, and the
# last of them by this factor more than the first. Less is common while edges or outliers emerge.
_GROWING_ROUNDS, _GROWTH = 5, 4.0
_NO_STEPS = History(np.zeros(0), np.zeros(0), np.zeros(0, np.int64))


@attrs.frozen(eq=False)
class Record:
    """The count of rounds and products, the steps of all rounds, and how far each round moved."""

    rounds: int = 0
    products: int = 0
    history: History = _NO_STEPS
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
