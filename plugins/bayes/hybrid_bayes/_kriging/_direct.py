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
        noise = readings.variances(model.nugget)
        self._whiten = _inverse_factor(model, readings.points, noise)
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

    def predict(self, targets: hc.Array, covariates: hc.Array) -> tuple[hc.Array, hc.Array]:
        """The mean and the variance at `targets`."""
        weights, columns = self.weights, self._trend(targets, covariates)
        mean, variance = columns @ weights.coefficients, self._model.diagonal(targets)

        def add(rows: slice) -> None:
            cross = self._model(targets[rows], self._points)
            mean[rows] += cross @ weights.dual
            variance[rows] += weights.trend_variance(columns[rows] - cross @ self._along)
            white = scipy.linalg.blas.dtrmm(1.0, self._whiten, cross.T, lower=True)
            variance[rows] -= np.sum(white**2, axis=0)

        hc.parallel_map(add, pieces(len(targets), len(self._points)))
        return mean, variance


def _inverse_factor(model: Model, points: hc.Array, noise: hc.Array) -> hc.Array:
    matrix, jitter = np.empty((len(points), len(points))), JITTER
    while True:
        for rows in pieces(len(points), _WORK_ARRAYS * len(points)):
            matrix[rows] = model(points[rows], points)
        matrix[np.diag_indices_from(matrix)] += noise + jitter * model.diagonal(points)
        try:
            factor = scipy.linalg.cholesky(matrix.T, lower=True, overwrite_a=True)
            return scipy.linalg.lapack.dtrtri(factor, lower=True, overwrite_c=True)[0]
        except np.linalg.LinAlgError:
            if (jitter := 10 * jitter) > _MOST_JITTER:
                raise
