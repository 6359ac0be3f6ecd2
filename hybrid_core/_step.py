"""One step of a solve, and the interface of the rule that ends it."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from functools import cached_property
from typing import ClassVar

import attrs

from ._arrays import Array
from ._bidiagonalizer import Bidiagonalization, Stop
from ._projection import Subproblem
from ._rule import Choice, ParameterRule


@attrs.frozen(eq=False, repr=False)
class Step:
    """What is known after one step. Callbacks, stopping rules and `iterate` receive these.

    Attributes
    ----------
    subproblem : Subproblem
        The small problem, which can be solved for any other lambda.
    choice : Choice
        What the parameter rule said.
    products : int
        Products with A, A' and Q so far, probe runs included.
    round : int
        The round that the step belongs to, counted from 1. Each round counts its steps afresh,
        and they solve its linear problem without the bounds.
    """

    subproblem: Subproblem
    choice: Choice
    products: int
    _run: Bidiagonalization
    round: int = attrs.field(default=1, kw_only=True)

    @property
    def iteration(self) -> int:
        """The number of steps taken, this one included."""
        return self.subproblem.bidiagonal.steps

    @property
    def regularization(self) -> float:
        """This step's lambda."""
        return self.choice.regularization

    @cached_property
    def misfit(self) -> float:
        """The norm of the whitened residual d - A s."""
        return self.subproblem.misfit(self.regularization)

    @cached_property
    def degrees_of_freedom(self) -> float:
        """The sum of the small problem's filter factors."""
        return self.subproblem.degrees_of_freedom(self.regularization)

    @property
    def solution(self) -> Array:
        """This step's estimate. Each use forms it anew, at the cost of up to two products."""
        return self._run.solution(self.subproblem.coefficients(self.regularization))

    def __repr__(self) -> str:
        return f"Step({self.iteration}, lambda={self.regularization:.4g}, misfit={self.misfit:.4g})"


class StoppingRule(ABC):
    """Decides when a solve ends. A subclass writes `check`, and holds settings only."""

    #: Whether it uses the last alpha or the normal residual. Other subspaces are then refused.
    needs_golub_kahan: ClassVar[bool] = False

    @abstractmethod
    def check(self, steps: Sequence[Step]) -> Stop | None:
        """Return a `Stop` to end the solve, or None to go on. `steps` has all so far, in order."""

    def for_rule(self, rule: ParameterRule) -> "StoppingRule":
        """Return the stop to use beside `rule`. By default it is this one."""
        return self
