"""The marginal likelihood over the scales, as exactly as `learn` and the spread need it."""

from operator import methodcaller

import attrs
import numpy as np
import scipy.linalg

import hybrid_core as hc
from hybrid_krylov import GenGK

from .._dataspace import DataSpace
from .._preconditioned import Preconditioned
from ._lanczos import brackets
from ._preconditioned import preconditioned_fit
from ._profile import Fit, Profile, Scales
from ._surrogate import rough_bracket

_GAP = 0.05  # between the bounds on the log likelihood, at which Lanczos steps end
_MISLEADING_GAP = 2.0  # what a parameter two standard errors off loses; a wider gap is warned of
_MOST_STEPS = 800  # bounds the cost of one evaluation
_GROWTH = 4  # the bounds are compared each time the steps have grown by a quarter
# The error of the preconditioned solves, in the prior's norm. The likelihood's is about its square
# times the effective parameters.
_TOLERANCE, _ROUGH_TOLERANCE = 0.02, 0.1


def by_eigenvalues(problem: hc.Problem, scales: Scales) -> Fit:
    """Exactly, at the cost of one product for each datum."""
    space = DataSpace(problem)
    values, vectors = scipy.linalg.eigh(space.signal(), overwrite_a=True, driver="evd")
    values = np.maximum(values, 0.0)
    trace, form = (values, np.ones_like(values)), (values, (space.departure()[:, 0] @ vectors) ** 2)
    return Profile(trace, form, len(values), scales).maximum(problem.prior.accuracy)


def by_lanczos(problem: hc.Problem, scales: Scales, probes: int) -> Fit:
    """The probes are the same at each call, so the estimate is a smooth function of the prior."""
    run = GenGK().start(problem)
    runs = [run, *map(run.probe, range(probes))]
    for bracket in brackets(runs, problem.shape[0], scales, _GROWTH, _MOST_STEPS):
        fit = bracket.lower.maximum(problem.prior.accuracy)
        if (gap := bracket.gap(fit.ratio)) <= _GAP:
            break
    return attrs.evolve(fit, converged=gap <= _MISLEADING_GAP)


def by_solves(way: Preconditioned, scales: Scales, probes: int) -> Fit:
    """From preconditioned solves."""
    best = methodcaller("maximum", way.problem.prior.accuracy)
    return preconditioned_fit(way, scales, probes, _TOLERANCE, best)[0]


def estimated_profile(problem: hc.Problem, count: int) -> Profile:
    """That of `count` data, for the cost of a few solves. It holds from its maximum's lambda up.

    The problem has white noise and a mean of 0.
    """
    if way := Preconditioned.of(problem):
        profile = preconditioned_fit(way, Scales(), 1, _ROUGH_TOLERANCE, Profile.coarse_maximum)[1]
    else:
        run = GenGK().start(problem)
        profile = rough_bracket([run, run.probe(0)], count, _MOST_STEPS).radau
    return attrs.evolve(profile, count=count)
