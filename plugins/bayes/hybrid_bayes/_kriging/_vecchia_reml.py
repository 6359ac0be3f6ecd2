"""Vecchia's restricted likelihood (REML) of a model, with its gradient and information.

The first readings count jointly and exactly. Each later one counts given its nearest
predecessors (Vecchia 1988), with the derivatives of Guinness (2021). In a random order, the
distance to those predecessors falls steadily, so the terms run from coarse scales to fine ones.
Of many readings, terms are drawn with a chance inversely proportional to their rank. That bounds
the cost and gives each scale the same say. Each term is a density, so the score is unbiased.
"""

import attrs
import numpy as np
import scipy.linalg

import hybrid_core as hc
import hybrid_native

from .._density import log_density
from ._lags import Changes, Lags
from ._model import Model
from ._neighbours import Matrices, in_chunks, with_predecessors
from ._readings import Indices, Readings, Trend


@attrs.frozen
class Effort:
    """Bounds on the time of an evaluation. They are empirical, and larger ones are more exact.

    Attributes
    ----------
    joint, head : int
        The most readings that all count jointly, at the cost of their cube, and those that do if
        there are more: enough to show the coarsest scales.
    terms, neighbours : int
        The most later ones that count, and those on which each is conditioned.
    """

    joint: int = 700
    head: int = 250
    terms: int = 6000
    neighbours: int = 30


# log det K, Y' K^-1 Y for Y = [trend, values], their derivatives, and the information.
Sums = tuple[float, hc.Array, hc.Array, hc.Array, hc.Array]


@attrs.frozen(eq=False)
class Score:
    """A log likelihood, up to a constant.

    `unrestricted` has the trend at its best fit, and so can compare trends. `misfit` is the mean
    square of the standardised residuals: the best factor on the whole covariance.
    `coefficients` are those of the trend.
    """

    value: float
    unrestricted: float
    misfit: float
    gradient: hc.Array
    information: hc.Array
    coefficients: hc.Array


@attrs.frozen(eq=False)
class Likelihood:
    """The terms to add up: `head` readings together, and the last of each of `groups`."""

    readings: Readings
    head: int
    groups: Indices
    lags: Lags

    @classmethod
    def of(cls, readings: Readings, metric: hc.Array, effort: Effort) -> "Likelihood":
        """Choose the terms, which are the same for every `metric`, and their neighbours."""
        count = len(readings)
        head = count if count <= effort.joint else effort.head
        ranks = np.arange(head, count)
        luck = ranks * np.random.default_rng(1).random(len(ranks))
        members = ranks[np.sort(np.argsort(luck)[: effort.terms])]
        places = (readings.points - readings.points[0]) @ metric.T
        groups = with_predecessors(places, members, effort.neighbours)
        return cls(readings, head, groups, Lags.of(readings, groups))

    @property
    def count(self) -> int:
        return self.head + len(self.groups)

    @property
    def counted(self) -> Indices:
        """The readings whose densities are added up."""
        return np.append(np.arange(self.head), self.groups[:, -1])

    def __call__(self, model: Model, trend: Trend, derivatives: bool = True) -> Score:
        """Raises LinAlgError if a covariance matrix cannot be factored."""
        readings = self.readings
        columns = np.column_stack([trend.at(readings), readings.values])

        covariances = self.lags.covariances(model, derivatives)

        def chunk(rows: slice) -> Sums:
            covariance, changes = covariances(groups := self.groups[rows])
            return _conditional(
                covariance, changes if derivatives and model.vector.size else None, columns[groups]
            )

        head = Matrices.of(model, readings, np.arange(self.head)[None], derivatives)
        parts = in_chunks(chunk, *self.groups.shape)
        parts.append(
            _joint(
                head.covariance[0], head.derivatives() if derivatives else [], columns[: self.head]
            )
        )
        logdet, form, d_logdet, d_form, information = map(np.asarray, map(sum, zip(*parts)))  # noqa: B905

        spread = np.linalg.inv(form[:-1, :-1])
        residual = np.append(-spread @ form[:-1, -1], 1.0)
        square = residual @ form @ residual
        d_trend = np.einsum("ij,pij->p", spread, d_form[:, :-1, :-1])
        gradient = -0.5 * (d_logdet + d_form @ residual @ residual + d_trend)

        share = self.count / len(readings)
        repeats, scatter = share * readings.repeats, share * readings.scatter / model.nugget
        if derivatives and model.learns_nugget:
            gradient[-1] += (scatter - repeats) / 2
            information[-1, -1] += (scatter + repeats) / 4
        value = log_density(float(logdet), square, self.count)
        value += log_density(0.0, share * readings.scatter, repeats, model.nugget)
        misfit = (square + scatter) / (self.count + repeats - len(spread))
        restricted = value + 0.5 * np.linalg.slogdet(spread)[1]
        return Score(
            float(restricted), float(value), float(misfit), gradient, information, -residual[:-1]
        )


