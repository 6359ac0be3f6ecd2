"""Compiled kernels for the products that take most of a solve's time."""

from ._convolution import Convolution
from ._library import variant, variants
from ._sparse import SparseProduct
from ._tikhonov import tikhonov
from ._vectors import dot, scale_and_add

__all__ = [
    "Convolution",
    "SparseProduct",
    "dot",
    "scale_and_add",
    "tikhonov",
    "variant",
    "variants",
]
