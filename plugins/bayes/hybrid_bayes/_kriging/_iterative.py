"""Kriging of many readings: the mean from all of them, and the variance from those around."""

import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
import scipy.sparse

import hybrid_core as hc

from .._blocks import conjugate_gradients
from ._direct import Weights
from ._kernel_sums import KernelSums
from ._lags import Covariances, Lags
from ._model import JITTER
from ._neighbours import Surroundings, in_chunks, with_predecessors
from ._readings import Indices, Readings, Trend
from ._vecchia_reml import inverse_factors

_NEIGHBOURS = 25  # in the preconditioner, whose cost grows as their cube; an empirical balance
_TOLERANCE = 1e-5  # of the whitened residual; what is left of it is then kriged locally
_PROBE_SLACK = 1000  # times that for the probe, whose own random error is larger still
_MOST_STEPS = 400  # a solve usually takes tens, so one that needs more has stalled
_BATCH = 2**13  # predictions between reports of progress
# Over the root of the number of targets: how far chance may lift a mean square that should be
# under 1. It is generous, since the errors at nearby targets go together.
_CHANCE = 30


class Iterative:
    """Solves the kriging equations by conjugate gradients, with Vecchia's preconditioner."""

    def __init__(
        self, readings: Readings, trend: Trend, sums: KernelSums, progress: Callable[[str], object]
    ) -> None:
        self._readings, self._trend, self._sums, self._progress = readings, trend, sums, progress
        self._model, self._columns = sums.model, trend.at(readings)
        self._metric = self._model.metric(readings.points.shape[1])
        self._diagonal = readings.variances(self._model.nugget)
        self._diagonal += JITTER * self._model.diagonal(readings.points)
        places = self._stretched(readings.points)
        self._surroundings = Surroundings(places)
        progress("preparing the solve")
        self._covariances = Lags.of(readings).covariances(self._model)
        whiten = _whitener(self._covariances, places)
        self.weights, self.converged = self._solve(whiten)
        self.innovations = whiten @ (readings.values - self._columns @ self.weights.coefficients)

    def predict(
        self, targets: hc.Array, covariates: hc.Array, group: Indices
    ) -> tuple[hc.Array, hc.Array]:
        """The mean and the variance at `targets`, with the offset of any `group` but -1."""
        readings, weights = self._readings, self.weights
        departures = readings.values - self._columns @ weights.coefficients
        field, residuals = self._field_and_residuals(targets, departures)
        field += (
            self._model.offset
            * np.bincount(readings.group, weights.dual, group.max() + 1)[group]
            * (group >= 0)
        )
        values, parts = np.column_stack([departures, residuals]), []
        columns = self._trend(targets, covariates)
        for first in range(0, len(targets), _BATCH):
            self._progress(f"predicting, {first / len(targets):.0%} done")
            batch = slice(first, first + _BATCH)
            parts += self._from_surroundings(targets[batch], columns[batch], group[batch], values)
        local, correction, variance = np.concatenate(parts).T
        trend, field = columns @ weights.coefficients, field + correction
        # What the other readings add has less variance than the local estimate's error.
        allowed = np.maximum(variance, 0.0) + JITTER * self._model.diagonal(targets)
        if (
            self.converged
            and np.mean((field - local) ** 2 / allowed) < 1 + _CHANCE / len(targets) ** 0.5
        ):
            return trend + field, variance
        self.converged = False
        warnings.warn(
            "The readings are too smooth and exact to be solved for accurately all at once, so "
            f"each prediction uses the {self._surroundings.size} around it.",
            hc.AccuracyWarning,
            stacklevel=3,
        )
        return trend + local, variance

    def _field_and_residuals(
        self, targets: hc.Array, departures: hc.Array
    ) -> tuple[hc.Array, hc.Array]:
        """The sum of kernels at `targets`, and what it leaves unexplained at readings around them.

        The residuals would be 0 if the solve and the products were exact. Their errors are mostly
        smooth, so kriging the residuals locally removes them.
        """
        readings, dual, near = self._readings, self.weights.dual, np.arange(len(self._readings))
        if len(targets) < len(readings):
            near = np.unique(self._surroundings(self._stretched(targets)))
        self._progress("summing at the places asked for")
        sums = self._sums.at(np.vstack([targets, readings.points[near]]), dual)
        residuals = departures - self._errors(dual[:, None])[:, 0]
        residuals[near] -= sums[len(targets) :]
        return sums[: len(targets)], residuals

    def _errors(self, weights: hc.Array) -> hc.Array:
        """The covariance of the noise and the offsets, times a block."""
        own, offset = self._diagonal[:, None] * weights, self._model.offset
        return own + offset * self._readings.by_group(weights) if offset else own

    def _stretched(self, points: hc.Array) -> hc.Array:
        return (points - self._readings.points[0]) @ self._metric.T

    def _solve(self, whiten: Any) -> tuple[Weights, bool]:
        """Solve U K U' x = U y, where U K U' is near the identity."""
        readings, model, steps = self._readings, self._model, 0
        noise = readings.variances(model.nugget)

        def product(block: hc.Array) -> hc.Array:
            nonlocal steps
            steps += 1
            self._progress(f"solving, step {steps}")
            weights = whiten.T @ block
            return whiten @ (self._sums.at_readings(weights) + self._errors(weights))

        # The last column is a random probe of trace(N K^-1).
        probe = np.sqrt(noise) * np.random.default_rng(0).choice([-1.0, 1.0], len(noise))
        columns = np.column_stack([self._columns, readings.values, probe])
        right = whiten @ columns
        tolerance = _TOLERANCE * np.linalg.norm(right, axis=0)
        tolerance[-1] *= _PROBE_SLACK
        found, solved = conjugate_gradients(product, np.copy, right, tolerance, _MOST_STEPS)
        found = whiten.T @ (found if solved else right)
        trace = min(probe @ found[:, -1], len(noise))
        return Weights.of(columns[:, :-1], found[:, :-1], noise, trace, steps), solved

    def _from_surroundings(
        self, targets: hc.Array, columns: hc.Array, numbers: Indices, values: hc.Array
    ) -> list[hc.Array]:
        """Chunks of rows: each column of `values` kriged, then the variance, trend included."""
        readings, model, weights = self._readings, self._model, self.weights
        groups = self._surroundings(self._stretched(targets))
        prior = model.diagonal(targets) + model.offset * (numbers >= 0)

        def chunk(rows: slice) -> hc.Array:
            group = groups[rows]
            cross = model.at_lags(readings.points[group] - targets[rows, None])
            cross += model.offset * (readings.group[group] == numbers[rows, None])
            shares = np.linalg.solve(self._covariances(group)[0], cross[..., None])[..., 0]
            explained = np.einsum("ik,ikp->ip", shares, self._columns[group])
            variance = prior[rows] - np.sum(shares * cross, axis=1)
            variance += weights.trend_variance(columns[rows] - explained)
            return np.column_stack([np.einsum("ik,ikp->ip", shares, values[group]), variance])

        return in_chunks(chunk, *groups.shape)


def _whitener(covariances: Covariances, places: hc.Array) -> Any:
    """The sparse U whose rows standardise each reading given its nearest predecessors."""
    count = len(places)
    head = min(_NEIGHBOURS + 1, count)
    groups = np.vstack(
        [
            np.tile(np.arange(head), (head, 1)),
            with_predecessors(places, np.arange(head, count), head - 1),
        ]
    )
    rows = np.empty(groups.shape)
    rows[:head] = inverse_factors(covariances(groups[:1])[0])[0]

    def fill(part: slice) -> None:
        last = np.linalg.solve(covariances(groups[head:][part])[0], np.eye(head)[-1])
        rows[head:][part] = last / np.sqrt(np.abs(last[:, -1:]))

    in_chunks(fill, count - head, head)
    starts = head * np.arange(count + 1)
    return scipy.sparse.csr_array((rows.reshape(-1), groups.reshape(-1), starts), (count, count))
