"""Sections 2 to 4 of Chung and Saibaba (2017), each statement against dense algebra.

The noise covariance is full and the mean is not zero, so that neither can be dropped unseen.
"""

from types import SimpleNamespace

import numpy as np
import pytest
import scipy.linalg
import scipy.sparse.linalg
from numpy.linalg import inv, norm
from numpy.testing import assert_allclose

import hybrid_core as hc
from hybrid_analysis import GSVD
from hybrid_krylov import GenGK

K = 6
LAMBDAS = [0.0, 3.0]
PROJECTIONS = ["lsqr", "lsmr", "damped-lsmr"]


@pytest.fixture(scope="module", params=[(30, 20), (20, 30)], ids=["tall", "wide"])
def p(request, dense_problem):
    """The paper's symbols, by dense algebra alone."""
    d, (m, n) = dense_problem(*request.param), request.param
    r = np.outer(d.noise, d.noise) * scipy.linalg.toeplitz(0.4 ** np.arange(m))
    lq, lr = scipy.linalg.cholesky(inv(d.q)), scipy.linalg.cholesky(inv(r))
    b = d.data - d.a @ d.mean
    return SimpleNamespace(
        problem=hc.Problem(d.a, d.data, prior=d.q, mean=d.mean, noise=hc.NoiseCovariance(r)),
        **{"m": m, "n": n, "A": d.a, "Q": d.q, "R": r, "LQ": lq, "LR": lr},
        **{"d": d.data, "mean": d.mean, "b": b, "Ahat": lr @ d.a @ inv(lq)},
        M=d.a.T @ inv(r) @ d.a @ d.q,
        c=d.a.T @ inv(r) @ b,
    )


@pytest.fixture(scope="module")
def gk(p):
    """What K steps of gen-GK give. U and V have K + 1 columns."""
    run = GenGK(both_bases=True).start(p.problem)
    for _ in range(K):
        run.extend()
    (whitened, v), small = run.bases(), run.bidiagonal
    b, alphas, betas = small.dense(), small.alphas, small.betas
    return SimpleNamespace(
        U=np.linalg.solve(p.problem.whiten(np.eye(p.m)), whitened),
        V=v,
        B=b,
        Bbar=np.vstack([b.T @ b, alphas[-1] * betas[-1] * np.eye(K)[-1]]),
        alphas=alphas,
        betas=betas,
    )


def close(actual, expected, tolerance=1e-9):
    assert norm(actual - expected) <= tolerance * norm(expected)


def steps(p, rule, projection="lsqr", count=K):
    solver = hc.HybridSolver(rule=rule, projection=projection, stop=None, max_iterations=count)
    found = list(solver.iterate(p.problem))
    assert len(found) == count
    return found


def krylov(matrix, vector, count=K):
    """An orthonormal basis of the Krylov subspace, by Arnoldi's process."""
    basis = vector[:, None] / norm(vector)
    for _ in range(count - 1):
        basis = np.linalg.qr(np.column_stack([basis, matrix @ basis[:, -1]]))[0]
    return basis


def same_span(first, second):
    assert np.linalg.matrix_rank(first) == np.linalg.matrix_rank(second)
    assert scipy.linalg.subspace_angles(first, second).max() < 1e-7


def map_estimate(p, value):
    precision, weighted = value**2 * inv(p.Q), p.A.T @ inv(p.R)
    return np.linalg.solve(weighted @ p.A + precision, weighted @ p.d + precision @ p.mean)


def conjugate_gradients(matrix, right, q):
    """K iterates of CG, with every inner product weighted by `q`."""
    x, residual, direction = np.zeros_like(right), right, right
    for _ in range(K):
        square, image = residual @ q @ residual, matrix @ direction
        length = square / (direction @ q @ image)
        x, residual = x + length * direction, residual - length * image
        direction = residual + (residual @ q @ residual) / square * direction
        yield x


