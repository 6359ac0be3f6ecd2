"""Orthogonalise a vector against a basis that is stored in panels."""

import ctypes
from collections.abc import Sequence

import numpy as np

import hybrid_core as hc

from ._library import library
from ._memory import scratch

_CHUNKS = 4  # as in projection.h


class _Job(ctypes.Structure):
    _fields_ = (
        *((name, ctypes.c_int64) for name in ("length", "count", "rows", "width")),
        *((name, ctypes.c_void_p) for name in ("panels", "duals", "x", "inner", "sums")),
    )


def project_out(
    x: hc.Array, panels: Sequence[hc.Array], duals: Sequence[hc.Array], count: int, width: int
) -> hc.Array:
    """Take from `x`, in place, each vector times the inner product of `x` with its dual.

    Parameters
    ----------
    x : ndarray
        A contiguous float64 vector.
    panels, duals : sequence of ndarray
        Flat float64 arrays of one size. Each holds some vectors: first the leading `width` entries
        of every one of them, then the next `width`, and so on.
    count : int
        How many vectors there are in all.
    width : int
        See `panels`.

    Returns
    -------
    ndarray
        The inner products.
    """
    arrays, rows = [*panels, *duals], panels[0].size // max(x.size, 1)
    plain = all(a.dtype == np.float64 and a.flags.c_contiguous for a in (x, *arrays))
    alike = all(a.size == rows * x.size for a in arrays) and len(panels) == len(duals)
    if not (
        plain and alike and x.flags.writeable and width > 0 and 0 < count <= rows * len(panels)
    ):
        raise hc.InputError("The panels do not hold that many contiguous float64 vectors like x.")
    pointers = (np.array([a.ctypes.data for a in each], np.uintp) for each in (panels, duals))
    buffers = *pointers, x, np.empty(count), scratch("sums", _CHUNKS * x.nbytes)
    job = _Job(x.size, count, rows, width, *(each.ctypes.data for each in buffers))
    library().project_out(ctypes.byref(job), hc.get_threads())
    return buffers[3]
