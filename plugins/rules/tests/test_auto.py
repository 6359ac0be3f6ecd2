"""The default rule, against dense algebra."""

import numpy as np
import pytest
import scipy.linalg
from numpy.testing import assert_allclose, assert_array_equal

import hybrid_core as hc
from hybrid_rules import Auto

X = np.linspace(0, 1, 300)
BLUR = scipy.linalg.toeplitz(np.exp(-((X / 0.02) ** 2)))
PRIOR = scipy.linalg.toeplitz(np.exp(-X / 0.3))
TRUTH = np.sin(7 * X) + (X > 0.6)


def blurred(noise, seed=0):
    return BLUR @ TRUTH + noise * np.random.default_rng(seed).standard_normal(300)


def test_result_explains_itself():
    data = blurred(0.2)
    result = hc.solve(BLUR, data, prior=PRIOR, rule=Auto(probes=20))
    system = BLUR @ PRIOR @ BLUR.T
    criterion = result.criterion
    chosen = np.searchsorted(criterion.regularization, result.regularization)
    for i in chosen + 10, chosen:
        influence = system @ np.linalg.inv(system + criterion.regularization[i] ** 2 * np.eye(300))
        gcv = 300 * np.sum((data - influence @ data) ** 2) / (300 - np.trace(influence)) ** 2
        robust = (1 + np.sum(influence**2) / 300) / 2 * gcv
        assert_allclose(criterion.values[i], robust, rtol=0.03)
        assert_allclose(criterion.effective_parameters[i], np.trace(influence), rtol=0.1)
    assert_allclose(result.effective_parameters, np.trace(influence), rtol=0.1)
    assert_allclose(result.noise_level, 0.2, rtol=0.15)
    assert_allclose(np.diff(result.history.products), 3 * 21)


def test_repeatable_and_free_of_global_random_state():
    before = np.random.get_state()[1].copy()  # noqa: NPY002
    first, second = (hc.solve(BLUR, blurred(0.2), prior=PRIOR) for _ in range(2))
    assert_array_equal(first.solution, second.solution)
    assert_array_equal(np.random.get_state()[1], before)  # noqa: NPY002


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("rows", [slice(None), slice(None, None, 8)])
def test_pure_noise_gives_the_mean(seed, rows):
    a = BLUR[rows]
    data = a @ TRUTH + np.random.default_rng(seed).standard_normal(len(a))
    with pytest.warns(hc.HybridWarning, match="no signal"):
        result = hc.solve(a, data, prior=PRIOR, mean=TRUTH)
    assert result.converged
    assert_allclose(result.solution, TRUTH, atol=1e-4)


def test_noise_free_data_are_fitted(rng):
    a = rng.standard_normal((400, 300))
    with pytest.warns(hc.HybridWarning, match="lower end"):
        result = hc.solve(a, a @ TRUTH)
    assert result.converged
    assert np.linalg.norm(result.solution - TRUTH) < 1e-3 * np.linalg.norm(TRUTH)


def test_a_flat_spectrum_is_called_a_guess():
    with pytest.warns(hc.HybridWarning, match="cannot tell signal from noise"):
        result = hc.solve(np.eye(300), TRUTH)
    assert_allclose(result.solution, TRUTH, rtol=0.2)


@pytest.mark.parametrize(("stated", "advice"), [(0.7, "cautious"), (0.05, "too small")])
def test_stated_noise_is_only_a_weight_and_is_checked(stated, advice):
    honest = hc.solve(BLUR, blurred(0.2), prior=PRIOR, noise=0.2)
    with pytest.warns(hc.HybridWarning, match=f"stated noise is far.*{advice}"):
        result = hc.solve(BLUR, blurred(0.2), prior=PRIOR, noise=stated)
    assert_allclose(result.solution, honest.solution, atol=1e-8)
    assert_allclose(result.noise_level, honest.noise_level)
