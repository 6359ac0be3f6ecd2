"""Matern and gamma-exponential kernels, with FFT and dense covariances."""

from ._dense import DenseCovariance
from ._fft import FFTCovariance
from ._kernels import GammaExponential, Matern

__all__ = ["DenseCovariance", "FFTCovariance", "GammaExponential", "Matern"]
