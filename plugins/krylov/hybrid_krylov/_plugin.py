"""Registers this package's components."""

import hybrid_core as hc

from ._gengk import GenGK
from ._projections import LSMR, LSQR, DampedLSMR


@hc.hookimpl
def hybrid_register(registry: hc.Registry) -> None:
    registry.add(hc.Bidiagonalizer, "gen-gk", GenGK)
    registry.add(hc.ProjectedSolver, "lsqr", LSQR)
    registry.add(hc.ProjectedSolver, "lsmr", LSMR)
    registry.add(hc.ProjectedSolver, "damped-lsmr", DampedLSMR)
