"""The error of a forward model that does not fit, as more noise.

The model can imitate some patterns of its own error, and the fit then takes them for detail. They
never reach the residuals. So the noise has one variance in the patterns that the fit used, and
another in those that it left. Signal falls with the singular values and this noise does not, which
lets the marginal likelihood tell them apart.
"""

import math

import attrs
import numpy as np
import scipy.fft
from numpy.typing import NDArray

import hybrid_core as hc

from ._dataspace import DataSpace
from ._density import log_density
from ._marginal_likelihood._estimators import estimated_profile
from ._trend import Contrasts

# The values that are tried: lambda over the rule's, and the one variance over the other, less 1.
_FACTORS, _EXCESSES = np.geomspace(0.1, 1000, 81), np.append(0.0, np.geomspace(0.1, 1e4, 51))
_WORTH_A_SOLVE = 1.2  # a smaller factor on lambda hardly changes the answer
_SIGNIFICANT = 3.0  # standard errors of a correlation


def allowing_for_error(result: hc.Result) -> hc.Result:
    """The linear `result` at the likeliest lambda under the two variances, if that is larger."""
    problem, value = result.problem, result.regularization
    model = Contrasts(DataSpace(problem), np.zeros((problem.shape[0], 0)))
    whitened = hc.Problem(model, model.departure(), prior=problem.prior)
    profile = estimated_profile(whitened, problem.data_count)
    (nodes, counts), (data_nodes, energy), count = profile.trace, profile.form, profile.count

    def likeliest(factor: float) -> float:
        def variances(nodes: hc.Array) -> hc.Array:
            signal = np.outer(1 + _EXCESSES, nodes) / (factor * value) ** 2
            return 1 + signal + np.outer(_EXCESSES, nodes / (nodes + value**2))

        logdet, square = np.log(variances(nodes)) @ counts, (1 / variances(data_nodes)) @ energy
        return float(log_density(logdet, square, count, square / count).max())

    if (factor := max(_FACTORS, key=likeliest)) < _WORTH_A_SOLVE:
        return result
    held = result.with_regularization(factor * value, warn=False)
    scale = held.misfit / math.sqrt(max(count - held.effective_parameters, 1))
    same = "converged", "stop_reason", "stop_code", "solver"
    return attrs.evolve(held, noise_scale=scale, **{key: getattr(result, key) for key in same})


def noise_with_model_error(result: hc.Result) -> float | None:
    """The c of the spread, if the result warns that its model does not fit.

    Errors that are alike do not average out. So the residuals count with their long-run variance:
    their own, times the sum of the correlations that are clearly positive, over all lags.
    """
    if not any(issubclass(note.category, hc.ModelWarning) for note in result.warnings):
        return None
    residuals = result.linearized.whiten(result.problem.data - result.predicted)
    found, scores = correlations(residuals, np.arange(residuals.size))
    repeats = 1 + 2 * np.sum(found[scores > _SIGNIFICANT])
    return result.noise_scale * math.sqrt(repeats) or None


def correlations(residuals: hc.Array, rows: NDArray[np.intp]) -> tuple[hc.Array, hc.Array]:
    """The autocorrelation from lag 1 on, and the same in standard errors for unequal noise.

    `rows` gives each residual's place in the order.
    """
    placed = np.zeros(rows[-1] + 1)
    placed[rows] = residuals / (np.linalg.norm(residuals) or 1.0)
    length = scipy.fft.next_fast_len(2 * placed.size, real=True)
    power = np.abs(scipy.fft.rfft([placed, placed**2], length)) ** 2
    sums, squares = scipy.fft.irfft(power, length)[:, 1 : placed.size]
    return sums, sums / np.sqrt(np.maximum(squares, np.finfo(float).eps))
