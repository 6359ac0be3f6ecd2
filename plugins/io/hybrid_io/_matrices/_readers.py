"""Read the one matrix, vector or array that is wanted from a file."""

import math
from collections.abc import Sequence
from typing import Any, Literal

import numpy as np
import scipy.sparse

import hybrid_core as hc

from .._files import BYTES_PER_VALUE, PathLike, check_size, reading, warn
from .._tables._flags import flags_in
from ._source import ArraySource, arrays_in, choose

MAX_UNKNOWNS = 2**26

_ANY_SIZE = -1  # no array has it, so none is preferred for its size
_DATA = ("b", "d", "y", "bn", "data", "d_obs", "rhs")


def read_matrix(
    path: PathLike | ArraySource, *, usual: Sequence[str] = ("A", "G", "K", "H")
) -> Any:
    """Read a matrix from a Matrix Market, NumPy, MATLAB or text file.

    Parameters
    ----------
    path : path or ArraySource
        The file. ``"FILE:NAME"`` picks one of its variables.
    usual : sequence of str
        If the file holds several arrays and none is picked, one of these names is taken, or else
        the only matrix.

    Returns
    -------
    ndarray or scipy.sparse.csr_array
        Sparse if the file is.
    """
    source = ArraySource.parse(path)
    arrays = arrays_in(source)
    matrix = arrays[choose(source, arrays, usual, None, "the matrix")]
    if matrix.ndim != 2:
        raise hc.InputError(f"{source} has shape {matrix.shape}, so it is not a matrix.")
    if matrix.shape[1] > (limit := min(MAX_UNKNOWNS, hc.usable_memory() // BYTES_PER_VALUE)):
        raise hc.InputError(
            f"{source} has {matrix.shape[1]:,} columns, and the limit is {limit:,}. Solve a "
            "smaller problem."
        )
    check_size(source.path, BYTES_PER_VALUE * matrix.shape[0])
    if not scipy.sparse.issparse(matrix):
        return hc.as_array(matrix, str(source))
    with reading(source.path, "a sparse matrix"):
        if hasattr(matrix, "check_format"):
            matrix.check_format(full_check=True)  # products trust the indices
        return scipy.sparse.csr_array(matrix)


def read_vector(
    path: PathLike | ArraySource,
    size: int | None = None,
    *,
    usual: Sequence[str] = _DATA,
    meaning: str = "the data",
    order: str = "C",
    allow_missing: bool = False,
    allow_infinite: bool = False,
) -> hc.Array:
    """Read values that go with the rows or the columns of a matrix, flat.

    Parameters
    ----------
    path : path or ArraySource
        The file. ``"FILE:NAME"`` picks one of its variables, or a column of a table.
    size : int, optional
        How many values there must be.
    usual : sequence of str
        If the file holds several arrays and none is picked, one of these names is taken, or else
        the only array of the right size.
    meaning : str
        What messages call the values.
    order : {"C", "F"}
        How to flatten an array. MATLAB's arrays are always flattened by columns, as ``X(:)`` is.
    allow_missing : bool
        Return NaN where a value is missing, or is a flag such as -999 that no other value comes
        near, and do not refuse the file.
    allow_infinite : bool
        Likewise let infinities through, from the formats that can hold them. A table cannot.
    """
    source = ArraySource.parse(path)
    by_columns = "F" in (_checked(order), source.order)
    values = _dense(source, size, usual, meaning, allow_missing, allow_infinite)
    return values.ravel("F" if by_columns else "C")


def read_array(
    path: PathLike | ArraySource,
    shape: Sequence[int] | None = None,
    *,
    usual: Sequence[str] = (),
    meaning: str = "the array",
    order: str = "C",
    allow_missing: bool = False,
    allow_infinite: bool = False,
) -> hc.Array:
    """Read a dense array, such as a sinogram, in the shape in which its author saw it.

    Parameters
    ----------
    path : path or ArraySource
        The file. ``"FILE:NAME"`` picks one of its variables, or a column of a table.
    shape : sequence of int, optional
        The shape that it must have, unless the file holds one row or column of as many values.
        Without `shape`, one row or column comes back flat.
    usual, meaning, allow_missing, allow_infinite
        As for `read_vector`.
    order : {"C", "F"}
        How one row or column is folded to `shape`.
    """
    source = ArraySource.parse(path)
    size = None if shape is None else math.prod(shape)
    values = _dense(source, size, usual, meaning, allow_missing, allow_infinite, shape)
    flat = values.size == max(values.shape, default=1)
    if shape is None:
        return values.ravel() if flat else values
    if not flat and values.squeeze().shape != tuple(n for n in shape if n != 1):
        turned = " Transpose it." if values.shape[::-1] == tuple(shape) else ""
        raise hc.InputError(
            f"{source} has shape {values.shape}, but {meaning} must have {tuple(shape)}.{turned}"
        )
    return values.reshape(shape, order=_checked(order))


def _checked(order: str) -> Literal["C", "F"]:
    if order not in ("C", "F"):
        raise hc.InputError(f"The order is {order!r}. Give C or F.")
    return "F" if order == "F" else "C"


def _dense(
    source: ArraySource,
    size: int | None,
    usual: Sequence[str],
    meaning: str,
    allow_missing: bool,
    allow_infinite: bool,
    shape: Sequence[int] | None = None,
) -> hc.Array:
    arrays = arrays_in(source, allow_missing)
    values = arrays[choose(source, arrays, usual, _ANY_SIZE if size is None else size, meaning)]
    count = math.prod(values.shape)
    if size is not None and count != size:
        wanted = f"{size}" + ("" if shape is None else f", of shape {tuple(shape)},")
        raise hc.InputError(
            f"{source} has {count} values, of shape {values.shape}, but {meaning} must have "
            f"{wanted} to suit the forward model."
        )
    check_size(source.path, 8 * count)
    values = values.toarray() if scipy.sparse.issparse(values) else values
    if values.dtype.kind in "if":
        values = _unflagged(values, source, allow_missing)
    if not ((allow_missing or allow_infinite) and values.dtype.kind == "f"):
        return hc.as_array(values, str(source))
    allowed = (allow_missing & np.isnan(values)) | (allow_infinite & np.isinf(values))
    hc.as_array(np.where(allowed, 0, values), str(source))
    return np.asarray(values, dtype=float)


def _unflagged(values: Any, source: ArraySource, allow_missing: bool) -> Any:
    """An array with NaN for its flags, which are the same as a table's, if it may have gaps."""
    flat = np.where(np.isinf(values), np.nan, values).ravel()
    if not (flagged := flags_in(flat, np.empty(0))).any():
        return values
    found = f"In {source}, {flat[flagged][0]:g}"
    if not allow_missing:
        warn(
            f"{found} looks like the mark of a missing value. None can be left out, so it is used."
        )
        return values
    warn(f"{found} is taken to mark a missing value.")
    return np.where(flagged.reshape(values.shape), np.nan, values)
