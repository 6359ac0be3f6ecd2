"""The posterior distribution around a result."""

import math
from functools import cached_property
from typing import Any

import attrs
import numpy as np

import hybrid_core as hc

from ._dataspace import DataSpace
from ._map_checks import require_posterior_mode
from ._model_error import noise_with_model_error
from ._spread._caveats import caveats
from ._spread._gaussian import Everything, Gaussian, Sampling, Variances, share
from ._spread._model_average import Model, Noise, likely_models
from ._spread._sketch import MOST_VALUES, Sketch
from ._trend import WithTrend, seen_trend

_MOST_EXACT = 6000  # data; up to here one product for each costs less than sampling
_SAMPLES = 200  # leaves a sampling error of at most 5% in a standard deviation
# The deflating basis. A larger one lowers the sampling error and the steps of each solve, but
# costs a product for each vector. These sizes are a compromise, not the result of a theory.
_RANK_PER_SAMPLE, _MOST_RANK = 3, 600


@attrs.frozen(eq=False)
class Prediction:
    """Posterior means and standard deviations.

    Attributes
    ----------
    mean, std : ndarray
        One of each for every quantity predicted.
    sampling_error : ndarray
        The standard error of each `std`, as a fraction of it. It is 0 if no samples were used.
    """

    mean: hc.Array
    std: hc.Array
    sampling_error: hc.Array


