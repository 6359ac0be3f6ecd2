"""The check of a bidiagonalizer."""

import itertools
from typing import Any

import attrs
import numpy as np

from .._bidiagonal import Bidiagonal
from .._bidiagonalizer import Bidiagonalization, Bidiagonalizer, Hints, Stop
from .._errors import InputError
from .._problem import NoiseCovariance
from ._findings import array_from, call, examining, norm, require, require_close
from ._reference import Example, example, identity_example, rescaled, same_entries
from ._subspace import check_growth, steer

_STEPS = 6  # too few for a run without reorthogonalisation to lose its orthogonality


def check_bidiagonalizer(bidiagonalizer: Bidiagonalizer, *, tolerance: float = 1e-7) -> None:
    """Check the bidiagonal relations on small dense problems, and how runs start and end.

    The problems are wide and tall, with a prior, a mean, weights, and unequal or correlated noise.
    It checks ``probe``, ``sketch``, ``dual_solution`` and ``error_against`` too, where offered.

    A subspace other than Golub-Kahan's may refuse, by an `InputError`, problems that are not square
    or priors with correlations. It is also run to its end, and must not claim to be nearer to the
    optimum than it is.

    Parameters
    ----------
    bidiagonalizer : Bidiagonalizer
        What to check.
    tolerance : float
        The relative error that counts as rounding.

    Raises
    ------
    AssertionError
        With the first fault found.
    """
    with examining(bidiagonalizer, Bidiagonalizer):
        wide, tall = _accepted(bidiagonalizer)
        correlated = NoiseCovariance(0.5 ** np.abs(np.arange(30)[:, None] - np.arange(30)))
        weighted = attrs.evolve(wide, weights=np.resize([1.0, 0.0, 0.2, 0.7, 1.0], 30))
        gaussian = not bidiagonalizer.own_penalty
        for case in (
            wide,
            attrs.evolve(tall, noise=None),
            attrs.evolve(wide, noise=correlated),
            weighted,
            attrs.evolve(weighted, noise=correlated),
            attrs.evolve(tall, forward=2.0**-20 * tall.forward, data=2.0**-20 * tall.data),
        ):
            run = _start(bidiagonalizer, case)
            _extend(run)
            _check_relations(run, case, tolerance, gaussian)
        _check_independence(bidiagonalizer, wide, tall, tolerance)
        _check_endings(bidiagonalizer, tolerance)
        for case in wide, weighted:
            _check_extras(bidiagonalizer, case, tolerance)
        hints = Hints(solution=np.cos(np.arange(len(wide.mean))), regularization=1.0, fixed=True)
        run = call("start_with", bidiagonalizer.start_with, wide.problem(), hints)
        _extend(run)
        _check_relations(run, wide, tolerance, gaussian)
        if not run.bidiagonal.golub_kahan:
            check_growth(_start(bidiagonalizer, wide), wide, tolerance, gaussian)


def _accepted(bidiagonalizer: Bidiagonalizer) -> tuple[Example, Example]:
    """A wide and a tall problem, or else simpler ones that another subspace does not refuse."""
    for square, independent in itertools.product([False, True], repeat=2):
        pair = example(30, 30 if square else 45), example(45, 45 if square else 30)
        if independent:
            pair = _without_correlations(pair[0]), _without_correlations(pair[1])
        try:
            runs = [bidiagonalizer.start(case.problem()) for case in pair]
            if not runs[0].bidiagonal.golub_kahan:
                return pair
        except InputError:
            continue
        except Exception:  # the checks will name it
            break
        break
    return example(30, 45), example(45, 30)


def _without_correlations(case: Example) -> Example:
    return attrs.evolve(case, prior=np.diag(np.linspace(0.5, 2, len(case.mean))))


def _start(bidiagonalizer: Bidiagonalizer, case: Example) -> Bidiagonalization:
    run = call("start", bidiagonalizer.start, case.problem())
    require(
        isinstance(run, Bidiagonalization),
        f"start returned {type(run).__name__}, but must return a Bidiagonalization.",
    )
    _matrix_after(run, 0)
    return run


def _matrix_after(run: Bidiagonalization, steps: int) -> Bidiagonal:
    small: Any = run.bidiagonal
    require(isinstance(small, Bidiagonal), "bidiagonal must be a property that gives a Bidiagonal.")
    for name in "alphas", "betas":
        finding = f"after {steps} steps, bidiagonal.{name}"
        entries = array_from(finding, (steps + 1,), getattr, small, name)
        require((entries >= 0).all(), f"{finding} has a negative entry, but each is a norm.")
    return small


def _extend(run: Bidiagonalization) -> None:
    for k in range(run.bidiagonal.steps, _STEPS):
        require(
            run.ended is None,
            f"the run ended after {k} steps, long before the subspace was exhausted. ended must be "
            "None while a step can be taken, in any units.",
        )
        earlier, products = run.bidiagonal, run.products
        copy = rescaled(earlier)
        call("extend", run.extend)
        _matrix_after(run, k + 1)
        steer(run)
        require(
            same_entries(earlier, copy),
            "extend changed a Bidiagonal that was returned earlier. Give each its own arrays.",
        )
        require(run.products >= products, "the count of products fell during a step.")


