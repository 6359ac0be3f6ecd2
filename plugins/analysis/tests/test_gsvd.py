import matplotlib.pyplot as plt
import numpy as np
import pytest
import scipy.sparse
import scipy.special
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.sparse.linalg import aslinearoperator

import hybrid_core as hc
from hybrid_analysis import GSVD, heat, plot_picard


def factor(p, **changes):
    return GSVD(hc.Problem(p.a, p.data, **p.keywords | changes))


@given(m=st.integers(1, 12), n=st.integers(1, 12), seed=st.integers(0, 99), full=st.booleans())
def test_the_definition_for_any_shape_and_noise(dense_problem, m, n, seed, full):
    p = dense_problem(m, n, seed)
    r = np.diag(p.noise**2) + full * 0.01
    gsvd = factor(p, noise=hc.NoiseCovariance(r) if full else p.noise)
    u, v, identity = gsvd.left, gsvd.right, np.eye(min(m, n))
    assert_allclose(p.a @ v, u * gsvd.values, atol=1e-10)
    assert_allclose(u.T @ np.linalg.solve(r, u), identity, atol=1e-10)
    assert_allclose(v.T @ np.linalg.solve(p.q, v), identity, atol=1e-10)
    assert_allclose(gsvd.tikhonov(0.7), p.estimate(0.7, r), atol=1e-9)
    factors = np.linspace(1, 0.1, min(m, n))
    assert_allclose(gsvd.filter_factors(gsvd.filtered(factors)), factors, atol=1e-7)


def test_without_a_prior_it_is_the_svd(rng):
    a, data = rng.standard_normal((9, 3)) @ rng.standard_normal((3, 7)), rng.standard_normal(9)
    gsvd = GSVD(hc.Problem(aslinearoperator(a), data))
    u, sigma, vt = np.linalg.svd(a)
    assert_allclose(gsvd.values, sigma, atol=1e-13)
    assert gsvd.rank == 3
    assert_allclose(gsvd.truncated(0), 0)
    assert_allclose(gsvd.truncated(2), vt[:2].T @ (u[:, :2].T @ data / sigma[:2]))
    for solution in gsvd.truncated(7), gsvd.tikhonov(0):
        assert_allclose(solution, np.linalg.lstsq(a, data)[0])


@pytest.mark.parametrize("kind", ["singular", "graded", "pinned"])
def test_awkward_priors(dense_problem, kind):
    p, x = dense_problem(20, 30), np.linspace(0, 1, 30)
    units = {"singular": np.ones(30), "graded": np.logspace(-12, 12, 30), "pinned": x}[kind]
    q = np.exp(-((x[:, None] - x) ** 2)) if kind == "singular" else p.q
    a, q = p.a / np.where(units, units, 1), units[:, None] * q * units
    gsvd = GSVD(hc.Problem(a, p.data, prior=q))
    expected = q @ a.T @ np.linalg.solve(a @ q @ a.T + 0.25 * np.eye(20), p.data)
    assert_allclose(gsvd.tikhonov(0.5), expected, rtol=1e-8)
    assert_allclose(gsvd.filtered(gsvd.filter_factors(expected)), expected, rtol=1e-6)


def test_criteria_keep_the_shape_of_lambda_and_hold_at_the_ends(dense_problem):
    p = dense_problem(10, 15)
    gsvd = factor(p)
    assert gsvd.gcv(np.ones((2, 3))).shape == gsvd.upre(np.ones((2, 3))).shape == (2, 3)
    assert isinstance(gsvd.gcv(1.0), float)
    assert gsvd.gcv(0.0) == np.inf
    assert_allclose(gsvd.gcv(1e-12), gsvd.gcv(1e-7))
    assert_allclose(gsvd.upre([0, 1e200]), [1, p.b @ p.b / 10 - 1])


def test_a_component_that_the_data_lack_has_factor_zero():
    gsvd = GSVD(hc.Problem(np.diag([2.0, 1.0]), [1.0, 0.0]))
    assert_allclose(gsvd.filter_factors(gsvd.tikhonov(2.0)), [0.5, 0.0])


@pytest.mark.parametrize("shape", [(10, 10**6), (10**6, 100)])
def test_large_problems_are_refused(shape):
    problem = hc.Problem(scipy.sparse.eye_array(*shape), np.ones(shape[0]))
    with pytest.raises(hc.InputError, match=r"1,000,000.*too large.*coarser grid"):
        GSVD(problem)


def test_a_raised_limit_still_respects_memory():
    problem = hc.Problem(scipy.sparse.eye_array(10, 10**6), np.ones(10))
    with pytest.raises(hc.InputError, match="GiB of memory"):
        GSVD(problem, max_size=10**6)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda gsvd: GSVD(np.eye(2)), "Give Problem"),
        (lambda gsvd: GSVD(hc.Problem(np.eye(2), [1, 1], prior=[[1, 2], [2, 1]])), "definite"),
        (lambda gsvd: GSVD(hc.Problem(np.eye(2), [1, 1], prior=np.zeros((2, 2)))), "zero"),
        (lambda gsvd: gsvd.tikhonov(-1), "0 or more"),
        (lambda gsvd: gsvd.tikhonov([1, 2]), "one number"),
        (lambda gsvd: gsvd.truncated(3), "from 0 to 2"),
        (lambda gsvd: gsvd.filtered([1]), "2 are needed"),
        (lambda gsvd: gsvd.upre(1), "size of the noise"),
        (lambda gsvd: plot_picard(gsvd), r"picard\(\)"),
        (lambda gsvd: heat(10**6), "GiB"),
    ],
)
def test_refusals(call, message):
    with pytest.raises(hc.InputError, match=message):
        call(GSVD(hc.Problem(np.eye(2), [1, 1])))


@pytest.mark.parametrize("kappa", [1, 2])
def test_heat_after_a_step_in_temperature_is_the_error_function(kappa):
    times = np.arange(1, 401) / 400
    expected = scipy.special.erfc(1 / (2 * kappa * np.sqrt(times)))
    assert_allclose(heat(400, kappa=kappa).forward.apply(np.ones(400)), expected, atol=2e-4)


def test_heat_has_one_pulse_and_the_papers_noise():
    case = heat(200)
    assert_allclose(case.truth[[19, 24, 29]], [0.75, 1, 0.75])
    assert not case.truth[100:].any()
    assert_allclose(case.noise, 1e-6, rtol=0.1)


@pytest.mark.parametrize("supplied", [False, True])
def test_picard_plot(supplied):
    picard = GSVD(hc.Problem(np.diag([4.0, 0.0, 2.0]), [-8.0, 1.0, 1.0])).picard()
    given_ax = plt.subplots()[1] if supplied else None
    ax = plot_picard(picard, ax=given_ax)
    ax.figure.canvas.draw()
    plt.close(ax.figure)
    assert (ax is given_ax) == supplied
    drawn = [line.get_ydata() for line in ax.lines]
    assert_allclose(drawn, [[4, 2, 0], [8, 1, 1], [2, 0.5, np.nan]])


@pytest.mark.parametrize(
    ("forward", "extra", "cause"),
    [
        (np.eye(2), {"bounds": (0, None)}, "without bounds"),
        (np.eye(2), {"weights": [1.0, 0.5]}, "no weights"),
        (hc.LogModel(np.eye(2)), {}, "linear problem"),
    ],
)
def test_what_is_not_linear_and_gaussian_is_refused(forward, extra, cause):
    with pytest.raises(hc.InputError, match=cause):
        GSVD(hc.Problem(forward, [1.0, 2.0], **extra))
