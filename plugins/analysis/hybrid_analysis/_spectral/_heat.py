"""The inverse heat problem, after ``heat`` in Hansen's Regularization Tools (1994)."""

import math

import numpy as np
import scipy.linalg

import hybrid_core as hc


def heat(
    size: int = 256, *, kappa: float = 1.0, relative_noise: float = 2e-5, seed: int = 0
) -> hc.Synthetic:
    """Simulate temperatures inside a body, from which its surface's history is to be found.

    This is a Volterra equation of the first kind on times from 0 to 1, with the kernel
    ``t^(-3/2) exp(-1 / (4 kappa^2 t)) / (2 kappa sqrt(pi))``, by the midpoint rule. The truth is
    one pulse. The problem is Hansen's (Numerical Algorithms 6, 1994).

    Parameters
    ----------
    size : int
        The number of data, and of unknowns. The matrix is dense.
    kappa : float
        The square root of the diffusivity. 1 is severely ill-posed, and 5 is mild.
    relative_noise : float
        The norm of the noise over that of the exact data. The default gives the standard
        deviation of about 1e-6 in Chung and Saibaba's Picard plots.
    seed : int
        Draws the noise.
    """
    size, kappa = hc.as_count(size, "size"), hc.as_positive(kappa, "kappa")
    if 8 * size**2 > hc.usable_memory() / 2:
        raise hc.InputError(
            f"size={size:,} needs a dense matrix of {8 * size**2 / 2**30:,.0f} GiB. Give less."
        )
    grid = hc.Grid(size, spacing=1 / size)
    t = grid.axes[0]
    kernel = t**-1.5 * np.exp(-1 / (4 * kappa**2 * t)) / (2 * kappa * math.sqrt(math.pi))
    matrix = scipy.linalg.toeplitz(kernel / size, np.zeros(size))
    x = 20 * np.arange(1, size + 1) / size
    pulse = [0.1875 * x**2, 0.75 + (x - 2) * (3 - x), 0.75 * np.exp(6 - 2 * x)]
    truth = np.select([x < 2, x < 3, x <= 10], pulse)
    return hc.Synthetic.simulate(matrix, truth, grid, relative_noise, seed)
