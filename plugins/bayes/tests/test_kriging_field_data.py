"""Kriging of readings with the faults of field data, judged by a known truth or dense algebra."""

import attrs
import numpy as np
import pytest
import scipy.stats

import hybrid_core as hc
from hybrid_bayes import Kriging
from hybrid_bayes._kriging import _iterative, _kernel_sums, _leave_one_out, _vecchia_reml
from hybrid_bayes._kriging._box_cox import Transform
from hybrid_bayes._kriging._coordinates import Globe, unit_vectors
from hybrid_bayes._kriging._model import Model, Scale
from hybrid_bayes._kriging._readings import Readings, Trend
from hybrid_matern import Matern

KERNEL = Matern(1.5, 0.3)
KNOWN = {"kernel": KERNEL, "noise": 0.1, "parameters": (), "trend": "constant"}


def draw(points, rng, kernel=KERNEL, noise=0.1):
    matrix = kernel(points, points) + noise**2 * np.eye(len(points))
    return np.linalg.cholesky(matrix) @ rng.standard_normal(len(points))


def hill(points):
    return 15 + np.sin(3 * points[:, 0]) + np.cos(2 * points[:, 1])


def rms(errors):
    return np.sqrt(np.mean(errors**2))


@pytest.fixture
def survey(rng):
    points = rng.random((50, 2))
    return points, hill(points) + 0.05 * rng.standard_normal(50), rng.random((200, 2))


def test_the_way_back_from_a_logarithm_is_the_lognormal_distribution():
    mean, variance, noise = np.array([[0.3, -2.0], [0.5, 2.0], [0.2, 0.0]])
    found = Transform("log").back(mean, variance, noise)
    exact = scipy.stats.lognorm(np.sqrt(variance), scale=np.exp(mean + noise / 2))
    np.testing.assert_allclose(
        found, [exact.mean(), exact.std(), *exact.ppf([[0.025], [0.975], [0.5]])], rtol=1e-6
    )


def test_skewed_values_are_transformed_when_asked_and_never_come_back_negative(rng):
    points = rng.random((400, 2))
    values = np.exp(1.5 * draw(points, rng))
    plain, model = (
        Kriging(points[:80], values[:80], transform=x, outliers="keep") for x in (None, "auto")
    )
    found, other = (each.predict(points[80:], with_noise=True) for each in (model, plain))
    assert (plain.transform, model.transform) == ("none", "log")
    assert other.lower.min() < 0 < found.lower.min()
    assert 0.85 < np.mean((found.lower < values[80:]) & (values[80:] < found.upper)) < 0.995
    np.testing.assert_allclose(model.predict(points[80:]).mean, found.mean, rtol=1e-6)


def test_zeros_are_taken_and_symmetric_values_are_left_alone(survey):
    points, values, targets = survey
    assert Kriging(points, values - 13, transform="auto").transform == "none"
    for name in ("auto", "log"):
        model = Kriging(points, np.maximum(values - 16, 0), nu=1.5, transform=name, outliers="keep")
        found = model.predict(targets)
        assert min(found.mean.min(), found.lower.min()) >= 0
        assert rms(found.mean - np.maximum(hill(targets) - 16, 0)) < 0.1


@pytest.mark.parametrize("wild", [[-50.0], [9999.0, 9999.0, 9999.0], [1e31, 160.0], [20.0]])
def test_wild_values_are_named_and_left_out(survey, wild):
    points, values, targets = survey
    rows = np.argsort(points[:, 0])[[10, 25, 40][: len(wild)]]
    values[rows] = wild
    with pytest.warns(hc.OutlierWarning, match=f"Left out .*line {rows[0]} "):
        model = Kriging(points, values, nu=2.5, transform="auto", where="line {}".format)
    assert set(model.left_out) == set(rows)
    assert rms(model.predict(targets).mean - hill(targets)) < 0.06
    np.testing.assert_allclose(model.fitted[rows], hill(points[rows]), atol=0.2)


def test_a_hot_spot_is_named_and_kept_and_stays_round(survey):
    points, values, _ = survey
    points[:2], values[:2] = [[0.5, 0.5], [0.53, 0.53]], [200.0, 150.0]
    with pytest.warns(hc.OutlierWarning, match="Kept index 0 .*index 1 .*hot spot"):
        model = Kriging(points, values)
    along, across, peak = model.predict([[0.7, 0.7], [0.3, 0.7], [0.515, 0.515]]).mean
    assert (model.left_out.size, np.size(model.kernel.length)) == (0, 1)
    assert model.kernel.nu < 1
    assert max(along, across) < 40
    assert peak > 120


