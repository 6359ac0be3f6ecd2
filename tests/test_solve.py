"""Whole solves against dense algebra and SciPy."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pylops
import pytest
import scipy.sparse
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy.sparse.linalg import LinearOperator, aslinearoperator, lsmr, lsqr

import hybrid_core as hc

SHAPES = [(40, 90), (90, 40)]
cut_short = pytest.mark.filterwarnings("ignore::hybrid_core.ConvergenceWarning")


def distance(found, expected):
    return np.linalg.norm(found - expected) / np.linalg.norm(expected)


@pytest.mark.parametrize("shape", [*SHAPES, (1, 7), (7, 1), (1, 1), (300, 300)])
@pytest.mark.parametrize("projection", ["lsqr", "damped-lsmr"])
@pytest.mark.parametrize("regularization", [0.01, 1.0, 30.0])
def test_fixed_lambda_gives_the_map_estimate(dense_problem, shape, projection, regularization):
    p = dense_problem(*shape)
    result = hc.solve(p.a, p.data, **p.keywords, rule=regularization, projection=projection)
    assert result.converged
    assert distance(result.solution, p.estimate(regularization)) < 1e-7


@given(st.integers(1, 25), st.integers(1, 25), st.integers(0, 99), st.floats(0.05, 20))
def test_any_shape_with_empty_rows_and_columns(dense_problem, m, n, seed, regularization):
    p, rng = dense_problem(m, n, seed), np.random.default_rng(seed)
    p.a[rng.random(m) < 0.3] = 0
    p.a[:, rng.random(n) < 0.3] = 0
    result = hc.solve(p.a, p.data, **p.keywords, rule=regularization)
    assert distance(result.solution, p.estimate(regularization)) < 1e-7


@pytest.mark.parametrize("shape", SHAPES)
def test_full_noise_covariance(dense_problem, shape):
    p = dense_problem(*shape)
    r = 0.01 * 0.7 ** np.abs(np.subtract.outer(*[np.arange(shape[0])] * 2))
    result = hc.solve(p.a, p.data, prior=p.q, mean=p.mean, noise=hc.NoiseCovariance(r), rule=0.7)
    assert distance(result.solution, p.estimate(0.7, r)) < 1e-7


@cut_short
@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize("regularization", [0.0, 3.0])
def test_five_steps_equal_scipy_on_the_priorconditioned_problem(
    dense_problem, shape, regularization
):
    p = dense_problem(*shape)
    options = {"damp": regularization, "atol": 0, "btol": 0, "conlim": 0}
    for projection, w in [
        ("lsqr", lsqr(p.whitened, p.b, iter_lim=5, **options)[0]),
        ("damped-lsmr", lsmr(p.whitened, p.b, maxiter=5, **options)[0]),
    ]:
        settings = {"projection": projection, "stop": None, "max_iterations": 5}
        result = hc.solve(p.a, p.data, **p.keywords, rule=regularization, **settings)
        assert distance(result.solution, p.mean + p.root @ w) < 1e-9


@cut_short
@pytest.mark.parametrize("shape", SHAPES)
def test_five_steps_of_lsmr_solve_the_papers_subproblem(dense_problem, shape):
    p = dense_problem(*shape)
    normal, gradient = p.whitened.T @ p.whitened, p.whitened.T @ p.b
    basis = (gradient / np.linalg.norm(gradient))[:, None]
    for _ in range(4):
        basis = np.linalg.qr(np.column_stack([basis, normal @ basis[:, -1]]))[0]
    z = np.linalg.lstsq(np.vstack([normal @ basis, 500 * np.eye(5)]), np.pad(gradient, (0, 5)))[0]
    result = hc.solve(p.a, p.data, **p.keywords, rule=500, projection="lsmr", max_iterations=5)
    assert distance(result.solution, p.mean + p.root @ basis @ z) < 1e-9


@pytest.mark.parametrize("shape", [(30, 60), (60, 30), (200, 220)])
def test_lambda_zero_on_a_rank_deficient_matrix_gives_the_pseudoinverse(rng, shape):
    rank = min(shape) * 2 // 3
    a = rng.standard_normal((shape[0], rank)) @ rng.standard_normal((rank, shape[1]))
    data = rng.standard_normal(shape[0])
    result = hc.solve(a, data, rule=0, stop=None)
    assert result.converged
    assert distance(result.solution, np.linalg.pinv(a, 1e-10) @ data) < 1e-8


@pytest.mark.parametrize("rule", ["auto", "gcv", "wgcv", "dp", "upre", 0.0, 0.5])
def test_data_that_the_mean_explains(dense_problem, rule):
    p = dense_problem(20, 30)
    result = hc.solve(p.a, p.a @ p.mean, **p.keywords, rule=rule)
    assert_array_equal(result.solution, p.mean)
    assert (result.converged, result.iterations, len(result.history)) == (True, 0, 0)


def test_subspace_that_ends_after_one_step():
    result = hc.solve(np.eye(4), [1, 2, 3, 4], rule=0.5)
    assert_allclose(result.solution, np.arange(1, 5) / 1.25)
    assert (result.converged, result.iterations) == (True, 1)


@pytest.mark.filterwarnings("ignore::PendingDeprecationWarning")
@pytest.mark.parametrize(
    "form",
    [np.asmatrix, np.ndarray.tolist, aslinearoperator, pylops.MatrixMult]
    + [
        getattr(scipy.sparse, f"{layout}_{kind}")
        for layout in ["csr", "csc", "coo", "lil", "dok", "bsr", "dia"]
        for kind in ["array", "matrix"]
    ],
)
def test_forms_of_operator(dense_problem, form):
    p = dense_problem(8, 11)
    result = hc.solve(form(p.a), p.data, prior=form(p.q), mean=p.mean, noise=p.noise, rule=1.0)
    assert distance(result.solution, p.estimate(1.0)) < 1e-8


@pytest.mark.parametrize("form", [list, np.float32, np.int16, lambda d: d[:, None]])
def test_forms_of_data(rng, form):
    a, data = rng.integers(-5, 5, (6, 4)), np.arange(6.0)
    expected = np.linalg.solve(a.T @ a + np.eye(4), a.T @ data)
    assert_allclose(hc.solve(a, form(data), rule=1).solution, expected)


@pytest.mark.parametrize("shape", SHAPES)
def test_operators_that_reuse_a_buffer(dense_problem, shape):
    p, buffer = dense_problem(*shape), np.empty(max(shape))

    def into(matrix):
        def product(x):
            buffer[: len(matrix)] = matrix @ x
            return buffer[: len(matrix)]

        return product

    forward = LinearOperator(shape, into(p.a), into(p.a.T), dtype=float)
    keywords = p.keywords | {"prior": LinearOperator(p.q.shape, into(p.q), dtype=float)}
    result = hc.solve(forward, p.data, **keywords, callback=lambda step: step.solution is None)
    assert distance(result.solution, hc.solve(p.a, p.data, **p.keywords).solution) < 1e-7


def test_operators_that_return_their_argument():
    same = LinearOperator((5, 5), lambda x: x, lambda x: x, dtype=float)
    data, mean = np.arange(5.0), np.ones(5)
    assert_allclose(hc.solve(same, data, prior=same, mean=mean, rule=1).solution, (data + 1) / 2)
    assert_array_equal([data, mean], [np.arange(5.0), np.ones(5)])


@pytest.mark.parametrize("rule", ["auto", "gcv", "wgcv", "dp", "upre"])
@pytest.mark.parametrize("projection", ["lsqr", "lsmr", "damped-lsmr"])
@pytest.mark.parametrize(("data_unit", "model_unit"), [(1e-18, 1.0), (1.0, 1e12)])
@pytest.mark.filterwarnings("ignore::hybrid_core.HybridWarning")
def test_units_do_not_matter(dense_problem, rule, projection, data_unit, model_unit):
    p = dense_problem(60, 40)

    def solve(d, a):
        keywords = {"prior": p.q, "mean": p.mean * d / a, "noise": p.noise * d}
        settings = {"rule": rule, "projection": projection, "max_iterations": 8}
        return hc.solve(p.a * a, p.data * d, **keywords, **settings).solution * a / d

    assert distance(solve(data_unit, model_unit), solve(1.0, 1.0)) < 1e-5


def test_prior_with_entries_of_very_different_size(rng):
    units = np.repeat([1.0, 1e-10], 10)
    a, data = rng.standard_normal((15, 20)), rng.standard_normal(15)
    result = hc.solve(a / units, data, prior=np.diag(units**2), rule=0.5)
    expected = a.T @ np.linalg.solve(a @ a.T + 0.25 * np.eye(15), data)
    assert distance(result.solution / units, expected) < 1e-7


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize("error", [0.0, 1e-8])
def test_prior_that_is_singular_or_barely_indefinite(dense_problem, rng, shape, error):
    p, x = dense_problem(*shape), np.linspace(0, 1, shape[1])
    e = rng.standard_normal(p.q.shape)
    p.q[:] = np.exp(-(np.subtract.outer(x, x) ** 2) / 0.1) + error * (e + e.T)
    result = hc.solve(p.a, p.data, **p.keywords, rule=1.0)
    assert result.converged
    assert distance(result.solution, p.estimate(1.0)) < 1e-7 + 1e4 * error


@pytest.mark.parametrize("rows", [256, 300])
@pytest.mark.parametrize("with_prior", [False, True])
def test_hundreds_of_steps_on_the_heat_problem(rng, rows, with_prior):
    t = (np.arange(256) + 0.5) / 256
    column = t**-1.5 * np.exp(-1 / (4 * t)) / (2 * np.sqrt(np.pi) * 256)
    a = scipy.linalg.toeplitz(column, np.zeros(256))[np.arange(rows) % 256]
    q = np.exp(-2 * np.abs(t[:, None] - t)) if with_prior else np.eye(256)
    data = a @ np.exp(-(((t - 0.13) / 0.05) ** 2)) + 1e-5 * rng.standard_normal(rows)
    result = hc.solve(a, data, prior=q, rule=1e-3, stop=None, max_iterations=600)
    assert "exhausted" in result.stop_reason
    expected = q @ a.T @ np.linalg.solve(a @ q @ a.T + 1e-6 * np.eye(rows), data)
    assert distance(result.solution, expected) < 1e-7


def test_one_solver_serves_many_threads(dense_problem):
    solver = hc.HybridSolver()
    cases = [dense_problem(50, 40, seed) for seed in range(4)]
    problems = [hc.Problem(p.a, p.data, **p.keywords) for p in cases]
    with ThreadPoolExecutor(4) as pool:
        together = list(pool.map(solver.solve, problems))
    for problem, result in zip(problems, together, strict=True):
        assert_array_equal(result.solution, solver.solve(problem).solution)
