"""Registers this package's components."""

import hybrid_core as hc

from ._dense import DenseCovariance
from ._fft import FFTCovariance
from ._kernels import GammaExponential, Matern


@hc.hookimpl
def hybrid_register(registry: hc.Registry) -> None:
    registry.add(hc.Kernel, "matern", Matern)
    registry.add(hc.Kernel, "gamma-exponential", GammaExponential)
    registry.add(hc.Covariance, "fft", FFTCovariance)
    registry.add(hc.Covariance, "dense", DenseCovariance)
