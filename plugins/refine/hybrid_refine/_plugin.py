"""Registers this package's components."""

import hybrid_core as hc


@hc.hookimpl
def hybrid_register(registry: hc.Registry) -> None:
    registry.add(hc.Refinement, "edges", "hybrid_refine:Edges")
    registry.add(hc.Refinement, "sparse", "hybrid_refine:Sparse")
    registry.add(hc.Refinement, "robust", "hybrid_refine:Robust")
    registry.add(hc.Refinement, "counts", "hybrid_refine:Counts")
    registry.add(hc.Covariance, "precision", "hybrid_refine:PrecisionCovariance")
