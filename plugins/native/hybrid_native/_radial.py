"""Covariances of scattered points under kernels that depend on a distance."""

import ctypes
from collections.abc import Sequence

import attrs
import numpy as np

import hybrid_core as hc

from ._library import library

_MOST_AXES = 4


class _Term(ctypes.Structure):
    _fields_ = (
        *((name, ctypes.c_double) for name in ("variance", "first", "step")),
        ("metric", ctypes.c_double * _MOST_AXES**2),
        ("count", ctypes.c_int64),
        *((name, ctypes.c_void_p) for name in ("pieces", "slopes")),
    )


def _packed(value: hc.Array) -> hc.Array:
    return np.ascontiguousarray(value, dtype=float)


@attrs.frozen(eq=False)
class RadialTable:
    """A kernel as cubic pieces in the logarithm of the distance r = ``|metric @ lag|``.

    Parameters
    ----------
    metric : ndarray
        Of shape (d, d), with d up to 4.
    variance : float
        A factor on all values.
    first, step : float
        Where the pieces begin, and their width. The kernel is level beyond them.
    pieces : ndarray
        Of shape (n, 4): the coefficients of each, from the constant on, over a width of 1.
    slopes : ndarray, optional
        Of shape (n + 1,): the derivative by a parameter of the kernel, at the pieces' ends.
    """

    metric: hc.Array = attrs.field(converter=_packed)
    variance: float
    first: float
    step: float
    pieces: hc.Array = attrs.field(converter=_packed)
    slopes: hc.Array | None = attrs.field(
        default=None, converter=attrs.converters.optional(_packed)
    )


def radial_sum(tables: Sequence[RadialTable], x: hc.Array, y: hc.Array | None = None) -> hc.Array:
    """Return the sum of kernels between the points `x`, (g, k, d), and `y`, (g, l, d), or `x`.

    The shape is (g, layers, k, l), and the sum is the first layer. If the tables have slopes, each
    adds the layers of its own value, of its slope, and of k'(r) / r times lag[a] lag[b] for each
    a >= b. Any derivative by its metric is a combination of those.
    """
    x, y = _packed(x), None if y is None else _packed(y)
    (groups, rows, axes), sloped = x.shape, [t.slopes for t in tables if t.slopes is not None]
    fitting = all(t.metric.shape == (axes, axes) and t.pieces.shape[1:] == (4,) for t in tables)
    fitting &= all(t.pieces.size for t in tables) and (y is None or y.shape[::2] == (groups, axes))
    sizes = [s.shape for s in sloped] in ([], [(len(t.pieces) + 1,) for t in tables])
    if not (tables and fitting and sizes and 0 < axes <= _MOST_AXES):
        raise hc.InputError(
            "The tables and the points do not have the shapes that belong together."
        )
    terms = (_Term * len(tables))()
    for term, table in zip(terms, tables, strict=True):
        term.variance, term.first, term.step = table.variance, table.first, table.step
        term.metric[: axes**2] = table.metric.ravel().tolist()
        term.count, term.pieces = len(table.pieces), table.pieces.ctypes.data
        term.slopes = None if table.slopes is None else table.slopes.ctypes.data
    layers = 1 + len(sloped) * (2 + axes * (axes + 1) // 2)
    out = np.empty((groups, layers, rows, rows if y is None else y.shape[1]))
    arrays = (None if each is None else ctypes.c_void_p(each.ctypes.data) for each in (x, y, out))
    library().radial(terms, len(tables), axes, *map(ctypes.c_int64, out.shape), *arrays)
    return out


def inverse_factors(covariances: hc.Array) -> hc.Array:
    """Return the inverse of the lower Cholesky factor of each small matrix in a stack.

    Raises
    ------
    numpy.linalg.LinAlgError
        If one is not positive definite.
    """
    found = np.array(covariances, dtype=float, order="C")
    if found.ndim != 3 or found.shape[1] != found.shape[2]:
        raise hc.InputError(f"covariances has shape {found.shape}. Give a stack of square ones.")
    work = np.empty(2 * found.shape[1])
    arrays = (ctypes.c_void_p(each.ctypes.data) for each in (found, work))
    if not library().inverse_factors(*map(ctypes.c_int64, found.shape[:2]), *arrays):
        raise np.linalg.LinAlgError("A matrix is not positive definite.")
    return found