def _joint(covariance: hc.Array, changes: list[hc.Array], columns: hc.Array) -> Sums:
    factor = scipy.linalg.cholesky(covariance, lower=True)
    weights = scipy.linalg.cho_solve((factor, True), columns)
    logdet, form = 2 * np.log(np.diagonal(factor)).sum(), columns.T @ weights
    if not changes:
        return logdet, form, np.zeros(0), np.zeros((0, *form.shape)), np.zeros((0, 0))
    lower = scipy.linalg.lapack.dpotri(factor, lower=True)[0]
    inverse = np.ascontiguousarray(lower + np.tril(lower, -1).T)
    images = np.array([change @ weights for change in changes])
    # The average of the observed and the expected information needs no product of two matrices.
    pulls = images @ np.append(-np.linalg.solve(form[:-1, :-1], form[:-1, -1]), 1.0)
    along = pulls @ weights[:, :-1]
    information = pulls @ inverse @ pulls.T - along @ np.linalg.solve(form[:-1, :-1], along.T)
    d_logdet = np.array([np.vdot(inverse, change) for change in changes])
    return logdet, form, d_logdet, -weights.T @ images, information / 2


def _conditional(covariance: hc.Array, changes: Changes | None, columns: hc.Array) -> Sums:
    """With K = L L', z = L^-1 Y and w = L^-1 dK L^-T e, where e picks the last of each group."""
    whiten = inverse_factors(covariance)
    z, last = whiten @ columns, whiten[:, -1]
    logdet, form = -2 * np.log(last[:, -1]).sum(), z[:, -1].T @ z[:, -1]
    if changes is None:
        return logdet, form, np.zeros(0), np.zeros((0, *form.shape)), np.zeros((0, 0))
    w = whiten @ changes(last)
    pulls = w.transpose(0, 2, 1) @ z - 0.5 * w[:, -1, :, None] * z[:, -1, None]
    half = np.tensordot(pulls, z[:, -1], (0, 0))
    information = np.tensordot(w, w, ((0, 1), (0, 1))) - 0.5 * w[:, -1].T @ w[:, -1]
    return logdet, form, w[:, -1].sum(axis=0), -half - half.transpose(0, 2, 1), information


def inverse_factors(covariances: hc.Array) -> hc.Array:
    """The inverse of the lower Cholesky factor of each matrix in a stack."""
    if hybrid_native.variant() != "plain":
        return hybrid_native.inverse_factors(covariances)
    factor = np.linalg.cholesky(covariances)
    inverse = np.zeros_like(factor)
    for i in range(factor.shape[1]):
        inverse[:, i, i] = pivot = 1 / factor[:, i, i]
        inverse[:, i, :i] = (factor[:, i, None, :i] @ inverse[:, :i, :i])[:, 0] * -pivot[:, None]
    return inverse
