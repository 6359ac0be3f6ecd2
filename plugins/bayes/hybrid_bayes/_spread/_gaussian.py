"""The posterior under one prior and one level of noise."""

import math
from collections.abc import Iterator
from functools import cached_property

import attrs
import numpy as np

import hybrid_core as hc

from .._blocks import column_dots, pieces, unit_vectors
from .._dataspace import DataSpace
from .._trend import seen_trend
from ._inverse import Inverse
from ._sketch import Sketch

_MOST_ROWS = 20_000  # prior variances worth one product each
_RESIDUAL = 0.01  # of the noise, in a simulated inversion; it adds about 1e-4 to the variance
_SPOT_CHECKS = 6  # variances compared with products; an estimate is wrong almost everywhere
# They agree within rounding, or within this many times the covariance's accuracy, which is stated
# for a whole product and not for one entry.
_ROUNDING, _ACCURACY_MARGIN = 1e-9, 100


@attrs.frozen
class Sampling:
    """How many simulated inversions there are, and their seed. With `never`, cost is no object."""

    count: int
    seed: int
    never: bool = False


@attrs.frozen(eq=False)
class Variances:
    """Those of some linear functions, for noise of the stated size.

    Attributes
    ----------
    prior, left : ndarray
        The field's, before and after the data. The first is None for a few functions.
    trend : ndarray
        What the doubt in the trend adds.
    sampling_error : ndarray
        The relative standard error of the root of `left`.
    """

    prior: hc.Array | None
    left: hc.Array
    trend: hc.Array
    sampling_error: hc.Array


@attrs.frozen(eq=False)
class Trend:
    """A trend's generalized least-squares fit, in coordinates whose errors are white.

    Attributes
    ----------
    root : ndarray
        Turns those coordinates into the coefficients.
    weights, effect : ndarray
        The weights on the whitened data that give each, and what it does to the estimate.
    """

    root: hc.Array
    weights: hc.Array
    effect: hc.Array