def minres(matrix, right, q):
    """K iterates of MINRES in the `q` inner product, from its definition."""
    root = scipy.linalg.cholesky(q)
    for k in range(1, K + 1):
        basis = krylov(matrix, right, k)
        yield basis @ np.linalg.lstsq(root @ matrix @ basis, root @ right)[0]


# Section 2: the change of variables and the GSVD


def test_every_form_of_the_map_estimate_agrees(p):
    found = hc.HybridSolver(rule=3.0).solve(p.problem).solution
    close(found, map_estimate(p, 3.0), 1e-7)
    close(found, p.mean + p.Q @ np.linalg.solve(p.M + 9 * np.eye(p.n), p.c), 1e-7)
    # The paper prints the stacked form without lambda on the right, which loses the mean's weight.
    stacked = np.vstack([p.LR @ p.A, 3 * p.LQ])
    right, printed = (np.r_[p.LR @ p.d, weight * p.LQ @ p.mean] for weight in (3, 1))
    close(found, np.linalg.lstsq(stacked, right)[0], 1e-7)
    assert norm(found - np.linalg.lstsq(stacked, printed)[0]) > 0.1 * norm(found)


def test_the_gsvd_is_the_svd_of_the_priorconditioned_matrix(p):
    gsvd, (u, sigma, vt) = GSVD(p.problem), np.linalg.svd(p.Ahat, full_matrices=False)
    assert_allclose(gsvd.values, sigma)
    signs = np.sign(np.diag(u.T @ p.LR @ gsvd.left))
    close(p.LR @ gsvd.left * signs, u, 1e-8)
    close(p.LQ @ gsvd.right * signs, vt.T, 1e-8)


def test_generalized_singular_values_are_stationary_values_of_the_ratio_of_norms(p):
    squares = scipy.linalg.eigvalsh(p.A.T @ inv(p.R) @ p.A, inv(p.Q))[::-1]
    close(GSVD(p.problem).values ** 2, squares[: min(p.m, p.n)])


def test_the_map_estimate_is_a_filtered_gsvd_solution(p):
    gsvd, expected = GSVD(p.problem), map_estimate(p, 3.0)
    sigma, g = gsvd.values, gsvd.left.T @ inv(p.R) @ p.b
    close(gsvd.coefficients, g)
    close(p.mean + gsvd.right @ (sigma * g / (sigma**2 + 9)), expected)
    close(gsvd.tikhonov(3.0), expected)
    assert_allclose(gsvd.filter_factors(expected), sigma**2 / (sigma**2 + 9), atol=1e-9)


def test_the_truncated_gsvd_is_the_priorconditioned_pseudoinverse(p):
    sigma = scipy.linalg.svdvals(p.Ahat)
    inverse = np.linalg.pinv(p.Ahat, rcond=sigma[4:6].mean() / sigma[0])
    close(GSVD(p.problem).truncated(5), p.mean + inv(p.LQ) @ inverse @ p.LR @ p.b)


# Section 3: gen-GK and the projected problems


def test_the_gen_gk_relations(p, gk):
    close(gk.betas[0] * gk.U[:, 0], p.b)
    close(p.A @ p.Q @ gk.V[:, :K], gk.U @ gk.B)
    last = gk.alphas[K] * np.outer(gk.V[:, K], np.eye(K + 1)[K])
    close(p.A.T @ inv(p.R) @ gk.U, gk.V[:, :K] @ gk.B.T + last)


def test_both_orthogonality_conditions(p, gk):
    close(gk.U.T @ inv(p.R) @ gk.U, np.eye(K + 1))
    close(gk.V.T @ p.Q @ gk.V, np.eye(K + 1))


def test_one_basis_gives_the_bidiagonal_matrix_of_two(p, gk):
    close(steps(p, 0)[-1].subproblem.bidiagonal.dense(), gk.B)


