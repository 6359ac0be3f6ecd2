"""The Matern correlation from a table, which is far quicker than Bessel functions."""

from functools import cache, cached_property, lru_cache

import numpy as np

import hybrid_core as hc
from hybrid_matern import Matern
from hybrid_native import RadialTable

# The table, in log r. It runs from 4e-11 lengths, which count as no distance, to 400, where no
# correlation is left. The error of a cubic piece goes as the fourth power of the step.
_FIRST, _STEP, _COUNT = -24.0, 0.002, 15_000
# Bessel functions are dear, so only every tenth entry has one. Lagrange's polynomial through the
# nearest eight of those gives the others, to about 1e-12.
_EVERY, _NODES = 10, np.arange(-3, 5)
_NUDGE = 1e-4  # in log nu, for a difference that only steers the search
_KEPT = 8  # tables: those of every scale, at a few recent values of nu
TINY = 1e-300  # stands in for a squared distance of 0, under a logarithm or in a divisor


class Correlation:
    """Cubic pieces in the logarithm of the distance, good to about 1e-11."""

    def __init__(self, nu: float) -> None:
        self._nu = nu
        f = _tabulated(nu)
        f[:3] = 1.0  # distance 0 lands here
        before, start, end, after = f[:-3], f[1:-2], f[2:-1], f[3:]
        second = (before + end) / 2 - start
        third = (after - before) / 6 + (start - end) / 2
        self._pieces = np.column_stack([start, end - start - second - third, second, third])

    def __call__(self, square: hc.Array, derivatives: bool = False) -> tuple[hc.Array, ...]:
        """The value at squared distances; if asked, its derivatives by log r and log nu too."""
        t = np.log(np.maximum(square, TINY))
        t *= 0.5 / _STEP
        t -= _FIRST / _STEP
        np.clip(t, 0, _COUNT - 1, out=t)
        piece = t.astype(np.intp)
        t -= piece
        a, b, c, d = np.moveaxis(self._pieces.take(piece, axis=0, mode="clip"), -1, 0)
        value = a + t * (b + t * (c + t * d))
        if not derivatives:
            return (value,)
        low, high = self._by_nu.take(piece, mode="clip"), self._by_nu.take(piece + 1, mode="clip")
        return value, (b + t * (2 * c + 3 * t * d)) / _STEP, low + t * (high - low)

    def table(self, metric: hc.Array, variance: float, derivatives: bool) -> RadialTable:
        """The same for the compiled kernel."""
        slopes = self._by_nu if derivatives else None
        return RadialTable(metric, variance, _FIRST, _STEP, self._pieces, slopes)

    @cached_property
    def _by_nu(self) -> hc.Array:
        change = _tabulated(self._nu * (1 + _NUDGE))[1:-2] - self._pieces[:, 0]
        change[:2] = 0.0
        return np.append(change, 0.0) / _NUDGE


correlation = lru_cache(maxsize=_KEPT)(Correlation)


def _tabulated(nu: float) -> hc.Array:
    """The table's entries, with one more before them and two after."""
    coarse = np.arange(_NODES[0], (_COUNT + 3) // _EVERY + 1 + _NODES[-1])
    exact = Matern(nu, 1.0).at_lags(np.exp(_FIRST + _STEP * (_EVERY * coarse - 1))[:, None])
    windows = np.lib.stride_tricks.sliding_window_view(exact, _NODES.size)
    return np.ravel(windows @ _lagrange())[: _COUNT + 3]


@cache
def _lagrange() -> hc.Array:
    """The weight of each of the `_NODES` (rows) at each place from node 0 toward node 1."""
    places = np.arange(_EVERY) / _EVERY
    others = np.array([_NODES[node != _NODES] for node in _NODES])[..., None]
    return np.prod((places - others) / (_NODES[:, None, None] - others), axis=1)
