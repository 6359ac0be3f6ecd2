"""Compiled products with a sparse matrix."""

import ctypes
from typing import Any, Self

import numpy as np

import hybrid_core as hc

from ._library import library

_FEWEST_ENTRIES = 20_000  # below this, a call costs more than SciPy's whole product
_PAIRED = 4  # entries for each row and column
_ENTRIES_PER_THREAD = 100_000
_FEWEST_STRIPS, _NARROWEST_BITS, _WIDEST_BITS = 8, 8, 16
# Rows that jump further than this, as rays do, get strips that hold only a few of their jumps:
# the nearest cache has room for very few lines that lie a power of two apart.
_JUMP, _JUMPS_PER_STRIP = 32, 4
# Strips are as narrow as the nearest cache holds, if the pieces then still have this many entries.
_CACHED, _LONG_PIECES = 2**12, 12
_SHORTEST_PIECES = 3.5  # entries, on average; shorter pieces cost more than they save
# A row that is cut into more pieces than this has its values copied into the order in which they
# are read, unless the matrix has more entries than are worth holding twice.
_SCATTERED, _MOST_COPIED = 2, 2**27


class _Layout(ctypes.Structure):
    _fields_ = (
        *(
            (name, ctypes.c_int64)
            for name in ("rows", "columns", "bands", "strips", "bits", "wide")
        ),
        *((name, ctypes.c_void_p) for name in ("band_rows", "pointers", "indices", "data")),
        *((name, ctypes.c_void_p) for name in ("tile_pieces", "tile_entries")),
        *((name, ctypes.c_void_p) for name in ("pieces", "places", "values")),
    )


class SparseProduct:
    """A float64 CSR matrix, laid out in tiles with 16-bit indices. Make one with `of`."""

    def __init__(self, matrix: Any) -> None:
        self._library, self.shape, self._entries = library(), matrix.shape, int(matrix.indptr[-1])
        rows, columns = matrix.shape
        pointers, indices = matrix.indptr, matrix.indices[: self._entries]
        inside = pointers.size == rows + 1 and pointers[0] == 0 and (np.diff(pointers) >= 0).all()
        inside = inside and self._entries <= min(indices.size, matrix.data.size)
        if not inside or indices.view(f"u{indices.itemsize}").max(initial=0) >= columns:
            raise hc.InputError("The sparse matrix is damaged: an index lies outside its shape.")
        bits = _strip_bits(indices, rows, columns)
        bands, strips = (
            2 * self._threads() if self._threads() > 1 else 1,
            (columns + 2**bits - 1) >> bits,
        )
        self._arrays: dict[str, np.ndarray] = {}
        self._layout = _Layout(rows, columns, bands, strips, bits, indices.itemsize == 8)
        cuts = np.searchsorted(pointers, np.arange(1, bands) * self._entries // bands)
        self._point(
            band_rows=np.r_[0, cuts, rows].astype(np.int64),
            pointers=pointers.astype(indices.dtype, copy=False),
            indices=indices,
            data=matrix.data,
            tile_pieces=np.zeros(bands * strips, np.int64),
            tile_entries=np.zeros(bands * strips, np.int64),
        )
        self._library.sparse_cut(ctypes.byref(self._layout), self._threads())
        self._pieces = int(self._arrays["tile_pieces"].sum())

    @classmethod
    def of(cls, matrix: Any) -> Self | None:
        """Return the product for `matrix`, or None if SciPy's own would be as quick."""
        suits = getattr(matrix, "format", None) == "csr" and matrix.dtype == np.float64
        if not suits or not _FEWEST_ENTRIES <= matrix.nnz < 2**32 or matrix.shape[0] >= 2**32:
            return None
        product = cls(matrix)
        if product._entries < _SHORTEST_PIECES * product._pieces:
            return None
        product._fill()
        return product

    @property
    def pairs_pay(self) -> bool:
        """Whether one pass for two vectors saves more than it costs to interleave them."""
        return self._entries > _PAIRED * sum(self.shape)

    def times(self, x: hc.Array) -> hc.Array:
        """Return the matrix times a vector, or times the two columns of a block in one pass."""
        return self._times(x, self.shape[1], self.shape[0], transposed=False)

    def transposed_times(self, y: hc.Array) -> hc.Array:
        """Return the transpose times a vector, or times the two columns of a block."""
        return self._times(y, self.shape[0], self.shape[1], transposed=True)

    def _times(self, x: hc.Array, length: int, result_length: int, transposed: bool) -> hc.Array:
        x = np.ascontiguousarray(x, dtype=float)
        if x.shape not in ((length,), (length, 2)):
            raise hc.InputError(f"The vector has shape {x.shape}, but this product takes {length}.")
        result = np.empty((result_length, *x.shape[1:]))
        pointers = ctypes.c_void_p(x.ctypes.data), ctypes.c_void_p(result.ctypes.data)
        layout = ctypes.byref(self._layout)
        self._library.sparse_times(layout, *pointers, x.ndim, transposed, self._threads())
        return result

    def _fill(self) -> None:
        for counts in self._arrays["tile_pieces"], self._arrays["tile_entries"]:
            counts[:] = np.cumsum(counts) - counts
        copied = self._pieces > _SCATTERED * self.shape[0] and self._entries <= _MOST_COPIED
        self._point(
            pieces=np.empty((self._pieces, 3), np.uint32),
            places=np.empty(self._entries, np.uint16),
            values=np.empty(self._entries) if copied else self._arrays["data"],
        )
        self._library.sparse_cut(ctypes.byref(self._layout), self._threads())

    def _point(self, **arrays: np.ndarray) -> None:
        """Keep each array alive, and give the kernel its address."""
        for name, array in arrays.items():
            self._arrays[name] = np.ascontiguousarray(array)
            setattr(self._layout, name, self._arrays[name].ctypes.data)

    def _threads(self) -> int:
        return max(min(hc.get_threads(), self._entries // _ENTRIES_PER_THREAD), 1)


def _strip_bits(indices: np.ndarray, rows: int, columns: int) -> int:
    runs = np.linspace(0, indices.size - 1, 64).astype(int)[:, None] + np.arange(64)
    jump = int(np.quantile(np.diff(np.sort(indices.take(runs, mode="clip"))), 0.6))
    width = columns // _FEWEST_STRIPS
    if jump > _JUMP:
        width = min(width, round(1.4 * _JUMPS_PER_STRIP * jump))  # 1.4 rounds to the nearest power
    if _LONG_PIECES * rows * columns <= indices.size * _CACHED and indices.size <= _MOST_COPIED:
        width = min(width, _CACHED)
    return int(np.clip(width.bit_length() - 1, _NARROWEST_BITS, _WIDEST_BITS))
