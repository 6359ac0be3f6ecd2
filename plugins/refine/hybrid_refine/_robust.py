"""Find the data that lie far from the fit, and weight them down."""

import attrs
import numpy as np
import scipy.special
from numpy.typing import NDArray

import hybrid_core as hc

# The noise's size is read from this quantile of the residuals. The median would stand more
# outliers, but fails where half of the data see only an empty background.
_QUANTILE = 0.75
_MOST_LEVERAGE = 0.9  # beyond it, the count of parameters is too uncertain to divide by the rest
# Before any fit, a datum is capped at this multiple of the 90th percentile of all departures.
_FIRST_CAP = 3.0
_FALSE_ALARMS = 1e-4  # the chance that Gaussian noise alone has any datum named


def _threshold(value: float) -> float:
    return hc.as_positive(value, "threshold")


@attrs.frozen
class Robust(hc.Refinement):
    """For data of which some, up to about a fifth, are grossly wrong.

    A datum that lies z standard deviations from what the others predict gets the weight
    ``1 / (1 + (z / threshold)^4)``.

    Parameters
    ----------
    threshold : float
        The z at which a datum counts for half.
    """

    threshold: float = attrs.field(default=4.0, converter=_threshold)

    def first(self, problem: hc.Problem, state: None) -> hc.Problem:
        """Cap the wildest data, one of which could otherwise pass for all the noise."""
        start = np.clip(problem.mean, *problem.bounds or (-np.inf, np.inf))
        model = problem.forward
        predicted = (
            model.predict(start) if isinstance(model, hc.NonlinearModel) else model.apply(start)
        )
        departures = _standardized(problem, np.ravel(predicted))
        departures = np.abs(departures - np.median(departures))
        cap = _FIRST_CAP * np.quantile(departures, 0.9)
        if not 0 < cap < np.inf:
            return problem
        return _weighted(problem, (cap / np.maximum(departures, cap)) ** 2)

    def refine(self, problem: hc.Problem, result: hc.Result, state: None) -> hc.Problem:
        """Return `problem` with the weights that the latest residuals call for."""
        return _weighted(problem, 1 / (1 + (_scores(problem, result) / self.threshold) ** 4))


def outliers(result: hc.Result) -> NDArray[np.intp]:
    """Return the indices of the data that lie too far from the fit to be noise, worst first.

    Gaussian noise has any datum named in about one problem in ten thousand.

    Examples
    --------
    >>> data = np.random.default_rng(0).normal(5.0, 0.1, 100)
    >>> data[17] = 7.0
    >>> outliers(hc.solve(np.ones((100, 1)), data, rule=0.01))
    array([17])
    """
    scores = _scores(result.problem, result)
    # Student's t, since the noise's size is an estimate. A quantile uses about half the data.
    freedom = max((scores.size - result.effective_parameters) / 2, 1.0)
    (far,) = np.nonzero(scores > -scipy.special.stdtrit(freedom, _FALSE_ALARMS / 2 / scores.size))
    return far[np.argsort(-scores[far])]


def _scores(problem: hc.Problem, result: hc.Result) -> hc.Array:
    """How many standard deviations each datum lies from what the others predict.

    A datum pulls the fit toward itself in proportion to its weight. That pull is undone, or one
    that has been weighted down would look further off for that reason alone.
    """
    sizes = np.abs(_standardized(problem, result.predicted))
    leverage = min(result.effective_parameters / sizes.size, _MOST_LEVERAGE)
    given = 1.0 if problem.weights is None else np.where(problem.weights > 0, problem.weights, 1.0)
    shares = 1.0 if result.weights is None else result.weights / given
    sizes *= 1 + shares * leverage / (1 - leverage)
    # Residuals at the level of rounding, as exact data leave, are no measure of the noise.
    rounding = 1e-9 * np.abs(_standardized(problem, np.zeros(sizes.size))).mean()
    counted = sizes[sizes > 0]
    typical = np.quantile(counted, _QUANTILE) if counted.size else 0.0
    return sizes / (max(typical / scipy.special.ndtri((1 + _QUANTILE) / 2), rounding) or 1.0)


def _standardized(problem: hc.Problem, predicted: hc.Array) -> hc.Array:
    """Each residual over its own stated error. Whitening would smear an outlier over others."""
    residuals = (problem.data - predicted) / problem.noise_std
    return residuals if problem.weights is None else residuals * np.sqrt(problem.weights)


def _weighted(problem: hc.Problem, weights: hc.Array) -> hc.Problem:
    return attrs.evolve(
        problem, weights=weights * (1 if problem.weights is None else problem.weights)
    )
