"""Problems that are large enough for the default to precondition, against SciPy's own solvers."""

import functools
import tracemalloc
import warnings

import attrs
import numpy as np
import pytest
import scipy.ndimage
import scipy.sparse
from numpy.testing import assert_allclose
from scipy.sparse.linalg import LinearOperator, cg

import hybrid_core as hc
from hybrid_bayes import Posterior, choose_prior, learn
from hybrid_bayes._preconditioned import Preconditioned
from hybrid_krylov import AutoSubspace
from hybrid_matern import FFTCovariance, Matern
from hybrid_rays import ParallelBeam, crosswell
from hybrid_refine import Edges
from hybrid_superres import Blur

SHAPE = 72, 76
GRID = hc.Grid(SHAPE)
ROUGH, LONG = (FFTCovariance(Matern(*x), GRID) for x in [(0.5, 8.0), (1.0, 40.0)])


def operator(shape, out, apply, adjoint):
    return LinearOperator(
        (np.prod(out), np.prod(shape)),
        lambda s: apply(s.reshape(shape)).ravel(),
        lambda r: adjoint(r.reshape(out)).ravel(),
        dtype=float,
    )


def blur(shape, rim=3):
    """A Gaussian blur, known only by its products, whose data leave out this `rim`."""
    taps = np.exp(-0.5 * np.arange(-3, 4) ** 2)
    inner = tuple(slice(rim, n - rim) for n in shape)

    def whole(x):
        for axis in range(x.ndim):
            x = scipy.ndimage.convolve1d(x, taps / taps.sum(), axis, mode="constant")
        return x

    out = np.subtract(shape, 2 * rim)
    return operator(shape, out, lambda s: whole(s)[inner], lambda r: whole(np.pad(r, rim)))


def streak(s):
    return sum(s[i : len(s) - 6 + i, 6 - i : s.shape[1] - i] for i in range(7)) / 7


def discs(shape):
    radius = np.linalg.norm(hc.Grid(shape, 1 / np.array(shape)).points - 0.45, axis=1)
    return 0.5 * (radius < 0.35) + 0.5 * (radius < 0.15)


def noisy(exact, level=0.02):
    return exact + level * exact.std() * np.random.default_rng(0).standard_normal(exact.size)


@functools.cache
def model(name):
    if name == "ct":
        return ParallelBeam(GRID, 50, 106).matrix
    if name == "gap":  # a blur with a hole in its data
        seen = np.linalg.norm(GRID.points - 40, axis=1) > 8
        return scipy.sparse.linalg.aslinearoperator(
            scipy.sparse.eye_array(GRID.size, format="csr")[seen]
        ) @ model("same")
    if name == "streak":
        return operator(SHAPE, np.subtract(SHAPE, 6), streak, lambda r: streak(np.pad(r, 6)))
    return blur(SHAPE, rim=0 if name == "same" else 3)


def optimum(a, data, prior, value, std=1.0, rtol=1e-7):
    system = LinearOperator(
        (len(data),) * 2, lambda y: a @ prior.apply(a.T @ y) + (value * std) ** 2 * y
    )
    weights, failed = cg(system, data, rtol=rtol, maxiter=20000)
    assert not failed
    return prior.apply(a.T @ weights)


def distance(s, reference):
    return np.linalg.norm(s - reference) / np.linalg.norm(reference)


TRUTH = discs(SHAPE)
DATA = noisy(model("valid") @ TRUTH)


