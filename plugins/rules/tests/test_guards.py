"""Problems that would fool the default rule, each aimed at one of its parts."""

import numpy as np
import pytest
import scipy.linalg
import scipy.ndimage
import scipy.sparse

import hybrid_core as hc
from hybrid_krylov import GenGK

X = np.linspace(0, 1, 400)
SCENE = 1 + np.sin(7 * X) + (X > 0.6) - 0.7 * (abs(X - 0.3) < 0.04)


def noisy(exact, level, seed=0):
    noise = np.random.default_rng([1, 2, seed]).standard_normal(exact.size)
    return exact + level * np.sqrt(np.mean(exact**2)) * noise


def blur(width):
    return scipy.ndimage.gaussian_filter1d(np.eye(X.size), width, axis=0)


def scorer(a, truth):
    """A function that gives an answer's error over the least for any lambda, with Q = I."""
    left, sigma, right = np.linalg.svd(a, full_matrices=False)
    gains = sigma / (sigma**2 + (sigma[0] * np.logspace(-6, 0, 121)[:, None]) ** 2)

    def score(result):
        every = gains * (result.problem.data @ left) @ right
        return np.linalg.norm(result.solution - truth) / np.linalg.norm(every - truth, axis=1).min()

    return score


def test_a_nearly_flat_spectrum_does_not_settle_early():
    side = 28
    shifts = {(0, 0): 0.45, (0, 1): 0.2, (1, 1): 0.15, (1, 2): 0.1, (-1, 0): 0.1}
    eye = scipy.sparse.eye_array
    a = sum(w * scipy.sparse.kron(eye(side, k=i), eye(side, k=j)) for (i, j), w in shifts.items())
    truth = np.pad(np.random.default_rng(0).uniform(0.3, 1, (14, 14)), 7).ravel()
    score = scorer(a.toarray(), truth)
    assert max(score(hc.solve(a, noisy(a @ truth, 0.01, seed))) for seed in range(6)) < 1.25


@pytest.mark.filterwarnings("ignore::hybrid_core.RegularizationWarning")
def test_a_flat_spectrum_is_explored_while_gcv_still_falls():
    units = np.eye(24 * 24).reshape(-1, 24, 24)
    a = scipy.ndimage.convolve(units, np.eye(5)[None] / 5).reshape(len(units), -1).T
    truth = np.sin(np.tensordot([0.3, 0.9], np.indices((24, 24)), 1)).ravel()
    result = hc.solve(scipy.sparse.csr_array(a), noisy(a @ truth, 0.01))
    assert scorer(a, truth)(result) < 1.5


def test_one_lucky_component_is_not_taken_for_signal():
    t = (np.arange(100) + 0.5) / 100
    a = np.hypot(t[:, None], t) / 100
    answers = np.array([hc.solve(a, noisy(a @ t, 0.01, seed)).solution for seed in range(30)])
    assert np.linalg.norm(answers - t, axis=1).max() < 0.1 * np.linalg.norm(t)


@pytest.mark.parametrize("width", [2.0, 3.0])
def test_too_wide_a_blur_holds_lambda_up(width):
    model = blur(4.0)
    truth = SCENE + 2 * X + np.random.default_rng(0).normal(0, 0.2, X.size)
    with pytest.warns(hc.ModelWarning, match="does not fit"):
        result = hc.solve(model, noisy(blur(width) @ truth, 0.001))
    assert result.converged
    assert scorer(model, truth)(result) < 1.3


@pytest.mark.parametrize("level", [0.002, 0.02, 0.1])
def test_a_right_model_is_not_blamed(level):
    spikes, white = (
        1.0 * (np.arange(X.size) % 37 == 5),
        np.random.default_rng(0).normal(size=X.size),
    )
    for truth in SCENE, spikes, white, SCENE + 0.3 * np.sin(150 * X):
        assert not hc.solve(blur(3.0), noisy(blur(3.0) @ truth, level)).warnings


STRONG_START = np.where(np.arange(400) < 20, 10, 1)


def diagonal_case(sigma, variances, truth, level):
    a = scipy.sparse.vstack([scipy.sparse.diags_array(sigma), scipy.sparse.csr_array((400, 400))])
    return a, noisy(a @ truth, level), scipy.sparse.diags_array(variances)


def test_growth_that_the_prior_expects_is_no_fault():
    """As between two wells, the model sees least of the components that are largest."""
    sizes = np.logspace(0, 1, 400)
    truth = sizes * np.random.default_rng(1).standard_normal(400) * STRONG_START
    a, data, prior = diagonal_case(np.logspace(0, -3.5, 400), sizes**2, truth, 0.001)
    assert not hc.solve(a, data, prior=prior).warnings


def test_fine_detail_that_is_most_of_the_data_is_no_fault():
    sigma = np.logspace(0, -2.5, 400)
    truth = np.random.default_rng(1).standard_normal(400) / sigma**0.6
    a, data, _ = diagonal_case(sigma, np.ones(400), truth, 0.02)
    result = hc.solve(a, data)
    assert not result.warnings
    assert np.linalg.norm(result.solution - truth) < 0.4 * np.linalg.norm(truth)


@pytest.mark.parametrize("sketch", [True, False])
def test_growth_in_the_norm_of_a_smooth_prior_alone_is_no_fault(monkeypatch, sketch):
    if not sketch:
        run = type(GenGK().start(hc.Problem([[1.0]], [1.0])))
        monkeypatch.setattr(run, "sketch", hc.Bidiagonalization.sketch)
    sigma, rng = np.logspace(0, -1, 400), np.random.default_rng(1)
    a, data, prior = diagonal_case(
        sigma**2, sigma**2, rng.standard_normal(400) * STRONG_START, 0.003
    )
    assert not hc.solve(a, data, prior=prior).warnings


@pytest.mark.filterwarnings("ignore::hybrid_core.RegularizationWarning")
def test_nearly_exact_data_stop_once_the_answer_stands_still():
    prior = scipy.linalg.toeplitz(np.exp(-X / 0.3))
    truth = np.sin(7 * X)
    result = hc.solve(blur(1.0), noisy(blur(1.0) @ truth, 1e-7), prior=prior)
    assert result.stop_code == "settled"
    assert result.iterations < 100
    assert np.linalg.norm(result.solution - truth) < 0.005 * np.linalg.norm(truth)


def test_a_gross_error_in_the_model_is_not_chased_to_the_end():
    sigma = np.logspace(0, -6, 1000)
    data = np.random.default_rng(1).standard_normal(1000) * sigma**0.5 + 10 * (sigma > 0.5)
    with pytest.warns(hc.ModelWarning, match="does not fit"):
        result = hc.solve(scipy.sparse.diags_array(sigma), data, max_iterations=450)
    assert result.stop_code == "settled"


def test_the_run_looks_beneath_a_dominant_component():
    truth = np.r_[1e4, np.ones(399)]
    a, data, _ = diagonal_case(np.r_[1e3, np.logspace(0, -2, 399)], np.ones(400), truth, 1e-8)
    assert np.median(hc.solve(a, data).solution[1:100]) > 0.9
