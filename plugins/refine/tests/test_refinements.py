import numpy as np
import pytest
import scipy.ndimage
import scipy.optimize
import scipy.sparse
from numpy.testing import assert_allclose, assert_array_equal
from scipy.sparse.linalg import LinearOperator

import hybrid_core as hc
from hybrid_core.testing import check_covariance
from hybrid_matern import FFTCovariance, Matern
from hybrid_refine import Edges, PrecisionCovariance, outliers
from hybrid_refine._sparse_inverse import multigrid_cycle
from hybrid_refine._total_variation import variation_precision


def scene(shape, kind, level=0.02, seed=0, width=1.2, nu=1.5):
    """A blurred field, with its truth and a function that solves for it."""
    grid, rng = hc.Grid(shape, 1 / np.array(shape)), np.random.default_rng(seed)
    radius = np.linalg.norm(grid.points - 0.45, axis=1)
    truth = {
        "discs": 0.5 * (radius < 0.35) + 0.5 * (radius < 0.15),
        "hill": np.exp(-20 * radius**2),
        "peak": np.exp(-20 * radius**2) + np.exp(-200 * radius**2),
        "stars": rng.uniform(0.5, 1, grid.size) * (rng.random(grid.size) < 0.015),
    }[kind]

    def blur(x):
        return scipy.ndimage.gaussian_filter(x.reshape(shape), width).ravel()

    forward = LinearOperator((grid.size,) * 2, blur, blur, dtype=float)
    data = blur(truth) + level * blur(truth).std() * rng.standard_normal(grid.size)
    prior = None if kind == "stars" or nu is None else FFTCovariance(Matern(nu, 0.3), grid)

    def solve(data=data, forward=forward, **settings):
        return hc.solve(forward, data, prior=prior, **settings)

    return solve, data, lambda result: np.linalg.norm(result.solution - truth)


def spoiled(data, seed):
    rng, data = np.random.default_rng(seed), data.copy()
    bad = rng.choice(data.size, round(0.03 * data.size), replace=False)
    data[bad] += data.std() * rng.choice([-1, 1], bad.size) * rng.uniform(1, 10, bad.size)
    return data, np.sort(bad)


@pytest.mark.parametrize("shape", [(150,), (20, 16), (12, 11, 10)])
def test_edges_sharpen_regions_in_any_dimension(shape):
    solve, _, error = scene(shape, "discs", level=0.005, width=1.0)
    result = solve(refine="edges")
    assert result.converged
    assert error(result) < 0.6 * error(solve())


@pytest.mark.parametrize("seed", range(2))
def test_edges_leave_a_smooth_field_to_the_prior(seed):
    solve, _, error = scene((28, 22), "hill", seed=seed)
    plain = error(solve())
    assert error(solve(refine="edges")) < 1.1 * plain
    assert error(solve(refine=Edges(always=True))) > 1.5 * plain


@pytest.mark.parametrize("seed", range(3))
def test_edges_must_beat_more_than_a_rough_prior(seed):
    solve, _, error = scene((150,), "hill", seed=seed, width=8, nu=None)
    assert error(solve(refine=Edges(hc.Grid(150)))) < 1.1 * error(solve())


def test_edges_answer_is_the_bounded_optimum_of_its_own_penalty():
    solve, data, _ = scene((40,), "discs")
    result = solve(refine="edges", bounds=(0.02, 0.9), rule=0.02)
    a = result.problem.forward.apply_block(np.eye(40))
    rows = 0.02 * np.linalg.cholesky(result.linearized.prior.precision.toarray()).T
    best = scipy.optimize.lsq_linear(np.vstack([a, rows]), np.r_[data, np.zeros(40)], (0.02, 0.9))
    assert_allclose(result.solution, best.x, atol=0.01)


def test_edges_need_a_grid():
    with pytest.raises(hc.InputError, match="Give the shape of the grid"):
        hc.solve(np.eye(4), np.ones(4), refine="edges")


def test_edges_robust_and_a_bound_serve_a_nonlinear_model_together():
    solve, data, error = scene((24, 20), "discs")
    plain = solve()
    forward = plain.problem.forward.apply_block(np.eye(data.size))
    data, bad = spoiled(data, 0)

    class Saturating(hc.NonlinearModel):
        shape = forward.shape

        def linearize(self, s):
            value = np.tanh(forward @ s)
            return value, (1 - value**2)[:, None] * forward

    good = np.isin(np.arange(data.size), bad, invert=True)
    data[good] = np.tanh(data[good])
    result = solve(data, Saturating(), refine=["edges", "robust"], bounds=(0, None))
    assert result.converged
    assert error(result) < 0.7 * error(plain)
    assert np.isin(bad, result.weighted_down).mean() > 0.9


def test_sparse_finds_stars():
    solve, _, error = scene((30, 30), "stars", width=1.5)
    errors = [error(solve(refine="sparse", bounds=bounds)) for bounds in (None, (0, None))]
    assert max(errors) < error(solve()) / 4


@pytest.mark.parametrize(
    "case",
    [
        {"kind": "hill"},
        {"kind": "discs", "nu": 0.5},
        # The fit must not sink from the peak.
        {"kind": "peak", "shape": (30, 30), "width": 0.1, "level": 0.005},
    ],
)
def test_robust_ignores_outliers_and_spares_clean_data(case):
    solve, data, error = scene(**{"shape": (20, 20)} | case)
    clean, (wild, bad) = error(solve()), spoiled(data, 1)
    result = solve(wild, refine="robust")
    assert error(result) < 1.2 * clean < error(solve(wild))
    assert np.isin(bad, result.weighted_down).all()
    assert result.weighted_down.size <= bad.size + 0.01 * data.size
    assert error(solve(refine="robust")) < 1.05 * clean