@pytest.mark.parametrize(
    ("name", "prior"),
    [
        ("valid", ROUGH),
        ("streak", LONG),
        ("same", ROUGH),
        ("ct", LONG),
        ("gap", ROUGH),
    ],
)
def test_the_default_is_the_optimum_for_a_third_of_the_products(name, prior):
    a, truth = model(name), 1 + TRUTH + 0.2 * np.sin(GRID.points @ [0.1, 0.2])
    data = noisy(a @ truth)
    fast = hc.solve(a, data, prior=prior)
    assert fast.method == "gks"
    assert distance(fast.solution, optimum(a, data, prior, fast.regularization, rtol=1e-4)) < 0.01
    plain = hc.solve(
        a,
        data,
        prior=prior,
        bidiagonalizer="gen-gk",
        callback=lambda step: step.products > 3 * fast.history.products[-1],
        warn=False,
    )
    assert (plain.method, plain.stop_code) == ("gen-gk", "callback")
    if name == "gap":  # it is the quickest for gen-GK to finish
        assert distance(fast.solution, truth) < 1.1 * distance(plain.resume().solution, truth)


@pytest.mark.parametrize("shape", [(6000,), (20, 19, 21)])
def test_lines_and_volumes_with_unequal_noise(shape):
    a, prior = blur(shape), FFTCovariance(Matern(0.5, 9.0), hc.Grid(shape))
    data, std = noisy(a @ discs(shape)), np.random.default_rng(0).uniform(1, 2, a.shape[0])
    result = hc.solve(a, data, prior=prior, noise=std, rule=0.03)
    assert (result.method, result.converged) == ("gks", True)
    assert distance(result.solution, optimum(a, data, prior, 0.03, std)) < 1e-5


def test_the_plain_path_takes_the_same_way(monkeypatch):
    compiled = hc.solve(model("valid"), DATA, prior=ROUGH, rule=0.05)
    monkeypatch.setenv("HYBRID_KERNEL", "plain")
    plain = hc.solve(model("valid"), DATA, prior=attrs.evolve(ROUGH), rule=0.05)
    assert plain.method == "gks"
    assert plain.iterations < 2 * compiled.iterations
    assert distance(plain.solution, compiled.solution) < 1e-7


def test_units_do_not_matter():
    usual = hc.solve(model("valid"), DATA, prior=ROUGH)
    scaled = hc.solve(1e12 * model("valid"), 1e-18 * DATA, prior=ROUGH)
    assert distance(1e30 * scaled.solution, usual.solution) < 1e-6


def test_gen_gk_stays_where_it_is_best_or_is_asked_for():
    wells = crosswell(80)
    between = hc.solve(
        wells.forward, wells.data, prior=FFTCovariance(Matern(0.5, 100.0), wells.grid)
    )
    assert (between.method, "differs" in between.method_reason) == ("gen-gk", True)
    problem = hc.Problem(model("valid"), DATA, prior=ROUGH)
    for settings in {"rule": "wgcv"}, {"stop": None}, {"projection": "lsmr"}, {"rule": 0}:
        result = hc.HybridSolver(max_iterations=2, **settings).solve(problem, warn=False)
        assert result.method == "gen-gk"
    assert next(hc.HybridSolver().iterate(problem)).subproblem.bidiagonal.golub_kahan


def test_gen_gk_takes_over_at_the_memory_limit():
    method = AutoSubspace(memory_limit=2**19)
    result = hc.solve(model("valid"), DATA, prior=ROUGH, rule=0.5, bidiagonalizer=method)
    assert (result.method, "memory" in result.method_reason) == ("gen-gk", True)
    assert (np.diff(result.history.products) > 0).all()
    assert distance(result.solution, optimum(model("valid"), DATA, ROUGH, 0.5)) < 1e-6


def test_callbacks_resume_and_another_lambda():
    seen = []
    part = hc.solve(
        model("valid"),
        DATA,
        prior=ROUGH,
        callback=lambda s: seen.append(s) or len(seen) == 4,
        warn=False,
    )
    assert [step.subproblem.bidiagonal.steps for step in seen] == [1, 2, 3, 4]
    whole = part.resume()
    assert_allclose(seen[-1].solution, part.solution)
    assert_allclose(whole.solution, hc.solve(model("valid"), DATA, prior=ROUGH).solution)
    for value in whole.regularization * np.array([0.4, 20]):
        other = whole.with_regularization(value)
        assert (
            distance(other.solution, optimum(model("valid"), DATA, ROUGH, value, rtol=1e-4)) < 0.01
        )


