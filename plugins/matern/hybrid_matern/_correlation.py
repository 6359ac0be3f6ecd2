"""The Matern correlation function, for any smoothness and any distance."""

import math

import numpy as np
import scipy.special

import hybrid_core as hc

_POLYNOMIALS = {1.5: [1.0, 1.0], 2.5: [1 / 3, 1.0, 1.0]}


def matern_correlation(r: hc.Array, nu: float) -> hc.Array:
    """2^(1 - nu) / Gamma(nu) t^nu K_nu(t), with t = sqrt(2 nu) r and `r` in lengths."""
    if nu == 0.5:
        return np.exp(-r)
    if nu == math.inf:
        return np.exp(-0.5 * r * r)
    if nu >= 100:
        return _large_order(r, nu)
    t = np.minimum(math.sqrt(2 * nu) * r, 1e4)  # the value is 0 long before
    if nu in _POLYNOMIALS:
        return np.polyval(_POLYNOMIALS[nu], t) * np.exp(-t)
    with np.errstate(all="ignore"):
        if nu == 1:
            value = t * scipy.special.k1(t)
        else:
            constant = (1 - nu) * math.log(2) - math.lgamma(nu)
            value = np.exp(constant + nu * np.log(t) - t + np.log(scipy.special.kve(nu, t)))
    # K_nu overflows only so near to 0 that the start of the series is exact.
    x = t * t / 4
    near = 1 - x / (nu - 1) * (1 - x / (2 * (nu - 2))) if nu > 3 else 1.0
    return np.where(np.isfinite(value), np.minimum(value, 1.0), near)


def _large_order(r: hc.Array, nu: float) -> hc.Array:
    """Debye's expansion of K_nu(nu z) (DLMF 10.41.4), divided by its limit at z = 0."""

    def series(p: hc.Array) -> hc.Array:
        q, h = p * p, p / nu
        u1 = np.polyval([-5, 3], q) / 24
        u2 = np.polyval([385, -462, 81], q) / 1152
        u3 = np.polyval([-425425, 765765, -369603, 30375], q) / 414720
        return 1 - h * (u1 - h * (u2 - h * u3))

    z2 = 2 * r * r / nu
    s = np.sqrt(1 + z2)
    excess = z2 / (1 + s)  # s - 1, without cancellation
    decay = np.exp(nu * (np.log1p(excess / 2) - excess))
    return decay / np.sqrt(s) * series(1 / s) / series(np.ones(()))
