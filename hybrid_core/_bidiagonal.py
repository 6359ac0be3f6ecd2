"""The small matrix that stands for the whole problem."""

from functools import cached_property

import attrs
import numpy as np
import scipy.linalg

from ._arrays import Array


@attrs.frozen(eq=False)
class Bidiagonal:
    """The (k + 1) x k lower bidiagonal matrix B_k of a run after k steps.

    With R^-1-orthonormal U and Q-orthonormal V, it satisfies A Q V_k = U_(k+1) B_k and
    d - A mean = beta_1 u_1.

    Parameters
    ----------
    alphas : ndarray
        alpha_1 to alpha_(k+1). All but the last are the diagonal. The last belongs to the next
        step, and is 0 when the subspace is exhausted.
    betas : ndarray
        beta_1 to beta_(k+1). All but the first lie below the diagonal.
    data_count : int
        m, the number of data in the whole problem.
    """

    alphas: Array
    betas: Array
    data_count: int

    @property
    def steps(self) -> int:
        """k, the number of columns."""
        return len(self.alphas) - 1

    @cached_property
    def scale(self) -> float:
        """The largest entry, which is between a half and all of the largest singular value."""
        return float(max(self.alphas[:-1].max(initial=0.0), self.betas[1:].max(initial=0.0)))

    @cached_property
    def singular_values(self) -> Array:
        """The k singular values, largest first, at a cost of order k^2."""
        k = self.steps
        if k == 0:
            return np.zeros(0)
        a, b = self.alphas[:-1] / self.scale, self.betas[1:] / self.scale
        squares = _eigenvalues(a**2 + b**2, a[1:] * b[:-1])
        if squares[-1] > 1e-7:
            return np.asarray(self.scale * np.sqrt(squares))
        # B'B has lost the small ones. [[0, B], [B', 0]], reordered, is tridiagonal and keeps them.
        values = _eigenvalues(np.zeros(2 * k + 1), np.column_stack([a, b]).ravel())
        return np.asarray(self.scale * np.abs(values[:k]))

    def dense(self) -> Array:
        """Return B_k as an array of shape (k + 1, k)."""
        shape = self.steps + 1, self.steps
        return np.eye(*shape) * self.alphas[:-1] + np.eye(*shape, k=-1) * self.betas[1:]

    def residual(self, coefficients: Array) -> Array:
        """Return beta_1 e_1 - B_k z, of length k + 1. Its norm is the whitened data misfit."""
        r = np.concatenate([self.betas[:1], -self.betas[1:] * coefficients])
        r[:-1] -= self.alphas[:-1] * coefficients
        return r

    def normal_residual(self, coefficients: Array) -> Array:
        """Return the k + 1 coordinates of A' R^-1 (d - A s) in the basis V_(k+1)."""
        r = self.residual(coefficients)
        gradient = self.alphas * r
        gradient[:-1] += self.betas[1:] * r[1:]
        return gradient


def _eigenvalues(diagonal: Array, beside: Array) -> Array:
    return scipy.linalg.eigvalsh_tridiagonal(diagonal, beside, lapack_driver="sterf")[::-1]
