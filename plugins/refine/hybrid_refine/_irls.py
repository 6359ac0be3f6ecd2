"""The quadratic penalty of one step of iteratively reweighted least squares (IRLS)."""

from functools import cached_property
from typing import Any

import attrs
import numpy as np
import scipy.sparse

import hybrid_core as hc

from ._sparse_inverse import Product, factored, iterated, multigrid_cycle

_MOST_FACTORED = 10_000  # unknowns; beyond that, factoring costs more than the solve that follows
_MOST_PLANAR = 300_000  # unknowns in a plane, whose factors are small enough for an exact inverse


@attrs.frozen(eq=False)
class IRLSPenalty(hc.Penalty):
    """A sum of squared differences and squares. Unless it is `exact`, a large one is inverted by
    one cycle of multigrid.
    """

    precision: Any = attrs.field(repr=lambda matrix: f"<{matrix.shape[0]} x {matrix.shape[1]}>")
    grid_stencil: tuple[tuple[int, ...], tuple[float, ...]] | None = None
    exact: bool = False

    @property
    def size(self) -> int:
        return int(self.precision.shape[0])

    def apply(self, x: hc.Array) -> hc.Array:
        return self._inverse(x)

    def sample(self, count: int = 1, rng: np.random.Generator | int | None = None) -> hc.Array:
        """By perturbing each square (Papandreou and Yuille 2010), for one solve a draw."""
        rng, links = np.random.default_rng(rng), scipy.sparse.triu(self.precision, 1, "coo")
        own, shared = (
            np.sqrt(np.maximum(x, 0)) for x in (self.precision @ np.ones(self.size), -links.data)
        )
        fields = np.empty((hc.as_count(count, "count"), self.size))
        for field in fields:
            pulls = shared * rng.standard_normal(shared.size)
            first, second = (np.bincount(ends, pulls, self.size) for ends in links.coords)
            field[:] = self.apply(own * rng.standard_normal(self.size) + first - second)
        return fields

    def with_inverse(self, *, exact: bool) -> "IRLSPenalty":
        same = exact == self.exact or self.size <= _MOST_FACTORED or self._is_diagonal
        return self if same else attrs.evolve(self, exact=exact)

    def tightened(self, diagonal: hc.Array) -> "IRLSPenalty":
        return IRLSPenalty(self.precision + scipy.sparse.diags_array(diagonal))

    @property
    def _is_diagonal(self) -> bool:
        return bool(self.precision.nnz <= self.size)

    @cached_property
    def _inverse(self) -> Product:
        if self._is_diagonal:
            variances = 1 / self.precision.diagonal()
            return lambda x: variances * x
        planar = self.precision.nnz <= 5 * self.size and self.size <= _MOST_PLANAR
        if self.size <= _MOST_FACTORED or (self.exact and planar):
            return factored(self.precision)
        return (iterated if self.exact else multigrid_cycle)(self.precision)


def with_precision(problem: hc.Problem, precision: Any, stencil: Any = None) -> hc.Problem:
    """`problem` under this precision, added to any that another refinement has just set."""
    if isinstance(problem.prior, IRLSPenalty):
        precision = precision + problem.prior.precision
        stencil = None
    return attrs.evolve(problem, prior=IRLSPenalty(precision, stencil))


def column(prior: hc.Covariance, index: int) -> hc.Array:
    """The covariances of one unknown with all."""
    return np.array(prior.apply(np.eye(1, prior.size, index)[0]))