@pytest.mark.parametrize("name", ["valid", "ct"])
def test_a_start_saves_steps(name):
    data = noisy(model(name) @ TRUTH)
    settings = {"prior": LONG, "rule": hc.solve(model(name), data, prior=LONG).regularization}
    cold = hc.solve(model(name), data, **settings)
    for start in cold, cold.solution:
        warm = hc.solve(model(name), data, start=start, **settings)
        assert warm.iterations < cold.iterations
        assert distance(warm.solution, cold.solution) < 1e-6


def test_a_wrong_model_is_still_noticed():
    """The model takes the scene to be dark beyond the border, and it is not."""
    scene = 1 + hc.Grid(SHAPE).points[:, 0].reshape(SHAPE) / 70 + TRUTH.reshape(SHAPE)

    def smooth(s, mode="constant"):
        return scipy.ndimage.gaussian_filter(s.reshape(SHAPE), 2.0, mode=mode).ravel()

    dark = LinearOperator((GRID.size,) * 2, smooth, smooth, dtype=float)
    with pytest.warns(hc.ModelWarning):
        hc.solve(dark, noisy(smooth(scene, "nearest")), prior=ROUGH)


def test_a_quiet_solve_keeps_its_warnings_to_its_result():
    a = model("valid")
    inexact = LinearOperator(a.shape, a.matvec, lambda r: 1.01 * a.rmatvec(r), dtype=float)
    before = list(warnings.filters)
    result = hc.solve(inexact, DATA, prior=ROUGH, max_iterations=2, warn=False)
    assert {"accuracy", "convergence"} <= {notice.code for notice in result.warnings}
    assert warnings.filters == before


@pytest.mark.parametrize("prior", [ROUGH, None])
def test_a_bounded_answer_meets_the_conditions_for_an_optimum(prior):
    a, value = model("ct"), 2.0
    data = noisy(a @ TRUTH)
    result = hc.solve(a, data, prior=prior, bounds=(0, 0.9), rule=value)
    s, slope = result.solution, a.T @ (result.predicted - data)
    if prior is None:
        slope += value**2 * s
    else:
        slope += value**2 * cg(LinearOperator((s.size,) * 2, prior.apply), s, rtol=1e-9)[0]
    assert 0.1 < result.at_bound.mean() < 0.9
    blocked = np.where(
        s <= 0, np.minimum(slope, 0), np.where(s >= 0.9, np.maximum(slope, 0), slope)
    )
    assert np.linalg.norm(blocked) < 0.01 * np.linalg.norm(slope)


def test_a_bounded_search_that_is_not_quick_begins_again(monkeypatch):
    settings = {"prior": ROUGH, "bounds": (0, 0.9), "rule": 0.5}
    quick = hc.solve(model("same"), noisy(model("same") @ TRUTH), **settings)
    monkeypatch.setattr("hybrid_core._minimizer._minimizer._QUICK", 2)
    slow = hc.solve(model("same"), noisy(model("same") @ TRUTH), **settings)
    assert distance(slow.solution, quick.solution) < 1e-4


def test_bounds_obey_the_memory_limit():
    prior, limit = LinearOperator((GRID.size,) * 2, ROUGH.apply, dtype=float), 2**21
    settings = {
        "rule": 0.05,
        "max_iterations": 10,
        "bidiagonalizer": AutoSubspace(memory_limit=limit),
    }
    tracemalloc.start()
    hc.solve(model("valid"), DATA, prior=prior, bounds=(0, None), warn=False, **settings)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 4 * limit  # the basis, the directions, and some dozen vectors


