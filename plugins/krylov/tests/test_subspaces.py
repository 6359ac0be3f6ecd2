"""gks, arnoldi and flexible on small problems, against dense algebra and SciPy."""

import attrs
import numpy as np
import pytest
import scipy.optimize
import scipy.sparse.linalg
from numpy.testing import assert_allclose

import hybrid_core as hc
from hybrid_bayes import Posterior
from hybrid_core.testing import check_bidiagonalizer
from hybrid_krylov import GKS, SubspaceRun
from hybrid_matern import FFTCovariance, Matern

N = 80
X = np.arange(N)
BLUR = np.exp(-0.5 * ((X - X[:, None]) / 2) ** 2) / 5
PRIOR = FFTCovariance(Matern(1.0, 12.0), hc.Grid(N))
WAVE, SPIKES = np.sin(X / 7), 1.0 * (X % 20 == 9)
OTHERS = ["gks", "arnoldi", "flexible"]


def noisy(exact):
    return exact + 0.01 * exact.std() * np.random.default_rng(0).standard_normal(exact.size)


def optimum(a, data, prior, value, mean=0.0, std=1.0):
    q, r = prior.apply_block(np.eye(prior.size)), np.diag(np.broadcast_to(std, len(a)) ** 2)
    return mean + q @ a.T @ np.linalg.solve(a @ q @ a.T + value**2 * r, data - a.sum(1) * mean)


def distance(s, reference):
    return np.linalg.norm(s - reference) / np.linalg.norm(reference)


@pytest.mark.parametrize("seed", range(8))
def test_any_small_problem_can_be_rotated_to_a_bidiagonal_one(seed):
    rng = np.random.default_rng(seed)
    matrix, right = rng.standard_normal((seed + 1, seed)), rng.standard_normal(seed + 1)
    matrix[:, : seed // 4] *= 1e-6
    small, turn = hc.Bidiagonal.rotated(matrix, right, 50)
    z = rng.standard_normal(seed)
    assert_allclose(turn.T @ turn, np.eye(seed), atol=1e-13)
    assert_allclose(np.linalg.norm(small.residual(z)), np.linalg.norm(matrix @ turn @ z - right))


@pytest.mark.parametrize("shape", [(60,), (9, 12), (1, 30), (5, 4, 8)])
@pytest.mark.parametrize("rows", [7, 200])
def test_gks_gives_the_dense_answer_for_any_model(shape, rows):
    rng, prior = np.random.default_rng(0), FFTCovariance(Matern(1.5, 6.0), hc.Grid(shape))
    a, std = rng.random((rows, prior.size)), rng.uniform(0.5, 2, rows)
    data = rng.standard_normal(rows)
    result = hc.solve(a, data, prior=prior, mean=0.3, noise=std, rule=0.5, bidiagonalizer="gks")
    assert (result.converged, result.method) == (True, "gks")
    assert distance(result.solution, optimum(a, data, prior, 0.5, 0.3, std)) < 1e-7


@pytest.mark.parametrize("name", OTHERS)
def test_the_inputs_that_break_solvers(name):
    def solve(forward, data, **settings):
        return hc.solve(forward, data, bidiagonalizer=name, **settings)

    explained = solve(BLUR, BLUR @ WAVE, mean=WAVE)
    assert explained.converged
    assert_allclose(explained.solution, WAVE)
    assert_allclose(solve([[2.0]], [3.0], rule=1.0).solution, [1.2])
    data = noisy(BLUR @ SPIKES)
    usual, scaled = (solve(a * BLUR, d * data, warn=False) for a, d in [(1, 1), (1e12, 1e-18)])
    assert distance(1e30 * scaled.solution, usual.solution) < 0.01
    failing = scipy.sparse.linalg.LinearOperator(
        (N, N), lambda x: np.nan * x, BLUR.dot, dtype=float
    )
    with pytest.raises(hc.InputError, match=r"step 1.*forward\.apply"):
        solve(failing, data)
    with pytest.raises(hc.InputError, match=r"indefinite|correlations"):
        solve(BLUR, data, prior=np.eye(N) - 3 * BLUR)


@pytest.mark.parametrize("name", ["gks", "arnoldi"])
def test_a_subspace_that_ends_after_one_step(name):
    result = hc.solve(np.eye(N), WAVE, rule=0.5, bidiagonalizer=name)
    assert result.converged
    assert_allclose(result.solution, WAVE / 1.25)


def test_gks_at_a_lambda_of_zero_gives_the_least_norm():
    a = np.random.default_rng(0).standard_normal((5, 12))
    result = hc.solve(a, np.ones(5), rule=0, bidiagonalizer="gks")
    assert_allclose(result.solution, np.linalg.pinv(a) @ np.ones(5))


def test_arnoldi_is_gmres_and_needs_no_transpose():
    a = BLUR + 0.3 * np.eye(N, k=1)
    forward, data = scipy.sparse.linalg.LinearOperator((N, N), a.dot, dtype=float), a @ WAVE
    settings = {"rule": 0, "stop": None, "max_iterations": 6, "warn": False}
    result = hc.solve(forward, data, bidiagonalizer="arnoldi", **settings)
    expected = scipy.sparse.linalg.gmres(a, data, rtol=0, restart=6, maxiter=1)[0]
    assert_allclose(result.solution, expected, atol=1e-9)


def test_arnoldi_does_not_claim_an_optimum_that_it_cannot_know():
    with pytest.warns(hc.ConvergenceWarning, match="cannot tell"):
        result = hc.solve(BLUR, noisy(BLUR @ WAVE), rule=0.3, bidiagonalizer="arnoldi")
    assert result.stop_code == "stagnated"


def test_flexible_tends_to_the_optimum_under_the_l1_penalty():
    data, value = noisy(BLUR @ SPIKES), 0.05

    def objective(parts):  # of the positive and the negative part
        residual, total = BLUR @ (parts[:N] - parts[N:]) - data, parts.sum()
        slope = 2 * BLUR.T @ residual
        penalty = value**2 * total / N
        return residual @ residual + penalty * total, np.r_[slope, -slope] + 2 * penalty

    options = {"ftol": 1e-15, "gtol": 1e-12, "maxiter": 20000, "maxfun": 40000}
    best = scipy.optimize.minimize(
        objective, np.zeros(2 * N), jac=True, bounds=[(0, None)] * (2 * N), options=options
    ).x
    result, plain = (
        hc.solve(BLUR, data, rule=value, bidiagonalizer=name, warn=False).solution
        for name in ("flexible", "gen-gk")
    )
    assert distance(result, best[:N] - best[N:]) < distance(plain, best[:N] - best[N:]) / 4


def test_flexible_finds_spikes_with_the_default_rule():
    data = noisy(BLUR @ SPIKES)
    sparse, plain = (
        hc.solve(BLUR, data, bidiagonalizer=x, warn=False) for x in ("flexible", "auto")
    )
    assert distance(sparse.solution, SPIKES) < distance(plain.solution, SPIKES) / 2
    with pytest.raises(hc.InputError, match="flexible replaces the prior"):
        Posterior(sparse)


@pytest.mark.parametrize("rule", ["auto", "dp", "gcv", "wgcv", "upre", "optimal"])
@pytest.mark.parametrize("name", ["gks", "arnoldi"])
def test_every_rule_serves_another_subspace(name, rule):
    exact = BLUR @ WAVE
    rule = hc.create(hc.ParameterRule, rule, **({"truth": WAVE} if rule == "optimal" else {}))
    settings = {"prior": PRIOR, "noise": 0.01 * exact.std(), "rule": rule, "warn": False}
    result = hc.solve(BLUR, noisy(exact), bidiagonalizer=name, **settings)
    assert distance(result.solution, WAVE) < 0.1
    assert_allclose(
        result.misfit, np.linalg.norm(noisy(exact) - result.predicted) / settings["noise"]
    )


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"bidiagonalizer": "gks", "projection": "lsmr"}, "LSMR.* needs a Golub-Kahan.*gks"),
        ({"bidiagonalizer": "arnoldi", "projection": "damped-lsmr"}, "DampedLSMR.*arnoldi"),
        ({"bidiagonalizer": "flexible", "prior": PRIOR}, "flexible.*correlations"),
        (
            {"bidiagonalizer": "arnoldi", "forward": BLUR[1:], "data": WAVE[1:]},
            "arnoldi.*79 and 80",
        ),
    ],
)
def test_what_a_subspace_cannot_take_is_refused_by_name(settings, message):
    with pytest.raises(hc.InputError, match=message):
        hc.solve(**{"forward": BLUR, "data": WAVE} | settings)


