"""Keep edges, by IRLS for total variation: a jump costs less where the last answer had one."""

import math

import attrs
import numpy as np

import hybrid_core as hc

from ._edge_selection import edges_predict_better
from ._irls import column, with_precision
from ._sensitivity import Sensitivity
from ._total_variation import mesh_variation_precision, variation_precision

_SELECTION_ROUND = 2  # of those with edges: the first whose lambda was chosen for settled weights
_FLOOR = 0.1  # a region of a hundred cells shows ten times as clearly as one of them


@attrs.define
class _State:
    grid: hc.Grid | hc.Mesh
    axis_weights: hc.Array  # of the differences along each axis
    rest: hc.Array  # the precisions of the unknowns that follow the grid's
    sensitivity: Sensitivity
    kept: bool | None
    began: int = 0  # the round whose answer gave the first weights


@attrs.frozen
class Edges(hc.Refinement):
    """For a field that is even within regions and jumps between them, in one to three dimensions.

    From the second round on, a total-variation penalty takes the place of the prior. The prior
    still gives the first answer, the mean, and how much more the field varies along one axis than
    along another. If it predicts the data better than edges do, it gives the final answer too.

    Parameters
    ----------
    grid : Grid or Mesh, optional
        The cells. The default is the prior's ``grid``. If there are more unknowns than cells, the
        further ones come last, and keep the variances that the prior gives them.
    always : bool
        Keep edges even if the prior predicts the data better. The comparison needs the rule
        ``auto``, so under any other rule they are always kept.
    expected : bool
        Keep them unless the prior is clearly better, as suits a photograph. By default edges must
        be clearly better, since they do great harm to a smooth field.
    power : float
        The penalty is the sum of the gradient's size to this power, from above 0 to 2. Total
        variation has 1, which takes a little from every jump and suits textured pictures. The
        default takes less, and suits even regions.
    flatness : float
        A gradient below this share of the mean one counts as flat, and is penalised by its square.
    sensitivity : bool or ndarray, optional
        Make each cell's penalty proportional to how strongly the data see it, so that a body is
        not drawn toward the instruments. By default it is, unless lambda is given as a number.
        An array gives each cell's factor.
    """

    grid: hc.Grid | hc.Mesh | None = None
    always: bool = attrs.field(default=False, kw_only=True)
    expected: bool = attrs.field(default=False, kw_only=True)
    power: float = attrs.field(default=0.6, kw_only=True)
    flatness: float = attrs.field(default=0.05, kw_only=True)
    sensitivity: bool | hc.Array | None = attrs.field(default=None, kw_only=True, eq=False)

    def __attrs_post_init__(self) -> None:
        hc.as_positive(self.flatness, "flatness")
        if hc.as_positive(self.power, "power") > 2:
            raise hc.InputError(f"power is {self.power}, but above 2 it would smooth edges away.")

    def start(self, problem: hc.Problem) -> _State:
        """Find the grid, and what the prior expects of neighbouring cells."""
        prior = problem.prior
        grid = self.grid or getattr(prior, "grid", None)
        if not isinstance(grid, hc.Grid | hc.Mesh):
            raise hc.InputError(
                "The refinement edges needs to know which unknowns are neighbours, and the prior "
                "has no grid. Give the shape of the grid: Edges(Grid(shape)), or --shape. On "
                "a mesh, give Edges(mesh)."
            )
        if grid.size > prior.size:
            raise hc.InputError(
                f"The grid has {grid.size} cells, but there are {prior.size} unknowns."
            )
        factors = self.sensitivity
        if factors is not None and np.ndim(factors):
            factors = hc.as_vector(factors, "sensitivity", grid.size)
            hc.as_positive(factors.min(), "The least sensitivity")
        variances = prior.diagonal()[grid.size :] if grid.size < prior.size else np.zeros(0)
        rest = 1 / np.maximum(variances, 1e-30 * variances.max(initial=1.0))
        axes = _axis_weights(prior, grid) if isinstance(grid, hc.Grid) else _on_mesh(prior, grid)
        return _State(grid, axes, rest, Sensitivity(factors, _FLOOR), self.always or None)

    def refine(self, problem: hc.Problem, result: hc.Result, state: _State) -> hc.Problem:
        """Return `problem` under the penalty that the latest answer calls for."""
        if not state.began and result.stop_code == "approaching":
            return problem  # the answer is still too smooth to show any
        state.began = state.began or result.rounds
        ready = (
            result.rounds >= state.began + _SELECTION_ROUND and result.stop_code != "approaching"
        )
        if state.kept is None and ready:
            state.kept = edges_predict_better(result, state.grid, self.expected)
        if state.kept is False:
            return problem
        grid, field = state.grid, (result.solution - problem.mean)[: state.grid.size]
        factors = state.sensitivity.weights(result, grid.size, getattr(grid, "volumes", None))
        settings = state.axis_weights, state.rest, self.power, self.flatness, factors
        if isinstance(grid, hc.Mesh):
            return with_precision(problem, mesh_variation_precision(field, grid, *settings))
        made = variation_precision(field.reshape(grid.shape), *settings)
        return with_precision(problem, made, (grid.shape, tuple(state.axis_weights)))


def _on_mesh(prior: hc.Covariance, mesh: hc.Mesh) -> hc.Array:
    """As `_axis_weights`, for a step of the mesh's usual spacing.

    Without a kernel to ask, the pair of neighbours that is nearest to that stands for every axis.
    """
    if not len(mesh.neighbours):
        raise hc.InputError("The refinement edges needs cells that have neighbours.")
    steps = np.diff(mesh.points[mesh.neighbours], axis=1)[:, 0] / mesh.spacing
    if (kernel := getattr(prior, "kernel", None)) is not None:
        ends = mesh.points[mesh.size // 2] + np.vstack([np.zeros(mesh.ndim), np.diag(mesh.spacing)])
        q = kernel(ends, ends)
        variances = np.maximum(q[0, 0] - 2 * q[0, 1:] + q.diagonal()[1:], 1e-12 * q[0, 0])
    else:
        i, j = mesh.neighbours[np.argmin(abs(np.linalg.norm(steps, axis=1) - 1))]
        here = column(prior, i)
        variances = max(here[i] - 2 * here[j] + column(prior, j)[j], 1e-12 * here[i] or 1.0)
    along = steps.any(axis=0)
    return np.asarray(along / variances / along.sum())


def _axis_weights(prior: hc.Covariance, grid: hc.Grid) -> hc.Array:
    """Weights on each axis's differences that give them the variance that `prior` does.

    Lambda then keeps about the meaning that it has under the prior.
    """
    middle = int(np.ravel_multi_index([(count - 1) // 2 for count in grid.shape], grid.shape))
    here, axis_weights = column(prior, middle), np.zeros(grid.ndim)
    for axis in np.flatnonzero(np.array(grid.shape) > 1):
        beside = middle + math.prod(grid.shape[axis + 1 :])
        variance = here[middle] - 2 * here[beside] + column(prior, beside)[beside]
        axis_weights[axis] = 1 / max(variance, 1e-12 * here[middle] or 1.0)
    if not axis_weights.any():
        raise hc.InputError("The refinement edges needs a grid of more than one cell.")
    return axis_weights / np.count_nonzero(axis_weights)
