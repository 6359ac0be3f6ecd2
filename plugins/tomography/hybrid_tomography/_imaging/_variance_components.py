"""The variance components of the picks: how much of each kernel, each correction and the noise.

About the present estimate, the picks are Gaussian with a covariance that is a sum over all these
causes. They must be estimated together: an error that depends on a ray's angle passes for structure
under any kernel that is chosen first. No cause is ever chosen over another. The kernels, the noise
and the common statics get the variances of greatest marginal likelihood, and the rarer errors those
that follow from their spike-and-slab priors.
"""

from typing import Any

import attrs
import numpy as np
import scipy.sparse

import hybrid_core as hc
from hybrid_bayes import Mixture
from hybrid_refine import Robust

from ._correction_terms import ANGULAR, STATICS
from ._setting import Estimate, Setting
from ._spike_and_slab import WIDE, Rivals, by_angle, by_station

_LARGEST = 0.05  # the greatest standard deviation of common statics, over the typical time
_LEAST_NOISE = 3e-4  # of the typical time: rays on a grid are no more exact than this
_UNSEEN = 0.3  # times the noise: structure that gives this much may be there, whatever the fit says
_IMMATERIAL = 0.1  # times the noise: a correction that can add no more to a pick is left out
# Standard deviations from what the other picks predict, at which a pick counts for half. Robust's
# own 4 would name a good pick in one survey out of ten, since corner rays are hard to predict.
ROBUST = Robust(5.0)
_FAINT = 0.06  # the ground's standard deviation up to which a linearization sees what is held
_MEDIAN_Z = 0.6745  # of the size of a standard normal number
_LEAST_WEIGHT = 1e-10
_FEWEST_PICKS = 3  # of a station that may be late; fewer are bad picks
_SWEEPS, _SAME = 5, 0.1  # they end once no weight and no station's chance changes by so much
_BLOCK = 64  # rays whose covariance with the cells is held at once

Terms = dict[str, hc.Array]


@attrs.frozen(eq=False, kw_only=True)
class Variances:
    """What the picks call for.

    Attributes
    ----------
    log_likelihood, parameters : float
        That of the picks that were used, and how many numbers they determine.
    kernels : ndarray
        The variance that goes with each of the setting's priors.
    terms, doubts : dict of ndarray
        The variance of each unknown of each correction, for the solve and for the spread. It is 0
        for those that are left out.
    noise : float
        The noise's standard deviation, over the stated one or over `noise_shape`.
    noise_shape : ndarray or None
        How the noise grows with time, if none was stated. Its RMS is 1.
    weights : ndarray
        Of all the picks.
    stations : tuple of (str, int)
        The role and the number of each station that more likely than not has an error of its own.
    rivals : tuple of (str, str)
        Each correction that is probable, with one that would explain the picks as well.
    centre : Estimate
        That of the prior. Its cells include what is expected of the part that is not fitted.
    others, own : dict of float, ndarray
        The other variances, and those of the stations' own errors, for the next search.
    """

    log_likelihood: float
    parameters: float
    kernels: hc.Array
    terms: Terms
    doubts: Terms
    noise: float
    noise_shape: hc.Array | None
    weights: hc.Array
    stations: tuple[tuple[str, int], ...]
    rivals: Rivals
    others: dict[str, float]
    own: hc.Array
    centre: Estimate

    @property
    def used(self) -> dict[str, Any]:
        """The indices of the unknowns of each correction that is kept."""
        return {name: np.flatnonzero(each) for name, each in self.doubts.items() if each.any()}