def test_a_named_subspace_ends_at_its_memory_limit():
    with pytest.warns(hc.ConvergenceWarning, match="memory limit"):
        result = hc.solve(BLUR, WAVE, rule=0.01, bidiagonalizer=GKS(memory_limit=10 * 24 * N))
    assert result.iterations < 10


@pytest.mark.parametrize("name", ["auto", "gks"])
def test_a_start_saves_steps_and_is_not_the_mean(name):
    data, settings = noisy(BLUR @ WAVE), {"prior": PRIOR, "rule": 0.02, "bidiagonalizer": name}
    cold = hc.solve(BLUR, data, **settings)
    assert hc.solve(BLUR, data, start=cold, **settings).iterations < cold.iterations / 2
    for start in cold.solution, 0.9 * WAVE, np.full(N, 100.0):
        warm = hc.solve(BLUR, data, start=start, **settings)
        assert distance(warm.solution, optimum(BLUR, data, PRIOR, 0.02)) < 1e-7
    with pytest.raises(hc.InputError, match="start has 3 values, but 80"):
        hc.solve(BLUR, data, start=[1, 2, 3], **settings)


class Steepest(SubspaceRun):
    def direction(self):
        return self.gradient()


@attrs.frozen
class Using(hc.Bidiagonalizer):
    run: type

    def start(self, problem):
        return self.run(problem)


class Boastful(Steepest):
    @property
    def bidiagonal(self):
        return attrs.evolve(super().bidiagonal, distance=lambda value: 0.0)


class Forgetful(Steepest):
    def direction(self):
        return np.sign(self.gradient())

    def solution(self, coefficients):
        return super().solution(
            np.pad(coefficients, (0, self.bidiagonal.steps - len(coefficients)))
        )


class Pretending(Steepest):
    @property
    def bidiagonal(self):
        return attrs.evolve(super().bidiagonal, golub_kahan=True)


def test_a_stranger_adds_a_subspace_with_one_method():
    check_bidiagonalizer(Using(Steepest))
    data = noisy(BLUR @ WAVE)
    result = hc.solve(BLUR, data, prior=PRIOR, bidiagonalizer=Using(Steepest))
    assert result.method == "Using"
    assert distance(result.solution, optimum(BLUR, data, PRIOR, result.regularization)) < 0.01


@pytest.mark.parametrize(
    ("run", "message"),
    [(Boastful, "claims to be within"), (Forgetful, "own rotation"), (Pretending, "rotated")],
)
def test_the_conformance_kit_finds_a_subspaces_faults(run, message):
    with pytest.raises(AssertionError, match=message):
        check_bidiagonalizer(Using(run))
