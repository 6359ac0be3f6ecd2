"""The spread when lambda was chosen, against dense algebra and against known truth."""

import attrs
import numpy as np
import pytest
import scipy.sparse
from numpy.testing import assert_allclose

import hybrid_core as hc
from hybrid_bayes import Points, Posterior, infer, solve_with_trend
from hybrid_matern import FFTCovariance, Matern
from hybrid_rays import ParallelBeam

GRID = hc.Grid((12, 12))
PRIOR = FFTCovariance(Matern(0.5, 4.0), GRID)
Q = PRIOR.kernel(GRID.points, GRID.points)


def readings(count, noise, seed=0, prior=PRIOR):
    rng = np.random.default_rng(seed)
    a = Points(GRID, rng.uniform(0, 12, (count, 2))).matrix.toarray()
    truth = prior.sample(1, rng)[0]
    return a, rng.normal(a @ truth, noise), truth


def expected_error(a, q, data, answer, rows):
    """Sums over a grid of the two variances, with a uniform prior on the effective parameters."""
    h, cross, total, mass = a @ q @ a.T, rows @ q @ a.T, 0.0, 0.0
    noises = np.geomspace(1e-5, 30, 400)
    for t in np.geomspace(1e-3, 1e5, 90):
        inverse = np.linalg.inv(np.eye(len(h)) + t * h)
        logs = np.linalg.slogdet(inverse)[1] - len(h) * np.log(noises)
        weights = np.exp((logs - data @ inverse @ data / noises) / 2)
        weights *= np.trace(inverse - inverse @ inverse)
        variance = t * np.diag(rows @ q @ rows.T - t * cross @ inverse @ cross.T)
        miss = t * cross @ inverse @ data - rows @ answer
        total, mass = (
            total + weights @ noises * variance + weights.sum() * miss**2,
            mass + weights.sum(),
        )
    return np.sqrt(total / mass)


@pytest.mark.parametrize("rule", ["auto", "gcv"])
def test_it_is_the_expected_error_of_the_answer(rule):
    a, data, _ = readings(90, 0.5)
    result = hc.solve(a, data, prior=Q, rule=rule, warn=False)
    posterior, rows = Posterior(result), np.vstack([np.eye(144), np.ones(144)])
    expected = expected_error(a, Q, data, result.solution, rows)
    assert_allclose(posterior.std(), expected[:-1], rtol=0.05)
    assert_allclose(posterior.predict(rows[-1]).std, expected[-1], rtol=0.05)
    assert_allclose(posterior.mean, result.solution)


def test_too_safe_a_lambda_widens_the_spread_unless_it_was_given():
    a, data, _ = readings(90, 0.2)
    result = hc.solve(a, data, prior=Q)
    given = result.with_regularization(30 * result.regularization)
    chosen = attrs.evolve(given, solver=result.solver)
    expected = expected_error(a, Q, data, given.solution, np.eye(144))
    assert_allclose(Posterior(chosen).std(), expected, rtol=0.05)
    released = np.linalg.inv(a.T @ a + given.regularization**2 * np.linalg.inv(Q))
    assert_allclose(Posterior(given).std(), given.noise_scale * np.diag(released) ** 0.5)


def test_a_regional_mean_misses_by_its_spread():
    half, misses = (GRID.points[:, 0] < 6) / 72, []
    for seed in range(60):
        a, data, truth = readings(60, 1.0, seed)
        result = solve_with_trend(a, data + 3, prior=PRIOR, noise=1.0, warn=False)
        found = Posterior(result).predict(half)
        misses.append((found.mean[0] - 3 - half @ truth) / found.std[0])
    assert 0.75 < np.sqrt(np.mean(np.square(misses))) < 1.25  # 2.7 standard errors


def test_a_kernel_that_is_too_smooth_is_doubted():
    smooth, covers = FFTCovariance(Matern(2.5, 8.0), GRID), []
    for seed in range(4):
        a, data, truth = readings(100, 0.3, seed)
        for prior in smooth, smooth.kernel(GRID.points, GRID.points):  # a matrix has no rivals
            result = hc.solve(a, data, prior=prior, warn=False)
            covers.append(np.mean(abs(result.solution - truth) < 1.96 * Posterior(result).std()))
    assert np.mean(covers[::2]) > np.mean(covers[1::2]) + 0.15


def test_a_mean_that_was_fitted_is_doubted(rng):
    grid = hc.Grid(400)
    data = rng.normal(5 + np.sin(np.arange(40)), 0.1)
    white = {"kernel": Matern(0.5, 0.5), "choose": True, "spread": True}
    with hc.Notice.kept():
        found = infer(np.eye(40, 400), data, grid, **white)
    average = np.full(400, 1 / 400)
    assert found.posterior.predict(average).std > 2 * Posterior(found.result).predict(average).std
    assert found.posterior.trend is None


