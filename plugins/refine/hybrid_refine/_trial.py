"""Decide whether edges or a prior without them predicts the data better."""

import math
from collections.abc import Callable

import attrs
import numpy as np
import scipy.fft
from scipy.sparse.linalg import LinearOperator

import hybrid_core as hc

from ._reweighted import column

# The rule counts the parameters of a fit whose weights are given, but these were fitted too. By
# trial on smooth fields and on pictures, a quarter as many again makes the two scores comparable.
_WITH_HIDDEN_PARAMETERS = 1.25
# Leads, in standard errors. Edges do great harm to a smooth field, so they must win clearly. Short
# of a rout, they may only have beaten a prior that is too rough, and must beat a smooth one too.
_CLEAR, _ROUT = 7.0, 50.0
_SMOOTHNESS, _WAVES = 2.5, 2.0  # of that one: Matern's nu, and the half waves at which it rolls off
_FIRST_LOOK = 16  # steps of a rival's solve; it is looked at again each time they double
_BASES = 3 * 2**28  # the bytes that a rival's solve may keep


def edges_earn_their_place(result: hc.Result, grid: hc.Grid) -> bool:
    """Whether `result`, which has edges, wins under generalized cross-validation (GCV)."""
    if result.criterion is None or result.criterion.effective_parameters is None:
        return True  # the rule does not know how many parameters a fit has
    if not (len(result.history) and result.history.misfit[-1]):
        return True
    lead = _lead_over(result.problem.prior.apply, result)
    if not _CLEAR < lead < _ROUT:
        return lead > _CLEAR
    return _lead_over(_smooth_prior(result.problem.prior, grid), result) > _CLEAR


def _lead_over(prior: Callable[[hc.Array], hc.Array], result: hc.Result) -> float:
    """The lead over a solve under `prior`, with the same weights and with the same cells held.

    That solve ends once it has caught up, or gains too slowly to bring the lead below a clear one.
    """
    (m, n), free = result.problem.shape, 1.0 - result.at_bound
    masked = LinearOperator((n, n), lambda x: free * prior(free * x), dtype=float)
    mean = np.where(result.at_bound, result.solution, result.problem.mean)
    limit = min(result.solver.max_iterations, max(_BASES // (16 * min(m, 2 * n)), _FIRST_LOOK))
    solver = attrs.evolve(result.solver, refine=(), max_iterations=limit)  # type: ignore[misc]
    lead, earlier, look = math.inf, math.inf, _FIRST_LOOK
    for step in solver.iterate(attrs.evolve(result.linearized, prior=masked, mean=mean)):
        lead = _lead(result, step.misfit, step.choice.effective_parameters or 0.0)
        if lead <= _CLEAR:
            break
        if step.iteration == look:
            if lead - 2 * max(earlier - lead, 0.0) > _CLEAR:
                break
            earlier, look = lead, 2 * look
    return lead


def _lead(result: hc.Result, misfit: float, parameters: float) -> float:
    """By how many standard errors the score of `result` is better than that of a rival fit."""
    if not misfit:
        return math.inf
    count = result.problem.shape[0]

    def price(parameters: float) -> float:
        """GCV's charge, in units of chi squared: two for each parameter, while they are few."""
        return -2 * count * math.log(max(1 - parameters / count, 1 / count))

    gain = 2 * count * math.log(misfit / result.history.misfit[-1]) + price(parameters)
    gain -= price(_WITH_HIDDEN_PARAMETERS * result.effective_parameters)
    return gain / math.sqrt(max(price(result.effective_parameters), 1.0))


def _smooth_prior(prior: hc.Covariance, grid: hc.Grid) -> Callable[[hc.Array], hc.Array]:
    """Products with a smooth covariance on `grid`. Any further unknowns keep that of `prior`."""
    waves = np.meshgrid(*(np.arange(n) * max(grid.shape) / n for n in grid.shape), indexing="ij")
    spectrum = (1 + sum(k**2 for k in waves) / _WAVES**2) ** -(_SMOOTHNESS + grid.ndim / 2)
    spectrum *= (column(prior, grid.size // 2)[grid.size // 2] or 1.0) / np.mean(spectrum)
    further = np.arange(prior.size) >= grid.size

    def apply(x: hc.Array) -> hc.Array:
        product = np.array(prior.apply(further * x)) if further.any() else np.empty(x.size)
        modes = scipy.fft.dctn(x[: grid.size].reshape(grid.shape), norm="ortho")
        product[: grid.size] = scipy.fft.idctn(spectrum * modes, norm="ortho").ravel()
        return product

    return apply