@pytest.mark.parametrize("seed", range(4))
def test_a_modest_outlier_among_few_data_does_not_hide_the_signal(seed):
    """It is under the first cap, and passes for so much noise that the rule sees nothing else."""
    rng, x = np.random.default_rng(seed), np.linspace(0, 1, 25)[:, None]
    truth = np.sin(7 * x[:, 0])
    data = truth + 0.02 * rng.standard_normal(25) + 2.5 * (np.arange(25) == rng.integers(25))
    result = hc.solve(np.eye(25), data, prior=Matern(2.5, 0.3)(x, x), refine="robust")
    assert np.linalg.norm(result.solution - truth) < 0.05 * np.linalg.norm(truth)


def test_data_of_no_weight_are_not_counted():
    solve, data, _ = scene((80,), "hill")
    data[7] += 1
    a = solve().problem.forward.apply_block(np.eye(80))
    padded = {"data": np.pad(data, (0, 400)), "forward": np.pad(a, [(0, 400), (0, 0)])}
    fewer = solve(data, a, refine="robust", rule=0.1)
    more = solve(**padded, weights=np.arange(480) < 80, refine="robust", rule=0.1)
    assert_allclose(more.weights[:80], fewer.weights, atol=1e-6)


def test_one_huge_datum_does_not_hide_the_signal():
    solve, data, error = scene((80,), "hill")
    result = solve(np.where(np.arange(80) == 7, 1e9, data), refine="robust")
    assert_array_equal(result.weighted_down, [7])
    assert error(result) < 1.2 * error(solve())


@pytest.mark.parametrize("seed", range(2))
def test_outliers_are_named_and_their_neighbours_are_not(seed):
    solve, data, _ = scene((30, 30), "discs", level=0.005, seed=seed, nu=0.5)
    assert outliers(solve()).size == 0
    data[[100, 470]] += [2, -1]
    assert_array_equal(outliers(solve(data, rule=0.05)), [100, 470])


def test_a_precision_serves_as_a_prior_on_a_mesh():
    rng = np.random.default_rng(0)
    ends = np.array(
        [rng.choice(40, 2, replace=False) for _ in range(80)] + [(i, i + 1) for i in range(39)]
    )
    identity = scipy.sparse.eye_array(40, format="csr")
    differences = identity[ends[:, 0]] - identity[ends[:, 1]]
    precision = differences.T @ differences + 0.1 * identity
    check_covariance(PrecisionCovariance(precision))
    a, data = rng.standard_normal((15, 40)), rng.standard_normal(15)
    result = hc.solve(a, data, prior=PrecisionCovariance(precision), rule=0.5)
    assert_allclose(result.solution, np.linalg.solve(a.T @ a + 0.25 * precision, a.T @ data))
    with pytest.raises(hc.InputError, match="singular"):
        PrecisionCovariance(differences.T @ differences).apply(np.ones(40))
    with pytest.raises(hc.InputError, match="not symmetric"):
        PrecisionCovariance(scipy.sparse.triu(precision))


def test_a_multigrid_cycle_is_a_covariance_near_the_inverse():
    field = 1.0 * (np.hypot(*np.mgrid[:32, :30]) < 18)
    precision = variation_precision(field, np.ones(2), np.zeros(0), 0.6, 0.05)
    cycle = multigrid_cycle(precision)
    q = np.array([cycle(column) for column in np.eye(field.size)])
    assert_allclose(q, q.T, atol=1e-9 * q.max())
    root = np.linalg.cholesky(precision.toarray())
    values = np.linalg.eigvalsh(root.T @ q @ root)
    assert 0.3 < values[0] <= values[-1] < 1 + 1e-6


@pytest.mark.parametrize("shape", [(18, 18), (7, 7, 7)])
def test_the_linearized_problem_of_a_large_grid_is_the_one_solved(shape, rng, monkeypatch):
    monkeypatch.setattr("hybrid_refine._irls._MOST_FACTORED", 100)
    grid = hc.Grid((shape[0] * 3, *shape[1:]))  # enough for multigrid to have two levels
    truth = 1.0 * (np.linalg.norm(grid.points - 4, axis=1) < 4)
    a = scipy.sparse.eye_array(grid.size, format="csr")[::7]
    result = hc.solve(a, rng.normal(a @ truth, 0.02), refine=Edges(grid), rule=0.1)
    prior, x = result.linearized.prior, rng.standard_normal(grid.size)
    assert_allclose(prior.precision @ prior.apply(x), x, atol=1e-6)
    rough = prior.with_inverse(exact=False)
    assert not np.allclose(prior.precision @ rough.apply(x), x, atol=1e-3)
    again = hc.HybridSolver(rule=0.1).solve(result.linearized)
    assert np.linalg.norm(again.solution - result.solution) < 0.02 * np.linalg.norm(truth)


def test_a_penalty_s_draws_have_its_covariance(rng):
    result = hc.solve(np.eye(6), [0, 0.1, 0, 1, 1.1, 1], refine=Edges(hc.Grid((2, 3))), rule=0.1)
    prior = result.linearized.prior
    white = prior.sample(4000, rng) @ np.linalg.cholesky(prior.precision.toarray())
    assert_allclose(np.cov(white.T), np.eye(6), atol=0.08)
