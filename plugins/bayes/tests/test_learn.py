import dataclasses

import attrs
import numpy as np
import pytest
import scipy.optimize

import hybrid_core as hc
from hybrid_bayes import Kronecker, Points, Posterior, learn
from hybrid_matern import DenseCovariance, FFTCovariance, Matern


def dense_log_likelihood(system, data, seen=None):
    if seen is not None:
        contrasts = np.linalg.svd(seen)[0][:, seen.shape[1] :]
        system, data = contrasts.T @ system @ contrasts, contrasts.T @ data
    return -0.5 * (np.linalg.slogdet(2 * np.pi * system)[1] + data @ np.linalg.solve(system, data))


def dense_optimum(log_likelihood, start):
    found = scipy.optimize.minimize(lambda x: -log_likelihood(*np.exp(x)), np.log(start))
    return np.exp(found.x), -found.fun


@pytest.fixture(scope="module")
def small():
    rng = np.random.default_rng(3)
    points = rng.uniform(0, 10, (110, 2))
    field = DenseCovariance(Matern(1.5, (3.0, 1.5), 4.0), points).sample(1, rng)[0]
    a = np.eye(110)[:90] + 0.05 * rng.standard_normal((90, 110))
    return points, a, a @ field + 0.3 * rng.standard_normal(90)


@pytest.mark.parametrize("trend", [None, "linear"])
def test_agrees_with_the_dense_optimum_from_a_poor_start(small, trend):
    points, a, data = small
    seen = a @ np.column_stack([np.ones(110), points]) if trend else None

    def log_likelihood(x, y, variance, noise):
        system = a @ Matern(1.5, (x, y), variance)(points, points) @ a.T
        return dense_log_likelihood(system + noise**2 * np.eye(90), data, seen)

    expected, value = dense_optimum(log_likelihood, [3, 1.5, 4, 0.3])
    prior = DenseCovariance(Matern(1.5, (1e-4, 1e4), 1e-6), points)
    learned = learn(a, data, prior=prior, trend=trend)
    found = [*learned.kernel.length, learned.kernel.variance, learned.noise_level]
    np.testing.assert_allclose(found, expected, rtol=0.02)
    assert learned.log_likelihood == pytest.approx(value, abs=1e-2)


@pytest.mark.parametrize("kept", ["length", "variance", "noise"])
def test_parameters_that_are_not_named_are_kept(small, kept):
    points, a, data = small
    start = {"length": 2.0, "variance": 3.0, "noise": 0.4}
    names = [name for name in start if name != kept]

    def log_likelihood(*values):
        length, variance, noise = (start | dict(zip(names, values, strict=True))).values()
        system = a @ Matern(1.5, length, variance)(points, points) @ a.T
        return dense_log_likelihood(system + noise**2 * np.eye(90), data)

    expected, value = dense_optimum(log_likelihood, [start[name] for name in names])
    prior = DenseCovariance(Matern(1.5, 2.0, 3.0), points)
    learned = learn(a, data, prior=prior, noise=0.4, parameters=names)
    found = [learned.kernel.length, learned.kernel.variance, learned.noise_level]
    wanted = start | dict(zip(names, expected, strict=True))
    np.testing.assert_allclose(found, list(wanted.values()), rtol=0.02)
    assert learned.log_likelihood == pytest.approx(value, abs=1e-2)


def test_units_do_not_matter(small):
    points, a, data = small
    one, other = (
        learn(a, unit * data, prior=DenseCovariance(Matern(1.5, far), far * points))
        for unit, far in [(1.0, 1.0), (1e-15, 1e3)]
    )
    assert other.kernel.length == pytest.approx(1e3 * one.kernel.length, rel=0.01)
    spreads = [Posterior(learned.solve()).std() for learned in (one, other)]
    np.testing.assert_allclose(1e15 * spreads[1], spreads[0], rtol=0.01)


def test_probes_recover_known_parameters_on_a_larger_field(rng):
    grid = hc.Grid((48, 48))
    forward = Points(grid, grid.points[rng.random(grid.size) < 0.7])
    truth = FFTCovariance(Matern(1.5, 3.0, 2.0), grid).sample(1, rng)[0]
    data = 10 + forward.apply(truth) + 0.5 * rng.standard_normal(forward.shape[0])
    learned = learn(forward, data, prior=FFTCovariance(Matern(1.5, 1.0), grid), trend="constant")
    assert learned.kernel.length == pytest.approx(3.0, rel=0.2)
    assert learned.kernel.variance == pytest.approx(2.0, rel=0.35)
    assert learned.noise_level == pytest.approx(0.5, rel=0.08)
    assert np.std(learned.solve().solution - 10 - truth) < 0.45


