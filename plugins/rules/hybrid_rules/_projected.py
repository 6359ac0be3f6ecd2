"""The paper's rules, which look at the small problem alone."""

import math
from collections.abc import Callable
from typing import Any, ClassVar

import attrs
import numpy as np
import scipy  # loads scipy.optimize on first use

import hybrid_core as hc

from ._noise import noise_warnings, require_noise
from ._search import cutoff_range, minimize, smallest_singular_value

_NUDGE = 2e-4  # in log lambda; a central difference is then good to about seven digits


def _weighted_gcv(subproblem: hc.Subproblem, weight: float) -> Callable[[float], float]:
    k = subproblem.bidiagonal.steps

    def function(regularization: float) -> float:
        freedom = k + 1 - weight * subproblem.degrees_of_freedom(regularization)
        return k * (subproblem.misfit(regularization) / freedom) ** 2 if freedom > 0 else math.inf

    return function


def _noting_noise(choice: hc.Choice, subproblem: hc.Subproblem, problem: hc.Problem) -> hc.Choice:
    value = choice.regularization
    freedom = max(subproblem.bidiagonal.data_count - subproblem.degrees_of_freedom(value), 1.0)
    notes = noise_warnings(problem, subproblem.misfit(value) / math.sqrt(freedom), freedom)
    return attrs.evolve(choice, warnings=(*choice.warnings, *notes))


@attrs.frozen
class GCV(hc.ParameterRule):
    """Generalized cross-validation of the small problem.

    It minimises ``k |r|^2 / (k + 1 - sum f)^2``, with r the misfit and f the filter factors.
    """

    preferred_stop: ClassVar[str | None] = "gcv"

    def start(self, problem: hc.Problem, run: hc.Bidiagonalization) -> hc.Problem:
        """Return the problem, whose stated noise is compared with the misfit."""
        return problem

    def choose(self, subproblem: hc.Subproblem, state: hc.Problem) -> hc.Choice:
        """Return the minimiser."""
        choice = minimize("GCV", _weighted_gcv(subproblem, 1.0), subproblem)
        return _noting_noise(choice, subproblem, state)


def _weight(value: float | None) -> float | None:
    return None if value is None else hc.as_positive(value, "weight")


@attrs.frozen
class WGCV(hc.ParameterRule):
    """Weighted GCV (Chung, Nagy and O'Leary 2008): minimises ``k |r|^2 / (k + 1 - w sum f)^2``.

    Parameters
    ----------
    weight : float, optional
        w. By default it adapts: it is the mean, over the steps so far, of the w that makes the
        function stationary at the smallest singular value of B_k, each capped at 1.
    """

    weight: float | None = attrs.field(default=None, converter=_weight)

    preferred_stop: ClassVar[str | None] = "gcv"

    def start(self, problem: hc.Problem, run: hc.Bidiagonalization) -> Any:
        """Return the problem, and a list for each step's weight."""
        return problem, []

    def choose(self, subproblem: hc.Subproblem, state: Any) -> hc.Choice:
        """Return the minimiser."""
        problem, weights = state
        weights.append(self.weight or _stationary_weight(subproblem))
        choice = minimize("WGCV", _weighted_gcv(subproblem, float(np.mean(weights))), subproblem)
        return _noting_noise(choice, subproblem, problem)


def _stationary_weight(subproblem: hc.Subproblem) -> float:
    # With p = |r|^2 and F = sum f, the derivative vanishes at w = (k + 1) p' / (p' F - 2 p F').
    # Differences stand in for p' and F', since they serve every projection.
    smallest = smallest_singular_value(subproblem.bidiagonal)
    pair = [subproblem.regularization_at(smallest * math.exp(h)) for h in (-_NUDGE, _NUDGE)]
    p = np.array([subproblem.misfit(value) ** 2 for value in pair])
    f = np.array([subproblem.degrees_of_freedom(value) for value in pair])
    rise = max(p[1] - p[0], 0.0)
    denominator = rise * f.mean() - 2 * p.mean() * (f[1] - f[0])
    return min(1.0, (subproblem.bidiagonal.steps + 1) * rise / denominator) if denominator else 1.0


@attrs.frozen
class UPRE(hc.ParameterRule):
    """The unbiased predictive risk of the small problem: minimises ``(|r|^2 + 2 sum f) / k - 1``.

    It takes the stated noise at its word.
    """

    preferred_stop: ClassVar[str | None] = "gcv"

    def start(self, problem: hc.Problem, run: hc.Bidiagonalization) -> hc.Problem:
        """Check that the noise is stated."""
        require_noise(problem, "upre")
        return problem

    def choose(self, subproblem: hc.Subproblem, state: hc.Problem) -> hc.Choice:
        """Return the minimiser."""

        def risk(value: float) -> float:
            total = subproblem.misfit(value) ** 2 + 2 * subproblem.degrees_of_freedom(value)
            return total / subproblem.bidiagonal.steps - 1

        return _noting_noise(minimize("UPRE", risk, subproblem), subproblem, state)


def _tau(value: float) -> float:
    return hc.as_positive(value, "tau")


@attrs.frozen
class Discrepancy(hc.ParameterRule):
    """The discrepancy principle: the lambda at which the squared misfit is ``tau * m``.

    It takes the stated noise at its word. While no lambda fits that well, lambda is 0.

    Parameters
    ----------
    tau : float
        A safety factor, 1 or a little more.
    """

    tau: float = attrs.field(default=1.0, converter=_tau)

    def start(self, problem: hc.Problem, run: hc.Bidiagonalization) -> None:
        """Check that the noise is stated."""
        require_noise(problem, "dp")

    def choose(self, subproblem: hc.Subproblem, state: None) -> hc.Choice:
        """Return the root, or the lambda that comes nearest."""
        target = math.sqrt(self.tau * subproblem.bidiagonal.data_count)
        low, high = cutoff_range(subproblem)

        def at(offset: float) -> float:
            return subproblem.regularization_at(math.exp(low + offset))

        def excess(offset: float) -> float:
            return subproblem.misfit(at(offset)) - target

        if excess(0.0) < 0 < excess(high - low):
            return hc.Choice(at(scipy.optimize.brentq(excess, 0.0, high - low)))
        value = 0.0 if excess(0.0) >= 0 else at(high - low)
        note = hc.RegularizationWarning(
            f"No lambda gives the misfit of {target:.4g} that the stated noise implies; the "
            f"nearest is {subproblem.misfit(value):.4g}. Check the noise, or use the rule auto."
        )
        return hc.Choice(value, warnings=(note,))


def _truth(value: Any) -> hc.Array:
    return hc.as_vector(value, "truth").copy()


@attrs.frozen(eq=False)
class Optimal(hc.ParameterRule):
    """The lambda of least error against a known truth: a yardstick for the other rules.

    Parameters
    ----------
    truth : array_like
        The true solution.
    """

    truth: hc.Array = attrs.field(converter=_truth, repr=False)

    def start(self, problem: hc.Problem, run: hc.Bidiagonalization) -> Callable[[hc.Array], float]:
        """Ask the run for the error of any coefficients."""
        return run.error_against(hc.as_vector(self.truth, "truth", problem.shape[1]))

    def choose(self, subproblem: hc.Subproblem, state: Callable[[hc.Array], float]) -> hc.Choice:
        """Return the minimiser."""
        choice = minimize("error", lambda value: state(subproblem.coefficients(value)), subproblem)
        return attrs.evolve(choice, warnings=())  # the best is the best, at an end or not
