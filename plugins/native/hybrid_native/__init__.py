"""Compiled kernels for the products that take most of a solve's time."""

from ._convolution import Convolution
from ._library import variant, variants
from ._projection import project_out
from ._radial import RadialTable, inverse_factors, radial_sum
from ._sparse import SparseProduct
from ._tikhonov import tikhonov
from ._vectors import dot, scale_and_add

__all__ = [
    "Convolution",
    "RadialTable",
    "SparseProduct",
    "dot",
    "inverse_factors",
    "project_out",
    "radial_sum",
    "scale_and_add",
    "tikhonov",
    "variant",
    "variants",
]
