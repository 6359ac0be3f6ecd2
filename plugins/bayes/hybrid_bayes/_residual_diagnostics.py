"""Residual diagnostics: signs that the forward model does not suit the data.

The rule ``auto`` sees the part of a model's error that the model can imitate. The rest stays in
the residuals, where it passes for noise unless someone looks at their order.
"""

import warnings

import attrs
import numpy as np
from numpy.typing import NDArray

import hybrid_core as hc

from ._model_error import allowing_for_error, correlations

# Residuals have structure if their correlation at some lag is this much above that of the
# residuals of white noise, and is this many standard errors. There are as many lags as data.
_CORRELATION, _STANDARD_ERRORS = 0.3, 6.0
# Signal that lambda has filtered out leaves structure too. It dominates once the fit has used over
# half of the degrees of freedom, and it fades in a fit that is closer by this factor in lambda.
_MOST_PARAMETERS, _CLOSER = 0.5, 3.0
_TOLERANCE = 0.05  # of that closer fit
_ORDER_STEPS = 12  # enough to fit the broad features, which only the right order has
_FAR_BETTER = 0.5  # a factor on the misfit


def checked(result: hc.Result, rows: NDArray[np.intp]) -> hc.Result:
    """`result`, or if its residuals have structure, one that allows for an error of the model.

    `rows` gives each datum's place among all of the caller's data.
    """
    doubted = (hc.ModelWarning, hc.RegularizationWarning, hc.NoSignalWarning)
    whole = result.criterion is not None and result.criterion.effective_parameters is not None
    if not (whole and result.converged) or any(n.category in doubted for n in result.warnings):
        return result
    if (found := _serial_correlation(result, rows)) is None:
        return result
    # Bounds and refinements already keep much of the error out, and each lambda is dear there.
    held = allowing_for_error(result) if result.linearized is result.problem else result
    warning = hc.ModelWarning(
        f"The model does not fit the data: residuals that lie {found[0]} apart in the data's "
        f"order have a correlation of {found[1]:.2f}, which independent noise would not. "
        + "Lambda was held up, since the fit had taken some of that error for detail. "
        * (held is not result)
        + "Check the forward model, such as its geometry and whether the grid holds the whole "
        "object, and look for faulty channels or correlated noise."
    )
    warnings.warn(warning, stacklevel=3)
    return attrs.evolve(held, warnings=(*result.warnings, hc.Notice(warning)))


def warn_of_order(problem: hc.Problem, shape: tuple[int, ...], rows: NDArray[np.intp]) -> None:
    """Warn if data of this `shape` would fit far better with their axes in the other order."""
    shape = tuple(count for count in shape if count > 1)
    if len(shape) < 2 or not isinstance(problem.forward, hc.ForwardModel):
        return
    table = np.full(shape, np.nan)
    table.flat[rows] = problem.data
    other = table.T.ravel()[rows]
    both = ~np.isnan(other)
    if not both.any():
        return
    given, transposed = (
        _quick_misfit(hc.Problem(problem.forward, np.where(both, data, 0.0), weights=both))
        for data in (problem.data, other)
    )
    if transposed < _FAR_BETTER * given:
        warnings.warn(
            "The data fit the model far better with their axes in the other order: a quick fit "
            f"leaves {transposed:.1%} of them unexplained, against {given:.1%} as they are. "
            "Transpose the array of data.",
            hc.ModelWarning,
            stacklevel=3,
        )


def _quick_misfit(problem: hc.Problem) -> float:
    solver = hc.HybridSolver(rule=0.0, stop=None, max_iterations=_ORDER_STEPS)
    size = float(np.linalg.norm(problem.data))
    # Half the digits are as good as exact, so that rounding never decides between two fits.
    misfits = [max(step.misfit / size, 1e-8) for step in solver.iterate(problem)]
    return min(misfits, default=1.0)


def _serial_correlation(result: hc.Result, rows: NDArray[np.intp]) -> tuple[int, float] | None:
    """The lag at which the residuals are most strangely alike, and their correlation, if any."""
    linear = result.linearized
    correlation, score = correlations(linear.whiten(result.problem.data - result.predicted), rows)
    suspect = (correlation > _CORRELATION) & (score > _STANDARD_ERRORS)
    if not suspect.any() or result.effective_parameters > _MOST_PARAMETERS * rows.size:
        return None
    # A close fit leaves only a few kinds of pattern in its residuals, even those of white noise.
    noise = linear.noise_std * np.random.default_rng(0).standard_normal(rows.size)
    lasting, usual = (
        correlations(_left_by_closer_fit(result, each), rows)[0]
        for each in (linear, attrs.evolve(linear, data=noise, mean=0.0))
    )
    excess = suspect * (lasting - np.maximum(usual, 0.0))
    lag = int(np.argmax(excess))
    return (lag + 1, float(correlation[lag])) if excess[lag] > _CORRELATION else None


def _left_by_closer_fit(result: hc.Result, problem: hc.Problem) -> hc.Array:
    """The whitened residuals of `problem`, solved in the way of `result` at a smaller lambda."""
    closer = result.solve_near(problem, result.regularization / _CLOSER, _TOLERANCE)
    return problem.whiten(problem.data - closer.predicted)
