"""Predict readings from the others: cross-validation, of one reading or one group at a time."""

import math

import numpy as np

import hybrid_core as hc

from ._direct import Direct
from ._fisher_scoring import Fit
from ._neighbours import Matrices, Surroundings, in_chunks
from ._readings import Indices, Readings

_MOST_EXACT = 1000  # readings; beyond them, using those around is the cheaper way
_ENOUGH = 1000  # readings to leave out, which give a mean square error to within 5%
_FOLDS = 10
_GAUSSIAN = 3.0  # the kurtosis of a normal distribution
_FEW = 100  # readings that carry a sum of squares; so many can show a direction and a smoothness
_CORRELATED = 2.0  # by which chance may raise the kurtosis of a Gaussian field's own values
_CHANCE = 2.0  # standard errors of a kurtosis that are put down to chance


def some(readings: Readings, most: int = _ENOUGH) -> Indices:
    """All the readings, or an even share of many. Their order is random."""
    return np.arange(0, len(readings), math.ceil(len(readings) / most))


def left_out(readings: Readings, fit: Fit, members: Indices) -> tuple[hc.Array, hc.Array]:
    """Each member's value less its prediction from the rest, and the variance of that."""
    if len(readings) <= _MOST_EXACT:
        return Direct(readings, fit.model, fit.trend).left_out(members)
    places = _places(readings, fit)
    groups = Surroundings(places)(places[members])
    absent = (groups != members[:, None]).all(axis=1)  # crowded out by others at the same place
    groups[absent, 0] = members[absent]
    return _from_around(readings, fit, members, groups)


def groups_left_out(readings: Readings, fit: Fit, members: Indices) -> tuple[hc.Array, hc.Array]:
    """The same with each member's whole group left out, and a tenth of the other groups."""
    places, found = _places(readings, fit), np.empty((2, len(members)))
    folds = np.unique(readings.group, return_inverse=True)[1] % _FOLDS
    for fold in np.unique(folds[members]):
        own, rest = folds[members] == fold, np.flatnonzero(folds != fold)
        around = rest[Surroundings(places[rest])(places[members[own]])]
        found[:, own] = _from_around(
            readings, fit, members[own], np.column_stack([members[own], around])
        )
    return found[0], found[1]


def _places(readings: Readings, fit: Fit) -> hc.Array:
    return (readings.points - readings.points[0]) @ fit.model.metric(readings.points.shape[1]).T


def _from_around(
    readings: Readings, fit: Fit, members: Indices, groups: Indices
) -> tuple[hc.Array, hc.Array]:
    """Each of `members` as the rest of its row of `groups` predicts it."""
    own = (groups == members[:, None]).astype(float)
    departures = readings.values - fit.trend.at(readings) @ fit.score.coefficients

    def chunk(rows: slice) -> hc.Array:
        covariances = Matrices.of(fit.model, readings, groups[rows]).covariance
        inverse = np.linalg.solve(covariances, own[rows, :, None])[..., 0]
        variances = 1 / np.sum(inverse * own[rows], axis=1)
        return np.array([variances * np.sum(inverse * departures[groups[rows]], axis=1), variances])

    errors, variances = np.hstack(in_chunks(chunk, *groups.shape))
    return errors, variances


def overdispersion(readings: Readings, fit: Fit) -> float:
    """By how much heavy tails inflate differences in log likelihood; 1 for Gaussian readings.

    The score of a covariance's parameter is a sum of squares, whose variance is (kurtosis - 1) / 2
    times what the likelihood assumes. That misleads only if few readings carry the sum, so the
    excess fades where they are many.
    """
    errors, variances = left_out(readings, fit, some(readings))
    squares = errors**2 / variances
    # Two high readings side by side predict each other, and stand out only among the values.
    departures = readings.values - fit.trend.at(readings) @ fit.score.coefficients
    heights = (departures - departures.mean()) ** 2 / (readings.variance + readings.known)
    kurtosis = max(_kurtosis(squares), _kurtosis(heights) / _CORRELATED)
    kurtosis -= _CHANCE * math.sqrt(24 / len(squares))
    if kurtosis <= _GAUSSIAN:
        return 1.0
    return 1 + (kurtosis - _GAUSSIAN) / 2 / (1 + (len(readings) / kurtosis / _FEW) ** 2)


def _kurtosis(squares: hc.Array) -> float:
    return float(np.mean((squares / squares.mean()) ** 2)) if squares.any() else 0.0
