import tracemalloc

import numpy as np
import pytest
import scipy.sparse
from numpy.testing import assert_allclose
from scipy.sparse import diags_array
from scipy.sparse.linalg import LinearOperator

import hybrid_core as hc
from hybrid_krylov import GenGK
from hybrid_krylov._basis import Basis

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
def test_the_memory_limit_ends_a_solve_that_must_keep_its_bases(dense_problem, rule):
    p, method = dense_problem(100, 150), GenGK(both_bases=True, memory_limit=8 * 400 * 6)
    solver = hc.HybridSolver(rule=rule, stop=None, bidiagonalizer=method)
    with pytest.warns(hc.HybridWarning):
        result = solver.solve(hc.Problem(p.a, p.data))
    assert (result.converged, result.iterations) == (False, 5)
    assert result.stop_code == "memory-limit"


@pytest.mark.parametrize("shape", [(60, 90), (90, 60)])
@pytest.mark.parametrize("vectors", [0.5, 6])
def test_beyond_the_memory_limit_the_answer_is_the_same(dense_problem, shape, vectors):
    p = dense_problem(*shape)
    method = GenGK(memory_limit=8 * 60 * vectors)
    result = hc.solve(p.a, p.data, prior=p.q, rule=0.5, bidiagonalizer=method)
    for value, found in (0.5, result), (2.0, result.with_regularization(2.0)):
        system = p.a @ p.q @ p.a.T + value**2 * np.eye(shape[0])
        assert_allclose(found.solution, p.q @ p.a.T @ np.linalg.solve(system, p.data), atol=1e-6)
    assert result.converged


def test_room_for_thirty_vectors_serves_a_long_automatic_solve(rng):
    n = 4000
    sigma = np.geomspace(1, 1e-3, n)
    truth = rng.standard_normal(n)
    data = sigma * truth + 0.01 * rng.standard_normal(n)
    free = hc.solve(diags_array(sigma), data)
    tracemalloc.start()
    steps = hc.HybridSolver(
        rule=0.01, bidiagonalizer=GenGK(memory_limit=8 * n * 30), max_iterations=200
    )
    for _ in steps.iterate(hc.Problem(diags_array(sigma), data)):
        pass
    held = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    tight = hc.solve(diags_array(sigma), data, bidiagonalizer=GenGK(memory_limit=8 * n * 30))
    assert free.iterations > 200
    assert held < 8 * n * 150  # the vectors, a sketch of each step and a block's spare rows
    assert tight.converged
    assert np.linalg.norm(tight.solution - truth) < 1.02 * np.linalg.norm(free.solution - truth)


@pytest.mark.parametrize("shape", [(60, 90), (90, 60)])
def test_a_basis_that_is_dear_is_only_kept(dense_problem, shape, monkeypatch):
    p = dense_problem(*shape)
    usual = hc.solve(p.a, p.data, prior=p.q, rule=0.05)
    monkeypatch.setattr("hybrid_krylov._gengk._DEAR", 8 * 60 * 10)
    result = hc.solve(p.a, p.data, prior=p.q, rule=0.05)
    assert result.iterations > usual.iterations
    assert_allclose(result.solution, usual.solution, atol=1e-6)


def test_products_that_do_not_repeat_are_noticed(dense_problem, rng):
    p = dense_problem(60, 90)
    prior = LinearOperator((90, 90), lambda x: x * rng.normal(1, 1e-5), dtype=float)
    with pytest.raises(hc.InputError, match="did not repeat"):
        hc.solve(p.a, p.data, prior=prior, rule=0.5, bidiagonalizer=GenGK(memory_limit=4000))


def test_long_vectors_stay_orthogonal_with_few_passes(rng, monkeypatch):
    passes, inner = [], Basis.inner
    monkeypatch.setattr(Basis, "inner", lambda *given: passes.append(1) or inner(*given))
    sigma = np.r_[2.0, 1.5, rng.uniform(0.1, 1, 20_000)]  # the two that stand out soon converge
    run = GenGK(both_bases=True).start(hc.Problem(diags_array(sigma), np.ones(sigma.size)))
    for _ in range(50):
        run.extend()
    for basis in run.bases():
        assert_allclose(basis.T @ basis, np.eye(51), atol=1e-8)
    assert len(passes) < 70


def test_a_run_and_its_probe_share_their_passes_over_a_sparse_matrix(rng):
    a = scipy.sparse.random_array((400, 900), density=0.1, rng=rng, format="csr")
    data = a @ rng.standard_normal(900)
    runs = [GenGK().start(hc.Problem(matrix, data, noise=2.0)) for matrix in (a, a.toarray())]
    probes = [run.probe(0) for run in runs]
    for steps in range(1, 12):
        for run, probe in zip(runs, probes, strict=True):
            run.extend()
            assert probe.bidiagonal.steps == steps - 1
            probe.extend()
    for sparse, dense in runs, probes:
        assert_allclose(sparse.bidiagonal.dense(), dense.bidiagonal.dense(), atol=1e-9)
    assert runs[0].products == runs[1].products


@pytest.mark.parametrize("data_count", [1, 20])
def test_a_factor_of_the_prior_is_refused_as_an_operator_too(dense_problem, data_count):
    p = dense_problem(data_count, 30)
    factor = np.linalg.cholesky(p.q)
    with pytest.raises(hc.InputError, match="not symmetric"):
        hc.solve(p.a, p.data, prior=LinearOperator((30, 30), factor.dot, dtype=float), rule=1)
