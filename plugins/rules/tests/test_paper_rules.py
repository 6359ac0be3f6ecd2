"""The paper's rules and stops, against their formulas on the dense small problem."""

import numpy as np
import pytest
import scipy.optimize
from numpy.testing import assert_allclose

import hybrid_core as hc
from hybrid_rules import WGCV, Discrepancy, GCVStop, Optimal

PROJECTIONS = ["lsqr", "lsmr", "damped-lsmr"]


@pytest.fixture
def p(dense_problem):
    return dense_problem(80, 60)


def steps_of(p, count, **settings):
    solver = hc.HybridSolver(stop=None, max_iterations=count, **settings)
    return list(solver.iterate(hc.Problem(p.a, p.data, **p.keywords)))


def misfit_and_trace(small, value):
    b = small.dense()
    influence = b @ np.linalg.solve(b.T @ b + value**2 * np.eye(small.steps), b.T)
    residual = small.betas[0] * (np.eye(small.steps + 1) - influence)[:, 0]
    return residual @ residual, np.trace(influence)


@pytest.mark.parametrize(
    ("rule", "formula"),
    [
        ("gcv", lambda square, trace: 20 * square / (21 - trace) ** 2),
        (WGCV(0.6), lambda square, trace: 20 * square / (21 - 0.6 * trace) ** 2),
        ("upre", lambda square, trace: square / 20 + 2 * trace / 20 - 1),
    ],
)
@pytest.mark.parametrize("projection", PROJECTIONS)
def test_each_rule_minimises_its_formula(p, rule, formula, projection):
    step = steps_of(p, 20, rule=rule, projection=projection)[-1]
    criterion, small = step.choice.criterion, step.subproblem

    def function(value):
        if projection == "lsqr":
            return formula(*misfit_and_trace(small.bidiagonal, value))
        fitted = small.bidiagonal.dense() @ small.coefficients(value)
        residual = fitted - np.linalg.norm(p.b) * np.eye(21)[0]
        return formula(residual @ residual, small.filter_factors(value).sum())

    assert_allclose(criterion.values, [function(value) for value in criterion.regularization])
    assert function(step.regularization) <= min(map(function, np.logspace(-2, 6, 200)))


def test_adaptive_weight_is_the_mean_of_the_stationary_weights(p):
    steps, weights = steps_of(p, 12, rule="wgcv"), []
    for k, step in enumerate(steps, 1):
        small = step.subproblem.bidiagonal
        smallest = np.linalg.svd(small.dense())[1][-1]
        square, trace = misfit_and_trace(small, smallest * (1 + 1e-20j))  # complex-step derivative

        def slope(w, k=k, square=square, trace=trace):
            return (square / (k + 1 - w * trace) ** 2).imag

        weights.append(1.0 if slope(1.0) > 0 else scipy.optimize.brentq(slope, 0, 1))
    fixed = steps_of(p, 12, rule=WGCV(np.mean(weights)))
    assert min(weights) < 1
    assert_allclose(steps[-1].regularization, fixed[-1].regularization, rtol=1e-5)


@pytest.mark.parametrize("projection", PROJECTIONS)
def test_discrepancy_matches_the_data_misfit_to_the_noise(p, projection):
    result = hc.solve(p.a, p.data, **p.keywords, rule=Discrepancy(1.2), projection=projection)
    assert result.converged
    assert_allclose(np.sum(((p.a @ result.solution - p.data) / p.noise) ** 2), 1.2 * 80)


@pytest.mark.parametrize("noise", [1e-6, 1e3])
def test_discrepancy_that_cannot_be_reached(p, noise):
    with pytest.warns(hc.RegularizationWarning, match=r"misfit of 8\.944.*nearest is \d"):
        result = hc.solve(p.a, p.data, noise=noise, rule="dp")
    expected = np.linalg.lstsq(p.a, p.data)[0] if noise < 1 else np.zeros(60)
    assert_allclose(result.solution, expected, atol=1e-4)


@pytest.mark.parametrize("projection", PROJECTIONS)
def test_optimal_has_the_least_error(p, projection):
    result = hc.solve(p.a, p.data, **p.keywords, rule=Optimal(p.truth), projection=projection)
    errors = [
        np.linalg.norm(result.with_regularization(result.regularization * f).solution - p.truth)
        for f in (0.95, 1, 1.05)
    ]
    assert np.argmin(errors) == 1


def test_gcv_stop_returns_the_step_at_the_minimum(p):
    g = [step.misfit**2 / (80 - step.iteration) ** 2 for step in steps_of(p, 50, rule=0)]
    result = hc.solve(p.a, p.data, **p.keywords, rule=0, stop=GCVStop(tolerance=1e-12))
    assert result.iterations == np.argmin(g) + 1
    assert len(result.history) == result.iterations + 10
    flat = hc.solve(p.a, p.data, **p.keywords, rule=0, stop=GCVStop(tolerance=1e-2))
    assert flat.iterations == np.argmax(np.abs(np.diff(g)) < 1e-2 * g[0]) + 2
