"""Pass between a problem with all the data and the ranks' own parts of it."""

import attrs
import numpy as np
import scipy.linalg
import scipy.sparse

import hybrid_core as hc

from ._agreement import require_same, sketch
from ._stacked import StackedNonlinear, StackedRows, stack, watching
from ._team import Team, length


def has_all_rows(team: Team, problem: hc.Problem) -> bool:
    """Whether the forward model is stacked rows, or is built on them. Every rank must ask."""
    teams = _teams_behind(problem)
    require_same(team, {"whether the rows are stacked": bool(teams)})
    if any(team.collect(any(other is not team for other in teams))):
        raise hc.InputError("forward was stacked over other ranks. Solve with the same comm.")
    if teams:
        whitened = problem.whiten(problem.data)
        require_same(team, {"the stacked data, their noise or their weights": sketch(whitened)})
    return bool(teams)


def _teams_behind(problem: hc.Problem) -> list[Team]:
    """The teams of the stacked models that the forward model uses. Only using it can show them."""
    model, (m, n) = problem.forward, problem.shape
    if isinstance(model, StackedRows | StackedNonlinear):
        return [model.team]
    if m == 0 or getattr(type(model), "apply", None) is hc.MatrixModel.apply:
        return []
    with watching() as teams:
        if isinstance(model, hc.NonlinearModel):
            start = np.clip(problem.mean, *problem.bounds or (-np.inf, np.inf))
            value, jacobian = model.linearize(start)
            model = hc.as_forward_model(jacobian) if np.isfinite(value).all() else None
        if model is not None:
            model.apply(np.random.default_rng(0).standard_normal(n))
    return teams


def own_part(whole: hc.Problem, own: slice) -> hc.Problem:
    """The rows `own` of a problem that has all the data.

    Noise that is correlated across ranks cannot be split. The part then has data that are whitened
    and weighted already, and the caller must whiten its products. Nor can a model that wraps
    stacked rows be split: the part then has an empty one, and the caller must take the products.
    """
    if isinstance(whole.forward, StackedRows):
        forward = whole.forward.part
    else:
        forward = scipy.sparse.csr_array((length(own), whole.shape[1]))
    mean = whole.mean[:1] if whole.mean.strides == (0,) else whole.mean  # one number stays one
    if isinstance(whole.noise, hc.NoiseCovariance):
        data = whole.whiten(whole.data)[own]
        return hc.Problem(forward, data, prior=whole.prior, mean=mean, noise=1.0)
    return hc.Problem(
        forward,
        whole.data[own],
        prior=whole.prior,
        mean=mean,
        noise=None if whole.noise is None else whole.noise[own],
        weights=None if whole.weights is None else whole.weights[own],
    )


def joined(team: Team, part: hc.Problem) -> hc.Problem:
    """The problem with all the data, from each rank's `part`. The rows stay where they are."""
    require_same(team, {"whether noise is given": part.noise is not None})
    forward = stack(team, part.forward)
    noise: hc.Array | hc.NoiseCovariance | None = None
    if any(team.collect(isinstance(part.noise, hc.NoiseCovariance))):
        noise = hc.NoiseCovariance(scipy.linalg.block_diag(*team.collect(_noise_matrix(part))))
    elif part.noise is not None:
        noise = team.join(part.noise_std, forward.rows)
    weights = None
    if any(team.collect(part.weights is not None)):
        own = np.ones(part.shape[0]) if part.weights is None else part.weights
        weights = team.join(own, forward.rows)
    data = team.join(part.data, forward.rows)
    return attrs.evolve(part, forward=forward, data=data, noise=noise, weights=weights)


def _noise_matrix(part: hc.Problem) -> hc.Array:
    if isinstance(part.noise, hc.NoiseCovariance):
        return part.noise.matrix
    return np.diag(part.noise_std**2)
