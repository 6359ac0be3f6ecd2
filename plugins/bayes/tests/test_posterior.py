import numpy as np
import pytest
import scipy.sparse.linalg
from hypothesis import given
from hypothesis import strategies as st

import hybrid_core as hc
from hybrid_bayes import Points, Posterior, solve_with_trend
from hybrid_matern import FFTCovariance, Matern


def dense_covariance(a, q, r):
    return q - q @ a.T @ np.linalg.solve(a @ q @ a.T + r, a @ q)


def universal_kriging(a, q, r, columns, data):
    system, seen = a @ q @ a.T + r, a @ columns
    spread = np.linalg.inv(seen.T @ np.linalg.solve(system, seen))
    coefficients = spread @ seen.T @ np.linalg.solve(system, data)
    gain = np.linalg.solve(system, a @ q).T
    rest = columns - gain @ seen
    covariance = dense_covariance(a, q, r) + rest @ spread @ rest.T
    return gain @ data + rest @ coefficients, covariance, coefficients, spread


@pytest.fixture(scope="module")
def scene():
    rng = np.random.default_rng(1)
    grid = hc.Grid((24, 24))
    prior = FFTCovariance(Matern(0.5, 4.0), grid)
    forward = Points(grid, rng.uniform(0, 24, (450, 2)))
    data = forward.apply(prior.sample(1, rng)[0]) + 0.1 * rng.standard_normal(450)
    q = prior.kernel(grid.points, grid.points)
    result = hc.solve(forward, data, prior=prior, noise=0.1, rule=1.0)
    return result, dense_covariance(forward.matrix.toarray(), q, 0.01 * np.eye(450))


@given(m=st.integers(1, 30), n=st.integers(1, 30), value=st.floats(0.05, 20))
def test_spread_is_the_dense_one_and_below_the_priors(dense_problem, m, n, value):
    p = dense_problem(m, n)
    posterior = Posterior(hc.solve(p.a, p.data, **p.keywords, rule=value))
    expected = np.diag(dense_covariance(p.a, p.q / value**2, np.diag(p.noise**2)))
    np.testing.assert_allclose(posterior.std() ** 2, expected, rtol=1e-5)
    assert (posterior.std() <= 1 / value).all()
    assert posterior.sampling_error == 0


def test_noise_scale_is_one_if_noise_was_given_and_estimated_if_not(dense_problem):
    p = dense_problem(30, 20)
    unit = np.sqrt(np.diag(dense_covariance(p.a, p.q / 4, np.eye(30))))
    given, unknown = (hc.solve(p.a, p.data, prior=p.q, noise=x, rule=2.0) for x in (1.0, None))
    np.testing.assert_allclose(Posterior(given).std(), unit)
    np.testing.assert_allclose(Posterior(unknown).std(), unknown.noise_scale * unit)
    np.testing.assert_allclose(Posterior(unknown, noise_scale=1).std(), unit)
    np.testing.assert_allclose(Posterior(given, noise_scale=3).std(), 3 * unit)


def test_correlated_noise(dense_problem):
    p = dense_problem(15, 20)
    r = 0.01 * 0.6 ** np.abs(np.subtract.outer(np.arange(15), np.arange(15)))
    result = hc.solve(p.a, p.data, prior=p.q, noise=hc.NoiseCovariance(r), rule=1.0)
    np.testing.assert_allclose(Posterior(result).std() ** 2, np.diag(dense_covariance(p.a, p.q, r)))


def test_sampled_spread_misses_by_its_stated_error(scene):
    result, covariance = scene
    posterior = Posterior(result, samples=50)
    found = posterior.predict(np.eye(576))
    miss = found.std / np.sqrt(np.diag(covariance)) - 1
    assert 0.75 < np.sqrt(np.mean((miss / found.sampling_error) ** 2)) < 1.3
    assert abs(miss.mean()) < 0.02
    assert 0 < posterior.sampling_error <= 0.1
    np.testing.assert_allclose(posterior.std(), found.std)


@pytest.mark.parametrize("samples", [None, 20])
def test_a_few_predictions_are_exact(scene, rng, samples):
    result, covariance = scene
    rows = rng.random((3, 576))
    found = Posterior(result, samples=samples).predict(rows)
    np.testing.assert_allclose(found.mean, rows @ result.solution)
    np.testing.assert_allclose(found.std**2, np.diag(rows @ covariance @ rows.T), rtol=1e-4)


def test_an_estimated_diagonal_of_the_prior_is_not_trusted(rng):
    grid = hc.Grid(1100)
    prior = FFTCovariance(Matern(1.5, 300.0), grid)
    opaque = scipy.sparse.linalg.LinearOperator((1100, 1100), prior.apply, dtype=float)
    forward, data = Points(grid, rng.uniform(0, 1100, 20)), rng.standard_normal(20)
    known, hidden = (
        Posterior(hc.solve(forward, data, prior=q, noise=0.1, rule=1.0)).std()
        for q in (prior, 1.0 * hc.as_covariance(opaque))
    )
    np.testing.assert_allclose(hidden, known, rtol=1e-6)


def test_intervals_cover_truths_drawn_from_the_prior(scene, rng):
    problem, std = scene[0].problem, Posterior(scene[0]).std()
    covered = []
    for truth in problem.prior.sample(8, rng):
        data = problem.forward.apply(truth) + 0.1 * rng.standard_normal(450)
        result = hc.solve(problem.forward, data, prior=problem.prior, noise=0.1, rule=1.0)
        covered.append(np.abs(result.solution - truth) < 1.96 * std)
    assert 0.93 < np.mean(covered) < 0.97


