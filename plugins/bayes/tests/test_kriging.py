import numpy as np
import pytest
import scipy.optimize
from hypothesis import example, given
from hypothesis import strategies as st

import hybrid_core as hc
import hybrid_native
from hybrid_bayes import Kriging
from hybrid_bayes._kriging import _vecchia_reml
from hybrid_bayes._kriging._correlation import correlation
from hybrid_bayes._kriging._lattice import Lattice
from hybrid_bayes._kriging._model import Model, Scale
from hybrid_bayes._kriging._readings import Readings, Trend
from hybrid_matern import FFTCovariance, GammaExponential, Matern


def draw(kernel, points, noise, rng):
    matrix = kernel(points, points) + noise**2 * np.eye(len(points))
    return 20 + np.linalg.cholesky(matrix) @ rng.standard_normal(len(points))


def textbook(kernel, noise, points, values, targets, linear=False):
    """Universal kriging with Lagrange multipliers."""
    width = 1 + linear * points.shape[1]
    f, g = (np.column_stack([np.ones(len(x)), x])[:, :width] for x in (points, targets))
    matrix = kernel(points, points) + np.eye(len(points)) * noise**2
    right = np.vstack([kernel(points, targets), g.T])
    weights = np.linalg.solve(np.block([[matrix, f], [f.T, np.zeros((width, width))]]), right)
    return values @ weights[:-width], np.sqrt(kernel.diagonal(targets) - (weights * right).sum(0))


def restricted_likelihood(kernel, noise, points, values):
    matrix = kernel(points, points) + noise**2 * np.eye(len(points))
    matrix = np.diff(np.diff(matrix, axis=0), axis=1)
    steps = np.diff(values)
    return -0.5 * (np.linalg.slogdet(matrix)[1] + steps @ np.linalg.solve(matrix, steps))


@pytest.mark.parametrize("trend", ["constant", "linear"])
@pytest.mark.parametrize("covariance", ["dense", "fft", "hmatrix"])
@pytest.mark.parametrize("shape", [(300,), (22, 18), (8, 7, 6)])
def test_each_covariance_gives_the_textbook_answer(shape, covariance, trend, rng):
    nodes = rng.permutation(hc.Grid(shape, spacing=0.5).points)
    points, top = nodes[:250], nodes.max(axis=0)
    between = rng.uniform(-0.1, 1.1, (30, len(shape))) * top
    targets = np.vstack([nodes[245:280], between, 1e5 * top])
    kernel, noise = Matern(1.5, 2.0, 3.0), rng.uniform(0.1, 0.3, 250)
    values = draw(kernel, points, 0.2, rng)
    settings = {"noise": noise, "parameters": (), "trend": trend, "covariance": covariance}
    model = Kriging(points, values, kernel=kernel, **settings)
    mean, std = textbook(kernel, noise, points, values, targets, trend == "linear")
    found = model.predict(targets)
    assert np.abs((found.mean - mean) / std).max() < (1e-5 if covariance == "dense" else 0.05)
    np.testing.assert_allclose(found.std, std, rtol=1e-5 if covariance == "dense" else 0.08)
    np.testing.assert_allclose(model.fitted[245:], mean[:5], atol=1e-3)


def test_learns_the_dense_optimum_with_repeated_places(rng):
    points = np.repeat(rng.random((50, 2)), rng.integers(1, 4, 50), axis=0)
    values = draw(GammaExponential(1.5, 0.3), points, 0.2, rng)

    def loss(x):
        length, variance, noise = np.exp(x)
        return -restricted_likelihood(
            GammaExponential(1.5, length, variance), noise, points, values
        )

    model = Kriging(points, values, kernel=GammaExponential(1.5, 50.0), trend="constant")
    found = np.log([model.kernel.length, model.kernel.variance, model.noise_level])
    assert loss(found) < scipy.optimize.minimize(loss, np.log([0.3, 1.0, 0.2])).fun + 0.03


