"""The check of a projected solver."""

from typing import Any

import numpy as np

from .._arrays import Array
from .._bidiagonal import Bidiagonal
from .._projection import ProjectedSolver
from ._findings import array_from, call, examining, norm, require, require_close
from ._reference import ReferenceRun, example, rescaled, same_entries

_CUTOFFS = 0.011, 0.13, 0.61, 7.0  # over the largest entry of B


def check_projected_solver(projection: ProjectedSolver, *, tolerance: float = 1e-7) -> None:
    """Check that coefficients, misfit and filter factors agree with one another, in any units.

    Once the subspace is exhausted, lambda = 0 must give the least-squares solution, lambda must
    damp what lies below its cutoff, and ``remaining_error`` must be 0.

    Parameters
    ----------
    projection : ProjectedSolver
        What to check.
    tolerance : float
        The relative error that counts as rounding.

    Raises
    ------
    AssertionError
        With the first fault found.
    """
    run, matrices = ReferenceRun(example(20, 9).problem()), []
    while run.ended is None:
        run.extend()
        matrices.append(run.bidiagonal)
    with examining(projection, ProjectedSolver):
        for small in matrices[0], matrices[4], matrices[-1]:
            for cutoff in 0.0, *_CUTOFFS:
                _check_consistency(projection, small, cutoff * small.scale, tolerance)
        for cutoff in 0.0, *_CUTOFFS:
            _check_limit(projection, matrices[-1], cutoff * matrices[-1].scale, tolerance)


def _lambda(projection: ProjectedSolver, cutoff: float) -> float:
    return call("regularization_at", projection.regularization_at, cutoff) if cutoff else 0.0


def _ask(projection: ProjectedSolver, name: str, small: Bidiagonal, cutoff: float) -> Any:
    """Call the method `name` at the lambda for `cutoff`, and see that B is left untouched."""
    arguments = getattr(projection, name), rescaled(small), _lambda(projection, cutoff)
    if name in ("coefficients", "filter_factors"):
        result: Any = array_from(name, (small.steps,), *arguments)
    else:
        result = float(call(name, *arguments))
    require(
        same_entries(arguments[1], small)
        and np.array_equal(arguments[1].singular_values, small.singular_values),
        f"{name} changed its input. It must leave the bidiagonal matrix untouched.",
    )
    return result


def _check_consistency(
    projection: ProjectedSolver, small: Bidiagonal, cutoff: float, tolerance: float
) -> None:
    z = _ask(projection, "coefficients", small, cutoff)
    require_close(
        _ask(projection, "coefficients", small, cutoff),
        z,
        tolerance,
        "coefficients is not repeatable. A projection holds settings only.",
    )
    require_close(
        _ask(projection, "misfit", small, cutoff),
        norm(small.residual(z)),
        tolerance,
        "misfit is not the norm of the residual B z - beta_1 e_1 for the z from coefficients.",
        small.betas[0],
    )
    require_close(
        _ask(projection, "degrees_of_freedom", small, cutoff),
        _ask(projection, "filter_factors", small, cutoff).sum(),
        tolerance,
        "degrees_of_freedom is not the sum of the filter factors.",
        1.0,
    )
    require(
        _ask(projection, "remaining_error", small, cutoff) >= 0,
        "remaining_error is negative or NaN. Return infinity if there is no bound.",
    )
    for factor in 2.0**-30, 2.0**30:
        require_close(
            _ask(projection, "coefficients", rescaled(small, data=factor), cutoff) / factor,
            z,
            tolerance,
            "coefficients is not scale invariant: z must be proportional to beta_1.",
        )
        scaled = rescaled(small, operator=factor)
        require_close(
            _ask(projection, "coefficients", scaled, factor * cutoff) * factor,
            z,
            tolerance,
            "coefficients is not scale invariant: scaling B and the cutoff together must only "
            "rescale z. Regularization means lambda, not its square; for a lambda in other units "
            "override regularization_at.",
        )


def _check_limit(
    projection: ProjectedSolver, small: Bidiagonal, cutoff: float, tolerance: float
) -> None:
    """On an exhausted subspace, z is a filtered singular value expansion."""
    u, sigma, vt = np.linalg.svd(small.dense(), full_matrices=False)
    z = _ask(projection, "coefficients", small, cutoff)
    applied: Array = vt @ z * sigma / (small.betas[0] * u[0])
    if cutoff == 0:
        finding = "with lambda = 0, coefficients does not tend to the least-squares solution."
        require_close(applied, np.ones(len(z)), tolerance, finding)
    require_close(
        np.sort(_ask(projection, "filter_factors", small, cutoff)),
        np.sort(applied),
        tolerance,
        "filter_factors differs from the filter that coefficients applies to the solution.",
        1.0,
    )
    require(
        (applied[sigma > 2 * cutoff] > 0.5).all() and (applied[sigma < cutoff / 2] < 0.5).all(),
        "lambda = regularization_at(cutoff) does not keep the components above that cutoff and "
        "damp those below it.",
    )
    if cutoff and z.any():
        remaining = _ask(projection, "remaining_error", small, cutoff)
        require(
            remaining <= 10 * tolerance,
            f"remaining_error is {remaining:.2g} on an exhausted subspace, where nothing is left "
            "to change. The solution is not the MAP estimate: if that is meant, override it.",
        )
