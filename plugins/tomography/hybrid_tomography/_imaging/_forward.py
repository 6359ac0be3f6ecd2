"""The model of a survey's picks: the times of its rays, with the corrections."""

from typing import Any

import attrs
import numpy as np
import scipy.sparse

import hybrid_core as hc

from .._geometry._tracer import Paths
from ._correction_terms import Effects
from ._parametrization import Parametrization


@attrs.frozen(eq=False)
class Jacobian(hc.ForwardModel):
    """``[diag(stretch) paths diag(rates), terms]``, without a copy of the paths."""

    paths: hc.MatrixModel
    stretch: hc.Array
    rates: hc.Array
    terms: Any

    @property
    def shape(self) -> tuple[int, int]:
        return self.stretch.size, self.rates.size + self.terms.shape[1]

    @property
    def cells(self) -> Any:
        """The columns of the cells, as a sparse matrix."""
        left, right = map(scipy.sparse.diags_array, (self.stretch, self.rates))
        return scipy.sparse.csr_array(left @ self.paths.matrix @ right)

    def apply(self, s: hc.Array) -> hc.Array:
        count = self.rates.size
        times = self.stretch * self.paths.apply(self.rates * s[:count])
        return times + self.terms @ s[count:] if s.size > count else times

    def adjoint(self, r: hc.Array) -> hc.Array:
        cells = self.rates * self.paths.adjoint(self.stretch * r)
        return np.append(cells, self._transposed @ r) if self.terms.shape[1] else cells

    _transposed: Any = attrs.field(init=False)

    @_transposed.default
    def _transpose(self) -> Any:
        return self.terms.T


@attrs.frozen(eq=False)
class Timing(hc.NonlinearModel):
    """The picks, as a function of the cells and then of some of the corrections' unknowns.

    Attributes
    ----------
    rays, effects
        The paths of the rays through any slowness, and what the corrections do to them.
    used : dict of ndarray
        For each term, the indices of its unknowns that this model has. The others are 0.
    scale : Parametrization
        How the cells stand for slowness.
    """

    holds_jacobian = True

    rays: Paths
    effects: Effects
    used: dict[str, Any]
    scale: Parametrization

    @property
    def shape(self) -> tuple[int, int]:
        count, cells = self.rays.shape
        return count, cells + sum(indices.size for indices in self.used.values())

    def linearize(self, s: hc.Array) -> tuple[hc.Array, Any]:
        count, cells = self.rays.shape
        slowness = self.scale.slowness(s[:cells])
        columns = {name: self.effects.columns[name][:, i] for name, i in self.used.items()}
        effect, first = dict(self.effects.known), cells
        for name, block in columns.items():
            effect[name] = effect[name] + block @ s[first : first + block.shape[1]]
            first += block.shape[1]
        squared, other = 1 + 2 * effect["anisotropy"], 1 + effect["angle"]
        defined = np.isfinite(slowness).all() and (np.minimum(squared, other) > 0).all()
        if not defined or (paths := self.rays.through(slowness)) is None:
            return np.full(count, np.nan), None
        times, elliptic = paths.apply(slowness), np.sqrt(squared)
        factors = {"anisotropy": times * other / elliptic, "angle": times * elliptic}
        blocks = [
            block.multiply(factors[name][:, None]) if name in factors else block
            for name, block in columns.items()
        ]
        terms = scipy.sparse.hstack([scipy.sparse.csr_array((count, 0)), *blocks], format="csr")
        rates = self.scale.rates(s[:cells])
        value = times * elliptic * other + effect["delay"] + effect["sources"] + effect["receivers"]
        return value, Jacobian(paths, elliptic * other, rates, terms)
