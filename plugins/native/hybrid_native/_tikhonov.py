"""What rules ask of the small problem many times in each step."""

import ctypes
import math

import numpy as np

import hybrid_core as hc

from ._library import library


def tikhonov(bidiagonal: hc.Bidiagonal, regularization: float) -> tuple[float, float]:
    """Return the misfit of the Tikhonov solution, and the sum of its filter factors."""
    alphas, betas = (np.ascontiguousarray(x, float) for x in (bidiagonal.alphas, bidiagonal.betas))
    if alphas.shape != betas.shape:
        raise hc.InputError("A bidiagonal matrix has as many alphas as betas.")
    found, scale = (ctypes.c_double * 2)(), bidiagonal.scale
    sizes = ctypes.c_double(scale), ctypes.c_double((regularization / scale) ** 2)
    library().tikhonov(
        ctypes.c_int64(alphas.size - 1), alphas.tobytes(), betas.tobytes(), *sizes, found
    )
    return float(betas[0]) * math.sqrt(found[0]), max(found[1], 0.0)
