"""Exact universal kriging of a few thousand readings, by Cholesky's factorisation."""

import attrs
import numpy as np
import scipy.linalg

import hybrid_core as hc

from .._blocks import pieces
from ._model import JITTER, Model
from ._readings import Indices, Readings, Trend

_MOST_JITTER = 1e-6  # a matrix that needs more is not a covariance spoilt by rounding
_WORK_ARRAYS = 16  # a generous count of the temporaries in evaluating a kernel


@attrs.frozen(eq=False)
class Weights:
    """The solution of the kriging equations, where K is the covariance of the noisy readings.

    Attributes
    ----------
    coefficients, spread : ndarray
        The trend's estimate, and its covariance.
    dual : ndarray
        K^-1 times the readings less the trend. The field is the sum of kernels with these weights.
    effective_parameters : float
        The trace of the map from the readings to the fitted values.
    steps : int
        Iterations taken.
    """

    coefficients: hc.Array
    spread: hc.Array
    dual: hc.Array
    effective_parameters: float
    steps: int

    @classmethod
    def of(
        cls, columns: hc.Array, solved: hc.Array, noise: hc.Array, trace: float, steps: int = 0
    ) -> "Weights":
        """From [trend, values], K^-1 times them, the noise variances N and trace(N K^-1)."""
        form, along = columns.T @ solved, solved[:, :-1]
        spread = np.linalg.inv(form[:-1, :-1]).astype(float)
        coefficients = spread @ form[:-1, -1]
        parameters = len(noise) - trace + np.sum(noise[:, None] * along * (along @ spread))
        return cls(coefficients, spread, solved[:, -1] - along @ coefficients, parameters, steps)

    def trend_variance(self, unexplained: hc.Array) -> hc.Array:
        """What the trend's error adds, given the part of its columns that the field misses."""
        return np.sum(unexplained * (unexplained @ self.spread), axis=1)


class Direct:
    """Predicts from the inverse of the Cholesky factor of K.

    `innovations` are the standardised errors in predicting each reading from those before it.
    """

    converged = True

    def __init__(self, readings: Readings, model: Model, trend: Trend) -> None:
        self._points, self._model, self._trend = readings.points, model, trend
        noise, self._group = readings.variances(model.nugget), readings.group
        self._whiten = _inverse_factor(model, readings, noise)
        columns = np.column_stack([trend.at(readings), readings.values])
        solved = self._whiten.T @ (self._whiten @ columns)
        self._precisions = np.einsum("ij,ij->j", self._whiten, self._whiten)
        trace = noise @ self._precisions
        self.weights, self._along = Weights.of(columns, solved, noise, trace), solved[:, :-1]
        self.innovations = self._whiten @ (columns @ np.append(-self.weights.coefficients, 1))

    def left_out(self, members: Indices) -> tuple[hc.Array, hc.Array]:
        """The error in predicting each of `members` from the rest, and its variance.

        These are the formulas of Dubrule (1983). A reading that alone determines a term of the
        trend cannot be predicted, and gets a vast variance.
        """
        whole = self._precisions[members]
        precisions = whole - self.weights.trend_variance(self._along[members])
        precisions = np.maximum(precisions, JITTER * whole)
        return self.weights.dual[members] / precisions, 1 / precisions

    def groups_left_out(self) -> tuple[hc.Array, hc.Array]:
        """The same for every reading, when its whole group is left out."""
        errors, variances = np.empty((2, len(self._group)))
        for number in np.unique(self._group):
            (rows,) = np.nonzero(self._group == number)
            whiten, along = self._whiten[:, rows], self._along[rows]
            precision = whiten.T @ whiten - along @ self.weights.spread @ along.T
            covariance = np.linalg.inv(precision + JITTER * np.diag(self._precisions[rows]))
            errors[rows], variances[rows] = (
                covariance @ self.weights.dual[rows],
                covariance.diagonal(),
            )
        return errors, variances

    def predict(
        self, targets: hc.Array, covariates: hc.Array, group: Indices
    ) -> tuple[hc.Array, hc.Array]:
        """The mean and the variance at `targets`, with the offset of any `group` but -1."""
        weights, columns, offset = (
            self.weights,
            self._trend(targets, covariates),
            self._model.offset,
        )
        mean = columns @ weights.coefficients
        variance = self._model.diagonal(targets) + offset * (group >= 0)

        def add(rows: slice) -> None:
            cross = self._model(targets[rows], self._points)
            if offset:
                cross += offset * (group[rows, None] == self._group)
            mean[rows] += cross @ weights.dual
            variance[rows] += weights.trend_variance(columns[rows] - cross @ self._along)
            variance[rows] -= _whitened_squares(self._whiten, cross)

        with hc.one_blas_thread():
            hc.parallel_map(add, pieces(len(targets), len(self._points)))
        return mean, variance


def _whitened_squares(lower: hc.Array, rows: hc.Array) -> hc.Array:
    """|L x|^2 for each of `rows`. SciPy's triangular product would keep other threads waiting."""
    squares = np.zeros(len(rows))
    for band in pieces(len(lower), 1):
        white = rows[:, : band.stop] @ lower[band, : band.stop].T
        squares += np.einsum("ij,ij->i", white, white)
    return squares


def _inverse_factor(model: Model, readings: Readings, noise: hc.Array) -> hc.Array:
    points, group = readings.points, readings.group
    matrix, jitter = np.empty((len(points), len(points))), JITTER
    while True:
        for rows in pieces(len(points), _WORK_ARRAYS * len(points)):
            matrix[rows] = model(points[rows], points) + model.offset * (group[rows, None] == group)
        matrix[np.diag_indices_from(matrix)] += noise + jitter * model.diagonal(points)
        try:
            factor = scipy.linalg.cholesky(matrix.T, lower=True, overwrite_a=True)
            return scipy.linalg.lapack.dtrtri(factor, lower=True, overwrite_c=True)[0]
        except np.linalg.LinAlgError:
            if (jitter := 10 * jitter) > _MOST_JITTER:
                raise
