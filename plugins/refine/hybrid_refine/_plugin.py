"""Registers this package's components."""

import hybrid_core as hc

from ._edges import Edges
from ._precision import PrecisionCovariance
from ._robust import Robust
from ._sparse import Sparse


@hc.hookimpl
def hybrid_register(registry: hc.Registry) -> None:
    registry.add(hc.Refinement, "edges", Edges)
    registry.add(hc.Refinement, "sparse", Sparse)
    registry.add(hc.Refinement, "robust", Robust)
    registry.add(hc.Covariance, "precision", PrecisionCovariance)
