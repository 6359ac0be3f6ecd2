"""Products with the inverse of a sparse symmetric positive definite matrix."""

from collections.abc import Callable
from typing import Any, TypeAlias

import numpy as np
import scipy.sparse
import scipy.sparse.linalg

import hybrid_core as hc

Product: TypeAlias = Callable[[hc.Array], hc.Array]

_RESIDUAL, _MOST_STEPS = 1e-10, 1000  # it usually takes a few dozen


def factored(matrix: Any) -> Product:
    """The exact inverse, for vectors and blocks, by sparse LU with a symmetric ordering."""
    try:
        factors = scipy.sparse.linalg.splu(
            scipy.sparse.csc_array(matrix),
            permc_spec="MMD_AT_PLUS_A",
            diag_pivot_thresh=0.0,
            options={"SymmetricMode": True},
        )
    except RuntimeError:
        pivots = np.zeros(1)
    else:
        pivots = factors.U.diagonal() / matrix.diagonal()[np.argsort(factors.perm_c)]
    if pivots.min() <= 1e-14:
        raise hc.InputError(
            "The precision is singular or indefinite, so it has no covariance. If it is a "
            "Laplacian, add 1 / length^2 to its diagonal."
        )
    return factors.solve


def iterated(matrix: Any) -> Product:
    """The inverse by conjugate gradients with multigrid, for a matrix too large to factor."""
    matrix = scipy.sparse.csr_array(matrix)
    cycle = scipy.sparse.linalg.LinearOperator(matrix.shape, multigrid_cycle(matrix), dtype=float)

    def solve(right: hc.Array) -> hc.Array:
        found, failed = scipy.sparse.linalg.cg(
            matrix, right, rtol=_RESIDUAL, maxiter=_MOST_STEPS, M=cycle
        )
        if failed:
            hc.Notice(hc.AccuracyWarning("The penalty could not be inverted exactly.")).issue()
        return np.asarray(found)

    return solve


def multigrid_cycle(matrix: Any) -> Product:
    """One symmetric cycle of algebraic multigrid: a rough inverse, and itself a covariance.

    Its cost and memory are proportional to the number of rows, however the entries jump.
    """
    import pyamg

    matrix = scipy.sparse.csr_array(matrix)
    matrix.indices, matrix.indptr = matrix.indices.astype(np.int32), matrix.indptr.astype(np.int32)
    hierarchy = pyamg.ruge_stuben_solver(
        matrix,
        presmoother=("gauss_seidel", {"sweep": "forward"}),
        postsmoother=("gauss_seidel", {"sweep": "backward"}),
        max_coarse=500,
    )
    *levels, coarsest = hierarchy.levels
    solve_coarsest = factored(coarsest.A)

    def cycle(right: hc.Array, depth: int = 0) -> hc.Array:
        if depth == len(levels):
            return solve_coarsest(right)
        level, x = levels[depth], np.zeros_like(right)
        level.presmoother(level.A, x, right)
        x += level.P @ cycle(level.R @ (right - level.A @ x), depth + 1)
        level.postsmoother(level.A, x, right)
        return x

    return lambda x: cycle(np.ascontiguousarray(x, dtype=float))
