"""Registers this package's components."""

import hybrid_core as hc

from ._arnoldi import Arnoldi
from ._auto import AutoSubspace
from ._flexible import Flexible
from ._fourier import FourierPreconditioner
from ._gengk import GenGK
from ._gks import GKS
from ._projections import LSMR, LSQR, DampedLSMR


@hc.hookimpl
def hybrid_register(registry: hc.Registry) -> None:
    registry.add(hc.Bidiagonalizer, "gen-gk", GenGK)
    registry.add(hc.Bidiagonalizer, "gks", GKS)
    registry.add(hc.Bidiagonalizer, "auto", AutoSubspace)
    registry.add(hc.Bidiagonalizer, "arnoldi", Arnoldi)
    registry.add(hc.Bidiagonalizer, "flexible", Flexible)
    registry.add(hc.Preconditioner, "fourier", FourierPreconditioner)
    registry.add(hc.ProjectedSolver, "lsqr", LSQR)
    registry.add(hc.ProjectedSolver, "lsmr", LSMR)
    registry.add(hc.ProjectedSolver, "damped-lsmr", DampedLSMR)
