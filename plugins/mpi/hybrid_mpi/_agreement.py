"""Check that the ranks were given parts of one problem."""

import warnings
import zlib
from typing import Any

import numpy as np

import hybrid_core as hc

from ._team import Team


def require_same(team: Team, facts: dict[str, Any], tolerance: float = 1e-10) -> None:
    """Raise on every rank unless all have the same `facts`, arrays to within `tolerance`."""
    everyone = team.collect(facts)
    for name, first in everyone[0].items():
        for rank, theirs in enumerate(everyone):
            if not _same(first, other := theirs[name], tolerance):
                numbers = isinstance(first, np.ndarray)
                found = "" if numbers else f": {first} and {other}"
                raise hc.InputError(
                    f"Ranks 0 and {rank} differ in {name}{found}. Only a rank's own rows, "
                    "with their data and noise, may differ from those of the others."
                )


def sketch(vector: hc.Array) -> hc.Array:
    """A few numbers that tell vectors apart, but are not thrown off by rounding."""
    rng, total = np.random.default_rng(0), np.zeros(2)
    for first in range(0, vector.size, 2**16):
        piece = vector[first : first + 2**16]
        total += [np.abs(piece) @ rng.random(piece.size), piece @ rng.random(piece.size)]
    return total


def check_problem(team: Team, problem: hc.Problem) -> None:
    """Compare everything but the prior."""
    require_same(
        team,
        {
            "the number of unknowns": problem.shape[1],
            "the mean": sketch(problem.mean),
            "whether noise is given": problem.noise is not None,
        },
    )
    require_same_grid(team, problem.forward)
    data = np.ascontiguousarray(problem.data)
    copies = len(set(team.collect(zlib.crc32(data.data)))) == 1
    if copies and team.size > 1 and data.size and np.ptp(data) > 0:
        warnings.warn(
            f"All {team.size} ranks hold the same data, so each datum counts {team.size} times. "
            "Give each rank its own rows; Ranks.share says which.",
            hc.DataWarning,
            stacklevel=2,
        )


def require_same_grid(team: Team, forward: object) -> None:
    """Ranks that each fit a grid to their own rays can end with equal shapes, unequal origins."""
    own = getattr(forward, "grid", None)
    grids = team.collect(own if isinstance(own, hc.Grid) else None)
    known = [grid for grid in grids if grid is not None]
    if len(set(known)) > 1:
        require_same(team, {"the forward model's grid": grids[team.rank] or known[0]})


def require_same_rounds(team: Team, problem: hc.Problem, solver: hc.HybridSolver) -> None:
    """Compare what decides whether a solve has rounds, and what they aim at."""
    bounds = np.concatenate(problem.bounds or [np.zeros(0)])
    finite = np.isfinite(bounds)
    require_same(
        team,
        {
            "whether the model is linear": not isinstance(problem.forward, hc.NonlinearModel),
            "the refinements": [type(each).__name__ for each in solver.refine],
            "which unknowns have bounds": sketch(finite.astype(float)),
            "the bounds": sketch(bounds[finite]),
        },
    )


def _same(first: Any, other: Any, tolerance: float) -> bool:
    if not isinstance(first, np.ndarray):
        return bool(first == other)
    return first.shape == other.shape and bool(
        np.linalg.norm(first - other) <= tolerance * np.linalg.norm(first)
    )