def test_edges_get_a_lambda_near_the_best():
    a = model("ct")
    problem = hc.Problem(a, noisy(a @ TRUTH), prior=ROUGH, bounds=(0, None))
    result = hc.HybridSolver(refine="edges").solve(problem)
    others = [result.with_regularization(f * result.regularization) for f in (0.5, 2)]
    assert result.criterion.adaptive
    # GCV finds the lambda that predicts the data best, which lies above that of the least error.
    assert distance(result.solution, TRUTH) < 1.5 * min(distance(x.solution, TRUTH) for x in others)
    assert_allclose(result.noise_level, 0.02 * (a @ TRUTH).std(), rtol=0.05)
    solver = hc.HybridSolver(refine=Edges(always=True), rule=result.regularization)
    assert distance(solver.solve(problem, start=result).solution, result.solution) < 0.01


def test_the_prior_is_chosen_and_learned_from_preconditioned_solves():
    exact = model("valid") @ ROUGH.sample(1, 0)[0]
    data = noisy(exact)
    assert choose_prior(model("valid"), data + 3, GRID).kernel.nu == 0.5
    found = learn(model("valid"), data, prior=ROUGH, parameters=["variance", "noise"], probes=1)
    assert_allclose(found.noise_level, 0.02 * exact.std(), rtol=0.05)
    assert_allclose(found.kernel.variance, 1.0, rtol=0.15)


def test_a_solve_on_a_probe_is_not_ended_by_a_pause():
    """Under this prior, whose axes differ, the fit stands still for twenty steps and then leaps."""
    line = scipy.ndimage.gaussian_filter1d(np.eye(72), 2.0, mode="constant")
    grid, signs = hc.Grid((72, 72)), np.random.default_rng(0).choice([-1.0, 1.0], 72 * 72)
    a = operator(grid.shape, grid.shape, *[lambda x: line @ x @ line] * 2)
    way = Preconditioned.of(hc.Problem(a, signs, prior=FFTCovariance(Matern(0.5, (36, 9)), grid)))
    # A fit explains more of its data at a smaller lambda, whatever the prior.
    more, less = (way.solve(signs, x, 0.1, fit_only=True).explained for x in (0.0012, 0.02))
    assert more > less


def test_the_posterior_of_a_sum_is_the_exact_one():
    a, row, value = model("valid"), np.eye(1, GRID.size, 1234)[0] + 1e-3, 0.05
    result = hc.solve(a, DATA, prior=ROUGH, noise=1.0, rule=value)
    field = ROUGH.apply(row)
    expected = row @ (field - optimum(a, a @ field, ROUGH, value)) / value**2
    assert_allclose(Posterior(result, samples=2).predict(row).std ** 2, expected, rtol=1e-4)


def test_a_diagonal_preconditioner_is_not_overwritten_by_its_own_products(rng):
    """NumPy may multiply in place into a large array that has only one reference."""
    scales = np.logspace(-3, 0, 40_000)
    data = scales * rng.standard_normal(scales.size)
    result = hc.solve(
        scipy.sparse.diags_array(scales),
        data,
        rule=1e-3,
        bounds=(0, None),
        max_iterations=30,
        warn=False,
    )
    exact = np.maximum(scales * data / (scales**2 + 1e-6), 0)
    assert np.linalg.norm(result.solution - exact) < 1e-3 * np.linalg.norm(exact)


def test_noise_that_varies_from_place_to_place_is_still_preconditioned():
    model, noise = Blur((80, 80), np.ones((5, 5))), np.repeat(np.logspace(0, 2, 80), 80)
    problem = hc.Problem(
        model, np.arange(6400.0), prior=FFTCovariance(Matern(0.5, 9.0), model.grid), noise=noise
    )
    edges, first = (
        Edges(sensitivity=False),
        hc.solve(model, problem.data, prior=problem.prior, rule=1.0),
    )
    posed = edges.refine(problem, first, edges.start(problem))
    assert hc.create(hc.Preconditioner, "fourier").for_penalty(posed, 0.1) is not None
