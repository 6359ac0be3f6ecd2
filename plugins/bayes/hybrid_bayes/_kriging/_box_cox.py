"""Box-Cox transforms of the readings, and the way back to their own units."""

import attrs
import numpy as np

import hybrid_core as hc

from .._blocks import pieces

POWERS = {"none": 1.0, "sqrt": 0.5, "log": 0.0}
INTERVAL = 1.959964  # standard deviations, which hold 95% of a normal distribution

# The skewness from which transforms are tried. Values that can be negative have no natural zero
# to be measured from, so they must show more.
_SKEWED, _SKEWED_IF_SIGNED = 0.2, 1.0
_OFFSET = 0.25  # the quantile, of the heights above the least value, at which that value is put
_NODES, _NOISE_NODES = 48, 8  # of Gauss-Hermite rules: enough for a spread of a factor of e^3


@attrs.frozen
class Transform:
    """A power of the value plus `shift`. What comes back lies from `floor` to `ceiling`."""

    name: str = "none"
    shift: float = 0.0
    floor: float = -np.inf
    ceiling: float = np.inf

    @classmethod
    def of(cls, name: str, values: hc.Array) -> "Transform":
        """The transform called `name`, shifted if it could not otherwise take all `values`."""
        least, floor = values.min(), 0.0 if values.min() >= 0 else -np.inf
        if name == "none" or least > 0:
            return cls(name, 0.0, floor)
        heights = values[values > least] - least
        return cls(name, float(np.quantile(heights, _OFFSET) - least), floor)

    def within(self, low: float | None, high: float | None) -> "Transform":
        """The same transform, with the bounds that were stated."""
        floor = self.floor if low is None else low
        return attrs.evolve(self, floor=floor, ceiling=np.inf if high is None else high)

    def takes(self, values: hc.Array) -> np.ndarray:
        return (values + self.shift > 0) | (self.name == "none")

    def __call__(self, values: hc.Array) -> hc.Array:
        shifted = values + self.shift
        return np.log(shifted) if self.name == "log" else shifted ** POWERS[self.name]

    def slope(self, values: hc.Array) -> hc.Array:
        power = POWERS[self.name]
        return (power or 1.0) * (values + self.shift) ** (power - 1)

    def inverse(self, z: hc.Array) -> hc.Array:
        if self.name != "none":
            z = np.exp(z) if self.name == "log" else np.maximum(z, 0.0) ** 2
        return np.clip(z - self.shift, self.floor, self.ceiling)

    def back(self, mean: hc.Array, variance: hc.Array, noise: hc.Array) -> hc.Array:
        """Rows of the mean, the standard deviation, the interval's ends and the median.

        What is described is the average of the inverse over `noise`, a further variance. So a
        field has the same mean as a new reading of it, though the noise is skewed.
        """
        std = np.sqrt(variance)
        if self.name == "none":  # averaging over the floor would raise every uncertain prediction
            low, middle, high = (self.inverse(mean + k * std) for k in (-INTERVAL, 0, INTERVAL))
            return np.array([middle, std, low, high, middle])
        (nodes, weights), (blur, shares) = _rule(_NODES), _rule(_NOISE_NODES if noise.any() else 1)
        found = np.empty((5, len(mean)))
        for rows in pieces(len(mean), _NODES * _NOISE_NODES):
            centre, spread = mean[rows, None], np.sqrt(noise[rows, None])
            found[0, rows] = (
                self.inverse(centre + np.hypot(std[rows, None], spread) * nodes) @ weights
            )
            z = centre + std[rows, None] * np.append(nodes, [-INTERVAL, INTERVAL, 0])
            values = self.inverse(z[..., None] + spread[..., None] * blur) @ shares
            departures = values[:, :-3] - (values[:, :-3] @ weights)[:, None]
            found[1, rows], found[2:, rows] = np.sqrt(departures**2 @ weights), values[:, -3:].T
        found[[0, 2, 3, 4]] = np.clip(found[[0, 2, 3, 4]], self.floor, self.ceiling)  # of rounding
        return found


def candidates(request: str | None, values: hc.Array) -> list[Transform]:
    """The transforms that `request` leaves open for these values, the plainest first."""
    if request in (None, "none") or not np.ptp(values):
        return [Transform()]
    if request in POWERS:
        return [Transform.of(request, values)]
    scaled = (values - values.mean()) / np.ptp(values)
    skewness = np.mean(scaled**3) / np.mean(scaled**2) ** 1.5
    skewed = skewness > (_SKEWED if values.min() >= 0 else _SKEWED_IF_SIGNED)
    return [Transform.of(name, values) for name in (POWERS if skewed else ["none"])]


def _rule(count: int) -> tuple[hc.Array, hc.Array]:
    nodes, weights = np.polynomial.hermite_e.hermegauss(count)
    return nodes, weights / weights.sum()