def _check_relations(
    run: Bidiagonalization, case: Example, tolerance: float, gaussian: bool
) -> None:
    problem, small = case.problem(), run.bidiagonal
    (m, n), k = problem.shape, small.steps
    # Counting the data of weight 0 as well is what a run that was written before weights does.
    require(
        small.data_count in (m, case.data_count),
        f"data_count is {small.data_count}, but there are {case.data_count} data.",
    )
    a, b = problem.whiten(case.forward), problem.whiten(case.data - case.forward @ case.mean)
    require_close(
        small.betas[0],
        norm(b),
        tolerance,
        "the bidiagonal relation beta_1 u_1 = d - A mean fails: beta_1 is not the whitened norm of "
        "that residual. Subtract A times the mean, and use problem.whiten.",
    )

    def change(z: Any) -> Any:
        solution = array_from("solution", (n,), run.solution, z)
        return solution - case.mean

    for z in np.zeros(0), np.zeros(k):
        finding = f"solution of {len(z)} zero coefficients is not the prior mean."
        require_close(change(z), 0.0, tolerance, finding, norm(case.mean))
    qv = np.column_stack([change(unit) for unit in np.eye(k)])
    v = np.linalg.solve(case.prior, qv)
    require_close(
        v.T @ qv if gaussian else np.eye(k),
        np.eye(k),
        tolerance,
        "the bidiagonal relation V' Q V = I fails: the basis that solution uses is not "
        "Q-orthonormal. solution(z) must be mean + Q V z.",
    )
    # A Q V = U B for an orthonormal U that begins with b, if and only if these Gram matrices agree.
    whole = np.column_stack([b / norm(b), a @ qv / small.scale])
    projected = np.column_stack([np.eye(k + 1, 1), small.dense() / small.scale])
    require_close(
        whole.T @ whole,
        projected.T @ projected,
        tolerance,
        "the bidiagonal relation A Q V = U B fails: no orthonormal U fits these alphas and betas.",
    )
    z = np.linalg.lstsq(small.dense(), small.betas[0] * np.eye(k + 1)[0])[0]
    if (y := call("dual_solution", run.dual_solution, z)) is not None:
        require_close(
            case.prior @ y, qv @ z, tolerance, "Q times dual_solution(z) is not solution(z) - mean."
        )
    first, second = run.solution(z), run.solution(z)
    require(not np.shares_memory(first, second), "solution must return a new array each time.")
    if not small.golub_kahan:
        return
    gradient = a.T @ (b - a @ qv @ z)
    require_close(
        norm(small.normal_residual(z)),
        np.sqrt(gradient @ case.prior @ gradient),
        tolerance,
        "the bidiagonal relation A' R^-1 U = V B' + alpha v e' fails. The last of the alphas must "
        "be that of the next step. For another subspace, make the matrix with Bidiagonal.rotated.",
        small.scale * small.betas[0],
    )
    require_close(
        change(z[:2]),
        qv[:, :2] @ z[:2],
        tolerance,
        "solution of fewer coefficients than steps does not use the first basis vectors alone.",
    )


def _check_independence(
    bidiagonalizer: Bidiagonalizer, case: Example, other: Example, tolerance: float
) -> None:
    alone = _start(bidiagonalizer, case)
    _extend(alone)
    expected = alone.bidiagonal.dense()
    run = _start(bidiagonalizer, case)
    _extend(_start(bidiagonalizer, other))
    finding = (
        "two runs share state. Keep all that changes in the run, and start a new one each time."
    )
    require(run.bidiagonal.steps == 0, finding)
    _extend(run)
    require_close(run.bidiagonal.dense(), expected, tolerance, finding)


def _check_endings(bidiagonalizer: Bidiagonalizer, tolerance: float) -> None:
    case = identity_example(5)
    run = _start(bidiagonalizer, attrs.evolve(case, data=np.zeros(5)))
    require(
        isinstance(run.ended, Stop),
        "the data equal A times the mean, so no step can be taken, but ended gives no Stop.",
    )
    run = _start(bidiagonalizer, case)
    call("extend", run.extend)
    small = _matrix_after(run, 1)
    require(
        not small.golub_kahan
        or (isinstance(run.ended, Stop) and small.alphas[-1] <= tolerance * small.scale),
        "with A = I the subspace is exhausted after one step, but the run does not say so. The "
        "last alpha must then be 0, and ended must give a Stop.",
    )


def _check_extras(bidiagonalizer: Bidiagonalizer, case: Example, tolerance: float) -> None:
    run, truth = _start(bidiagonalizer, case), np.cos(np.arange(len(case.mean)))
    error = call("error_against", run.error_against, truth)
    if type(run).probe is not Bidiagonalization.probe:
        probes = [call("probe", run.probe, index) for index in (0, 0, 1)]
        for probe in probes:
            _extend(probe)
        first, again, other = (probe.bidiagonal for probe in probes)
        finding = (
            "probe does not start from a random sign for each datum: beta_1^2 is not data_count."
        )
        require_close(first.betas[0] ** 2, run.bidiagonal.data_count, tolerance, finding)
        finding = "probe gave two different runs for the same index."
        require_close(first.dense(), again.dense(), tolerance, finding)
        require(not same_entries(first, other), "probe gave the same run for different indices.")
    _extend(run)
    _check_relations(run, case, tolerance, not bidiagonalizer.own_penalty)
    z = np.linspace(1, 2, _STEPS)
    require_close(
        call("the function from error_against", error, z),
        norm(run.solution(z) - truth),
        tolerance,
        "error_against does not give the norm of solution(z) - truth.",
    )
    shape = np.shape(call("sketch", run.sketch))
    require(shape[1:] == (_STEPS,), f"sketch has shape {shape}, not a column for each step.")