@attrs.frozen(eq=False)
class Gaussian:
    """For whitened noise of variance 1 and the prior of `space`, with a trend of `columns`."""

    space: DataSpace
    sketch: Sketch
    columns: hc.Array | None
    sampling: Sampling

    @cached_property
    def trend(self) -> Trend:
        space, (m, n) = self.space, self.space.problem.shape
        if self.columns is None:
            return Trend(np.zeros((0, 0)), np.zeros((m, 0)), np.zeros((n, 0)))
        transform, seen = seen_trend(space, self.columns)
        weights, fields = self._inverse.invert(seen)
        values, vectors = np.linalg.eigh(seen.T @ weights)
        root = vectors / np.sqrt(values)
        return Trend(transform @ root, weights @ root, (self.columns @ transform - fields) @ root)

    @cached_property
    def coefficients(self) -> hc.Array:
        """Those of the trend."""
        return self.trend.root @ (self.trend.weights.T @ self.space.departure()[:, 0])

    def estimate(self, data: hc.Array) -> tuple[hc.Array, hc.Array]:
        """The departure from the mean that whitened `data` call for, and their residual."""
        weights, fields = self._inverse.invert(data[:, None], self._tolerance)
        fitted = self.trend.weights.T @ data
        return fields[:, 0] + self.trend.effect @ fitted, weights[
            :, 0
        ] - self.trend.weights @ fitted

    def averaging_kernel(self, function: hc.Array) -> hc.Array:
        """The weights on the truth that give the estimate of this linear `function`."""
        space = self.space
        weights = self._inverse.invert(space.forward(space.prior(function[:, None])))[0]
        weights[:, 0] += self.trend.weights @ (function @ self.trend.effect)
        return np.array(space.adjoint(weights)[:, 0])

    def errors(self, count: int, rng: np.random.Generator) -> hc.Array:
        """Draws about the posterior's mean, one in each row."""
        fields = np.concatenate([(x - estimate).T for x, _, estimate in self._simulate(count, rng)])
        effect = self.trend.effect
        return np.asarray(fields + rng.standard_normal((count, effect.shape[1])) @ effect.T)

    def variances(self, rows: hc.ForwardModel) -> Variances:
        count, prior = rows.shape[0], None
        error = np.zeros(count)
        if not isinstance(rows, Everything) and count <= self.sampling.count:
            left = self._by_rows(rows, conditioned=True)
        else:
            prior = self._prior_variance(rows)
            bound = None if prior is None else self._given_sketch(rows, prior)
            if bound is not None and self.sketch.complete:
                left = bound
            else:
                drawn, left, error = self._sampled(rows, bound)
                prior = drawn if prior is None else prior
        trend = np.zeros(count)
        if self.columns is not None:
            trend = np.sum(rows.apply_block(self.trend.effect) ** 2, axis=1)
        return Variances(prior, left, trend, error)

    @cached_property
    def _inverse(self) -> Inverse:
        return Inverse(self.space, self.sketch)

    @property
    def _tolerance(self) -> float:
        return _RESIDUAL * math.sqrt(min(self.space.problem.shape))

    def _by_rows(self, rows: hc.ForwardModel, conditioned: bool) -> hc.Array:
        space, variance = self.space, np.empty(rows.shape[0])
        for part in pieces(rows.shape[0], max(*space.problem.shape, rows.shape[0])):
            functions = rows.adjoint_block(unit_vectors(rows.shape[0], part))
            covariances = space.prior(functions)
            variance[part] = column_dots(functions, covariances)
            if conditioned:
                seen = space.forward(covariances)
                variance[part] -= column_dots(seen, self._inverse.invert(seen)[0])
        return np.maximum(variance, 0.0)

    def _prior_variance(self, rows: hc.ForwardModel) -> hc.Array | None:
        """None if it is too costly."""
        known = exact_diagonal(self.space.problem.prior) if isinstance(rows, Everything) else None
        if known is not None:
            return self.space.weight * known
        if rows.shape[0] <= _MOST_ROWS or self.sampling.never:
            return self._by_rows(rows, conditioned=False)
        return None

    def _given_sketch(self, rows: hc.ForwardModel, prior: hc.Array) -> hc.Array:
        """The variance if only the data's components in the sketch had been measured."""
        fields = self._inverse.fields(rows.shape[0])
        removed = sum(np.sum(rows.apply_block(some) ** 2, axis=1) for some in fields)
        return np.asarray(np.maximum(prior - removed, 0.0))

    def _sampled(
        self, rows: hc.ForwardModel, bound: hc.Array | None
    ) -> tuple[hc.Array, hc.Array, hc.Array]:
        """The variance before and after the data, and the relative error of the latter's root."""
        prior, left, gained = np.zeros((3, rows.shape[0]))
        rng, count = np.random.default_rng([self.sampling.seed, 1]), self.sampling.count
        for fields, data, estimate in self._simulate(count, rng):
            left += np.sum(rows.apply_block(fields - estimate) ** 2, axis=1) / count
            if bound is None:
                prior += np.sum(rows.apply_block(fields) ** 2, axis=1) / count
            else:
                gain = estimate - self.space.field(self._inverse.projected(data))
                gained += np.sum(rows.apply_block(gain) ** 2, axis=1) / count
        if bound is None:
            return prior, left, np.full_like(left, 1 / math.sqrt(2 * count))
        # The error that is left and the gain from the rest of the data are independent, and their
        # variances add up to the bound. That gives two estimates, weighted here by precision.
        part = share(left, left + gained)
        weight = (1 - part) ** 2 / ((1 - part) ** 2 + part**2)
        variance = weight * left + (1 - weight) * np.maximum(bound - gained, 0.0)
        return prior, np.minimum(variance, bound), np.sqrt(weight / (2 * count))

    def _simulate(
        self, count: int, rng: np.random.Generator
    ) -> Iterator[tuple[hc.Array, hc.Array, hc.Array]]:
        """Invert data from fields drawn from the prior. Yields fields, data and estimates."""
        space, (m, n) = self.space, self.space.problem.shape
        for part in pieces(count, max(m, n)):
            width = part.stop - part.start
            fields = math.sqrt(space.weight) * space.problem.prior.sample(width, rng).T
            data = space.forward(fields) + rng.standard_normal((m, width))
            yield fields, data, self._inverse.invert(data, self._tolerance)[1]


@attrs.frozen
class Everything(hc.ForwardModel):
    """The identity: each unknown is a function."""

    size: int

    @property
    def shape(self) -> tuple[int, int]:
        return self.size, self.size

    def apply(self, s: hc.Array) -> hc.Array:
        return s

    adjoint = apply_block = adjoint_block = apply  # type: ignore[assignment]


def exact_diagonal(prior: hc.Covariance) -> hc.Array | None:
    """The prior's variances, unless a few products show them to be only an estimate."""
    if type(prior).diagonal is hc.Covariance.diagonal:
        return None
    diagonal, tolerance = prior.diagonal(), max(_ROUNDING, _ACCURACY_MARGIN * prior.accuracy)
    for i in np.random.default_rng(0).integers(prior.size, size=_SPOT_CHECKS):
        true = prior.apply(np.eye(1, prior.size, k=int(i))[0])[i]
        if abs(true - diagonal[i]) > tolerance * diagonal.max():
            return None
    return diagonal


def share(part: hc.Array, whole: hc.Array) -> hc.Array:
    """`part` over `whole`, and 1 where that is 0."""
    return np.divide(part, whole, out=np.ones_like(part), where=whole > 0)
