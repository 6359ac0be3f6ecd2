"""A hierarchical-matrix covariance for scattered points."""

from ._covariance import HMatrixCovariance

__all__ = ["HMatrixCovariance"]