@pytest.mark.parametrize("value", LAMBDAS)
def test_the_bases_span_krylov_subspaces_that_no_shift_changes(p, gk, value):
    same_span(gk.U[:, :K], krylov(p.A @ p.Q @ p.A.T @ inv(p.R) + value**2 * np.eye(p.m), p.b))
    shifted = p.M + value**2 * np.eye(p.n)
    same_span(gk.V[:, :K], krylov(shifted, p.c))
    close(shifted @ gk.V[:, :K], gk.V @ (gk.Bbar + value**2 * np.eye(K + 1, K)))


def test_the_residuals_have_small_coordinates(p, gk, rng):
    z, first = rng.standard_normal(K), np.eye(K + 1)[0]
    residual = p.A @ p.Q @ gk.V[:, :K] @ z - p.b
    close(residual, gk.U @ (gk.B @ z - gk.betas[0] * first))
    close(p.A.T @ inv(p.R) @ residual, gk.V @ (gk.Bbar @ z - gk.alphas[0] * gk.betas[0] * first))


@pytest.mark.parametrize("value", LAMBDAS)
@pytest.mark.parametrize("projection", ["lsqr", "lsmr"])
def test_each_iterate_minimises_its_objective_over_the_subspace(p, projection, value):
    basis, root = krylov(p.M, p.c), scipy.linalg.cholesky(p.Q)
    weight = p.LR if projection == "lsqr" else root @ p.A.T @ inv(p.R)
    stacked = np.vstack([weight @ p.A @ p.Q, value * root]) @ basis
    y = np.linalg.lstsq(stacked, np.r_[weight @ p.b, np.zeros(p.n)])[0]
    close(steps(p, value, projection)[-1].solution, p.mean + p.Q @ basis @ y)


def test_whole_problem_gcv_and_upre_equal_their_trace_formulas(p):
    gsvd, values = GSVD(p.problem), [0.3, 3.0, 30.0]
    for value, gcv, upre in zip(values, gsvd.gcv(values), gsvd.upre(values), strict=True):
        dagger = np.linalg.solve(p.A.T @ inv(p.R) @ p.A + value**2 * inv(p.Q), p.A.T @ p.LR.T)
        trace = np.trace(p.LR @ p.A @ dagger)
        square = norm(p.LR @ (p.A @ map_estimate(p, value) - p.d)) ** 2
        assert_allclose(gcv, p.n * square / (p.m - trace) ** 2)
        assert_allclose(upre, square / p.m + 2 * trace / p.m - 1)


@pytest.mark.parametrize("rule", ["gcv", "upre"])
def test_projected_gcv_and_upre_equal_their_trace_formulas(p, gk, rule):
    criterion, expected = steps(p, rule)[-1].choice.criterion, []
    for value in criterion.regularization:
        influence = gk.B @ np.linalg.solve(gk.B.T @ gk.B + value**2 * np.eye(K), gk.B.T)
        rest = np.eye(K + 1) - influence
        square = norm(gk.betas[0] * rest[:, 0]) ** 2
        gcv, upre = K * square / np.trace(rest) ** 2, (square + 2 * np.trace(influence)) / K - 1
        expected.append(gcv if rule == "gcv" else upre)
    assert_allclose(criterion.values, expected)


def test_the_discrepancy_principle_leaves_a_squared_misfit_of_m(p):
    solution = hc.HybridSolver(rule="dp").solve(p.problem).solution
    assert_allclose(norm(p.LR @ (p.A @ solution - p.d)) ** 2, p.m)


# Section 4: theory and connections


@pytest.mark.parametrize("value", LAMBDAS)
@pytest.mark.parametrize("projection", PROJECTIONS)
def test_iterates_are_gsvd_solutions_with_a_polynomial_filter(p, projection, value):
    gsvd, (u, sigma, vt) = GSVD(p.problem), np.linalg.svd(p.Ahat, full_matrices=False)
    for k, step in enumerate(steps(p, value, projection), 1):
        factors = gsvd.filter_factors(step.solution)
        close(step.solution, p.mean + inv(p.LQ) @ vt.T @ (factors * (u.T @ p.LR @ p.b) / sigma))
        polynomial = np.polynomial.Chebyshev.fit(sigma**2 + value**2, factors / sigma**2, k - 1)
        close(factors, polynomial(sigma**2 + value**2) * sigma**2, 1e-6)


