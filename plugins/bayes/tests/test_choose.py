"""Choosing the prior, and the checks that `infer` makes of the fit."""

import numpy as np
import pytest
import scipy.ndimage
import scipy.sparse
from numpy.testing import assert_allclose

import hybrid_core as hc
from hybrid_bayes import Points, Posterior, choose_prior, infer
from hybrid_matern import FFTCovariance, Matern

GRID = hc.Grid((24, 24))
READINGS = Points(GRID, np.random.default_rng(0).uniform(0, 24, (300, 2)))


def measured(kernel, noise=0.05, seed=1):
    rng = np.random.default_rng(seed)
    truth = 7 + FFTCovariance(kernel, GRID).sample(1, rng)[0]
    return truth, READINGS.apply(truth) + noise * rng.standard_normal(300)


ROUGH, LAYERED = measured(Matern(0.5, 3.0)), measured(Matern(1.5, (12.0, 2.0)))


@pytest.mark.parametrize(
    "kernel", [Matern(0.5, 3.0), Matern(2.5, 12.0), Matern(1.5, (12.0, 2.0)), Matern(1, (2, 16))]
)
def test_the_choice_is_nearly_as_good_as_the_true_kernel(kernel):
    truth, data = measured(kernel)
    chosen = choose_prior(READINGS, data, GRID)
    own, best = (
        np.linalg.norm(infer(READINGS, data, GRID, kernel=k, mean=m).result.solution - truth)
        for k, m in [(chosen.kernel, chosen.mean), (kernel, 7.0)]
    )
    assert own < 1.25 * best
    assert np.ndim(chosen.kernel.length) == np.ndim(kernel.length)
    assert np.argmax(chosen.kernel.length) == np.argmax(kernel.length)
    assert_allclose(chosen.mean, data.mean())


def test_noise_does_not_make_a_rough_field_seem_smooth():
    """Left to itself the surrogate favours smoother kernels, and the rough one gets no run."""
    grid, found = hc.Grid((20, 20)), []
    for rng in map(np.random.default_rng, range(6)):
        model = Points(grid, rng.uniform(0, 20, (200, 2)))
        exact = model.apply(FFTCovariance(Matern(0.5, 3.0), grid).sample(1, rng)[0])
        found.append(choose_prior(model, rng.normal(exact, 0.1 * exact.std()), grid).kernel.nu)
    assert found.count(0.5) >= 5


def test_the_likelihood_is_that_of_dense_algebra():
    _, data = measured(Matern(1.5, 8.0), noise=0.2)
    chosen = choose_prior(READINGS, data, GRID, mean=7.0)
    a = READINGS.apply_block(np.eye(GRID.size))
    signal = a @ chosen.kernel(GRID.points, GRID.points) @ a.T / chosen.regularization**2
    matrix = chosen.noise_scale**2 * (np.eye(300) + signal)
    form = (data - 7) @ np.linalg.solve(matrix, data - 7)
    assert_allclose(form, 300, rtol=0.02)
    exact = -0.5 * (np.linalg.slogdet(2 * np.pi * matrix)[1] + form)
    # One probe estimates log det with this standard error.
    error = np.sqrt(2 * np.sum(np.log1p(np.linalg.eigvalsh(signal)) ** 2)) / 2
    assert abs(chosen.log_likelihood - exact) < 3 * error
    assert_allclose(chosen.noise_scale, 0.2, rtol=0.15)


def test_only_what_is_unsaid_is_chosen():
    data = LAYERED[1]
    assert choose_prior(READINGS, data, GRID, nu=0.7).kernel.nu == 0.7
    chosen = choose_prior(READINGS, data, GRID, length=5.0, mean=1.0)
    assert (chosen.kernel.length, chosen.mean) == (5.0, 1.0)
    assert choose_prior(READINGS, data, GRID, nu=2, length=3).trials == 1
    assert choose_prior(READINGS, data, GRID, callback=lambda *_: True).trials == 1


def test_a_large_grid_is_judged_by_a_sample_of_its_data(monkeypatch):
    monkeypatch.setattr("hybrid_bayes._prior_choice._choose.LARGE", GRID.size)
    monkeypatch.setattr("hybrid_bayes._prior_choice._choose.LARGE_DATA", 200)
    chosen = choose_prior(READINGS, LAYERED[1], GRID)
    assert chosen.kernel.length[0] > chosen.kernel.length[1]
    assert_allclose(chosen.mean, LAYERED[1].mean())


def test_units_and_a_constant_do_not_matter():
    usual = choose_prior(READINGS, ROUGH[1], GRID)
    other = choose_prior(READINGS, 1e-12 * (ROUGH[1] + 1e3), hc.Grid((24, 24), spacing=1000.0))
    assert other.kernel == Matern(usual.kernel.nu, 1000 * usual.kernel.length)
    assert_allclose(other.noise_scale, 1e-12 * usual.noise_scale, rtol=0.01)


def test_nuisance_and_data_without_weight_have_no_say():
    data, groups = LAYERED[1], np.eye(5)[np.arange(300) % 5]
    columns = scipy.sparse.csr_array(groups)
    clean, offset = (
        choose_prior(READINGS, data + groups @ shifts, GRID, nuisance=columns)
        for shifts in (np.zeros(5), 9.0 * np.arange(5))
    )
    assert offset.kernel == clean.kernel
    assert_allclose(offset.log_likelihood, clean.log_likelihood, atol=0.1)
    good = np.arange(300) % 4 > 0
    weighted = choose_prior(READINGS, np.where(good, data, 1e3), GRID, weights=good)
    dropped = choose_prior(READINGS.apply_block(np.eye(GRID.size))[good], data[good], GRID)
    assert weighted.kernel == dropped.kernel
    assert_allclose(
        [weighted.mean, weighted.noise_scale], [dropped.mean, dropped.noise_scale], 0.01
    )


