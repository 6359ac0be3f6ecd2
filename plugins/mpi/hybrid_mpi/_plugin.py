"""Registers this package's components."""

import hybrid_core as hc

from ._gengk import DistributedGenGK


@hc.hookimpl
def hybrid_register(registry: hc.Registry) -> None:
    registry.add(hc.Bidiagonalizer, "mpi", DistributedGenGK)
