"""The small matrix that stands for the whole problem."""

from collections.abc import Callable
from functools import cached_property

import attrs
import numpy as np
import scipy.linalg

from ._arrays import Array
from ._errors import InputError


@attrs.frozen(eq=False)
class Bidiagonal:
    """The (k + 1) x k lower bidiagonal matrix B_k of a run after k steps.

    With R^-1-orthonormal U and Q-orthonormal V, it satisfies A Q V_k = U_(k+1) B_k and
    d - A mean = beta_1 u_1. Golub-Kahan's recurrence gives that form directly. The small problem
    of any other subspace is brought to it by `rotated`.

    Parameters
    ----------
    alphas : ndarray
        alpha_1 to alpha_(k+1). All but the last are the diagonal. The last belongs to the next
        step, and is 0 when the subspace is exhausted. Without `golub_kahan`, that is all it tells.
    betas : ndarray
        beta_1 to beta_(k+1). All but the first lie below the diagonal.
    data_count : int
        m, the number of data in the whole problem.
    golub_kahan : bool
        Whether the subspace is Golub-Kahan's, so that `normal_residual` is known.
    distance : callable, optional
        For any other subspace: from lambda to an estimate of the relative change that further
        steps could make. None says that the run does not know.
    """

    alphas: Array
    betas: Array
    data_count: int
    golub_kahan: bool = attrs.field(default=True, kw_only=True)
    distance: Callable[[float], float] | None = attrs.field(default=None, kw_only=True, repr=False)

    @classmethod
    def rotated(cls, matrix: Array, right: Array, data_count: int) -> tuple["Bidiagonal", Array]:
        """Rotate ``|matrix x - right|^2 + lambda^2 |x|^2`` to bidiagonal form, for every lambda.

        Parameters
        ----------
        matrix, right : ndarray
            Of shapes (k + 1, k) and (k + 1,).
        data_count : int
            m.

        Returns
        -------
        Bidiagonal
            The same problem in the coefficients z.
        ndarray
            The orthogonal matrix that turns z into x.
        """
        k, size = matrix.shape[1], float(np.abs(matrix).max(initial=0.0)) or 1.0
        # Householder's reduction of [[0, M], [M', 0]], with its two kinds of rows interleaved and
        # `right` in front, is that of M. Each reflection keeps to one kind, so none mixes them.
        whole = np.zeros((2 * k + 2, 2 * k + 2), order="F")
        whole[1::2, 0], whole[1::2, 2::2] = right, matrix / size
        whole += whole.T
        packed, _, beside, scales, _ = scipy.linalg.lapack.dsytrd(
            whole, lower=1, lwork=64 * len(whole), overwrite_a=1
        )
        signs = np.cumprod(np.where(beside < 0, -1.0, 1.0))[1::2]
        turn = np.zeros((0, 0))
        if k:
            reflections = packed[2::2, 1 : 2 * k : 2], scales[1::2]
            turn = scipy.linalg.lapack.dorgqr(*reflections, lwork=64 * k)[0] * signs
        alphas, betas = size * np.abs(beside[1::2]), np.abs(beside[::2])
        betas[1:] *= size
        return cls(np.append(alphas, size), betas, data_count, golub_kahan=False), turn

    @property
    def knows_distance(self) -> bool:
        """Whether the run can tell how far a solution is from the optimum."""
        return bool(self.golub_kahan or self.distance or self.alphas[-1] == 0)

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
        if not self.golub_kahan:
            raise InputError(
                "Only a Golub-Kahan subspace has a normal residual. Use the bidiagonalizer gen-gk."
            )
        r = self.residual(coefficients)
        gradient = self.alphas * r
        gradient[:-1] += self.betas[1:] * r[1:]
        return gradient


def _eigenvalues(diagonal: Array, beside: Array) -> Array:
    return scipy.linalg.eigvalsh_tridiagonal(diagonal, beside, lapack_driver="sterf")[::-1]
