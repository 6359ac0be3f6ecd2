"""The kernel's interface, with sums and multiples of kernels."""

from abc import ABC, abstractmethod

import attrs
import numpy as np

from ._arrays import Array, as_points, as_positive
from ._errors import InputError


class Kernel(ABC):
    """A covariance function. A subclass writes ``__call__``.

    ``a + b`` and ``2.0 * a`` are kernels too.
    """

    __array_ufunc__ = None  # makes a NumPy scalar on the left defer to __rmul__

    @abstractmethod
    def __call__(self, x: Array, y: Array) -> Array:
        """Return the (p, q) covariances between points `x`, (p, d), and `y`, (q, d)."""

    @property
    def stationary(self) -> bool:
        """Whether the covariance depends on x - y alone. False unless overridden."""
        return False

    def at_lags(self, lags: Array) -> Array:
        """Return a stationary kernel's values at differences x - y: (..., d) to (...)."""
        if not self.stationary:
            raise InputError(f"{self!r} is not stationary, so it has no value at a lag alone.")
        dimensions = lags.shape[-1]
        values = self(lags.reshape(-1, dimensions), np.zeros((1, dimensions)))
        return values.reshape(lags.shape[:-1])

    def diagonal(self, points: Array) -> Array:
        """Return the variance at each of `points`: (p, d) to (p,)."""
        points = as_points(points)
        if self.stationary:
            return np.full(len(points), self(points[:1], points[:1])[0, 0])
        parts = np.array_split(points, 1 + len(points) // 64)
        return np.concatenate([np.diagonal(self(part, part)) for part in parts])

    def __add__(self, other: "Kernel") -> "Kernel":
        if not isinstance(other, Kernel):
            return NotImplemented
        return _Combination(((1.0, self), (1.0, other)))

    def __mul__(self, factor: float) -> "Kernel":
        return _Combination(((as_positive(factor, "A kernel's factor"), self),))

    def __rmul__(self, factor: float) -> "Kernel":
        return self * factor


@attrs.frozen(repr=False)
class _Combination(Kernel):
    terms: tuple[tuple[float, Kernel], ...]

    def __call__(self, x: Array, y: Array) -> Array:
        return np.asarray(sum(weight * kernel(x, y) for weight, kernel in self.terms))

    @property
    def stationary(self) -> bool:
        return all(kernel.stationary for _, kernel in self.terms)

    def at_lags(self, lags: Array) -> Array:
        return np.asarray(sum(weight * kernel.at_lags(lags) for weight, kernel in self.terms))

    def __repr__(self) -> str:
        return " + ".join(repr(k) if w == 1 else f"{w:g} * ({k!r})" for w, k in self.terms)
