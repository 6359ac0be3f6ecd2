"""Minimise a function of lambda over a range that the small problem sets."""

import math
from collections.abc import Callable

import numpy as np
import scipy
import scipy.linalg

import hybrid_core as hc

_PER_DECADE = 3  # a filter factor takes two decades to fall, so no dip is narrower than this
# Cutoffs over the smallest and the largest singular value. Beyond them every filter factor is
# within about 1e-8 of 1, or within 1e-6 of 0.
_BELOW, _ABOVE = 1e-4, 2e3
_ROUNDING = 1e-16  # of the largest singular value: a smaller one cannot be told from 0
_LEAST_CUTOFF = 1e-14  # of the same, so that lambda always filters such values out
_TOLERANCE = 1e-7  # in log lambda; rounding hides a minimum's place below about the root of eps


def smallest_singular_value(small: hc.Bidiagonal) -> float:
    """Found by bisection, at a cost of order k, as the least positive eigenvalue of [0 B; B' 0]."""
    k = small.steps
    entries = np.column_stack([small.alphas[:-1], small.betas[1:]]).ravel() / small.scale
    (value,) = scipy.linalg.eigvalsh_tridiagonal(np.zeros(2 * k + 1), entries, "i", (k + 1, k + 1))
    return small.scale * max(float(value), _ROUNDING)


def cutoff_range(subproblem: hc.Subproblem) -> tuple[float, float]:
    """The logarithms of the cutoffs beyond which lambda filters nothing, or everything."""
    small = subproblem.bidiagonal
    low = max(_BELOW * smallest_singular_value(small), _LEAST_CUTOFF * small.scale)
    return math.log(low), math.log(_ABOVE * small.scale)


def minimize(name: str, function: Callable[[float], float], subproblem: hc.Subproblem) -> hc.Choice:
    """Choose the lambda at which `function` is least: on a grid, and then between its points."""

    def at(log_cutoff: float) -> float:
        return subproblem.regularization_at(math.exp(log_cutoff))

    low, high = cutoff_range(subproblem)
    grid = np.linspace(low, high, round(_PER_DECADE * (high - low) / math.log(10)))
    lambdas = np.array([at(x) for x in grid])
    values = np.array([function(value) for value in lambdas])
    criterion, best = hc.Criterion(name, lambdas, values), int(np.argmin(values))
    if best in (0, len(grid) - 1):
        note = _end_of_range(name, lambdas[best], upper=best > 0)
        return hc.Choice(lambdas[best], criterion=criterion, warnings=(note,))
    # The offset from the grid point is what is searched, so the tolerance ignores the units.
    spacing = grid[1] - grid[0]
    found = scipy.optimize.minimize_scalar(
        lambda offset: function(at(grid[best] + offset)),
        bounds=(-spacing, spacing),
        options={"xatol": _TOLERANCE},
    )
    return hc.Choice(at(grid[best] + found.x), criterion=criterion)


def _end_of_range(name: str, regularization: float, upper: bool) -> hc.HybridWarning:
    """The warning for a minimum that is not bracketed."""
    end, meaning = ("upper", "the prior mean") if upper else ("lower", "hardly regularized")
    return hc.RegularizationWarning(
        f"Lambda = {regularization:.3g} is at the {end} end of the range searched: {name} has no "
        f"minimum inside it, and the answer is {meaning}."
    )
