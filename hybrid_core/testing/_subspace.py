"""What is checked of a subspace that is not Golub-Kahan's, as it grows to its end."""

import numpy as np

from .._arrays import Array
from .._bidiagonalizer import Bidiagonalization
from .._projection import Subproblem
from ._findings import array_from, call, norm, require, require_close
from ._reference import Example, Tikhonov

_SHARE = 0.01  # of the largest entry of the first small problem: the lambda that a run hears
_UNDERSTATED = (
    100.0  # a run's distance from the optimum is an estimate, but may not be so far short
)


def steer(run: Bidiagonalization, value: float | None = None) -> Array:
    """Tell `run` a lambda, as the loop does after each step, and return the coefficients there."""
    small = run.bidiagonal
    value = value or _SHARE * small.scale
    z = Tikhonov().coefficients(small, value)
    call("steer", run.steer, value, z)
    return z


def check_growth(run: Bidiagonalization, case: Example, tolerance: float, gaussian: bool) -> None:
    """Earlier steps keep their solutions, and none claims an optimum that it has not reached."""
    problem, size = case.problem(), len(case.mean)
    a, b = problem.whiten(case.forward), problem.whiten(case.data - case.forward @ case.mean)
    value, steps = 0.0, list[tuple[Subproblem, Array, Array]]()
    while run.ended is None and len(steps) < size:
        call("extend", run.extend)
        value = value or _SHARE * run.bidiagonal.scale
        z = steer(run, value)
        solution = array_from("solution", (size,), run.solution, z)
        steps.append((Subproblem(Tikhonov(), run.bidiagonal), z, solution - case.mean))
    ended = run.ended
    require(ended is not None, "the subspace fills the whole space, but ended gives no Stop.")
    shifted = a @ case.prior @ a.T + value**2 * np.eye(len(b))
    best = case.prior @ a.T @ np.linalg.solve(shifted, b)
    for subproblem, z, change in steps:
        finding = (
            f"the solution of step {len(z)} changed after later steps. Its coefficients belong to "
            "that step's own rotation."
        )
        require_close(run.solution(z) - case.mean, change, tolerance, finding)
        claimed = subproblem.remaining_error(value)
        claimed = 0.0 if len(z) == len(steps) and ended and ended.converged else claimed
        error = norm(change - best) / norm(best)
        require(
            not gaussian or error <= _UNDERSTATED * max(claimed, tolerance),
            f"step {len(z)} claims to be within {claimed:.2g} of the optimum, but is {error:.2g} "
            "from it. A run that does not know gives no distance, and does not end as converged.",
        )
