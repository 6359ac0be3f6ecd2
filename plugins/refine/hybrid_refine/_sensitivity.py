"""How strongly the data see each unknown: the sensitivity weighting of Li and Oldenburg (2000).

A penalty on size favours the cells that explain the data with the smallest values. Under a survey
those lie at the surface. With each cell's penalty in proportion to its column of the model, a cell
pays for what it does to the data, and none is favoured.
"""

from typing import Any

import attrs
import numpy as np
import scipy.sparse

import hybrid_core as hc

_MOST_EXACT, _PROBES, _BLOCK = 1024, 64, 16  # data with a product each; random products beyond
_CHANCE = 1 / _PROBES  # twice the variance of the logarithm of an estimated norm
_QUARTILE = 0.6745  # of the standard normal distribution


@attrs.define
class Sensitivity:
    """One solve's weights.

    Attributes
    ----------
    wanted : bool, ndarray or None
        None means that they are, unless lambda is given. An array holds them.
    floor : float
        The effect of one cell on the data, over the noise, below which it is not seen.
    """

    wanted: bool | hc.Array | None
    floor: float = 1.0
    _norms: hc.Array | None = None

    def weights(self, result: hc.Result, count: int, volumes: Any = None) -> hc.Array | None:
        """Those of the first `count` unknowns, for each unit of volume; None if none are wanted."""
        if isinstance(self.wanted, np.ndarray):
            return np.ravel(self.wanted)
        if self.wanted is None:
            self.wanted = result.solver.rule.given_regularization is None
        if not self.wanted:
            return None
        if self._norms is None or result.stop_code == "approaching":
            self._norms = column_norms(result.linearized)[:count]
        # A cell that could hold the largest value without showing above the noise is not seen. It
        # pays as much as one that just is, or the noise would be put there.
        largest = np.abs(result.solution - result.problem.mean)[:count].max()
        sizes = 1.0 if volumes is None else volumes / volumes.mean()
        weights = np.hypot(largest * self._norms / sizes, self.floor * result.noise_scale)
        return weights / weights.mean() if weights.all() else None


def column_norms(linear: hc.Problem) -> hc.Array:
    """The norms of the columns of the whitened model."""
    model, (m, n) = linear.forward, linear.shape
    if type(model).apply is hc.MatrixModel.apply and not isinstance(
        linear.noise, hc.NoiseCovariance
    ):
        a: Any = model.matrix
        rows = linear.whiten(np.ones(m)) ** 2
        sparse = scipy.sparse.issparse(a)
        return np.sqrt(rows @ a.power(2) if sparse else np.einsum("i,ij,ij->j", rows, a, a))
    exact, rng, squares = m <= _MOST_EXACT, np.random.default_rng(0), np.zeros(n)
    for first in range(0, m if exact else _PROBES, _BLOCK):
        if exact:
            block = np.eye(m, min(_BLOCK, m - first), -first)
        else:
            block = rng.choice([-1.0, 1.0], (m, _BLOCK)) / np.sqrt(_PROBES)
        squares += np.sum(model.adjoint_block(linear.whiten_adjoint(block)) ** 2, axis=1)
    norms = np.sqrt(squares)
    if exact or not norms.any():
        return norms
    # As James and Stein would, shrink the logarithms by the share of their spread that is chance.
    logs = np.log(norms[norms > 0])
    usual = np.median(logs)
    variance = (np.median(abs(logs - usual)) / _QUARTILE) ** 2
    return np.exp(usual) * (norms / np.exp(usual)) ** (1 - _CHANCE / max(variance, _CHANCE))
