"""Decide whether edges or the user's own prior predicts the data better."""

import collections
import math

import attrs
import numpy as np
from scipy.sparse.linalg import LinearOperator

import hybrid_core as hc

# The rule counts the parameters of a fit whose weights are given, but these were fitted too. By
# trial on smooth fields and on pictures, a quarter as many again makes the two scores comparable.
_HIDDEN_PARAMETERS = 0.25
_STANDARD_ERRORS = 3.0  # edges do great harm to a smooth field, so they must win clearly


def edges_earn_their_place(result: hc.Result, first: hc.Result | None) -> bool:
    """Compare the scores of generalized cross-validation (GCV) of the two priors.

    `result` was solved with edges, and `first` under the user's prior.
    """
    if result.criterion is None or result.criterion.effective_parameters is None:
        return True  # the rule does not know how many parameters a fit has
    problem = result.problem
    same_problem = result.weights is problem.weights and not result.at_bound.any()
    if (
        same_problem
        and isinstance(problem.forward, hc.ForwardModel)
        and first is not None
        and len(first.history)
    ):
        plain = first.history.misfit[-1], first.effective_parameters
    else:
        plain = _plain_fit(result)
    if not (len(result.history) and result.history.misfit[-1] and plain[0]):
        return True
    count = problem.shape[0]

    def price(parameters: float) -> float:
        """GCV's charge, in units of chi squared: two for each parameter, while they are few."""
        return -2 * count * math.log(max(1 - parameters / count, 1 / count))

    cost = price(result.effective_parameters)
    gain = 2 * count * math.log(plain[0] / result.history.misfit[-1]) + price(plain[1]) - cost
    return gain > _HIDDEN_PARAMETERS * cost + _STANDARD_ERRORS * math.sqrt(cost)


def _plain_fit(result: hc.Result) -> tuple[float, float]:
    """The misfit and parameters under the user's prior, with the same weights and held cells."""
    problem, free = result.problem, 1.0 - result.at_bound
    prior = LinearOperator(
        (free.size,) * 2, lambda x: free * problem.prior.apply(free * x), dtype=float
    )
    mean = np.where(result.at_bound, result.solution, problem.mean)
    plain = attrs.evolve(result.linearized, prior=prior, mean=mean)
    solver = attrs.evolve(result.solver, refine=())  # type: ignore[misc]
    for last in collections.deque(solver.iterate(plain), maxlen=1):
        return last.misfit, last.choice.effective_parameters or 0.0
    return 0.0, 0.0
