"""Sums over long vectors, on either path. None of them wakes BLAS's threads, which would spin."""

import ctypes

import numpy as np

import hybrid_core as hc

from ._library import library, variant

_SHORT = 10_000  # OpenBLAS keeps to one thread up to here
_COMPILED = 2**15  # on a shorter vector, the call costs more than it saves
_THREADED = 2**17


def dot(x: hc.Array, y: hc.Array) -> float:
    """Return the inner product of two vectors."""
    if x.size <= _SHORT:
        return float(x @ y)
    if not _compiled(x, y):
        return float(np.einsum("i,i->", x, y))
    function = library().dot
    function.restype = ctypes.c_double
    return float(function(ctypes.c_int64(x.size), _address(x), _address(y), _threads(x)))


def scale_and_add(x: hc.Array, factor: float, y: hc.Array) -> None:
    """Replace `x` by ``factor * x + y``. The two must not overlap."""
    if not (_compiled(x, y) and x.flags.writeable):
        x *= factor
        x += y
    else:
        size, scale = ctypes.c_int64(x.size), ctypes.c_double(factor)
        library().scale_and_add(size, _address(x), scale, _address(y), _threads(x))


def _compiled(x: hc.Array, y: hc.Array) -> bool:
    if x.size < _COMPILED:
        return False
    plain = x.dtype == y.dtype == np.float64 and x.flags.c_contiguous and y.flags.c_contiguous
    return plain and x.shape == y.shape and variant() != "plain"


def _address(x: hc.Array) -> ctypes.c_void_p:
    return ctypes.c_void_p(x.ctypes.data)


def _threads(x: hc.Array) -> int:
    return hc.get_threads() if x.size >= _THREADED else 1