class Posterior:
    """How far to trust a result: its spread, samples, and linear predictions.

    If a rule chose lambda, the spread is the root mean square error of the answer returned. The
    prior's variance and the noise are those that the data make likely, and not those that the
    rule's lambda implies. It includes the doubt in them, and in the kernel's smoothness and length.
    If the solve warned that the model does not fit, the misfit counts as more noise.

    If lambda was given, the model is e ~ N(0, c^2 R) and s ~ N(mean, c^2 Q / lambda^2), all of it
    taken as known. Either way, only products with the forward model and the prior are used.

    After rounds (bounds, refinements or a nonlinear model) the posterior is not Gaussian. This is
    then the Gaussian approximation at the final round, ``result.linearized``, and `is_approximate`
    is True. It takes that round's Jacobian, weights and edges as known. Its spread leaves out the
    bounds, which could only narrow it, so a cell at a bound is not reported as certain. Cut an
    interval off at the bounds, as `sample` does. `warnings` says when the spread is not to be
    trusted.

    Parameters
    ----------
    result : hybrid_core.Result
        From any solve whose projection tends to the MAP estimate, which ``lsmr`` does not. If it
        has a trend, the trend's uncertainty is included.
    noise_scale : float, optional
        c. The default is 1 if the solve was given `noise`, and an estimate if not. After a rule it
        is also estimated if the data reject the stated noise.
    samples : int, optional
        How many simulated inversions estimate the spread. The sampling error of a standard
        deviation is at most ``1 / sqrt(2 samples)``. With 0 the spread is exact, and costs two
        products for each datum and a matrix of their number squared. The default is exact up to
        6,000 data, and 200 samples beyond.
    seed : int
        Fixes those simulations.

    Examples
    --------
    >>> result = hc.solve([[1.0, 0.0]], [2.0], noise=0.75, rule=1.0)
    >>> Posterior(result).std()
    array([0.6, 1. ])
    """

    def __init__(
        self,
        result: hc.Result,
        *,
        noise_scale: float | None = None,
        samples: int | None = None,
        seed: int = 0,
    ) -> None:
        require_posterior_mode(result)
        problem, method = result.linearized, result.solver.bidiagonalizer
        self._approximate, self._bounds = problem is not result.problem, result.problem.bounds
        given = None if noise_scale is None else hc.as_positive(noise_scale, "noise_scale")
        self._scale = given or (result.noise_scale if problem.noise is None else 1.0)
        noise = Noise(given or noise_with_model_error(result), problem.noise is not None)
        self._noise = noise if result.solver.rule.given_regularization is None else None
        self._asked = samples if samples in (None, 0) else hc.as_count(samples, "samples")
        self._sampling = Sampling(self._asked or _SAMPLES, seed, never=self._asked == 0)
        needed = 2 * 8 * problem.shape[0] ** 2  # bytes in the data's covariance and its factor
        if self._asked == 0 and needed > hc.usable_memory() / 2:
            raise hc.InputError(
                f"The exact spread for {problem.shape[0]:,} data needs more memory than there is. "
                "Give a number of samples, such as 200."
            )
        self._mean, self._weight = result.solution, result.regularization**-2
        self._space = DataSpace(problem)
        self._columns = method.columns if isinstance(method, WithTrend) else None
        self._warnings = caveats(result)
        self._doubted = self._columns
        for notice in self._warnings:
            notice.issue()

    @classmethod
    def _after_choices(cls, result: hc.Result, *, fitted_mean: bool) -> "Posterior":
        """For a result whose lambda came from the data, even if the solve was given it.

        With `fitted_mean` a constant in the mean did too, and its doubt is included.
        """
        solver = attrs.evolve(result.solver, rule="auto")  # type: ignore[misc]
        posterior = cls(attrs.evolve(result, solver=solver))
        if fitted_mean and posterior._columns is None and result.linearized.data_count > 1:
            posterior._doubted = np.ones((result.solution.size, 1))
        return posterior

    @property
    def mean(self) -> hc.Array:
        """The result's solution."""
        return self._mean

    @property
    def is_approximate(self) -> bool:
        """Whether this is the Gaussian approximation at the final round of several."""
        return self._approximate

    @property
    def warnings(self) -> tuple[hc.Notice, ...]:
        """Why its intervals may hold the truth less often than they claim, if they may."""
        return self._warnings

    @property
    def noise_scale(self) -> float:
        """The c in use."""
        if self._noise is None:
            return self._scale
        return math.sqrt(sum(each.weight * each.noise_variance for each in self._models))

    @property
    def sampling_error(self) -> float:
        """The largest standard error in `std`, as a fraction of the value; 0 if it is exact."""
        return float(self._field.sampling_error.max())

    @property
    def trend(self) -> Prediction | None:
        """The trend's coefficients with their spread, or None if the solve had no trend."""
        if self._columns is None:
            return None
        found, variance = self._as_solved.coefficients, np.zeros(self._columns.shape[1])
        for each in self._models:
            own = each.noise_variance * np.sum(each.gaussian.trend.root**2, axis=1)
            variance += each.weight * (own + (each.gaussian.coefficients - found) ** 2)
        return Prediction(found.copy(), np.sqrt(variance), np.zeros_like(variance))

    def std(self) -> hc.Array:
        """Return the standard deviation of each unknown, flat."""
        return self._field.std.copy()

    def variance_reduction(self) -> hc.Array:
        """Return the share of each unknown's prior variance that the data remove, flat.

        It is near 0 where the answer only repeats the prior, and near 1 where the data decide.
        With a trend, it is that of the field about the trend.
        """
        pairs = zip(self._models, self._field_variances, strict=True)
        left = sum(x.weight * share(v.left, v.prior) for x, v in pairs if v.prior is not None)
        return np.asarray(np.clip(1 - left, 0.0, 1.0))

    def resolution(self, cell: int) -> hc.Array:
        """Return the averaging kernel of one unknown: its row of the resolution matrix, flat.

        But for noise, the answer's departure from the mean in this cell is the dot product of the
        kernel and the truth's departure. The entry at `cell` is 1 if the cell is fully resolved,
        and the kernel's width is the size of the smallest feature that shows there. It costs one
        solve.

        Parameters
        ----------
        cell : int
            The unknown's flat index.
        """
        size = self._mean.size
        if not isinstance(cell, int | np.integer) or not -size <= cell < size:
            raise hc.InputError(f"cell is {cell!r}. Give the flat index of one of {size} unknowns.")
        if not self._weight:
            return np.zeros(size)
        return self._as_solved.averaging_kernel(np.eye(1, size, int(cell) % size)[0])

    def predict(self, operator: Any) -> Prediction:
        """Return the mean and spread of linear functions of the unknowns, without new noise.

        Parameters
        ----------
        operator : ForwardModel, array, sparse matrix or linear operator
            Of shape (k, n), with a row for each function. A flat array is one row. The spread is
            exact if there are no more rows than samples.
        """
        if isinstance(operator, list | tuple | np.ndarray):
            operator = np.atleast_2d(hc.as_array(operator, "operator"))
        rows = hc.as_forward_model(operator)
        if rows.shape[1] != self._mean.size:
            raise hc.InputError(
                f"operator has {rows.shape[1]} columns, but there are {self._mean.size} unknowns."
            )
        return self._predict(rows, [each.gaussian.variances(rows) for each in self._models])

    def sample(self, count: int = 1, rng: np.random.Generator | int | None = None) -> hc.Array:
        """Draw fields from the posterior, one in each row of an array of shape (count, n).

        After a rule they scatter about the posterior's own mean, which is a little rougher than the
        answer. Their root mean square distance from the answer is `std`.

        If the problem has bounds, the draws are clipped to them. They then show where the answer
        is uncertain, but their average lies further from a bound than the answer does.

        Parameters
        ----------
        count : int
            How many to draw.
        rng : numpy.random.Generator or int, optional
            The source of randomness, or a seed.
        """
        rng, count = np.random.default_rng(rng), hc.as_count(count, "count")
        models, fields = self._models, np.empty((count, self._mean.size))
        drawn = np.zeros(count, int)
        if len(models) > 1:
            drawn = rng.choice(len(models), count, p=[each.weight for each in models])
        for i in np.unique(drawn):
            each, rows = models[i], np.flatnonzero(drawn == i)
            fields[rows] = math.sqrt(each.noise_variance) * each.gaussian.errors(rows.size, rng)
            offset, drift = self._offsets(each).T
            fields[rows] += self._mean + offset
            if each.doubt:
                fields[rows] += np.outer(rng.standard_normal(rows.size), drift)
        return fields if self._bounds is None else np.clip(fields, *self._bounds)

    def __repr__(self) -> str:
        method = "exact" if self._is_exact else f"{self._sampling.count} samples"
        if self._approximate:
            method += " for the Gaussian approximation at the final round"
        known = self._noise is None or "_models" in vars(self)  # finding it is no job for a repr
        scale = f" noise_scale={self.noise_scale:.4g}," if known else ""
        return f"Posterior({self._mean.size} unknowns,{scale} {method})"

    @property
    def _is_exact(self) -> bool:
        m = self._space.problem.shape[0]
        return self._asked == 0 or (self._asked is None and (m <= _MOST_EXACT or self._is_narrow))

    @property
    def _is_narrow(self) -> bool:
        """Whether the columns of A can serve as the basis. They leave only noise outside it."""
        m, n = self._space.problem.shape
        return self._asked is None and 2 * n < m and m * n <= MOST_VALUES

    @cached_property
    def _sketch(self) -> Sketch:
        space, (m, n) = self._space, self._space.problem.shape
        if self._is_narrow:
            return Sketch.of(space, space.forward(np.eye(n)))
        if self._is_exact:
            return Sketch.of(space)
        count, seed = self._sampling.count, self._sampling.seed
        rank = max(min(_RANK_PER_SAMPLE * count, _MOST_RANK, MOST_VALUES // m, m), 1)
        span = space.signal(np.random.default_rng([seed, 0]).standard_normal((m, rank)))
        if self._noise and self._doubted is not None:
            span = np.hstack([seen_trend(space, self._doubted)[1], span])
        return Sketch.of(space, span, complete=False)

    @cached_property
    def _as_solved(self) -> Gaussian:
        """The posterior whose mean is the answer."""
        space = attrs.evolve(self._space, weight=self._weight)
        return Gaussian(space, self._sketch, self._columns, self._sampling)

    @cached_property
    def _models(self) -> list[Model]:
        found = self._noise and likely_models(
            self._space, self._sketch, self._doubted, self._noise, self._sampling
        )
        return found or [Model(1.0, self._as_solved, self._scale**2)]

    @cached_property
    def _field_variances(self) -> list[Variances]:
        return [each.gaussian.variances(Everything(self._mean.size)) for each in self._models]

    @cached_property
    def _field(self) -> Prediction:
        return self._predict(Everything(self._mean.size), self._field_variances)

    def _offsets(self, model: Model) -> hc.Array:
        """Two columns: from the answer to the model's mean, and the doubt in that mean."""
        if model.doubt is None:
            return np.zeros((self._mean.size, 2))
        centre, drift = model.centre
        return np.column_stack([centre - self._mean, drift])

    def _predict(self, rows: hc.ForwardModel, variances: list[Variances]) -> Prediction:
        total, error = np.zeros((2, rows.shape[0]))
        for each, found in zip(self._models, variances, strict=True):
            factor = each.weight * each.noise_variance
            total += factor * (found.left + found.trend)
            error += factor * found.left * found.sampling_error
            if each.doubt is not None:
                total += each.weight * np.sum(rows.apply_block(self._offsets(each)) ** 2, axis=1)
        error = np.where(total > 0, share(error, total), 0.0)
        return Prediction(np.array(rows.apply(self._mean)), np.sqrt(total), error)
