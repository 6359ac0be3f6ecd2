"""Numbers that are written to say that there is no value."""

import numpy as np
from numpy.typing import NDArray

import hybrid_core as hc

#: GSLIB trims values of this size, and the flags of Surfer, NetCDF and GDAL lie beyond it.
VAST = 1e21

_USUAL = (-999, -999.25, -999.9, -999.99, -9999, -9999.9, -9999.99, -99999, -999999, -9999999)
_LONG = (*_USUAL, -32767, -32768, -2147483647, -2147483648)  # and the ends of the integers
_SHORT = (-99, -99.9, -99.99)  # These are often true values, so more evidence is asked of them:
_WITNESSES = 5  # this many other values, all closer to each other than to the flag.
_DWARFED = 1e-6  # A vast value is a flag if all the others are below this share of `VAST`,
_KINDS = 2  # and there are no more sizes of it than this.
_UNPHYSICAL = 1e30  # With only zeros to compare it with, it must be as large as this.


def flags_in(values: hc.Array, context: hc.Array) -> NDArray[np.bool_]:
    """Return which `values` are flags: those of a usual form that no other value comes near.

    `context` holds the same quantity from another file, so that both are judged alike.

    Examples
    --------
    >>> flags_in(np.array([3.0, -999]), np.empty(0)), flags_in(np.array([-999]), np.array([-950]))
    (array([False,  True]), array([False]))
    """
    every = np.concatenate([values, context], dtype=float)
    long, short, vast = np.isin(every, _LONG), np.isin(every, _SHORT), np.abs(every) >= VAST
    others = every[~(long | short | vast | np.isnan(every))]
    low, high = others.min(initial=np.inf), others.max(initial=-np.inf)
    flagged = long & (low > every / 2)
    if others.size >= _WITNESSES:
        flagged |= short & (low > every / 2) & (low - every > high - low)
    sizes = np.unique(np.abs(every[vast]))
    if 0 < sizes.size <= _KINDS and np.abs(others).max(initial=0) < _DWARFED * VAST:
        flagged |= vast & (others.any() or sizes[0] >= _UNPHYSICAL)
    return flagged[: values.size]
