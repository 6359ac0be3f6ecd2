"""Poisson noise by quasi-likelihood (Wedderburn 1974): each variance follows the fitted value."""

import math

import attrs
import numpy as np

import hybrid_core as hc

_DARKEST = 0.01  # the quantile of the fitted values that stands for no light, if none is given
# The variance at no light, over what the mean light adds. The least keeps a dark datum from
# counting without limit, and the greatest is as good as even noise.
_FLOORS = math.log(1e-3), math.log(1e3)
_FIRST_FLOOR = 0.3  # the first weights come from the data, whose noise must not show in them
_SAMPLED = 20_000  # data from which the floor is fitted


@attrs.frozen
class Counts(hc.Refinement):
    """For counts of photons or particles, whose variance grows in proportion to the signal.

    A datum with the fitted value mu has the variance ``gain * (mu - offset) + floor``. The floor
    stands for the noise of reading, and is fitted to the residuals. The gain is part of the noise
    level that the rule estimates. The variances are scaled to a geometric mean of 1, or of the
    stated ones, so that lambda keeps about its meaning.

    Parameters
    ----------
    offset : float, optional
        What a datum reads with no light. The model's prediction includes it. The default is about
        the least fitted value, and the floor then holds the rest.
    """

    offset: float | None = None

    def __attrs_post_init__(self) -> None:
        if self.offset is not None:
            hc.as_vector(self.offset, "offset", 1)

    def first(self, problem: hc.Problem, state: None) -> hc.Problem:
        """Return `problem` with variances from the data themselves."""
        if not problem.data_count:
            return problem
        return _with_variances(problem, self._light(problem, problem.data) + _FIRST_FLOOR)

    def refine(self, problem: hc.Problem, result: hc.Result, state: None) -> hc.Problem:
        """Return `problem` with the variances that the latest fit calls for."""
        if not problem.data_count:
            return problem
        light = self._light(problem, result.predicted)
        return _with_variances(problem, light + _floor(problem, result, light))

    def _light(self, problem: hc.Problem, values: hc.Array) -> hc.Array:
        """`values` above the offset, in a unit that gives them a mean of 1."""
        counted = _counted(problem)
        offset = np.quantile(values[counted], _DARKEST) if self.offset is None else self.offset
        light = np.maximum(values - offset, 0.0)
        return light / (float(light[counted].mean()) or 1.0)


def _floor(problem: hc.Problem, result: hc.Result, light: hc.Array) -> float:
    """The likeliest floor."""
    from scipy.optimize import minimize_scalar

    weights = np.ones(light.size) if result.weights is None else result.weights
    rows = np.flatnonzero(weights)
    rows = rows[:: 1 + rows.size // _SAMPLED]
    squares = (weights * ((problem.data - result.predicted) / problem.noise_std) ** 2)[rows]
    if not squares.any():
        return _FIRST_FLOOR

    def loss(log_floor: float) -> float:
        variances = light[rows] + math.exp(log_floor)
        return float(rows.size * np.log(np.mean(squares / variances)) + np.log(variances).sum()) / 2

    found = minimize_scalar(loss, bounds=_FLOORS, method="bounded", options={"xatol": 0.01})
    return math.exp(found.x)


def _with_variances(problem: hc.Problem, variances: hc.Array) -> hc.Problem:
    typical = np.exp(np.log(variances[_counted(problem)]).mean())
    scale = np.sqrt(variances / typical)
    if isinstance(problem.noise, hc.NoiseCovariance):
        return attrs.evolve(
            problem, noise=hc.NoiseCovariance(problem.noise.matrix * np.outer(scale, scale))
        )
    return attrs.evolve(problem, noise=problem.noise_std * scale)


def _counted(problem: hc.Problem) -> slice | np.ndarray:
    return slice(None) if problem.weights is None else problem.weights > 0