@pytest.mark.parametrize("count", [40, 100, 400])
def test_the_doubts_at_most_double_the_products(count, monkeypatch):
    a, data, _ = readings(count, 0.3)
    result, products = hc.solve(a, data, prior=PRIOR, warn=False), []

    def counted(kind, name):
        method = getattr(kind, name)

        def wrapped(self, x):
            products.append(x.size // len(x))
            return method(self, x)

        monkeypatch.setattr(kind, name, wrapped)

    counted(hc.MatrixModel, "apply_block")
    counted(hc.MatrixModel, "adjoint_block")
    counted(FFTCovariance, "apply")
    monkeypatch.setattr(FFTCovariance, "apply_block", hc.Covariance.apply_block)
    Posterior(result).std()
    plain = 5 * count if count <= 288 else 6 * 144  # for one Gaussian, with no fields stored
    assert 0.8 * plain < sum(products) <= 2 * plain


@pytest.mark.parametrize(("noise", "trend"), [(0.1, False), (0.1, True), (3.0, True)])
def test_samples_give_about_the_exact_spread(noise, trend):
    a, data, _ = readings(250, noise)
    result = (solve_with_trend if trend else hc.solve)(a, data, prior=Q, warn=False)
    ratio = Posterior(result, samples=25).std() / Posterior(result).std()
    assert abs(np.median(ratio) - 1) < 0.1


def test_many_data_give_the_spread_that_their_eigenvalues_do(monkeypatch):
    a, data, _ = readings(250, 0.2)
    result = hc.solve(a, data, prior=Q)
    exact = Posterior(result).std()
    monkeypatch.setattr("hybrid_bayes._spread._model_average._MOST_EIGENVALUES", 100)
    for leading, tolerance in (160, 1e-3), (40, 0.1):  # all of the signal, and too little
        monkeypatch.setattr("hybrid_bayes._spread._model_average._LEADING", leading)
        assert_allclose(Posterior(result).std(), exact, rtol=tolerance)


def test_draws_lie_as_far_from_the_answer_as_the_spread_says():
    a, data, _ = readings(40, 0.5)
    posterior = Posterior(solve_with_trend(a, data, prior=PRIOR, warn=False))
    distance = np.sqrt(np.mean((posterior.sample(3000, 0) - posterior.mean) ** 2, axis=0))
    assert_allclose(distance, posterior.std(), rtol=0.07)


def test_units_and_rows_without_weight_change_nothing():
    a, data, _ = readings(90, 0.3)
    result, kept = hc.solve(a[:70], data[:70], prior=PRIOR), np.arange(90) < 70
    padded = hc.Problem(1e6 * a, 1e-9 * data, prior=PRIOR, weights=kept)
    same = attrs.evolve(result, problem=padded, solution=1e-15 * result.solution)
    assert_allclose(1e15 * Posterior(same).std(), Posterior(result).std(), rtol=1e-3)


@pytest.mark.parametrize("count", [1, 2, 3, 50])
@pytest.mark.parametrize("noise", [None, 1.0])
def test_noise_alone_leaves_a_finite_spread_above_zero(count, noise, rng):
    a = readings(count, 1.0)[0]
    result = hc.solve(a, rng.standard_normal(count), prior=PRIOR, noise=noise, warn=False)
    std = Posterior(result).std()
    assert 0.05 < std.min() <= std.max() < 30


def test_a_stated_noise_is_believed_unless_the_data_reject_it(rng):
    result = hc.solve(np.eye(200), rng.normal(0, 3, 200), noise=0.1, rule="dp")
    assert Posterior(result).noise_scale == 1  # these data cannot tell signal from noise
    a, data, _ = readings(250, 0.5)
    for stated in 0.05, 5.0:
        result = hc.solve(a, data, prior=Q, noise=stated, warn=False)
        assert stated * Posterior(result).noise_scale == pytest.approx(0.5, rel=0.15)
        assert Posterior(result, noise_scale=2).noise_scale == 2


def test_an_error_of_geometry_keeps_the_detail_and_widens_the_spread(rng):
    grid, fine = hc.Grid((16, 16)), hc.Grid((48, 48), 1 / 3)
    x, y = fine.points.T - 8
    body = 1.0 * (np.hypot(x, y) < 7) + (np.hypot(x - 2, y) < 2.5)
    exact = ParallelBeam(fine, 30, 18, detector_spacing=1, offset=0.7).apply(body)
    with pytest.warns(hc.ModelWarning, match="does not fit"):
        found = infer(
            ParallelBeam(grid, 30, 18),
            rng.normal(exact, 0.01 * exact.std()),
            grid,
            spread=True,
            beside=False,
        )
    plain = hc.HybridSolver().solve(found.result.problem, warn=False)
    assert found.result.effective_parameters > 0.7 * plain.effective_parameters
    miss = abs(found.result.solution - body.reshape(16, 3, 16, 3).mean(axis=(1, 3)).ravel())
    assert np.mean(miss < 1.96 * found.std) > np.mean(miss < 1.96 * Posterior(plain).std()) + 0.15


@pytest.mark.parametrize("rule", ["auto", 0.5])
def test_the_spread_after_a_penalty_warns_in_the_result(rule):
    data = np.random.default_rng(0).normal(5.0 * (np.arange(40) % 13 == 0), 0.1)
    settings = {"solver": hc.HybridSolver(rule=rule, refine="sparse"), "spread": True}
    with pytest.warns(hc.HybridWarning) as caught:
        found = infer(scipy.sparse.eye_array(40), data, hc.Grid(40), **settings)
    assert [w.category for w in caught].count(hc.AccuracyWarning) == 1
    assert found.result.warnings[-1:] == found.posterior.warnings != ()


def test_the_spread_of_an_unfinished_nonlinear_solve_warns():
    a, _, truth = readings(90, 0.1)
    result = hc.solve(hc.LogModel(a), a @ np.exp(truth), prior=Q, max_rounds=1, warn=False)
    with pytest.warns(hc.AccuracyWarning, match="not converged"):
        Posterior(result)
