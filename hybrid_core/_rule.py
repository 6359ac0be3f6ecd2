"""The interface of the rule that chooses lambda."""

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Any, ClassVar

import attrs
import numpy as np

from ._arrays import Array, as_regularization
from ._bidiagonalizer import Bidiagonalization
from ._errors import Notice, as_notices
from ._problem import Problem
from ._projection import Subproblem


@attrs.frozen(eq=False)
class Criterion:
    """The function that a rule minimised, tabulated against lambda.

    Parameters
    ----------
    name : str
        What it is, for the label of a plot.
    regularization, values : ndarray
        Increasing values of lambda, and the function at each.
    effective_parameters : ndarray, optional
        The trace of the whole problem's influence matrix at each, if the rule estimates it.
    adaptive : bool
        Whether that trace counts how weights and bounds follow the data, as a `Fit` does.
    """

    name: str
    regularization: Array = attrs.field(repr=False)
    values: Array = attrs.field(repr=False)
    effective_parameters: Array | None = attrs.field(default=None, repr=False)
    adaptive: bool = attrs.field(default=False, kw_only=True)

    def _parameters_at(self, value: float) -> float | None:
        grid = self.regularization
        if self.effective_parameters is None or not grid[0] <= value <= grid[-1]:
            return None
        return float(np.interp(np.log(value), np.log(grid), self.effective_parameters))


@attrs.frozen(eq=False)
class Choice:
    """A rule's lambda for one step, with whatever else the rule knows.

    Parameters
    ----------
    regularization : float
        Lambda.
    settled : bool, optional
        Whether further steps are needless. None leaves that to the stopping rule.
    criterion : Criterion, optional
        The function that was minimised.
    effective_parameters, noise_scale : float, optional
        The rule's own estimates of these fields of `Result`.
    focus : float, optional
        The lambda that the subspace hears, if the rule needs another than its choice to be solved.
    warnings : tuple of HybridWarning or str
        What the user must be told if this step is the one returned. Each is kept as a `Notice`.
    """

    regularization: float = attrs.field(converter=float)
    settled: bool | None = attrs.field(default=None, kw_only=True)
    criterion: Criterion | None = attrs.field(default=None, kw_only=True)
    effective_parameters: float | None = attrs.field(default=None, kw_only=True)
    noise_scale: float | None = attrs.field(default=None, kw_only=True)
    focus: float | None = attrs.field(default=None, kw_only=True)
    warnings: tuple[Notice, ...] = attrs.field(default=(), converter=as_notices, kw_only=True)


@attrs.frozen(kw_only=True)
class Fit:
    """How the whole answer at one lambda fits, with its bounds and its weights.

    Attributes
    ----------
    regularization : float
        Lambda.
    misfit : float
        The norm of the whitened residual.
    parameters, squared_parameters : float
        Estimates of the traces of H and H'H, where H is the derivative of the fit by the data.
    data_count : int
        m.
    """

    regularization: float
    misfit: float
    parameters: float
    squared_parameters: float
    data_count: int


class ParameterRule(ABC):
    """Chooses lambda at each step. A subclass writes `choose`, and holds settings only."""

    #: The registered name of the stop that ``stop="auto"`` means for this rule. With None, the
    #: solve ends once the choice says that it is settled, or lambda and the solution stop changing.
    preferred_stop: ClassVar[str | None] = None
    #: Whether it uses the last alpha or the normal residual. Other subspaces are then refused.
    needs_golub_kahan: ClassVar[bool] = False

    @property
    def given_regularization(self) -> float | None:
        """Lambda, if the rule is a number that was given."""
        return None

    def start(self, problem: Problem, run: Bidiagonalization) -> Any:
        """Check that the rule can serve `problem`, and return its state for one solve."""
        return None

    @abstractmethod
    def choose(self, subproblem: Subproblem, state: Any) -> Choice:
        """Return lambda for the current step. `state` is what `start` returned."""

    def compare(self, problem: Problem, first: Choice, fits: Sequence[Fit]) -> Choice | None:
        """Return the lambda to try next under bounds or a penalty, given the `fits` so far.

        A choice that is settled ends the search. `first` has the lambda in use, and the warnings
        of the latest hybrid loop. With None, the default, each round runs such a loop instead.
        """
        return None

    def initial_choice(self) -> Choice:
        """Return the choice before any step, which stands if the mean explains the data.

        Any lambda then gives the mean, and the default is infinity.
        """
        return Choice(math.inf)


@attrs.frozen
class Fixed(ParameterRule):
    """What a number given as the rule stands for."""

    regularization: float = attrs.field(converter=as_regularization)

    preferred_stop: ClassVar[str | None] = "residual"

    @property
    def given_regularization(self) -> float:
        return self.regularization

    def choose(self, subproblem: Subproblem, state: None) -> Choice:
        if self.regularization == 0:
            return Choice(0.0)
        # With lambda taken as known, the most likely noise scale is c^2 = b'(I - H) b / m.
        small = subproblem.bidiagonal
        first = small.betas[0] - small.alphas[0] * subproblem.coefficients(self.regularization)[0]
        scale = math.sqrt(max(small.betas[0] * first, 0.0) / small.data_count)
        return Choice(self.regularization, noise_scale=scale)

    def initial_choice(self) -> Choice:
        return Choice(self.regularization)
