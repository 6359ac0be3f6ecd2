"""Decide whether edges or a prior without them predicts the data better."""

import collections
import math
from collections.abc import Callable
from typing import TypeAlias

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
_CLEAR, _ROUT = 7.0, 20.0
_SMOOTHNESS, _WAVES = 2.5, 2.0  # of that one: Matern's nu, and the half waves at which it rolls off

Fit: TypeAlias = tuple[float, float]  # the misfit and the effective parameters


def edges_earn_their_place(result: hc.Result, first: hc.Result, grid: hc.Grid) -> bool:
    """Compare the priors' scores under generalized cross-validation (GCV).

    `result` was solved with edges, and `first` under the user's prior.
    """
    if result.criterion is None or result.criterion.effective_parameters is None:
        return True  # the rule does not know how many parameters a fit has
    problem = result.problem
    unchanged = result.weights is problem.weights and not result.at_bound.any()
    if unchanged and isinstance(problem.forward, hc.ForwardModel) and len(first.history):
        lead = _lead(result, (first.history.misfit[-1], first.effective_parameters))
    else:
        lead = _lead(result, _fit(result, problem.prior.apply))
    if not _CLEAR < lead < _ROUT:
        return lead > _CLEAR
    return _lead(result, _fit(result, _smooth_prior(problem.prior, grid))) > _CLEAR


def _lead(result: hc.Result, rival: Fit) -> float:
    """By how many standard errors the score of `result` is the better."""
    if not (len(result.history) and result.history.misfit[-1] and rival[0]):
        return math.inf
    count = result.problem.shape[0]

    def price(parameters: float) -> float:
        """GCV's charge, in units of chi squared: two for each parameter, while they are few."""
        return -2 * count * math.log(max(1 - parameters / count, 1 / count))

    gain = 2 * count * math.log(rival[0] / result.history.misfit[-1]) + price(rival[1])
    gain -= price(_WITH_HIDDEN_PARAMETERS * result.effective_parameters)
    return gain / math.sqrt(max(price(result.effective_parameters), 1.0))


def _fit(result: hc.Result, prior: Callable[[hc.Array], hc.Array]) -> Fit:
    """The fit under another `prior`, with the same weights and with the same cells held."""
    free = 1.0 - result.at_bound
    masked = LinearOperator((free.size,) * 2, lambda x: free * prior(free * x), dtype=float)
    mean = np.where(result.at_bound, result.solution, result.problem.mean)
    plain = attrs.evolve(result.linearized, prior=masked, mean=mean)
    solver = attrs.evolve(result.solver, refine=())  # type: ignore[misc]
    for last in collections.deque(solver.iterate(plain), maxlen=1):
        return last.misfit, last.choice.effective_parameters or 0.0
    return 0.0, 0.0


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
