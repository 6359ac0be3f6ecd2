"""One small component for each of hybrid's interfaces."""

import hybrid_core as hc

from .bidiagonalizer import TextbookGK
from .covariance import RandomWalk
from .forward import RunningSum
from .kernel import Cauchy
from .nonlinear import Transmission
from .projection import TruncatedSVD
from .refinement import Huber
from .rule import Likelihood
from .stop import Stalled


@hc.hookimpl
def hybrid_register(registry: hc.Registry) -> None:
    registry.add(hc.ForwardModel, "running-sum", RunningSum)
    registry.add(hc.Covariance, "random-walk", RandomWalk)
    registry.add(hc.Bidiagonalizer, "textbook-gk", TextbookGK)
    registry.add(hc.ProjectedSolver, "truncated-svd", TruncatedSVD)
    registry.add(hc.ParameterRule, "likelihood", Likelihood)
    registry.add(hc.StoppingRule, "stalled", Stalled)
    registry.add(hc.Kernel, "cauchy", Cauchy)
    registry.add(hc.NonlinearModel, "transmission", Transmission)
    registry.add(hc.Refinement, "huber", Huber)
