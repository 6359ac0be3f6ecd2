"""The loop's controls, and what a result offers."""

import gc
import pickle
import weakref

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import hybrid_core as hc


@pytest.fixture
def p(dense_problem):
    return dense_problem(120, 150)


def test_iterate_yields_the_steps_of_solve(p):
    solver, problem = hc.HybridSolver(rule=2.0), hc.Problem(p.a, p.data, **p.keywords)
    steps, result = list(solver.iterate(problem)), solver.solve(problem)
    assert [step.iteration for step in steps] == list(range(1, result.iterations + 1))
    assert_array_equal(steps[-1].solution, result.solution)
    misfits = [np.linalg.norm((p.a @ step.solution - p.data) / p.noise) for step in steps]
    assert_allclose(result.history.misfit, misfits)


def test_callback_ends_the_solve_and_the_warning_points_at_the_caller(p):
    with pytest.warns(hc.ConvergenceWarning, match="callback") as caught:
        result = hc.solve(p.a, p.data, rule=0.1, callback=lambda step: step.iteration == 3)
    assert (result.iterations, result.converged) == (3, False)
    assert caught[0].filename == __file__
    assert "Not converged at step 3" in repr(result)


@pytest.mark.parametrize("rule", ["auto", "dp", 1.0])
def test_a_resumed_solve_equals_an_unbroken_one(p, rule):
    whole = hc.solve(p.a, p.data, **p.keywords, rule=rule)
    with pytest.warns(hc.HybridWarning):
        part = hc.solve(p.a, p.data, **p.keywords, rule=rule, max_iterations=3)
    assert "limit of 3 steps" in part.stop_reason
    assert_array_equal(part.resume().solution, whole.solution)
    with pytest.warns(hc.HybridWarning):
        assert part.resume(2).iterations == 5
    assert whole.resume().iterations == whole.iterations


def test_another_lambda_on_the_same_basis(p):
    result = hc.solve(p.a, p.data, **p.keywords, rule=5.0)
    smoother = result.with_regularization(9.0)
    assert smoother.converged
    assert_allclose(smoother.solution, p.estimate(9.0), atol=1e-7)
    with pytest.warns(hc.ConvergenceWarning, match="too small for lambda"):
        assert not result.with_regularization(1e-3).converged


def test_noise_scale_at_a_fixed_lambda_is_the_most_likely(p):
    result = hc.solve(p.a, p.data, **p.keywords, rule=2.0)
    covariance = np.eye(120) + p.whitened @ p.whitened.T / 4
    assert_allclose(result.noise_scale**2, p.b @ np.linalg.solve(covariance, p.b) / 120)
    assert_allclose(result.noise_level, result.noise_scale * np.sqrt(np.mean(p.noise**2)))


def test_result_survives_pickling(p):
    result = hc.solve(p.a, p.data, **p.keywords)
    assert_array_equal(pickle.loads(pickle.dumps(result)).solution, result.solution)


def test_dropping_a_result_frees_its_basis_at_once(p):
    runs = []

    class Watched(hc.Bidiagonalizer):
        def start(self, problem):
            run = hc.create(hc.Bidiagonalizer, "gen-gk").start(problem)
            runs.append(weakref.ref(run))
            return run

    gc.disable()
    try:
        hc.HybridSolver(bidiagonalizer=Watched()).solve(hc.Problem(p.a, p.data, **p.keywords))
        assert runs[0]() is None
    finally:
        gc.enable()


def test_a_rule_that_returns_nonsense_is_named(p):
    class Broken(hc.ParameterRule):
        def choose(self, subproblem, state):
            return hc.Choice(np.nan)

    with pytest.raises(hc.InputError, match=r"Broken.*lambda = nan at step 1"):
        hc.solve(p.a, p.data, rule=Broken())
