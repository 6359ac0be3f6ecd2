"""The Gaussian log density, which `learn` and kriging both maximise.

They find its two terms in unlike ways: `learn` from a spectrum that products reveal, and kriging
from Cholesky factors of a kernel's entries.
"""

import math


def log_density(logdet: float, square: float, count: float, scale: float = 1.0) -> float:
    """Of `count` values y under N(0, `scale` K), given log det K and `square` = y' K^-1 y."""
    return -0.5 * (logdet + count * math.log(2 * math.pi * scale) + square / scale)
