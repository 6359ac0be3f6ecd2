import numpy as np
import pytest
import scipy.integrate
import scipy.stats
from numpy.testing import assert_allclose

import hybrid_core as hc
from hybrid_matern import DenseCovariance, GammaExponential, Matern


@pytest.mark.parametrize("nu", [0.5, 0.8, 1, 1.5, 2.5, 7.3, 99, 100, 400, 5000])
@pytest.mark.parametrize("r", [1e-3, 0.3, 2.0])
def test_matern_is_a_gamma_mixture_of_gaussians(nu, r):
    law = scipy.stats.gamma(nu, scale=1 / nu)
    u = np.linspace(np.log(law.ppf(1e-14)), np.log(law.isf(1e-14)), 2000)
    s = np.exp(u)
    expected = scipy.integrate.trapezoid(np.exp(-(r**2) / (2 * s)) * law.pdf(s) * s, u)
    assert_allclose(Matern(nu, 3.0, 2.0)([0.0], [3 * r]), 2 * expected, rtol=1e-9)


@pytest.mark.parametrize("nu", [0.05, 0.8, 1, 2, 2.5, 40, 400, np.inf])
def test_extreme_distances(nu):
    at_zero, tiny, far = Matern(nu, 1.0)([0.0], [0.0, 1e-12, 1e6])[0]
    assert (at_zero, far) == (1.0, 0.0)
    # Near 0 a rough kernel is 1 - Gamma(1 - nu) / Gamma(1 + nu) (t / 2)^(2 nu).
    drop = 0.0
    if nu < 1:
        drop = scipy.special.poch(1 + nu, -2 * nu) * (np.sqrt(2 * nu) * 1e-12 / 2) ** (2 * nu)
    assert_allclose(tiny, 1 - drop, rtol=1e-11)


def test_large_nu_nears_the_gaussian():
    r = np.linspace(0, 2, 30)
    assert_allclose(Matern(400, 1)([0], r)[0], np.exp(-(r**2) / 2), rtol=0.01)
    assert_allclose(Matern(np.inf, 1)([0], r)[0], np.exp(-(r**2) / 2))


def test_rotation_turns_the_first_length_toward_the_second_axis():
    along, across = [[np.sqrt(3), 1.0]], [[-1.0, np.sqrt(3)]]
    kernel = GammaExponential(1.5, (4.0, 1.0), rotation=30)
    assert_allclose(kernel([[0, 0]], along + across), [np.exp([-(0.5**1.5), -(2**1.5)])])
    turned = Matern(0.5, (1, 2, 4), rotation=(90, 0, 90))
    assert_allclose(turned(np.zeros((1, 3)), np.eye(3)), [np.exp([-1 / 4, -1, -1 / 2])])


def test_map_coordinates_and_repeated_points(rng):
    points = np.tile(rng.integers(0, 64, (10, 2)) / 64, (2, 1))
    kernel, x = Matern(1.5, (0.3, 0.1), rotation=20), rng.standard_normal(20)
    far = DenseCovariance(kernel, points + np.array([500_000, 6_200_000]))
    assert_allclose(far.apply(x), kernel(points, points) @ x, rtol=1e-13)


def test_dense_refuses_a_million_points():
    with pytest.raises(hc.InputError, match=r"fft.*hmatrix"):
        DenseCovariance(Matern(0.5, 1), np.zeros((10**6, 2)))


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: Matern(0, 1), "nu"),
        (lambda: Matern(np.nan, 1), "nu"),
        (lambda: Matern(1, (1, -1)), "length"),
        (lambda: Matern(1, 1, 0), "variance"),
        (lambda: GammaExponential(2.5, 1), "at most 2"),
        (lambda: DenseCovariance(Matern(1, (1, 2)), np.ones((2, 3))), "2 values.*3 coordinates"),
        (lambda: Matern(1, 1, rotation=5)([0], [1]), "rotation"),
    ],
)
def test_bad_settings(build, message):
    with pytest.raises(hc.InputError, match=message):
        build()