def test_a_lone_reading_that_may_be_a_source_is_kept(survey):
    points, values, _ = survey
    values[7] *= 4
    with pytest.warns(hc.OutlierWarning, match="Kept index 7 .*hot spot or a mistake"):
        assert not Kriging(points, values).left_out.size


def test_a_stray_place_is_left_out_of_the_fit_and_the_map(survey):
    points, values, _ = survey
    points[3, 1] = 55.0
    with pytest.warns(hc.OutlierWarning, match="index 3 .*coordinates"):
        assert Kriging(points, values).map_grid().bounds[1][1] < 1.1
    assert not Kriging(points, values, outliers="keep").left_out.size


@pytest.mark.parametrize(("copies", "scatter"), [(3, 0.0), (3, 1e-4), (25, 0.0)])
def test_stations_repeated_millimetres_apart_count_once(survey, copies, scatter, rng):
    points, values, targets = survey
    jittered = np.repeat(points, copies, axis=0) + 1e-7 * rng.standard_normal((50 * copies, 2))
    repeated = np.repeat(values, copies) + scatter * rng.standard_normal(50 * copies)
    with pytest.warns(hc.DataWarning, match="as 50 stations"):
        model = Kriging(jittered, repeated, nu=2.5)
    once = Kriging(points, values, nu=2.5)
    np.testing.assert_allclose(model.predict(targets).mean, once.predict(targets).mean, atol=0.01)
    assert model.noise_level == pytest.approx(once.noise_level, rel=0.05)


def test_tight_clusters_are_neither_nodes_of_a_lattice_nor_single_stations(rng):
    points = np.repeat(1e4 * hc.Grid((3, 2)).points, 20, axis=0) + rng.random((120, 2))
    model = Kriging(points, draw(points, rng), kernel=KERNEL)
    assert (model.lattice, len(model.stations)) == (None, 120)


def test_one_limit_gives_the_mean_of_the_truncated_distribution(rng):
    points, side = np.linspace(0, 1, 9)[:, None], np.eye(9)[4]
    values = draw(points, rng)
    others = Kriging(np.delete(points, 4, 0), np.delete(values, 4), **KNOWN)
    before = others.predict(points[4:5], with_noise=True)
    for sign in (-1, 1):
        values[4] = before.mean[0] + sign * before.std[0]
        cut = scipy.stats.truncnorm(*sorted([sign, sign * np.inf])).mean() * before.std[0]
        share = 1 - 0.1**2 / before.std[0] ** 2
        found = Kriging(points, values, censored=sign * side, **KNOWN).predict(points[4:5])
        assert found.mean[0] - before.mean[0] == pytest.approx(share * cut, rel=0.01)


def test_many_readings_below_a_limit_beat_the_limit_itself(survey):
    points, values, targets = survey
    limit = np.quantile(values, 0.3)
    read, below = np.maximum(values, limit), -1 * (values < limit)
    naive, model = (Kriging(points, read, censored=x, outliers="keep") for x in (None, below))
    errors = [rms(each.predict(targets).mean - hill(targets)) for each in (model, naive)]
    assert errors[0] < 0.6 * errors[1]
    assert not below[model.cross_validate().rows].any()


@pytest.mark.parametrize("covariance", ["dense", "fft"])
def test_covariates_and_stated_errors_give_the_textbook_answer(covariance, rng):
    nodes = hc.Grid((8, 8), 1 / 8).points
    points, targets = nodes[rng.integers(0, 64, 60)], nodes[::5]  # some places repeat
    height, there = rng.uniform(0, 2000, 60), rng.uniform(0, 2000, len(targets))
    errors = rng.uniform(0, 0.5, 60)
    values = draw(points, rng) - 0.006 * height
    f, g = (np.column_stack([np.ones(len(x)), x]) for x in (height, there))
    matrix = np.block(
        [[KERNEL(points, points) + np.diag(0.01 + errors**2), f], [f.T, np.zeros((2, 2))]]
    )
    right = np.vstack([KERNEL(points, targets), g.T])
    weights = np.linalg.solve(matrix, right)
    model = Kriging(
        points, values, covariates=height, errors=errors, covariance=covariance, **KNOWN
    )
    found = model.predict(targets, covariates=there)
    np.testing.assert_allclose(found.mean, values @ weights[:-2], atol=1e-3)
    np.testing.assert_allclose(found.std**2, 1 - (weights * right).sum(axis=0), rtol=1e-3)
    assert model.effects == pytest.approx(np.linalg.solve(matrix, [*values, 0, 0])[-1], rel=1e-4)
    assert model.predict(targets).std.min() > 1  # the heights there are unknown


