"""Priors for errors that a survey seldom has, but that may be large if it does.

Each is a mixture of a spike at 0 and of Gaussian slabs (Mitchell and Beauchamp 1988). The solves
need a Gaussian prior, and give each unknown its posterior mean square under the mixture as its
variance. That is next to nothing if the picks show no such error, and it changes smoothly with
them. Two errors that the picks cannot tell apart both keep a share, and the posterior has the doubt
between them. Sizes are fractions of the typical time, or of a ray's own.
"""

import itertools
from collections.abc import Mapping

import numpy as np
import scipy.special

import hybrid_core as hc

# The mean and the standard deviation of each part, its probability, and that for the spread. Picks
# are more often late than early, and bedded ground is faster along its beds. Between two boreholes
# a delay is much like the opposite anisotropy, and this is what settles a close case. The spread
# does not count on it.
_SIGNED: list[tuple[float, ...]] = [
    (0, 0, 0.8, 0.8),
    (0.03, 0.015, 0.1, 0),
    (0.09, 0.035, 0.099, 0),
    (0, 0.15, 0.001, 0.2),
]
# The free function of angle can mimic the other two, which are more usual and simpler to state.
_CURVED: list[tuple[float, ...]] = [
    (0, 0, 0.95, 0.95),
    (0, 0.01, 0.04, 0.04),
    (0, 0.04, 0.01, 0.01),
]
_PRIORS = {"delay": _SIGNED, "anisotropy": _SIGNED, "angle": _CURVED}
# The standard deviations that they have while the other variances are estimated, so that a kernel
# is never blamed for them.
WIDE = {"delay": 0.1, "anisotropy": 0.1, "angle": 0.02}
_LATE, _LATENESS = 0.003, 0.1  # the probability that one station is off, and its standard deviation
_INDISTINCT = 2.0  # in log likelihood
_SWEEPS = 3
_NEGLIGIBLE = 1e-3  # a variance, over that of a station's estimate, that is not worth an update

Rivals = tuple[tuple[str, str], ...]


def by_angle(
    scales: Mapping[str, hc.Array], precision: hc.Array, pull: hc.Array, say: float
) -> tuple[dict[str, hc.Array], Rivals]:
    """For each term that depends on angle: its means, its variances, and those for the spread.

    With Z for their columns and C for the picks' covariance, in which each is `WIDE`,
    `precision` is Z' C^-1 Z and `pull` is Z' C^-1 d. `scales` has a factor on
    the prior of each unknown of each term, and `say` is the power to which the likelihood of each
    set of terms is raised.
    """
    names, factors = list(scales), np.concatenate([[], *scales.values()])
    term = np.repeat(np.arange(len(names)), [each.size for each in scales.values()])
    identity = np.eye(term.size)
    # Once the terms c are out of C, their likelihood is exp(pull' c - c' precision c / 2).
    own = identity - precision * (factors * np.array([WIDE[name] for name in names])[term]) ** 2
    precision, pull = np.linalg.solve(own, precision), np.linalg.solve(own, pull)
    parts = np.array(list(itertools.product(*(_PRIORS[name] for name in names))))
    likelihoods, moments = np.zeros(len(parts)), np.zeros((2, len(parts), term.size))
    for i, part in enumerate(parts):
        mean, std = factors * part[term, 0], factors * part[term, 1]
        left, inner = pull - precision @ mean, identity + std[:, None] * precision * std
        covariance = std[:, None] * np.linalg.inv(inner) * std
        exponent = (pull + left) @ mean + left @ covariance @ left - np.linalg.slogdet(inner)[1]
        likelihoods[i] = say * exponent / 2
        moments[0, i] = mean + covariance @ left
        moments[1, i] = moments[0, i] ** 2 + np.diagonal(covariance)
    posteriors = np.exp(likelihoods - likelihoods.max()) * parts[..., 2:].prod(axis=1).T
    posterior, even_handed = posteriors / posteriors.sum(axis=1, keepdims=True)
    expected, squares = posterior @ moments
    centres = expected - squares * (pull - precision @ expected)  # which lead to `expected`
    rows = np.array([centres, squares, np.maximum(squares, even_handed @ moments[1])])
    found = {name: rows[:, term == i] for i, name in enumerate(names)}
    return found, _rivals(names, parts[..., 1] > 0, posterior, likelihoods)


def _rivals(
    names: list[str], used: np.ndarray, posterior: hc.Array, likelihoods: hc.Array
) -> Rivals:
    """Each term of the most probable set, with any that fits the picks as well in its place."""
    sets = [frozenset(itertools.compress(names, row)) for row in used]
    best = sets[posterior.argmax()]
    least = likelihoods[posterior.argmax()] - _INDISTINCT
    close = [k for k, x in zip(sets, likelihoods, strict=True) if x > least and len(k) <= len(best)]
    return tuple(
        sorted({(a, b) for k in close for a in best - k for b in k - best if b != "angle"})
    )


def by_station(
    variances: hc.Array, precision: hc.Array, pull: hc.Array
) -> tuple[hc.Array, hc.Array]:
    """The variance of each station's own error, and the probability that it has one.

    `precision` and `pull` are as for `by_angle`, with these `variances` in C. A late station makes
    its neighbours look early, so the stations are taken in turn, the most striking first.
    """
    variances, precision, pull = variances.copy(), precision.copy(), pull.copy()
    chances = np.zeros(variances.size)
    for _ in range(_SWEEPS):
        kept = 1 - variances * np.diagonal(precision)
        for i in np.argsort(-(pull**2) / np.diagonal(precision) / kept):
            own, push = np.array([precision[i, i], pull[i]]) / (1 - variances[i] * precision[i, i])
            spread = 1 / (own + _LATENESS**-2)
            odds = np.log(_LATE / (1 - _LATE) * np.sqrt(spread) / _LATENESS) + push**2 * spread / 2
            chances[i] = scipy.special.expit(odds)
            change = chances[i] * ((push * spread) ** 2 + spread) - variances[i]
            if abs(change) * own > _NEGLIGIBLE:
                gain = precision[i] * change / (1 + change * precision[i, i])
                pull -= gain * pull[i]
                precision -= np.outer(gain, precision[i])
                variances[i] += change
    return variances, chances
