"""The simple ground at the centre of the prior: a constant, or a gradient below a surface."""

import numpy as np

import hybrid_core as hc

_GENTLEST = 0.2  # the least rise of velocity over the longest offset, so that rays do dive
_MISFIT = 0.05  # in log time: a pick that is further from the gradient's curve counts for less


def gradient(depths: hc.Array, offsets: hc.Array, times: hc.Array) -> hc.Array:
    """The slowness at `depths` of the velocity v + g depth that fits the times best.

    Its rays are circles, and take ``2 asinh(g offset / 2 v) / g``. Below the deepest of them, and
    some way above the surface, the velocity is held level.
    """
    from scipy.optimize import least_squares

    longest, apparent = offsets.max(), np.log(offsets / times)

    def misfit(logs: hc.Array) -> hc.Array:
        bend = np.exp(logs[1]) * offsets / longest / 2
        return np.asarray(apparent - logs[0] + np.log(np.arcsinh(bend) / bend))

    lowest = [-np.inf, np.log(_GENTLEST)]
    # No steeper than doubles the velocity within half the shortest offset, which no ray could tell.
    highest = [np.inf, np.log(4 * longest / offsets.min())]
    start = [np.median(apparent), 0.0]
    found = least_squares(misfit, start, bounds=(lowest, highest), loss="soft_l1", f_scale=_MISFIT)
    velocity, doubling = np.exp(found.x[0]), longest / np.exp(found.x[1])
    deepest = np.hypot(doubling, longest / 2) - doubling
    return np.asarray(1 / (velocity * (1 + np.clip(depths, -doubling / 4, deepest) / doubling)))
