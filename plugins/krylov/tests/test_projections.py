import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import hybrid_core as hc
from hybrid_krylov import LSMR, LSQR, DampedLSMR


def data_to_coefficients(projection, small, value):
    """The matrix that takes projected data to z, from each subproblem's definition."""
    b, k = small.dense(), small.steps
    top = np.column_stack([b, small.alphas[-1] * np.eye(k + 1)[-1]])
    if projection == LSQR():
        return np.linalg.pinv(np.vstack([b, value * np.eye(k)]))[:, : k + 1]
    if projection == LSMR():
        return np.linalg.pinv(np.vstack([top.T @ b, value * np.eye(k)]))[:, : k + 1] @ top.T
    return np.linalg.pinv(top.T @ b + value**2 * np.eye(k + 1, k)) @ top.T


@pytest.mark.parametrize("projection", [LSQR(), LSMR(), DampedLSMR()])
@given(k=st.integers(1, 12), seed=st.integers(0, 99), value=st.sampled_from([0, 0.01, 0.7, 40]))
def test_against_dense_least_squares(projection, k, seed, value):
    small = hc.Bidiagonal(*np.random.default_rng(seed).uniform(0.5, 3, (2, k + 1)), data_count=99)
    inverse = data_to_coefficients(projection, small, value)
    z = inverse[:, 0] * small.betas[0]
    assert_allclose(projection.coefficients(small, value), z, atol=1e-9)
    residual = small.dense() @ z - small.betas[0] * np.eye(k + 1)[0]
    assert_allclose(projection.misfit(small, value), np.linalg.norm(residual), atol=1e-9)
    factors = np.sort(np.linalg.eigvals(inverse @ small.dense()).real)[::-1]
    assert_allclose(projection.filter_factors(small, value), factors, atol=1e-8)
    assert_allclose(projection.degrees_of_freedom(small, value), factors.sum(), atol=1e-8)


@pytest.mark.parametrize("projection", [LSQR(), LSMR(), DampedLSMR()])
def test_remaining_error_bounds_the_distance_to_the_limit(rng, projection):
    alphas, betas = rng.uniform(0.5, 1, (2, 200))
    limit = projection.coefficients(hc.Bidiagonal(alphas, betas, 999), 0.3)
    for k in 3, 10, 30:
        small = hc.Bidiagonal(alphas[: k + 1], betas[: k + 1], 999)
        z = np.pad(projection.coefficients(small, 0.3), (0, 199 - k))
        error = np.linalg.norm(z - limit) / np.linalg.norm(z)
        assert error <= projection.remaining_error(small, 0.3) <= 100 * error


def test_tiny_singular_values_are_kept():
    entries = np.logspace(0, -11, 12)
    small = hc.Bidiagonal(entries, entries / 9, 99)
    assert_allclose(small.singular_values, np.linalg.svd(small.dense())[1], rtol=1e-5)
