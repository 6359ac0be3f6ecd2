"""The interface of the one component that holds long vectors."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import ClassVar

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
    """One run of a `Bidiagonalizer`: the state that grows during a solve.

    Each step adds one direction to a subspace, which may be any. `Bidiagonal.rotated` brings its
    small problem to the form that the loop takes.
    """

    #: What a `Result` gives as its method. With None, it is the name of the bidiagonalizer's class.
    method: str | None = None
    #: Why that method was taken, as a phrase in lower case.
    reason: str = "it was asked for"
    #: What starts more runs of this kind, if that is not the bidiagonalizer which chose it.
    bidiagonalizer: "Bidiagonalizer | None" = None
    #: What takes over, from the beginning, if this run ends without converging.
    fallback: "Bidiagonalizer | None" = None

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
        """Return mean + Q V_j z as a new array, for j coefficients z and any j from 0 to k.

        They are those of step j's own `bidiagonal`.
        """

    def steer(self, regularization: float, coefficients: Array) -> None:
        """Hear the latest step's lambda and coefficients, before the subspace grows again."""
        return None

    def dual_solution(self, coefficients: Array) -> Array | None:
        """Return the y for which ``solution(coefficients)`` is mean + Q y, or None if not known.

        A later solve can then start from that solution with no inverse of Q.
        """
        return None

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


@attrs.frozen(eq=False, kw_only=True)
class Hints:
    """What is known before a run starts. None of it changes the problem.

    Attributes
    ----------
    solution : ndarray or None
        A guess at the solution.
    regularization : float or None
        Lambda if it is `fixed`, and otherwise that of the solve which gave the guess.
    fixed : bool
        Whether lambda was given as a number.
    run, coefficients
        The run that gave the guess, if it is at hand, and the guess's coefficients there. It may
        belong to another problem.
    free : bool
        Whether the rule, the projection and the stop leave the choice of the subspace free: they
        are the default ones or a number, and the caller wants the answer and not the iterates.
    brief : bool
        Whether only one step will be taken, so that nothing is worth preparing.
    """

    solution: Array | None = None
    regularization: float | None = None
    fixed: bool = False
    run: Bidiagonalization | None = None
    coefficients: Array | None = None
    free: bool = False
    brief: bool = False


class Bidiagonalizer(ABC):
    """Reduces a problem to a growing small one. A subclass holds settings only."""

    #: Whether it replaces the Gaussian prior by a penalty of its own, and so has no posterior.
    own_penalty: ClassVar[bool] = False

    @abstractmethod
    def start(self, problem: Problem) -> Bidiagonalization:
        """Return a new run that has taken no step: it knows beta_1 and alpha_1."""

    def start_with(self, problem: Problem, hints: Hints) -> Bidiagonalization:
        """As `start`, for a method that can use `hints`. Solves call this one."""
        return self.start(problem)

    @property
    def allowed_memory(self) -> float | None:
        """The bytes that the user allows for long vectors. The solver at a fixed lambda obeys too.

        The default is the field ``memory_limit``, if there is one.
        """
        return getattr(self, "memory_limit", None)
