"""Flexible Golub-Kahan (Chung and Gazzola 2019), reweighted (Gazzola, Nagy and Landman 2021)."""

from typing import ClassVar

import attrs
import numpy as np
import scipy.linalg

import hybrid_core as hc

from ._basis import Basis
from ._gengk import as_memory_limit
from ._subspace import SubspaceRun

_FLOOR = 1e-3  # of the largest value; it lets an unknown that has vanished come back


@attrs.frozen(kw_only=True)
class Flexible(hc.Bidiagonalizer):
    """Flexible Golub-Kahan, for a few points or spikes on a background that equals the mean.

    The penalty is lambda^2 times the square of the l1 norm of s - mean, over n. Each step scales
    its direction by the size of the latest solution, and reweights the small problem to match.
    The run does not know how far it is from the optimum. The prior must have no correlations, and
    its standard deviations divide the unknowns in that norm.

    Parameters
    ----------
    memory_limit : float, optional
        As for `GKS`.
    """

    memory_limit: float | None = attrs.field(default=None, converter=as_memory_limit)

    own_penalty: ClassVar[bool] = True

    def start(self, problem: hc.Problem) -> hc.Bidiagonalization:
        """Return a new run on `problem`."""
        return _Run(problem, self.memory_limit)


class _Run(SubspaceRun):
    method = "flexible"

    def __init__(self, problem: hc.Problem, memory_limit: float | None) -> None:
        # Each step's variances, relative to the prior's. Probes share them.
        self._variances = [np.ones(problem.shape[1])]
        super().__init__(problem, memory_limit)
        signs = np.random.default_rng(0).choice([-1.0, 1.0], problem.shape[1])
        self._prior = np.array(self.operators.prior(np.ones(signs.size)))
        if not np.allclose(self.operators.prior(signs), self._prior * signs, 1e-9, 0.0):
            raise hc.InputError(
                "The bidiagonalizer flexible replaces the prior by an l1 penalty, which would lose "
                "its correlations. Leave the prior out (--covariance none), or use gen-gk."
            )

    def _reset(self, b: hc.Array) -> None:
        self._right = Basis(self.operators.shape[1])
        self._roots: list[hc.Array | None] = [None]
        super()._reset(b)

    def steer(self, regularization: float, coefficients: hc.Array) -> None:
        super().steer(regularization, coefficients)
        if self._is_probe:
            return
        sizes = np.abs(self.dual_solution(coefficients)) * np.sqrt(self._prior)
        sizes = np.hypot(sizes / (sizes.max() or 1.0), _FLOOR)
        self._variances[0] = sizes / sizes.mean()

    def direction(self) -> hc.Array:
        self._check_adjoint()
        v = np.array(self.operators.adjoint(self.newest_residual()))
        for _ in range(2):
            self._right.add_to(v, -self._right.inner(v))
        self._right.append(v, 1 / (float(np.linalg.norm(v)) or 1.0))
        return self._variances[0] * v

    def _penalty_root(self, steps: int) -> hc.Array | None:
        if steps == len(self._roots):
            gram = self._space.given.gram(self._prior / self._variances[0])
            self._roots.append(scipy.linalg.cholesky(gram))
        return self._roots[steps]
