"""A forward model held as a matrix, with threaded sparse products."""

from functools import cached_property
from typing import Any

import attrs
import numpy as np
import scipy.sparse

from ._arrays import Array, as_array, refuse_complex
from ._bands import Bands
from ._errors import InputError
from ._forward import ForwardModel


def as_matrix(value: Any, name: str) -> Any:
    """Return a finite float64 ndarray or CSR array, sharing memory with `value` if it can."""
    matrix = value if scipy.sparse.issparse(value) else as_array(value, name)
    if matrix.ndim != 2:
        raise InputError(f"{name} has shape {matrix.shape}, but a matrix has two axes.")
    if isinstance(matrix, np.ndarray):
        return matrix
    refuse_complex(matrix, name)
    matrix = scipy.sparse.csr_array(matrix, dtype=np.float64)
    if not np.isfinite(matrix.data).all():
        entry = np.argmin(np.isfinite(matrix.data))
        row = np.searchsorted(matrix.indptr, entry, side="right") - 1
        raise InputError(
            f"{name} is {matrix.data[entry]} at index ({row}, {matrix.indices[entry]}). "
            "Every value must be a finite number."
        )
    return matrix


def _forward_matrix(value: Any) -> Any:
    return as_matrix(value, "forward")


@attrs.frozen(eq=False, repr=False)
class MatrixModel(ForwardModel):
    """A forward model given by its matrix. Subclass it for a model that builds one.

    Parameters
    ----------
    matrix : array_like or sparse matrix
        Of shape (m, n). A sparse one is held as CSR, and its products are threaded. Do not
        change it afterwards: products may use a copy that is laid out for speed.
    """

    matrix: Any = attrs.field(converter=_forward_matrix)

    @property
    def shape(self) -> tuple[int, int]:
        """The numbers of data and unknowns."""
        return int(self.matrix.shape[0]), int(self.matrix.shape[1])

    def apply(self, s: Array) -> Array:
        """Return A s."""
        bands = self._bands
        return bands.transposed_times(s) if bands.by_column else bands.times(s)

    def adjoint(self, r: Array) -> Array:
        """Return A' r."""
        bands = self._bands
        return bands.times(r) if bands.by_column else bands.transposed_times(r)

    def apply_block(self, block: Array) -> Array:
        """Return A times the columns of `block`."""
        return self.apply(np.ascontiguousarray(block))

    def adjoint_block(self, block: Array) -> Array:
        """Return A' times the columns of `block`."""
        return self.adjoint(np.ascontiguousarray(block))

    @cached_property
    def _bands(self) -> Bands:
        return Bands(self.matrix)

    def __repr__(self) -> str:
        return f"{type(self).__name__}(shape={self.shape})"
