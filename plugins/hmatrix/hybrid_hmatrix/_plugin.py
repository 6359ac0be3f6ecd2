"""Registers this package's components."""

import hybrid_core as hc

from ._covariance import HMatrixCovariance


@hc.hookimpl
def hybrid_register(registry: hc.Registry) -> None:
    registry.add(hc.Covariance, "hmatrix", HMatrixCovariance)
