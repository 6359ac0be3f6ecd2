"""The interface of the one component that holds long vectors."""

from abc import ABC, abstractmethod
from collections.abc import Callable

import attrs
import numpy as np

from ._arrays import Array
from ._bidiagonal import Bidiagonal
from ._errors import InputError
from ._problem import Problem


@attrs.frozen
class Stop:
    """A decision to end a solve.

    Parameters
    ----------
    reason : str
        Why, as a phrase in lower case.
    converged : bool
        Whether the answer is the one that was asked for.
    iteration : int, optional
        The step to return, counted from 1. The default is the latest.
    code : str
        The same reason for programs: a few lower-case words with hyphens, which never change.
    """

    reason: str
    converged: bool = True
    iteration: int | None = None
    code: str = attrs.field(default="other", kw_only=True)


class Bidiagonalization(ABC):
    """One run of a `Bidiagonalizer`: the state that grows during a solve."""

    @property
    @abstractmethod
    def bidiagonal(self) -> Bidiagonal:
        """B_k after the steps so far. Later steps leave the returned object as it is."""

    @property
    @abstractmethod
    def ended(self) -> Stop | None:
        """Why no further step can be taken, or None if one can."""

    @property
    @abstractmethod
    def products(self) -> int:
        """The number of products with A, A' and Q so far, those of its probes included."""

    @abstractmethod
    def extend(self) -> None:
        """Take one more step. Called only while `ended` is None."""

    @abstractmethod
    def solution(self, coefficients: Array) -> Array:
        """Return mean + Q V_j z as a new array, for j coefficients z and any j from 0 to k."""

    @property
    def stated_noise(self) -> float | None:
        """The RMS stated standard deviation of all data, if the `Problem` holds only a part."""
        return None

    def probe(self, index: int) -> "Bidiagonalization":
        """Start another run on the same operators, with random signs as its whitened data.

        The same `index` gives the same signs. Rules estimate traces from such runs, and ask
        them for no solution.
        """
        raise InputError(
            f"{type(self).__name__} cannot start probe runs, which this rule needs. "
            "Choose another rule, or write its probe method."
        )

    def sketch(self) -> Array:
        """Return a short matrix S of k columns, for which S z is about as long as Q V z.

        Any fixed multiple of that length serves too. With it a rule can weigh changes to the
        solution as the user will see them. The default is the identity, which weighs them in the
        prior's norm instead.
        """
        return np.eye(self.bidiagonal.steps)

    def error_against(self, truth: Array) -> Callable[[Array], float]:
        """Return a function that gives the norm of ``solution(z) - truth`` for any z.

        Called before the first step, so that a subclass can store what makes it cheap.
        """
        return lambda coefficients: float(np.linalg.norm(self.solution(coefficients) - truth))


class Bidiagonalizer(ABC):
    """Reduces a problem to a growing bidiagonal matrix. A subclass holds settings only."""

    @abstractmethod
    def start(self, problem: Problem) -> Bidiagonalization:
        """Return a new run that has taken no step: it knows beta_1 and alpha_1."""