@pytest.mark.parametrize("dimensions", [2, 3])
@pytest.mark.parametrize("head", [31, 60])
@pytest.mark.parametrize("path", sorted({hybrid_native.variant(), "plain"}))
def test_the_gradient_is_that_of_the_likelihood(dimensions, head, path, rng, monkeypatch):
    monkeypatch.setenv("HYBRID_KERNEL", path)
    points = np.tile(rng.random((60, dimensions)), (2, 1))[:70]
    readings = Readings.merge(points, rng.standard_normal(70), np.ones(70), group=np.arange(70) % 5)
    rotated = Scale(2.0, 0.8, (0.3, 0.6, 0.4)[:dimensions], (0.5, -0.2, 0.9)[: 2 * dimensions - 3])
    model, trend = (
        Model((rotated, Scale(0.5, 2.2, (0.1,))), 0.3, offset=0.2),
        Trend.over(points, linear=True),
    )
    likelihood = _vecchia_reml.Likelihood.of(
        readings, np.eye(dimensions), _vecchia_reml.Effort(0, head)
    )
    expected = scipy.optimize.approx_fprime(
        model.vector, lambda x: likelihood(model.with_vector(x), trend, False).value, 1e-6
    )
    np.testing.assert_allclose(likelihood(model, trend).gradient, expected, rtol=2e-3, atol=2e-3)
    exact = model.kernel(dimensions)(points, points)
    np.testing.assert_allclose(model(points, points), exact, atol=1e-9)


def test_scattered_points_do_as_well_as_kriging_with_the_true_kernel(rng):
    kernel, points = Matern(1.5, (0.5, 0.12), rotation=30), rng.random((600, 2))
    values = draw(kernel, points, 0.1, rng)
    model = Kriging(1e3 * points[:200] + [5e5, 6.2e6], 1e-12 * values[:200])
    found = model.predict(1e3 * points[200:] + [5e5, 6.2e6], with_noise=True)
    best = textbook(kernel, 0.1, points[:200], values[:200], points[200:])[0] - values[200:]
    errors = 1e12 * found.mean - values[200:]
    assert np.linalg.norm(errors) < 1.04 * np.linalg.norm(best)
    assert 0.91 < np.mean(np.abs(errors) < 1.96e12 * found.std) < 0.985
    assert model.kernel.rotation == pytest.approx(30, abs=8)
    assert (model.covariance, model.lattice) == ("dense", None)


def test_a_long_series_with_gaps_is_seen_as_a_lattice_and_learned(rng):
    grid = hc.Grid(2000, spacing=1 / 7)
    field = FFTCovariance(Matern(1.5, 1.0, 4.0), grid).sample(1, rng)[0]
    values, kept = field + 0.3 * rng.standard_normal(2000), np.arange(2000) % 50 > 7
    model = Kriging(grid.points[kept].round(2), values[kept], kernel=Matern(1.5, 30.0))
    found = model.predict(grid.points[~kept].round(2), with_noise=True)
    assert model.covariance == "fft"
    assert model.kernel.length == pytest.approx(1.0, rel=0.2)
    assert model.noise_level == pytest.approx(0.3, rel=0.1)
    assert 0.88 < np.mean(np.abs(found.mean - values[~kept]) < 1.96 * found.std) < 0.99


@pytest.mark.parametrize("nu", [0.2, 1.3, 30.0])
def test_the_table_of_correlations_is_the_kernel(nu, rng):
    distances = np.exp(rng.uniform(-15, 5, 2000))
    exact = Matern(nu, 1.0).at_lags(distances[:, None])
    np.testing.assert_allclose(correlation(nu)(distances**2)[0], exact, rtol=0, atol=1e-10)


def test_a_slope_and_a_second_scale_are_found_when_they_are_there(rng):
    x = np.sort(rng.uniform(0, 100, 250))[:, None]
    sloping = Kriging(x, draw(Matern(1.5, 1.0), x, 0.1, rng) + 0.5 * x[:, 0])
    assert sloping.trend == "linear"
    assert sloping.predict([200.0]).mean[0] == pytest.approx(120, abs=4)
    layered = Kriging(x, draw(Matern(2.5, 0.7, 0.2) + Matern(2.5, 10.0, 25.0), x, 0.02, rng))
    assert len(layered.scales) == 2


@given(
    shape=st.lists(st.integers(6, 14), min_size=1, max_size=3),
    step=st.floats(0.1, 30),
    origin=st.sampled_from([0.0, -95.3, 6.2e6]),
)
@example(shape=[8], step=1.05, origin=0.0)  # every centre is rounded by half a digit
def test_a_rounded_lattice_is_noticed_and_scattered_points_are_not(shape, step, origin):
    rng = np.random.default_rng(0)
    grid = hc.Grid(shape, step, origin)
    lattice = Lattice.find(grid.points.round(2))
    assert lattice.grid.shape == grid.shape
    assert lattice.holds(grid.points.round(2)).all()
    assert Lattice.find(grid.points + step * rng.uniform(-0.3, 0.3, grid.points.shape)) is None


