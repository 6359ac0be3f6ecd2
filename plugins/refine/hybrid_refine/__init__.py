"""Refinements for edges, sparsity and outliers, and priors that are given by a sparse precision."""

from ._edges import Edges
from ._precision import PrecisionCovariance
from ._robust import Robust
from ._scores import outliers
from ._sparse import Sparse

__all__ = ["Edges", "PrecisionCovariance", "Robust", "Sparse", "outliers"]
