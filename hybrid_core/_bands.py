"""Fast products with a matrix: the layout that suits the cache, cut into one band per thread."""

from itertools import pairwise
from typing import Any

import numpy as np
import scipy.sparse

from ._arrays import Array
from ._errors import InputError
from ._machine import get_threads, parallel_map

_ENTRIES_PER_THREAD = 400_000  # below this, waking a thread costs as much as it saves
_CACHED_VALUES = 2**13  # a vector this short stays in the nearest cache however it is visited
_MOST_COPIED = 2**25  # entries; a larger matrix is not worth holding twice
_SHORT_ROW = 5  # entries


class Bands:
    """Bands of rows of a matrix or, if `by_column`, of its transpose."""

    def __init__(self, matrix: Any) -> None:
        entries = matrix.nnz if scipy.sparse.issparse(matrix) else 0
        self.by_column = 0 < entries <= _MOST_COPIED and _rows_jump(matrix)
        if self.by_column:
            matrix = _narrow_indices(matrix).T.tocsr()
        rows, columns = self._shape = matrix.shape
        # Each band of the transposed product yields a whole vector to add, and must earn that.
        count = min(get_threads(), entries // max(_ENTRIES_PER_THREAD, 2 * columns))
        if count < 2:
            self._bands = [(slice(None), matrix, matrix.T)]
        else:
            cuts = np.searchsorted(matrix.indptr, np.arange(1, count) * entries // count)
            self._bands = [_view(matrix, *ends) for ends in pairwise(np.unique([0, *cuts, rows]))]
        if self.by_column and entries < _SHORT_ROW * rows:
            # On rows this short, CSR's inner loop spends its time on mispredicted branches.
            flat = [(span, band.tocoo(copy=False)) for span, band, _ in self._bands]
            self._bands = [(span, band, band.T) for span, band in flat]

    def times(self, x: Array) -> Array:
        """The banded matrix times a vector or a block."""
        x = _conforming(x, self._shape[1])
        parts = parallel_map(lambda band: np.atleast_1d(band[1] @ x), self._bands)
        return parts[0] if len(parts) == 1 else np.concatenate(parts)

    def transposed_times(self, y: Array) -> Array:
        """Its transpose times a vector or a block."""
        y = _conforming(y, self._shape[0])
        total, *others = parallel_map(lambda band: np.atleast_1d(band[2] @ y[band[0]]), self._bands)
        for part in others:
            total += part
        return total


def _conforming(x: Array, length: int) -> Array:
    if len(x) != length:
        raise InputError(f"The vector has {len(x)} values, but this product takes {length}.")
    return np.asarray(x)


def _rows_jump(matrix: Any) -> bool:
    """Whether rows skip about in a long vector, as rays do. Columns then visit a short one."""
    if matrix.shape[1] <= max(matrix.shape[0], _CACHED_VALUES) or matrix.nnz < 64:
        return False
    # In runs of 64 entries, how many touch a cache line of eight values that no other does?
    runs = np.linspace(0, matrix.nnz - 64, 50).astype(int)[:, None] + np.arange(64)
    return bool(np.mean(np.diff(np.sort(matrix.indices[runs] // 8)) > 0) > 0.5)


def _narrow_indices(matrix: Any) -> Any:
    if max(matrix.shape) >= 2**31:
        return matrix
    indices, pointers = (x.astype(np.int32, copy=False) for x in (matrix.indices, matrix.indptr))
    return scipy.sparse.csr_array((matrix.data, indices, pointers), matrix.shape)


def _view(matrix: Any, first: int, last: int) -> tuple[slice, Any, Any]:
    """Some rows of a CSR array, and their transpose. SciPy's own slicing would copy them."""
    pointers = matrix.indptr[first : last + 1]
    entries = slice(pointers[0], pointers[-1])
    shape = last - first, matrix.shape[1]
    views = scipy.sparse.csr_array(shape), scipy.sparse.csc_array(shape[::-1])
    for view in views:
        view.data, view.indices = matrix.data[entries], matrix.indices[entries]
        view.indptr = pointers - pointers[0]
    return slice(first, last), *views