@pytest.mark.parametrize("value", LAMBDAS)
def test_the_filter_of_gen_lsqr_has_the_ritz_values_as_its_roots(p, gk, value):
    gsvd, ritz = GSVD(p.problem), scipy.linalg.svdvals(gk.B) ** 2 + value**2
    shifted = gsvd.values**2 + value**2
    expected = gsvd.values**2 / shifted * (1 - np.prod(1 - shifted[:, None] / ritz, axis=1))
    close(gsvd.filter_factors(steps(p, value)[-1].solution), expected, 1e-6)


@pytest.mark.parametrize("value", LAMBDAS)
def test_gen_lsqr_is_cg_in_the_q_inner_product(p, value):
    iterates = conjugate_gradients(p.M + value**2 * np.eye(p.n), p.c, p.Q)
    for step, x in zip(steps(p, value), iterates, strict=True):
        close(step.solution, p.mean + p.Q @ x, 1e-7)


@pytest.mark.parametrize(
    ("projection", "value"), [("lsmr", 0.0), ("damped-lsmr", 0.0), ("damped-lsmr", 3.0)]
)
def test_gen_lsmr_is_minres_in_the_q_inner_product(p, projection, value):
    iterates = minres(p.M + value**2 * np.eye(p.n), p.c, p.Q)
    for step, x in zip(steps(p, value, projection), iterates, strict=True):
        close(step.solution, p.mean + p.Q @ x)


def test_the_printed_gen_lsmr_is_not_minres_when_lambda_is_positive(p):
    found = steps(p, 3.0, "lsmr")[-1].solution - p.mean
    for shift in 9.0, 3.0:  # nor does reading its lambda as a square mend it
        *_, x = minres(p.M + shift * np.eye(p.n), p.c, p.Q)
        assert norm(found - p.Q @ x) > 0.01 * norm(found)


def test_the_printed_gen_lsmr_tends_to_a_quartic_filter(p):
    gsvd = GSVD(p.problem)
    limit = hc.HybridSolver(rule=3.0, projection="lsmr").solve(p.problem).solution
    assert_allclose(gsvd.filter_factors(limit), gsvd.values**4 / (gsvd.values**4 + 9), atol=1e-6)


@pytest.mark.parametrize("value", LAMBDAS)
def test_gen_lsqr_is_lsqr_on_the_priorconditioned_problem(p, value):
    stacked, right = np.vstack([p.Ahat, value * np.eye(p.n)]), np.r_[p.LR @ p.b, np.zeros(p.n)]
    for k, step in enumerate(steps(p, value), 1):
        w = scipy.sparse.linalg.lsqr(stacked, right, atol=0, btol=0, conlim=0, iter_lim=k)[0]
        close(step.solution, p.mean + np.linalg.solve(p.LQ, w), 1e-7)


def test_the_iterates_span_the_subspace_of_mlsqr(p):
    changes = np.column_stack([step.solution - p.mean for step in steps(p, 0)])
    same_span(changes, krylov(p.Q @ p.A.T @ inv(p.R) @ p.A, p.Q @ p.c))


def test_interlacing(p, gk):
    sigma, bar = scipy.linalg.svdvals(gk.B), scipy.linalg.svdvals(gk.Bbar)
    slack = 1 + 1e-12
    assert (sigma**2 <= slack * bar).all()
    assert (bar[1:] <= slack * sigma[:-1] ** 2).all()
    # Each step's values also interlace the next's, and so rise toward those of the whole problem.
    earlier = steps(p, 0)[-2].subproblem.bidiagonal.singular_values
    assert (earlier <= slack * sigma[:-1]).all()
    assert (sigma[1:] <= slack * earlier).all()
    assert (sigma <= slack * scipy.linalg.svdvals(p.Ahat)[:K]).all()
