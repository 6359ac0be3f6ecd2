"""Registers this package's components."""

import hybrid_core as hc

from ._auto import Auto
from ._projected import GCV, UPRE, WGCV, Discrepancy, Optimal
from ._stops import AutoStop, GCVStop, ResidualStop


@hc.hookimpl
def hybrid_register(registry: hc.Registry) -> None:
    registry.add(hc.ParameterRule, "auto", Auto)
    registry.add(hc.ParameterRule, "gcv", GCV)
    registry.add(hc.ParameterRule, "wgcv", WGCV)
    registry.add(hc.ParameterRule, "dp", Discrepancy)
    registry.add(hc.ParameterRule, "upre", UPRE)
    registry.add(hc.ParameterRule, "optimal", Optimal)
    registry.add(hc.StoppingRule, "auto", AutoStop)
    registry.add(hc.StoppingRule, "gcv", GCVStop)
    registry.add(hc.StoppingRule, "residual", ResidualStop)
