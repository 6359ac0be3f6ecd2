"""Share the prior's product among the ranks, or have each of them repeat it."""

from collections.abc import Callable
from typing import Any

import numpy as np

import hybrid_core as hc

from ._agreement import require_same, sketch
from ._team import Team, runs_of, split

_LAGS = 64  # at which the ranks' kernels are compared, from a tenth of a cell to the whole grid
_ROUNDING = 1e-10


def split_prior(
    team: Team, prior: hc.Covariance
) -> tuple[list[slice], Callable[[hc.Array], hc.Array]]:
    """Each rank's cells, and the product that takes a slab to a slab."""
    facts = {"the kind of prior": type(prior).__name__, "the prior's accuracy": prior.accuracy}
    require_same(team, facts)
    require_same(team, _grid_and_kernel(prior))
    share = prior.split_product(team.rank, team.size, team.all_to_all)
    require_same(team, {"whether the prior is split": share is not None})
    if share is None:
        return _repeated(team, prior)
    cells, product = share
    ranges = team.collect(range(prior.size)[cells])
    slabs, whole = runs_of([len(own) for own in ranges]), range(prior.size)
    if slabs[-1].stop != prior.size or ranges != [whole[slab] for slab in slabs]:
        raise hc.InputError(
            f"{type(prior).__name__}.split_product gave the ranks the cells {ranges}. They must "
            f"cover the {prior.size} unknowns in order, once each."
        )
    _require_symmetry(team, prior, product, len(ranges[team.rank]))
    return slabs, product


def _grid_and_kernel(prior: hc.Covariance) -> dict[str, Any]:
    """What can be compared without a product, if the covariance has these attributes."""
    grid, kernel = getattr(prior, "grid", None), getattr(prior, "kernel", None)
    grid, values = grid if isinstance(grid, hc.Grid) else None, np.zeros(0)
    if grid is not None and isinstance(kernel, hc.Kernel) and kernel.stationary:
        cells = np.random.default_rng(0).uniform(-1, 1, (_LAGS, grid.ndim)) * grid.shape
        cells *= np.geomspace(0.1 / max(grid.shape), 1, _LAGS)[:, None]
        values = kernel.at_lags(np.round(cells) * grid.spacing)
    return {"the prior's grid": grid, "the kernel": values}


def _require_symmetry(
    team: Team, prior: hc.Covariance, product: Callable[[hc.Array], hc.Array], count: int
) -> None:
    """Rows taken from unlike covariances do not make a symmetric matrix."""
    x, y = np.random.default_rng(team.rank).standard_normal((2, count))
    qx, qy = (
        hc.as_vector(product(v.copy()), "The prior's split product", count).copy() for v in (x, y)
    )
    gap, square = team.sum(np.array([y @ qx - x @ qy, qx @ qx + qy @ qy]))
    # Each of the two terms is about as large as the norm of a product.
    if abs(gap) > max(_ROUNDING, 10 * prior.accuracy) * np.sqrt(square):
        raise hc.InputError(
            "The ranks differ in the prior, or its split product is not symmetric. Give every "
            "rank the same prior, and try it with hybrid_core.testing.check_covariance."
        )


def _repeated(
    team: Team, prior: hc.Covariance
) -> tuple[list[slice], Callable[[hc.Array], hc.Array]]:
    def whole_product(x: hc.Array) -> hc.Array:
        return hc.as_vector(prior.apply(x), "The result of prior.apply", prior.size)

    trial = whole_product(np.random.default_rng(0).standard_normal(prior.size))
    require_same(team, {"the prior": sketch(trial)}, max(_ROUNDING, prior.accuracy))
    slabs = split(prior.size, team.size)
    return slabs, lambda part: whole_product(team.join(part, slabs))[slabs[team.rank]]