def test_every_part_of_a_sum_or_product_is_learned(rng):
    times, places = np.arange(8.0)[:, None], np.arange(14.0)[:, None]

    def prior(duration, variance, steady):
        changing = Kronecker(
            DenseCovariance(Matern(0.5, duration, variance), times),
            Matern(1.5, 2.0)(places, places),
        )
        return changing + DenseCovariance(Matern(0.5, 1.0, steady), np.tile(places, (8, 1)))

    def log_likelihood(duration, variance, length, steady):
        changing = np.kron(
            Matern(0.5, duration, variance)(times, times), Matern(1.5, 2.0)(places, places)
        )
        fixed = np.kron(np.ones((8, 8)), Matern(0.5, length, steady)(places, places))
        return dense_log_likelihood(changing + fixed + 0.01 * np.eye(112), data)

    data = prior(1.5, 1.0, 3.0).sample(1, rng)[0] + 0.1 * rng.standard_normal(112)
    names = ["length", "variance"]
    learned = learn(np.eye(112), data, prior=prior(1.0, 1.0, 1.0), noise=0.1, parameters=names)
    value = dense_optimum(log_likelihood, [1.5, 1.0, 1.0, 3.0])[1]
    assert learned.log_likelihood == pytest.approx(value, abs=0.02)
    system = learned.prior.apply_block(np.eye(112)) + 0.01 * np.eye(112)
    assert dense_log_likelihood(system, data) == pytest.approx(learned.log_likelihood)


def test_a_matrix_learns_its_scale(dense_problem):
    p = dense_problem(40, 30)
    learned = learn(p.a, p.data, **p.keywords)

    def log_likelihood(scale, noise):
        system = scale * p.a @ p.q @ p.a.T + np.diag((noise * p.noise) ** 2)
        return dense_log_likelihood(system, p.data - p.a @ p.mean)

    (scale, noise), value = dense_optimum(log_likelihood, [1.0, 1.0])
    assert learned.log_likelihood == pytest.approx(value)
    assert learned.noise_scale == pytest.approx(noise, rel=1e-3)
    np.testing.assert_allclose(learned.prior.diagonal(), scale, rtol=1e-3)


def exponential(length, size=80):
    return np.exp(-np.abs(np.subtract.outer(np.arange(size), np.arange(size))) / length)


class Outside(hc.Covariance):
    """A covariance with no kernel."""

    size = 80

    def apply(self, x):
        return exponential(self.length) @ x


@attrs.frozen
class WithAttrs(Outside):
    length: float


@dataclasses.dataclass(frozen=True)
class WithDataclass(Outside):
    length: float


@attrs.frozen
class WithDerivedKernel(WithAttrs):
    kernel = property(lambda self: Matern(0.5, self.length))


@attrs.frozen
class Renamed(Outside):
    reach: float

    def apply(self, x):
        return exponential(self.reach) @ x


class Plain(Outside):
    def __init__(self, length):
        self.length = length


@attrs.frozen(eq=False)
class Stale(WithAttrs):
    matrix: np.ndarray = attrs.Factory(lambda self: exponential(self.length), takes_self=True)

    def apply(self, x):
        return self.matrix @ x


@pytest.fixture(scope="module")
def series():
    """Data, with their most likely length and its log likelihood."""
    rng = np.random.default_rng(0)
    data = np.linalg.cholesky(exponential(6.0) + 0.09 * np.eye(80)) @ rng.standard_normal(80)

    def log_likelihood(length, scale, noise):
        return dense_log_likelihood(scale * exponential(length) + noise**2 * np.eye(80), data)

    best, value = dense_optimum(log_likelihood, [6.0, 1.0, 0.3])
    return data, best[0], value


@pytest.mark.parametrize("kind", [WithAttrs, WithDataclass, WithDerivedKernel])
def test_an_outside_covariance_learns_its_own_length(series, kind):
    data, length, value = series
    learned = learn(np.eye(80), data, prior=kind(0.5))
    column = learned.prior.apply(np.eye(80)[0])
    assert -1 / np.log(column[1] / column[0]) == pytest.approx(length, rel=0.03)
    assert learned.log_likelihood == pytest.approx(value, abs=0.01)


@pytest.mark.parametrize("prior", [Plain(0.5), Stale(0.5), WithAttrs([0.5]), 2 * Plain(0.5)])
def test_a_length_that_cannot_be_changed_is_refused_by_name(series, prior):
    with pytest.raises(hc.InputError, match=r"length of (Plain|Stale|WithAttrs) cannot be learned"):
        learn(np.eye(80), series[0], prior=prior)
    assert learn(np.eye(80), series[0], prior=prior, parameters=["variance", "noise"]).evaluations


def test_a_length_by_another_name_is_mentioned_and_can_be_learned(series):
    data, _, value = series
    with pytest.warns(hc.ModelWarning, match="reach stayed as given"):
        assert learn(np.eye(80), data, prior=Renamed(0.5)).warnings[0].code == "model"
    learned = learn(np.eye(80), data, prior=Renamed(0.5), parameters=["reach", "variance", "noise"])
    assert learned.log_likelihood == pytest.approx(value, abs=0.01)


@pytest.mark.parametrize(
    ("data", "settings", "message"),
    [
        ([2.0] * 6, {"trend": "constant"}, "explains the data exactly"),
        ([1.0, 2.0], {}, "too few"),
        (range(6), {"parameters": ["variance"]}, "Give noise"),
        (range(6), {"parameters": ["noise", "lenght"]}, "'lenght'"),
    ],
)
def test_unusable_requests_are_refused(data, settings, message):
    prior = DenseCovariance(Matern(1.5, 1.0), np.arange(len(data)))
    with pytest.raises(hc.InputError, match=message):
        learn(np.eye(len(data)), list(data), prior=prior, **settings)