@pytest.mark.parametrize(
    ("longitudes", "latitudes"),
    [((176, 184), (-20, -16)), ((0, 360), (80, 90)), ((-20, 15), (50, 70)), ((0, 360), (-80, 80))],
)
def test_the_globe_keeps_distances_and_has_no_seam(longitudes, latitudes, rng):
    points = np.column_stack([rng.uniform(*longitudes, 160), rng.uniform(*latitudes, 160)])
    points[:, 0] = (points[:, 0] + 180) % 360 - 180
    vectors, placed = unit_vectors(points), Globe.around(points)(points)
    chords = np.degrees(np.linalg.norm(vectors[1:] - vectors[:-1], axis=1))
    np.testing.assert_allclose(np.linalg.norm(placed[1:] - placed[:-1], axis=1), chords, rtol=0.04)
    values = np.sin(2 * (vectors - vectors.mean(axis=0)) / np.ptp(vectors, axis=0).max()).sum(
        axis=1
    )
    model = Kriging(
        points[:60], values[:60] + 0.01 * rng.standard_normal(60), nu=2.5, geographic=True
    )
    assert (
        rms(model.predict(points[60:] + np.array([360, 0])).mean - values[60:])
        < 0.06 * values.std()
    )
    assert np.ptp(model.map_grid().bounds[0]) == pytest.approx(np.ptp(longitudes), rel=0.15)


@pytest.mark.parametrize("most_exact", [1000, 0])
def test_cross_validation_is_kriging_without_each_reading(most_exact, rng, monkeypatch):
    monkeypatch.setattr(_leave_one_out, "_MOST_EXACT", most_exact)
    points = rng.random((90, 2))
    values = draw(points, rng)
    checked = Kriging(
        points, values, covariance="dense" if most_exact else "hmatrix", **KNOWN
    ).cross_validate()
    for row in range(5):
        others = Kriging(np.delete(points, row, 0), np.delete(values, row), **KNOWN)
        exact, slack = others.predict(points[[row]], with_noise=True), 1e-6 if most_exact else 0.03
        assert checked.predicted.mean[row] == pytest.approx(exact.mean[0], abs=slack)
        assert checked.predicted.std[row] == pytest.approx(exact.std[0], rel=slack)


def test_the_variogram_of_a_known_field_is_the_kernels(rng):
    points, kernel = rng.random((500, 1)), Matern(0.5, 0.01)
    found = Kriging(points, draw(points, rng, kernel), **KNOWN | {"kernel": kernel}).variogram()
    exact = 1.01 - kernel.at_lags(found.distance[:, None])
    np.testing.assert_allclose(found.fitted, exact, rtol=0.1)
    np.testing.assert_allclose(found.empirical, exact, rtol=0.4)


def test_intervals_widen_where_the_field_is_rough(rng):
    points = rng.random((700, 1))
    values = draw(points, rng, Matern(0.5, 0.05), 0.01) * (1 + 3 * points[:, 0] ** 2)
    std = Kriging(points[:300], values[:300], nu=0.5).predict(points[300:], with_noise=True).std
    assert std[points[300:, 0] > 0.8].mean() > 1.5 * std[points[300:, 0] < 0.2].mean()


def test_the_map_has_the_cells_asked_for_and_is_blank_far_from_readings(survey):
    points, values, _ = survey
    model = Kriging(points, values, **KNOWN)
    assert model.map_grid(0.25) == hc.Grid((4, 4), 0.25)
    grid = model.map_grid([0.5, 0.25], [0, 3, 0, 1])
    assert grid == hc.Grid((6, 4), (0.5, 0.25))
    blank = np.isnan(model.map(grid).mean).reshape(grid.shape)
    assert (blank[3:].all(), blank[:2].any()) == (True, False)
    np.testing.assert_array_equal(model.map(grid, np.inf).mean, model.predict(grid.points).mean)


def test_a_table_of_lags_gives_the_same_likelihood(rng):
    grid = hc.Grid((7, 6, 4), (1.0, 2.0, 0.5))
    points = grid.points[rng.integers(0, grid.size, 150)]
    plain = Readings.merge(
        points, rng.standard_normal(150), np.ones(150), 0.1 * (np.arange(150) % 2)
    )
    model = Model((Scale(2.0, 0.8, (3.0, 6.0, 1.0), (0.5, -0.2, 0.9)),), 0.3)
    terms = [
        _vecchia_reml.Likelihood.of(x, np.eye(3), _vecchia_reml.Effort(0, 40))
        for x in (plain, attrs.evolve(plain, step=np.array(grid.spacing)))
    ]
    assert terms[1].lags.box is not None
    direct, looked_up = (each(model, Trend.over(points, linear=True)) for each in terms)
    assert looked_up.value == pytest.approx(direct.value, rel=1e-10)
    np.testing.assert_allclose(looked_up.gradient, direct.gradient, rtol=1e-7)