def test_constant_values_are_predicted_with_a_warning(rng):
    with pytest.warns(hc.DataWarning, match="Every value is 0.1"):
        found = Kriging(rng.random((30, 2)), np.full(30, 0.1)).predict([[5.0, 5.0]])
    assert (found.mean[0], found.std[0]) == (0.1, 0.0)


def test_uncorrelated_values_are_mostly_taken_as_noise(rng):
    # One draw in several shows a correlation by chance.
    models = [Kriging(rng.random(40).round(3), rng.standard_normal(40)) for _ in range(7)]
    assert np.median([model.noise_level for model in models]) > 0.8
    assert np.median([model.effective_parameters for model in models]) < 2.1
    assert all(model.lattice is None for model in models)


def test_a_plane_a_transect_and_copied_rows_are_no_trouble(rng):
    points = rng.random((25, 2))
    plane = Kriging(points, points @ [2.0, -1.0]).predict([[2.0, 1.0]])
    assert plane.mean[0] == pytest.approx(3.0, abs=1e-4)
    line = points[:, :1] * [1.0, 2.0]
    values = np.sin(4 * line[:, 0]) + 0.05 * rng.standard_normal(25)
    once, twice = Kriging(line, values), Kriging(np.tile(line, (2, 1)), np.tile(values, 2))
    found = once.predict([[0.5, 1.0], [1.0, 0.0]])
    assert found.mean[0] == pytest.approx(np.sin(2), abs=0.1)
    assert found.std[1] > 5 * found.std[0]
    assert twice.noise_level == pytest.approx(once.noise_level)


@pytest.mark.parametrize(
    ("count", "settings", "message"),
    [
        (4, {}, "5 or more different places"),
        (30, {"covariance": "fft"}, "regular lattice"),
        (30, {"trend": "cubic"}, "constant or linear"),
        (30, {"noise": 0.0}, "above 0"),
        (30, {"nu": -1.0}, "nu must be"),
        (30, {"parameters": ["noise"]}, "give the kernel"),
        (30, {"kernel": Matern(1.5, (1.0, 2.0, 3.0))}, "3 values"),
    ],
)
def test_unusable_requests_are_refused(count, settings, message, rng):
    with pytest.raises(hc.InputError, match=message):
        Kriging(rng.random((count, 2)), rng.random(count), **settings)


@pytest.mark.parametrize("covariance", ["dense", "fft"])
def test_a_solvers_lambda_multiplies_the_ratio_of_noise_to_signal(covariance, rng):
    points = rng.permutation(hc.Grid((9, 9)).points)[:60]
    noise, kernel, targets = rng.uniform(0.1, 0.4, 60), Matern(1.5, 3.0), points[:9] + 1
    values, steps = draw(kernel, points, noise, rng), []
    settings = {"kernel": kernel, "noise": noise, "parameters": [], "trend": "constant"}
    solver = hc.HybridSolver(rule=3.0)
    model = Kriging(
        points, values, covariance=covariance, solver=solver, callback=steps.append, **settings
    )
    expected = textbook(kernel, 3 * noise, points, values, targets)[0]
    np.testing.assert_allclose(model.predict(targets).mean, expected, atol=1e-4)
    assert (model.regularization, steps[0].iteration) == (3.0, 1)
    assert Kriging(points, values, **settings).regularization == 1


@pytest.mark.parametrize(
    ("solver", "message"),
    [
        ("gcv", "Give a HybridSolver"),
        (hc.HybridSolver(projection="lsmr"), "MAP"),
        (hc.HybridSolver(rule=0, stop=None), "lambda = 0"),
    ],
)
def test_a_solver_that_gives_no_error_bars_is_refused(solver, message, rng):
    with pytest.raises(hc.InputError, match=message):
        Kriging(rng.random(25), rng.random(25), kernel=Matern(0.5, 0.1), solver=solver)


def test_the_map_covers_the_readings_with_square_cells(rng):
    points = rng.random((25, 2)) * [4, 1]
    grid = Kriging(points, points[:, 0], kernel=Matern(0.5, 1.0), parameters=["noise"]).map_grid()
    np.testing.assert_allclose(grid.points[[0, -1]], [points.min(axis=0), points.max(axis=0)])
    assert grid.spacing[0] == pytest.approx(grid.spacing[1], rel=0.05)
