import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.sparse import diags_array
from scipy.sparse.linalg import LinearOperator

import hybrid_core as hc
from hybrid_krylov import GenGK

SHAPES = [(40, 90), (90, 40)]


def run_for(steps, p, **settings):
    run = GenGK(**settings).start(hc.Problem(p.a, p.data, **p.keywords))
    for _ in range(steps):
        run.extend()
    return run


def test_each_step_takes_one_product_of_each_kind(dense_problem):
    p, calls = dense_problem(30, 40), []

    def counted(name, matrix):
        return lambda x: calls.append(name) or matrix @ x

    forward = LinearOperator(p.a.shape, counted("A", p.a), counted("A'", p.a.T), dtype=float)
    prior = LinearOperator(p.q.shape, counted("Q", p.q), dtype=float)
    run = GenGK().start(hc.Problem(forward, p.data, prior=prior))
    for _ in range(10):
        before = len(calls)
        run.extend()
        assert sorted(calls[before:]) == ["A", "A'", "Q"]
    assert run.products == len(calls)


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize("settings", [{}, {"both_bases": True}, {"reorthogonalize": False}])
def test_every_setting_reaches_the_dense_answer(dense_problem, shape, settings):
    p = dense_problem(*shape)
    solver = hc.HybridSolver(rule=1.0, bidiagonalizer=GenGK(**settings))
    result = solver.solve(hc.Problem(p.a, p.data, **p.keywords))
    assert_allclose(result.solution, p.estimate(1.0), atol=1e-7)


@pytest.mark.parametrize("shape", SHAPES)
def test_one_basis_gives_what_two_do_for_any_coefficients(dense_problem, rng, shape):
    p, z = dense_problem(*shape), rng.standard_normal(9)
    expected = p.mean + p.q @ run_for(12, p, both_bases=True).bases()[1][:, :9] @ z
    run = run_for(12, p)
    assert_allclose(run.solution(z), expected, atol=1e-9)
    assert_allclose(run.error_against(p.truth)(z), np.linalg.norm(expected - p.truth))


def test_vectors_that_span_many_tiles_and_panels(rng):
    sigma, data = rng.uniform(0.1, 1, 40_000), rng.standard_normal(40_000)
    result = hc.solve(diags_array(sigma), data, rule=0.2)
    assert result.iterations > 32
    assert_allclose(result.solution, sigma * data / (sigma**2 + 0.04), atol=1e-7)


@pytest.mark.parametrize("rule", [1e-3, "auto"])
def test_the_memory_limit_ends_the_solve_with_a_message(dense_problem, rule):
    p = dense_problem(100, 150)
    solver = hc.HybridSolver(rule=rule, stop=None, bidiagonalizer=GenGK(memory_limit=8 * 100 * 6))
    with pytest.warns(hc.HybridWarning):
        result = solver.solve(hc.Problem(p.a, p.data))
    assert (result.converged, result.iterations) == (False, 5)
    assert result.stop_code == "memory-limit"
