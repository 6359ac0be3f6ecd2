"""Read the one matrix, vector or array that is wanted from a file."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
import scipy.sparse

import hybrid_core as hc

from .._files import PathLike, check_cells, check_size, reading
from ._source import ArraySource, arrays_in, choose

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
    suitable = [k for k, v in arrays.items() if v.ndim == 2 and min(v.shape) > 1]
    matrix = choose(source, arrays, usual, suitable, "the matrix")
    if matrix.ndim != 2:
        raise hc.InputError(f"{source} has shape {matrix.shape}, so it is not a matrix.")
    check_cells(matrix.shape[1], "Solve a smaller problem.")
    check_size(source.path, 200 * matrix.shape[0])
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
    """
    source = ArraySource.parse(path)
    values = _dense(source, size, usual, meaning)
    by_columns = "F" in (order, source.order)
    return hc.as_vector(np.ravel(values, "F" if by_columns else "C"), str(source))


def read_array(
    path: PathLike | ArraySource,
    shape: Sequence[int] | None = None,
    *,
    usual: Sequence[str] = (),
    meaning: str = "the array",
) -> hc.Array:
    """Read a dense array, such as a sinogram, in the shape in which its author saw it.

    Parameters
    ----------
    path : path or ArraySource
        The file. ``"FILE:NAME"`` picks one of its variables, or a column of a table.
    shape : sequence of int, optional
        The shape that it must have. A flat list of as many values is folded to it, in the order
        of the program that wrote the file. Without `shape`, one row or column comes back flat.
    usual, meaning
        As for `read_vector`.
    """
    source = ArraySource.parse(path)
    size = None if shape is None else math.prod(shape)
    values = hc.as_array(_dense(source, size, usual, meaning), str(source))
    flat = values.size == max(values.shape, default=1)
    if shape is None:
        return values.ravel() if flat else values
    if not flat and values.squeeze().shape != tuple(n for n in shape if n != 1):
        turned = " Transpose it." if values.shape[::-1] == tuple(shape) else ""
        raise hc.InputError(
            f"{source} has shape {values.shape}, but {meaning} must have {tuple(shape)}.{turned}"
        )
    return values.reshape(shape, order="F" if source.order == "F" else "C")


def _dense(source: ArraySource, size: int | None, usual: Sequence[str], meaning: str) -> Any:
    arrays = arrays_in(source)
    suitable = [k for k, v in arrays.items() if math.prod(v.shape) == size]
    values = choose(source, arrays, usual, suitable, meaning)
    count = math.prod(values.shape)
    if size is not None and count != size:
        raise hc.InputError(
            f"{source} has {count} values, of shape {values.shape}, but {meaning} must have "
            f"{size} to suit the forward model."
        )
    check_size(source.path, 8 * count)
    return values.toarray() if scipy.sparse.issparse(values) else values
