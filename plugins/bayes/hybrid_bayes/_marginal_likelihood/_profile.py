"""The likelihood for every scale of the prior and of the noise, from one look at the spectrum.

Whitened data b have covariance c^2 (I + t H), with H = W A Q A' W' and t = 1 / lambda^2. Both
log det(I + t H) and b' (I + t H)^-1 b are weighted sums over the spectrum of H. The likeliest c for
each t has a closed form, which leaves a profile likelihood of t alone.
"""

import math

import attrs
import numpy as np

import hybrid_core as hc

from .._density import log_density

Quadrature = tuple[hc.Array, hc.Array]  # nodes and weights

# Values of t times the largest eigenvalue, from no signal to a noise near the eigenvalues'
# rounding. A maximum that will be refined needs only be bracketed.
_RATIOS = np.logspace(-3, 14, 171)
_BRACKETS = np.arange(-14.0, 30.0, 0.5)  # logarithms
# An average's further nodes, about the maximum, resolve a peak of any width.
_OFFSETS = np.outer([-1, 1], np.geomspace(0.002, 3.0, 40)).ravel()


@attrs.frozen
class Scales:
    """Which of the scales c^2 t and c^2 are estimated. One that is not stays at 1."""

    prior: bool = True
    noise: bool = True


@attrs.frozen
class Fit:
    """A log likelihood, with the t, the c^2 and the effective parameters that go with it."""

    log_likelihood: float
    ratio: float
    noise_variance: float
    parameters: float
    converged: bool = True

    @property
    def regularization(self) -> float:
        return self.ratio**-0.5 if self.ratio else math.inf

    @property
    def prior_scale(self) -> float:
        return self.ratio * self.noise_variance


@attrs.frozen
class Average:
    """The posterior of the two scales.

    Attributes
    ----------
    log_evidence : float
        The log likelihood, averaged over the scales, up to a constant.
    ratio, noise_variance : float
        The mean of c^2 t over that of c^2, and the latter.
    doubt : float
        The change in log t that moves the effective parameters by their standard deviation.
    """

    log_evidence: float
    ratio: float
    noise_variance: float
    doubt: float


@attrs.frozen(eq=False)
class Profile:
    """The likelihood of `count` data, from rules for the `trace` of f(H) and the `form` b'f(H)b."""

    trace: Quadrature
    form: Quadrature
    count: int
    scales: Scales = Scales()

    def at(self, t: float) -> Fit:
        value, noise, parameters = (float(each[0]) for each in self._table(np.array([t])))
        return Fit(value, float(t), noise, parameters)

    def coarse_maximum(self, most: float = math.inf) -> Fit:
        """The best on a grid of t, among the fits that have at `most` so many parameters."""
        t = _RATIOS / max(self.trace[0].max(), self.form[0].max())
        values, _, parameters = self._table(t)
        allowed = parameters <= max(most, parameters[0])
        return self.at(t[np.argmax(np.where(allowed, values, -np.inf))])

    def maximum(self, accuracy: float) -> Fit:
        """The best of all. Noise below the `accuracy` of a covariance is not told from it."""
        from scipy.optimize import minimize_scalar

        top = self.trace[0].max()
        if not (self.scales.prior or self.scales.noise):
            return self.at(1.0)
        if not top > 0:
            raise hc.InputError("The data do not depend on the field, so nothing can be learned.")
        logs = _BRACKETS[np.exp(_BRACKETS) * accuracy <= 1]
        index = int(np.argmax(self._table(np.exp(logs) / top)[0]))
        found = minimize_scalar(
            lambda x: -self.at(math.exp(x) / top).log_likelihood,
            bounds=(logs[max(index - 1, 0)], logs[min(index + 1, len(logs) - 1)]),
            method="bounded",
        )
        return self.at(math.exp(found.x) / top)

    def average(self, accuracy: float) -> Average:
        """Average over the scales.

        Before the data, every count of effective parameters is as likely as any other.
        """
        nodes, counts = self.trace
        top, brackets = nodes.max(), _BRACKETS[np.exp(_BRACKETS) * accuracy <= 1]
        near = math.log(self.maximum(accuracy).ratio * top) + _OFFSETS
        logs = np.union1d(brackets, np.clip(near, brackets[0], brackets[-1]))
        t = np.exp(logs) / top

        def slope(t: hc.Array) -> hc.Array:
            """That of the effective parameters, against log t."""
            return np.asarray((np.outer(t, nodes) / (1 + np.outer(t, nodes)) ** 2) @ counts)

        values, noise, parameters = self._table(t)
        weights = np.exp(values - values.max()) * slope(t) * np.gradient(logs) / parameters[-1]
        evidence = values.max() + math.log(weights.sum())
        weights /= weights.sum()
        if self.scales.noise:
            noise *= self.count / max(self.count - 2, 1)  # its mean, given t
        ratio = weights @ (noise * t) / (weights @ noise)
        doubt = math.sqrt(weights @ (parameters - weights @ parameters) ** 2) / slope(ratio)[0]
        return Average(evidence, float(ratio), float(weights @ noise), float(doubt))

    def _table(self, t: hc.Array) -> tuple[hc.Array, hc.Array, hc.Array]:
        """The log likelihood, c^2 and the effective parameters, for each t."""
        signal = np.outer(t, self.trace[0])
        square = (1 / (1 + np.outer(t, self.form[0]))) @ self.form[1]
        noise = np.ones(t.size)
        if self.scales.noise:
            noise = square / self.count if self.scales.prior else 1 / t
        values = log_density(np.log1p(signal) @ self.trace[1], square, self.count, noise)
        return values, noise, (signal / (1 + signal)) @ self.trace[1]