@pytest.mark.parametrize(
    ("forward", "data", "mean"),
    [
        (np.eye(30), np.full(30, 2.0), 2.0),
        (np.eye(30)[:3], [1, 2, 6], 3),
        (np.zeros((9, 30)), [1] * 9, 0),
    ],
)
def test_data_that_say_nothing_leave_the_first_guess(forward, data, mean):
    chosen = choose_prior(forward, data, hc.Grid(30))
    assert (chosen.trials, chosen.kernel) == (0, Matern(1.0, 7.5))
    assert_allclose(chosen.mean, mean)


def test_a_constant_that_the_data_cannot_see_is_0():
    differences = np.diff(np.eye(50), axis=0)
    assert choose_prior(differences, noisy(np.sin(np.arange(49) / 5)), hc.Grid(50)).mean == 0


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"grid": (24, 24)}, "Give a Grid"),
        ({"grid": hc.Grid((5, 5))}, "size 25"),
        ({"kernel": Matern(1, 1)}, "Give what makes one"),
        ({"nuisance": np.ones(7)}, "nuisance has shape"),
        ({"forward": hc.LogModel(READINGS)}, "needs a linear model"),
    ],
)
def test_refusals(change, cause):
    with pytest.raises(hc.InputError, match=cause):
        choose_prior(**{"forward": READINGS, "data": ROUGH[1], "grid": GRID} | change)


@pytest.mark.filterwarnings("ignore::hybrid_core.HybridWarning")
def test_outliers_and_a_nonlinear_model_do_not_spoil_the_choice():
    truth, data = LAYERED
    wild = data + 300 * (np.arange(300) % 60 == 7)
    quick = {"choose": True, "callback": lambda step: True}  # the choice precedes the solve
    found = infer(READINGS, wild, GRID, refine=["robust"], **quick)
    assert found.kernel.length[0] > found.kernel.length[1]
    assert abs(found.chosen.mean - 7) < 1
    times = noisy(READINGS.apply(np.exp((truth - 7) / 4)))
    found = infer(hc.LogModel(READINGS), times, GRID, **quick)
    assert found.kernel.length[0] > found.kernel.length[1]
    assert found.chosen.mean == 0


def noisy(exact):
    return exact + 0.01 * exact.std() * np.random.default_rng(2).standard_normal(exact.shape)


def scanner(side, bins=16, views=30):
    """KernelSums of the cells that project into each bin of a detector, from several sides."""
    x, y = (hc.Grid((side, side)).points - side / 2).T
    angles = np.linspace(0, np.pi, views, endpoint=False)[:, None, None]
    offsets = x * np.cos(angles) + y * np.sin(angles) - (np.arange(bins)[:, None] - bins / 2 + 0.5)
    return scipy.sparse.csr_array(np.maximum(1 - abs(offsets), 0).reshape(-1, side * side))


def body(side):
    x, y = (hc.Grid((side, side)).points / side - 0.5).T
    return 1.0 * (np.hypot(x, 1.1 * y) < 0.45) + (np.hypot(x - 0.1, y) < 0.12)


def test_an_object_wider_than_the_grid_is_noticed_and_lambda_held_up():
    grid, data = hc.Grid((16, 16)), noisy(scanner(24) @ body(24))
    with pytest.warns(hc.ModelWarning, match="does not fit.*held up"):
        found = infer(scanner(16), data, grid, spread=True)
    plain = hc.solve(scanner(16), data, prior=found.result.problem.prior)
    truth = body(24).reshape(24, 24)[4:-4, 4:-4].ravel()
    errors = [np.linalg.norm(result.solution - truth) for result in (found.result, plain)]
    assert errors[0] < 0.8 * errors[1]
    freedom = data.size - found.result.effective_parameters
    assert found.result.noise_scale == pytest.approx(found.result.misfit / freedom**0.5)
    assert np.median(found.std) > np.median(Posterior(plain).std())
    assert found.result.converged
    assert found.result.warnings[-1].category is hc.ModelWarning


@pytest.mark.filterwarnings("ignore:The model does not fit")
def test_data_in_the_other_order_are_noticed():
    grid, sinogram = hc.Grid((16, 16)), noisy(scanner(16) @ body(16)).reshape(30, 16)
    assert not infer(scanner(16), sinogram, grid).result.warnings
    with pytest.warns(hc.ModelWarning, match="other order"):
        infer(scanner(16), sinogram.T, grid)


@pytest.mark.parametrize("width", [0.6, 1.0, 1.5])
def test_signal_that_is_left_in_the_residuals_is_no_fault_of_the_model(width):
    line = scipy.ndimage.gaussian_filter1d(np.eye(24), width, axis=0)
    blur = scipy.sparse.kron(scipy.sparse.csr_array(line), line, format="csr")
    for truth in body(24), ROUGH[0] - 7:
        found = infer(blur, noisy(blur @ truth), GRID, covariance=lambda *_: None)
        assert not found.result.warnings