class VarianceComponents:
    """The likelihood of the picks of `rows`, with the model linearized at `estimate`."""

    def __init__(self, setting: Setting, estimate: Estimate, rows: Any) -> None:
        self._setting, self._rows, self._estimate = setting, rows, estimate
        sizes, unit = setting.picks.terms.sizes, setting.picks.terms.typical
        used = {name: np.arange(size) for name, size in sizes.items()}
        point = estimate.vector(used)
        model = setting.timing(
            setting.paths(rows, estimate.cells), setting.picks.rays.part(rows), used
        )
        value, jacobian = model.linearize(point)
        departure = point - setting.start.vector(used)
        self._data = (setting.picks.times[rows] - value + jacobian.apply(departure)) / unit
        self._cells = jacobian.cells / unit
        edges = np.cumsum([0, *sizes.values()])
        self._columns = {
            name: jacobian.terms[:, edges[i] : edges[i + 1]] / unit for i, name in enumerate(sizes)
        }
        self._kernels = [f"kernel {i}" for i in range(len(setting.priors))]
        self._parts = dict(zip(self._kernels, map(self._seen, setting.priors), strict=True))
        self._roles = [name for name in STATICS if name in sizes]
        self._parts |= {n: (self._columns[n] @ self._columns[n].T).toarray() for n in self._roles}
        self._scales = {n: setting.picks.scales(n) for n in ANGULAR if n in sizes}
        wide = [self._columns[n] * x * WIDE[n] for n, x in self._scales.items()]
        stated = np.hstack([self._cells @ setting.trends, *(each.toarray() for each in wide)])
        self._stated = stated @ stated.T
        self._statics, self._noises = self._joined(self._roles), self._kinds_of_noise()
        self._limits = {"stated": (1.0, 1.0), "noise": (_LEAST_NOISE**2, np.inf)}
        self._limits |= dict.fromkeys(self._roles, (0.0, _LARGEST**2))
        self._weights = np.maximum(estimate.weights[rows], _LEAST_WEIGHT)
        self._own, self._chances = np.zeros((2, self._statics.shape[1]))

    def estimated(self, before: Variances | None) -> Variances:
        """Return the likeliest variances, searching from those that were found `before`."""
        if before is None and self._setting.picks.robust:
            first = ROBUST.first_weights(self._data, _LEAST_NOISE)
            self._weights = np.minimum(self._weights, first)
        variances = self._first_guess()
        if before is not None:
            variances, self._own = variances | before.others, before.own.copy()
            self._chances = self._chances_of(before)
            if before.kernels.size == len(self._kernels):
                variances |= zip(self._kernels, before.kernels, strict=True)
        best = self._fit(variances)
        for _ in range(_SWEEPS):
            if max(self._update_stations(best), self._reweight(best)) < _SAME:
                break
            best = self._fit(dict(best.variances))
        return self._found(best)

    def _chances_of(self, before: Variances) -> hc.Array:
        chances = np.zeros((len(STATICS), len(self._setting.picks.terms.stations)))
        for role, number in before.stations:
            chances[STATICS.index(role), number] = 1.0
        return chances.ravel()[: self._own.size]

    def _joined(self, names: Any) -> Any:
        none = scipy.sparse.csr_array((self._data.size, 0))
        return scipy.sparse.hstack([none, *(self._columns[name] for name in names)], format="csc")

    def _seen(self, prior: hc.Covariance) -> hc.Array:
        """The covariance that a prior of the cells gives the picks."""
        cells, count = self._cells, self._data.size
        seen = np.zeros((count, count))

        def fill(first: int) -> None:
            block = slice(first, first + _BLOCK)
            seen[first:, block] = cells[first:] @ prior.apply_block(cells[block].toarray().T)

        hc.parallel_map(fill, range(0, count, _BLOCK))
        return np.tril(seen) + np.tril(seen, -1).T

    def _kinds_of_noise(self) -> dict[str, hc.Array]:
        """The stated noise, or else one that is even and one that grows with time."""
        picks, rows = self._setting.picks, self._rows
        if isinstance(picks.noise, hc.NoiseCovariance):
            return {"noise": picks.noise.matrix[np.ix_(rows, rows)] / _mean_variance(picks.noise)}
        if picks.noise is not None:
            return {"noise": picks.noise[rows] ** 2 / _mean_variance(picks.noise)}
        even = {"noise": np.ones(rows.size)}
        return even if picks.growth is None else even | {"growing": picks.growth[rows]}

    def _first_guess(self) -> dict[str, float]:
        spread = max(np.average(self._data**2, weights=self._weights), _LEAST_NOISE**2)
        share = spread / len(self._kernels)
        guess = {name: share / np.diagonal(self._parts[name]).mean() for name in self._kernels}
        guess |= dict.fromkeys(self._noises, max(spread / 100, _LEAST_NOISE**2))
        return guess | dict.fromkeys(self._roles, min(spread / 100, _LARGEST**2)) | {"stated": 1}

    def _fit(self, variances: dict[str, float]) -> Mixture:
        extra = 1 / self._weights - 1  # a doubtful pick has a further error, which is its own
        noises = {
            name: kind * (1 + extra)
            if kind.ndim == 1
            else kind + np.diag(np.diagonal(kind) * extra)
            for name, kind in self._noises.items()
        }
        stated = self._stated + (self._statics * self._own @ self._statics.T).toarray()
        parts = self._parts | noises | {"stated": stated}
        return Mixture(self._data, parts, variances).fitted(self._limits)

    def _reweight(self, fit: Mixture) -> float:
        """Weight each pick by its distance from what the others predict; return the most change."""
        if not self._setting.picks.robust:
            return 0.0
        own = np.diagonal(fit.precision)
        noise = sum(
            fit.variances[name] * (kind if kind.ndim == 1 else np.diagonal(kind))
            for name, kind in self._noises.items()
        )
        variance = np.maximum(1 / own - noise * (1 / self._weights - 1), 1e-6 * noise)
        z = np.abs(fit.precision @ self._data) / own / np.sqrt(variance)
        # Outliers inflate the fitted noise, so the median of z may say that it is smaller.
        z /= max(np.median(z) / _MEDIAN_Z, _LEAST_NOISE / np.sqrt(np.mean(noise)))
        old, self._weights = self._weights, np.maximum(ROBUST.weights(z), _LEAST_WEIGHT)
        return float(np.abs(self._weights - old).max())

    def _update_stations(self, fit: Mixture) -> float:
        """Find the variances of the stations' own errors; return the most change in a chance."""
        (able,) = np.nonzero(np.diff(self._statics.indptr) >= _FEWEST_PICKS)
        old = self._chances.copy()
        self._own[able], self._chances[able] = by_station(
            self._own[able], *self._seen_by(self._statics[:, able], fit)
        )
        return float(np.abs(self._chances - old).max(initial=0))

    def _seen_by(self, columns: Any, fit: Mixture) -> tuple[hc.Array, hc.Array]:
        """Z' C^-1 Z and Z' C^-1 d, for these columns Z."""
        rows = columns.T @ fit.precision
        return columns.T @ rows.T, rows @ self._data

    def _expected(self, fit: Mixture, kernels: hc.Array) -> hc.Array:
        """The posterior mean of the part of the cells that is held.

        Bent rays see that part only through the other anomalies. The stronger those are, the less
        a linearization says of it, and the more it is left to what the prior makes of the rest.
        """
        setting, pull = self._setting, self._cells.T @ (fit.precision @ self._data)
        if setting.columns is None:
            return np.zeros(pull.size)
        trust = np.exp(-kernels.sum() / _FAINT**2)
        pull = trust * pull + (1 - trust) * setting.columns.adjoint(pull)
        return setting.unseen(kernels @ [np.ravel(each.apply(pull)) for each in setting.priors])

    def _corrections(self, best: Mixture, noise: float) -> tuple[Terms, Terms, Terms, Rivals]:
        """Their means, their variances, those for the spread, and the rivals."""
        picks, found = self._setting.picks, best.variances
        rows: Terms = {}
        rivals: Rivals = ()
        if self._scales:
            # In strong ground what is held may be wrong, and would pass for such terms.
            strength = sum(found[name] for name in self._kernels) / _FAINT**2
            say = 1.0 if self._setting.columns is None else 1 / (1 + strength)
            rows, rivals = by_angle(
                self._scales, *self._seen_by(self._joined(self._scales), best), say
            )
        for name, each in rows.items():
            each *= (self._columns[name].power(2) @ each[2]).max() > _IMMATERIAL**2 * noise
        for role, own in zip(self._roles, np.split(self._own, len(STATICS)), strict=False):
            each = (found[role] + own) * picks.terms.serves(role)
            rows[role] = np.outer([0, 1, 1], each * (each > _IMMATERIAL**2 * noise))
        means, variances, doubts = ({name: x[i] for name, x in rows.items()} for i in range(3))
        return means, variances, doubts, rivals

    def _found(self, best: Mixture) -> Variances:
        picks, found = self._setting.picks, best.variances
        variance, shape = found["noise"], None
        if picks.growth is not None and found.get("growing"):
            each = variance + found["growing"] * picks.growth
            variance, shape = each.mean(), np.sqrt(each / each.mean())
        means, terms, doubts, rivals = self._corrections(best, variance)
        kernels = np.array([found[name] for name in self._kernels])
        seen = np.array([np.diagonal(self._parts[name]).mean() for name in self._kernels])
        kernels[0] += max(_UNSEEN**2 * variance - kernels @ seen, 0.0) / seen[0]
        weights = self._estimate.weights.copy()
        weights[self._rows] = self._weights
        start = self._setting.start
        late = np.argwhere(self._chances.reshape(len(STATICS), -1) > 0.5)
        return Variances(
            log_likelihood=best.log_likelihood,
            parameters=self._data.size
            - sum(found[n] * _trace(best.precision, best.components[n]) for n in self._noises),
            kernels=kernels,
            terms=terms,
            doubts=doubts,
            noise=picks.terms.typical * np.sqrt(variance / _mean_variance(picks.noise)),
            noise_shape=shape,
            weights=weights,
            stations=tuple((self._roles[role], int(number)) for role, number in late),
            rivals=rivals,
            others={name: x for name, x in found.items() if name not in self._kernels},
            own=self._own,
            centre=attrs.evolve(
                start, cells=start.cells + self._expected(best, kernels), terms=start.terms | means
            ),
        )


def _trace(precision: hc.Array, component: hc.Array) -> float:
    """That of their product. The `component` may be a diagonal."""
    return float(np.vdot(precision if component.ndim == 2 else np.diagonal(precision), component))


def _mean_variance(noise: hc.Array | hc.NoiseCovariance | None) -> float:
    if isinstance(noise, hc.NoiseCovariance):
        return float(np.diagonal(noise.matrix).mean())
    return 1.0 if noise is None else float(np.mean(noise**2))
