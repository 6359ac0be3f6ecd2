import numpy as np
import pytest
from numpy.testing import assert_allclose

import hybrid_core as hc
from hybrid_bayes import infer
from hybrid_matern import Matern

GRID = hc.Grid(20, spacing=0.5)


def test_the_default_prior_and_the_spread_are_the_dense_ones(dense_problem):
    case = dense_problem(30, 20)
    solver = hc.HybridSolver(rule=2.0, stop=None)
    found = infer(case.a, case.data, GRID, noise=case.noise, solver=solver, spread=True)
    q, a = Matern(1.0, 2.5)(GRID.points, GRID.points), case.a / case.noise[:, None]
    posterior = np.linalg.inv(a.T @ a + 4 * np.linalg.inv(q))
    assert_allclose(found.result.solution, posterior @ a.T @ (case.data / case.noise), atol=1e-7)
    assert_allclose(found.std, found.result.noise_scale * np.sqrt(np.diag(posterior)), rtol=1e-6)


def test_learning_sets_lambda_unless_the_solver_has_its_own(dense_problem):
    case = dense_problem(30, 20)
    given = {"mean": case.mean, "noise": 5 * case.noise, "learn": True}
    found = infer(case.a, case.data, GRID, **given)
    assert found.kernel == found.learned.kernel != Matern(1.0, 2.5)
    assert_allclose(found.result.solution, found.learned.solve().solution, atol=1e-5)
    own = infer(case.a, case.data, GRID, solver=hc.HybridSolver(rule=3.0), **given)
    assert own.result.regularization == 3


def test_a_solve_that_the_callback_ends_gets_no_spread(dense_problem):
    case = dense_problem(30, 20)
    fixed = hc.HybridSolver(rule=0.1)
    with pytest.warns(hc.ConvergenceWarning):
        found = infer(case.a, case.data, GRID, spread=True, solver=fixed, callback=lambda _: True)
    assert (found.result.iterations, found.std) == (1, None)


@pytest.mark.parametrize(
    ("change", "cause"),
    [({"grid": (2,)}, "Give a Grid"), ({"covariance": np.eye(2)}, "Give a function")],
)
def test_bad_input(change, cause):
    with pytest.raises(hc.InputError, match=cause):
        infer(np.eye(2), [1.0, 2.0], **{"grid": hc.Grid(2)} | change)