@pytest.mark.parametrize(("m", "n"), [(12, 30), (70, 20)])
@pytest.mark.parametrize("samples", [None, 30])
def test_trend_matches_universal_kriging(dense_problem, m, n, samples):
    p = dense_problem(m, n)
    prior = FFTCovariance(Matern(0.5, 0.3), hc.Grid(n, spacing=1 / (n - 1)))  # p.q, quick to sample
    columns = np.column_stack([np.ones(n), 1000 + np.arange(n)])
    data = p.data + p.a @ columns @ [30.0, 0.2]
    mean, covariance, coefficients, spread = universal_kriging(
        p.a, p.q / 4, np.diag(p.noise**2), columns, data - p.a @ p.mean
    )
    result = solve_with_trend(
        p.a, data, columns, **p.keywords | {"prior": prior}, rule=2.0, stop=None
    )
    posterior = Posterior(result, samples=samples)
    np.testing.assert_allclose(result.solution, p.mean + mean, rtol=1e-7)
    np.testing.assert_allclose(posterior.std() ** 2, np.diag(covariance), rtol=1e-5)
    np.testing.assert_allclose(posterior.trend.mean, coefficients, rtol=1e-5)
    np.testing.assert_allclose(posterior.trend.std**2, np.diag(spread), rtol=1e-5)
    fields = posterior.sample(2500, 0)
    assert np.abs(np.cov(fields.T) - covariance).max() < 0.1 * covariance.max()
    assert np.abs(fields.mean(axis=0) - result.solution).max() < 0.1 * posterior.std().max()


def test_adding_a_trend_to_the_data_adds_it_to_the_answer_and_keeps_lambda(scene):
    problem = scene[0].problem
    slope = 500 + problem.prior.grid.points @ [3.0, -2.0]
    plain, tilted = (
        solve_with_trend(problem.forward, problem.data + extra, "linear", prior=problem.prior)
        for extra in (0.0, problem.forward.apply(slope))
    )
    assert tilted.regularization == pytest.approx(plain.regularization, rel=1e-4)
    np.testing.assert_allclose(tilted.solution - slope, plain.solution, atol=1e-4)


def test_constant_data_give_the_constant():
    result = solve_with_trend(np.eye(5)[:3], [7.0, 7.0, 7.0])
    np.testing.assert_allclose(result.solution, 7.0)


@pytest.mark.parametrize(
    ("trend", "message"),
    [
        ("cubic", "'constant', 'linear'"),
        ("linear", "no grid or points"),
        (np.ones((3, 1)), "each of the 4 unknowns"),
        (np.ones((4, 2)), "linearly dependent"),
        (np.eye(4)[:, [0, 3]], "term 1"),
        (np.eye(4)[:, :3], "more than 3 data"),
    ],
)
def test_unusable_trends_are_refused(trend, message):
    with pytest.raises(hc.InputError, match=message):
        solve_with_trend(np.eye(4)[:3], [1.0, 2.0, 4.0], trend)


def test_results_with_no_posterior_are_refused(dense_problem):
    p = dense_problem(8, 10)
    with pytest.raises(hc.InputError, match="lsmr projection"):
        Posterior(hc.solve(p.a, p.data, rule=1.0, projection="lsmr"))
    with pytest.raises(hc.InputError, match="lambda = 0"):
        Posterior(hc.solve(p.a, p.data, rule=0))
    damped = Posterior(hc.solve(p.a, p.data, noise=1.0, rule=1.0, projection="damped-lsmr"))
    expected = dense_covariance(p.a, np.eye(10), np.eye(8))
    np.testing.assert_allclose(damped.std() ** 2, np.diag(expected))
    with pytest.raises(hc.InputError, match="3 columns"):
        damped.predict(np.ones(3))


@pytest.mark.parametrize("samples", [None, 50])
def test_variance_reduction_is_the_dense_one(scene, samples):
    result, covariance = scene
    found = Posterior(result, samples=samples).variance_reduction()
    np.testing.assert_allclose(found, 1 - np.diag(covariance), atol=0.1 if samples else 1e-6)


def test_a_cell_that_no_datum_sees_keeps_its_variance(rng):
    prior = FFTCovariance(Matern(1.5, 2.0), hc.Grid(100))
    data = rng.normal(prior.sample(1, rng)[0, np.arange(120) // 3], 0.1)
    found = Posterior(hc.solve(np.eye(100)[np.arange(120) // 3], data, prior=prior))
    assert found.variance_reduction()[:40].min() > 0.95
    assert found.variance_reduction()[70:].max() < 0.01


@pytest.mark.parametrize("trend", [False, True])
@pytest.mark.parametrize("rule", [2.0, "auto"])
def test_resolution_turns_the_truth_into_the_answer(dense_problem, rng, trend, rule):
    p, solve = dense_problem(25, 30), solve_with_trend if trend else hc.solve
    result = solve(p.a, p.data, **p.keywords, rule=rule, warn=False)
    truth, posterior = rng.standard_normal(30), Posterior(result)
    again = solve(p.a, p.a @ (p.mean + truth), **p.keywords, rule=result.regularization, stop=None)
    found = [posterior.resolution(cell) @ truth for cell in range(30)]
    np.testing.assert_allclose(found, again.solution - p.mean, atol=1e-6)
    with pytest.raises(hc.InputError, match="one of 30"):
        posterior.resolution(30)