def test_a_stalled_solve_falls_back_on_the_readings_around(rng, monkeypatch):
    monkeypatch.setattr(_iterative, "_MOST_STEPS", 1)
    points, targets = hc.Grid((20, 20), 0.05).points, rng.random((50, 2))
    values = draw(points, rng)
    model = Kriging(points, values, covariance="fft", **KNOWN)
    with pytest.warns(hc.AccuracyWarning, match="uses the .* around it"):
        found = model.predict(targets)
    exact = Kriging(points, values, **KNOWN).predict(targets)
    assert not model.converged
    assert rms((found.mean - exact.mean) / exact.std) < 0.3


def test_many_scattered_readings_are_summed_by_an_h_matrix(rng, monkeypatch):
    monkeypatch.setattr(_kernel_sums, "_MOST_PAIRS", 0)
    points, targets = rng.random((500, 2)), rng.random((600, 2))
    values = draw(points, rng)
    model = Kriging(points, values, covariance="hmatrix", **KNOWN)
    found, exact = model.predict(targets), Kriging(points, values, **KNOWN).predict(targets)
    assert model.converged
    assert np.abs((found.mean - exact.mean) / exact.std).max() < 0.02


def test_a_solve_that_is_cut_short_leaves_the_model_as_it_was(survey):
    points, values, _ = survey
    with pytest.warns(hc.ConvergenceWarning):
        model = Kriging(
            points, values, nu=2.5, solver=hc.HybridSolver(rule="gcv", max_iterations=1)
        )
    assert model.noise_level == Kriging(points, values, nu=2.5).noise_level


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"transform": "cube"}, "Give auto, none, sqrt, log"),
        ({"outliers": "drop"}, "auto or keep"),
        ({"errors": -1.0}, "0 or more"),
        ({"covariates": np.ones(50)}, "constant"),
        ({"covariates": np.ones(3)}, "a row for each"),
        ({"censored": np.zeros(50, bool)}, "-1 below"),
        ({"censored": -np.ones(50)}, "Every reading"),
        ({"geographic": True}, "index .* not a longitude"),
    ],
)
def test_unusable_field_data_are_refused(survey, settings, message):
    with pytest.raises(hc.InputError, match=message):
        Kriging(100 * survey[0], survey[1], **settings)


@pytest.mark.filterwarnings("ignore::hybrid_core.OutlierWarning")
def test_a_small_plume_on_a_low_background_gets_a_logarithm(rng):
    points = rng.random((400, 2))
    points[:3] = [[0.5, 0.5], [0.55, 0.52], [0.42, 0.47]]
    truth = 2 + 800 * np.exp(-np.sum(((points - 0.5) / [0.07, 0.04]) ** 2, axis=1))
    model = Kriging(points[:100], truth[:100] * rng.lognormal(0, 0.2, 100), transform="auto")
    assert model.transform == "log"
    assert np.mean(model.predict(points[100:]).median[truth[100:] < 2.5] > 5) < 0.05


@pytest.mark.parametrize("transform", ["none", "sqrt"])
def test_stated_bounds_hold_predictions_and_intervals(transform, rng):
    points = rng.random((260, 2))
    values = np.clip(50 + 60 * draw(points[:60], rng), 0, 100)
    free, held = (
        Kriging(points[:60], values, transform=transform, bounds=x).predict(
            points[60:], with_noise=True
        )
        for x in (None, (0, 100))
    )
    assert free.upper.max() > 100
    assert 0 <= held.lower.min() <= held.mean.max() <= held.upper.max() == 100
    np.testing.assert_allclose(held.median, np.clip(free.median, 0, 100))
    with pytest.raises(hc.InputError, match="lies beyond"):
        Kriging(points[:60], values, bounds=(None, values.max() - 1))


@pytest.mark.parametrize(("start", "turn"), [(0, 360), (-180, 360), (0, 2 * np.pi)])
def test_directions_are_warned_of(start, turn, rng):
    points = rng.random((80, 2))
    angles = turn * (0.3 * (points[:, 0] - 0.5) + 0.02 * rng.standard_normal(80))
    with pytest.warns(hc.DataWarning, match="directions"):
        Kriging(points, start + angles % turn, outliers="keep")
    Kriging(points, start + turn * points[:, 0])  # the same range, with no jump


def test_a_very_smooth_field_mostly_gets_the_gaussian_kernel(rng):
    points = rng.random((80, 2))
    draws = [draw(points, rng, Matern(np.inf, 0.3), 1e-4) for _ in range(5)]
    assert np.median([Kriging(points, values).scales[0].nu for values in draws]) == np.inf
